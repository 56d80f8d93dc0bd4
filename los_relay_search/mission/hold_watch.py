"""Keeps the battery's reserve in a Hold that we asked for, until someone changes the mode."""

from los_relay_search.mission import guards
from los_relay_search.mission.asking import Asking
from los_relay_search.mission.handover import PATIENCE_S, STATE_AFTER, way_down
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Request, Vehicle
from los_relay_search.mission.states import State

_NO_WAY = "and a return would fly among the roofs; take over"
_IGNORED = "PX4 did not change mode; take over"
_UNHEARD = "PX4 was silent, so the node no longer keeps the battery's reserve; take over"


class HoldWatch:
    """Sends nothing but one request, at the reserve.

    Attributes:
        is_over: Whether nothing more will be sent.
        news: The state that the last step led to and why, if it led to any.
    """

    def __init__(self, settings: Settings, vehicle: Vehicle) -> None:
        self.is_over = False
        self.news: tuple[State, str] | None = None
        self._settings, self._first = settings, vehicle
        # PX4 1.14 flags a mere warning as a failsafe, and may have been doing so all along.
        self._is_warning = vehicle.in_failsafe
        self._asking: Asking | None = None
        self._has_warned = False

    def step(
        self, elapsed_s: float, time_s: float, vehicle: Vehicle, why_turn_home: str
    ) -> Request | None:
        """Return the request when its moment has come."""
        self.news = None
        self._is_warning &= vehicle.in_failsafe
        if vehicle.mode_changes != self._first.mode_changes or not vehicle.is_armed:
            self.is_over = True
        elif guards.missed_heartbeats(time_s, vehicle):  # The mode may have changed and come back.
            self.is_over, self.news = True, (State.FAILED, _UNHEARD)
        elif vehicle.is_airborne and (self._is_warning or not vehicle.in_failsafe):
            if self._asking:
                return self._ask(self._asking, elapsed_s, time_s, vehicle)
            if why_turn_home and not guards.position_fault(time_s, vehicle):
                self._decide(time_s, vehicle, why_turn_home)
        return None

    def _decide(self, time_s: float, vehicle: Vehicle, reason: str) -> None:
        if request := way_down(self._settings, vehicle):
            self._asking, self.news = Asking(request, time_s), (STATE_AFTER[request], reason)
        elif not self._has_warned:
            self._has_warned, self.news = True, (State.HOLDING, f"{reason}, {_NO_WAY}")

    def _ask(
        self, asking: Asking, elapsed_s: float, time_s: float, vehicle: Vehicle
    ) -> Request | None:
        if vehicle.is_answered and time_s - asking.sent_s > PATIENCE_S:
            self.is_over, self.news = True, (State.HOLDING, _IGNORED)
            return None
        return asking.step(elapsed_s, time_s, vehicle)
