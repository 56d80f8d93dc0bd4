"""Chooses the next leg: the smooth curve that tests the most expected improvement per second.

A candidate is tested by flying there, and in part by any reading in the same direction from a
terminal. So a level leg at the floor also tests the places above it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.view import View, squared_distances
from los_relay_search.search.strategy import Problem
from los_relay_search.search.strongest.coverage import Candidates
from los_relay_search.search.strongest.sampling import systematic_resample

# Tune with: docs/tuning.md, "strongest".

# Candidates scored, and curves drawn. A plan's time is in proportion to their product.
_GOALS, _ROUTES = 100, 160
_PARTS, _POINTS_PER_PART = 4, 6  # A route may end after any of its parts.
_POINTS = _PARTS * _POINTS_PER_PART
# Shares of the routes that pass one goal and not two, that keep nearly level, and that swing wide.
_ONE_GOAL_SHARE, _LEVEL_SHARE, _WIDE_SHARE = 0.4, 0.3, 0.25
# A route through one goal goes on by this share of the way, with this scatter.
_OVERRUN_SHARE, _OVERRUN_SD_M = (0.3, 0.3, 0.0), (30.0, 30.0, 3.0)
_WIDE_SD_M = (40.0, 40.0, 0.0)  # The scatter of a wide route's middle.
_NEARBY_S = 8.0  # The first goal is drawn from those reached in about this time.

_TURNING_M_S2 = 2.0  # Assumed in bends.
_STOP_S = 5.0  # Assumed lost in speeding up and braking.
_LEG_PENALTY_S = 6.0  # Added to each leg's time, to discourage short legs about the best place.
_MAX_EXTRA_S = 35.0  # Over the quickest route's time, so that new readings are used soon.
# The weight of passing a candidate itself, beside the quicker but less certain test from the same
# direction; and how near counts.
_VISIT_WEIGHT, _VISIT_RADIUS_M = 0.5, 8.0
_DIRECTION_LENGTH = 1 / 3  # The kernel distance within which a reading tests a candidate.
_JUST_OVER_ONE = 1.05  # So that the share left untested is never zero.


class Route(NamedTuple):
    """Waypoints, and how long they take at full speed."""

    waypoints_m: Floats
    time_s: float


def plan_route(
    problem: Problem,
    terminals_m: Sequence[Vec3],
    candidates: Candidates,
    here_m: Vec3,
    rng: np.random.RandomState,
) -> Route:
    """Draw curves through the candidates, and return the best first part of any."""
    rows, repeats = np.unique(
        systematic_resample(candidates.expected_improvement_db, _GOALS), return_counts=True
    )
    goals, weights = candidates.take(rows), repeats / _GOALS
    start_m = np.array(here_m)
    curves_m = _curves(start_m, *_draw_ends(problem, goals.points_m, weights, start_m, rng))
    curves_m = problem.airspace.clamp(curves_m.reshape(-1, 3)).reshape(curves_m.shape)
    times_s = _times_s(problem, curves_m)
    tested = _tested(terminals_m, curves_m[:, 1:].reshape(-1, 3), goals) @ weights
    rates = tested / (times_s + _LEG_PENALTY_S) * (times_s < times_s.min() + _MAX_EXTRA_S)
    curve, part = np.unravel_index(rates.argmax(), rates.shape)
    return Route(
        curves_m[curve, 1 : (part + 1) * _POINTS_PER_PART + 1], float(times_s[curve, part])
    )


def _draw_ends(
    problem: Problem,
    goals_m: Floats,
    weights: Floats,
    start_m: Floats,
    rng: np.random.RandomState,
) -> tuple[Floats, Floats]:
    """Return, for each route, a point to pass and a point to end at."""
    near_weights = weights / (problem.speeds.time_s(goals_m - start_m) + _NEARBY_S)
    via_m, end_m = (
        goals_m[rng.choice(len(p), _ROUTES, p=p / p.sum())] for p in (near_weights, weights)
    )
    one_goal, level, wide = rng.random_sample((3, _ROUTES, 1)) < np.reshape(
        (_ONE_GOAL_SHARE, _LEVEL_SHARE, _WIDE_SHARE), (3, 1, 1)
    )
    for points_m in (via_m, end_m):
        rise_share = np.where(level[:, 0], rng.random_sample(_ROUTES) ** 2, 1.0)
        points_m[:, 2] = start_m[2] + (points_m[:, 2] - start_m[2]) * rise_share
    end_m = np.where(
        one_goal, rng.normal(via_m + (via_m - start_m) * _OVERRUN_SHARE, _OVERRUN_SD_M), end_m
    )
    return np.where(wide, rng.normal((start_m + end_m) / 2, _WIDE_SD_M), via_m), end_m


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
    ends_s: Floats = times_s.cumsum(axis=1)[:, _POINTS_PER_PART - 1 :: _POINTS_PER_PART] + _STOP_S
    return ends_s


def _tested(terminals_m: Sequence[Vec3], points_m: Floats, goals: Candidates) -> Floats:
    """Return the share of each goal that is tested by the end of each part of each curve."""
    tested = _VISIT_WEIGHT * np.exp(-((_closest(points_m, goals.points_m) / _VISIT_RADIUS_M) ** 2))
    for link, terminal_m in enumerate(terminals_m):
        distances = _closest(
            *(View(terminal_m, each).kernel_coordinates for each in (points_m, goals.points_m))
        )
        before, after = (
            np.exp(-d / _DIRECTION_LENGTH) for d in (goals.novelty[:, link], distances)
        )
        tested += (
            goals.risk_share[:, link] * np.maximum(after - before, 0) / (_JUST_OVER_ONE - before)
        )
    return tested


def _closest(points: Floats, goals: Floats) -> Floats:
    squares = squared_distances(points, goals).reshape(_ROUTES, _PARTS, _POINTS_PER_PART, -1).min(2)
    for part in range(1, _PARTS):
        np.minimum(squares[:, part], squares[:, part - 1], out=squares[:, part])
    closest: Floats = np.sqrt(squares)
    return closest
