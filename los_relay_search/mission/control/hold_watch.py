"""Keeps the reserve in a Hold that we asked for, and flies the way home from it by commands."""

import math

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.control.request import PATIENCE_S, Px4Request
from los_relay_search.mission.control.way_home import WayHome
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.signals import STATE_AFTER, Request, Vehicle
from los_relay_search.mission.states import State
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

# A move that gains less in `PATIENCE_S` has stalled. More notices that sooner, but mistakes slow
# progress for it.
_PROGRESS_M = 0.5
_ARRIVED_M = 1.5  # This near counts as arrived. More goes on sooner, but cuts the corner.
_MOVES = {
    Request.CLIMB: "; it climbs to the floor first",
    Request.GO_TO: "; the node leads PX4 home inside the fence",
}
_STALLS = {
    Request.CLIMB: "PX4 did not climb, and a Return would not be safe",
    Request.GO_TO: "PX4 does not follow the way home",
}


class HoldWatch:
    """Sends nothing until it must go home, and nothing more once somebody else steps in.

    Attributes:
        is_over: Whether nothing more will be sent.
        news: The state that the last step led to and why, if it led to any.
        target_enu_m: Where a `Request.CLIMB` or a `Request.GO_TO` is to lead.
    """

    def __init__(
        self, settings: Settings, limits: Limits, way_home: WayHome, vehicle: Vehicle
    ) -> None:
        self.is_over, self.target_enu_m = False, ZERO
        self.news: tuple[State, str] | None = None
        self._settings, self._limits, self._way_home = settings, limits, way_home
        self._first = vehicle
        # PX4 1.14 flags a mere warning as a failsafe, and may have been doing so all along.
        self._is_warning = vehicle.in_failsafe
        self._pending: Px4Request | None = None
        self._planned_in: object = None
        self._nearest_m, self._neared_s, self._has_warned = math.inf, math.inf, False

    def step(
        self, elapsed_s: float, time_s: float, vehicle: Vehicle, why_go_home: str
    ) -> Request | None:
        """Return a request when its moment has come. Give no position that cannot be trusted."""
        self.news = None
        self._is_warning &= vehicle.in_failsafe
        self.is_over = vehicle.interventions != self._first.interventions or not vehicle.is_armed
        if self.is_over and vehicle.mode_changes == self._first.mode_changes and vehicle.is_armed:
            self.news = State.TAKEN_OVER, "someone moved the aircraft in Hold"
        if self.is_over or vehicle.is_landed or (vehicle.in_failsafe and not self._is_warning):
            return None
        pending, here_m = self._pending, vehicle.position_enu_m
        if pending and pending.request not in _MOVES:
            if vehicle.is_answered and vehicle.heartbeat_s - pending.sent_s > PATIENCE_S:
                self.is_over, self._pending = True, None
                self.news = State.HOLDING, "PX4 did not change mode; take over"
        elif pending and here_m:
            self._follow_move(pending, time_s, vehicle, here_m)
        elif why_go_home and here_m and self._planned_in is not self._limits.legs:
            self._plan(time_s, vehicle, why_go_home)
        return self._pending.step(elapsed_s, time_s, vehicle) if self._pending else None

    def _follow_move(self, move: Px4Request, time_s: float, vehicle: Vehicle, here_m: Vec3) -> None:
        is_climb, target_m = move.request is Request.CLIMB, self.target_enu_m
        left_m = target_m.z - here_m.z if is_climb else math.dist(here_m[:2], target_m[:2])
        is_taken = move.has_sent and vehicle.is_answered
        if not is_taken or left_m < self._nearest_m - _PROGRESS_M:
            self._nearest_m, self._neared_s = left_m, time_s
        if is_climb and here_m.z >= self._limits.return_from_m:
            self._plan(time_s, vehicle, "above the floor")
        elif not is_climb and is_taken and left_m < _ARRIVED_M:
            # Plan from the corner itself, so that it is not chosen again.
            self._plan(time_s, vehicle._replace(position_enu_m=target_m), "at the waypoint")
        elif is_taken and self._planned_in is not self._limits.legs:
            self._plan(time_s, vehicle, "the limits have changed")
        elif time_s - self._neared_s > PATIENCE_S:
            floor_m = self._settings.min_altitude_m
            if is_climb and (request := self._way_home.without_climbing(vehicle, floor_m)):
                self._begin(request, time_s, "PX4 did not climb, so RTL_RETURN_ALT must do")
            else:
                self._warn(_STALLS[move.request])

    def _plan(self, time_s: float, vehicle: Vehicle, reason: str) -> None:
        self._planned_in = self._limits.legs
        if self._settings.on_finish == "land" and self._way_home.is_at_reserve:
            self._begin(Request.LAND, time_s, reason)
        elif (way := self._way_home.plan(vehicle)) is None:
            self._warn(f"{reason}, and no way home stays inside the fence")
        elif way.waypoints_m:
            self.target_enu_m = self._way_home.farthest_in_line(vehicle.position_enu_m or ZERO, way)
            move = Request.CLIMB if way.request is Request.CLIMB else Request.GO_TO
            self._begin(move, time_s, reason + _MOVES[move])
        else:
            self._begin(way.request, time_s, reason)

    def _begin(self, request: Request, time_s: float, reason: str) -> None:
        self._pending, self._has_warned = Px4Request(request, time_s), False
        self.news = STATE_AFTER[request], reason

    def _warn(self, reason: str) -> None:
        """Tell the pilot once, and go on watching: PX4 may yet get there."""
        if not self._has_warned:
            self._has_warned, self.news = True, (State.HOLDING, f"{reason}; take over")
