"""One point as plain floats, for code that runs every tick; many points as an array."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]


class Vec3(NamedTuple):
    """A position or a velocity. The variable's name gives the frame and the unit."""

    x: float
    y: float
    z: float

    @classmethod
    def of(cls, row: Floats) -> Vec3:
        """Make a vector from an array of three numbers."""
        return cls(*row.tolist())

    def moved(self, direction: Vec3, amount: float = 1.0) -> Vec3:
        """Return self + direction * amount."""
        x, y, z = direction
        return Vec3(self.x + x * amount, self.y + y * amount, self.z + z * amount)

    def toward(self, other: Vec3, fraction: float) -> Vec3:
        """Return the point a fraction of the way to another."""
        x, y, z = self
        return Vec3(
            x + (other.x - x) * fraction, y + (other.y - y) * fraction, z + (other.z - z) * fraction
        )

    def at_height(self, z: float) -> Vec3:
        """Return the point straight above or below."""
        return Vec3(self.x, self.y, z)

    def is_finite(self) -> bool:
        """Tell whether no component is NaN or infinite."""
        return math.isfinite(self.x + self.y + self.z)


ZERO = Vec3(0.0, 0.0, 0.0)


def middle_of(points: Sequence[Vec3]) -> Vec3:
    """Return the mean of some points; of two, their midpoint."""
    middle = points[0]
    for count, point in enumerate(points[1:], 2):
        middle = middle.toward(point, 1 / count)
    return middle
