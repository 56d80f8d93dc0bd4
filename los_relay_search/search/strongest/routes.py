"""Chooses the next few seconds of flight, from routes that need no stop.

A candidate is tested by flying there, and in part by any reading in the same direction from a
terminal. So a level route at the floor also tests the places above it. The route that tests most
expected improvement per second is flown for its first part, and then all is planned anew.
"""

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.link.radio_map.view import View, squared_distances
from los_relay_search.search.strategy import Problem
from los_relay_search.search.strongest.coverage import PLACE_M, Candidates
from los_relay_search.search.strongest.sampling import systematic_resample

# Tune with: docs/tuning.md, "constants".

_ROUTES = 100  # And as many candidates are scored. A plan's time goes by the square.
STEP_M = 5.0  # Between waypoints at full speed. The ramp would slow for coarser corners.
_PARTS, _STEPS_PER_PART = 5, 8  # A route is scored as if it ended after each part.
_AIMS = 3  # The candidates that a route steers for, one after another.
_PASSING_M = 22.0  # It turns for the next from this far.
_PATIENCE_S = 12.0  # Added to each route's time, or a small gain close by would always win.
_DIRECTION_LENGTH = 1 / 3  # The kernel distance within which a reading tests a candidate.


class Router:
    """Plans from the end of the leg in flight, at the velocity that it will have there.

    Attributes:
        leg_s: How long each leg takes.
    """

    def __init__(self, problem: Problem, rng: np.random.RandomState) -> None:
        self._problem, self._rng = problem, rng
        self._step_s = STEP_M / problem.speeds.level_m_s
        self.leg_s = self._step_s * _STEPS_PER_PART

    def plan(self, candidates: Candidates, way_m: Floats, best_m: Floats, urgency: float) -> Floats:
        """Return the next leg's waypoints.

        Args:
            candidates: The places worth testing.
            way_m: The leg in flight, or the one place where the aircraft stands.
            best_m: The best place so far.
            urgency: From 0, to 1 as the search nears its end. The way back to `best_m` counts so
                much, which makes the search end near there.
        """
        step_s, start_m = self._step_s, way_m[-1]
        velocity_m_s = velocity_at_end_m_s(self._problem, way_m)
        drawn = systematic_resample(candidates.expected_improvement_db, _ROUTES)
        rows, repeats = np.unique(drawn, return_counts=True)
        aims_m = self._draw_aims(candidates.points_m[drawn], start_m, velocity_m_s, best_m)
        routes_m = roll_out(self._problem, start_m, velocity_m_s, aims_m, _PARTS * _STEPS_PER_PART)
        tested = self._tested(way_m, routes_m[:, 1::2], candidates.take(rows)) @ repeats
        parts_m = routes_m.reshape(_ROUTES, _PARTS, _STEPS_PER_PART, 3)
        ends_m, ends_m_s = parts_m[:, :, -1], (parts_m[:, :, -1] - parts_m[:, :, -2]) / step_s
        farther_s = self._time_s(ends_m, ends_m_s, best_m)
        farther_s -= self._time_s(start_m, velocity_m_s, best_m)
        times_s = self.leg_s * np.arange(1, _PARTS + 1) + urgency * farther_s
        route = (tested / (np.maximum(times_s, 0) + _PATIENCE_S)).max(axis=1).argmax()
        leg_m: Floats = parts_m[route, 0]
        return leg_m

    def _draw_aims(
        self, goals_m: Floats, start_m: Floats, velocity_m_s: Floats, best_m: Floats
    ) -> Floats:
        """Return each aim (first axis) of each route. The first is mostly one that is near."""
        rng, airspace = self._rng, self._problem.airspace
        nearness = (self._time_s(start_m, velocity_m_s, goals_m) + _PATIENCE_S) ** -2.0
        aims_m: Floats = goals_m[rng.randint(len(goals_m), size=(_AIMS, _ROUTES))]
        aims_m[0] = goals_m[systematic_resample(nearness, _ROUTES)]
        aims_m[..., :2] += rng.normal(0, 2 * PLACE_M, (_AIMS, _ROUTES, 2))
        aims_m[-1, ::4] = best_m
        return airspace.clamp(aims_m.reshape(-1, 3)).reshape(aims_m.shape)

    def _time_s(self, from_m: Floats, velocity_m_s: Floats, to_m: Floats) -> Floats:
        """Return about how long it takes to turn for a place and fly there."""
        speeds, way_m = self._problem.speeds, to_m - from_m
        level_s = np.linalg.norm(way_m[..., :2], axis=-1) / speeds.level_m_s
        level_s = level_s + turn_s(self._problem, velocity_m_s, way_m)
        time_s: Floats = np.maximum(level_s, speeds.time_s(way_m * (0, 0, 1)))
        return time_s

    def _tested(self, way_m: Floats, routes_m: Floats, goals: Candidates) -> Floats:
        """Return how much of each goal is tested by the end of each part of each route.

        The readings of the leg in flight are yet to come, so what it passes is left out.
        """
        points_m = np.vstack([way_m, routes_m.reshape(-1, 3)])
        before_m, after_m = _closest(points_m, goals.points_m, len(way_m))
        tested: Floats = np.exp(-((after_m / PLACE_M) ** 2)) - np.exp(-((before_m / PLACE_M) ** 2))
        for link, terminal_m in enumerate(self._problem.all_terminals_m):
            points, aims = (
                View(terminal_m, m).kernel_coordinates for m in (points_m, goals.points_m)
            )
            known, before, after = (
                np.exp(-np.minimum(distance, goals.novelty[:, link]) / _DIRECTION_LENGTH)
                for distance in (np.inf, *_closest(points, aims, len(way_m)))
            )
            tested += goals.risk_share[:, link] * (after - before) / (1.05 - known)
        return tested


def velocity_at_end_m_s(problem: Problem, way_m: Floats) -> Floats:
    """Return the velocity at the end of a leg, or zero if it is one place."""
    # Limited, since a step that was moved across a keep-out is far longer than it is flown.
    most_m_s = max(problem.speeds.level_m_s, problem.speeds.climb_m_s)
    step_s = STEP_M / problem.speeds.level_m_s
    velocity_m_s: Floats = ((way_m[-1] - way_m[-2:][0]) / step_s).clip(-most_m_s, most_m_s)
    return velocity_m_s


def turn_s(problem: Problem, velocity_m_s: Floats, ways_m: Floats) -> Floats:
    """Return the time that is lost in turning from a velocity onto each way."""
    level_m_s, flat_m = problem.speeds.level_m_s, np.linalg.norm(ways_m[..., :2], axis=-1)
    wanted_m_s = ways_m[..., :2] / (flat_m[..., None] + 1e-9) * level_m_s
    change_m2_s2 = ((wanted_m_s - velocity_m_s[..., :2]) ** 2).sum(axis=-1)
    lost_s: Floats = change_m2_s2 / (2 * problem.acceleration_m_s2 * level_m_s)
    return lost_s


def roll_out(
    problem: Problem, start_m: Floats, velocity_m_s: Floats, aims_m: Floats, steps: int
) -> Floats:
    """Steer a point mass for the aims (first axis) of each route, and return each step's end."""
    speeds, (aims, count, _) = problem.speeds, aims_m.shape
    step_s = STEP_M / speeds.level_m_s
    most_m_s = problem.acceleration_m_s2 * step_s
    place_m, velocity_m_s = np.tile(start_m, (count, 1)), np.tile(velocity_m_s, (count, 1))
    routes, places_m, passed = np.arange(count), [], np.zeros(count, int)
    for _ in range(steps):
        way_m = aims_m[np.minimum(passed, aims - 1), routes] - place_m
        passed += (way_m * way_m).sum(axis=1) < _PASSING_M**2
        left_s = np.hypot(way_m[:, 0], way_m[:, 1])[:, None] / speeds.level_m_s
        wanted_m_s = way_m / np.maximum(left_s, step_s)
        wanted_m_s[:, 2] = np.minimum(wanted_m_s[:, 2], speeds.climb_m_s)
        wanted_m_s[:, 2] = np.maximum(wanted_m_s[:, 2], -speeds.descent_m_s)
        change_m_s = wanted_m_s - velocity_m_s
        size_m_s = np.sqrt((change_m_s * change_m_s).sum(axis=1, keepdims=True))
        velocity_m_s += change_m_s * (most_m_s / np.maximum(size_m_s, most_m_s))
        places_m.append(place_m := place_m + velocity_m_s * step_s)
    routes_m = problem.airspace.clamp(np.stack(places_m, axis=1).reshape(-1, 3))
    return routes_m.reshape(count, -1, 3)


def _closest(points: Floats, goals: Floats, first: int) -> tuple[Floats, Floats]:
    """Return each goal's distance from the first points, and from all up to each part's end."""
    squares = squared_distances(points, goals)
    before = squares[:first].min(axis=0)
    parts = squares[first:].reshape(_ROUTES, _PARTS, -1, len(goals)).min(axis=2)
    return np.sqrt(before), np.sqrt(np.minimum(np.minimum.accumulate(parts, axis=1), before))
