"""Reads back a route that is painted on a Gazebo world's ground."""

from xml.etree import ElementTree as ET

import numpy as np
import shapely


def drawn_route(world_file, number):
    """Return the middle line of each stripe, in the world's frame."""
    lines_m = []
    for stripe in ET.parse(world_file).findall(f".//model[@name='route_{number}']//visual"):  # noqa: S314
        *middle_m, _, _, _, yaw_rad = map(float, stripe.findtext("pose").split())
        length_m = float(stripe.findtext("geometry/box/size").split()[0])
        half_m = length_m / 2 * np.array([np.cos(yaw_rad), np.sin(yaw_rad)])
        lines_m.append([middle_m - half_m, middle_m + half_m])
    return shapely.MultiLineString(np.array(lines_m).tolist())
