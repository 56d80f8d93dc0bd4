"""Vertical lines through the airspace, on which the search looks for positions.

Whatever is above a clear point is clear, and costs more. So each column has one point that matters
for a given pair of skylines (the lowest in sight) and one for a given cost (the highest within it).
"""

from __future__ import annotations

import copy
import math
from functools import cached_property

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.search.skyline.bounds import (
    COARSE_SECTORS,
    Indices,
    Sectors,
    bearings,
    steepness,
)
from los_relay_search.search.skyline.posterior import Posterior
from los_relay_search.search.strategy import Problem

# Tune with: docs/tuning.md, "skyline".

_RANGE_STEPS = 56  # Columns on a spoke.
_RANGE_POWER = 1.3  # More packs the columns closer near the terminals, and thinner far away.
_RING = np.array([turn(np.arange(8) * math.tau / 8) for turn in (np.cos, np.sin)])
# Of the samples' error, added to the ring's radius. More makes parking's ring fail less often, but
# parks farther from the optimum.
_ERROR_SHARE = 0.55
_PLANE_COLUMNS = 401  # On the middle plane.
# Columns are built with spare reach, and rebuilt when too little of it is needed.
_SPARE_REACH, _LEAST_USED_REACH = 1.15, 0.7
_PATCH = np.stack(np.meshgrid(*[np.linspace(-0.5, 0.5, 9)] * 2), axis=-1).reshape(-1, 2)
_GOLDEN = (math.sqrt(5) - 1) / 2


class Columns:
    """Columns inside the fence, with their ranges and sectors as the terminals see them."""

    def __init__(
        self,
        problem: Problem,
        xy_m: Floats,
        sectors: Sectors = COARSE_SECTORS,
        reach_m: float = 0.0,
    ) -> None:
        """`reach_m` is the range from both terminals that the columns cover, if they cover one."""
        self.problem, self._sectors = problem, sectors
        fence = problem.airspace.fence
        self.xy_m = xy_m if fence is None else fence.pull_in(xy_m)
        azimuth_rad, self.range_m = bearings(problem.terminals_m, *self.xy_m.T)
        self.cell = sectors.cell(azimuth_rad)
        self._heights_m = np.array(problem.heights_m)[:, None]
        self._least_rise_m = problem.airspace.floor_m - max(problem.heights_m)
        self._reach_m = reach_m

    @classmethod
    def within(cls, problem: Problem, reach_m: float) -> Columns:
        """Cover all that is within a range of both terminals, with a spoke in every sector.

        Each terminal's spokes end on the middle plane, where the best position often lies.
        """
        half_m = problem.separation_m / 2
        azimuth_rad = COARSE_SECTORS.azimuths_rad[0]
        ahead, aside = np.cos(azimuth_rad), np.sin(azimuth_rad)
        chord_m = np.sqrt(np.maximum(reach_m**2 - (2 * half_m * aside) ** 2, 0))
        to_rim_m = np.maximum(2 * half_m * ahead + chord_m, 0) * (chord_m > 0)
        to_plane_m = np.where(ahead > 0, half_m / ahead, np.inf)
        # Staggered spokes leave no ring-shaped gaps.
        steps = np.arange(_RANGE_STEPS) + (np.arange(len(ahead)) * _GOLDEN % 1)[:, None]
        range_m = reach_m * (steps / _RANGE_STEPS) ** _RANGE_POWER
        kept = range_m < np.minimum(to_rim_m, to_plane_m)[:, None]
        kept &= range_m > 2 * half_m * ahead[:, None] - chord_m[:, None]
        spoke = np.nonzero(kept)[0]
        near_1_m = np.column_stack([aside[spoke], ahead[spoke]]) * range_m[kept, None] - (0, half_m)
        across_m = np.linspace(-1, 1, _PLANE_COLUMNS) * math.sqrt(max(reach_m**2 - half_m**2, 0))
        on_plane_m = np.column_stack([across_m, np.zeros_like(across_m)])
        xy_m = np.vstack([on_plane_m, near_1_m, near_1_m * (1, -1)])
        return cls(problem, xy_m, reach_m=reach_m)

    @property
    def spacing_m(self) -> float:
        """The widest gap between neighbours on a spoke."""
        return _RANGE_POWER * self._reach_m / _RANGE_STEPS

    @property
    def covered_m(self) -> float:
        """The cost under which every position is among the columns."""
        return math.hypot(self._reach_m, self._least_rise_m)

    def fitted_to(self, distance_m: float) -> Columns:
        """Return columns that cover a cost with little to spare: these, if they do."""
        needed_m = math.sqrt(max(distance_m**2 - self._least_rise_m**2, 1.0))
        if _LEAST_USED_REACH * self._reach_m < needed_m <= self._reach_m:
            return self
        return Columns.within(self.problem, _SPARE_REACH * needed_m)

    def around(self, rows: Indices, sectors: Sectors = COARSE_SECTORS) -> Columns:
        """Cover the ground about some of the columns at an eighth of their spacing."""
        xy_m = self.xy_m[rows, None] + _PATCH * self.spacing_m
        return Columns(self.problem, xy_m.reshape(-1, 2), sectors)

    def take(self, rows: Indices) -> Columns:
        """Return some of the columns, each as often as it is named."""
        some = copy.copy(self)
        vars(some).pop("_ring", None)
        some.xy_m = self.xy_m.take(rows, axis=0)
        some.range_m, some.cell = self.range_m.take(rows, axis=1), self.cell.take(rows, axis=1)
        return some

    def lowest_m(self, skyline: Floats) -> Floats:
        """Return the lowest allowed height over these skylines; infinite above the ceiling."""
        return self._allowed_m(np.exp(skyline).take(self.cell) * self.range_m)

    def lowest_with_margin_m(self, skyline: Floats) -> Floats:
        """Return the lowest allowed height at which parking's ring is over these skylines."""
        if self.problem.margin_m == 0:
            return self.lowest_m(skyline)
        cell, range_m = self._ring
        return self._allowed_m((np.exp(skyline).take(cell) * range_m).max(axis=1))

    def highest_m(self, distance_m: Floats | float) -> Floats:
        """Return the greatest height under the ceiling within a cost. It may be under the floor."""
        rise_m = np.sqrt(np.maximum(distance_m**2 - self.range_m**2, 0))
        z_m: Floats = np.minimum(*(rise_m + self._heights_m)).clip(
            max=self.problem.airspace.ceiling_m
        )
        return z_m

    def distance_m(self, z_m: Floats) -> Floats:
        """Return the cost of one height on each column."""
        distance_m: Floats = np.sqrt(np.maximum(*(self.range_m**2 + (z_m - self._heights_m) ** 2)))
        return distance_m

    def steepness(self, z_m: Floats) -> Floats:
        """Return how steeply each terminal looks up at one height on each column."""
        return steepness(self.problem.terminals_m, self.range_m, z_m)

    def probability_both_clear(self, posterior: Posterior, z_m: Floats) -> Floats:
        """Return the probability that both terminals see one height on each column."""
        probability: Floats = posterior.probability(self.cell, self.steepness(z_m)).prod(axis=0)
        return probability

    def points_m(self, z_m: Floats) -> Floats:
        """Return rows of x, y and z."""
        return np.column_stack([self.xy_m, z_m])

    @cached_property
    def _ring(self) -> tuple[Indices, Floats]:
        """The sectors and ranges of points on a ring about each column."""
        radius_m = self.problem.margin_m + _ERROR_SHARE * self.problem.sample_error_m
        x_m, y_m = self.xy_m.T[:, None] + radius_m * _RING[..., None]
        azimuth_rad, range_m = bearings(self.problem.terminals_m, x_m, y_m)
        return self._sectors.cell(azimuth_rad), range_m

    def _allowed_m(self, rises_m: Floats) -> Floats:
        """Return the height that has both rises and keeps the floor; infinite over the ceiling."""
        airspace = self.problem.airspace
        z_m = np.maximum(*(rises_m + self._heights_m))
        return np.where(z_m > airspace.ceiling_m, np.inf, np.maximum(z_m, airspace.floor_m))
