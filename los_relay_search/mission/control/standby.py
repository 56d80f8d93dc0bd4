"""The stream that lets a pilot switch to offboard mode while no sortie is flying."""

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import Inputs
from los_relay_search.mission.vehicle import guards
from los_relay_search.mission.vehicle.estimate import Estimate


class Standby:
    """Streams the vehicle's own position, so that a switch to offboard mode makes no jump.

    Attributes:
        position_enu_m: The setpoint, if one may be sent.
        was_switched_to: Whether the armed aircraft has just been switched to this stream.
    """

    def __init__(self) -> None:
        self.position_enu_m: Vec3 | None = None
        self.was_switched_to = False

    def step(self, before: Inputs, now: Inputs, estimate: Estimate) -> None:
        """Follow the vehicle."""
        vehicle, was = now.vehicle, before.vehicle
        is_followed = vehicle.is_offboard and vehicle.is_armed
        is_unfit = vehicle.in_failsafe or vehicle.airframe_fault
        if is_unfit or guards.lost_touch(now.time_s - before.time_s, now.time_s, vehicle):
            self.position_enu_m = None
        elif not is_followed or (self.position_enu_m and estimate.has_jumped):
            self.position_enu_m = estimate.position_enu_m
        # Otherwise it is in offboard mode. If it follows our stream, the setpoint stays.
        # If it does not, its failsafe is about to begin, and a setpoint would cancel it.
        # Nothing is streamed in a failsafe, so the end of one is never taken for a pilot's switch.
        is_switch = is_followed and was.is_armed and not was.is_offboard
        self.was_switched_to = is_switch and self.position_enu_m is not None
