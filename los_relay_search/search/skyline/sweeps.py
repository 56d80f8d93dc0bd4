"""Chooses the route that learns the most about the skylines for its flying time.

Routes have a few waypoints. A random population of them is scored at once, and the best are bred
for some generations. What is left of the last plan is among them, so plans seldom waver.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.skyline.bounds import WHOLE_SKY, bearings, steepness
from los_relay_search.search.skyline.posterior import SteepnessBins
from los_relay_search.search.strategy import Leg, Problem

_WAYPOINTS, _STRIDES = 3, 12  # Each step to a waypoint is judged in so many strides.
_POPULATION, _PARENTS, _GENERATIONS = 64, 8, 6
_FIRST_JITTER, _COOLING = 0.25, 0.75  # How far a child's waypoint moves, as a share of a step.
_MOVED_SHARE, _SWAPPED_SHARE = 0.6, 0.1

_PATCH_SECTORS, _PATCH_PASSES = 10, 1.5  # Crossing one patch of sky pays only so many times.
_TILT_SHARE = 0.4  # Of a sweep in steepness, beside the same sweep in azimuth.
_SECTORS_PER_M = 2.0  # Close to a terminal, samples are too far apart to tell of more.
_HOMING_SHARE = 0.5  # Of the time by which a route lengthens the flight to the goal.
_OVERHEAD_S = 2.5
_LEG_M = 45.0  # Fly so far, and plan again.
_STOP_S, _LEG_WITH_STOPS_M = 4.0, 150.0  # A real aircraft stops after each leg.
_ROUNDING_M = 20.0  # It would all but stop at a sharp corner too.


def effort_s(problem: Problem, steps_m: Floats) -> Floats:
    """Return each step's time, averaged with its length at level speed to break the many ties."""
    length_m = np.sqrt((steps_m * steps_m).sum(axis=-1))
    effort: Floats = (problem.speeds.time_s(steps_m) + length_m / problem.speeds.level_m_s) / 2
    return effort


class SweepPlanner:
    """Plans one sweep after another."""

    def __init__(self, problem: Problem, bins: SteepnessBins) -> None:
        self._problem, self._bins = problem, bins
        self._random = np.random.default_rng(0)
        self._last_route_m = np.tile(problem.start_m, (_WAYPOINTS, 1))
        is_real = problem.sample_error_m > 0
        self._overhead_s = _OVERHEAD_S + _STOP_S * is_real
        self._is_real = is_real
        self._leg_m = _LEG_WITH_STOPS_M if is_real else _LEG_M

    def plan(self, worth: Floats, here_m: Vec3, goal_m: Vec3) -> tuple[Leg, float]:
        """Return the first leg of the best route found, and that route's gain per second.

        Args:
            worth: The gain from a sample, by terminal, sector and bin.
            here_m: Where the route begins.
            goal_m: Where the aircraft will probably have to fly in the end.
        """
        # A stride spans several sectors, and must not hit or miss a narrow peak by luck.
        worth = uniform_filter1d(worth, 3, axis=1, mode="wrap").clip(0)
        peaks = worth.max(axis=-1) + 1e-12
        caps = _PATCH_PASSES * peaks.reshape(-1, _PATCH_SECTORS).sum(axis=-1)
        sights_m = self._draw_sights_m(worth, peaks, here_m.z, goal_m.z)
        routes_m = self._first_routes_m(sights_m, here_m)
        for generation in range(_GENERATIONS):
            routes_m = self._problem.airspace.clamp(routes_m.reshape(-1, 3)).reshape(routes_m.shape)
            routes_m[:, 0] = here_m
            rates = self._gains(routes_m, worth, caps) / self._times_s(routes_m, goal_m)
            parents_m = routes_m[np.argsort(-rates, kind="stable")[:_PARENTS]]
            routes_m = self._breed(parents_m, sights_m, _FIRST_JITTER * _COOLING**generation)
        self._last_route_m = parents_m[0, 1:]
        return self._first_leg(Polyline(parents_m[0])), float(rates.max())

    def _first_leg(self, route: Polyline) -> Leg:
        length_m = min(max(self._leg_m, 0.6 * route.along_m[1]), route.length_m)
        passed_m = route.points_m[1:][route.along_m[1:] < length_m]
        waypoints_m = np.vstack([passed_m, route.at(np.array([length_m]))])
        if self._is_real:
            path = Polyline(np.vstack([route.points_m[0], waypoints_m]))
            waypoints_m = path.rounded(_ROUNDING_M)[1:]
        return Leg(waypoints_m, "sweep")

    def _draw_sights_m(self, worth: Floats, peaks: Floats, now_m: float, goal_m: float) -> Floats:
        """Draw places in worthwhile directions: on the floor, level, or on the way to the goal."""
        problem, random, count = self._problem, self._random, 2 * _POPULATION * _WAYPOINTS
        cell = random.choice(peaks.size, count, p=peaks.ravel() / peaks.sum())
        terminal, sector = np.divmod(cell, WHOLE_SKY.count)
        bin_index = worth[terminal, sector].argmax(axis=-1)
        steep = self._bins.edges[terminal, bin_index] + random.normal(0.03, 0.08, count)
        z_m = random.uniform(min(now_m, goal_m), max(now_m, goal_m), count)
        z_m[0::3], z_m[1::3] = problem.airspace.floor_m, now_m
        range_m = (z_m - np.take(problem.heights_m, terminal)) / np.exp(steep)
        azimuth_rad = WHOLE_SKY.azimuths_rad[terminal, sector]
        y_m = (range_m * np.cos(azimuth_rad) - problem.separation_m / 2) * (1 - 2 * terminal)
        return np.column_stack([range_m * np.sin(azimuth_rad), y_m, z_m])

    def _first_routes_m(self, sights_m: Floats, here_m: Vec3) -> Floats:
        """Chain sights from here, each the nearest of three to the one before."""
        count = 2 * _POPULATION
        routes_m = np.tile(np.array(here_m, dtype=float), (count, _WAYPOINTS + 1, 1))
        for step in range(_WAYPOINTS):
            options_m = sights_m[self._random.integers(len(sights_m), size=(count, 3))]
            nearest = ((options_m - routes_m[:, step, None]) ** 2).sum(axis=-1).argmin(axis=1)
            routes_m[:, step + 1] = options_m[np.arange(count), nearest]
        routes_m[0, 1:] = self._last_route_m
        routes_m[1:_PARENTS, 1:-1] = self._last_route_m[1:]
        return routes_m

    def _breed(self, parents_m: Floats, sights_m: Floats, jitter: float) -> Floats:
        """Return the parents, and copies with some waypoints moved or swapped for new sights."""
        random = self._random
        routes_m = np.tile(parents_m, (_POPULATION // _PARENTS, 1, 1))
        step_m = np.linalg.norm(np.diff(routes_m[_PARENTS:], axis=1), axis=-1).mean(axis=1)
        children_m = routes_m[_PARENTS:, 1:]
        moves = random.normal(size=children_m.shape) * (jitter, jitter, 0.3 * jitter)
        moves[random.random(children_m.shape[:2]) > _MOVED_SHARE] = 0
        children_m += moves * step_m[:, None, None]
        swapped = random.random(children_m.shape[:2]) < _SWAPPED_SHARE
        children_m[swapped] = sights_m[random.integers(len(sights_m), size=swapped.sum())]
        return routes_m

    def _times_s(self, routes_m: Floats, goal_m: Vec3) -> Floats:
        from_start_s, from_end_s = effort_s(self._problem, goal_m - routes_m[:, [0, -1]]).T
        flying_s: Floats = effort_s(self._problem, np.diff(routes_m, axis=1)).sum(axis=1)
        times_s: Floats = flying_s + _HOMING_SHARE * (from_end_s - from_start_s) + self._overhead_s
        return times_s

    def _gains(self, routes_m: Floats, worth: Floats, caps: Floats) -> Floats:
        """Add up the worth of the sky that each route crosses, as both terminals see it."""
        problem, count = self._problem, len(routes_m)
        corners_m = routes_m.transpose(2, 0, 1)[..., None]
        stride_m = np.diff(corners_m, axis=2) / _STRIDES
        x_m, y_m, z_m = corners_m[:, :, :-1] + stride_m * (np.arange(_STRIDES) + 0.5)
        azimuth_rad, range_m = bearings(problem.terminals_m, x_m, y_m)
        cell = WHOLE_SKY.cell(azimuth_rad)
        bin_index = self._bins.position(steepness(problem.terminals_m, range_m, z_m)).astype(
            np.intp
        )

        beyond_m = np.stack([y_m - terminal_m.y for terminal_m in problem.terminals_m])
        rise_m = np.stack([z_m - height_m for height_m in problem.heights_m])
        turn_rad = (stride_m[0] * beyond_m - stride_m[1] * x_m) / range_m**2
        tilt = stride_m[2] / rise_m - (stride_m[0] * x_m + stride_m[1] * beyond_m) / range_m**2
        swept = np.sqrt(turn_rad**2 + (_TILT_SHARE * tilt) ** 2) / WHOLE_SKY.width_rad[0]
        swept = np.minimum(swept, _SECTORS_PER_M * np.linalg.norm(stride_m, axis=0))

        seen = worth.take(cell * self._bins.count + bin_index) * swept
        patch = cell // _PATCH_SECTORS + len(caps) * np.arange(count)[:, None, None]
        by_patch = np.bincount(patch.ravel(), seen.ravel(), count * len(caps)).reshape(count, -1)
        gains: Floats = (caps * np.tanh(by_patch / caps)).sum(axis=1)
        return gains
