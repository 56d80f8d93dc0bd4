"""The last phase of a sortie: the handover to PX4, and the watch over a Hold that follows."""

from collections.abc import Callable

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.control.handover import Handover
from los_relay_search.mission.control.hold_watch import HoldWatch
from los_relay_search.mission.control.homing import Homing
from los_relay_search.mission.control.way_home import WayHome
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.signals import STATE_AFTER, Command, Request, Vehicle
from los_relay_search.mission.states import Outcome, State
from los_relay_search.settings.schema import Settings

_IGNORED = "PX4 did not change mode, so the node holds it; take over"
_FAILURES = {Outcome.NO_POSITION, Outcome.OUT_OF_TIME, Outcome.CANNOT_TELL, Outcome.STUCK}
_STATE_OF_OUTCOME = {
    Outcome.TAKEN_OVER: State.TAKEN_OVER,
    Outcome.ABORTED: State.ABORTED,
    Outcome.REFUSED: State.FAILED,
    Outcome.NODE_STALLED: State.FAILED,
    Outcome.AUTOPILOT_LOST: State.FAILED,
}


class Closing:
    """Call `begin` when the sortie ends, and then `step`. Give no position that cannot be trusted.

    Attributes:
        handover: The handover, once it has begun.
        homing: The flight home by setpoints, if PX4 would not enter Hold.
        news: The state that the last step led to and why, if it led to any.
        our_hold: If the sortie began in a Hold of the last one's, `Vehicle.interventions` then.
    """

    def __init__(
        self, settings: Settings, limits: Limits, energy: Energy, new_homing: Callable[[], Homing]
    ) -> None:
        self._settings, self._limits, self._energy = settings, limits, energy
        self._way_home, self._new_homing = WayHome(limits, energy), new_homing
        self.handover: Handover | None = None
        self.homing: Homing | None = None
        self.news: tuple[State, str] | None = None
        self.our_hold: int | None = None
        self._watch: HoldWatch | None = None
        self._why_going_home = ""  # Kept, as the turn-home level can fall again.

    @property
    def is_watching(self) -> bool:
        """Whether PX4 is in a Hold of ours, in which the reserve is kept."""
        return self._watch is not None and not self._watch.is_over

    @property
    def target_enu_m(self) -> Vec3:
        """Where a `Request.CLIMB` or a `Request.GO_TO` is to lead."""
        return self._watch.target_enu_m if self._watch else ZERO

    def action_after(self, outcome: Outcome, vehicle: Vehicle) -> Request:
        """Return what the settings want after an outcome. Return stands for any way home."""
        settings, position_m = self._settings, vehicle.position_enu_m
        if outcome is Outcome.LOW_BATTERY and position_m:
            return Request.LAND if settings.on_finish == "land" else Request.RETURN
        if position_m and position_m.z >= self._limits.return_from_m:
            if outcome is Outcome.FINISHED:
                return Request(settings.on_finish)
            if outcome in _FAILURES:
                return Request(settings.on_failure)
        return Request.HOLD

    def begin(
        self,
        time_s: float,
        outcome: Outcome,
        request: Request,
        *,
        had_control: bool,
        why_go_home: str = "",
    ) -> State:
        """Ask PX4 for a mode, and return the state that the sortie ends in."""
        self.handover = Handover(time_s, outcome, request, had_control=had_control)
        self._why_going_home = why_go_home
        return _STATE_OF_OUTCOME.get(outcome, STATE_AFTER[request])

    def step(
        self,
        elapsed_s: float,
        time_s: float,
        vehicle: Vehicle,
        command: Command | None,
        offboard_exits: int,
    ) -> Request | None:
        """Return a request when its moment has come."""
        self.news = None
        if watch := self._watch:
            why_go_home = self._why_going_home or self._energy.why_turn_home()
            request = watch.step(elapsed_s, time_s, vehicle, why_go_home)
            self.news, watch.is_over = watch.news, watch.is_over or command is Command.SHUTDOWN
            return request
        if (handover := self.handover) is None:
            return None
        was_ignored = handover.was_ignored
        request = handover.step(elapsed_s, time_s, vehicle, offboard_exits)
        if handover.was_ignored and not was_ignored and not self.homing:
            self.news = State.HOLDING, _IGNORED
        elif handover.was_ignored:
            self._ask_again(handover, time_s, vehicle, command)
        elif handover.is_over and command is not Command.SHUTDOWN:
            is_new_hold = handover.was_obeyed and handover.pending.request is Request.HOLD
            if is_new_hold or (vehicle.interventions == self.our_hold and not vehicle.in_failsafe):
                self._watch = HoldWatch(self._settings, self._limits, self._way_home, vehicle)
        return request

    def _ask_again(
        self, ignored: Handover, time_s: float, vehicle: Vehicle, command: Command | None
    ) -> None:
        """While the node itself holds the aircraft, the operator or the reserve may ask again."""
        reason = self._why_going_home or self._energy.why_turn_home()
        if command in (Command.ABORT, Command.SHUTDOWN):
            self.homing = None
            self.begin(time_s, Outcome.ABORTED, Request.HOLD, had_control=True)
        elif reason and ignored.pending.request is Request.HOLD and vehicle.position_enu_m:
            self._why_going_home = reason
            if request := self._go_home(time_s, vehicle):
                self.homing, self.news = None, (STATE_AFTER[request], reason)
                self.handover = Handover(time_s, Outcome.LOW_BATTERY, request, had_control=True)

    def _go_home(self, time_s: float, vehicle: Vehicle) -> Request | None:
        if self.homing:
            return self.homing.step(time_s, vehicle)
        if self._settings.on_finish == "land" and self._way_home.is_at_reserve:
            return Request.LAND
        if not (request := self._way_home.at_once(vehicle)):
            self.homing = self._new_homing()
            self.news = State.RETURNING, f"{self._why_going_home}; the node flies it home"
        return request
