"""The outage of a sortie in which terminals moved, by the rule of `link.outage`."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.position_messages import LONGEST_GAP_S
from los_relay_search.link.outage import outage_s
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.states import State
from los_relay_search.replay.flight_log import ENDED_NAMES, SERVING_NAMES, FlightLog

_SLOWEST_PERIOD_S = 1.01  # A slower radio leaves seconds with no reading, however good the link.
_OFF_STATION = {*ENDED_NAMES, State.HOMING.name}


class Outage(NamedTuple):
    """From when and how many seconds were counted, and those of outage: NaN if a radio is slow."""

    from_s: float
    counted_s: int
    outage_s: float


def outage_of(log: FlightLog) -> Outage | None:
    """Count once a terminal has set off and relaying has begun, while the node is in charge.

    The setting off is told from the fixes, so it can be some seconds from a simulator's own figure.
    """
    set_offs_s = [trail.moves[0].from_s for trail in log.trails if trail.moves]
    servings_s = [event.time_s for event in log.events if event.state in SERVING_NAMES]
    if not (set_offs_s and servings_s):
        return None
    from_s, counted_s, lost_s = max(min(set_offs_s), servings_s[0]), 0, 0.0
    for begin_s, end_s in spans_in_charge_s(log, from_s):
        links = log.unserved.links_at(begin_s)
        readings = _readings(log, links, begin_s, end_s)
        counted_s += int(end_s - begin_s + 1e-6)
        needs_db = [log.settings.needs_db[link] for link in links]
        lost_s += outage_s(readings, len(links), begin_s, end_s, needs_db)
        if any(_is_slow(log, link) for link in links):
            lost_s = math.nan
    return Outage(from_s, counted_s, lost_s) if counted_s else None


def spans_in_charge_s(log: FlightLog, from_s: float) -> Iterator[tuple[float, float]]:
    """Yield the recorded times with the node in charge, cut where the served links change."""
    ticks_s = np.r_[-math.inf, log.progress[:, 0], math.inf]
    is_gap = np.diff(ticks_s) > LONGEST_GAP_S  # A part of the bag that is lost was no outage.
    cuts_s = {
        time_s
        for interval in log.unserved.intervals
        for time_s in (interval.from_s, interval.until_s)
    }
    cuts_s.update(ticks_s[:-1][is_gap].tolist(), ticks_s[1:][is_gap].tolist())
    for has_ended, run in itertools.groupby(log.states, lambda each: each.state in _OFF_STATION):
        intervals = list(run)
        begin_s, end_s = max(intervals[0].from_s, from_s), intervals[-1].until_s
        if begin_s < end_s and not has_ended:
            inner_s = sorted(time_s for time_s in cuts_s if begin_s < time_s < end_s)
            for span_s in itertools.pairwise([begin_s, *inner_s, end_s]):
                if not is_gap[np.searchsorted(ticks_s, span_s[0], "right") - 1]:
                    yield span_s


def _readings(log: FlightLog, links: list[int], from_s: float, until_s: float) -> Iterator[Reading]:
    for column, link in enumerate(links):
        times_s, snr_db = log.snr(link).T
        times_s = times_s + log.settings.links[link].delay_s  # By arrival: the newest are not in.
        counts = (times_s >= from_s - 1e-6) & (times_s <= until_s) & ~np.isnan(snr_db)
        for time_s, value in zip(times_s[counts].tolist(), snr_db[counts].tolist(), strict=True):
            yield Reading(time_s, column, value)


def _is_slow(log: FlightLog, link: int) -> bool:
    gaps_s = np.diff(log.snr(link)[:, 0])
    return bool(len(gaps_s) and np.median(gaps_s) > _SLOWEST_PERIOD_S)
