"""Puts a raw city's shapes on the Earth: axis order, reference system and the city's centre."""

import math
from pathlib import Path

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.world.crs import is_in_area_of_use, is_north_first, shapes_from_crs
from los_relay_search.world.raw_city import CROP_ADVICE, MAX_SPAN_M, RawCity, ReadOptions


def shapes_in_degrees(
    shapes: np.ndarray, raw: RawCity, options: ReadOptions, path: Path
) -> tuple[np.ndarray, str]:
    """Return the shapes in longitude and latitude, and any doubt about their axis order."""
    crs, north_first, doubt = options.crs or raw.crs, options.north_first, ""
    if north_first is None and crs and is_north_first(crs, path):
        north_first, doubt = _axis_order(shapes, crs, path, follows_crs=raw.follows_crs_axes)
    if north_first:
        shapes = shapely.transform(shapes, lambda corners: corners[:, ::-1])
    return (shapes_from_crs(shapes, crs, path) if crs else shapes), doubt


def off_earth_error(shapes: np.ndarray, crs: str | None, path: Path) -> InputError:
    """Name the likely cause when none of these shapes, as the file has them, is on Earth."""
    corners = np.abs(shapely.get_coordinates(shapes))
    if (corners <= 180).all() and (corners.max(axis=0, initial=0) <= 90).any():
        order = "lat-lon" if corners[:, 1].max(initial=0) > 90 else "lon-lat"
        return InputError(
            f"the coordinates in {path} are on Earth only in the other axis order; give"
            f" --axis-order {order}, or --crs if they are not in degrees"
        )
    expected = crs[:60] if crs else "longitude and latitude"
    return InputError(
        f"the coordinates in {path} are not {expected}; name their reference system,"
        " as in --crs EPSG:2154"
    )


def frame_about(corners_lon_lat: np.ndarray, path: Path) -> LocalFrame:
    """Return a frame at the middle of some corners, which must be near enough for flat ground."""
    lon_deg, lat_deg = corners_lon_lat.T
    if np.ptp(lon_deg) > 180:  # The city lies across the date line.
        lon_deg = lon_deg % 360
    south_west = GeoPoint(lat_deg.min(), lon_deg.min())
    span_m = ground_distance_m(south_west, GeoPoint(lat_deg.max(), lon_deg.max()))
    if span_m > MAX_SPAN_M or np.ptp(lon_deg) > 180:
        raise InputError(
            f"{path} spans {span_m / 1000:,.0f} km, over the limit of {MAX_SPAN_M / 1000:.0f};"
            f" {CROP_ADVICE}, or give --crs if it is not in degrees"
        )
    middle_deg = float(lon_deg.min() + lon_deg.max()) / 2
    return LocalFrame(float(lat_deg.min() + lat_deg.max()) / 2, math.remainder(middle_deg, 360))


def _axis_order(shapes: np.ndarray, crs: str, path: Path, *, follows_crs: bool) -> tuple[bool, str]:
    """Tell whether north comes first in a file whose reference system puts it first."""
    corners = shapely.get_coordinates(shapes)
    if not len(corners):
        return False, ""
    middle = np.median(corners, axis=0)
    places = shapes_from_crs(shapely.points([middle, middle[::-1]]), crs, path)
    east, north = (place.coords[0] for place in places)
    fits_east, fits_north = (is_in_area_of_use(place, crs, path) for place in (east, north))
    if not fits_north or (fits_east and not follows_crs):
        return False, ""
    if not fits_east and follows_crs:
        return True, ""
    other = f"; the other order would put it at {east[1]:.4f},{east[0]:.4f}" if fits_east else ""
    return True, (
        f"has an axis order in doubt: it is read latitude or northing first, as its reference"
        f" system says, which puts it at {north[1]:.4f},{north[0]:.4f}{other}; settle it with"
        " --axis-order lat-lon or --axis-order lon-lat"
    )
