"""What to ask of PX4 when a sortie ends, so that it never flies among the roofs."""

import math

import numpy as np
from shapely.errors import GEOSException

from los_relay_search.geometry import detours
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.limits import Limits
from los_relay_search.mission.signals import Request, Vehicle
from los_relay_search.mission.states import Outcome, State
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

_ABOVE_HOME_M = 3.0  # Within this it lands without a climb. More saves charge, but lands off home.
# Of the fence margin, on a detour in Hold. More is safer, but stops at more corners.
_MARGIN_KEPT = 0.7
_FAILURES = {Outcome.NO_POSITION, Outcome.OUT_OF_TIME, Outcome.CANNOT_TELL, Outcome.STUCK}
STATE_AFTER = {
    Outcome.TAKEN_OVER: State.TAKEN_OVER,
    Outcome.ABORTED: State.ABORTED,
    Outcome.REFUSED: State.FAILED,
    Outcome.NODE_STALLED: State.FAILED,
    Outcome.AUTOPILOT_LOST: State.FAILED,
    Request.HOLD: State.HOLDING,
    Request.CLIMB: State.RETURNING,
    Request.GO_TO: State.RETURNING,
    Request.RETURN: State.RETURNING,
    Request.LAND: State.LANDING,
}


def last_request(outcome: Outcome, settings: Settings, limits: Limits, vehicle: Vehicle) -> Request:
    """Choose the mode to leave offboard for."""
    if outcome is Outcome.LOW_BATTERY:
        request = at_the_reserve(settings, limits, vehicle)
        return Request.HOLD if request in (None, Request.CLIMB) else Request(request)
    position_m = vehicle.position_enu_m
    if position_m and position_m.z >= limits.return_from_m:
        if outcome is Outcome.FINISHED:
            return Request(settings.on_finish)
        if outcome in _FAILURES:
            return Request(settings.on_failure)
    return Request.HOLD


def at_the_reserve(settings: Settings, limits: Limits, vehicle: Vehicle) -> Request | None:
    """Choose the next step of the way down; nothing without a position.

    A Return keeps its height if that is above RTL_RETURN_ALT, so from above the floor it is safe.
    """
    if (position_m := vehicle.position_enu_m) is None:
        return None
    if position_m.z >= limits.return_from_m:
        return Request.LAND if settings.on_finish == "land" else Request.RETURN
    is_above_home = math.dist(position_m[:2], vehicle.home_enu_m[:2]) <= _ABOVE_HOME_M
    return Request.LAND if is_above_home else Request.CLIMB


def next_corner(limits: Limits, here_m: Vec3, home_m: Vec3) -> Vec3 | None:
    """Return the farthest corner of the way home that can be flown to straight, if it has any.

    This plans on the spot, so use it only while no setpoints are due.
    """
    fence, hard = limits.homeward, limits.hard.fence
    if not (fence and hard) or fence.is_convex:
        return None
    try:
        ends_m = fence.pull_in(np.array([here_m, home_m.at_height(here_m.z)]))
        onward_m = detours.route(fence, ends_m)[1:]
        # PX4 stops at each corner, so part of the margin is spent on leaving most of them out.
        roomier = hard.drawn_in(_MARGIN_KEPT * max(float(hard.depth_m(onward_m).min()), 0.0))
    except (ValueError, GEOSException):
        return None  # Whatever broke, the battery needs the Return.
    last = np.flatnonzero(roomier.holds_steps(ends_m[0], onward_m)).max(initial=0)
    return Vec3.of(onward_m[last]) if last < len(onward_m) - 1 else None


def if_it_will_not_climb(settings: Settings, vehicle: Vehicle) -> Request | None:
    """Trust RTL_RETURN_ALT if it is no lower than the floor. PX4 would, with less charge left."""
    return Request.RETURN if vehicle.return_profile.altitude_m >= settings.min_altitude_m else None
