"""Chooses the route that learns the most about the skylines for its flying time.

It is an evolutionary search over routes of a few waypoints: score a random population, keep the
best, perturb copies of them, and repeat. The rest of the last route is in the first population,
so successive plans tend to agree.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import uniform_filter1d

from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.skyline.bounds import COARSE_SECTORS, bearings, steepness
from los_relay_search.search.skyline.posterior import SteepnessBins
from los_relay_search.search.strategy import Leg, Problem

# Tune with: docs/tuning.md, "skyline".

_WAYPOINTS = 3
_STRIDES = 12  # Points scored on the way to each waypoint.
_POPULATION, _PARENTS, _GENERATIONS = 64, 8, 6  # Routes scored, routes kept, and rounds.
# How far a copy's waypoint moves, as a share of a step, and the factor on that in each round.
_FIRST_JITTER, _JITTER_DECAY = 0.25, 0.75
_VERTICAL_JITTER = 0.3  # Its vertical part, relative to the level one.
# Shares of a copy's waypoints that are moved, and that are replaced.
_MOVED_SHARE, _SWAPPED_SHARE = 0.6, 0.1
# New waypoints scatter like this about the best bin's lower edge, in steepness.
_AIM_ABOVE, _AIM_SD = 0.03, 0.08

# The gain from a patch of so many sectors saturates after about so many crossings.
_PATCH_SECTORS, _PATCH_PASSES = 10, 1.5
_STEEPNESS_WEIGHT = 0.4  # The value of a sweep in steepness, relative to the same in azimuth.
# The most sectors that a metre of flight counts for. Close to a terminal, the samples are too far
# apart to hit every sector.
_SECTORS_PER_M = 2.0
_DETOUR_WEIGHT = 0.5  # The share that is counted of the time that a route adds to the final flight.
_OVERHEAD_S = 2.5  # Added to each route's time.
_LEG_M = 45.0  # Flown before planning again.
_FIRST_STEP_SHARE = 0.6  # It flies at least this much of the way to the first waypoint.
# A real aircraft stops after each leg, so it has more overhead and longer legs.
_STOP_S, _LEG_WITH_STOPS_M = 4.0, 150.0
_ROUNDING_M = 20.0  # Corners are rounded by this.


def effort_s(problem: Problem, steps_m: Floats) -> Floats:
    """Return each step's time, averaged with its length at level speed to break the many ties."""
    length_m = np.sqrt((steps_m * steps_m).sum(axis=-1))
    effort: Floats = (problem.speeds.time_s(steps_m) + length_m / problem.speeds.level_m_s) / 2
    return effort


class SweepPlanner:
    """Plans one sweep after another."""

    def __init__(self, problem: Problem, bins: SteepnessBins) -> None:
        self._problem, self._bins = problem, bins
        self._rng = np.random.default_rng(0)
        self._last_route_m = np.tile(problem.start_m, (_WAYPOINTS, 1))
        is_noisy = problem.sample_error_m > 0
        self._overhead_s = _OVERHEAD_S + (_STOP_S if is_noisy else 0.0)
        self._is_noisy = is_noisy
        self._leg_m = _LEG_WITH_STOPS_M if is_noisy else _LEG_M

    def plan(self, values: Floats, here_m: Vec3, goal_m: Vec3) -> tuple[Leg, float]:
        """Return the first leg of the best route found, and that route's gain per second.

        Args:
            values: The gain from a sample, by terminal, sector and bin.
            here_m: Where the route begins.
            goal_m: Where the aircraft will probably have to fly in the end.
        """
        # A stride spans several sectors, and must not hit or miss a narrow peak by luck.
        values = uniform_filter1d(values, 3, axis=1, mode="wrap").clip(0)
        peaks = values.max(axis=-1) + 1e-12
        caps = _PATCH_PASSES * peaks.reshape(-1, _PATCH_SECTORS).sum(axis=-1)
        targets_m = self._draw_targets_m(values, peaks, here_m.z, goal_m.z)
        routes_m = self._first_routes_m(targets_m, here_m)
        for generation in range(_GENERATIONS):
            routes_m = self._problem.airspace.clamp(routes_m.reshape(-1, 3)).reshape(routes_m.shape)
            routes_m[:, 0] = here_m
            rates = self._gains(routes_m, values, caps) / self._times_s(routes_m, goal_m)
            parents_m = routes_m[np.argsort(-rates, kind="stable")[:_PARENTS]]
            routes_m = self._mutate(parents_m, targets_m, _FIRST_JITTER * _JITTER_DECAY**generation)
        self._last_route_m = parents_m[0, 1:]
        return self._first_leg(Polyline(parents_m[0])), float(rates.max())

    def _first_leg(self, route: Polyline) -> Leg:
        length_m = min(max(self._leg_m, _FIRST_STEP_SHARE * route.along_m[1]), route.length_m)
        passed_m = route.points_m[1:][route.along_m[1:] < length_m]
        waypoints_m = np.vstack([passed_m, route.at(np.array([length_m]))])
        if self._is_noisy:
            path = Polyline(np.vstack([route.points_m[0], waypoints_m]))
            waypoints_m = path.rounded(_ROUNDING_M)[1:]
        return Leg(waypoints_m, "sweep")

    def _draw_targets_m(self, values: Floats, peaks: Floats, now_m: float, goal_m: float) -> Floats:
        """Draw places in worthwhile directions: on the floor, level, or on the way to the goal."""
        problem, rng, count = self._problem, self._rng, 2 * _POPULATION * _WAYPOINTS
        cell = rng.choice(peaks.size, count, p=peaks.ravel() / peaks.sum())
        terminal, sector = np.divmod(cell, COARSE_SECTORS.count)
        bin_index = values[terminal, sector].argmax(axis=-1)
        steep = self._bins.edges[terminal, bin_index] + rng.normal(_AIM_ABOVE, _AIM_SD, count)
        z_m = rng.uniform(min(now_m, goal_m), max(now_m, goal_m), count)
        z_m[0::3], z_m[1::3] = problem.airspace.floor_m, now_m
        range_m = (z_m - np.take(problem.heights_m, terminal)) / np.exp(steep)
        azimuth_rad = COARSE_SECTORS.azimuths_rad[terminal, sector]
        y_m = (range_m * np.cos(azimuth_rad) - problem.separation_m / 2) * (1 - 2 * terminal)
        return np.column_stack([range_m * np.sin(azimuth_rad), y_m, z_m])

    def _first_routes_m(self, targets_m: Floats, here_m: Vec3) -> Floats:
        """Chain targets from here, each the nearest of three to the one before."""
        count = 2 * _POPULATION
        routes_m = np.tile(np.array(here_m, dtype=float), (count, _WAYPOINTS + 1, 1))
        for step in range(_WAYPOINTS):
            options_m = targets_m[self._rng.integers(len(targets_m), size=(count, 3))]
            nearest = ((options_m - routes_m[:, step, None]) ** 2).sum(axis=-1).argmin(axis=1)
            routes_m[:, step + 1] = options_m[np.arange(count), nearest]
        routes_m[0, 1:] = self._last_route_m
        routes_m[1:_PARENTS, 1:-1] = self._last_route_m[1:]
        return routes_m

    def _mutate(self, parents_m: Floats, targets_m: Floats, jitter: float) -> Floats:
        """Return the parents, and copies with some waypoints moved or swapped for new targets."""
        rng = self._rng
        routes_m = np.tile(parents_m, (_POPULATION // _PARENTS, 1, 1))
        step_m = np.linalg.norm(np.diff(routes_m[_PARENTS:], axis=1), axis=-1).mean(axis=1)
        children_m = routes_m[_PARENTS:, 1:]
        moves = rng.normal(size=children_m.shape) * (jitter, jitter, _VERTICAL_JITTER * jitter)
        moves[rng.random(children_m.shape[:2]) > _MOVED_SHARE] = 0
        children_m += moves * step_m[:, None, None]
        swapped = rng.random(children_m.shape[:2]) < _SWAPPED_SHARE
        children_m[swapped] = targets_m[rng.integers(len(targets_m), size=swapped.sum())]
        return routes_m

    def _times_s(self, routes_m: Floats, goal_m: Vec3) -> Floats:
        from_start_s, from_end_s = effort_s(self._problem, goal_m - routes_m[:, [0, -1]]).T
        flying_s: Floats = effort_s(self._problem, np.diff(routes_m, axis=1)).sum(axis=1)
        times_s: Floats = flying_s + _DETOUR_WEIGHT * (from_end_s - from_start_s) + self._overhead_s
        return times_s

    def _gains(self, routes_m: Floats, values: Floats, caps: Floats) -> Floats:
        """Add up the values of the directions that each route crosses, as both terminals see it."""
        problem, count = self._problem, len(routes_m)
        corners_m = routes_m.transpose(2, 0, 1)[..., None]
        stride_m = np.diff(corners_m, axis=2) / _STRIDES
        x_m, y_m, z_m = corners_m[:, :, :-1] + stride_m * (np.arange(_STRIDES) + 0.5)
        azimuth_rad, range_m = bearings(problem.terminals_m, x_m, y_m)
        cell = COARSE_SECTORS.cell(azimuth_rad)
        bin_index = self._bins.position(steepness(problem.terminals_m, range_m, z_m)).astype(
            np.intp
        )

        beyond_m = np.stack([y_m - terminal_m.y for terminal_m in problem.terminals_m])
        rise_m = np.stack([z_m - height_m for height_m in problem.heights_m])
        turn_rad = (stride_m[0] * beyond_m - stride_m[1] * x_m) / range_m**2
        tilt = stride_m[2] / rise_m - (stride_m[0] * x_m + stride_m[1] * beyond_m) / range_m**2
        swept = np.sqrt(turn_rad**2 + (_STEEPNESS_WEIGHT * tilt) ** 2) / COARSE_SECTORS.width_rad[0]
        swept = np.minimum(swept, _SECTORS_PER_M * np.linalg.norm(stride_m, axis=0))

        seen = values.take(cell * self._bins.count + bin_index) * swept
        patch = cell // _PATCH_SECTORS + len(caps) * np.arange(count)[:, None, None]
        by_patch = np.bincount(patch.ravel(), seen.ravel(), count * len(caps)).reshape(count, -1)
        gains: Floats = (caps * np.tanh(by_patch / caps)).sum(axis=1)
        return gains
