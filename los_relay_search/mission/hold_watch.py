"""Keeps the battery's reserve in a Hold that we asked for, until someone changes the mode."""

import math

from los_relay_search.geometry.vector import ZERO
from los_relay_search.mission import end_action
from los_relay_search.mission.limits import Limits
from los_relay_search.mission.px4_request import PATIENCE_S, Px4Request
from los_relay_search.mission.signals import Request, Vehicle
from los_relay_search.mission.states import State
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

# A climb or detour that gains less in `PATIENCE_S` has stalled. More notices that sooner, but gives
# up on slow progress.
_CLIMBING_M = 0.5
_AT_CORNER_M = 1.5  # This near counts as arrived. More goes on sooner, but cuts the corner.
_FIRST = {
    Request.CLIMB: "; it climbs to the floor first",
    Request.GO_TO: "; it goes round inside the fence first",
}


class HoldWatch:
    """Sends nothing until the reserve. Then it climbs and goes round as it must, and returns.

    Attributes:
        is_over: Whether nothing more will be sent.
        news: The state that the last step led to and why, if it led to any.
        corner_enu_m: Where a `Request.GO_TO` is to lead.
    """

    def __init__(self, settings: Settings, limits: Limits, vehicle: Vehicle) -> None:
        self.is_over = False
        self.news: tuple[State, str] | None = None
        self._settings, self._limits, self._mode_changes = settings, limits, vehicle.mode_changes
        # PX4 1.14 flags a mere warning as a failsafe, and may have been doing so all along.
        self._is_warning = vehicle.in_failsafe
        self._pending: Px4Request | None = None
        self._highest_m, self._rose_s = -math.inf, math.inf
        self.corner_enu_m, self._nearest_m, self._neared_s = ZERO, math.inf, math.inf

    def step(
        self, elapsed_s: float, time_s: float, vehicle: Vehicle, why_turn_home: str
    ) -> Request | None:
        """Return a request when its moment has come. Give no position that cannot be trusted."""
        self.news = None
        self._is_warning &= vehicle.in_failsafe
        self.is_over = vehicle.mode_changes != self._mode_changes or not vehicle.is_armed
        if self.is_over or vehicle.is_landed or (vehicle.in_failsafe and not self._is_warning):
            return None
        pending = self._pending
        if pending is None and why_turn_home:
            request = end_action.at_the_reserve(self._settings, self._limits, vehicle)
            self._turn_home(request, time_s, vehicle, why_turn_home)
        elif pending and pending.request is Request.CLIMB:
            self._follow_climb(pending, time_s, vehicle)
        elif pending and pending.request is Request.GO_TO:
            self._follow_detour(pending, time_s, vehicle)
        elif pending and vehicle.is_answered and vehicle.heartbeat_s - pending.sent_s > PATIENCE_S:
            self._give_up("PX4 did not change mode")
        return self._pending.step(elapsed_s, time_s, vehicle) if self._pending else None

    def _follow_climb(self, pending: Px4Request, time_s: float, vehicle: Vehicle) -> None:
        if (position_m := vehicle.position_enu_m) is None:
            return
        is_on_its_way = not (pending.has_sent and vehicle.is_answered)
        if is_on_its_way or position_m.z > self._highest_m + _CLIMBING_M:
            self._highest_m, self._rose_s = position_m.z, time_s
        if position_m.z >= self._limits.return_from_m:
            request = end_action.at_the_reserve(self._settings, self._limits, vehicle)
            self._turn_home(request, time_s, vehicle, "above the floor")
        elif time_s - self._rose_s > PATIENCE_S:
            if request := end_action.if_it_will_not_climb(self._settings, vehicle):
                self._begin(request, time_s, "PX4 did not climb, so RTL_RETURN_ALT must do")
            else:
                self._give_up("PX4 did not climb, and a return would fly among the roofs")

    def _follow_detour(self, pending: Px4Request, time_s: float, vehicle: Vehicle) -> None:
        if (position_m := vehicle.position_enu_m) is None:
            return
        left_m = math.dist(position_m[:2], self.corner_enu_m[:2])
        is_on_its_way = not (pending.has_sent and vehicle.is_answered)
        if is_on_its_way or left_m < self._nearest_m - _CLIMBING_M:
            self._nearest_m, self._neared_s = left_m, time_s
        if left_m < _AT_CORNER_M and not is_on_its_way:
            at_corner = vehicle._replace(
                position_enu_m=self.corner_enu_m
            )  # Or it would be next again.
            self._turn_home(Request.RETURN, time_s, at_corner, "past a corner")
        elif time_s - self._neared_s > PATIENCE_S:
            self._begin(Request.RETURN, time_s, "PX4 did not go round, so it returns straight")

    def _turn_home(
        self, request: Request | None, time_s: float, vehicle: Vehicle, reason: str
    ) -> None:
        if (
            request is Request.RETURN
            and (here_m := vehicle.position_enu_m)
            and (corner_m := end_action.next_corner(self._limits, here_m, vehicle.home_enu_m))
        ):
            self.corner_enu_m, request = corner_m, Request.GO_TO
        self._begin(request, time_s, reason)

    def _begin(self, request: Request | None, time_s: float, reason: str) -> None:
        if request:
            self._pending = Px4Request(request, time_s)
            self.news = end_action.STATE_AFTER[request], reason + _FIRST.get(request, "")

    def _give_up(self, reason: str) -> None:
        self.is_over, self._pending, self.news = True, None, (State.HOLDING, f"{reason}; take over")
