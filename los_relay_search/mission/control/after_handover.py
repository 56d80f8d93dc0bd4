"""Keeps the state true to the aircraft after a sortie has sent its last command."""

from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.states import State, Transition, Trigger
from los_relay_search.mission.vehicle import guards


def follow(state: State, vehicle: Vehicle, *, was_armed: bool) -> Transition | None:
    """Return what has become of an ended sortie, if anything."""
    if was_armed and not vehicle.is_armed:
        return Transition(Trigger.DISARMED, "the aircraft is down and disarmed")
    autopilot = vehicle.autopilot
    modes = {
        State.HOLDING: {autopilot.hold_mode},
        State.ABORTED: {autopilot.hold_mode},
        State.RETURNING: {autopilot.return_mode},
        State.LANDING: {autopilot.land_mode, autopilot.return_mode},
    }
    if state not in modes or not vehicle.is_armed or vehicle.is_offboard:
        return None
    if vehicle.mode not in modes[state]:
        return Transition(Trigger.TAKEOVER, guards.mode_change(vehicle))
    if state is State.RETURNING and vehicle.is_landing:
        return Transition(Trigger.LAND, f"{autopilot.name} is coming down")
    return None
