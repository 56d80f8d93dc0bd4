"""The last phase of a sortie: the handover to PX4, and the watch over a Hold that follows."""

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission import end_action
from los_relay_search.mission.energy import Energy
from los_relay_search.mission.handover import Handover
from los_relay_search.mission.hold_watch import HoldWatch
from los_relay_search.mission.limits import Limits
from los_relay_search.mission.px4_request import PATIENCE_S
from los_relay_search.mission.signals import Command, Request, Vehicle
from los_relay_search.mission.states import Outcome, State
from los_relay_search.settings.schema import Settings

_IGNORED = "PX4 did not change mode, so the node holds it; take over"


class Closing:
    """Call `begin` when the sortie ends, and then `step`. Give no position that cannot be trusted.

    Attributes:
        handover: The handover, once it has begun.
        news: The state that the last step led to and why, if it led to any.
        our_hold: If the sortie began in a Hold of the last one's, the count of mode changes then.
    """

    def __init__(self, settings: Settings, limits: Limits, energy: Energy) -> None:
        self._settings, self._limits, self._energy = settings, limits, energy
        self.handover: Handover | None = None
        self.news: tuple[State, str] | None = None
        self.our_hold: int | None = None
        self._watch: HoldWatch | None = None
        self._why_climbing, self._climb_until_s = "", 0.0  # Kept, as the level can fall again.

    @property
    def is_climbing(self) -> bool:
        """Whether setpoints must take it to the floor for a Return, as PX4 will not enter Hold."""
        return bool(self._why_climbing)

    @property
    def is_watching(self) -> bool:
        """Whether PX4 is in a Hold of ours, in which the reserve is kept."""
        return self._watch is not None and not self._watch.is_over

    @property
    def corner_enu_m(self) -> Vec3:
        """Where a `Request.GO_TO` is to lead."""
        return self._watch.corner_enu_m if self._watch else ZERO

    def begin(
        self, time_s: float, outcome: Outcome, vehicle: Vehicle, *, had_control: bool
    ) -> State:
        """Choose what to ask of PX4, and return the state that the sortie ends in."""
        request = end_action.last_request(outcome, self._settings, self._limits, vehicle)
        self.handover = Handover(time_s, outcome, request, had_control=had_control)
        return end_action.STATE_AFTER.get(outcome, end_action.STATE_AFTER[request])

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
            request = watch.step(elapsed_s, time_s, vehicle, self._energy.why_turn_home())
            self.news, watch.is_over = watch.news, watch.is_over or command is Command.SHUTDOWN
            return request
        if (handover := self.handover) is None:
            return None
        was_ignored = handover.was_ignored
        request = handover.step(elapsed_s, time_s, vehicle, offboard_exits)
        if handover.was_ignored:
            self._insist(handover, time_s, vehicle, command, is_news=not was_ignored)
        elif handover.is_over and command is not Command.SHUTDOWN:
            is_new_hold = handover.was_obeyed and handover.pending.request is Request.HOLD
            if is_new_hold or (vehicle.mode_changes == self.our_hold and not vehicle.in_failsafe):
                self._watch = HoldWatch(self._settings, self._limits, vehicle)
        return request

    def _insist(
        self,
        ignored: Handover,
        time_s: float,
        vehicle: Vehicle,
        command: Command | None,
        *,
        is_news: bool,
    ) -> None:
        """While the node itself holds the aircraft, the operator or the reserve may ask again."""
        if is_news:
            self.news = State.HOLDING, _IGNORED
        elif command in (Command.ABORT, Command.SHUTDOWN):
            self.handover = Handover(time_s, Outcome.ABORTED, Request.HOLD, had_control=True)
        elif ignored.pending.request is Request.HOLD and (
            reason := self._why_climbing or self._energy.why_turn_home()
        ):
            request = end_action.at_the_reserve(self._settings, self._limits, vehicle)
            if request is Request.CLIMB:
                request = self._climb(time_s, vehicle, reason)
            if request:
                self.handover = Handover(time_s, Outcome.LOW_BATTERY, request, had_control=True)
                self.news = end_action.STATE_AFTER[request], reason

    def _climb(self, time_s: float, vehicle: Vehicle, reason: str) -> Request | None:
        """Give the climb its time, and only then trust PX4's own."""
        if not self.is_climbing:
            self._why_climbing = reason
            rise_m = self._limits.climb_to_m - (vehicle.position_enu_m or ZERO).z
            self._climb_until_s = time_s + rise_m / self._settings.speeds.climb_m_s + PATIENCE_S
            self.news = State.RETURNING, f"{reason}; it climbs to the floor first"
        is_late = time_s > self._climb_until_s
        return end_action.if_it_will_not_climb(self._settings, vehicle) if is_late else None
