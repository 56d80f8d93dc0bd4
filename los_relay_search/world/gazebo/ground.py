"""Hills as a solid mesh in a Gazebo world, with a level place to take off from."""

import numpy as np

from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Floats

PAD_HALF_M = 5.0  # A vehicle would slide or tip over on a slope.
_MOST_STEPS = 400  # Across the world. More follow the model more closely, but load more slowly.


def ground_triangles_m(ground: Ground, box_m: Floats) -> Floats:
    """Return the triangles of the ground in a box: rows of its least and greatest corner."""
    step_m = max(ground.cell_m.min() / 2, np.ptp(box_m, axis=0).max() / _MOST_STEPS)
    east_m, north_m = np.meshgrid(*(_axis_m(low, high, step_m) for low, high in box_m.T))
    is_pad = np.maximum(np.abs(east_m), np.abs(north_m)) <= PAD_HALF_M
    corners_m = np.dstack([east_m, north_m, np.where(is_pad, 0, ground.height_m(east_m, north_m))])
    south_west, south_east = corners_m[:-1, :-1], corners_m[:-1, 1:]
    north_west, north_east = corners_m[1:, :-1], corners_m[1:, 1:]
    halves = (south_west, south_east, north_east), (south_west, north_east, north_west)
    return np.vstack([np.stack(half, axis=2).reshape(-1, 3, 3) for half in halves])


def _axis_m(low_m: float, high_m: float, step_m: float) -> Floats:
    """Return lines outwards from the pad's two edges."""
    below_m, above_m = (np.arange(PAD_HALF_M, end_m + step_m, step_m) for end_m in (-low_m, high_m))
    return np.concatenate([-below_m[::-1], above_m])
