"""Sorts the features of a raw city into those that stand and those that are dropped."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely

from los_relay_search.geometry.vector import Bools, Floats
from los_relay_search.world import structures
from los_relay_search.world.city import HeightFrom
from los_relay_search.world.crs import height_unit_m
from los_relay_search.world.heights import MAX_HEIGHT_M, HeightReader
from los_relay_search.world.raw_city import (
    CUT_OFF,
    GONE,
    NOT_A_BUILDING,
    UNDERGROUND,
    RawCity,
    ReadOptions,
)
from los_relay_search.world.solids import flattened_solid
from los_relay_search.world.tags import Attributes

_TAGGED_KEYS = structures.BUILDING_KEYS | {"man_made"}

_LOWEST_GROUND_M, _HIGHEST_GROUND_M = -90.0, 6000.0  # Anything else means unknown.


class Features:
    """Every feature of a raw city, as columns, and which of them are still wanted."""

    def __init__(self, raw: RawCity, options: ReadOptions, path: Path) -> None:
        self.kept: Bools = np.ones(len(raw.shapes), dtype=bool)
        self._raw, self._options, self._path = raw, options, path
        self._crs = options.crs or raw.crs
        self._shapes = np.array(raw.shapes, dtype=object)
        self._attributes = raw.attributes
        self._reader = HeightReader(raw.attributes, options, path)
        found = [self._reader.read(attributes) for attributes in raw.attributes]
        self._heights_m: Floats = np.array([height_m for height_m, _ in found])
        self._sources = [source for _, source in found]
        self._why_dropped = np.full(len(raw.shapes), "", dtype=object)

    def drop_non_buildings(self) -> None:
        """Drop what has no area, and what its tags say is no building that stands today."""
        broken = shapely.is_missing(self._shapes) | has_corner(self._shapes, beyond=(1e9, 1e9))
        self._shapes[broken] = None
        self._flatten_solids()
        has_no_height, is_area = np.isnan(self._heights_m), shapely.get_dimensions(self._shapes) > 1
        for index, reason in (
            dict.fromkeys(self._raw.cut_off, CUT_OFF) | self._raw.left_out
        ).items():
            self.kept[index], self._why_dropped[index] = False, reason
        # These outrank the reader's reasons, which would be warned of.
        for reason, is_absent in (
            (GONE, self._where(structures.is_gone)),
            (UNDERGROUND, self._where(structures.is_underground)),
            (UNDERGROUND, self._where(structures.seems_underground, has_no_height)),
        ):
            self._why_dropped[is_absent] = reason
            self.kept &= ~is_absent
        is_tagged = self._where(lambda row: not _TAGGED_KEYS.isdisjoint(row))
        # Where buildings are known by their tags, the file is a whole map with parks and lakes.
        if (is_area & is_tagged).sum() > (is_area & ~is_tagged & ~has_no_height).sum():
            doubtful = ~is_tagged & has_no_height
            self._drop(doubtful & ~self._where(structures.is_structure, doubtful), NOT_A_BUILDING)
        self._drop(self._where(structures.is_denied, is_tagged), NOT_A_BUILDING)
        self._drop(broken, "outline missing or unreadable")
        self._drop(~is_area, "a point or a line")

    def dropped(self) -> Counter[str]:
        """Count the dropped features by reason."""
        return Counter(filter(None, self._why_dropped))

    def _where(self, test: Callable[[Attributes], bool], among: Bools | None = None) -> Bools:
        found = np.ones_like(self.kept) if among is None else among.copy()
        found[found] = [test(self._attributes[index]) for index in np.flatnonzero(found).tolist()]
        return found

    def _unit_m(self) -> float:
        return height_unit_m(self._crs, self._path) if self._crs else 1.0

    def _flatten_solids(self) -> None:
        """See 3D shapes from above. A solid's own height counts if it is more than the stated."""
        is_3d = shapely.has_z(self._shapes)
        self._elevations_m = self._feet_m(is_3d)
        has_faces = shapely.get_num_geometries(self._shapes) > 1
        has_faces |= shapely.get_type_id(self._shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
        for index in np.flatnonzero(is_3d & has_faces):
            self._shapes[index], height = flattened_solid(self._shapes[index])
            height_m, stated_m = round(height * self._unit_m(), 3), self._heights_m[index]
            is_chosen = self._options.height_key and stated_m > 0
            if 0 < height_m <= MAX_HEIGHT_M and not (stated_m >= height_m or is_chosen):
                self._heights_m[index], self._sources[index] = height_m, HeightFrom.DATA
        self._shapes[is_3d] = shapely.force_2d(self._shapes[is_3d])

    def _feet_m(self, is_3d: Bools) -> Floats:
        """Return each shape's elevation, or NaN. A flat outline may be its foot or its eaves."""
        feet_m = np.full(len(self._shapes), np.nan)
        feet_m[list(self._raw.feet_m)] = list(self._raw.feet_m.values())
        corners, owners = shapely.get_coordinates(
            self._shapes[is_3d], include_z=True, return_index=True
        )
        if len(corners):
            np.fmin.at(feet_m, np.flatnonzero(is_3d)[owners], corners[:, 2] * self._unit_m())
            feet_m[~(np.abs(feet_m) < _HIGHEST_GROUND_M) | (feet_m < _LOWEST_GROUND_M)] = np.nan
            under_m = feet_m - self._heights_m
            has_both = np.isfinite(under_m)
            if has_both.any() and under_m[has_both].std() < feet_m[has_both].std():
                return np.asarray(under_m, float)
        return feet_m

    def _drop(self, unwanted: Bools, reason: str) -> None:
        self._why_dropped[unwanted & self.kept] = reason
        self.kept &= ~unwanted


def has_corner(shapes: np.ndarray, beyond: tuple[float, float]) -> Bools:
    """Tell which shapes have a coordinate that is too large, or is not a number."""
    corners, owner = shapely.get_coordinates(shapes, return_index=True)
    found = np.zeros(len(shapes), dtype=bool)
    found[owner[~(np.abs(corners) <= beyond).all(axis=1)]] = True
    return found
