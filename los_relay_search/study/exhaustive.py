"""The paper's three exhaustive searches, on its 5 m grid.

The paper leaves their extent open. Here each is given the cap of the first clear point above the
midpoint, as its own algorithms are, and its path is that of rows 5 m apart through all of that.
The answers are those of the whole grid, but nodes that cannot win are not tested.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.study.scene import Scene

GRID_M = 5.0
HORIZONTAL_ALTITUDE_M = 120.0

_NODES_AT_ONCE = 100_000


class ExhaustiveResult(NamedTuple):
    """The cost of the best node, infinite if none sees both, and the path through them all."""

    distance_m: float
    path_m: float


def exhaustive_3d(scene: Scene) -> ExhaustiveResult:
    """Search the whole cap."""
    rows_y_m = _rows_y_m(scene, _cap_m(scene))
    distance_m = _best_node_m(scene, lambda xy_m: _lowest_nodes_m(scene, xy_m))
    return ExhaustiveResult(distance_m, float(_slice_areas_m2(scene, rows_y_m).sum()) / GRID_M)


def exhaustive_vertical(scene: Scene) -> ExhaustiveResult:
    """Search the middle plane."""
    x_m = _steps_m(_cap_m(scene))
    nodes_m = _lowest_nodes_m(scene, np.column_stack([x_m, np.zeros_like(x_m)]))
    distance_m = float(scene.problem.distance_m(nodes_m).min())
    return ExhaustiveResult(distance_m, float(_slice_areas_m2(scene, np.zeros(1))[0]) / GRID_M)


def exhaustive_horizontal(scene: Scene) -> ExhaustiveResult:
    """Search over the cap's footprint at 120 m, or at the floor if that is higher."""
    altitude_m = max(HORIZONTAL_ALTITUDE_M, scene.floor_m)

    def clear_nodes_m(xy_m: Floats) -> Floats:
        nodes_m = np.column_stack([xy_m, np.full(len(xy_m), altitude_m)])
        for horizon in scene.horizons:
            nodes_m = nodes_m[horizon.sees(scene.frame.to_enu(nodes_m))]
        return nodes_m

    cap_m = _cap_m(scene)
    widths_m = 2 * _half_widths_m(scene, _rows_y_m(scene, cap_m), cap_m)
    return ExhaustiveResult(_best_node_m(scene, clear_nodes_m), float(widths_m.sum()))


def _best_node_m(scene: Scene, clear_nodes_m: Callable[[Floats], Floats]) -> float:
    """Test the footprints of ever larger caps, until the best node lies inside one."""
    problem, cap_m = scene.problem, _cap_m(scene)
    best_m, inner_m = math.inf, 0.0
    while inner_m < min(best_m, cap_m):
        outer_m = min(1.5 * max(inner_m, scene.floor_m, problem.separation_m / 2), best_m, cap_m)
        for xy_m in _footprint_m(scene, outer_m):
            best_m = float(problem.distance_m(clear_nodes_m(xy_m)).min(initial=best_m))
        inner_m = outer_m
    return best_m


def _footprint_m(scene: Scene, cap_m: float) -> Iterator[Floats]:
    """Yield the x and y of the nodes over which a cap stands, a block of rows at a time."""
    x_m, rows_y_m = _steps_m(cap_m), _rows_y_m(scene, cap_m)
    for y_m in np.array_split(rows_y_m, len(x_m) * len(rows_y_m) // _NODES_AT_ONCE + 1):
        row, column = (np.abs(x_m) <= _half_widths_m(scene, y_m, cap_m)[:, None]).nonzero()
        yield np.column_stack([x_m[column], y_m[row]])


def _lowest_nodes_m(scene: Scene, xy_m: Floats) -> Floats:
    levels = np.ceil((scene.lowest_altitude_m(xy_m) - scene.floor_m) / GRID_M)
    return np.column_stack([xy_m, scene.floor_m + GRID_M * levels])


def _cap_m(scene: Scene) -> float:
    """Return the cost of the first clear node above the midpoint, or zero if there is none."""
    if scene.first_clear_m is None:
        return 0.0
    levels = math.ceil((scene.first_clear_m.z - scene.floor_m) / GRID_M)
    return float(scene.problem.distance_m(np.array([0, 0, scene.floor_m + GRID_M * levels])))


def _steps_m(reach_m: float) -> Floats:
    count = max(math.floor(reach_m / GRID_M), 0)
    return GRID_M * np.arange(-count, count + 1, dtype=float)


def _rows_y_m(scene: Scene, cap_m: float) -> Floats:
    range_m = math.sqrt(max(cap_m**2 - _floor_rise_m(scene) ** 2, 0.0))
    return _steps_m(range_m - scene.problem.separation_m / 2)


def _floor_rise_m(scene: Scene) -> float:
    return scene.floor_m - max(scene.problem.heights_m)


def _half_widths_m(scene: Scene, y_m: Floats, cap_m: float) -> Floats:
    """Return how far a cap reaches to either side on the floor."""
    depths_m = np.abs(y_m) + scene.problem.separation_m / 2
    return np.sqrt(np.maximum(cap_m**2 - depths_m**2 - _floor_rise_m(scene) ** 2, 0.0))


def _slice_areas_m2(scene: Scene, y_m: Floats) -> Floats:
    """Return the areas of the cap's upright slices, which are segments of circles."""
    half_m, rise_m = _half_widths_m(scene, y_m, _cap_m(scene)), _floor_rise_m(scene)
    return (half_m**2 + rise_m**2) * np.arctan2(half_m, rise_m) - half_m * rise_m
