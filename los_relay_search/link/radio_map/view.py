"""The geometry of places as seen from one terminal."""

from functools import cached_property

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link import antennas

# Tune with: docs/tuning.md, "constants".

# The kernel's length scales in azimuth, elevation and the logarithm of range. Walls are upright and
# streets are narrow, so shadows and reflections are thin in azimuth and long in the other two.
# Longer scales need fewer readings, but smooth over narrow openings.
_AZIMUTH_SCALE_RAD, _ELEVATION_SCALE_RAD, _LOG_RANGE_SCALE = 0.12, 0.5, 3.0


class View:
    """The direction and the range of each of some points."""

    def __init__(self, terminal_m: Vec3, points_m: Floats) -> None:
        rays_m = points_m - np.array(terminal_m)
        self._range_m = np.maximum(np.sqrt(np.einsum("ij,ij->i", rays_m, rays_m)), 1.0)
        self.directions: Floats = rays_m / self._range_m[:, None]
        self.azimuth_rad: Floats = np.arctan2(rays_m[:, 1], rays_m[:, 0])
        self.elevation_rad: Floats = np.arcsin(self.directions[:, 2].clip(0, 1))

    @cached_property
    def range_db(self) -> Floats:
        """10 log10(distance / 100 m)."""
        range_db: Floats = 10 * np.log10(self._range_m / 100)
        return range_db

    @cached_property
    def kernel_coordinates(self) -> Floats:
        """Coordinates in which the correlation of shadowing falls by 1/e over one unit."""
        around = np.array([np.cos(self.azimuth_rad), np.sin(self.azimuth_rad)])
        up = self.elevation_rad / _ELEVATION_SCALE_RAD
        out = np.log(self._range_m) / _LOG_RANGE_SCALE
        return np.column_stack([*around / _AZIMUTH_SCALE_RAD, up, out])

    def kernel_distances(self, other: "View") -> Floats:
        """Return the kernel distance from each point (rows) to each of another view's."""
        squares = squared_distances(self.kernel_coordinates, other.kernel_coordinates)
        return np.sqrt(squares, out=squares)

    def regressors(self, tilt_rad: Floats | float = 0.0) -> Floats:
        """Return what the clear level is linear in: 1, the antennas, and their tilt."""
        level_db = antennas.patterns_db(self.elevation_rad)
        tilted_db = antennas.patterns_db(self.elevation_rad + tilt_rad) - level_db
        return np.column_stack([np.ones(len(level_db)), level_db, tilted_db])


def squared_distances(first: Floats, second: Floats) -> Floats:
    """Return the square of the distance from each row of one array to each row of another."""
    left = np.column_stack([first, (first * first).sum(axis=1), np.ones(len(first))])
    right = np.column_stack([-2 * second, np.ones(len(second)), (second * second).sum(axis=1)])
    squares: Floats = left @ right.T
    return np.abs(squares, out=squares)  # Rounding can leave a zero just under.
