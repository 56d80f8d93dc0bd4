"""Finds the places with most expected improvement: samples widely, then near the best samples."""

import math
from collections.abc import Sequence

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import cell_keys
from los_relay_search.search.strongest.coverage import Coverage, Prospects

# Tune with: docs/tuning.md, "strongest".

# More samples find narrower openings, and a plan's time is in proportion.
_ANYWHERE = 1000
_NEAR_PROMISE = 300  # About the best of those.
_NEAR_EACH_BEST, _BEST = 15, 8  # About each of the best places on the track.
_KEPT = 40  # From the last plan.
_JITTER_M = (9.0, 9.0, 6.0)  # The scatter of the nearby samples. More is wider, but coarser.
# Only the best prospect in each cube of this size counts. More counts one opening fewer times, and
# so also ends the search sooner.
_APART_M = 15.0
# The next four set the least volume searched. More finds far places, but samples more thinly.
_BEYOND_TERMINALS_M = 100.0
_REACH_IN_FLOORS = 2.6  # Two whip antennas are at their best some two heights out.
_LEAST_REACH_M = 190.0
_LEAST_RISE_M = 90.0
_ROOM_ABOUT_BEST = 1.3  # The volume grows to this multiple of the best place's range and height.
# Shares of the samples at the lowest and highest level, where the best place often is. More leaves
# fewer in between.
_ON_FLOOR, _ON_CEILING = 0.2, 0.1
_RADIUS_POWER = 0.65  # More samples the middle more densely, and the rim less; 0.5 is even.


class Scout:
    """Remembers the best prospects from one plan to the next."""

    def __init__(
        self, terminals_m: Sequence[Vec3], airspace: Airspace, chance: np.random.RandomState
    ) -> None:
        self._airspace, self._chance = airspace, chance
        terminals_xy_m = np.array(terminals_m)[:, :2]
        self._centre_m = terminals_xy_m.mean(axis=0)
        spread_m = float(np.linalg.norm(terminals_xy_m - self._centre_m, axis=1).max())
        floor_m = airspace.floor_m
        self._reach_m = max(
            spread_m + _BEYOND_TERMINALS_M, _REACH_IN_FLOORS * floor_m, _LEAST_REACH_M
        )
        self._top_m = floor_m + max(_LEAST_RISE_M, spread_m)
        self._kept_m = np.empty((0, 3))

    def prospects(self, coverage: Coverage) -> Prospects:
        """Return prospects that are well apart, the most promising first."""
        clamp = self._airspace.clamp
        wide = coverage.appraise(clamp(np.vstack([self._anywhere(coverage), self._kept_m])))
        seeds_m = np.vstack(
            [
                wide.points_m[in_proportion(wide.promise_db, _NEAR_PROMISE)],
                coverage.best_m[:_BEST].repeat(_NEAR_EACH_BEST, axis=0),
            ]
        )
        near = coverage.appraise(clamp(self._chance.normal(seeds_m, _JITTER_M)))
        both = Prospects(*map(np.concatenate, zip(wide, near, strict=True)))
        both = both.take(np.argsort(-both.promise_db, kind="stable"))
        _, firsts = np.unique(cell_keys(both.points_m, _APART_M), return_index=True)
        apart = both.take(np.sort(firsts))
        self._kept_m = apart.points_m[:_KEPT]
        return apart

    def _anywhere(self, coverage: Coverage) -> Floats:
        best_m, floor_m = coverage.best_m[0], self._airspace.floor_m
        reach_m = max(self._reach_m, _ROOM_ABOUT_BEST * math.dist(best_m[:2], self._centre_m))
        top_m = min(max(self._top_m, _ROOM_ABOUT_BEST * best_m[2]), self._airspace.ceiling_m)
        out, around, up = self._chance.random_sample((3, _ANYWHERE))
        radius_m = reach_m * out**_RADIUS_POWER
        xy_m = radius_m * np.array([np.cos(math.tau * around), np.sin(math.tau * around)])
        z_m = np.interp(up, (_ON_FLOOR, 1 - _ON_CEILING), (floor_m, top_m))
        return np.column_stack([xy_m.T + self._centre_m, z_m])


def in_proportion(weights: Floats, count: int) -> np.ndarray:
    """Return rows, each about as often as its share of the weight asks."""
    totals = np.cumsum(weights + 1e-12)
    rows: np.ndarray = np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
    return rows
