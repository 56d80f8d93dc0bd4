"""Where a terminal goes: a walk or a drive over a city's open ground, or a GPX track."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import gpxpy
import gpxpy.gpx
import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, ground_distance_m
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.textfile import read_text
from los_relay_search.world.city import City

DURATION_S = 600.0
_CELL_M, _REACH_M, _SHORTEST_ERRAND_M = 2.0, 250.0, 10.0
_WALL_SHY_M = 6.0  # Within this of a wall a step costs more, so that routes keep to the street.
_FARTHEST_TRACK_M, _LARGEST_GPX_BYTES = 5000.0, 50_000_000


class Gait(NamedTuple):
    """A speed, and the room that it needs to either side."""

    speed_m_s: float
    clearance_m: float


GAITS = {"walk": Gait(1.4, 1.5), "drive": Gait(8.0, 3.0)}


class Route(NamedTuple):
    """Places in the city's frame, at times from zero. Between them it goes straight."""

    times_s: Floats
    places_enu_m: Floats

    def place_at(self, time_s: float) -> Vec3:
        """Return where it is. Before the start and after the end, it stands."""
        return Vec3(*(float(np.interp(time_s, self.times_s, axis)) for axis in self.places_enu_m.T))


def find_route(city: City, start_enu_m: Vec3, how: str | Path, seed: int) -> Route:
    """Make a route from a gait's name, or read it from the path of a GPX file."""
    if how in GAITS:
        return wander(city, start_enu_m, GAITS[str(how)], seed)
    if not Path(how).is_file():
        raise InputError(f"{str(how)!r} is no way to move; give walk, drive or a GPX file")
    return read_gpx(Path(how), city, start_enu_m.z)


def wander(city: City, start_enu_m: Vec3, gait: Gait, seed: int) -> Route:
    """Go from one random place near the start to the next, for `DURATION_S`."""
    places_m, steps = _open_ground(city, start_enu_m, gait.clearance_m)
    away_m = np.linalg.norm(places_m - start_enu_m[:2], axis=1)
    if (
        not len(away_m)
        or away_m.min() > _WALL_SHY_M
        or city.roof_height_m(np.array([start_enu_m[:2]]))[0]
    ):
        raise InputError("a terminal on a roof or in a narrow gap cannot move; put it in a street")
    random, here = np.random.default_rng(seed), int(away_m.argmin())
    way_m, length_m = [np.array(start_enu_m[:2])], 0.0
    while length_m < gait.speed_m_s * DURATION_S:
        costs, came_from = dijkstra(steps, directed=False, indices=here, return_predecessors=True)
        goals = np.flatnonzero(np.isfinite(costs) & (costs > _SHORTEST_ERRAND_M))
        if not len(goals):
            raise InputError("a terminal has no open ground to move on; put it in a street")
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
    return Route(along_m / gait.speed_m_s, path.at(along_m))


def read_gpx(path: Path, city: City, height_m: float) -> Route:
    """Read all of a file's tracks, or else its routes. Without times, they are walked."""
    try:
        gpx = gpxpy.parse(read_text(path, _LARGEST_GPX_BYTES))
    except (gpxpy.gpx.GPXException, ValueError) as error:
        raise InputError(f"{path} is not GPX: {error}") from error
    points = [p for track in gpx.tracks for segment in track.segments for p in segment.points]
    fixes: list[Any] = [*points] or [point for route in gpx.routes for point in route.points]
    if len(fixes) < 2:
        raise InputError(f"{path} has no track or route of two points or more")
    centre = GeoPoint(city.frame.lat_deg, city.frame.lon_deg)
    places = [GeoPoint(fix.latitude, fix.longitude, height_m) for fix in fixes]
    for number, place in enumerate(places, 1):
        if not (abs(place.lat_deg) <= 90 and ground_distance_m(centre, place) <= _FARTHEST_TRACK_M):
            raise InputError(f"point {number} of {path} is not in {city.name}; check the file")
    path_m = Polyline(np.array([city.frame.to_enu(place).at_height(height_m) for place in places]))
    stamps_s = np.array([fix.time.timestamp() if fix.time else math.nan for fix in fixes])
    is_timed = np.isfinite(stamps_s)
    if is_timed.sum() < 2:
        return Route(path_m.along_m / GAITS["walk"].speed_m_s, path_m.points_m)
    if (np.diff(stamps_s[is_timed]) < 0).any():
        raise InputError(f"the times in {path} go backwards; keep one track in the file")
    between_s = np.interp(path_m.along_m, path_m.along_m[is_timed], stamps_s[is_timed])
    stamps_s = np.maximum.accumulate(np.where(is_timed, stamps_s, between_s))
    return Route(stamps_s - stamps_s[0], path_m.points_m)


def _open_ground(city: City, centre_m: Vec3, clearance_m: float) -> tuple[Floats, sparse.csr_array]:
    """Return the open points of a grid about a place, and the cost of each step between two."""
    side_m = np.arange(-_REACH_M, _REACH_M + _CELL_M, _CELL_M)
    east_m, north_m = np.meshgrid(side_m + centre_m.x, side_m + centre_m.y)
    west, south, east, north = city.bounds_m
    points_m = np.column_stack([east_m.ravel(), north_m.ravel()])
    room_m = city.clearance_m(points_m, _WALL_SHY_M).clip(max=_WALL_SHY_M).reshape(east_m.shape)
    is_open = (room_m >= clearance_m) & (np.hypot(*np.meshgrid(side_m, side_m)) <= _REACH_M)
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
    return points_m[is_open.ravel()], sparse.csr_array((costs, (froms, tos)), shape=(count, count))
