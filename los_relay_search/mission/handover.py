"""Giving the aircraft back to PX4 when a sortie ends."""

from los_relay_search.mission import guards
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Request, Vehicle
from los_relay_search.mission.states import Outcome, State

_PATIENCE_S = 5.0
_REQUEST_IN_FLIGHT_S = 0.5
_FINISHES = {Outcome.FINISHED, Outcome.LOW_BATTERY}
_FAILURES = {Outcome.NO_POSITION, Outcome.OUT_OF_TIME, Outcome.CANNOT_TELL, Outcome.STUCK}
_STATE_AFTER = {
    Outcome.TAKEN_OVER: State.TAKEN_OVER,
    Outcome.ABORTED: State.ABORTED,
    Outcome.REFUSED: State.FAILED,
    Outcome.NODE_STALLED: State.FAILED,
    Outcome.AUTOPILOT_LOST: State.FAILED,
    Request.HOLD: State.HOLDING,
    Request.RETURN: State.RETURNING,
    Request.LAND: State.LANDING,
}


def last_request(outcome: Outcome, settings: Settings, *, is_above_floor: bool) -> Request:
    """Choose what to ask of PX4. From under the floor, a return would fly among the roofs."""
    if is_above_floor and outcome in _FINISHES:
        return Request(settings.on_finish)
    if is_above_floor and outcome in _FAILURES:
        return Request(settings.on_failure)
    return Request.HOLD


class Handover:
    """Asks once for another mode, and falls silent as soon as anyone else has the aircraft.

    It asks only after a heartbeat newer than the ending. An older one could hide a takeover, which
    the request would then override.

    Attributes:
        state: The state that the sortie has ended in.
        is_over: Whether nothing more will be sent.
        was_ignored: Whether PX4 has had its time, and is still in offboard mode.
    """

    def __init__(
        self, time_s: float, outcome: Outcome, request: Request, *, had_control: bool
    ) -> None:
        self.state = _STATE_AFTER.get(outcome, _STATE_AFTER[request])
        self.is_over, self.was_ignored = outcome is Outcome.TAKEN_OVER, False
        self._may_stream = self.state is not State.FAILED
        self._had_control = had_control
        self._request: Request | None = request
        self._began_s = time_s
        # While engaging, our own request for offboard mode may still be on its way.
        self._fresh_after_s = time_s + (0.0 if had_control else _REQUEST_IN_FLIGHT_S)

    @property
    def is_streaming(self) -> bool:
        """Whether setpoints must still hold the aircraft."""
        return self._may_stream and not self.is_over

    def step(
        self, elapsed_s: float, time_s: float, vehicle: Vehicle, offboard_exits: int
    ) -> Request | None:
        """Return the request when its moment has come."""
        knows_mode = vehicle.heartbeat_s > self._fresh_after_s
        is_late = abs(time_s - self._began_s) > _PATIENCE_S
        if self._may_stream and guards.lost_touch(elapsed_s, time_s, vehicle):
            self.is_over = True
        elif guards.takeover(vehicle, offboard_exits):
            self.is_over |= self._had_control or knows_mode or vehicle.in_failsafe
        elif knows_mode and not (is_late or self.is_over):
            request, self._request = self._request, None
            return request
        # If PX4 will not take over, holding the aircraft ourselves beats its offboard-loss action.
        can_hold = self._may_stream and not guards.position_fault(time_s, vehicle)
        self.is_over |= is_late and not can_hold
        self.was_ignored = is_late and not self.is_over
        return None
