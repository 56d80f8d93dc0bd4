"""Where a terminal goes: a walk or a drive over a city's open ground, or a GPX track."""

import logging
import math
import os
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import NamedTuple

import gpxpy.gpx
import gpxpy.gpxfield
import numpy as np
import scipy  # It loads `sparse` on first use, and most simulations move no terminal.
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, ground_distance_m
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.textfile import parse_xml, read_text
from los_relay_search.world.city import City
from los_relay_search.world.projection import to_lon_lat

DURATION_S = 600.0
_CELL_M, _REACH_M, _SHORTEST_ERRAND_M = 2.0, 250.0, 10.0
_WALL_SHY_M = 6.0  # Within this of a wall a step costs more, so that routes keep to the street.
_SHUT_IN = "a terminal in a narrow gap or a small yard has no room to move; put it in a street"
_FARTHEST_TRACK_M, _LARGEST_GPX_BYTES = 5000.0, 50_000_000
_FASTEST_M_S, _LONGEST_PAUSE_S, _LONGEST_TRACK_S = 40.0, 600.0, 6 * 3600.0
_LOG = logging.getLogger(__name__)


class StuckError(InputError):
    """A terminal has no room to walk or drive from where it stands."""


class Gait(NamedTuple):
    """A speed, and the room that it needs to either side."""

    speed_m_s: float
    clearance_m: float


GAITS = {"walk": Gait(1.4, 1.5), "drive": Gait(8.0, 3.0)}


class GroundRoute(NamedTuple):
    """Places in the city's frame, at times from zero. Heights count from the ground."""

    times_s: Floats
    places_enu_m: Floats

    @property
    def duration_s(self) -> float:
        """When it comes to its end."""
        return float(self.times_s[-1])

    def place_at(self, time_s: float) -> Vec3:
        """Return where it is. Before the start and after the end, it stands."""
        return Vec3(*(float(np.interp(time_s, self.times_s, axis)) for axis in self.places_enu_m.T))


def find_routes(
    city: City, terminals: Sequence[GeoPoint], moves: Mapping[int, str | Path], seed: int
) -> dict[int, GroundRoute]:
    """Return the routes that a simulation with this seed takes, by the terminal's number."""
    routes = {}
    for number, how in moves.items():
        if not 1 <= number <= len(terminals):
            raise InputError(f"there is no terminal {number} to move")
        start_enu_m = city.frame.to_enu(terminals[number - 1])
        try:
            routes[number] = find_route(city, start_enu_m, how, seed + number)
        except StuckError as error:
            raise StuckError(f"terminal {number} cannot {how}: {error}") from error
    return routes


def find_route(city: City, start_enu_m: Vec3, how: str | Path, seed: int) -> GroundRoute:
    """Make a route from a gait's name, or read it from the path of a GPX file."""
    if how in GAITS:
        return wander(city, start_enu_m, GAITS[str(how)], seed)
    path = Path(os.path.expanduser(how))  # noqa: PTH111 - Path's raises for an unknown user.
    if not path.is_file():
        raise InputError(f"{str(how)!r} is no way to move; give walk, drive or a GPX file")
    return read_gpx(path, city, start_enu_m.z)


def wander(city: City, start_enu_m: Vec3, gait: Gait, seed: int) -> GroundRoute:
    """Go from one random place near the start to the next, for `DURATION_S`."""
    if city.roof_height_m(np.array([start_enu_m[:2]]))[0]:
        raise StuckError("a terminal on a roof or indoors cannot move; put it in a street")
    centre_m = Vec3.of(np.round(start_enu_m, 3))  # Or the last bit would choose among equal ways.
    places_m, steps = _open_ground(city, centre_m, gait.clearance_m)
    random, here = np.random.default_rng(seed), _first_step(city, start_enu_m, places_m)
    way_m, length_m = [np.array(start_enu_m[:2])], 0.0
    while length_m < gait.speed_m_s * DURATION_S:
        costs, came_from = scipy.sparse.csgraph.dijkstra(
            steps, directed=False, indices=here, return_predecessors=True
        )
        goals = np.flatnonzero(np.isfinite(costs) & (costs > _SHORTEST_ERRAND_M))
        if not len(goals):
            raise StuckError(_SHUT_IN)
        rows = [int(random.choice(goals))]
        while rows[-1] != here:
            rows.append(came_from[rows[-1]])
        errand = shapely.LineString(places_m[rows[::-1]]).simplify(gait.clearance_m / 2)
        way_m += list(shapely.get_coordinates(errand))
        here, length_m = rows[0], length_m + errand.length
    path = Polyline(np.column_stack([way_m, np.full(len(way_m), start_enu_m.z)]))
    along_m = np.r_[
        path.along_m[path.along_m < gait.speed_m_s * DURATION_S], gait.speed_m_s * DURATION_S
    ]
    return GroundRoute(along_m / gait.speed_m_s, path.at(along_m))


def read_gpx(path: Path, city: City, height_m: float) -> GroundRoute:
    """Read all of a file's tracks, or else its routes. Without times, they are walked."""
    fixes = _gpx_points(path)
    centre = GeoPoint(city.frame.lat_deg, city.frame.lon_deg)
    farthest_m = _FARTHEST_TRACK_M + (max(map(abs, city.bounds_m)) if city.ground else 0.0)
    places_deg = fixes[:, :2]
    for number, (lat_deg, lon_deg) in enumerate(places_deg.tolist(), 1):
        is_on_earth = abs(lat_deg) <= 90 and abs(lon_deg) <= 180
        place = GeoPoint(lat_deg, lon_deg)
        if not (is_on_earth and ground_distance_m(centre, place) <= farthest_m):
            raise InputError(f"point {number} of {path} is not in {city.name}; check the file")
    heights_m = np.full(len(fixes), height_m)
    path_m = Polyline(np.column_stack([city.frame.to_east_north_m(places_deg), heights_m]))
    if not path_m.length_m:
        raise InputError(f"all the points of {path} are in one place; give a track that moves")
    times_s = _times_s(path_m.along_m, fixes[:, 2], path)
    if times_s[-1] > _LONGEST_TRACK_S:
        raise InputError(f"{path} lasts over {_LONGEST_TRACK_S / 3600:g} hours; cut it down")
    return GroundRoute(times_s, path_m.points_m)


def write_gpx(route: GroundRoute, city: City, path: Path) -> None:
    """Write a route as a track with times."""
    start = datetime(2000, 1, 1, tzinfo=timezone.utc)
    places = to_lon_lat(route.places_enu_m[:, :2], city.frame).tolist()
    points = [
        gpxpy.gpx.GPXTrackPoint(lat_deg, lon_deg, time=start + timedelta(seconds=time_s))
        for (lon_deg, lat_deg), time_s in zip(places, route.times_s.tolist(), strict=True)
    ]
    gpx = gpxpy.gpx.GPX()
    gpx.tracks.append(gpxpy.gpx.GPXTrack())
    gpx.tracks[0].segments.append(gpxpy.gpx.GPXTrackSegment(points))
    path.write_text(gpx.to_xml(), "utf-8")


def _gpx_points(path: Path) -> Floats:
    """Return rows of latitude, longitude and time. gpxpy would drop some in silence."""
    root = parse_xml(read_text(path, _LARGEST_GPX_BYTES, "cp1252"), path, "GPX")
    tracked = root.findall("{*}trk/{*}trkseg/{*}trkpt")
    # Garmin keeps the bends between a route's points in an extension.
    routed = [p for e in root.iterfind("{*}rte/{*}rtept") for p in (e, *e.findall(".//{*}rpt"))]
    if len(tracked) > 1 and routed:
        _LOG.warning("warning: %s has routes too; only its tracks are followed", path)
    rows = []
    for number, point in enumerate(tracked if len(tracked) > 1 else routed, 1):
        try:
            time = gpxpy.gpxfield.parse_time(point.findtext("{*}time", "").strip())
            stamp_s = time and time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp()
            rows.append((float(point.get("lat", "")), float(point.get("lon", "")), stamp_s))
        except (gpxpy.gpx.GPXException, ValueError, OverflowError):  # noqa: PERF203
            raise InputError(
                f"point {number} of {path} is not GPX; write its lat and lon as 60.17, and its"
                " time as 2026-05-01T10:00:00Z"
            ) from None
    if len(rows) < 2:
        raise InputError(f"{path} has no track or route of two points or more")
    return np.array(rows, dtype=float)


def _times_s(along_m: Floats, stamps_s: Floats, path: Path) -> Floats:
    """Give every point a time from zero. Where stamps are missing or false, it walks."""
    walked_s, is_timed = along_m / GAITS["walk"].speed_m_s, np.isfinite(stamps_s)
    if len(np.unique(stamps_s[is_timed])) < 2:  # Route planners stamp every point alike.
        return walked_s
    ahead_s = np.interp(walked_s, walked_s[is_timed], (stamps_s - walked_s)[is_timed])
    steps_s, paced_s = np.diff(np.where(is_timed, stamps_s, walked_s + ahead_s)), np.diff(walked_s)
    steps_m, is_false = np.diff(along_m), (steps_s < -1e-3) | (steps_s > paced_s + _LONGEST_PAUSE_S)
    is_leap = steps_m > _FASTEST_M_S * steps_s.clip(min=1.0)
    # One leap is a glitch, or is meant. If the whole track is as fast, the stamps are of clicks.
    is_false |= is_leap & (along_m[-1] > _FASTEST_M_S * steps_s[~is_false].sum())
    for rows, fate in ((is_false, "walked"), (is_leap & ~is_false, "kept")):
        if rows.any():
            row = rows.argmax()
            what = f"{path} takes {steps_s[row]:.0f} s for {steps_m[row]:.0f} m to point {row + 2}"
            _LOG.warning("warning: %s; such steps are %s, %d in all", what, fate, rows.sum())
    return np.append(0.0, np.where(is_false, paced_s, steps_s.clip(min=0.0)).cumsum())


def _first_step(city: City, start_enu_m: Vec3, places_m: Floats) -> int:
    """Return the row of the nearest place that no wall parts from the start."""
    away_m = np.linalg.norm(places_m - start_enu_m[:2], axis=1)
    near = np.flatnonzero(away_m <= _WALL_SHY_M)
    for row in near[away_m[near].argsort(kind="stable")]:
        step = shapely.LineString([start_enu_m[:2], places_m[row]])
        if not (away_m[row] and shapely.crosses(step, city.footprints_enu_m).any()):
            return int(row)
    raise StuckError(_SHUT_IN)


def _open_ground(
    city: City, centre_m: Vec3, clearance_m: float
) -> tuple[Floats, "scipy.sparse.csr_array"]:
    """Return the open points of a grid about a place, and the cost of each step between two."""
    side_m = np.arange(-_REACH_M, _REACH_M + _CELL_M, _CELL_M)
    east_m, north_m = np.meshgrid(side_m + centre_m.x, side_m + centre_m.y)
    west, south, east, north = city.bounds_m
    points_m = np.column_stack([east_m.ravel(), north_m.ravel()])
    room_m = city.clearance_m(points_m, _WALL_SHY_M).clip(max=_WALL_SHY_M).reshape(east_m.shape)
    is_open = (room_m >= clearance_m) & (np.hypot(*np.meshgrid(side_m, side_m)) <= _REACH_M)
    if west <= centre_m.x <= east and south <= centre_m.y <= north:  # Then it stays in town.
        is_open &= (east_m >= west) & (east_m <= east) & (north_m >= south) & (north_m <= north)
    number = np.pad(
        np.where(is_open, is_open.cumsum().reshape(is_open.shape) - 1, -1), 1, constant_values=-1
    )
    shyness, steps = 2 - room_m[is_open] / _WALL_SHY_M, []
    for shift in ((0, 1), (1, 0), (1, 1), (1, -1)):
        other = np.roll(number, shift, axis=(0, 1))
        froms, tos = (each[(number >= 0) & (other >= 0)] for each in (number, other))
        steps.append((_CELL_M * math.hypot(*shift) * shyness[froms], froms, tos))
    costs, froms, tos = map(np.concatenate, zip(*steps, strict=True))
    count = len(shyness)
    graph = scipy.sparse.csr_array((costs, (froms, tos)), shape=(count, count))
    return points_m[is_open.ravel()], graph
