"""Finds the places with most expected improvement: samples widely, then near the best samples."""

import math
from collections.abc import Sequence

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import cell_keys
from los_relay_search.search.strongest.coverage import PLACE_M, Candidates, Coverage

# Tune with: docs/tuning.md, "constants".

_SAMPLES = 500  # Over the whole volume, and half as many near the best. A plan's time goes by it.
# The least radius searched. Two whip antennas do best at a range of about twice the height.
_LEAST_REACH_M, _REACH_IN_FLOORS = 190.0, 2.6
_GROWTH_PAST_BEST = 1.3  # The volume grows to this multiple of the best place's range and height.
_FLOOR_SHARE = 0.5  # Of the samples. The best place is often there, and a climb is slow.


class CandidateSampler:
    """Carries the best candidates over from one plan to the next."""

    def __init__(
        self, terminals_m: Sequence[Vec3], airspace: Airspace, rng: np.random.RandomState
    ) -> None:
        self._airspace, self._rng = airspace, rng
        terminals_xy_m = np.array(terminals_m)[:, :2]
        self._centre_m = terminals_xy_m.mean(axis=0)
        spread_m = float(np.linalg.norm(terminals_xy_m - self._centre_m, axis=1).max())
        least_m = max(_LEAST_REACH_M, _REACH_IN_FLOORS * airspace.floor_m)
        self._reach_m = math.hypot(spread_m, least_m)
        self._kept_m = np.empty((0, 3))

    def sample(self, coverage: Coverage) -> Candidates:
        """Return candidates that are well apart, the most promising first."""
        clamp, few = self._airspace.clamp, _SAMPLES // 10
        wide = coverage.evaluate(clamp(np.vstack([self._global_samples_m(coverage), self._kept_m])))
        promising = systematic_resample(wide.expected_improvement_db, _SAMPLES // 2)
        seeds_m = np.vstack([wide.points_m[promising], coverage.best_m[:few]])
        near = coverage.evaluate(clamp(self._rng.normal(seeds_m, PLACE_M)))
        both = Candidates(*map(np.concatenate, zip(wide, near, strict=True)))
        both = both.take(np.argsort(-both.expected_improvement_db, kind="stable"))
        # Only the best in each cube counts, so that one opening is not counted many times.
        _, firsts = np.unique(cell_keys(both.points_m, 2 * PLACE_M), return_index=True)
        thinned = both.take(np.sort(firsts))
        self._kept_m = thinned.points_m[:few]
        return thinned

    def _global_samples_m(self, coverage: Coverage) -> Floats:
        best_m, floor_m = coverage.best_m[0], self._airspace.floor_m
        reach_m = max(self._reach_m, _GROWTH_PAST_BEST * math.dist(best_m[:2], self._centre_m))
        top_m = max(floor_m + self._reach_m / 2, _GROWTH_PAST_BEST * best_m[2])
        out, around, up = self._rng.random_sample((3, _SAMPLES))
        radius_m = reach_m * out ** (2 / 3)  # Denser in the middle than at the rim.
        xy_m = radius_m * np.array([np.cos(math.tau * around), np.sin(math.tau * around)])
        z_m = np.interp(up, (_FLOOR_SHARE, 1), (floor_m, min(top_m, self._airspace.ceiling_m)))
        return np.column_stack([xy_m.T + self._centre_m, z_m])


def systematic_resample(weights: Floats, count: int) -> np.ndarray:
    """Return row numbers, each repeated in proportion to its weight."""
    totals = np.cumsum(weights + 1e-12)
    rows: np.ndarray = np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
    return rows
