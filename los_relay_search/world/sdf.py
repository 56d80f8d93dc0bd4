"""Writes a city as a Gazebo world that PX4 SITL can fly in, with no file beside it.

Gazebo's x is east and y is north, and its origin is the take-off place.
"""

import cmath
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from enum import Enum
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.world.city import City
from los_relay_search.world.polylines import polylines_of
from los_relay_search.world.projection import shapes_to_enu, shapes_to_lon_lat
from los_relay_search.world.routes import Route

CITY_MODEL = "city"
CREDIT_PREFIX = " Buildings: "

_FARTHEST_M = 2000.0  # Farther from the city than this, a place is surely a mistake.
_STEP_S = 0.004  # PX4's lockstep in Classic accepts only 250 Hz and its multiples.
_TERMINAL_COLOURS = (
    *("0.9 0.2 0.1 1", "0.1 0.4 0.9 1", "0.1 0.7 0.2 1", "0.5 0.1 0.8 1"),
    *("1 0.55 0 1", "0 0.85 0.85 1", "1 0.5 0.8 1", "0.05 0.05 0.05 1"),
)
_GROUND = "0.36 0.38 0.37 1"
_MAST_M = 6.0
_ROUTE_WIDTH_M, _ROUTE_TOLERANCE_M = 1.0, 0.25
# One system in a world turns off all of Harmonic's defaults, so this is PX4's whole list.
_SYSTEMS = (
    *("Physics", "UserCommands", "SceneBroadcaster", "Contact", "Imu", "AirPressure"),
    *("AirSpeed", "ApplyLinkWrench", "NavSat", "Magnetometer", "Sensors"),
)


class Gazebo(Enum):
    """The two lines of Gazebo, which share a world's format but not its plugins."""

    HARMONIC = "harmonic"
    CLASSIC = "classic"


def take_off_place(
    city: City, terminals: Sequence[GeoPoint] = (), near: GeoPoint | None = None
) -> GeoPoint:
    """Return the open ground nearest to a place, or else to the terminals' or the city's middle."""
    for place in [*terminals, *([near] if near else [])]:
        _check_near(city, place)
    wanted_m = [city.frame.to_enu(place) for place in ([near] if near else terminals)] or [ZERO]
    place = city.frame.to_geo(city.clear_place_near(Vec3.of(np.mean(wanted_m, axis=0))))
    return GeoPoint(round(place.lat_deg, 9), round(place.lon_deg, 9))


def world_name(city: City) -> str:
    """Return the name of a city's world, which becomes part of Gazebo's topics."""
    name = _slug(city.name)
    return name if name[:1].isalpha() and name != "world" else f"city_{name}".rstrip("_")


def write_sdf(
    city: City,
    path: Path,
    gazebo: Gazebo,
    take_off: GeoPoint,
    terminals: Sequence[GeoPoint] = (),
    *,
    routes: Mapping[int, Route] | None = None,
) -> None:
    """Write the buildings, the ground, a take-off pad and a marker for each terminal.

    `routes` are drawn on the ground, each in the colour of the terminal with that number.
    """
    frame = LocalFrame(take_off.lat_deg, take_off.lon_deg)
    footprints_m = shapes_to_enu(shapes_to_lon_lat(city.footprints_enu_m, city.frame), frame)
    root = ET.Element("sdf", version="1.7")  # The newest that Classic reads.
    if city.credit:
        root.append(ET.Comment(f"{CREDIT_PREFIX}{_inert(city.credit)} "))
    world = _add(root, "world", name=world_name(city))
    _add_environment(world, gazebo, frame)
    _add_ground(world, 2 * math.ceil(np.abs(shapely.total_bounds(footprints_m)).max()) + 1000)
    for number, terminal in enumerate(terminals):
        _add_marker(world, number, frame.to_enu(terminal))
    for number, route in sorted((routes or {}).items()):
        line_m = shapely.linestrings([route.places_enu_m[:, :2]])
        _add_route(world, number, shapes_to_enu(shapes_to_lon_lat(line_m, city.frame), frame)[0])
    link = _add_static_link(world, CITY_MODEL)  # One model loads far quicker than hundreds.
    ET.indent(root)
    _add_buildings(link, city, footprints_m)
    path.write_bytes(ET.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")


def _inert(text: str) -> str:
    """Make text safe in a comment: `--` would end it, and `gz sim` runs `<% ... %>` as Ruby."""
    return re.sub("-+", "-", text).replace("<%", "< %")


def _add_environment(world: ET.Element, gazebo: Gazebo, frame: LocalFrame) -> None:
    _fill(
        _add(world, "physics", type="ode"),
        max_step_size=_STEP_S,
        real_time_factor=1,
        real_time_update_rate=round(1 / _STEP_S),
    )
    if gazebo is Gazebo.HARMONIC:
        for system in _SYSTEMS:
            words = re.findall("NavSat|[A-Z][a-z]+", system)
            library = f"gz-sim-{'-'.join(words).lower()}-system"
            plugin = _add(world, "plugin", name=f"gz::sim::systems::{system}", filename=library)
            if system == "Sensors":
                _fill(plugin, render_engine="ogre2")
    else:
        camera = _add(_add(world, "gui"), "camera", name="user_camera")
        _fill(camera, pose="0 -250 220 0 0.65 1.5708")
    _fill(world, gravity="0 0 -9.8066", magnetic_field="6e-06 2.3e-05 -4.2e-05")
    _add(world, "atmosphere", type="adiabatic")
    _fill(
        _add(world, "spherical_coordinates"),
        surface_model="EARTH_WGS84",
        world_frame_orientation="ENU",
        latitude_deg=frame.lat_deg,
        longitude_deg=frame.lon_deg,
        elevation=0,
    )
    scene = _add(world, "scene")
    _fill(scene, ambient="0.55 0.55 0.55 1", background="0.75 0.84 0.93 1", shadows="false")
    _fill(scene, grid="false")
    sun = _add(world, "light", name="sun", type="directional")
    _fill(sun, pose="0 0 1000 0 0 0", diffuse="0.65 0.63 0.6 1", direction="-0.45 0.25 -0.85")


def _add_ground(world: ET.Element, size_m: int) -> None:
    link = _add_static_link(world, "ground_plane")
    for part in (_add(link, "collision", name="collision"), _add_visual(link, "ground", _GROUND)):
        _fill(_add(_add(part, "geometry"), "plane"), normal="0 0 1", size=f"{size_m} {size_m}")
    pad = _add_visual(link, "take_off_pad", "0.95 0.8 0.1 1")
    _fill(_add(_add(pad, "geometry"), "cylinder"), radius=3, length=0.04)


def _add_marker(world: ET.Element, number: int, place_m: Vec3) -> None:
    """Stand a mast and a ball on a terminal. They are only drawn, and stop no ray or vehicle."""
    link = _add_static_link(world, f"terminal_{number + 1}", place_m)
    mast, ball = (_add_visual(link, name, _TERMINAL_COLOURS[number]) for name in ("mast", "ball"))
    _fill(mast, pose=f"0 0 {_MAST_M / 2} 0 0 0")
    _fill(_add(_add(mast, "geometry"), "cylinder"), radius=0.3, length=_MAST_M)
    _fill(ball, pose=f"0 0 {_MAST_M} 0 0 0")
    _fill(_add(_add(ball, "geometry"), "sphere"), radius=2)


def _add_route(world: ET.Element, number: int, line_m: shapely.LineString) -> None:
    """Paint a stripe for each stretch. Each route has its own height, or crossings flicker."""
    link = _add_static_link(world, f"route_{number}")
    corners_m = line_m.simplify(_ROUTE_TOLERANCE_M, preserve_topology=False).coords
    for index, (start, end) in enumerate(pairwise(complex(*corner) for corner in corners_m)):
        stripe = _add_visual(link, f"stretch_{index}", _TERMINAL_COLOURS[number - 1])
        middle, (length_m, yaw_rad) = (start + end) / 2, cmath.polar(end - start)
        place = f"{middle.real:.3f} {middle.imag:.3f} {0.04 + 0.02 * number:.2f}"
        _fill(stripe, pose=f"{place} 0 0 {yaw_rad:.5f}")
        size = f"{length_m + _ROUTE_WIDTH_M / 2:.3f} {_ROUTE_WIDTH_M} 0.01"
        _fill(_add(_add(stripe, "geometry"), "box"), size=size)


def _add_buildings(link: ET.Element, city: City, footprints_m: np.ndarray) -> None:
    """Add a collision and a visual for each building, one to a line."""
    link.text = "\n"
    for number, (owner, origin_m, rings_m) in enumerate(polylines_of(footprints_m)):
        building = city.buildings[owner]
        geometry = ET.Element("geometry")
        for ring_m in rings_m:  # Rings after the first are courtyards.
            polyline = _add(geometry, "polyline")
            for east_m, north_m in ring_m.tolist():
                _fill(polyline, point=f"{east_m} {north_m}")
            _fill(polyline, height=round(building.height_m, 3))
        name = f"b{number}_{_slug(building.name)}".rstrip("_")
        shade = 0.9 - 0.3 * building.height_m / city.max_height_m
        colour = f"{shade:.2f} {shade - 0.03:.2f} 0.8 1"
        for part in (_add(link, "collision", name=name), _add_visual(link, f"v{name[1:]}", colour)):
            _fill(part, pose="{:.0f} {:.0f} 0 0 0 0".format(*origin_m))
            part.append(geometry)
            part.tail = "\n"


def _add_static_link(world: ET.Element, name: str, place_m: Vec3 = ZERO) -> ET.Element:
    model = _add(world, "model", name=name)
    _fill(model, static="true", pose=" ".join(f"{round(m, 3)}" for m in place_m) + " 0 0 0")
    return _add(model, "link", name="link")


def _add_visual(link: ET.Element, name: str, colour: str) -> ET.Element:
    visual = _add(link, "visual", name=name)
    _fill(_add(visual, "material"), ambient=colour, diffuse=colour)
    return visual


def _add(parent: ET.Element, tag: str, **attributes: str) -> ET.Element:
    return ET.SubElement(parent, tag, attributes)


def _fill(parent: ET.Element, **values: object) -> None:
    for tag, value in values.items():
        ET.SubElement(parent, tag).text = str(value)


def _slug(text: str) -> str:
    """Keep only ASCII letters and digits: Gazebo writes names out again without escaping them."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[a-z0-9]+", plain.lower()))[:40].rstrip("_")


def _check_near(city: City, place: GeoPoint) -> None:
    reach_m = math.hypot(*np.abs(city.bounds_m).reshape(2, 2).max(axis=0))
    away_m = ground_distance_m(place, city.frame.to_geo(ZERO)) - reach_m
    if away_m > _FARTHEST_M:
        raise InputError(
            f"{place.lat_deg},{place.lon_deg} is {away_m / 1000:,.0f} km from {city.name}, which is"
            f" at {city.frame.lat_deg:.5f},{city.frame.lon_deg:.5f}; give a place in it,"
            " latitude first"
        )
