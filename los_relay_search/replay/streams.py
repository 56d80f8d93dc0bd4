"""Reads the few topics that a survey needs from a bag, and refuses names that match nothing."""

from dataclasses import replace
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.position_messages import Locator, has_fix
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.fields import FieldWatch, reading_in
from los_relay_search.link.readings.health import Reading
from los_relay_search.link.terminals import QUORUM
from los_relay_search.mission.signals import TerminalFix
from los_relay_search.recording.topics import FIX, POSE_TOPIC
from los_relay_search.replay.bag import Bag
from los_relay_search.replay.node_topics import NodeTopics, Track
from los_relay_search.replay.timeline import Timeline
from los_relay_search.settings.schema import (
    MOST_TERMINALS,
    Settings,
    Terminal,
)
from los_relay_search.terminal_text import printable


class Streams:
    """The few topics that matter, each sorted by time. No other is decoded.

    Attributes:
        notes: What the reader should know of the clock and the links' fields.
        losses: What a clock step has made unknown.
    """

    def __init__(self, bag: Bag, settings: Settings) -> None:
        wanted = settings.position_topic or POSE_TOPIC[1:]
        position, self._links = bag.find(wanted), list(settings.links)
        self.node = NodeTopics(bag, position or "")
        if any(name.endswith("/markers") for name in self.node.names):  # They may show more.
            self._links = [getattr(settings, f"link_{n + 1}") for n in range(MOST_TERMINALS)]
        self._link_topics = [bag.find(link.topic) for link in self._links]
        self._fix_topics = [
            each.fix_topic and bag.find(each.fix_topic) for each in settings.terminals
        ]
        if position is None:
            raise _lacking(bag, [wanted, *self._missing(settings, len(settings.links))])
        for topic in filter(None, self._fix_topics):
            if bag.kinds[topic] != FIX:
                problem = printable(f"a terminal's fix_topic must be a NavSatFix, unlike {topic}")
                raise InputError(f"{problem}; name another. It has: {bag.listing()}")
        self.locator = _locator(bag, position, settings.position_origin)
        self.is_from_first_fix = self.locator.is_global and len(settings.position_origin) < 3
        self.notes: list[str] = []
        self.losses: list[str] = []
        self._watches = [FieldWatch(link) for link in self._links]
        self.track: Track = []
        self.readings: list[Reading] = []
        self.fixes: list[tuple[float, TerminalFix]] = []
        self._read(bag, position)
        self.link_count = self._count_links(settings)
        self.readings = [each for each in self.readings if each.link < self.link_count]
        if missing := self._missing(settings, self.link_count):
            raise _lacking(bag, missing)
        self._check_fields()

    def add_marked_fixes(self, settings: Settings, frame: LocalFrame) -> None:
        """Let the node's markers move each terminal that has no fix topic."""
        if len(self.node.terminals_enu_m) == self.link_count:
            followed = {index for index, each in enumerate(settings.terminals) if each.fix_topic}
            self.fixes += [row for row in self.node.fixes(frame) if row[1].terminal not in followed]
            self.fixes.sort(key=lambda row: row[0])

    def _count_links(self, settings: Settings) -> int:
        """Count as the settings will, once they have the terminals of the markers."""
        marked = range(1, len(self.node.terminals_enu_m) + 1)
        placed: dict[str, Any] = {f"terminal_{n}": Terminal(0.0, 0.0) for n in marked}
        return len(replace(settings, **placed).links)

    def _missing(self, settings: Settings, link_count: int) -> list[str]:
        """Name the topics that have no messages, though their terminal was never set aside."""
        names = [link.topic for link in self._links], [t.fix_topic for t in settings.terminals]
        return [
            name
            for wanted, found in zip(names, (self._link_topics, self._fix_topics), strict=True)
            for link, name in enumerate(wanted[:link_count])
            if found[link] is None
            and not (link_count > QUORUM and self.node.was_ever_unserved(link))
        ]

    def _check_fields(self) -> None:
        for link, watch in enumerate(self._watches[: self.link_count]):
            where = printable(f"link {link + 1}: {self._link_topics[link]}")
            is_excused = self.link_count > QUORUM and self.node.was_ever_unserved(link)
            if watch.problem and watch.has_heard and not is_excused:
                raise InputError(f"{where} {watch.problem}")
            if watch.ambiguity:
                self.notes.append(f"In doubt, {where} {watch.ambiguity}.")

    def _read(self, bag: Bag, position_topic: str) -> None:
        """Times are known only at the end, so until then each row has its message's index."""
        names = {position_topic, *filter(None, self._link_topics + self._fix_topics)}
        timeline = Timeline(position_topic)
        track: list[tuple[int, Vec3]] = []
        fixes: list[tuple[int, TerminalFix]] = []
        said: list[tuple[int, str, Any]] = []
        for topic, log_ns, message in bag.messages(names | {*self.node.names}):
            index = timeline.add(topic, log_ns)
            if topic == position_topic:
                timeline.add_position(message, position_m := self.locator.position_enu_m(message))
                track += [(index, position_m)] if position_m else []
            if topic in self.node.names:
                said.append((index, topic, self.node.value_in(topic, message)))
            self._take_readings(topic, index, message)
            for terminal, fix_topic in enumerate(self._fix_topics):
                if topic == fix_topic and has_fix(message):
                    fixes.append(
                        (index, TerminalFix(terminal, message.latitude, message.longitude))
                    )
        if not track:
            raise _never_valid(bag, position_topic, self.locator.kind)
        times_s = timeline.times_s().tolist()
        self.track = [(times_s[index], position_m) for index, position_m in track]
        self.fixes = [(times_s[index], fix) for index, fix in fixes]
        self.readings = [each._replace(time_s=times_s[int(each.time_s)]) for each in self.readings]
        for stream in (self.track, self.readings, self.fixes):
            stream.sort(key=lambda row: row[0])
        if self.is_from_first_fix and (ground_m := self.track[0][1].z):  # It was not written first.
            self.track = [(s, m._replace(z=m.z - ground_m)) for s, m in self.track]
        for index, topic, value in sorted(said, key=lambda row: times_s[row[0]]):
            self.node.take(topic, times_s[index], value)
        self.notes, self.losses = timeline.findings.notes, timeline.findings.losses

    def _take_readings(self, topic: str, index: int, message: object) -> None:
        for link, options in enumerate(self._links):
            if topic == self._link_topics[link]:
                try:
                    reading = reading_in(message, options, link, index)
                except InputError as error:
                    raise InputError(f"link {link + 1}, {printable(topic)}: {error}") from error
                self._watches[link].take(message)
                self.readings += [reading] if reading else []


def _locator(bag: Bag, topic: str, origin: tuple[float, ...]) -> Locator:
    try:
        Locator(bag.kinds[topic], ())
    except InputError as error:
        raise InputError(f"{error}; name another topic. It has: {bag.listing()}") from error
    return Locator(bag.kinds[topic], origin)


def _never_valid(bag: Bag, topic: str, kind: str) -> InputError:
    why = " in the NED frame" if kind == "VehicleOdometry" else ""
    return InputError(
        f"{printable(topic)} never has a valid position{why}; name another topic."
        f" It has: {'; '.join([bag.listing(), *bag.losses])}"
    )


def _lacking(bag: Bag, topics: list[str]) -> InputError:
    return InputError(
        f"{bag.path} has no messages on {', '.join(topics)}; name its topics with"
        f" --position-topic and --link-topic. It has: {'; '.join([bag.listing(), *bag.losses])}"
    )
