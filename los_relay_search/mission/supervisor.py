"""Waits between sorties, refuses or starts each one, and passes the ticks on to it."""

import math
from collections.abc import Callable
from dataclasses import replace

from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.health import LinkHealth
from los_relay_search.mission import aftermath, guards, preflight
from los_relay_search.mission.energy import Energy
from los_relay_search.mission.estimate import Estimate
from los_relay_search.mission.mission import Mission
from los_relay_search.mission.planner import InlineWorker, Worker
from los_relay_search.mission.settings import ENDURANCES_S, Settings
from los_relay_search.mission.signals import (
    OFFBOARD,
    Carryover,
    Command,
    Event,
    Inputs,
    Outputs,
    Setpoint,
    TerminalFix,
    Vehicle,
)
from los_relay_search.mission.states import ENDED, State

_AUTO_START_PERIOD_S = 0.5
_STAYING = ENDED - {State.RETURNING, State.LANDING}


class Supervisor:
    """The whole flight logic of the node.

    Attributes:
        mission: The present or the last sortie.
        state: Its state, which after its end goes on following the aircraft.
        reason: Why it is in that state.
        health: Both links' health, watched at all times.
        refusal: Why the command of the last tick was refused, or nothing.
    """

    def __init__(self, settings: Settings, new_worker: Callable[[], Worker] = InlineWorker) -> None:
        self.settings, self._new_worker = settings, new_worker
        self.state, self.reason = State.WAITING, ""
        self._energy = Energy(settings)
        self.mission: Mission | None = None
        self.health = [LinkHealth(link) for link in settings.links]
        self.refusal = ""
        self._last = Inputs(-math.inf, Vehicle())
        self._frame: LocalFrame | None = None
        self._may_auto_start = settings.auto_start
        self._auto_start_tried_s = -math.inf
        self._was_armed = False
        self._estimate = Estimate()
        self._standby_enu_m: Vec3 | None = None

    @property
    def energy(self) -> Energy:
        """The energy budget. It is kept up between sorties too, and after a takeover."""
        return self.mission.energy if self.mission and self.is_busy else self._energy

    @property
    def is_busy(self) -> bool:
        """Whether a sortie may still send something."""
        return self.mission is not None and not self.mission.is_over

    def step(self, inputs: Inputs, frame: LocalFrame | None) -> Outputs:
        """Run one tick. `frame` is the map frame, once the take-off point is known."""
        before, self._last, self._frame = self._last, inputs, frame
        if inputs.time_s < before.time_s:
            self.health = [LinkHealth(link) for link in self.settings.links]
        for reading in inputs.readings:
            self.health[reading.link].take(reading)
        for fix in inputs.fixes:
            self.settings = self.settings.with_fix(fix)
        self._energy.update(inputs.time_s, inputs.vehicle)
        self._estimate.update(inputs.time_s, inputs.vehicle)
        if inputs.vehicle.is_landed:  # PX4 takes a new home there.
            self._estimate.jumped_enu_m = ZERO
        self.refusal = self._refusal_of(inputs.command)
        is_starting = inputs.command is Command.START and not self.refusal
        if frame and (is_starting or self._should_auto_start()):
            is_held = self.mission is not None and self.mission.has_handed_over and self.is_busy
            settings, worker = self._with_learned_endurance(), self._new_worker()
            self.mission = Mission(
                settings, frame, Carryover(is_held, self._estimate.jumped_enu_m), worker
            )
            self._may_auto_start = False
        if inputs.command is Command.ABORT:
            self._may_auto_start = False
        if self.mission:
            return self._follow(self.mission)
        self._stand_by(before)
        return Outputs(self._standby_enu_m and Setpoint(self._standby_enu_m))

    def problems(self) -> list[str]:
        """List what would stop a start now, apart from being disarmed."""
        time_s, vehicle = self._last.time_s, self._last.vehicle
        problems = list(preflight.vehicle_problems(self.settings, time_s, vehicle))
        if self._frame and not guards.position_fault(time_s, vehicle):
            jumped_m = self._estimate.jumped_enu_m
            problems += preflight.place_problems(self.settings, self._frame, vehicle, jumped_m)
            problems += preflight.energy_problems(self.settings, self._energy, self._frame, vehicle)
        return problems + [
            link.complaint(time_s) for link in self.health if link.is_unknown(time_s)
        ]

    def warnings(self) -> list[str]:
        """List what the operator should know of the battery now."""
        vehicle, frame = self._last.vehicle, self._frame
        warnings = list(preflight.battery_dangers(vehicle))
        if frame and self.state is State.WAITING:
            warnings += preflight.energy_cautions(self.settings, self._energy, frame, vehicle)
        if self.state in _STAYING and vehicle.is_airborne and self.energy.why_turn_home():
            warnings.append("the battery needs the aircraft home now, and the node cannot bring it")
        return warnings

    def accepts(self, fix: TerminalFix) -> bool:
        """Tell whether a fix is a real place within reach. Pass on no other."""
        if not (abs(fix.lat_deg) <= 90 and abs(fix.lon_deg) <= 180):
            return False
        if self.mission is None or not self.is_busy:
            return True
        home = GeoPoint(self.mission.frame.lat_deg, self.mission.frame.lon_deg)
        return not preflight.distance_problem(home, GeoPoint(fix.lat_deg, fix.lon_deg))

    def _follow(self, mission: Mission) -> Outputs:
        outputs = mission.step(self._last)
        if outputs.events:
            _, self.state, self.reason = outputs.events[-1]
        if mission.is_over and (
            news := aftermath.follow(self.state, self._last.vehicle, was_armed=self._was_armed)
        ):
            self.state, self.reason = news
            outputs.events.append(Event(self._last.time_s, *news))
        self._was_armed = self.state is not State.WAITING and (
            self._was_armed or self._last.vehicle.is_armed
        )
        return outputs

    def _with_learned_endurance(self) -> Settings:
        """Give a sortie what was learned before it as a setting, which its recording then holds."""
        if not (drain_percent_s := self._energy.battery.drain_percent_s):
            return self.settings
        endurance_s = min(max(round(100 / drain_percent_s, 1), ENDURANCES_S[0]), ENDURANCES_S[1])
        return replace(self.settings, budget=replace(self.settings.budget, endurance_s=endurance_s))

    def _refusal_of(self, command: Command | None) -> str:
        mission = self.mission
        is_flying = mission is not None and mission.state not in ENDED
        has_aircraft = mission is not None and not mission.has_handed_over
        if command is Command.ABORT and not (has_aircraft or self._may_auto_start):
            return f"no sortie is running; the state is {self.state.name}"
        if command is not Command.START:
            return ""
        if is_flying:
            return f"a sortie is already running; the state is {self.state.name}"
        problems = self.problems()
        if not (problems or self._last.vehicle.is_armed or self.settings.auto_start):
            problems.append("the vehicle is disarmed, and this node never arms it; arm it first")
        return "; ".join(problems)

    def _should_auto_start(self) -> bool:
        # A vehicle that is already armed is somebody's: the node may have restarted in flight.
        self._may_auto_start &= not self._last.vehicle.is_armed
        is_due = abs(self._last.time_s - self._auto_start_tried_s) >= _AUTO_START_PERIOD_S
        if not (self._may_auto_start and is_due and self._last.command is None):
            return False
        self._auto_start_tried_s = self._last.time_s
        return not self.problems()

    def _stand_by(self, before: Inputs) -> None:
        """Stream the vehicle's own position, so that a switch to offboard makes no jump."""
        time_s, vehicle = self._last.time_s, self._last.vehicle
        is_followed = vehicle.mode == OFFBOARD and vehicle.is_armed
        position_enu_m = self._estimate.position_enu_m
        is_unfit = vehicle.in_failsafe or vehicle.airframe_fault
        if is_unfit or guards.lost_touch(time_s - before.time_s, time_s, vehicle):
            self._standby_enu_m = None
        elif not is_followed or (self._standby_enu_m and self._estimate.has_jumped):
            self._standby_enu_m = position_enu_m
        # Otherwise PX4 is flying in offboard mode. If that is on our stream, the setpoint stays.
        # If it is not, its failsafe is about to begin, and a setpoint would cancel it.
