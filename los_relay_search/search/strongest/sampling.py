"""Finds the places with most expected improvement: samples widely, then near the best samples."""

import math
from collections.abc import Sequence

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.ground import Ground, lattice_m
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import cell_keys
from los_relay_search.link.radio_map.hills import HillRadioMap, Paths
from los_relay_search.search.strategy import Problem
from los_relay_search.search.strongest.coverage import Candidates, Coverage

# Tune with: docs/tuning.md, "constants".

_SAMPLES = 500  # Over the whole volume, and half as many near the best. A plan's time goes by it.
# The least radius searched. Two whip antennas do best at a range of about twice the height.
_LEAST_REACH_M, _REACH_IN_FLOORS = 190.0, 2.6
_GROWTH_PAST_BEST = 1.3  # The volume grows to this multiple of the best place's range and height.
_FLOOR_SHARE = 0.5  # Of the samples. The best place is often there, and a climb is slow.
# Tune with: docs/tuning.md, "hills".
_POOL_SIDE = 80  # The model is asked at so many places to a side, once.
_BEYOND_M = 1500.0  # A summit well behind the terminals may see them all.
_LUCK_DB = 5.0  # A place this much worse by the model is drawn 1/e as often.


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
        clamp, few, place_m = self._allowed_m, _SAMPLES // 10, coverage.place_m
        wide = coverage.evaluate(clamp(np.vstack([self._global_samples_m(coverage), self._kept_m])))
        promising = systematic_resample(wide.expected_improvement_db, _SAMPLES // 2)
        seeds_m = np.vstack([wide.points_m[promising], coverage.best_m[:few]])
        near = coverage.evaluate(clamp(self._rng.normal(seeds_m, place_m)))
        both = Candidates(*map(np.concatenate, zip(wide, near, strict=True)))
        both = both.take(np.argsort(-both.expected_improvement_db, kind="stable"))
        # Only the best in each cube counts, so that one opening is not counted many times.
        _, firsts = np.unique(cell_keys(both.points_m, 2 * place_m), return_index=True)
        thinned = both.take(np.sort(firsts))
        self._kept_m = thinned.points_m[:few]
        return thinned

    def _allowed_m(self, points_m: Floats) -> Floats:
        return self._airspace.clamp(points_m)

    def _global_samples_m(self, coverage: Coverage) -> Floats:
        airspace = self._airspace
        best_m, floor_m = Vec3.of(coverage.best_m[0]), airspace.floor_m
        reach_m = max(self._reach_m, _GROWTH_PAST_BEST * math.dist(best_m[:2], self._centre_m))
        top_m = max(floor_m + self._reach_m / 2, _GROWTH_PAST_BEST * airspace.height_of(best_m))
        out, around, up = self._rng.random_sample((3, _SAMPLES))
        radius_m = reach_m * out ** (2 / 3)  # Denser in the middle than at the rim.
        xy_m = radius_m * np.array([np.cos(math.tau * around), np.sin(math.tau * around)])
        x_m, y_m = (xy_m.T + self._centre_m).T
        z_m = np.interp(up, (_FLOOR_SHARE, 1), (floor_m, min(top_m, airspace.ceiling_m)))
        return np.column_stack([x_m, y_m, z_m + airspace.ground_m(x_m, y_m)])


class HillSampler(CandidateSampler):
    """Draws from the places that the elevation model speaks for, all of them on the ceiling.

    Attributes:
        by_map_m: The best place by the model alone.
    """

    def __init__(self, problem: Problem, ground: Ground, rng: np.random.RandomState) -> None:
        terminals_m, airspace = np.array(problem.all_terminals_m), problem.airspace
        super().__init__(problem.all_terminals_m, airspace, rng)
        reach_m = 2 * self._reach_m + _BEYOND_M
        box_m = np.array([self._centre_m - reach_m, self._centre_m + reach_m])
        if airspace.fence:
            box_m = box_m.clip(*np.reshape(airspace.fence.area.bounds, (2, 2)))
        self._pool_m = airspace.at_ceiling(lattice_m(tuple(box_m.ravel()), _POOL_SIDE))
        self._margins_db = problem.objective.margins_db(
            [Paths.of(ground, at_m, self._pool_m).mean_db for at_m in terminals_m]
        )
        self.by_map_m: Floats = self._pool_m[self._margins_db.min(axis=0).argmax()]

    def _allowed_m(self, points_m: Floats) -> Floats:
        return self._airspace.at_ceiling(points_m)

    def _global_samples_m(self, coverage: Coverage) -> Floats:
        levels_db = [[each.level_db] for each in coverage.maps if isinstance(each, HillRadioMap)]
        scores_db = (self._margins_db + levels_db).min(axis=0)
        drawn = scores_db + self._rng.gumbel(0, _LUCK_DB, len(scores_db))
        return self._pool_m[np.argsort(-drawn, kind="stable")[: _SAMPLES * 2 // 3]]


def systematic_resample(weights: Floats, count: int) -> np.ndarray:
    """Return row numbers, each repeated in proportion to its weight."""
    totals = np.cumsum(weights + 1e-12)
    rows: np.ndarray = np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
    return rows
