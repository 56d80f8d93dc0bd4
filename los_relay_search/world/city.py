"""A city: footprints on flat ground, each extruded to its roof."""

import math
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.world.horizon import Horizon, Walls
from los_relay_search.world.raw_city import LoadReport

STOREY_M = 3.0
TAKE_OFF_CLEARANCE_M = 5.0


class HeightFrom(Enum):
    """Where a building's height comes from."""

    DATA = "data"
    STOREYS = "storeys"
    OUTLINE = "outline"  # A part takes the height of the building that it belongs to.
    DEFAULT = "default"


class Building(NamedTuple):
    """One footprint in the city's frame, with its courtyards as holes, and a flat roof."""

    footprint_enu_m: shapely.Polygon
    height_m: float
    name: str = ""
    height_from: HeightFrom = HeightFrom.DATA


@dataclass(frozen=True, eq=False)
class City:
    """Buildings in an ENU frame about the city's centre.

    `credit` is the data's attribution, and `report` says what loading filled in or dropped.
    """

    name: str
    frame: LocalFrame
    buildings: tuple[Building, ...]
    credit: str = ""
    report: LoadReport = field(default_factory=LoadReport)

    def __repr__(self) -> str:
        return f"<City {self.name}: {len(self.buildings)} buildings>"

    @cached_property
    def footprints_enu_m(self) -> np.ndarray:
        """Every building's polygon, as an array for shapely."""
        return np.array([building.footprint_enu_m for building in self.buildings], dtype=object)

    @cached_property
    def heights_m(self) -> Floats:
        """Every building's height."""
        return np.array([building.height_m for building in self.buildings], dtype=float)

    @cached_property
    def max_height_m(self) -> float:
        """The tallest roof."""
        return float(self.heights_m.max(initial=0.0))

    @cached_property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """The west, south, east and north edges of the box around all buildings."""
        if not self.buildings:
            return 0.0, 0.0, 0.0, 0.0
        west_m, south_m, east_m, north_m = shapely.total_bounds(self.footprints_enu_m).tolist()
        return west_m, south_m, east_m, north_m

    @cached_property
    def coverage(self) -> float:
        """The share of the ground inside `bounds_m` that is under a roof."""
        return float(self._visible_roofs_m2.sum()) / self._area_m2

    @property
    def floor_area_ratio(self) -> float:
        """The area of all storeys, at 3 m each, over the area inside `bounds_m`."""
        return float(self._visible_roofs_m2 @ self.heights_m) / STOREY_M / self._area_m2

    def roof_height_m(self, points_xy_m: Floats) -> Floats:
        """Return the height of the highest roof over each point, or zero on open ground."""
        point, building = self._tree.query(shapely.points(points_xy_m), predicate="within")
        heights_m = np.zeros(len(points_xy_m))
        np.maximum.at(heights_m, point, self.heights_m[building])
        return heights_m

    def clearance_m(self, points_xy_m: Floats, limit_m: float) -> Floats:
        """Return each point's distance from the nearest footprint: infinite past the limit."""
        (point, _), distances_m = self._tree.query_nearest(
            shapely.points(points_xy_m), limit_m, return_distance=True, all_matches=False
        )
        clearances_m = np.full(len(points_xy_m), np.inf)
        clearances_m[point] = distances_m
        return clearances_m

    def is_indoors(self, position_enu_m: Vec3) -> bool:
        """Tell whether a position is inside a footprint and under its roof."""
        if position_enu_m.z >= self.max_height_m:
            return False
        roof_m = self.roof_height_m(np.array([position_enu_m[:2]]))[0]
        return bool(roof_m > max(position_enu_m.z, 0.0))

    def horizon(self, terminal_enu_m: Vec3) -> Horizon:
        """Prepare ray tests from one terminal."""
        return Horizon(terminal_enu_m, self.walls, self.roof_height_m)

    def clear_place_near(self, position_enu_m: Vec3) -> Vec3:
        """Return the nearest open ground that is 5 m or more from every wall."""
        here = shapely.Point(position_enu_m[:2])
        # Buffers round their corners with chords, so keep a little more than the clearance.
        margin_m, radius_m = TAKE_OFF_CLEARANCE_M * 1.01, 25.0
        while True:
            near = self._tree.query(here, predicate="dwithin", distance=radius_m + margin_m)
            taken = shapely.union_all(shapely.buffer(self.footprints_enu_m[near], margin_m))
            free = here.buffer(radius_m).difference(taken)
            if not free.is_empty:
                east_m, north_m = shapely.shortest_line(free, here).coords[0]
                return Vec3(east_m, north_m, 0.0)
            radius_m *= 2

    @cached_property
    def walls(self) -> Walls:
        """Every wall, courtyards included."""
        rings, building = shapely.get_rings(self.footprints_enu_m, return_index=True)
        corners_m, ring = shapely.get_coordinates(rings, return_index=True)
        is_wall = (np.diff(ring) == 0) & np.diff(corners_m, axis=0).any(axis=1)
        starts_m, ends_m, ring = corners_m[:-1][is_wall], corners_m[1:][is_wall], ring[1:][is_wall]
        is_outline = np.diff(building, prepend=-1) > 0
        backward = (shapely.is_ccw(rings) != is_outline)[ring]
        starts_m[backward], ends_m[backward] = ends_m[backward], starts_m[backward]
        return Walls(*np.vstack([starts_m.T, ends_m.T, self.heights_m[building[ring]]]).copy())

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.footprints_enu_m)

    @property
    def _area_m2(self) -> float:
        west_m, south_m, east_m, north_m = self.bounds_m
        return (east_m - west_m) * (north_m - south_m) or math.inf

    @cached_property
    def _visible_roofs_m2(self) -> Floats:
        """The area of each roof that no higher one covers, so that overlaps count once."""
        roofs = self.footprints_enu_m.copy()
        rank = self.heights_m.argsort().argsort()
        lower, higher = self._tree.query(roofs, predicate="intersects")
        in_order = rank[lower] < rank[higher]
        lower, higher = lower[in_order], higher[in_order]
        while len(lower):  # Each round cuts one higher neighbour out of every roof.
            _, turn = np.unique(lower, return_index=True)
            covers = self.footprints_enu_m[higher[turn]]
            roofs[lower[turn]] = shapely.difference(roofs[lower[turn]], covers)
            is_left = ~shapely.is_empty(roofs)[lower]  # A hidden roof needs no more cuts.
            is_left[turn] = False
            lower, higher = lower[is_left], higher[is_left]
        areas_m2: Floats = shapely.area(roofs)
        return areas_m2
