"""Keeps the reserve in a Hold that we asked for, and flies the way home from it by commands."""

import math

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.control.request import PATIENCE_S, PendingRequest
from los_relay_search.mission.control.way_home import WayHome
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.signals import Request, Vehicle
from los_relay_search.mission.state_machine import StateMachine
from los_relay_search.mission.states import Severity, Trigger
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

_PROGRESS_M = 0.5  # A move that gains less in `PATIENCE_S` has stalled.
_ARRIVED_M = 1.5  # This near counts as arrived.
TRIGGER_OF = {
    Request.HOLD: Trigger.HOLD,
    Request.CLIMB: Trigger.RETURN,
    Request.GO_TO: Trigger.RETURN,
    Request.RETURN: Trigger.RETURN,
    Request.LAND: Trigger.LAND,
}


class HoldWatch:
    """Sends nothing until it must go home, and nothing more once somebody else steps in.

    Attributes:
        is_over: Whether nothing more will be sent.
        target_enu_m: Where a `Request.CLIMB` or a `Request.GO_TO` is to lead.
    """

    def __init__(
        self,
        settings: Settings,
        limits: Limits,
        energy: Energy,
        way_home: WayHome,
        machine: StateMachine,
        vehicle: Vehicle,
    ) -> None:
        self.is_over, self.target_enu_m = False, ZERO
        self._settings, self._limits, self._energy = settings, limits, energy
        self._machine, self._way_home = machine, way_home
        self._first, self._name = vehicle, vehicle.autopilot.name
        # PX4 1.14 flags a mere warning as a failsafe, and may have been doing so all along.
        self._is_warning = vehicle.in_failsafe
        self._pending: PendingRequest | None = None
        self._planned_in: Airspace | None = None
        self._budgeted_in: Airspace | None = None
        self._nearest_m, self._neared_s, self._has_warned = math.inf, math.inf, False

    def stop(self) -> None:
        """Send nothing more."""
        self.is_over, self._pending = True, None

    def step(self, elapsed_s: float, vehicle: Vehicle, why_go_home: str) -> Request | None:
        """Return a request when one is due. It goes home at the reserve, or if told why."""
        self._is_warning &= vehicle.in_failsafe
        self.is_over = vehicle.interventions != self._first.interventions or not vehicle.is_armed
        if self.is_over and vehicle.mode_changes == self._first.mode_changes and vehicle.is_armed:
            self._machine.fire(Trigger.TAKEOVER, "someone moved the aircraft in Hold")
        if self.is_over or vehicle.is_landed:
            return None
        if vehicle.in_failsafe and not self._is_warning:
            if self._pending:
                self._warn(f"{self._name} reports a failsafe, so the node cannot lead it home")
            return None
        if here_m := vehicle.position_enu_m:
            self._lead_home_if_due(vehicle, here_m, why_go_home)
        pending = self._pending
        return pending.step(elapsed_s, self._machine.time_s, vehicle) if pending else None

    def _lead_home_if_due(self, vehicle: Vehicle, here_m: Vec3, why_go_home: str) -> None:
        if self._budgeted_in is not self._limits.legs:
            self._budgeted_in = self._limits.legs
            self._way_home.budget_detour(vehicle)
        pending, at_reserve = self._pending, self._energy.why_turn_home()
        if pending is None:
            if (reason := why_go_home or at_reserve) and self._planned_in is not self._limits.legs:
                self._plan(vehicle, here_m, reason, Severity.WARNING if at_reserve else None)
        elif pending.request in (Request.CLIMB, Request.GO_TO):
            self._follow_move(pending, vehicle, here_m)
        elif vehicle.is_answered and vehicle.heartbeat_s - pending.sent_s > PATIENCE_S:
            self._do_without(pending.request, vehicle, here_m)

    def _do_without(self, refused: Request, vehicle: Vehicle, here_m: Vec3) -> None:
        if refused is Request.LAND:
            self.stop()
            self._warn(f"{self._name} did not change mode")
        else:
            self._way_home.note_refused_return()
            self._pending = None
            self._plan(vehicle, here_m, f"{self._name} does not enter Return", Severity.WARNING)

    def _follow_move(self, move: PendingRequest, vehicle: Vehicle, here_m: Vec3) -> None:
        is_climb, target_m = move.request is Request.CLIMB, self.target_enu_m
        left_m = target_m.z - here_m.z if is_climb else math.dist(here_m[:2], target_m[:2])
        is_taken, time_s = move.has_sent and vehicle.is_answered, self._machine.time_s
        if not is_taken or left_m < self._nearest_m - _PROGRESS_M:
            self._nearest_m, self._neared_s = left_m, time_s
        if is_climb and self._limits.may_fly_sideways(here_m):
            self._plan(vehicle, here_m, "above the floor")
        elif not is_climb and is_taken and left_m < _ARRIVED_M:
            # Plan from the corner itself, so that it is not chosen again.
            self._plan(vehicle, target_m, "at the waypoint")
        elif is_taken and self._planned_in is not self._limits.legs:
            self._plan(vehicle, here_m, "the limits have changed")
        elif not is_climb and is_taken and self._has_met_the_ground(here_m):
            self._plan(vehicle, here_m, "it is too near the ground")
        elif time_s - self._neared_s <= PATIENCE_S:
            return
        elif not is_climb:
            self._warn(f"{self._name} does not follow the way home")
        elif request := self._way_home.without_climbing(vehicle):
            altitude = vehicle.autopilot.return_altitude_parameter
            self._begin(request, f"{self._name} did not climb, so {altitude} must do")
        else:
            self._warn(f"{self._name} did not climb, and a Return would not be safe")

    def _has_met_the_ground(self, here_m: Vec3) -> bool:
        """The autopilot should fly a straight slope to the waypoint, but may lag in its climb."""
        return bool(self._limits.terrain) and not self._limits.hard.is_above_floor(here_m)

    def _plan(
        self, vehicle: Vehicle, from_m: Vec3, reason: str, severity: Severity | None = None
    ) -> None:
        self._planned_in = self._limits.legs
        self._limits.reach_homeward_from(from_m)
        if self._settings.on_finish == "land" and self._energy.why_turn_home():
            self._begin(Request.LAND, reason, severity)
        elif (way := self._way_home.plan(vehicle._replace(position_enu_m=from_m))) is None:
            self._warn(f"{reason}, and no way home stays inside the fence")
        elif not way.waypoints_m:
            self._begin(way.request, reason, severity)
        elif way.request is Request.CLIMB:
            self.target_enu_m = way.waypoints_m[0]
            self._begin(Request.CLIMB, f"{reason}; it climbs to the floor first", severity)
        else:
            self.target_enu_m = self._way_home.farthest_in_line(from_m, way)
            note = f"the node leads {self._name} home inside the fence"
            self._begin(Request.GO_TO, f"{reason}; {note}", severity)

    def _begin(self, request: Request, reason: str, severity: Severity | None = None) -> None:
        self._pending, self._has_warned = PendingRequest(request, self._machine.time_s), False
        self._machine.fire(TRIGGER_OF[request], reason, severity)

    def _warn(self, reason: str) -> None:
        """Tell the pilot once. The autopilot may yet get there."""
        if not self._has_warned:
            self._has_warned = True
            self._machine.fire(Trigger.HOLD, f"{reason}; take over", Severity.CRITICAL)
