"""Chooses the next few seconds of flight among hills, where places are minutes apart.

Turning costs little at this range, and slopes cost much. So each route is a straight line to one
candidate, timed over the ground. The one that tests most expected improvement per second wins.
"""

from dataclasses import replace

import numpy as np

from los_relay_search.geometry import detours
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Floats
from los_relay_search.link.radio_map.hills import kernel_coordinates
from los_relay_search.link.radio_map.view import squared_distances
from los_relay_search.search.strategy import Problem
from los_relay_search.search.strongest.coverage import PLACE_M, Candidates
from los_relay_search.search.strongest.routes import STEP_M, roll_out, turn_s, velocity_at_end_m_s
from los_relay_search.search.strongest.sampling import systematic_resample

# Tune with: docs/tuning.md, "hills".
_ROUTES, _LOOKS = 60, 12  # And so many places along each.
_STEPS = 14  # In a leg.
_AHEAD_M = 120.0  # It steers for the place this far along the route.
_UPPER_M = 12.0  # It stays this near the ceiling, where its readings say most.
_PATIENCE_S = 40.0  # Added to each route's time, or a small gain close by would always win.
_DIRECTION_LENGTH = 0.5  # The kernel distance within which a reading tests a candidate.
_BACK_SHARE = 0.5  # Of visits, after which it flies back to the best place so far.


class HillRouter:
    """Has `Router`'s `leg_s` and `plan`."""

    def __init__(self, problem: Problem, ground: Ground) -> None:
        self._problem, self._ground, airspace = problem, ground, problem.airspace
        self.leg_s = _STEPS * STEP_M / problem.speeds.level_m_s
        floor_m = max(airspace.floor_m, airspace.ceiling_m - _UPPER_M)
        self._upper = replace(airspace, floor_m=floor_m)

    def plan(self, candidates: Candidates, way_m: Floats, best_m: Floats, urgency: float) -> Floats:
        """Do as `Router.plan`. With an urgency of 1 or more it heads for the best place."""
        start_m, velocity_m_s = way_m[-1], velocity_at_end_m_s(self._problem, way_m)
        goal_m = best_m
        if urgency < 1:
            drawn = systematic_resample(candidates.expected_improvement_db, _ROUTES)
            rows, repeats = np.unique(drawn, return_counts=True)
            goals = candidates.take(rows)
            farther_s = self.time_s(goals.points_m, best_m) - self.time_s(start_m, best_m[None])
            times_s = self.time_s(start_m, goals.points_m) + urgency * _BACK_SHARE * farther_s
            times_s += turn_s(self._problem, velocity_m_s, goals.points_m - start_m)
            worth = self._tested(way_m, goals) @ repeats / (times_s.clip(0) + _PATIENCE_S)
            goal_m = goals.points_m[worth.argmax()]
        aim_m = self._aim_m(start_m, goal_m)
        leg_m: Floats = roll_out(self._problem, start_m, velocity_m_s, aim_m[None, None], _STEPS)[0]
        return leg_m

    def detour_s(self, here_m: Floats, points_m: Floats, best_m: Floats) -> Floats:
        """Return what a visit to each place is expected to add to the way to the best so far."""
        visit_s = self.time_s(here_m, points_m) + _BACK_SHARE * self.time_s(points_m, best_m)
        return np.maximum(visit_s - self.time_s(here_m, best_m[None]), 0)

    def _aim_m(self, start_m: Floats, goal_m: Floats) -> Floats:
        upper = self._upper
        route_m = upper.clamp(np.array([start_m, goal_m]))
        if upper.fence and not upper.is_straight_way(route_m):
            route_m = detours.route(upper.fence, route_m)[:2]
        aim_m: Floats = Polyline(upper.over_the_ground(route_m, 2.0)).at(np.array([_AHEAD_M]))[0]
        return aim_m

    def time_s(self, from_m: Floats, to_m: Floats) -> Floats:
        """Return how long each straight way takes, climbing and sinking only where it must."""
        upper, shares = self._upper, np.linspace(0, 1, 2 * _LOOKS)[:, None, None]
        paths_m = from_m + shares * (to_m - from_m)
        grounds_m = self._ground.height_m(paths_m[..., 0], paths_m[..., 1])
        for look in range(1, len(shares) - 1):
            raised_m = np.maximum(paths_m[look - 1, :, 2], grounds_m[look] + upper.floor_m)
            paths_m[look, :, 2] = np.minimum(raised_m, grounds_m[look] + upper.ceiling_m)
        time_s: Floats = self._problem.speeds.time_s(np.diff(paths_m, axis=0)).sum(axis=0)
        return time_s

    def _tested(self, way_m: Floats, goals: Candidates) -> Floats:
        """Return how much of each goal (columns) is tested on the way to each (rows)."""
        problem, count = self._problem, len(goals.points_m)
        shares = np.linspace(0, 1, _LOOKS + 1)[1:, None]
        passed_m = way_m[-1] + shares * (goals.points_m - way_m[-1])[:, None]
        points_m = problem.airspace.at_ceiling(np.vstack([way_m[-1:], passed_m.reshape(-1, 3)]))

        def closest(points: Floats) -> tuple[Floats, Floats]:
            distances = np.sqrt(squared_distances(points, points[_LOOKS::_LOOKS]))
            on_the_way = distances[1:].reshape(count, _LOOKS, count).min(axis=1)
            return distances[0], np.minimum(on_the_way, distances[0])

        before, after = (np.exp(-(m**2)) for m in closest(points_m / (PLACE_M * problem.scale)))
        tested: Floats = after - before
        for link, terminal_m in enumerate(problem.all_terminals_m):
            coordinates = kernel_coordinates(np.array(terminal_m), points_m)
            known, before, after = (
                np.exp(-np.minimum(distance, goals.novelty[:, link]) / _DIRECTION_LENGTH)
                for distance in (np.inf, *closest(coordinates))
            )
            tested += goals.risk_share[:, link] * (after - before) / (1.05 - known)
        return tested
