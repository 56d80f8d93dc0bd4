"""One sortie as a state machine: a tick's inputs go in, and a setpoint and requests come out.

The node, the simulator, the benchmark and replay all drive this same object. It is deterministic:
the same settings and inputs give the same outputs.
"""

import math

from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission import guards
from los_relay_search.mission.control import Engagement, Handover
from los_relay_search.mission.helm import Helm
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import (
    Command,
    Event,
    Inputs,
    Outputs,
    Request,
    Setpoint,
    TerminalFix,
    Vehicle,
)
from los_relay_search.mission.states import ENDED, NEXT_STATES, Ending, Outcome, State
from los_relay_search.mission.task import AIRBORNE_M, Task

_SETTLE_AFTER_JUMP_S = 2.0
_POSITION_PATIENCE_S = 3.0
_HELD_BACK_S = 30.0
_REQUEST_IN_FLIGHT_S = 0.5

_NEEDS_LINKS = frozenset(
    {State.CALIBRATING, State.SEARCHING, State.PARKING, State.RELAYING, State.REGAINING}
)
_AFTER_ACTION = {"hold": State.HOLDING, "return": State.RETURNING, "land": State.LANDING}
_FINISHES = {Outcome.FINISHED, Outcome.LOW_BATTERY}
_FAILURES = {Outcome.NO_POSITION, Outcome.OUT_OF_TIME, Outcome.CANNOT_TELL, Outcome.STUCK}
_OUT_OF_TOUCH = {Outcome.NODE_STALLED, Outcome.AUTOPILOT_LOST, Outcome.REFUSED}


class Mission:
    """Runs from the start command until PX4 or a pilot has the aircraft again.

    Attributes:
        state: What it is doing.
        reason: Why it entered that state.
        outcome: How the sortie stands, once it is relaying or over.
        relay_enu_m: Where it last parked.
        path_m: Distance from the floor above the midpoint until first parked, or until the end.
        time_s: The time that took.
        is_over: Whether it has ended and will never send anything again.
    """

    def __init__(self, settings: Settings, frame: LocalFrame) -> None:
        self.settings, self.frame = settings, frame
        first, second = (terminal.place for terminal in settings.terminals)
        if first is None or second is None:
            raise ValueError("a mission needs the positions of both terminals")
        terminals_enu_m = frame.to_enu(first), frame.to_enu(second)
        self.sensing = Sensing(settings.links, settings.detector, terminals_enu_m)
        self.state, self.reason = State.WAITING, ""
        self.outcome: Outcome | None = None
        self.relay_enu_m: Vec3 | None = None
        self.path_m = self.time_s = 0.0
        self.is_over = False
        self.helm: Helm | None = None
        self.task: Task | None = None
        self._limits = settings.airspace(frame)
        self._engagement: Engagement | None = None
        self._handover: Handover | None = None
        self._resume_state = State.WAITING
        self._now_s = self._jumped_s = self._position_good_s = self._links_good_s = -math.inf
        self._vehicle = Vehicle()
        self._offboard_exits = 0
        self._counting_from: tuple[float, float] | None = None
        self._outputs = Outputs()

    @property
    def phase(self) -> str:
        """What the present leg is for, or nothing."""
        flight = self.task.flight if self.task and self.state not in ENDED else None
        return flight.leg.phase if flight else ""

    @property
    def best_enu_m(self) -> Vec3 | None:
        """The best place so far: where it is parked, or else the last leg's best candidate."""
        if self.outcome is Outcome.RELAYING or self.task is None:
            return self.relay_enu_m
        return self.task.best_enu_m

    def step(self, inputs: Inputs) -> Outputs:
        """Run one tick. Faults and takeovers are looked for before any state's own logic."""
        self._outputs = outputs = Outputs()
        if self.is_over:
            return outputs
        elapsed_s = 0.0 if self.state is State.WAITING else inputs.time_s - self._now_s
        before, self._vehicle, self._now_s = self._vehicle, inputs.vehicle, inputs.time_s
        fault = guards.position_fault(self._now_s, self._vehicle)
        position_enu_m = None if fault else self._vehicle.position_enu_m
        if self.helm and position_enu_m and guards.jump_m(before, self._vehicle):
            self.helm.anchor(position_enu_m)
            self._jumped_s = self._now_s
        if self.state not in ENDED:
            try:
                ending = self._guard(elapsed_s, inputs.command) or self._run(inputs, fault)
            except Exception as error:  # noqa: BLE001 - whatever broke, the aircraft must hold.
                ending = Ending(Outcome.INTERNAL_ERROR, f"{type(error).__name__}: {error}")
            if ending:
                self._end(ending)
        if self.state in ENDED:
            self._hand_over(elapsed_s)
        if self.helm and not self.is_over and self.state is not State.FAILED:
            is_moving = self.task and self.state is not State.PAUSED and self.state not in ENDED
            cap_m_s = self.task.speed_cap_m_s() if self.task and is_moving else 0.0
            outputs.setpoint = self.helm.steer(elapsed_s, position_enu_m, cap_m_s)
        return outputs

    def _guard(self, elapsed_s: float, command: Command | None) -> Ending | None:
        vehicle = self._vehicle
        ending = guards.takeover(vehicle, self._offboard_exits) if self.helm else None
        lost = guards.lost_touch(elapsed_s, self._now_s, vehicle)
        if lost or ending:
            return lost or ending
        if self.helm and vehicle.in_failsafe:
            # PX4 1.14 flags a mere warning as a failsafe. Falling silent would make it a real one.
            return Ending(Outcome.AUTOPILOT_WARNING, "PX4 reports a failsafe but is still offboard")
        if command is Command.ABORT:
            return Ending(Outcome.ABORTED, "the operator aborted")
        if command is Command.SHUTDOWN:
            outcome = Outcome.RELAYING if self.state is State.RELAYING else Outcome.ABORTED
            return _Shutdown(outcome, "the node is shutting down")
        if vehicle.battery_percent <= self.settings.budget.reserve_battery_percent:
            reason = f"the battery is at its reserve, {vehicle.battery_percent:.0f} %"
            return Ending(Outcome.LOW_BATTERY, reason)
        if self.helm and self.helm.held_back_s > _HELD_BACK_S:
            return Ending(Outcome.STUCK, f"the vehicle has not followed for {_HELD_BACK_S:g} s")
        return None

    def _run(self, inputs: Inputs, fault: str) -> Ending | None:
        position_enu_m = None if fault else self._vehicle.position_enu_m
        self._sense(inputs, position_enu_m)
        if self.task is None:
            return self._engage(position_enu_m) if position_enu_m else _position_lost(fault)
        active = self._resume_state if self.state is State.PAUSED else self.state
        wait = self._reason_to_wait(active, fault)
        if isinstance(wait, Ending):
            return wait
        if wait and self.state is not State.PAUSED:
            self._resume_state = active
            self._enter(State.PAUSED, wait)
        elif not wait and self.state is State.PAUSED:
            self._enter(active, "resumed")
        step = None if wait else self.task.step(self.state, self._now_s, self._vehicle)
        self._count()
        if step is None or isinstance(step, Ending):
            return step
        if step[0] not in NEXT_STATES[self.state]:
            raise RuntimeError(f"no way leads from {self.state.name} to {step[0].name}")
        self._enter(*step)
        return None

    def _sense(self, inputs: Inputs, position_enu_m: Vec3 | None) -> None:
        for fix in inputs.fixes:
            self._move_terminal(fix)
        is_settled = self._now_s - self._jumped_s >= _SETTLE_AFTER_JUMP_S
        # Under the floor a sample says nothing of the skyline: a wall may stand in between.
        is_usable = position_enu_m and is_settled and position_enu_m.z >= self._limits.floor_m
        self._outputs.verdicts = self.sensing.update(
            self._now_s, position_enu_m if is_usable else None, inputs.readings
        )

    def _move_terminal(self, fix: TerminalFix) -> None:
        terminals_m = list(self.sensing.terminals_enu_m)
        place = GeoPoint(fix.lat_deg, fix.lon_deg, terminals_m[fix.terminal].z)
        terminals_m[fix.terminal] = self.frame.to_enu(place)
        self.sensing.terminals_enu_m = terminals_m[0], terminals_m[1]

    def _engage(self, position_enu_m: Vec3) -> Ending | None:
        vehicle = self._vehicle
        if self._engagement is None:
            may_arm = self.settings.auto_start and not vehicle.is_armed
            self._engagement = Engagement(self._now_s, vehicle, may_arm=may_arm)
            self._offboard_exits = vehicle.offboard_exits
            self._enter(State.ENGAGING, "started")
        step = self._engagement.step(self._now_s, vehicle)
        if isinstance(step, Ending):
            return step
        self._outputs.request = step
        self._outputs.setpoint = Setpoint(position_enu_m)
        if self._engagement.has_control(self._now_s, vehicle):
            self.helm = Helm(self.settings, self._limits, position_enu_m)
            self.task = Task(self.settings, self._limits, self.helm, self.sensing)
            state = State.TAKEOFF if position_enu_m.z < AIRBORNE_M else State.CLIMBING
            self._enter(state, "PX4 is armed and in offboard mode")
            self._position_good_s = self._links_good_s = self._now_s
        return None

    def _reason_to_wait(self, active: State, fault: str) -> str | Ending:
        """Say why the aircraft must hold still; or end the sortie, if it has for too long."""
        now_s = self._now_s
        if fault:
            is_overdue = now_s - self._position_good_s > _POSITION_PATIENCE_S
            return _position_lost(fault) if is_overdue else fault
        if now_s - self._jumped_s < _SETTLE_AFTER_JUMP_S:
            if now_s - self._position_good_s > 10 * _SETTLE_AFTER_JUMP_S:
                return _position_lost("the position estimate keeps jumping")
            return "the position estimate jumped"
        self._position_good_s = now_s
        for link in self.sensing.health if active in _NEEDS_LINKS else ():
            if link.is_unknown(now_s):
                is_overdue = now_s - self._links_good_s > self.settings.budget.unknown_link_s
                complaint = link.complaint(now_s)
                return Ending(Outcome.CANNOT_TELL, complaint) if is_overdue else complaint
        self._links_good_s = now_s
        return ""

    def _count(self) -> None:
        if self.helm is None or self.relay_enu_m is not None:
            return
        if self._counting_from is None and self.state in _NEEDS_LINKS:
            self._counting_from = self.helm.path_m, self._now_s
        if self._counting_from is not None:
            self.path_m = self.helm.path_m - self._counting_from[0]
            self.time_s = self._now_s - self._counting_from[1]

    def _enter(self, state: State, reason: str) -> None:
        self.state, self.reason = state, reason
        self._outputs.events.append(Event(self._now_s, state, reason))
        if state is State.RELAYING and self.helm:
            self.outcome, self.relay_enu_m = Outcome.RELAYING, self.helm.place_enu_m
        elif state not in ENDED:
            self.outcome = None

    def _end(self, ending: Ending) -> None:
        self.outcome = ending.outcome
        self._outputs.setpoint = self._outputs.request = None
        action = self._action_after(ending)
        state = _AFTER_ACTION[action]
        if ending.outcome is Outcome.TAKEN_OVER:
            state, self.is_over = State.TAKEN_OVER, True
        elif ending.outcome in _OUT_OF_TOUCH:
            state = State.FAILED
        elif ending.outcome is Outcome.ABORTED:
            state = State.ABORTED
        settle_s = 0.0 if self.helm else _REQUEST_IN_FLIGHT_S
        self._handover = Handover(self._now_s, Request(action), settle_s)
        self._enter(state, f"{ending.reason} (outcome: {ending.outcome.value})")

    def _action_after(self, ending: Ending) -> str:
        # Return would fly sideways among the roofs, and a failing node should ask the least.
        is_above_floor = self.helm and self.helm.place_enu_m.z >= self._limits.floor_m
        if not is_above_floor or isinstance(ending, _Shutdown):
            return "hold"
        if ending.outcome in _FINISHES:
            return self.settings.on_finish
        return self.settings.on_failure if ending.outcome in _FAILURES else "hold"

    def _hand_over(self, elapsed_s: float) -> None:
        """Keep the vehicle still until PX4 has taken it, and fall silent as soon as anyone has."""
        handover, now_s, vehicle = self._handover, self._now_s, self._vehicle
        if handover is None or self.is_over:
            return
        is_streaming = self.helm is not None and self.state is not State.FAILED
        if is_streaming and guards.lost_touch(elapsed_s, now_s, vehicle):
            self.is_over = True
        elif guards.takeover(vehicle, self._offboard_exits):
            self.is_over = self.helm is not None or handover.knows_mode(vehicle)
        else:
            self._outputs.request = handover.step(now_s, vehicle)
        # If PX4 will not take over, holding it ourselves beats its offboard-loss action.
        can_hold = is_streaming and not guards.position_fault(now_s, vehicle)
        self.is_over |= handover.has_timed_out(now_s) and not can_hold


class _Shutdown(Ending):
    """An ending after which the node will be gone."""


def _position_lost(fault: str) -> Ending:
    return Ending(Outcome.POSITION_LOST, fault)
