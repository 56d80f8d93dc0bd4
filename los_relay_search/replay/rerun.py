"""Reads a sortie that the node or the simulator recorded, and runs its inputs again."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.geometry.terrain import Terrain
from los_relay_search.mission import prior
from los_relay_search.mission.mission import Mission
from los_relay_search.recording.format import END_TOPIC, HEADER_TOPIC, TICK_TOPIC, Header, Tick
from los_relay_search.recording.parsing import MALFORMED, parse_header, parse_tick, usable_values
from los_relay_search.recording.topics import STRING
from los_relay_search.replay.bag import Bag
from los_relay_search.replay.clock_findings import ClockFindings, step
from los_relay_search.replay.compare import first_difference
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.rejudge import Rejudged
from los_relay_search.replay.review import Rerun, Review
from los_relay_search.search.registry import BUILT_IN
from los_relay_search.settings.declare import build, flatten
from los_relay_search.settings.schema import Settings
from los_relay_search.terminal_text import printable

_LONGEST_TICK_S = 60.0


def is_recording(bag: Bag) -> bool:
    """Tell whether a bag holds a mission's own record, and not just topics."""
    topics = HEADER_TOPIC, TICK_TOPIC
    return all(bag.counts[topic] and bag.kinds[topic] == STRING for topic in topics)


def header_of(bag: Bag) -> Header:
    """Return a recording's header."""
    for _, _, message in bag.messages([HEADER_TOPIC]):
        return parse_header(message.data)
    raise InputError(f"{bag.path} is damaged from its start; find another copy of the bag")


def replay(bag: Bag, overrides: Mapping[str, Any], *, until_outcome: bool = False) -> Review:
    """Review a recording, to its end or else to its first outcome.

    Overrides, by dotted name, replace recorded settings in the rerun.
    """
    header = header_of(bag)
    values, notes = usable_values(header.settings)
    log = FlightLog(build(Settings, values), header.frame, header.ground)
    log.geofence = header.carryover.geofence
    review = Review(printable(bag.path.resolve().name), log, notes=notes, rerun=(rerun := Rerun()))
    review.is_simulated = header.is_simulated
    rerun.is_of_older_release = _is_older(header.release, version("los_relay_search"))
    settings = _other_settings(values, overrides)
    if (count := len(log.links)) != len(settings.links):
        raise InputError(
            f"the settings are for {len(settings.links)} terminals, and the sortie had {count};"
            " a replay cannot add or drop one"
        )
    if overrides.get("terrain.file", "") and not header.ground:
        raise InputError("this sortie flew over level ground; a replay cannot give it terrain.file")
    old, new = flatten(log.settings), flatten(settings)
    rerun.changes = {name: (old[name], new[name]) for name in old if old[name] != new[name]}
    review.rejudged = Rejudged(settings, log) if rerun.changes else None
    mission = None
    if settings.strategy in BUILT_IN or "strategy" in overrides:
        told = prior.parse(header.prior, "the bag's prior") if header.prior else None
        ground = header.ground
        terrain = Terrain(ground, settings.fence.build(header.frame)) if ground else None
        mission = Mission(settings, header.frame, header.carryover, prior=told, terrain=terrain)
    else:
        rerun.obstacle = printable(
            "the bag names a plug-in, and a bag may not choose what code runs;"
            f" allow it with --set strategy={settings.strategy}"
        )
    clock = ClockFindings()
    for number, tick in _ticks(bag, count, review.losses):
        _check_clock(log, tick, clock)
        if mission and number != log.tick_count:
            mission, rerun.obstacle = None, "the ticks that follow are missing from the bag"
        if mission:
            mission = mission if _runs_as_flown(mission, tick, rerun) else None
            rerun.tick_count += mission is not None
        log.add(tick)
        if review.rejudged:
            review.rejudged.add(tick)
        if until_outcome and tick.standing.outcome:
            break
    review.losses[:0] = bag.losses + clock.losses
    notes += [*bag.notes, *_release_notes(header.release, rerun)]
    return review


def _check_clock(log: FlightLog, tick: Tick, findings: ClockFindings) -> None:
    """The mission's clock is steady unless it is a simulator's. The decisions replay either way."""
    size_s = tick.inputs.time_s - log.ticked_s
    if log.tick_count and (size_s < 0 or (size_s > _LONGEST_TICK_S and not tick.inputs.resume)):
        place = step(size_s, log.ended_s - log.began_s)
        findings.lose("the mission's clock steps {}, so the times after that are off", place)


def _runs_as_flown(mission: Mission, tick: Tick, rerun: Rerun) -> bool:
    try:
        replayed = Tick.of(mission, tick.inputs, mission.step(tick.inputs))
    except (ArithmeticError, ValueError):
        rerun.obstacle = "the next tick has values that no autopilot gives"
        return False
    rerun.difference = first_difference(tick, replayed, only_actions=bool(rerun.changes))
    return rerun.difference is None


def _is_older(release: str, than: str) -> bool:
    numbers, later = ([int(part) for part in re.findall(r"\d+", r)[:3]] for r in (release, than))
    return bool(numbers) and numbers < later


def _release_notes(flown_by: str, rerun: Rerun) -> Iterator[str]:
    if flown_by != (release := version("los_relay_search")):
        note = f"Release {flown_by} flew this sortie, and {release} replays it."
        if rerun.difference and rerun.is_of_older_release:
            note += " The algorithms have changed since, so other decisions are to be expected."
        yield note


def _other_settings(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> Settings:
    merged = {**values, **overrides}
    if not overrides:
        return build(Settings, merged)
    # Checking loads a strategy and reads a fence's file, so only the user may name either.
    checked = Settings.from_values(
        {**merged, "strategy": Settings.strategy, "fence.file": "", **overrides}
    )
    return replace(build(Settings, merged), fence=checked.fence)


def _ticks(bag: Bag, link_count: int, losses: list[str]) -> Iterator[tuple[int, Tick]]:
    """Yield the ticks that can be read, and in the end say what is missing."""
    count, newest, promised = 0, -1, None
    for topic, _, message in bag.messages([TICK_TOPIC, END_TOPIC]):
        try:
            if topic == END_TOPIC:
                promised = int(json.loads(message.data)["ticks"])
                continue
            number, tick = parse_tick(message.data, link_count)
        except MALFORMED:
            continue
        if number <= newest:
            raise InputError(f"{bag.path} holds more than one sortie; replay each one's own bag")
        count, newest, promised = count + 1, number, None  # A sortie may resume after a mark.
        yield number, tick
    if promised is None:
        losses.append("the recording has no end mark, so the sortie may have gone on")
    if (missing := (promised or newest + 1) - count) > 0:
        losses.append(f"{missing} of its ticks cannot be read")
