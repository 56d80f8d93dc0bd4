"""Draws terminals that hills keep apart, for a world of bare ground."""

import math

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.world.city import City
from los_relay_search.world.hills import HELD_AT_M, least_floor_m
from los_relay_search.world.pairs import Group

SEPARATION_M = (1000.0, 2000.0)  # From the first terminal to each other.
FENCE_M = 2500.0  # About the first, where the aircraft takes off.
_RIDGE_M = 30.0  # The ground stands at least this far over the higher of two terminals.
_TRIES, _LOOKS = 2000, 100


def draw_hill_groups(city: City, count: int, seed: int, terminals: int) -> list[Group]:
    """Draw groups in which a hill hides every other terminal from the first."""
    return [
        Group(str(n), _draw(city, np.random.default_rng([seed, n]), terminals), least_floor_m(city))
        for n in range(count)
    ]


def _draw(city: City, random: np.random.Generator, terminals: int) -> tuple[GeoPoint, ...]:
    box_m = np.reshape(city.bounds_m, (2, 2))
    inset_m = np.minimum(FENCE_M, 0.4 * np.ptp(box_m, axis=0))
    for _ in range(_TRIES):
        if city.ground is None:
            break
        first_m = random.uniform(box_m[0] + inset_m, box_m[1] - inset_m)
        angles_rad = random.uniform(0, math.tau) + random.normal(0, 0.7, 4 * terminals)
        ranges_m = random.uniform(*SEPARATION_M, len(angles_rad))
        others_m = first_m + (ranges_m * [np.cos(angles_rad), np.sin(angles_rad)]).T
        is_inside = ((others_m > box_m[0]) & (others_m < box_m[1])).all(axis=1)
        places_m = np.vstack([first_m, others_m[is_inside]])
        places_m = np.column_stack([places_m, city.ground_m(places_m) + HELD_AT_M])
        lines_m = np.linspace(places_m[0], places_m, _LOOKS)
        tops_m = city.ground.height_m(lines_m[..., 0], lines_m[..., 1]).max(axis=0)
        ridges_m = tops_m - np.maximum(places_m[:, 2], places_m[0, 2])
        if len(chosen := [0, *np.flatnonzero(ridges_m > _RIDGE_M)][:terminals]) == terminals:
            return tuple(
                city.frame.to_geo(Vec3.of(places_m[row]).at_height(HELD_AT_M)) for row in chosen
            )
    raise InputError(
        f"{city.name} has no hills that keep terminals 1 to 2 km apart from seeing each other;"
        " give the terminals yourself"
    )
