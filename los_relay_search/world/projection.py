"""Moves whole arrays of shapes between longitude and latitude and a city's frame."""

import numpy as np
import shapely

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Floats


def shapes_to_enu(shapes_lon_lat: np.ndarray, frame: LocalFrame) -> np.ndarray:
    """Do for every corner what `LocalFrame.to_enu` does for one point."""
    shapes = shapely.transform(shapes_lon_lat, lambda deg: frame.to_east_north_m(deg[:, ::-1]))
    return np.asarray(shapes)


def shapes_to_lon_lat(shapes_enu_m: np.ndarray, frame: LocalFrame) -> np.ndarray:
    """Do for every corner what `LocalFrame.to_geo` does for one point."""
    return np.asarray(shapely.transform(shapes_enu_m, lambda xy_m: to_lon_lat(xy_m, frame)))


def to_lon_lat(points_xy_m: Floats, frame: LocalFrame) -> Floats:
    """Turn rows of east and north into rows of longitude and latitude."""
    return frame.to_lats_lons_deg(points_xy_m)[:, ::-1]
