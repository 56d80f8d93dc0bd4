"""Keeps the state true to the aircraft after a sortie has sent its last command."""

from los_relay_search.mission.signals import MODE_OF, OFFBOARD, Request, Vehicle
from los_relay_search.mission.states import State

_MODES = {
    State.HOLDING: {MODE_OF[Request.HOLD]},
    State.ABORTED: {MODE_OF[Request.HOLD]},
    State.RETURNING: {MODE_OF[Request.RETURN]},
    State.LANDING: {MODE_OF[Request.LAND], MODE_OF[Request.RETURN]},
}


def follow(state: State, vehicle: Vehicle, *, was_armed: bool) -> tuple[State, str] | None:
    """Return the state that an ended sortie has moved on to and why, if it has."""
    if was_armed and not vehicle.is_armed:
        return State.WAITING, "the aircraft is down and disarmed"
    if state not in _MODES or not vehicle.is_armed or vehicle.mode == OFFBOARD:
        return None
    if vehicle.mode not in _MODES[state]:
        who = "a PX4 failsafe" if vehicle.in_failsafe else "someone"
        return State.TAKEN_OVER, f"{who} changed the mode to {vehicle.mode}"
    if state is State.RETURNING and vehicle.is_landing:
        return State.LANDING, "PX4 is coming down"
    return None
