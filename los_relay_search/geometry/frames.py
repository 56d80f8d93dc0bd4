"""Every change of frame: geodetic, local ENU, PX4's local NED, and the terminal pair's own.

The Earth is taken as flat. Latitude and longitude map to east and north alone, and heights are
metres above the take-off point in every frame but PX4's.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pymap3d
from transforms3d.axangles import axangle2mat

from los_relay_search.geometry.vector import ZERO, Floats, Vec3

WGS84 = pymap3d.Ellipsoid.from_name("wgs84")
PX4_SPHERE = pymap3d.Ellipsoid(6_371_000.0, 6_371_000.0)  # PX4 projects on this, in its geo.cpp.
_PATCH_M = 50.0  # Over this, degrees are linear in metres to a millimetre, up to 75° of latitude.


class GeoPoint(NamedTuple):
    """A place on WGS84, and its height above the take-off point."""

    lat_deg: float
    lon_deg: float
    height_m: float = 0.0


@dataclass(frozen=True)
class LocalFrame:
    """East, north and up about an origin on the ground."""

    lat_deg: float
    lon_deg: float
    on_px4_sphere: bool = False

    def to_enu(self, point: GeoPoint) -> Vec3:
        """Place a geodetic point in this frame."""
        east_m, north_m, _ = pymap3d.geodetic2enu(
            point.lat_deg, point.lon_deg, 0.0, self.lat_deg, self.lon_deg, 0.0, self._earth
        )
        return Vec3(float(east_m), float(north_m), point.height_m)

    def to_east_north_m(self, lats_lons_deg: Floats) -> Floats:
        """Place rows of latitude and longitude in this frame."""
        lats_deg, lons_deg = lats_lons_deg.T
        east_m, north_m, _ = pymap3d.geodetic2enu(
            lats_deg, lons_deg, 0.0, self.lat_deg, self.lon_deg, 0.0, self._earth
        )
        return np.column_stack([east_m, north_m])

    def to_lats_lons_deg(self, places_m: Floats) -> Floats:
        """Return the latitude and longitude of each row of east and north."""
        east_m, north_m = places_m.T
        lats_deg, lons_deg, _ = pymap3d.enu2geodetic(
            east_m, north_m, np.zeros_like(east_m), self.lat_deg, self.lon_deg, 0.0, self._earth
        )
        return np.column_stack([lats_deg, lons_deg])

    def to_geo(self, position_enu_m: Vec3) -> GeoPoint:
        """Return the geodetic point of a position in this frame."""
        east_m, north_m, up_m = position_enu_m
        lat_deg, lon_deg, _ = pymap3d.enu2geodetic(
            east_m, north_m, 0.0, self.lat_deg, self.lon_deg, 0.0, self._earth
        )
        return GeoPoint(float(lat_deg), float(lon_deg), up_m)

    def to_geo_quickly(self, position_enu_m: Vec3) -> GeoPoint:
        """Do as `to_geo` to a millimetre, for a point that is converted on every tick."""
        east_m, north_m, up_m = position_enu_m
        by_east_m, by_north_m = math.remainder(east_m, _PATCH_M), math.remainder(north_m, _PATCH_M)
        lat_deg, lon_deg = (
            centre_deg + east_deg_m * by_east_m + north_deg_m * by_north_m
            for centre_deg, east_deg_m, north_deg_m in _patch(
                self, east_m - by_east_m, north_m - by_north_m
            )
        )
        return GeoPoint(lat_deg, math.remainder(lon_deg, 360), up_m)

    @property
    def _earth(self) -> pymap3d.Ellipsoid:
        return PX4_SPHERE if self.on_px4_sphere else WGS84


@functools.lru_cache(maxsize=256)
def _patch(frame: LocalFrame, east_m: float, north_m: float) -> list[tuple[float, float, float]]:
    """Return a point's latitude and longitude, each with its change for a metre east and north."""
    centre, east, north = (
        frame.to_geo(Vec3(east_m + x, north_m + y, 0.0)) for x, y in ((0, 0), (1, 0), (0, 1))
    )
    return [
        (deg, math.remainder(east_deg - deg, 360), math.remainder(north_deg - deg, 360))
        for deg, east_deg, north_deg in zip(centre[:2], east[:2], north[:2], strict=True)
    ]


class FrameShift:
    """Converts east and north from one local frame to another nearby, in a microsecond.

    The map between two such frames is affine to a millimetre at 1 km, and to 5 cm at 5 km.
    `rise_m` is the height of the first frame's origin in the second.
    """

    def __init__(self, source: LocalFrame, target: LocalFrame, rise_m: float = 0.0) -> None:
        def exact(east_m: float, north_m: float) -> Vec3:
            return target.to_enu(source.to_geo(Vec3(east_m, north_m, 0.0)))

        self._origin_m = exact(0, 0).at_height(rise_m)
        self._east = ZERO.moved(exact(50, 0).moved(exact(-50, 0), -1), 0.01)
        self._north = ZERO.moved(exact(0, 50).moved(exact(0, -50), -1), 0.01)

    def __call__(self, position_enu_m: Vec3) -> Vec3:
        """Convert a position."""
        east_m, north_m, up_m = position_enu_m
        origin_m, east, north = self._origin_m, self._east, self._north
        return Vec3(
            origin_m.x + east.x * east_m + north.x * north_m,
            origin_m.y + east.y * east_m + north.y * north_m,
            up_m + origin_m.z,
        )

    def of_rows(self, points_m: Floats) -> Floats:
        """Convert rows of east, north and perhaps up."""
        columns = points_m.shape[1]
        axes = np.array([self._east, self._north, (0, 0, 1)])[:columns, :columns]
        converted_m: Floats = points_m @ axes + self._origin_m[:columns]
        return converted_m


def swap_enu_ned(vector: Vec3) -> Vec3:
    """Turn ENU into NED or NED into ENU: the one swap does both."""
    return Vec3(vector.y, vector.x, -vector.z)


def ground_distance_m(first: GeoPoint, second: GeoPoint) -> float:
    """Return the straight distance between two places, ignoring their heights."""
    ends = (pymap3d.geodetic2ecef(point.lat_deg, point.lon_deg, 0.0) for point in (first, second))
    return math.dist(*ends)


class PairFrame:
    """Origin on the ground midway between the terminals; y from terminal 1 to 2; z up."""

    def __init__(self, terminal_1_enu_m: Vec3, terminal_2_enu_m: Vec3) -> None:
        east_m = terminal_2_enu_m.x - terminal_1_enu_m.x
        north_m = terminal_2_enu_m.y - terminal_1_enu_m.y
        self.separation_m = math.hypot(east_m, north_m)
        self.midpoint_enu_m = terminal_1_enu_m.toward(terminal_2_enu_m, 0.5).at_height(0.0)
        self._origin_enu_m = np.array(self.midpoint_enu_m)
        # Terminals on one spot give atan2(0, 0) = 0, so y points north.
        self._enu_to_pair: Floats = axangle2mat((0, 0, 1), math.atan2(east_m, north_m))
        self._enu_to_pair[2] = self._enu_to_pair[:, 2] = (0, 0, 1)  # Heights survive to the bit.

    def to_pair(self, points_enu_m: Floats) -> Floats:
        """Convert one point, or rows of points, from ENU."""
        points_pair_m: Floats = (points_enu_m - self._origin_enu_m) @ self._enu_to_pair.T
        return points_pair_m

    def to_enu(self, points_pair_m: Floats) -> Floats:
        """Convert one point, or rows of points, to ENU."""
        points_enu_m: Floats = points_pair_m @ self._enu_to_pair + self._origin_enu_m
        return points_enu_m
