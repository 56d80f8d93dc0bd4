"""Moves whole arrays of shapes between longitude and latitude and a city's frame."""

import numpy as np
import pymap3d
import shapely

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Floats


def shapes_to_enu(shapes_lon_lat: np.ndarray, frame: LocalFrame) -> np.ndarray:
    """Do for every corner what `LocalFrame.to_enu` does for one point."""

    def convert(corners: Floats) -> Floats:
        lon_deg, lat_deg = corners.T
        enu_m = pymap3d.geodetic2enu(lat_deg, lon_deg, 0.0, frame.lat_deg, frame.lon_deg, 0.0)
        return np.column_stack(enu_m[:2])

    return np.asarray(shapely.transform(shapes_lon_lat, convert))


def shapes_to_lon_lat(shapes_enu_m: np.ndarray, frame: LocalFrame) -> np.ndarray:
    """Do for every corner what `LocalFrame.to_geo` does for one point."""
    return np.asarray(shapely.transform(shapes_enu_m, lambda xy_m: to_lon_lat(xy_m, frame)))


def to_lon_lat(points_xy_m: Floats, frame: LocalFrame) -> Floats:
    """Turn rows of east and north into rows of longitude and latitude."""
    return frame.to_lats_lons_deg(points_xy_m)[:, ::-1]
