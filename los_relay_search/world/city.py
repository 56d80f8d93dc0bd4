"""A city: footprints, each extruded to its roof, on level ground or on hills."""

import math
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from los_relay_search.geometry.frames import FrameShift, GeoPoint, LocalFrame
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.terminals import placed_m
from los_relay_search.world.hill_horizon import HillHorizon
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
    elevation_m: float | None = None  # Of its foot, if its file says. Nothing is simulated by it.


@dataclass(frozen=True, eq=False)
class City:
    """Buildings in an ENU frame about the city's centre.

    `credit` is the data's attribution, and `report` says what loading filled in or dropped.
    Heights count from the lowest of `ground`, which is from `ground_file`; with none, all is level.
    `extent_m` stands for `bounds_m` in a world with no buildings.
    """

    name: str
    frame: LocalFrame
    buildings: tuple[Building, ...]
    credit: str = ""
    report: LoadReport = field(default_factory=LoadReport)
    ground: Ground | None = None
    ground_file: Path | None = None
    extent_m: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)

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
    def feet_m(self) -> Floats:
        """The ground under each building's lowest corner, which its height counts from."""
        corners_m, building = shapely.get_coordinates(self.footprints_enu_m, return_index=True)
        feet_m = np.full(len(self.buildings), math.inf)
        np.minimum.at(feet_m, building, self.ground_m(corners_m))
        return feet_m

    @cached_property
    def roofs_m(self) -> Floats:
        """Every building's top."""
        return self.heights_m + self.feet_m if self.ground else self.heights_m

    @cached_property
    def max_height_m(self) -> float:
        """The height of the tallest building."""
        return float(self.heights_m.max(initial=0.0))

    @cached_property
    def bounds_m(self) -> tuple[float, float, float, float]:
        """The west, south, east and north edges of the box around all buildings."""
        if not self.buildings:
            return self.extent_m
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

    def ground_m(self, points_m: Floats) -> Floats:
        """Return the height of the ground under each row."""
        x_m, y_m = points_m.T[:2]
        return self.ground.height_m(x_m, y_m) if self.ground else np.zeros(len(points_m))

    def standing(self, place: GeoPoint) -> Vec3:
        """Return where something is whose height counts from the ground under it."""
        return placed_m(place, self.frame, self.ground)

    def shift_from(self, frame: LocalFrame) -> FrameShift:
        """Return the conversion from a frame whose origin is on the ground."""
        origin_m = self.standing(GeoPoint(frame.lat_deg, frame.lon_deg))
        return FrameShift(frame, self.frame, origin_m.z)

    def ground_in(self, frame: LocalFrame) -> Ground | None:
        """Return the ground in such a frame, unless it is level."""
        if self.ground is None:
            return None
        return self.ground.in_frame(self.shift_from(frame).of_rows).zero_at(0.0, 0.0)

    def roof_height_m(self, points_xy_m: Floats) -> Floats:
        """Return the height of the highest roof over each point, or zero on open ground."""
        point, building = self._tree.query(shapely.points(points_xy_m), predicate="within")
        heights_m = np.zeros(len(points_xy_m))
        np.maximum.at(heights_m, point, self.roofs_m[building])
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
        if position_enu_m.z >= self.max_height_m and not self.ground:
            return False
        roof_m = self.roof_height_m(np.array([position_enu_m[:2]]))[0]
        return bool(roof_m > max(position_enu_m.z, 0.0))

    def horizon(self, terminal_enu_m: Vec3) -> Horizon:
        """Prepare ray tests from one terminal."""
        if self.ground:
            return HillHorizon(terminal_enu_m, self.walls, self.roof_height_m, self.ground)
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
        return Walls(*np.vstack([starts_m.T, ends_m.T, self.roofs_m[building[ring]]]).copy())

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
