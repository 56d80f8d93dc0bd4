"""Reads a bag of plain topics, from a hand-flown survey or from the node, and judges its links."""

import bisect
from collections.abc import Mapping
from typing import Any, TypeVar

from los_relay_search.elevation.site import read_terrain
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.signals import Inputs, TerminalFix, Vehicle
from los_relay_search.recording.format import Standing, Tick
from los_relay_search.replay.bag import Bag
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.node_topics import NodeTopics
from los_relay_search.replay.review import Review
from los_relay_search.replay.streams import Streams
from los_relay_search.settings.declare import build
from los_relay_search.settings.schema import (
    Settings,
)
from los_relay_search.status.naming import how_often
from los_relay_search.status.observer import Observer
from los_relay_search.terminal_text import printable

_HEADROOM_M = 10.0  # With no ceiling given, none of the track is ruled out.

Timed = TypeVar("Timed", Reading, tuple[float, TerminalFix])


def review_survey(bag: Bag, values: Mapping[str, Any]) -> Review:
    """Review a bag that has no record of a mission. The values are settings, by dotted name."""
    # The floor may yet come from the bag, and reading it needs none.
    given = build(Settings, {"min_altitude_m": Settings.max_altitude_m, **values})
    streams = Streams(bag, given)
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
    notes += bag.notes + streams.notes
    log, doubt = _judged(streams, settings, frame)
    if not any(len(log.verdicts.of(link)) for link in log.links):
        notes.append(f"Nothing was read above the floor; the track reaches {highest_m:.0f} m.")
    elif doubt:
        notes.append(
            f"In doubt: {doubt}. If you know the threshold, --set detector.mode=threshold."
        )
    name, losses = printable(bag.path.resolve().name), bag.losses + streams.losses
    return Review(name, log, losses, notes, is_recording=False)


def _frame_from_node(streams: Streams, given: Settings) -> LocalFrame:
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


def _placed(values: Mapping[str, Any], streams: Streams, frame: LocalFrame) -> Settings:
    """Check the settings, with each terminal that follows a topic at its first fix."""
    if not any(name.startswith("terminal_") and "height" not in name for name in values):
        often = how_often(streams.link_count)
        raise InputError(f"the bag does not give the terminals; add --terminal LAT,LON {often}")
    settings = Settings.from_values(values)
    for fix in {fix.terminal: fix for _, fix in reversed(streams.fixes)}.values():
        settings = settings.with_fix(fix)
    origin = GeoPoint(frame.lat_deg, frame.lon_deg)
    for place in filter(None, (terminal.place for terminal in settings.terminals)):
        if (away_m := ground_distance_m(origin, place)) > 2 * settings.farthest_terminal_m:
            raise InputError(
                f"a terminal is {away_m / 1000:.0f} km from the take-off point at"
                f" {origin.lat_deg:.5f},{origin.lon_deg:.5f}; give each latitude first"
            )
    return settings


def _judged(streams: Streams, settings: Settings, frame: LocalFrame) -> tuple[FlightLog, str]:
    """Return the log, and why its clear verdicts may not be, if there is a reason."""
    terrain = read_terrain(settings, frame)
    ground = terrain.ground if terrain else None
    log, observer = FlightLog(settings, frame, ground), Observer(settings, frame, ground)
    before_s = float("-inf")
    for time_s, position_enu_m in streams.track:
        readings = _between(streams.readings, before_s, time_s)
        fixes = tuple(fix for _, fix in _between(streams.fixes, before_s, time_s))
        verdicts = tuple(observer.update(time_s, position_enu_m, readings, fixes))
        standing = Standing(
            best_distance_m=observer.best_distance_m,
            least_distance_m=observer.least_distance_m,
            best_snr_db=streams.node.best_snr_db(time_s),
            unserved=streams.node.unserved(time_s, streams.link_count),
        )
        inputs = Inputs(time_s, Vehicle(position_enu_m=position_enu_m), readings, None, fixes)
        log.add(Tick(inputs, None, "", (), verdicts, standing))
        before_s = time_s
    log.verdicts.add(observer.sensing.finish())
    log.events, log.standing = streams.node.events, streams.node.standing(streams.track, frame)
    log.sight = streams.node.sight
    return log, "" if log.is_by_snr else observer.sensing.why_unreliable()


def _between(rows: list[Timed], after_s: float, until_s: float) -> tuple[Timed, ...]:
    first, end = (bisect.bisect(rows, s, key=lambda row: row[0]) for s in (after_s, until_s))
    return tuple(rows[first:end])
