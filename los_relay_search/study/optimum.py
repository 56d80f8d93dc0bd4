"""The true optimum of a known city, from the two terminals' skylines, by branch and bound.

Over a square of ground, no place in sight is lower than the least slope of the skyline across the
square, times the range to its near side. Squares that cannot beat the best so far are dropped and
the rest are split. The best so far always comes from exact ray tests, so it does see both.
"""

import math

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.study.scene import Scene

_AZIMUTHS = 8192  # Finds any gap between buildings that is 8 cm wide at 100 m.
_BEYOND_THE_CITY_M = 1e5
_TOLERANCE_M = 0.02
_MOST_SQUARES = 1500  # Only a smooth, flat minimum leaves more, and any of them will do there.
_NINTHS = np.array([(x, y) for x in (-2, 0, 2) for y in (-2, 0, 2)], dtype=float)


class _Skyline:
    """One terminal's skyline, with its least slope over any run of azimuths at hand."""

    def __init__(self, scene: Scene, link: int) -> None:
        self._terminal_m = scene.problem.terminals_m[link]
        angles_rad = np.linspace(-math.pi, math.pi, _AZIMUTHS, endpoint=False)
        rays = np.column_stack([np.cos(angles_rad), np.sin(angles_rad), np.zeros(_AZIMUTHS)])
        far_enu_m = scene.frame.to_enu(self._terminal_m + _BEYOND_THE_CITY_M * rays)
        rises_m = scene.horizons[link].lowest_altitude_m(far_enu_m) - self._terminal_m.z
        # Row k holds the least of the 2 ** k slopes from each azimuth on.
        rows = [np.maximum(rises_m, 0.0) / _BEYOND_THE_CITY_M]
        while (run := 2 ** (len(rows) - 1)) < _AZIMUTHS:
            rows.append(np.minimum(rows[-1], np.roll(rows[-1], -run)))
        self._least_slopes = np.array(rows)

    def bounds_m(self, centres_m: Floats, radius_m: float) -> tuple[Floats, Floats]:
        """Return the least range to each disc, and the least altitude in sight over it."""
        x_m, y_m = centres_m[:, 0] - self._terminal_m.x, centres_m[:, 1] - self._terminal_m.y
        range_m = np.maximum(np.hypot(x_m, y_m), radius_m)
        half_rad = np.where(range_m > radius_m, np.arcsin(radius_m / range_m), math.pi)
        middle_rad, per_rad = np.arctan2(y_m, x_m) + math.pi, _AZIMUTHS / math.tau
        first = np.floor((middle_rad - half_rad) * per_rad).astype(int)
        end = np.ceil((middle_rad + half_rad) * per_rad).astype(int) + 1
        row = np.log2(end - first).astype(int)
        slope = np.minimum(
            self._least_slopes[row, first % _AZIMUTHS],
            self._least_slopes[row, (end - (1 << row)) % _AZIMUTHS],
        )
        return range_m - radius_m, self._terminal_m.z + slope * (range_m - radius_m)


def true_optimum_m(scene: Scene) -> Vec3 | None:
    """Return the best place in the pair frame. The floor must clear every roof."""
    best_m = scene.first_clear_m
    if best_m is None:
        return None
    problem = scene.problem
    skylines = _Skyline(scene, 0), _Skyline(scene, 1)
    distance_m = half_side_m = float(problem.distance_m(best_m))
    centres_m = np.zeros((1, 2))
    while len(centres_m) and half_side_m > _TOLERANCE_M:
        half_side_m /= 3
        centres_m = (centres_m[:, None] + half_side_m * _NINTHS).reshape(-1, 2)
        bounds_m = [skyline.bounds_m(centres_m, math.sqrt(2) * half_side_m) for skyline in skylines]
        ranges_m, altitudes_m = np.array(bounds_m).swapaxes(0, 1)
        rises_m = altitudes_m.max(axis=0, initial=scene.floor_m) - np.c_[list(problem.heights_m)]
        least_m = np.hypot(ranges_m, rises_m).max(axis=0)
        centres_m, least_m = centres_m[least_m < distance_m], least_m[least_m < distance_m]
        points_m = np.column_stack([centres_m, scene.lowest_altitude_m(centres_m)])
        costs_m = problem.distance_m(points_m)
        if costs_m.min(initial=math.inf) < distance_m:
            best_m, distance_m = Vec3.of(points_m[costs_m.argmin()]), float(costs_m.min())
        hopeful = least_m.argsort()[:_MOST_SQUARES]
        centres_m = centres_m[hopeful[least_m[hopeful] < distance_m - _TOLERANCE_M]]
    return best_m
