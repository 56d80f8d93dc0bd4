"""Exact ray tests from one terminal against extruded footprints.

Seen from above, with the terminal at the origin, a wall lies on the line `dual . p = 1`. The ray
to a point `p` meets that line `1 / (dual . p)` of the way along, so it clears the wall when the
point is at least `rise * (dual . p)` above the terminal, `rise` being the wall's top above the
terminal. The lowest altitude in sight is the greatest such value over the walls that are crossed.

Directions are measured around the diamond |x| + |y| = 1, not the circle, and ranges as |x| + |y|.
That needs no trigonometry, and makes `dual . p` linear across a sector, so a wall's bounds there
are its values at the two ends. Sectors only index the walls; they never round a verdict.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.vector import Bools, Floats, Vec3

Indices = NDArray[np.intp]

_SECTORS = 512  # A multiple of four, so that no sector straddles a corner of the diamond.
_PER_BEARING = _SECTORS / 4
_BANDS = 28  # Bands of range, each half an octave, from 1 m outward.
_TINY_M = 1e-12
_FEW = 16  # Up to this many points, plain floats are quicker than arrays.
_CHUNK = 16_384  # Points at a time, so that the temporaries stay in the cache.


class Walls(NamedTuple):
    """Vertical walls that stand on the ground, each with its building on the left."""

    start_x_m: Floats
    start_y_m: Floats
    end_x_m: Floats
    end_y_m: Floats
    height_m: Floats


class Horizon:
    """What one terminal can see. Get one from `City.horizon`."""

    def __init__(
        self, terminal_enu_m: Vec3, walls: Walls, roof_height_m: Callable[[Floats], Floats]
    ) -> None:
        self.terminal_enu_m = terminal_enu_m
        self._roof_height_m = roof_height_m
        self._looks_down_on_roofs = bool((walls.height_m <= terminal_enu_m.z).any())
        self._is_indoors = terminal_enu_m.z < roof_height_m(np.array([terminal_enu_m[:2]]))[0]
        self._index = _index_by_sector(_faces(terminal_enu_m, walls))
        self._faces_by_sector: dict[int, list[list[float]]] = {}

    def sees_point(self, point_enu_m: Vec3) -> bool:
        """Tell whether nothing lies between the terminal and one point."""
        return self._sees(*point_enu_m)

    def sees(self, points_enu_m: Floats) -> Bools:
        """Tell, for each row of east, north and up, whether the terminal sees it."""
        if len(points_enu_m) <= _FEW:
            return np.array([self._sees(*point) for point in points_enu_m.tolist()], dtype=bool)
        if len(points_enu_m) <= _CHUNK:
            return self._sees_many(points_enu_m)
        starts = range(0, len(points_enu_m), _CHUNK)
        return np.concatenate([self._sees_many(points_enu_m[i : i + _CHUNK]) for i in starts])

    def lowest_altitude_m(self, points_xy_m: Floats) -> Floats:
        """Return the lowest altitude in sight above each point, for any array shape (..., 2).

        It is zero where the ground is in sight, and infinite for a terminal that is indoors.
        """
        rows_m = points_xy_m.reshape(-1, points_xy_m.shape[-1])
        lowest_m = np.empty(len(rows_m))
        for i in range(0, len(rows_m), _CHUNK):
            lowest_m[i : i + _CHUNK] = self._lowest_altitude_m(rows_m[i : i + _CHUNK])
        return lowest_m.reshape(points_xy_m.shape[:-1])

    def _sees(self, east_m: float, north_m: float, up_m: float) -> bool:
        origin_x_m, origin_y_m, origin_z_m = self.terminal_enu_m
        x, y, z = east_m - origin_x_m, north_m - origin_y_m, up_m - origin_z_m
        if self._is_indoors or up_m < 0:
            return False
        bearing = math.copysign(1 - x / (abs(x) + abs(y) + _TINY_M), y)
        sector = int((bearing + 2) * _PER_BEARING)
        faces = self._faces_by_sector.get(sector)
        if faces is None:
            first, count = self._index.first[sector], self._index.length[sector]
            faces = self._index.faces[:, first : first + count].T.tolist()
            self._faces_by_sector[sector] = faces
        for low, high, dual_x, dual_y, rise_m in faces:
            beyond = dual_x * x + dual_y * y
            if z < rise_m * beyond and beyond >= 1 and low <= bearing <= high:
                return False
        if z < 0 and self._looks_down_on_roofs:
            return bool(up_m >= self._roof_height_m(np.array([[east_m, north_m]]))[0])
        return True

    def _sees_many(self, points_enu_m: Floats) -> Bools:
        """Settle most points by their sector's bounds, and test the rest wall by wall."""
        if self._is_indoors:
            return np.zeros(len(points_enu_m), dtype=bool)
        index, terminal = self._index, self.terminal_enu_m
        z = points_enu_m[:, 2] - terminal.z
        bearing, range_m = _polar(points_enu_m[:, 0] - terminal.x, points_enu_m[:, 1] - terminal.y)
        sector = _sector(bearing)
        clear: Bools = z >= index.clear_slope.take(sector) * range_m
        possible = z >= index.blocked_slope.take(sector) * range_m
        possible |= range_m <= index.blocked_from_m.take(sector)
        (unsure,) = (possible > clear).nonzero()
        if len(unsure) > _FEW:
            unsure_m = points_enu_m.take(unsure, axis=0)
            clear[unsure] = unsure_m[:, 2] >= self._lowest_altitude_m(unsure_m)
        elif len(unsure):
            clear[unsure] = self.sees(points_enu_m.take(unsure, axis=0))
        return clear

    def _lowest_altitude_m(self, points_m: Floats) -> Floats:
        if self._is_indoors:
            return np.full(len(points_m), np.inf)
        terminal = self.terminal_enu_m
        x, y = points_m[:, 0] - terminal.x, points_m[:, 1] - terminal.y
        bearing, _ = _polar(x, y)
        sector = _sector(bearing)
        point, face = _spread(self._index.first.take(sector), self._index.length.take(sector))
        low, high, dual_x, dual_y, rise_m = (row.take(face) for row in self._index.faces)
        beyond = dual_x * x.take(point) + dual_y * y.take(point)
        bearing = bearing.take(point)
        crossed = (beyond >= 1) & (low <= bearing) & (bearing <= high)
        lowest_m = np.zeros(len(points_m))
        np.maximum.at(lowest_m, point, (terminal.z + rise_m * beyond) * crossed)
        if self._looks_down_on_roofs:  # A falling ray can end under a roof and cross no wall.
            below = lowest_m < terminal.z
            lowest_m[below] = np.maximum(lowest_m[below], self._roof_height_m(points_m[below, :2]))
        return lowest_m


class _Index(NamedTuple):
    """The faces that can matter in each sector, and bounds that settle most points at once."""

    faces: Floats  # As from `_faces`, in order of sector, once for each sector that they touch.
    first: Indices
    length: Indices
    clear_slope: Floats  # Everything this steep is in sight.
    blocked_slope: Floats  # Everything less steep is hidden, if it is beyond `blocked_from_m`.
    blocked_from_m: Floats


def _faces(terminal_enu_m: Vec3, walls: Walls) -> Floats:
    """Return the rows low bearing, high bearing, dual x, dual y and rise of the walls that count.

    A ray is lowest where it enters a building taller than the terminal, or leaves a lower one.
    """
    x1, y1 = walls.start_x_m - terminal_enu_m.x, walls.start_y_m - terminal_enu_m.y
    x2, y2 = walls.end_x_m - terminal_enu_m.x, walls.end_y_m - terminal_enu_m.y
    cross, rise_m = x1 * y2 - y1 * x2, walls.height_m - terminal_enu_m.z
    (kept,) = ((cross <= 0) == (rise_m > 0)).nonzero()
    x1, y1, x2, y2, cross, rise_m = (row.take(kept) for row in (x1, y1, x2, y2, cross, rise_m))
    cross[cross == 0] = -_TINY_M  # A terminal that touches a wall is outside it.
    start, end = _polar(x1, y1)[0], _polar(x2, y2)[0]
    low, high = np.where(cross > 0, start, end), np.where(cross > 0, end, start)
    faces = np.array([low, high, (y2 - y1) / cross, (x1 - x2) / cross, rise_m])
    # Bearings jump from 2 to -2 due west, so a wall across that line becomes two.
    wraps = low - high > 1
    rest = faces[:, wraps]
    faces[1, wraps], rest[0] = 2, -2
    return np.hstack([faces, rest])


def _index_by_sector(faces: Floats) -> _Index:
    """File faces under their sectors, leaving out those that a nearer, steeper one hides."""
    first = _sector(faces[0])
    face, sector = _spread(first, np.maximum(_sector(faces[1]) - first + 1, 0))
    low, high, dual_x, dual_y, rise_m = faces = faces.take(face, axis=1)
    left = sector / _PER_BEARING - 2
    right = left + 1 / _PER_BEARING
    # The inverse of the range to the face, at each end of its stretch of the sector.
    ends = [
        _nearness(dual_x, dual_y, at) for at in (np.maximum(low, left), np.minimum(high, right))
    ]
    nearest, farthest = np.maximum(*ends), np.minimum(*ends)
    steepest = np.maximum(rise_m * nearest, rise_m * farthest)
    (covers,) = ((low <= left) & (high >= right) & (rise_m > 0)).nonzero()
    covered, cover_slope = sector.take(covers), (rise_m * farthest).take(covers)

    # hidden[band, sector]: all that lies in that band or beyond, and under this slope, is hidden.
    hidden = np.full((_BANDS + 1, _SECTORS + 1), -np.inf)
    cells = (_band(farthest.take(covers)) + 1) * (_SECTORS + 1) + covered
    np.maximum.at(hidden.ravel(), cells, cover_slope)
    np.maximum.accumulate(hidden, out=hidden)
    (kept,) = (steepest >= hidden.take(_band(nearest) * (_SECTORS + 1) + sector)).nonzero()
    kept = kept.take(sector.take(kept).astype(np.int16).argsort(kind="stable"))

    count = np.bincount(sector.take(kept), minlength=_SECTORS + 1)
    clear_slope, blocked_from_m = np.zeros((2, _SECTORS + 1))
    np.maximum.at(clear_slope, sector.take(kept), steepest.take(kept))
    is_steepest = cover_slope == hidden[-1].take(covered)
    blocked_from_m[covered[is_steepest]] = 1 / farthest.take(covers[is_steepest])
    return _Index(
        faces.take(kept, axis=1),
        count.cumsum() - count,
        count,
        clear_slope,
        hidden[-1].copy(),
        blocked_from_m,
    )


def _polar(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return the bearing (0 east, 1 north, -1 south, 2 or -2 west) and the range on the diamond."""
    range_m = np.abs(x) + np.abs(y) + _TINY_M
    return np.copysign(1 - x / range_m, y), range_m


def _sector(bearing: Floats) -> Indices:
    """Number the sectors from due west. A bearing of exactly 2 has the last one to itself."""
    return ((bearing + 2) * _PER_BEARING).astype(np.intp)


def _nearness(dual_x: Floats, dual_y: Floats, bearing: Floats) -> Floats:
    x = 1 - np.abs(bearing)
    nearness: Floats = dual_x * x + dual_y * np.copysign(1 - np.abs(x), bearing)
    return np.maximum(nearness, _TINY_M)


def _band(nearness: Floats) -> Indices:
    bands: Floats = np.clip(-2 * np.log2(nearness), 0, _BANDS - 1)
    return bands.astype(np.intp)


def _spread(first: Indices, count: Indices) -> tuple[Indices, Indices]:
    """Write out runs of consecutive numbers. Return the run that each belongs to, and itself."""
    run = np.arange(len(first)).repeat(count)
    return run, np.arange(len(run)) + (first + count - count.cumsum()).take(run)
