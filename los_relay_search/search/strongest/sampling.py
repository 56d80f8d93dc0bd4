"""Finds the places with most expected improvement: samples widely, then near the best samples."""

import math
from collections.abc import Sequence

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import cell_keys
from los_relay_search.search.strongest.coverage import Candidates, Coverage

# Tune with: docs/tuning.md, "strongest".

_GLOBAL_SAMPLES = 1000  # Over the whole volume. A plan's time is in proportion.
_LOCAL_SAMPLES = 300  # About the best of those.
_SAMPLES_PER_BEST, _BEST_PLACES = 15, 8  # About each of the best places on the track.
_CARRIED_OVER = 40  # From the last plan.
_LOCAL_SD_M = (9.0, 9.0, 6.0)
# Only the best candidate in each cube of this size counts, so that one opening is not counted many
# times. Larger cubes therefore also end the search sooner.
_THINNING_CELL_M = 15.0
# The next four set the least volume searched.
_BEYOND_TERMINALS_M = 100.0
_REACH_IN_FLOORS = 2.6  # Two whip antennas do best at a range of about twice the height.
_LEAST_REACH_M = 190.0
_LEAST_RISE_M = 90.0
_GROWTH_PAST_BEST = 1.3  # The volume grows to this multiple of the best place's range and height.
# Shares of the samples at the lowest and highest level, where the best place often is.
_FLOOR_SHARE, _CEILING_SHARE = 0.2, 0.1
_RADIUS_POWER = 0.65  # More samples the middle more densely, and the rim less; 0.5 is even.


class CandidateSampler:
    """Carries the best candidates over from one plan to the next."""

    def __init__(
        self, terminals_m: Sequence[Vec3], airspace: Airspace, rng: np.random.RandomState
    ) -> None:
        self._airspace, self._rng = airspace, rng
        terminals_xy_m = np.array(terminals_m)[:, :2]
        self._centre_m = terminals_xy_m.mean(axis=0)
        spread_m = float(np.linalg.norm(terminals_xy_m - self._centre_m, axis=1).max())
        floor_m = airspace.floor_m
        self._reach_m = max(
            spread_m + _BEYOND_TERMINALS_M, _REACH_IN_FLOORS * floor_m, _LEAST_REACH_M
        )
        self._top_m = floor_m + max(_LEAST_RISE_M, spread_m)
        self._kept_m = np.empty((0, 3))

    def sample(self, coverage: Coverage) -> Candidates:
        """Return candidates that are well apart, the most promising first."""
        clamp = self._airspace.clamp
        wide = coverage.evaluate(clamp(np.vstack([self._global_samples_m(coverage), self._kept_m])))
        seeds_m = np.vstack(
            [
                wide.points_m[systematic_resample(wide.expected_improvement_db, _LOCAL_SAMPLES)],
                coverage.best_m[:_BEST_PLACES].repeat(_SAMPLES_PER_BEST, axis=0),
            ]
        )
        near = coverage.evaluate(clamp(self._rng.normal(seeds_m, _LOCAL_SD_M)))
        both = Candidates(*map(np.concatenate, zip(wide, near, strict=True)))
        both = both.take(np.argsort(-both.expected_improvement_db, kind="stable"))
        _, firsts = np.unique(cell_keys(both.points_m, _THINNING_CELL_M), return_index=True)
        thinned = both.take(np.sort(firsts))
        self._kept_m = thinned.points_m[:_CARRIED_OVER]
        return thinned

    def _global_samples_m(self, coverage: Coverage) -> Floats:
        best_m, floor_m = coverage.best_m[0], self._airspace.floor_m
        reach_m = max(self._reach_m, _GROWTH_PAST_BEST * math.dist(best_m[:2], self._centre_m))
        top_m = min(max(self._top_m, _GROWTH_PAST_BEST * best_m[2]), self._airspace.ceiling_m)
        out, around, up = self._rng.random_sample((3, _GLOBAL_SAMPLES))
        radius_m = reach_m * out**_RADIUS_POWER
        xy_m = radius_m * np.array([np.cos(math.tau * around), np.sin(math.tau * around)])
        z_m = np.interp(up, (_FLOOR_SHARE, 1 - _CEILING_SHARE), (floor_m, top_m))
        return np.column_stack([xy_m.T + self._centre_m, z_m])


def systematic_resample(weights: Floats, count: int) -> np.ndarray:
    """Return row numbers, each repeated in proportion to its weight."""
    totals = np.cumsum(weights + 1e-12)
    rows: np.ndarray = np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
    return rows
