"""Giving the aircraft back to the autopilot when a sortie ends."""

from los_relay_search.mission.control.request import IN_FLIGHT_S, PATIENCE_S, PendingRequest
from los_relay_search.mission.signals import Request, Vehicle
from los_relay_search.mission.states import Outcome
from los_relay_search.mission.vehicle import guards


class Handover:
    """Holds the aircraft and asks for another mode, until anyone else has it.

    Attributes:
        pending: The request.
        is_over: Whether it has nothing more to send or to wait for.
        was_ignored: Whether the autopilot has had its time, and is still in offboard mode.
        was_obeyed: Whether it ended because the autopilot did as asked.
    """

    def __init__(
        self, time_s: float, outcome: Outcome, request: Request, *, had_control: bool
    ) -> None:
        self.is_over = outcome is Outcome.TAKEN_OVER
        self.was_ignored = self.was_obeyed = self._is_cut_off = False
        self._outcome, self._had_control, self._began_s = outcome, had_control, time_s
        self._mode_changes = 0
        # While engaging, our own request for offboard mode may still be on its way.
        self._fresh_after_s = time_s + (0.0 if had_control else IN_FLIGHT_S)
        self.pending = PendingRequest(request, self._fresh_after_s)

    @property
    def is_streaming(self) -> bool:
        """Whether setpoints must still hold the aircraft."""
        return not (self._outcome is Outcome.REFUSED or self._is_cut_off or self.is_over)

    def step(
        self, elapsed_s: float, time_s: float, vehicle: Vehicle, offboard_exits: int
    ) -> Request | None:
        """Return the request when its moment has come."""
        if self.is_over:
            return None
        # The autopilot's failsafe has then begun, or will before anything of ours gets there.
        self._is_cut_off |= guards.lost_stream(time_s, vehicle) is not None
        if guards.takeover(vehicle, offboard_exits):
            self._let_go(time_s, vehicle)
            return None
        self._mode_changes = vehicle.mode_changes
        is_late = abs(time_s - self._began_s) > PATIENCE_S
        # If it will not take over, holding the aircraft ourselves beats its offboard-loss action.
        can_hold = self.is_streaming and not guards.position_fault(time_s, vehicle)
        self.was_ignored = is_late and can_hold
        if self._is_cut_off:  # A request that has gone may yet turn out to have been obeyed.
            self.is_over = not self.pending.has_sent or (is_late and vehicle.heartbeat_s == time_s)
            return None
        self.is_over = is_late and not can_hold
        return None if self.is_over else self.pending.step(elapsed_s, time_s, vehicle)

    def _let_go(self, time_s: float, vehicle: Vehicle) -> None:
        knows_mode = vehicle.heartbeat_s > self._fresh_after_s
        is_late = abs(time_s - self._began_s) > PATIENCE_S
        self.is_over = self._had_control or knows_mode or vehicle.in_failsafe or is_late
        is_failsafe = vehicle.in_failsafe and self._outcome is not Outcome.AUTOPILOT_WARNING
        is_direct = vehicle.mode_changes == self._mode_changes + 1 and not is_failsafe
        self.was_obeyed, self.was_ignored = is_direct and self.pending.was_obeyed(vehicle), False
