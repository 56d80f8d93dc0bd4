"""The least cost that the blocked samples still allow, and what would raise it.

It rests on one assumption: that no opening in a skyline is narrower than `RESOLUTION_DEG`. So two
blocked samples that close together hide all that is between them and under both.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from los_relay_search.geometry.vector import Floats
from los_relay_search.search.skyline.bounds import COARSE_SECTORS, FINE_SECTORS, Skylines
from los_relay_search.search.skyline.columns import Columns
from los_relay_search.search.skyline.posterior import Posterior

# Tune with: docs/tuning.md, "skyline".

RESOLUTION_DEG = 1  # A coarser one raises the bound sooner, but more openings can break it.

_SPLIT = FINE_SECTORS.count // COARSE_SECTORS.count
_REFINED_COLUMNS = 48  # The best columns, about which a finer grid is searched.
# The range at which a sample's position error is turned into an angle. More gives a tighter bound,
# but one that errors break more often.
_ERROR_RANGE_M = 60.0


class Gap:
    """The lower bound on the cost.

    Attributes:
        least_m: No position costs less.
    """

    def __init__(self, columns: Columns, skylines: Skylines) -> None:
        problem = columns.problem
        bounds = skylines.bounds(FINE_SECTORS)
        error_rad = problem.sample_error_m / _ERROR_RANGE_M
        bridge = RESOLUTION_DEG * _SPLIT
        # A sample says nothing of the far side of an edge in its own sector, or within its error.
        trim = 1 + math.ceil(error_rad / FINE_SECTORS.width_rad[0])
        fine = maximum_filter1d(bounds.blocked, bridge, mode="wrap")
        fine = minimum_filter1d(fine, bridge + 2 * trim, mode="wrap")
        fine = np.minimum(fine, bounds.clear) - error_rad
        # A column stands for the ground about it, so it is judged by the lowest skyline nearby.
        coarse = minimum_filter1d(fine, 2 * _SPLIT + 1, mode="wrap")[:, _SPLIT // 2 :: _SPLIT]
        self._columns = columns
        self._possible_m = columns.distance_m(columns.lowest_m(coarse))
        lowest = np.argpartition(self._possible_m, _REFINED_COLUMNS)
        patches = columns.around(lowest[:_REFINED_COLUMNS], FINE_SECTORS)
        refined_m = patches.distance_m(patches.lowest_m(fine)).min() - columns.spacing_m / 8
        others_m = self._possible_m[lowest[_REFINED_COLUMNS]] - columns.spacing_m / 2
        self.least_m = float(min(refined_m, others_m, columns.covered_m))

    def sample_values(self, posterior: Posterior, wanted_m: float) -> Floats:
        """Return, by terminal, sector and bin, how far a sample should lift the bound there."""
        rows = np.flatnonzero(self._possible_m < wanted_m)
        columns = self._columns.take(rows)
        steep = columns.steepness(columns.highest_m(wanted_m))
        shortfall = np.log(wanted_m / self._possible_m[rows])
        gain_by_bin = posterior.greatest_by_bin(
            columns.cell, steep, np.stack([shortfall, shortfall])
        )
        values: Floats = np.maximum.accumulate(gain_by_bin, axis=-1) * (
            1 - posterior.cumulative[..., 1:]
        )
        return values
