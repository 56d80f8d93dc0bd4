"""What would stop a sortie from starting, or endanger it."""

import math
from collections.abc import Iterator

from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission import guards
from los_relay_search.mission.settings import FARTHEST_TERMINAL_M, Settings
from los_relay_search.mission.signals import Vehicle
from los_relay_search.search.options import SkylineOptions

_USUAL_CEILING_M = 120.0
_HOVERING_M_S = 1.5


def cautions(settings: Settings) -> Iterator[str]:
    """Yield the settings that are allowed, but that an operator should know the cost of."""
    if settings.auto_start:
        yield "auto_start is set: the node will arm and take off unasked; it is for simulation only"
    if "land" in (settings.on_finish, settings.on_failure):
        yield "the land action comes down on whatever is below, which may be a roof or a street"
    if settings.strategy == "strongest" and settings.skyline != SkylineOptions():
        yield "the skyline settings have no effect on strongest; for them, set strategy: skyline"
    if settings.max_altitude_m > _USUAL_CEILING_M:
        yield f"max_altitude_m is over {_USUAL_CEILING_M:g} m, the usual legal limit"
    if settings.mavlink_url.startswith(("udpin:0.0.0.0", "udp:0.0.0.0", "tcpin:0.0.0.0")):
        yield "mavlink_url listens on every network, so anyone there can pose as the autopilot"


def vehicle_problems(settings: Settings, time_s: float, vehicle: Vehicle) -> Iterator[str]:
    """Yield what is wrong with the autopilot's state."""
    if guards.autopilot_is_silent(time_s, vehicle):
        yield f"no heartbeat from PX4 system {settings.system_id} on {settings.mavlink_url}"
        return
    if vehicle.in_failsafe:
        yield "PX4 is in a failsafe, which a start would override; clear it first"
    if fault := guards.position_fault(time_s, vehicle):
        yield fault
    elif vehicle.position_enu_m and vehicle.position_enu_m.z < settings.min_altitude_m:
        speed_m_s = math.hypot(*vehicle.velocity_enu_m_s[:2])
        if speed_m_s > _HOVERING_M_S:
            yield f"the vehicle is moving at {speed_m_s:.0f} m/s under the floor; hover first"
    if vehicle.battery_percent <= settings.budget.park_battery_percent:
        yield f"the battery is at {vehicle.battery_percent:.0f} %, too low to search"


def place_problems(settings: Settings, frame: LocalFrame, position_enu_m: Vec3) -> Iterator[str]:
    """Yield what is wrong with the terminals and limits, seen from where the vehicle is."""
    home = GeoPoint(frame.lat_deg, frame.lon_deg)
    terminals_enu_m = []
    for number, terminal in enumerate(settings.terminals, 1):
        if terminal.place is None:
            yield f"terminal {number} has no position yet from {terminal.fix_topic}"
        elif problem := distance_problem(home, terminal.place):
            yield f"terminal {number} {problem}"
        else:
            terminals_enu_m.append(frame.to_enu(terminal.place))
    corners = settings.fence.corners
    if corners and min(ground_distance_m(home, corner) for corner in corners) > 100_000:
        yield "the fence is far from the take-off point; give each corner's latitude first"
        return
    fence = settings.fence.build(frame)
    if not fence.holds(position_enu_m):
        yield "the vehicle is outside the fence"
    if position_enu_m.z > settings.max_altitude_m:
        yield f"the vehicle is above the ceiling of {settings.max_altitude_m:g} m"
    if len(terminals_enu_m) == 2 and fence.span(*terminals_enu_m) is None:
        away_m = math.hypot(*terminals_enu_m[0].toward(terminals_enu_m[1], 0.5)[:2])
        yield f"the terminals are outside the fence, {away_m:.0f} m from the take-off point"


def distance_problem(home: GeoPoint, place: GeoPoint) -> str:
    """Say why a place is too far from home to be meant, or nothing."""
    distance_m = ground_distance_m(home, place)
    if distance_m <= FARTHEST_TERMINAL_M:
        return ""
    swapped = GeoPoint(place.lon_deg, place.lat_deg)
    if abs(swapped.lat_deg) <= 90 and ground_distance_m(home, swapped) <= FARTHEST_TERMINAL_M:
        return "has its latitude and longitude swapped"
    return f"is {distance_m / 1000:.0f} km from the take-off point; check its coordinates"
