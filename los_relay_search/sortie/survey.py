"""Reads a bag of plain topics, from a hand-flown survey or from the node, and judges its links."""

import bisect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from los_relay_search.declare import build
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.link.fields import reading_in
from los_relay_search.link.health import Reading
from los_relay_search.mission.roster import QUORUM
from los_relay_search.mission.settings import (
    FARTHEST_TERMINAL_M,
    MOST_TERMINALS,
    Settings,
    Terminal,
)
from los_relay_search.mission.signals import Inputs, TerminalFix, Vehicle
from los_relay_search.sortie.bag import Bag
from los_relay_search.sortie.format import Standing, Tick
from los_relay_search.sortie.judge import Judge
from los_relay_search.sortie.log import Log
from los_relay_search.sortie.naming import how_often
from los_relay_search.sortie.node_topics import NodeTopics, Track
from los_relay_search.sortie.parsing import printable
from los_relay_search.sortie.positions import Locator, has_fix
from los_relay_search.sortie.review import Review
from los_relay_search.sortie.topics import FIX, POSE_TOPIC

_HEADROOM_M = 10.0  # With no ceiling given, none of the track is ruled out.

Timed = TypeVar("Timed", Reading, tuple[float, TerminalFix])


def review_survey(bag: Bag, values: Mapping[str, Any]) -> Review:
    """Review a bag that has no record of a mission. The values are settings, by dotted name."""
    # The floor may yet come from the bag, and reading it needs none.
    given = build(Settings, {"min_altitude_m": Settings.max_altitude_m, **values})
    streams = _Streams(bag, given)
    notes = ["The bag has no record of a mission, so its links are judged here, by these settings."]
    frame = streams.locator.frame or _frame_from_node(streams, given)
    if streams.is_from_first_fix:
        notes.append("Altitudes count from the first fix; if that is wrong, use --origin.")
    values = {**_terminals_from_node(streams.node, frame), **values}
    if "min_altitude_m" not in values:
        values["min_altitude_m"] = floor_m = streams.node.floor_m(streams.track)
        if floor_m is None:
            raise InputError(
                "the bag does not give the floor above the roofs; add --min-altitude M"
            )
        notes.append(f"The floor is taken as {floor_m:g} m, from where the search began.")
    highest_m = max(position_m.z for _, position_m in streams.track)
    ceiling_m = max(highest_m, float(values["min_altitude_m"])) + _HEADROOM_M
    values.setdefault("max_altitude_m", max(given.max_altitude_m, round(ceiling_m)))
    settings = _placed(values, streams, frame)
    streams.add_marked_fixes(given, frame)
    log, doubt = _judged(streams, settings, frame)
    if not any(len(log.verdicts.of(link)) for link in log.links):
        notes.append(f"Nothing was read above the floor; the track reaches {highest_m:.0f} m.")
    elif doubt:
        notes.append(
            f"In doubt: {doubt}. If you know the threshold, --set detector.mode=threshold."
        )
    return Review(printable(bag.path.resolve().name), log, bag.losses, notes, is_recording=False)


class _Streams:
    """The few topics that matter, each sorted by arrival. No other is decoded."""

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
        if any(topic and bag.kinds[topic] != FIX for topic in self._fix_topics):
            raise InputError("a terminal's fix_topic must be a NavSatFix; name another")
        self.locator = Locator(bag.kinds[position], settings.position_origin)
        self.is_from_first_fix = bag.kinds[position] == FIX and len(settings.position_origin) < 3
        self.track: Track = []
        self.readings: list[Reading] = []
        self.fixes: list[tuple[float, TerminalFix]] = []
        self._read(bag, position)
        self.link_count = self._count_links(settings)
        self.readings = [each for each in self.readings if each.link < self.link_count]
        if missing := self._missing(settings, self.link_count):
            raise _lacking(bag, missing)
        if not self.track:
            raise InputError(printable(f"{position} never has a valid position; name another"))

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

    def _read(self, bag: Bag, position_topic: str) -> None:
        names = {position_topic, *filter(None, self._link_topics + self._fix_topics)}
        names.update(self.node.names)
        began_ns = None
        for topic, time_ns, message in bag.messages(names):
            began_ns = time_ns if began_ns is None else began_ns
            time_s = (time_ns - began_ns) / 1e9
            if topic == position_topic and (position_m := self.locator.position_enu_m(message)):
                self.track.append((time_s, position_m))
            if topic in self.node.names:
                self.node.take(topic, time_s, message)
            for index, options in enumerate(self._links):
                is_link = topic == self._link_topics[index]
                if is_link and (reading := reading_in(message, options, index, time_s)):
                    self.readings.append(reading)
            for index, fix_topic in enumerate(self._fix_topics):
                if topic == fix_topic and has_fix(message):
                    fix = TerminalFix(index, message.latitude, message.longitude)
                    self.fixes.append((time_s, fix))
        for stream in (self.track, self.readings, self.fixes):
            stream.sort(key=lambda row: row[0])


def _lacking(bag: Bag, topics: list[str]) -> InputError:
    return InputError(
        f"{bag.path} has no messages on {', '.join(topics)}; name its topics with"
        f" --position-topic and --link-topic. It has: {'; '.join([bag.listing(), *bag.losses])}"
    )


def _frame_from_node(streams: _Streams, given: Settings) -> LocalFrame:
    origin = streams.node.origin(streams.track, given.terminal_1.place)
    if not origin:
        raise InputError(
            "the bag's positions are local; add --origin LAT,LON of the take-off point"
        )
    return LocalFrame(origin[0], origin[1])


def _terminals_from_node(node: NodeTopics, frame: LocalFrame) -> dict[str, Any]:
    return {
        f"terminal_{number}.{name}": value
        for number, terminal_m in enumerate(node.terminals_enu_m, 1)
        for name, value in frame.to_geo(terminal_m)._asdict().items()
    }


def _placed(values: Mapping[str, Any], streams: _Streams, frame: LocalFrame) -> Settings:
    """Check the settings, with each terminal that follows a topic at its first fix."""
    if not any(name.startswith("terminal_") and "height" not in name for name in values):
        often = how_often(streams.link_count)
        raise InputError(f"the bag does not give the terminals; add --terminal LAT,LON {often}")
    settings = Settings.from_values(values)
    for fix in {fix.terminal: fix for _, fix in reversed(streams.fixes)}.values():
        settings = settings.with_fix(fix)
    origin = GeoPoint(frame.lat_deg, frame.lon_deg)
    for place in filter(None, (terminal.place for terminal in settings.terminals)):
        if (away_m := ground_distance_m(origin, place)) > 2 * FARTHEST_TERMINAL_M:
            raise InputError(
                f"a terminal is {away_m / 1000:.0f} km from the take-off point at"
                f" {origin.lat_deg:.5f},{origin.lon_deg:.5f}; give each latitude first"
            )
    return settings


def _judged(streams: _Streams, settings: Settings, frame: LocalFrame) -> tuple[Log, str]:
    """Return the log, and why its clear verdicts may not be, if there is a reason."""
    log, judge = Log(settings, frame), Judge(settings, frame)
    before_s = float("-inf")
    for time_s, position_enu_m in streams.track:
        readings = _between(streams.readings, before_s, time_s)
        fixes = tuple(fix for _, fix in _between(streams.fixes, before_s, time_s))
        verdicts = tuple(judge.update(time_s, position_enu_m, readings, fixes))
        standing = Standing(
            best_distance_m=judge.best_distance_m,
            least_distance_m=judge.least_distance_m,
            best_snr_db=streams.node.best_snr_db(time_s),
            unserved=streams.node.unserved(time_s, streams.link_count),
        )
        inputs = Inputs(time_s, Vehicle(position_enu_m=position_enu_m), readings, None, fixes)
        log.add(Tick(inputs, None, "", (), verdicts, standing))
        before_s = time_s
    log.verdicts.add(judge.sensing.finish())
    log.events, log.standing = streams.node.events, streams.node.standing(streams.track, frame)
    log.sight = streams.node.sight
    return log, "" if log.is_by_snr else judge.sensing.doubt()


def _between(rows: list[Timed], after_s: float, until_s: float) -> tuple[Timed, ...]:
    first, end = (bisect.bisect(rows, s, key=lambda row: row[0]) for s in (after_s, until_s))
    return tuple(rows[first:end])
