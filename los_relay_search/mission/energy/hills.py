"""The way home over hills, and the time that its climbs and descents add."""

import functools
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.settings.speeds import Speeds

# Tune with: docs/tuning.md, "soak".
# The autopilot flies a command less exactly than setpoints. So the way keeps this much more from
# the floor and the ceiling, or a quarter of the room, and may cut half of that to save stops.
_ROOM_M = 8.0
_STOP_S = 5.0  # What braking at a waypoint and setting off again cost.


class Hills(NamedTuple):
    """What a way costs beyond its level flight.

    Attributes:
        delay_s: For slopes that are too steep for full speed, and for a stop at each corner.
        climb_s: The time that all its climbs would take by themselves.
        end_m: The height at which it ends.
    """

    delay_s: float
    climb_s: float
    end_m: float


def way_by_commands(airspace: Airspace, points_m: Floats) -> Floats:
    """Return a path that follows the ground with few corners, and with room to spare."""
    room_m = min(_ROOM_M, (airspace.ceiling_m - airspace.floor_m) / 4)
    inner = Airspace(airspace.floor_m + room_m, airspace.ceiling_m - room_m, None, airspace.ground)
    return inner.over_the_ground(points_m, room_m / 2)


@functools.lru_cache(maxsize=4)  # Each estimate of the charge asks several times.
def hills_on(airspace: Airspace, places_m: tuple[Vec3, ...], speeds: Speeds) -> Hills:
    """Return the cost of flying through places, from the first one's height."""
    path_m = way_by_commands(airspace, np.array([m.at_height(places_m[0].z) for m in places_m]))
    steps_m = np.diff(path_m, axis=0)
    level_s = np.hypot(steps_m[:, 0], steps_m[:, 1]).sum() / speeds.level_m_s
    delay_s = speeds.time_s(steps_m).sum() - level_s + _STOP_S * (len(steps_m) - 1)
    climb_s = steps_m[:, 2].clip(0).sum() / speeds.climb_m_s
    return Hills(float(delay_s), float(climb_s), float(path_m[-1, 2]))
