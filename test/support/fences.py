"""Fences over the town, given in metres."""

import shapely
from support.town import FRAME

from los_relay_search.geometry.vector import Vec3
from los_relay_search.geometry.zones import Zone


def deg(points_m, frame=FRAME):
    return tuple(frame.to_geo(Vec3(x, y, 0.0))[:2] for x, y in points_m)


def corners_deg(*shapes):
    """The flat list of a setting, with each ring closed."""
    return [number for shape in shapes for point in deg(shape.exterior.coords) for number in point]


def polygon(shape, is_keep_out=True):
    return Zone(is_keep_out, deg(shape.exterior.coords[:-1]))


def circle(x, y, radius_m, is_keep_out=True):
    return Zone(is_keep_out, deg([(x, y)]), radius_m)


def track(rig, since=0):
    """The vehicle's true track from above."""
    return shapely.LineString([at_m[:2] for at_m in rig.track_m[since:]])
