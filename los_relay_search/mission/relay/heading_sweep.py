"""Turns the parked aircraft to its best heading, which can be worth several decibels."""

import math
from collections.abc import Callable

import numpy as np

from los_relay_search.link.readings.health import LinkHealth
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.motion.heading import Heading
from los_relay_search.mission.planner.client import Waiting

# Tune with: docs/tuning.md, "heading".

_HEADINGS = 8
_LISTEN_S, _LEAST_READINGS = 1.5, 3  # The least that it listens at each heading.
_SETTLE_S = 0.5  # Lets the yaw catch up after a turn.
_LONGEST_LISTEN_S = 10.0  # Bounds the wait for a silent radio.
_WORTH_A_TURN_DB = 1.0  # The gain that a new heading must show.
_OWN_WEIGHT = 4  # A heading's weight, against 1 for each neighbour.


def turn_for_signal(
    heading: Heading, sensing: Sensing, clock_s: Callable[[], float]
) -> Waiting[tuple[float, ...]]:
    """Listen all round, face where the links score best, and return each link's SNR there."""
    goals_deg = [
        math.remainder(heading.actual_deg + 360 * step / _HEADINGS, 360)
        for step in range(_HEADINGS)
    ]
    links, levels_db = sensing.served_health, []
    objective = sensing.objective.of_links(sensing.served)
    for goal_deg in goals_deg:
        heading.turn_to(goal_deg)
        levels_db.append((yield from _listen(heading, links, clock_s)))
    # A lobe is wider than one step, so its neighbours average some of the fading away.
    around_db = np.roll(levels_db, 1, axis=0) + np.roll(levels_db, -1, axis=0)
    smoothed_db = (_OWN_WEIGHT * np.array(levels_db) + around_db) / (_OWN_WEIGHT + 2)
    scores_db = objective.scores_db(smoothed_db.T)
    scores_db[0] += _WORTH_A_TURN_DB
    heading.turn_to(goals_deg[scores_db.argmax()])
    return (yield from _listen(heading, links, clock_s))


def _listen(
    heading: Heading, links: list[LinkHealth], clock_s: Callable[[], float]
) -> Waiting[tuple[float, ...]]:
    while heading.is_turning:
        yield
    from_s = clock_s() + _SETTLE_S + max(link.options.delay_s for link in links)
    while clock_s() < from_s:
        yield
    heard_db: list[dict[int, float]] = [{link.usable_count: math.nan} for link in links]
    while (spent_s := clock_s() - from_s) < _LONGEST_LISTEN_S:
        for link, by_count_db in zip(links, heard_db, strict=True):
            by_count_db.setdefault(link.usable_count, link.snr_db)
        if spent_s >= _LISTEN_S and min(map(len, heard_db)) > _LEAST_READINGS:
            break
        yield
    readings_db = [list(by_count_db.values())[1:] for by_count_db in heard_db]
    return tuple(sum(each) / len(each) if each else -math.inf for each in readings_db)
