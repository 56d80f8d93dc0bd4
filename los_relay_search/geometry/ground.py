"""The height of the ground under any place of a local frame, from an elevation model's cells."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy  # It loads `ndimage` on first use, and a level sortie needs none.
from numpy.typing import NDArray

from los_relay_search.geometry.vector import Bools, Floats

Coordinates = TypeVar("Coordinates", float, Floats)
STEPS_PER_M = 16  # Heights are rounded to this, which a float32 and a bag both keep exactly.
_FITTED_M = 10_000.0  # A change of frame is fitted this far to each side.


@dataclass(frozen=True, eq=False)
class Ground:
    """The model's own cells, so that no resampling rounds off a ridge.

    It is bilinear between the cells' centres, and level beyond the outermost.

    Attributes:
        heights_m: By row and column. A void has the height of the nearest cell that is none.
        is_void: Where the model has no height.
        to_cell: A place's row and column, each as the weights of `quadratic_terms`.
        datum_m: The height in the model that is zero in the frame.
    """

    heights_m: NDArray[np.float32]
    is_void: Bools
    to_cell: Floats
    datum_m: float = 0.0

    def height_m(self, x_m: Coordinates, y_m: Coordinates) -> Coordinates:
        """Return the height of the ground at one place, or at many."""
        if not isinstance(x_m, np.ndarray):
            return self._one_height_m(x_m, y_m)
        return self.look_up(self.heights_m, x_m, y_m) - self.datum_m

    def look_up(
        self, cells: NDArray[np.float32], x_m: Floats, y_m: Floats, outside: float | None = None
    ) -> Floats:
        """Interpolate any values by cell. Past the edge they go on level, or are `outside`."""
        at = np.reshape(self._cell(x_m, y_m), (2, -1))
        mode = "nearest" if outside is None else "constant"
        values: Floats = scipy.ndimage.map_coordinates(cells, at, float, 1, mode, outside or 0.0)
        return values.reshape(np.shape(x_m))

    def is_known(self, x_m: float, y_m: float) -> bool:
        """Tell whether the model itself has a height for a place."""
        row, column = (round(each) for each in self._cell(x_m, y_m))
        rows, columns = self.is_void.shape
        return 0 <= row < rows and 0 <= column < columns and not self.is_void[row, column]

    @property
    def cell_m(self) -> Floats:
        """The distance from one row to the next, and from one column to the next."""
        cell_m: Floats = 1 / np.hypot(self.to_cell[:, 1], self.to_cell[:, 2])
        return cell_m

    def zero_at(self, x_m: float, y_m: float) -> Ground:
        """Return the same, with heights counted from the ground at a place."""
        return replace(self, datum_m=self.datum_m + self.height_m(x_m, y_m))

    def in_frame(self, to_own: Callable[[Floats], Floats]) -> Ground:
        """Return the same in another frame, from which `to_own` converts rows of x and y."""
        places_m = lattice_m((-_FITTED_M, -_FITTED_M, _FITTED_M, _FITTED_M), 5)
        cells = np.transpose(self._cell(*to_own(places_m).T))
        return replace(self, to_cell=fit_to_cell(places_m, cells))

    def _cell(self, x_m: Coordinates, y_m: Coordinates) -> list[Coordinates]:
        return [
            one + x_m * (x + xx * x_m + xy * y_m) + y_m * (y + yy * y_m)
            for one, x, y, xx, xy, yy in self._weights
        ]

    @cached_property
    def _weights(self) -> list[list[float]]:
        weights: list[list[float]] = self.to_cell.tolist()
        return weights

    def _one_height_m(self, x_m: float, y_m: float) -> float:
        """Every tick asks several times, and plain floats are ten times quicker for one place."""
        if not math.isfinite(x_m + y_m):
            return math.nan
        (row, column), (rows, columns) = self._cell(x_m, y_m), self.heights_m.shape
        row, column = min(max(row, 0.0), rows - 1), min(max(column, 0.0), columns - 1)
        top, left = min(int(row), rows - 2), min(int(column), columns - 2)
        (a, b), (c, d) = self.heights_m[top : top + 2, left : left + 2].tolist()
        upper_m, lower_m = a + (b - a) * (column - left), c + (d - c) * (column - left)
        return float(upper_m + (lower_m - upper_m) * (row - top) - self.datum_m)


def lattice_m(box_m: tuple[float, float, float, float], count: int) -> Floats:
    """Return rows of x and y, so many to a side of a box: west, south, east and north."""
    west_m, south_m, east_m, north_m = box_m
    axes_m = np.meshgrid(np.linspace(west_m, east_m, count), np.linspace(south_m, north_m, count))
    return np.column_stack([axis_m.ravel() for axis_m in axes_m])


def quadratic_terms(places_m: Floats) -> Floats:
    """Return 1, x, y, x², xy and y² for each row. They fit a map projection to 1 m over 50 km."""
    x_m, y_m = places_m.T
    return np.column_stack([np.ones(len(x_m)), x_m, y_m, x_m**2, x_m * y_m, y_m**2])


def fit_to_cell(places_m: Floats, cells: Floats) -> Floats:
    """Return `Ground.to_cell`, from some places and the row and column of each."""
    terms = quadratic_terms(places_m)
    sizes = np.abs(terms).max(axis=0)
    to_cell: Floats = np.linalg.lstsq(terms / sizes, cells, rcond=None)[0].T / sizes
    return to_cell
