"""Taking the aircraft from PX4. Only a heartbeat confirms anything."""

from los_relay_search.mission.signals import OFFBOARD, Request, Vehicle
from los_relay_search.mission.states import Ending, Outcome

_STREAM_FIRST_S = 1.0
_CONFIRM_S = 3.0
_PREARM_S = 30.0


class Engagement:
    """Streams, asks once for offboard mode, and asks once to arm if that is allowed."""

    def __init__(self, time_s: float, vehicle: Vehicle, *, may_arm: bool) -> None:
        self._first = vehicle
        self._may_arm = may_arm
        self._asked: Request | None = None
        self._has_been_offboard = False
        self._asked_s = time_s

    def has_control(self, time_s: float, vehicle: Vehicle) -> bool:
        """Tell whether PX4 is armed and following our stream."""
        has_streamed = self._asked is not None or time_s - self._asked_s >= _STREAM_FIRST_S
        return has_streamed and vehicle.mode == OFFBOARD and vehicle.is_armed

    def step(self, time_s: float, vehicle: Vehicle) -> Request | Ending | None:
        """Return what to ask next, or why to give up, or nothing."""
        ending = self._interference(vehicle)
        if ending:
            return ending
        waited_s = time_s - self._asked_s
        # On an older heartbeat than this tick's, a request could override the pilot's last choice.
        may_ask = waited_s >= _STREAM_FIRST_S and vehicle.heartbeat_s >= time_s
        if vehicle.mode != OFFBOARD:
            if self._asked is None:
                return self._ask(time_s, Request.OFFBOARD) if may_ask else None
            failure = "PX4 did not enter offboard mode", _CONFIRM_S
        elif self._asked is Request.ARM:
            failure = "PX4 did not arm", _CONFIRM_S
        elif self._may_arm and vehicle.can_arm and may_ask:
            return self._ask(time_s, Request.ARM)
        else:
            failure = "PX4 did not pass its pre-arm checks", _PREARM_S
        return _refusal(failure[0], vehicle) if waited_s > failure[1] else None

    def _interference(self, vehicle: Vehicle) -> Ending | None:
        self._has_been_offboard |= vehicle.mode == OFFBOARD
        expected = OFFBOARD if self._has_been_offboard else self._first.mode
        if vehicle.in_failsafe:
            return Ending(Outcome.TAKEN_OVER, "a PX4 failsafe began")
        if vehicle.mode != expected or vehicle.offboard_exits != self._first.offboard_exits:
            return Ending(Outcome.TAKEN_OVER, f"someone else changed the mode, now {vehicle.mode}")
        if self._first.is_armed and not vehicle.is_armed:
            return Ending(Outcome.TAKEN_OVER, "the vehicle was disarmed")
        return None

    def _ask(self, time_s: float, request: Request) -> Request:
        self._asked, self._asked_s = request, time_s
        return request


def _refusal(what: str, vehicle: Vehicle) -> Ending:
    answer = vehicle.refusal or "it gave no refusal"
    return Ending(Outcome.REFUSED, f"{what}: {answer}, and its mode is {vehicle.mode}")
