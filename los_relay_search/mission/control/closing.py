"""The last phase of a sortie: the way home, the handover, and the watch over a Hold after it."""

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.control.handover import Handover
from los_relay_search.mission.control.hold_watch import TRIGGER_OF, HoldWatch
from los_relay_search.mission.control.homing import Homing
from los_relay_search.mission.control.way_home import WayHome
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.planner.client import Plans
from los_relay_search.mission.signals import Command, Request, Vehicle
from los_relay_search.mission.state_machine import StateMachine
from los_relay_search.mission.states import TRANSITIONS, Ending, Outcome, Severity, Trigger
from los_relay_search.settings.schema import Settings

_FAILURES = {Outcome.NO_POSITION, Outcome.OUT_OF_TIME, Outcome.CANNOT_TELL, Outcome.STUCK}
_TRIGGER_OF_OUTCOME = {
    Outcome.TAKEN_OVER: Trigger.TAKEOVER,
    Outcome.ABORTED: Trigger.ABORT,
    Outcome.REFUSED: Trigger.NO_CONTROL,
    Outcome.NODE_STALLED: Trigger.NO_CONTROL,
    Outcome.AUTOPILOT_LOST: Trigger.NO_CONTROL,
}


class Closing:
    """Call `end`; then `fly_home` in HOMING, and `step` once there is a handover.

    Give no position that cannot be trusted.
    """

    def __init__(
        self, settings: Settings, limits: Limits, energy: Energy, machine: StateMachine
    ) -> None:
        self._settings, self._limits, self._energy = settings, limits, energy
        self._machine, self._way_home = machine, WayHome(limits, energy)
        self.handover: Handover | None = None
        self._watch: HoldWatch | None = None
        self._homing: Homing | None = None
        self._deferred: Ending | None = None  # For as long as it is HOMING.
        self._after_homing: Request | None = None
        self._inherited_hold: int | None = None  # `Vehicle.interventions` at the start.
        self._why_going_home = ""  # Kept, as the turn-home level can fall again.

    @property
    def is_watching(self) -> bool:
        """Whether the autopilot is in a Hold of ours, in which the reserve is kept."""
        return self._watch is not None and not self._watch.is_over

    @property
    def is_homing(self) -> bool:
        """Whether setpoints are flying the way home."""
        return self._homing is not None

    @property
    def return_danger(self) -> str:
        """Why the autopilot's Return may hit the ground, so that the aircraft must leave."""
        return self._limits.clearance.danger if self._limits.clearance else ""

    @property
    def target_enu_m(self) -> Vec3:
        """Where a `Request.CLIMB` or a `Request.GO_TO` is to lead."""
        return self._watch.target_enu_m if self._watch else ZERO

    def inherit_hold(self, vehicle: Vehicle) -> None:
        """Go on keeping the last sortie's reserve, should this one never take the aircraft."""
        self._inherited_hold = vehicle.interventions

    def end(
        self, ending: Ending, vehicle: Vehicle, trajectory: Trajectory | None, plans: Plans
    ) -> None:
        """End the sortie, or first begin to fly home. There is a trajectory if it has control."""
        outcome, machine = ending.outcome, self._machine
        request = self._after_homing or self._action_after(outcome, vehicle)
        is_going_home = self._after_homing is not None or request is Request.RETURN
        if is_going_home and not self._after_homing:
            # What setpoints cannot fly, commands must, from Hold.
            request = self._way_home.at_once(vehicle) or Request.HOLD
            may_home = machine.state in TRANSITIONS[Trigger.TURN_HOME][0] and not self._deferred
            if request is Request.HOLD and trajectory and may_home and outcome is not Outcome.STUCK:
                self._homing, self._deferred = Homing(self._way_home, trajectory, plans), ending
                why_not = self._way_home.why_not_return(vehicle)
                note = f"; {why_not}, so the node flies home itself" if why_not else ""
                severity = Severity.WARNING if outcome is Outcome.LOW_BATTERY else None
                machine.fire(Trigger.TURN_HOME, ending.reason + note, severity)
                return
        self._hand_over(outcome, request, had_control=trajectory is not None)
        self._why_going_home = ending.reason if is_going_home else ""
        machine.end(_TRIGGER_OF_OUTCOME.get(outcome, TRIGGER_OF[request]), ending)

    def fly_home(self, vehicle: Vehicle) -> Ending | None:
        """Run HOMING for one tick, and return the ending that was put off once it is over."""
        self._after_homing = (
            self._homing.step(self._machine.time_s, vehicle) if self._homing else None
        )
        return self._deferred if self._after_homing else None

    def step(
        self,
        elapsed_s: float,
        vehicle: Vehicle,
        command: Command | None,
        offboard_exits: int,
        trajectory: Trajectory | None,
    ) -> Request | None:
        """Return a request when its moment has come."""
        if watch := self._watch:
            request = watch.step(elapsed_s, vehicle, self._why_going_home)
            if command is Command.SHUTDOWN:
                watch.stop()
            return request
        if (handover := self.handover) is None:
            return None
        was_ignored = handover.was_ignored
        request = handover.step(elapsed_s, self._machine.time_s, vehicle, offboard_exits)
        if handover.was_ignored and not was_ignored and not self._homing:
            reason = f"{vehicle.autopilot.name} did not change mode, so the node holds it"
            self._machine.fire(Trigger.HOLD, f"{reason}; take over", Severity.CRITICAL)
        elif handover.was_ignored and command in (Command.ABORT, Command.SHUTDOWN):
            # A refusal is never retried unasked, so this is how the operator asks for Hold again.
            self._hand_over(Outcome.ABORTED, Request.HOLD)
            self._why_going_home = ""
        elif handover.was_ignored and trajectory:
            self._go_home_if_due(handover.pending.request, vehicle, trajectory)
        elif handover.is_over and command is not Command.SHUTDOWN:
            is_new_hold = handover.was_obeyed and handover.pending.request is Request.HOLD
            is_old_hold = vehicle.interventions == self._inherited_hold and not vehicle.in_failsafe
            if is_new_hold or is_old_hold:
                self._watch = HoldWatch(
                    self._settings,
                    self._limits,
                    self._energy,
                    self._way_home,
                    self._machine,
                    vehicle,
                )
        return request

    def _action_after(self, outcome: Outcome, vehicle: Vehicle) -> Request:
        """Return what the settings want after an outcome. Return stands for any way home."""
        settings, position_m = self._settings, vehicle.position_enu_m
        if outcome is Outcome.LOW_BATTERY and position_m:
            return Request.LAND if settings.on_finish == "land" else Request.RETURN
        if outcome is Outcome.AUTOPILOT_WARNING and self.return_danger and position_m:
            return Request.HOLD if vehicle.in_failsafe else Request.RETURN
        if outcome is Outcome.STUCK and vehicle.autopilot.can_be_paused_unseen:
            return Request.HOLD
        if position_m and self._limits.may_fly_sideways(position_m):
            if outcome is Outcome.FINISHED:
                return Request(settings.on_finish)
            if outcome in _FAILURES:
                return Request(settings.on_failure)
        return Request.HOLD

    def _hand_over(self, outcome: Outcome, request: Request, *, had_control: bool = True) -> None:
        self.handover = Handover(self._machine.time_s, outcome, request, had_control=had_control)
        self._homing = None

    def _go_home_if_due(self, ignored: Request, vehicle: Vehicle, trajectory: Trajectory) -> None:
        """The autopilot will not enter Hold or Return, so setpoints must fly the way home."""
        if ignored is Request.RETURN and vehicle.is_answered:
            self._way_home.note_refused_return()
        elif ignored is not Request.HOLD:
            return
        at_reserve, machine = self._energy.why_turn_home(), self._machine
        if not (vehicle.position_enu_m and (reason := self._why_going_home or at_reserve)):
            return
        self._why_going_home, severity = reason, Severity.WARNING if at_reserve else None
        request: Request | None
        if self._homing:
            request = self._homing.step(machine.time_s, vehicle)
        elif self._settings.on_finish == "land" and at_reserve:
            request = Request.LAND
        elif not (request := self._way_home.at_once(vehicle)):
            # Nobody collects the planner's answers now, and it may be what failed.
            self._homing = Homing(self._way_home, trajectory, None)
            machine.fire(Trigger.RETURN, f"{reason}; the node flies it home", severity)
        if request:
            self._hand_over(Outcome.LOW_BATTERY, request)
            machine.fire(TRIGGER_OF[request], reason, severity)
