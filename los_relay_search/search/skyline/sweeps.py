"""Chooses the route that learns the most about the skylines for its flying time.

Routes have a few waypoints. A random population of them is scored at once, and the best are bred
for some generations; what is left of the last plan is among them, so plans seldom waver.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.skyline.belief import Ladder
from los_relay_search.search.skyline.bounds import WHOLE_SKY, bearings, steepness
from los_relay_search.search.strategy import Problem

_WAYPOINTS = 3
_POINTS_PER_STEP = 12
_POPULATION = 64
_GENERATIONS = 4
_PARENTS = 8
_PATCH_SECTORS = 10  # Passing the same patch of sky again pays less each time.
_PATCH_CAP = 1.5
_RADIAL = 0.3
_SECTORS_PER_M = 1.5
_PATH_SHARE = 0.5
_OVERHEAD_S = 3.0
_HOMING = 0.5
_FLOOR_SHARE = 0.4
_JITTER = 0.25
_STOP_S = 4.0


@dataclass(frozen=True)
class Sweep:
    """A route, and the share of the distance that it is expected to gain each second."""

    waypoints_m: Floats
    gain_per_s: float


def effort_s(problem: Problem, steps_m: Floats) -> Floats:
    """Return the time for each step, made dearer where it moves two ways at once."""
    speeds = problem.speeds
    length_m = np.sqrt((steps_m * steps_m).sum(axis=-1))
    effort: Floats = (1 - _PATH_SHARE) * speeds.time_s(
        steps_m
    ) + _PATH_SHARE * length_m / speeds.level_m_s
    return effort


class SweepPlanner:
    """Plans one sweep after another."""

    def __init__(self, problem: Problem, ladder: Ladder) -> None:
        self._problem, self._ladder = problem, ladder
        self._random = np.random.default_rng(0)
        self._last_m = np.tile(problem.start_m, (_WAYPOINTS, 1))

    def plan(self, worth: Floats, here_m: Vec3, goal_m: Vec3) -> Sweep:
        """Return the best route found from here, for an aircraft that will end near a goal."""
        caps = worth.max(axis=-1).reshape(-1, _PATCH_SECTORS).sum(axis=-1) * _PATCH_CAP + 1e-12
        sights_m = self._sights_m(worth, here_m, goal_m)
        routes_m = self._first_routes_m(sights_m, here_m)
        for generation in range(_GENERATIONS):
            routes_m = self._problem.airspace.clamp(routes_m.reshape(-1, 3)).reshape(routes_m.shape)
            rates = self._rates(routes_m, worth, caps, here_m, goal_m)
            parents_m = routes_m[np.argsort(-rates, kind="stable")[:_PARENTS]]
            routes_m = self._offspring_m(parents_m, sights_m, here_m, 0.7**generation)
        self._last_m = parents_m[0]
        return Sweep(parents_m[0], float(rates.max()))

    def _sights_m(self, worth: Floats, here_m: Vec3, goal_m: Vec3) -> Floats:
        """Draw places that lie in worthwhile directions, many of them on the floor."""
        problem, count = self._problem, _POPULATION * _WAYPOINTS * 2
        by_sector = worth.reshape(-1, self._ladder.rungs)
        rungs = by_sector.argmax(axis=-1)
        total = (by_sector.max(axis=-1) + 1e-12).cumsum()
        cell = np.searchsorted(total, self._random.random(count) * total[-1])
        terminal, sector = np.divmod(cell, WHOLE_SKY.count)
        steep = self._ladder.edges[terminal, rungs[cell]] + self._random.normal(0.03, 0.08, count)
        floor_m = problem.airspace.floor_m
        between_m = here_m.z + (goal_m.z - here_m.z) * self._random.random(count)
        z_m = self._random.choice(
            [floor_m, here_m.z, math.nan], count, p=[_FLOOR_SHARE, 0.7 - _FLOOR_SHARE, 0.3]
        )
        z_m = np.where(np.isnan(z_m), between_m, z_m)
        range_m = (z_m - np.take(problem.heights_m, terminal)) / np.exp(steep)
        azimuth_rad = WHOLE_SKY.azimuths_rad[0, sector]
        y_m = (range_m * np.cos(azimuth_rad) - problem.separation_m / 2) * (1 - 2 * terminal)
        return np.column_stack([range_m * np.sin(azimuth_rad), y_m, z_m])

    def _first_routes_m(self, sights_m: Floats, here_m: Vec3) -> Floats:
        """Chain sights, each the nearest of a few to the one before."""
        count = 2 * _POPULATION
        routes_m = np.empty((count, _WAYPOINTS, 3))
        last_m = np.tile(here_m, (count, 1))
        for waypoint in range(_WAYPOINTS):
            options_m = sights_m[self._random.integers(len(sights_m), size=(count, 3))]
            nearest = ((options_m - last_m[:, None]) ** 2).sum(axis=-1).argmin(axis=1)
            last_m = routes_m[:, waypoint] = options_m[np.arange(count), nearest]
        routes_m[0] = self._last_m
        routes_m[1:8, :-1] = self._last_m[1:]
        return routes_m

    def _offspring_m(
        self, parents_m: Floats, sights_m: Floats, here_m: Vec3, boldness: float
    ) -> Floats:
        routes_m = np.tile(parents_m, (_POPULATION // _PARENTS, 1, 1))
        children_m = routes_m[_PARENTS:]
        size_m = np.linalg.norm(
            np.diff(children_m, axis=1, prepend=[[here_m]] * len(children_m)), axis=-1
        ).mean(axis=1)
        moves = self._random.normal(size=children_m.shape) * (1, 1, 0.3)
        moves *= self._random.random((len(children_m), _WAYPOINTS, 1)) < 0.6
        children_m += moves * (_JITTER * boldness * size_m)[:, None, None]
        swapped = self._random.random(children_m.shape[:2]) < 0.1
        children_m[swapped] = sights_m[self._random.integers(len(sights_m), size=swapped.sum())]
        return routes_m

    def _rates(
        self, routes_m: Floats, worth: Floats, caps: Floats, here_m: Vec3, goal_m: Vec3
    ) -> Floats:
        """Return each route's gain per second."""
        problem, count = self._problem, len(routes_m)
        corners_m = np.concatenate([np.broadcast_to(here_m, (count, 1, 3)), routes_m], axis=1)
        steps_m = np.diff(corners_m, axis=1)
        shares = (np.arange(_POINTS_PER_STEP) + 0.5) / _POINTS_PER_STEP
        strides_m = steps_m.transpose(2, 0, 1)[..., None] / _POINTS_PER_STEP
        x_m, y_m, z_m = corners_m[:, :-1].transpose(2, 0, 1)[..., None] + strides_m * (
            shares * _POINTS_PER_STEP
        )
        azimuth_rad, range_m = bearings(problem.terminals_m, x_m, y_m)
        steep = steepness(problem.terminals_m, range_m, z_m)
        cell = WHOLE_SKY.cell(azimuth_rad)
        seen = worth.take(cell * self._ladder.rungs + self._ladder.position(steep).astype(np.intp))
        # How far each stride moves across the sky, and how many samples it has to show for it.
        ahead_m = np.stack([y_m, -y_m]) + problem.separation_m / 2
        stride_ahead_m = np.stack([strides_m[1], -strides_m[1]])
        turn_rad = (strides_m[0] * ahead_m - stride_ahead_m * x_m) / range_m**2
        tilt = strides_m[2] / z_m - (strides_m[0] * x_m + stride_ahead_m * ahead_m) / range_m**2
        swept = np.sqrt(turn_rad**2 + (_RADIAL * tilt) ** 2) / WHOLE_SKY.width_rad[0]
        seen *= np.minimum(swept, _SECTORS_PER_M * np.sqrt((strides_m**2).sum(axis=0)))
        patch = cell // _PATCH_SECTORS + len(caps) * np.arange(count)[:, None, None]
        by_patch = np.bincount(patch.ravel(), seen.ravel(), count * len(caps)).reshape(count, -1)
        gain = (caps * np.tanh(by_patch / caps)).sum(axis=1)
        homeward_s = effort_s(problem, np.array(goal_m) - corners_m[:, [0, -1]])
        time_s = effort_s(problem, steps_m).sum(axis=1) + _HOMING * (
            homeward_s[:, 1] - homeward_s[:, 0]
        )
        rates: Floats = gain / (time_s + _OVERHEAD_S + (_STOP_S if problem.sample_error_m else 0))
        return rates
