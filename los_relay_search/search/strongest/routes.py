"""Chooses the next leg: the smooth curve that tests the most expected improvement per second.

A prospect is tested by flying there, and in part by any reading in the same direction from a
terminal. So a level leg at the floor also tests the places above it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.view import View, squared_distances
from los_relay_search.search.strategy import Problem
from los_relay_search.search.strongest.coverage import Prospects
from los_relay_search.search.strongest.scouting import in_proportion

# Tune with: docs/tuning.md, "strongest".

# Prospects scored, and curves drawn. More find better legs, but a plan's time is in proportion to
# their product.
_GOALS, _ROUTES = 100, 160
# A route may end after any of its parts. More are finer, but slower to plan.
_PARTS, _POINTS_A_PART = 4, 6
_POINTS = _PARTS * _POINTS_A_PART
# Shares of the routes that pass one goal and not two, that keep nearly level, and that swing wide.
# More of one kind leaves fewer direct routes through two goals.
_ONE_GOAL, _LEVEL, _WIDE = 0.4, 0.3, 0.25
# A route through one goal goes on by this share of the way, with this scatter. More measures more
# beyond the goal, but takes longer.
_OVERRUN, _OVERRUN_M = (0.3, 0.3, 0.0), (30.0, 30.0, 3.0)
# The scatter of a wide route's middle. More explores more, but is longer.
_SWING_M = (40.0, 40.0, 0.0)
# The first goal is drawn from those reached in about this time. More tries better goals far away,
# but fewer quick ones.
_NEARBY_S = 8.0

_TURNING_M_S2 = 2.0  # Assumed in bends. More allows tighter curves, but underrates their time.
_STOP_S = 5.0  # Assumed lost in speeding up and braking. More gives fewer, longer legs.
# A further charge on each leg. More avoids short legs about the best place, but refines it less.
_DITHER_S = 6.0
_LONGEST_S = 35.0  # More allows legs with fewer stops, but uses new readings later.
# The worth of passing a prospect itself, and how near counts. More worth favours flying there over
# the quicker, less certain test from the same direction.
_VISIT_WORTH, _VISIT_M = 0.5, 8.0
# How near in direction a reading must be to test a prospect, in `View.streaks`. More covers the sky
# with less flying, but misses narrow openings.
_SIGHTING_REACH = 1 / 3
_WHOLE = 1.05  # Just over 1, so that the share left untested is never zero.


class Route(NamedTuple):
    """Waypoints, and how long they take at full speed."""

    waypoints_m: Floats
    time_s: float


def plan_route(
    problem: Problem,
    terminals_m: Sequence[Vec3],
    prospects: Prospects,
    here_m: Vec3,
    chance: np.random.RandomState,
) -> Route:
    """Draw curves through the prospects, and return the best first part of any."""
    rows, repeats = np.unique(in_proportion(prospects.promise_db, _GOALS), return_counts=True)
    goals, weights = prospects.take(rows), repeats / _GOALS
    start_m = np.array(here_m)
    curves_m = _curves(start_m, *_draw_ends(problem, goals.points_m, weights, start_m, chance))
    curves_m = problem.airspace.clamp(curves_m.reshape(-1, 3)).reshape(curves_m.shape)
    times_s = _times_s(problem, curves_m)
    tested = _tested(terminals_m, curves_m[:, 1:].reshape(-1, 3), goals) @ weights
    rates = tested / (times_s + _DITHER_S) * (times_s < times_s.min() + _LONGEST_S)
    curve, part = np.unravel_index(rates.argmax(), rates.shape)
    return Route(curves_m[curve, 1 : (part + 1) * _POINTS_A_PART + 1], float(times_s[curve, part]))


def _draw_ends(
    problem: Problem,
    goals_m: Floats,
    weights: Floats,
    start_m: Floats,
    chance: np.random.RandomState,
) -> tuple[Floats, Floats]:
    """Return, for each route, a point to pass and a point to end at."""
    soon = weights / (problem.speeds.time_s(goals_m - start_m) + _NEARBY_S)
    via_m, end_m = (goals_m[chance.choice(len(p), _ROUTES, p=p / p.sum())] for p in (soon, weights))
    one_goal, level, wide = chance.random_sample((3, _ROUTES, 1)) < np.reshape(
        (_ONE_GOAL, _LEVEL, _WIDE), (3, 1, 1)
    )
    for points_m in (via_m, end_m):
        rise_share = np.where(level[:, 0], chance.random_sample(_ROUTES) ** 2, 1.0)
        points_m[:, 2] = start_m[2] + (points_m[:, 2] - start_m[2]) * rise_share
    end_m = np.where(
        one_goal, chance.normal(via_m + (via_m - start_m) * _OVERRUN, _OVERRUN_M), end_m
    )
    return np.where(wide, chance.normal((start_m + end_m) / 2, _SWING_M), via_m), end_m


def _curves(start_m: Floats, via_m: Floats, end_m: Floats) -> Floats:
    """Return a parabola through each three points in plan, with two straight slopes in height."""
    first, second = (
        np.sqrt(np.linalg.norm(step_m, axis=1) + 1) for step_m in (via_m - start_m, end_m - via_m)
    )
    knot = (first / (first + second))[:, None, None]
    along = np.linspace(0, 1, _POINTS + 1)[:, None]
    to_via_m, to_end_m = (via_m - start_m)[:, None], (end_m - start_m)[:, None]
    curves_m: Floats = start_m + along * (
        to_via_m * (1 - along) / knot + to_end_m * (along - knot)
    ) / (1 - knot)
    before, after = np.minimum(along / knot, 1), np.maximum(along - knot, 0) / (1 - knot)
    curves_m[..., 2] = (start_m + to_via_m * before + (to_end_m - to_via_m) * after)[..., 2]
    return curves_m


def _times_s(problem: Problem, curves_m: Floats) -> Floats:
    """Return when each part of each curve ends. Bends slow it down."""
    steps_m = np.diff(curves_m, axis=1)
    lengths_m = np.linalg.norm(steps_m, axis=2) + 1e-9
    turns_rad = np.linalg.norm(np.diff(steps_m / lengths_m[..., None], axis=1), axis=2)
    times_s = problem.speeds.time_s(steps_m)
    turning_s = np.sqrt(lengths_m[:, 1:] * turns_rad / _TURNING_M_S2)
    times_s[:, 1:] = np.maximum(times_s[:, 1:], turning_s)
    ends_s: Floats = times_s.cumsum(axis=1)[:, _POINTS_A_PART - 1 :: _POINTS_A_PART] + _STOP_S
    return ends_s


def _tested(terminals_m: Sequence[Vec3], points_m: Floats, goals: Prospects) -> Floats:
    """Return how much of each goal is tested by the end of each part of each curve."""
    tested = _VISIT_WORTH * np.exp(-((_closest(points_m, goals.points_m) / _VISIT_M) ** 2))
    for link, terminal_m in enumerate(terminals_m):
        apart = _closest(*(View(terminal_m, each).streaks for each in (points_m, goals.points_m)))
        before, after = (np.exp(-d / _SIGHTING_REACH) for d in (goals.novelty[:, link], apart))
        tested += goals.blame[:, link] * np.maximum(after - before, 0) / (_WHOLE - before)
    return tested


def _closest(points: Floats, goals: Floats) -> Floats:
    squares = squared_distances(points, goals).reshape(_ROUTES, _PARTS, _POINTS_A_PART, -1).min(2)
    for part in range(1, _PARTS):
        np.minimum(squares[:, part], squares[:, part - 1], out=squares[:, part])
    closest: Floats = np.sqrt(squares)
    return closest
