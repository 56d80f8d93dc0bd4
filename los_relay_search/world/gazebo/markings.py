"""Draws the terminals, their routes and the fence in a world. None of them is solid."""

import cmath
import math
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree as ET

import numpy as np
import shapely

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Vec3
from los_relay_search.settings.fence import FenceOptions
from los_relay_search.world.gazebo.elements import add, add_static_link, add_visual, fill, prism
from los_relay_search.world.gazebo.polylines import polylines_of

_TERMINAL_COLOURS = (
    *("0.9 0.2 0.1 1", "0.1 0.4 0.9 1", "0.1 0.7 0.2 1", "0.5 0.1 0.8 1"),
    *("1 0.55 0 1", "0 0.85 0.85 1", "1 0.5 0.8 1", "0.05 0.05 0.05 1"),
)
_MAST_M = 6.0
_ROUTE_WIDTH_M, _ROUTE_TOLERANCE_M = 1.0, 0.25
_STRETCH_M, _OVER_HILLS_M = 10.0, 0.5
_WALL_M = 0.5
_KEEP_IN, _KEEP_OUT = ("0 0.13 0.02 1", 0.85), ("0.4 0 0 1", 0.6)  # With their transparency.


def add_terminal(world: ET.Element, number: int, place_m: Vec3) -> None:
    """Stand a mast and a ball on a terminal, counted from 1."""
    link, colour = (
        add_static_link(world, f"terminal_{number}", place_m),
        _TERMINAL_COLOURS[number - 1],
    )
    mast, ball = (add_visual(link, name, colour) for name in ("mast", "ball"))
    fill(mast, pose=f"0 0 {_MAST_M / 2} 0 0 0")
    fill(add(add(mast, "geometry"), "cylinder"), radius=0.3, length=_MAST_M)
    fill(ball, pose=f"0 0 {_MAST_M} 0 0 0")
    fill(add(add(ball, "geometry"), "sphere"), radius=2)


def add_route(
    world: ET.Element, number: int, line_m: shapely.LineString, ground: Ground | None = None
) -> None:
    """Paint a stripe for each stretch. Each route has its own height, or crossings flicker."""
    link = add_static_link(world, f"route_{number}")
    corners_m = line_m.simplify(_ROUTE_TOLERANCE_M, preserve_topology=False).coords
    if ground:  # Short stretches keep close to it.
        corners_m = shapely.LineString(corners_m).segmentize(_STRETCH_M).coords
    for index, (start, end) in enumerate(pairwise(complex(*corner) for corner in corners_m)):
        stripe = add_visual(link, f"stretch_{index}", _TERMINAL_COLOURS[number - 1])
        middle, (length_m, yaw_rad) = (start + end) / 2, cmath.polar(end - start)
        low_m, high_m = (ground.height_m(at.real, at.imag) if ground else 0 for at in (start, end))
        up_m = (low_m + high_m) / 2 + (_OVER_HILLS_M if ground else 0.04) + 0.02 * number
        pitch_rad = round(math.atan2(low_m - high_m, length_m), 5)
        place = f"{middle.real:.3f} {middle.imag:.3f} {up_m:.2f}"
        fill(stripe, pose=f"{place} 0 {pitch_rad:g} {yaw_rad:.5f}")
        size = f"{length_m + _ROUTE_WIDTH_M / 2:.3f} {_ROUTE_WIDTH_M} 0.01"
        fill(add(add(stripe, "geometry"), "box"), size=size)


def add_fence(
    world: ET.Element, fence: FenceOptions, frame: LocalFrame, ceiling_m: float, low_m: float = 0.0
) -> None:
    """Draw a green wall round the keep-in area, and a red block on all that is kept out of it."""
    allowed_m = fence.build(frame).area
    keep_in_m = replace(fence, keep_out_polygons_deg=(), keep_out_circles=()).build(frame).area
    link = add_static_link(world, "fence")
    wall_m = keep_in_m.buffer(_WALL_M, join_style="mitre").difference(keep_in_m)
    # Widened a little, so that rounding leaves no slivers along the keep-in's own edge.
    closed_m = keep_in_m.difference(allowed_m.buffer(0.01, join_style="mitre"))
    for name, area_m, (colour, transparency) in (
        ("keep_in", wall_m, _KEEP_IN),
        ("keep_out", closed_m, _KEEP_OUT),
    ):
        for number, (_, origin_m, rings_m) in enumerate(polylines_of(np.array([area_m])), 1):
            visual = add_visual(link, f"{name}_{number}", colour)
            fill(visual[0], emissive=colour)  # Lit by the sun alone, a clear colour looks grey.
            fill(visual, pose="{:.0f} {:.0f} {:.0f} 0 0 0".format(*origin_m, low_m))
            fill(visual, cast_shadows="false")
            fill(visual, transparency=transparency)
            visual.append(prism(rings_m, ceiling_m - low_m))
