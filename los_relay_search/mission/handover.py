"""Giving the aircraft back to PX4 when a sortie ends."""

import math

from los_relay_search.mission import guards
from los_relay_search.mission.asking import IN_FLIGHT_S, Asking
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Request, Vehicle
from los_relay_search.mission.states import Outcome, State

PATIENCE_S = 5.0
_FAILURES = {Outcome.NO_POSITION, Outcome.OUT_OF_TIME, Outcome.CANNOT_TELL, Outcome.STUCK}
STATE_AFTER = {
    Outcome.TAKEN_OVER: State.TAKEN_OVER,
    Outcome.ABORTED: State.ABORTED,
    Outcome.REFUSED: State.FAILED,
    Outcome.NODE_STALLED: State.FAILED,
    Outcome.AUTOPILOT_LOST: State.FAILED,
    Request.HOLD: State.HOLDING,
    Request.RETURN: State.RETURNING,
    Request.LAND: State.LANDING,
}


def last_request(outcome: Outcome, settings: Settings, vehicle: Vehicle) -> Request:
    """Choose what to ask of PX4 when a sortie ends."""
    if outcome is Outcome.LOW_BATTERY:
        return way_down(settings, vehicle) or Request.HOLD
    position_m = vehicle.position_enu_m
    if position_m and position_m.z >= settings.min_altitude_m:
        if outcome is Outcome.FINISHED:
            return Request(settings.on_finish)
        if outcome in _FAILURES:
            return Request(settings.on_failure)
    return Request.HOLD


def way_down(settings: Settings, vehicle: Vehicle) -> Request | None:
    """Choose what to ask for at the reserve. Nothing, if every way would lead among the roofs."""
    position_m, profile = vehicle.position_enu_m, vehicle.return_profile
    if position_m is None or not position_m.is_finite() or vehicle.position_fault:
        return None
    if position_m.z - max(vehicle.home_enu_m.z, 0.0) >= settings.min_altitude_m:
        return Request.LAND if settings.on_finish == "land" else Request.RETURN
    # Near home, a return does not climb to its altitude first.
    if math.dist(position_m[:2], vehicle.home_enu_m[:2]) <= profile.near_home_m:
        return Request.LAND
    return Request.RETURN if profile.altitude_m >= settings.min_altitude_m else None


class Handover:
    """Holds the aircraft and asks for another mode, until anyone else has it.

    Attributes:
        state: The state that the sortie has ended in.
        asking: The request.
        is_over: Whether nothing more will be sent.
        was_ignored: Whether PX4 has had its time, and is still in offboard mode.
        was_obeyed: Whether it ended because PX4 did as asked.
    """

    def __init__(
        self, time_s: float, outcome: Outcome, request: Request, *, had_control: bool
    ) -> None:
        self.state = STATE_AFTER.get(outcome, STATE_AFTER[request])
        self.is_over = outcome is Outcome.TAKEN_OVER
        self.was_ignored = self.was_obeyed = False
        self._outcome, self._had_control, self._began_s = outcome, had_control, time_s
        # While engaging, our own request for offboard mode may still be on its way.
        self._fresh_after_s = time_s + (0.0 if had_control else IN_FLIGHT_S)
        self.asking = Asking(request, self._fresh_after_s)

    @property
    def is_streaming(self) -> bool:
        """Whether setpoints must still hold the aircraft."""
        return self._outcome is not Outcome.REFUSED and not self.is_over

    def step(
        self, elapsed_s: float, time_s: float, vehicle: Vehicle, offboard_exits: int
    ) -> Request | None:
        """Return the request when its moment has come."""
        is_late, request = abs(time_s - self._began_s) > PATIENCE_S, None
        if guards.lost_stream(time_s, vehicle):
            self.is_over = True  # PX4's failsafe has begun, or will before a request gets there.
        elif guards.takeover(vehicle, offboard_exits):
            knows_mode = vehicle.heartbeat_s > self._fresh_after_s
            self.is_over |= self._had_control or knows_mode or vehicle.in_failsafe
            is_failsafe = vehicle.in_failsafe and self._outcome is not Outcome.AUTOPILOT_WARNING
            self.was_obeyed = self.asking.was_obeyed(vehicle) and not is_failsafe
        elif not self.is_over:
            request = self.asking.step(elapsed_s, time_s, vehicle)
        # If PX4 will not take over, holding the aircraft ourselves beats its offboard-loss action.
        can_hold = self.is_streaming and not guards.position_fault(time_s, vehicle)
        self.is_over |= is_late and not can_hold
        self.was_ignored = is_late and not self.is_over
        return None if self.is_over else request
