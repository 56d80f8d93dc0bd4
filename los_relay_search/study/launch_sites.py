"""Where to take off from, and how long the aircraft can then stay at its place."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from los_relay_search.elevation.site import read_terrain
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.ground import lattice_m
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.return_clearance import return_altitude_m
from los_relay_search.mission.preflight import energy_problems
from los_relay_search.mission.signals import ReturnProfile, Vehicle
from los_relay_search.settings.schema import Settings
from los_relay_search.study.forecast import MapForecast

# What a search adds to the straight flight, as measured. Among streets a slow radio takes longer.
_STREET_SEARCH_S, _QUICK_HZ, _HILL_SEARCH_S = 95.0, 3.3, 150.0
_OPEN_SITES, _TERMINAL_SITES, _TRIED = 3, 2, 8
_STEPS = 61  # Across the square that is looked in.
_STEEPEST, _ROOM_M = 0.15, 8.0  # Of a place to take off from; and from it to any wall.


class Launch(NamedTuple):
    """A take-off point.

    Attributes:
        place: Where it is.
        label: What it is, in words.
        away_m: Its distance from the best place.
        trip_s: The time there and back.
        stay_s: The time that is left to relay; NaN if the battery is not known.
        return_m: Over terrain, the return altitude that opens the whole site from there.
        refusal: Why the node would not start from there on that battery, or nothing.
    """

    place: GeoPoint
    label: str
    away_m: float
    trip_s: float
    stay_s: float
    return_m: int | None
    refusal: str


def launch_from(forecast: MapForecast, settings: Settings, place: GeoPoint, label: str) -> Launch:
    """Work a trip out by the node's own budget, on a full battery in still air."""
    city, frame = forecast.city, LocalFrame(*place[:2])
    station_m = frame.to_enu(city.frame.to_geo(forecast.best_m))
    station_m = station_m.at_height(forecast.best_m.z - city.standing(place).z)
    terrain = read_terrain(settings, frame)
    return_m = return_altitude_m(settings, terrain) if terrain else None
    profile, energy = ReturnProfile(return_m or settings.min_altitude_m + 1), Energy(settings)
    vehicle = Vehicle(position_enu_m=ZERO, battery_percent=100.0, return_profile=profile)
    energy.update(0.0, vehicle, ground=terrain.ground if terrain else None)
    slowness = math.sqrt(max(_QUICK_HZ / min(each.driver.rate_hz for each in forecast.specs), 1.0))
    search_s = _HILL_SEARCH_S if forecast.is_far else _STREET_SEARCH_S * slowness
    stay_s = energy.stay_s(ZERO, station_m) - min(search_s, settings.budget.search_s)
    stay_s = float(np.clip(stay_s, 0.0, settings.budget.relay_s or math.inf))
    trip_s = energy.round_trip_s(ZERO, station_m)
    refusal = "; ".join(energy_problems(settings, energy, frame, vehicle))
    away_m, stay_s = math.hypot(*station_m[:2]), 0.0 if refusal else stay_s
    return Launch(place, label, away_m, trip_s, stay_s, return_m, refusal)


def best_launches(forecast: MapForecast, settings: Settings) -> list[Launch]:
    """Return a few on open ground, and those beside the best-placed terminals; quickest first."""
    city = forecast.city
    beside = [
        (city.clear_place_near(at_m), f"beside {name}")
        for at_m, name in zip(forecast.terminals_m, settings.names, strict=True)
    ]
    open_ground = [(at_m, "open ground") for at_m in _open_ground_m(forecast)]
    kinds = (open_ground, _OPEN_SITES), (beside, _TERMINAL_SITES)
    best = (_quickest(forecast, settings, sites)[:count] for sites, count in kinds)
    return sorted((launch for each in best for launch in each), key=lambda launch: launch.trip_s)


def _quickest(
    forecast: MapForecast, settings: Settings, sites: list[tuple[Vec3, str]]
) -> list[Launch]:
    """Leave out those from which the node would not start, reach the place, or have time there."""
    launches, station = [], forecast.city.frame.to_geo(forecast.best_m)
    for at_m, label in sites:
        place = forecast.city.frame.to_geo(at_m.at_height(0.0))
        with contextlib.suppress(InputError):
            frame = LocalFrame(*place[:2])
            fence = settings.fence.build(frame).drawn_in(settings.fence.margin_m)
            if fence.holds(ZERO) and fence.holds(frame.to_enu(station)):
                launches.append(launch_from(forecast, settings, place, label))
    return sorted((each for each in launches if each.stay_s != 0), key=lambda each: each.trip_s)


def _open_ground_m(forecast: MapForecast) -> Iterator[Vec3]:
    """Yield gentle ground with room about it, nearest the best place first, and well apart."""
    city, best_m = forecast.city, np.array(forecast.best_m[:2])
    half_m = np.ptp(forecast.east_m) / 2
    places_m = lattice_m((*(best_m - half_m), *(best_m + half_m)), _STEPS)
    steps_m = _ROOM_M * np.eye(2)
    rises_m = [city.ground_m(places_m + m) - city.ground_m(places_m - m) for m in steps_m]
    is_open = np.hypot(*rises_m) < 2 * _ROOM_M * _STEEPEST
    is_open &= city.clearance_m(places_m, 2 * _ROOM_M) >= _ROOM_M
    is_open &= ((places_m > city.bounds_m[:2]) & (places_m < city.bounds_m[2:])).all(axis=1)
    places_m = places_m[is_open][np.hypot(*(places_m[is_open] - best_m).T).argsort()]
    for _ in range(_TRIED):
        if len(places_m):
            yield Vec3.of(np.append(places_m[0], 0.0))
            places_m = places_m[np.hypot(*(places_m - places_m[0]).T) > half_m / 6]
