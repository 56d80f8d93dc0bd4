"""Writes a city as a Gazebo world that PX4 SITL can fly in.

Gazebo's x is east and y is north, and its origin is the take-off place.

Harmonic spends time on every shape in every step, so a large city goes to it as one mesh, in a file
beside the world. The world then keeps the footprints in an element of our own, to be read back.
"""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from enum import Enum
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.geometry.vector import ZERO, Floats, Vec3
from los_relay_search.link.terminals import placed_m
from los_relay_search.settings.fence import FenceOptions
from los_relay_search.settings.schema import Settings
from los_relay_search.terminal_text import escaped
from los_relay_search.world.city import TAKE_OFF_CLEARANCE_M, City
from los_relay_search.world.gazebo.elements import (
    add,
    add_static_link,
    add_visual,
    fill,
    prism,
    slug,
)
from los_relay_search.world.gazebo.ground import PAD_HALF_M, ground_triangles_m
from los_relay_search.world.gazebo.markings import add_fence, add_route, add_terminal
from los_relay_search.world.gazebo.mesh import stl_of, stl_of_triangles
from los_relay_search.world.gazebo.polylines import polylines_of
from los_relay_search.world.projection import shapes_to_enu, shapes_to_lon_lat
from los_relay_search.world.routes import GroundRoute

CITY_MODEL, GROUND_MODEL = "city", "hills"
CREDIT_PREFIX = " Buildings: "
FOOTPRINTS_NAMESPACE = "urn:los-relay-search"
MOST_SEPARATE_BUILDINGS = 350  # So many still run in real time: `benchmarks/gazebo.py --form`.

_FARTHEST_M = 2000.0  # Farther from the city than this, a place is surely a mistake.
_AROUND_M = 200.0  # Of hills round all that is in a world.
_STEP_S = 0.004  # PX4's lockstep in Classic accepts only 250 Hz and its multiples.
_HARMONIC_PLANE_M = 2100  # A plane is solid only this wide there, whatever its size.
_PAD_RADIUS_M = 3
_GROUND, _WALLS = "0.36 0.38 0.37 1", "0.8 0.77 0.8 1"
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
    city: City,
    terminals: Sequence[GeoPoint] = (),
    near: GeoPoint | None = None,
    fence: FenceOptions | None = None,
) -> GeoPoint:
    """Return the open ground nearest to a place, or else to the terminals' or the city's middle.

    With a fence, that is inside it and its margin.
    """
    for place in [*terminals, *([near] if near else [])]:
        _check_near(city, place)
    wanted_m = [city.frame.to_enu(place) for place in ([near] if near else terminals)] or [ZERO]
    place = city.frame.to_geo(city.clear_place_near(Vec3.of(np.mean(wanted_m, axis=0))))
    if fence:
        place = _inside(fence, city, place)
    return GeoPoint(round(place.lat_deg, 9), round(place.lon_deg, 9))


def _inside(fence: FenceOptions, city: City, place: GeoPoint) -> GeoPoint:
    frame, here = LocalFrame(place.lat_deg, place.lon_deg), shapely.Point(0, 0)
    allowed_m = fence.build(frame).drawn_in(fence.margin_m + _PAD_RADIUS_M).area
    if allowed_m.contains(here):
        return place
    footprints_m = _moved(city.footprints_enu_m, city, frame)
    free_m = allowed_m.difference(
        shapely.union_all(shapely.buffer(footprints_m, TAKE_OFF_CLEARANCE_M, join_style="mitre"))
    )
    if free_m.is_empty:
        raise InputError(f"{city.name} has no open ground inside the fence; widen the fence")
    east_m, north_m = shapely.shortest_line(free_m, here).coords[0]
    return frame.to_geo(Vec3(east_m, north_m, 0.0))


def _moved(shapes_m: np.ndarray, city: City, frame: LocalFrame) -> np.ndarray:
    """Return shapes of the city's frame in another."""
    return shapes_to_enu(shapes_to_lon_lat(shapes_m, city.frame), frame)


def world_name(city: City) -> str:
    """Return the name of a city's world, which becomes part of Gazebo's topics."""
    name = slug(city.name)
    return name if name[:1].isalpha() and name != "world" else f"city_{name}".rstrip("_")


def write_sdf(  # noqa: PLR0913
    city: City,
    path: Path,
    gazebo: Gazebo,
    take_off: GeoPoint,
    terminals: Sequence[GeoPoint] = (),
    *,
    routes: Mapping[int, GroundRoute] | None = None,
    settings: Settings | None = None,
    as_mesh: bool | None = None,
) -> Path | None:
    """Write the buildings, the ground, a take-off pad and a marker for each terminal.

    `routes` are drawn on the ground, each in the colour of the terminal with that number, and the
    fence of `settings` up to their ceiling. Returns the path of a mesh, if any was written.
    """
    frame = LocalFrame(take_off.lat_deg, take_off.lon_deg)
    footprints_m = _moved(city.footprints_enu_m, city, frame)
    root = ET.Element("sdf", version="1.7")  # The newest that Classic reads.
    if city.credit:
        root.append(ET.Comment(f"{CREDIT_PREFIX}{_inert(city.credit)} "))
    world = add(root, "world", name=world_name(city))
    ground = city.ground_in(frame)
    _add_environment(world, gazebo, frame, ground.datum_m if ground else 0)
    covered_m = [*footprints_m, *([settings.fence.build(frame).area] if settings else [])]
    ends_m = [placed_m(terminal, frame, ground) for terminal in terminals]
    hills_path, low_m, high_m = None, 0.0, 0.0
    if ground:
        around = shapely.buffer(shapely.points([(0, 0), *(m[:2] for m in ends_m)]), _AROUND_M)
        box_m = shapely.total_bounds([*covered_m, *around]).reshape(2, 2)
        triangles_m = ground_triangles_m(ground, box_m + np.array([[-_AROUND_M], [_AROUND_M]]))
        hills_path = _add_hills(world, stl_of_triangles(triangles_m), path.parent, city)
        low_m, high_m = triangles_m[..., 2].min(), triangles_m[..., 2].max()
    else:
        reach_m = math.ceil(np.abs(shapely.total_bounds(covered_m)).max())
        _add_ground(world, gazebo, 2 * reach_m + 1000)
    if settings:
        add_fence(world, settings.fence, frame, high_m + settings.max_altitude_m, low_m)
    for number, end_m in enumerate(ends_m, 1):
        add_terminal(world, number, end_m)
    for number, route in sorted((routes or {}).items()):
        line_m = shapely.linestrings([route.places_enu_m[:, :2]])
        add_route(world, number, _moved(line_m, city, frame)[0], ground)
    link = add_static_link(world, CITY_MODEL)  # One model loads far quicker than hundreds.
    if as_mesh is None:
        as_mesh = gazebo is Gazebo.HARMONIC and len(city.buildings) > MOST_SEPARATE_BUILDINGS
    as_mesh = bool(city.buildings) and (as_mesh or bool(ground))  # A polyline stands at zero.
    feet_m = city.feet_m - city.standing(take_off).z if ground else 0.0
    mesh_path = _add_mesh(link, city, footprints_m, feet_m, path.parent) if as_mesh else None
    ET.indent(root)
    if as_mesh:
        _add_footprints(link, city, footprints_m)
    elif city.buildings:
        _add_buildings(link, city, footprints_m)
    path.write_bytes(ET.tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
    return hills_path or mesh_path


def _inert(text: str) -> str:
    """Make text safe in a comment: `--` would end it, and `gz sim` runs `<% ... %>` as Ruby."""
    line = re.sub("[\n\ufffe\uffff]", " ", escaped(text))  # XML forbids most of these.
    return re.sub("-+", "-", line).replace("<%", "< %")


def _add_environment(
    world: ET.Element, gazebo: Gazebo, frame: LocalFrame, elevation_m: float
) -> None:
    fill(
        add(world, "physics", type="ode"),
        max_step_size=_STEP_S,
        real_time_factor=1,
        real_time_update_rate=round(1 / _STEP_S),
    )
    if gazebo is Gazebo.HARMONIC:
        for system in _SYSTEMS:
            words = re.findall("NavSat|[A-Z][a-z]+", system)
            library = f"gz-sim-{'-'.join(words).lower()}-system"
            plugin = add(world, "plugin", name=f"gz::sim::systems::{system}", filename=library)
            if system == "Sensors":
                fill(plugin, render_engine="ogre2")
    else:
        camera = add(add(world, "gui"), "camera", name="user_camera")
        fill(camera, pose="0 -250 220 0 0.65 1.5708")
    fill(world, gravity="0 0 -9.8066", magnetic_field="6e-06 2.3e-05 -4.2e-05")
    add(world, "atmosphere", type="adiabatic")
    fill(
        add(world, "spherical_coordinates"),
        surface_model="EARTH_WGS84",
        world_frame_orientation="ENU",
        latitude_deg=frame.lat_deg,
        longitude_deg=frame.lon_deg,
        elevation=round(elevation_m, 3),
    )
    scene = add(world, "scene")
    fill(scene, ambient="0.55 0.55 0.55 1", background="0.75 0.84 0.93 1", shadows="false")
    fill(scene, grid="false")
    sun = add(world, "light", name="sun", type="directional")
    fill(sun, pose="0 0 1000 0 0 0", diffuse="0.65 0.63 0.6 1", direction="-0.45 0.25 -0.85")


def _add_ground(world: ET.Element, gazebo: Gazebo, size_m: int) -> None:
    link = add_static_link(world, "ground_plane")
    solid, drawn = add(link, "collision", name="collision"), add_visual(link, "ground", _GROUND)
    is_box = gazebo is Gazebo.HARMONIC and size_m > _HARMONIC_PLANE_M
    for part in [drawn] if is_box else [solid, drawn]:
        fill(add(add(part, "geometry"), "plane"), normal="0 0 1", size=f"{size_m} {size_m}")
    if is_box:
        fill(solid, pose="0 0 -50 0 0 0")
        fill(add(add(solid, "geometry"), "box"), size=f"{size_m} {size_m} 100")
    _add_pad(link)


def _add_hills(world: ET.Element, stl: bytes, folder: Path, city: City) -> Path:
    link = add_static_link(world, GROUND_MODEL)
    path = _write_mesh(stl, folder, f"{world_name(city)}_ground")
    for part in (add(link, "collision", name="hills"), add_visual(link, "ground", _GROUND)):
        fill(add(add(part, "geometry"), "mesh"), uri=path.name)
    slab = add(link, "collision", name="pad")  # Legs stand more steadily on a box than on a mesh.
    fill(slab, pose="0 0 -0.45 0 0 0")
    fill(add(add(slab, "geometry"), "box"), size=f"{2 * PAD_HALF_M} {2 * PAD_HALF_M} 1")
    _add_pad(link)
    return path


def _add_pad(link: ET.Element) -> None:
    pad = add_visual(link, "take_off_pad", "0.95 0.8 0.1 1")
    fill(add(add(pad, "geometry"), "cylinder"), radius=_PAD_RADIUS_M, length=0.04)


def _add_buildings(link: ET.Element, city: City, footprints_m: np.ndarray) -> None:
    """Add a collision and a visual for each building, one to a line."""
    link.text = "\n"
    for number, (owner, origin_m, rings_m) in enumerate(polylines_of(footprints_m)):
        building = city.buildings[owner]
        geometry = prism(rings_m, building.height_m)
        name = f"b{number}_{slug(building.name)}".rstrip("_")
        shade = 0.9 - 0.3 * building.height_m / city.max_height_m
        colour = f"{shade:.2f} {shade - 0.03:.2f} 0.8 1"
        for part in (add(link, "collision", name=name), add_visual(link, f"v{name[1:]}", colour)):
            fill(part, pose="{:.0f} {:.0f} 0 0 0 0".format(*origin_m))
            part.append(geometry)
            part.tail = "\n"


def _write_mesh(stl: bytes, folder: Path, name: str) -> Path:
    """Write a mesh under a name that depends on it, so that no other world's is replaced."""
    path = folder / f"{name}_{hashlib.sha256(stl).hexdigest()[:8]}.stl"
    path.write_bytes(stl)
    return path


def _add_mesh(
    link: ET.Element, city: City, footprints_m: np.ndarray, feet_m: Floats | float, folder: Path
) -> Path:
    path = _write_mesh(stl_of(footprints_m, city.heights_m, feet_m), folder, world_name(city))
    for part in (add(link, "collision", name="buildings"), add_visual(link, "walls", _WALLS)):
        fill(add(add(part, "geometry"), "mesh"), uri=path.name)
    return path


def _add_footprints(link: ET.Element, city: City, footprints_m: np.ndarray) -> None:
    """List a height and a footprint in WKT on each line. Gazebo skips elements with a prefix."""
    outlines = shapely.to_wkt(footprints_m, rounding_precision=3)
    rows = (
        f"{round(m, 3)} {wkt}\n" for m, wkt in zip(city.heights_m.tolist(), outlines, strict=True)
    )
    footprints = add(link, "los:footprints", **{"xmlns:los": FOOTPRINTS_NAMESPACE})
    footprints.text = "\n" + "".join(rows)


def _check_near(city: City, place: GeoPoint) -> None:
    reach_m = math.hypot(*np.abs(city.bounds_m).reshape(2, 2).max(axis=0))
    away_m = ground_distance_m(place, city.frame.to_geo(ZERO)) - reach_m
    if away_m > _FARTHEST_M:
        raise InputError(
            f"{place.lat_deg},{place.lon_deg} is {away_m / 1000:,.0f} km from {city.name}, which is"
            f" at {city.frame.lat_deg:.5f},{city.frame.lon_deg:.5f}; give a place in it,"
            " latitude first"
        )
