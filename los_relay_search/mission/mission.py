"""One sortie as a state machine: a tick's inputs go in, and a setpoint and requests come out.

The node, the simulator, the benchmark and replay all drive this same object. It is deterministic:
the same settings and inputs give the same outputs.
"""

import math

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission import end_action, guards
from los_relay_search.mission.closing import Closing
from los_relay_search.mission.energy import Energy
from los_relay_search.mission.engagement import Engagement
from los_relay_search.mission.estimate import Estimate
from los_relay_search.mission.limits import Limits
from los_relay_search.mission.odometer import Odometer
from los_relay_search.mission.pauses import Pauses
from los_relay_search.mission.planner import InlineWorker, Worker
from los_relay_search.mission.plans import PlanningError, Plans, Waiting
from los_relay_search.mission.prior import Prior
from los_relay_search.mission.roster import Roster, sensing_for, take_fixes
from los_relay_search.mission.routing import Routing
from los_relay_search.mission.signals import (
    Carryover,
    Command,
    Event,
    Inputs,
    Outputs,
    Request,
    Setpoint,
    Vehicle,
)
from los_relay_search.mission.states import ENDED, NEXT_STATES, SERVING, Ending, Outcome, State
from los_relay_search.mission.task import AIRBORNE_M, Task
from los_relay_search.mission.trajectory import Trajectory
from los_relay_search.mission.warm_start import WarmStart
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

# A vehicle that does not follow for this long is stuck. More outlasts a gust, but spends more
# battery.
_HELD_BACK_S = 30.0
_CREEP_M_S = 1.0  # The speed out of a margin while it holds. More gets out sooner, but less gently.
_ON_STATION = SERVING | {State.CALIBRATING, State.SEARCHING, State.PARKING, State.REGAINING}
_SPOILING = (Outcome.POSITION_LOST, Outcome.INTERNAL_ERROR)  # What was learned may be wrong.


class Mission:
    """Runs from the start command until PX4 or a pilot has the aircraft again.

    It has three phases: an `Engagement` takes the aircraft, a `Task` flies it, and a `Closing`
    gives it back. If that leaves it in Hold, it still brings it home in time. The task
    outlives the other two, so that `Inputs.resume` can go through the same phases again.

    Attributes:
        state: What it is doing.
        reason: Why it entered that state.
        outcome: How the sortie stands, once it is relaying or over.
        relay_enu_m: Where it last parked.
        odometer: From the floor above the midpoint until first parked, or until the end.
        energy: The battery, and what the way home needs.
        plans: The way to the planner, and how the search stands.
        prior: What was known before it, if anything.
        roster: Which terminals are served.
        limits: Where the aircraft may fly.
    """

    def __init__(
        self,
        settings: Settings,
        frame: LocalFrame,
        carryover: Carryover | None = None,
        worker: Worker | None = None,
        prior: Prior | None = None,
    ) -> None:
        self.prior = prior
        self.settings, self.frame, self.carryover = settings, frame, carryover or Carryover()
        self.sensing = sensing_for(settings, frame)
        self.roster = Roster(self.sensing)
        self.relay_enu_m: Vec3 | None = None
        self.odometer = Odometer()
        self.plans = Plans(worker or InlineWorker())
        self.task: Task | None = None
        self._has_given_up = False
        self._tasks_trajectory: Trajectory | None = None
        self._begin(self.carryover)

    def _begin(self, carryover: Carryover) -> None:
        """Set all that holds only from one start to the handover after it."""
        self._carried, settings = carryover, self.settings
        self.state, self.reason = State.WAITING, ""
        self.outcome: Outcome | None = None
        self.trajectory: Trajectory | None = None
        self.energy = Energy(settings, carryover.endurance_s)
        self.limits = Limits(settings, self.frame, carryover.geofence)
        self._engagement: Engagement | None = None
        self._routing: Routing | None = None
        self._homing: tuple[Waiting[None], Ending] | None = None
        self._closing = Closing(settings, self.limits, self.energy)
        self._pauses = Pauses(-math.inf)
        self._parked_s = math.inf
        self._active_state = State.WAITING  # The state, or while paused the one to resume.
        self._offboard_exits = 0
        self._now_s, self._vehicle, self._outputs = -math.inf, Vehicle(), Outputs()
        self._estimate = Estimate()

    @property
    def is_over(self) -> bool:
        """Whether it has ended and will never send anything again."""
        return self.has_handed_over and not self._closing.is_watching

    @property
    def has_handed_over(self) -> bool:
        """Whether it has ended and will never send a setpoint again."""
        return self._closing.handover is not None and self._closing.handover.is_over

    @property
    def can_resume(self) -> bool:
        """Whether it has ended with a search that is worth going on with."""
        has_failed = self._has_given_up or self.outcome in _SPOILING
        return self.state in ENDED and self.task is not None and not has_failed

    @property
    def in_sight(self) -> bool:
        """Whether it has parked, and claims line of sight to every terminal from there."""
        return self.outcome is Outcome.RELAYING and self.task is not None and self.task.in_sight

    @property
    def phase(self) -> str:
        """What the present leg is for, or nothing."""
        flight = self.task.sampler.flight if self.task and self.state not in ENDED else None
        return flight.leg.phase if flight else ""

    @property
    def best_enu_m(self) -> Vec3 | None:
        """The best place so far: where it is parked, or else the best candidate."""
        if self.outcome is Outcome.RELAYING or self.task is None:
            return self.relay_enu_m
        return self.plans.progress.best_enu_m

    def step(self, inputs: Inputs) -> Outputs:
        """Run one tick. Faults and takeovers are looked for before any state's own logic."""
        if inputs.resume and self.can_resume:
            self.sensing.skip_to(inputs.time_s)
            self._begin(inputs.resume)
        self._outputs = Outputs()
        if self.is_over:
            return self._outputs
        elapsed_s = 0.0 if self.state is State.WAITING else inputs.time_s - self._now_s
        self._now_s, self._vehicle = inputs.time_s, inputs.vehicle
        self._estimate.update(self._now_s, self._vehicle)
        self.energy.update(self._now_s, self._vehicle)
        position_enu_m, closing = self._estimate.position_enu_m, self._closing
        if self.state is State.WAITING and self._carried.is_our_hold:
            closing.our_hold = self._vehicle.mode_changes
        self.limits.geofence = inputs.geofence or self.limits.geofence
        if position_enu_m:
            self._follow_estimate(position_enu_m)
        trusted = self._vehicle if position_enu_m else self._vehicle._replace(position_enu_m=None)
        if closing.handover is None and (ending := self._guard_and_run(elapsed_s, inputs)):
            self._end(ending, trusted)
        if closing.handover:
            self._close(elapsed_s, trusted, inputs.command)
        if self.trajectory and (closing.handover is None or closing.handover.is_streaming):
            self._steer(self.trajectory, elapsed_s)
        return self._outputs

    def _steer(self, trajectory: Trajectory, elapsed_s: float) -> None:
        outputs, yaw_deg = self._outputs, self._vehicle.attitude.yaw_deg
        outputs.setpoint = trajectory.steer(
            elapsed_s, self._estimate.position_enu_m, self._speed_m_s()
        )
        may_turn = self.limits.has_been_above_floor and self.state not in ENDED
        outputs.heading_deg = trajectory.heading.steer(
            elapsed_s, yaw_deg, outputs.setpoint.velocity_enu_m_s, may_turn=may_turn
        )

    def _follow_estimate(self, position_enu_m: Vec3) -> None:
        estimate = self._estimate
        if self.trajectory and estimate.has_jumped:
            self.trajectory.anchor(position_enu_m)  # So that the vehicle itself stays where it is.
        if estimate.is_settled:  # The two jumps of an origin shift have cancelled by then.
            jumped_m = estimate.jumped_enu_m.moved(self._carried.jumped_enu_m)
            have_moved = self.limits.update(self._now_s, self._vehicle, jumped_m)
            if self.trajectory and have_moved:
                self.trajectory.confine(self.limits)

    def _guard_and_run(self, elapsed_s: float, inputs: Inputs) -> Ending | None:
        try:
            ending = self._guard(elapsed_s, inputs.command) or self._run(elapsed_s, inputs)
            for news in self.roster.take_news():
                self._outputs.events.append(Event(self._now_s, self.state, news))
            return None if ending and self._goes_round_first(ending) else ending
        except PlanningError as error:
            return Ending(Outcome.INTERNAL_ERROR, str(error))
        except Exception as error:  # noqa: BLE001 - whatever broke, the aircraft must hold.
            return Ending(Outcome.INTERNAL_ERROR, f"{type(error).__name__}: {error}")

    def _guard(self, elapsed_s: float, command: Command | None) -> Ending | None:
        vehicle = self._vehicle
        if ending := guards.lost_touch(elapsed_s, self._now_s, vehicle):
            return ending
        if self.trajectory and (ending := guards.lost_control(vehicle, self._offboard_exits)):
            return ending
        if command is Command.ABORT:
            return Ending(Outcome.ABORTED, "the operator aborted")
        if command is Command.SHUTDOWN:
            outcome = Outcome.RELAYING if self._is_relaying else Outcome.ABORTED
            return Ending(outcome, "the node is shutting down")
        if not self._homing and (reason := self.energy.why_turn_home()):
            return Ending(Outcome.LOW_BATTERY, reason)
        if self.trajectory and self.trajectory.held_back_s > _HELD_BACK_S:
            return Ending(Outcome.STUCK, f"the vehicle has not followed for {_HELD_BACK_S:g} s")
        return None

    def _run(self, elapsed_s: float, inputs: Inputs) -> Ending | None:
        self._sense(inputs)
        self.plans.tick(self._now_s, inputs.plans_ready)
        if self.limits.problem:
            return Ending(Outcome.POSITION_LOST, self.limits.problem)
        if self.task and self._routing:
            return self._fly(elapsed_s, self.task, self._routing)
        if self._estimate.position_enu_m:
            return self._engage(elapsed_s, self._estimate.position_enu_m)
        return Ending(Outcome.POSITION_LOST, self._estimate.fault)

    def _sense(self, inputs: Inputs) -> None:
        take_fixes(self.sensing, self.settings, self.frame, inputs.fixes)
        # Under the floor a sample says nothing of the skyline: there may be a wall behind us.
        position_enu_m = self._estimate.settled_enu_m
        is_usable = position_enu_m is not None and position_enu_m.z >= self.settings.min_altitude_m
        self._outputs.verdicts = self.sensing.update(
            self._now_s,
            position_enu_m if is_usable else None,
            inputs.readings,
            self._vehicle.attitude,
        )

    def _engage(self, elapsed_s: float, position_enu_m: Vec3) -> Ending | None:
        vehicle = self._vehicle
        if self._engagement is None:
            may_arm = self.settings.auto_start and not vehicle.is_armed
            self._engagement = Engagement(self._now_s, vehicle, may_arm=may_arm)
            self._offboard_exits = vehicle.offboard_exits
            self._enter(State.ENGAGING, "resuming" if self.task else "started")
        step = self._engagement.step(elapsed_s, self._now_s, vehicle)
        if isinstance(step, Ending):
            return step
        self._outputs.request, self._outputs.setpoint = step, Setpoint(position_enu_m)
        if self._engagement.has_control(self._now_s, vehicle):
            self.trajectory = self._hand_to_task(position_enu_m)
            self._routing = Routing(self.settings, self.trajectory, self.plans)
            self._pauses = Pauses(self._now_s)
            state = State.TAKEOFF if position_enu_m.z < AIRBORNE_M else State.CLIMBING
            self._enter(state, "PX4 is armed and in offboard mode")
        return None

    def _hand_to_task(self, position_enu_m: Vec3) -> Trajectory:
        if self.task and (trajectory := self._tasks_trajectory):
            trajectory.take_up(self.limits, position_enu_m)
            self.task.resume(self.energy)
        else:
            self._tasks_trajectory = trajectory = Trajectory(
                self.settings, self.limits, position_enu_m
            )
            warm_start = WarmStart(self.prior, self.frame, self.sensing)
            self.task = Task(
                self.settings,
                trajectory,
                self.roster,
                self.plans,
                self.energy,
                warm_start=warm_start,
            )
        return trajectory

    def _fly(self, elapsed_s: float, task: Task, routing: Routing) -> Ending | None:
        budget, is_parked = self.settings.budget, self._active_state is State.RELAYING
        if self._is_relaying and self._active_state is State.FOLLOWING:
            self._note_relaying()
        if self._is_relaying and budget.relay_s and self._now_s - self._parked_s >= budget.relay_s:
            return Ending(Outcome.FINISHED, f"relayed for {budget.relay_s:g} s")
        task.tick(elapsed_s, self._now_s, self._vehicle, self._active_state)
        routing.step(self._now_s, self._vehicle)
        self.energy.detour_s = routing.detour_s
        self._count(elapsed_s)
        unknown_link, is_on_station = "", self._active_state in _ON_STATION
        enough_db = task.enough_db if is_parked else None
        self.roster.step(self._now_s, is_on_station=is_on_station, enough_db=enough_db)
        if is_on_station:
            unknown_link = self.sensing.unknown(self._now_s, needs_a_stream=is_parked)
        patience_s = max(budget.unknown_link_s, budget.unknown_relay_s if self.relay_enu_m else 0)
        wait = self._pauses.check(self._now_s, self._estimate, unknown_link, patience_s)
        if isinstance(wait, Ending):
            return wait
        if wait:
            if self.state is not State.PAUSED:
                self._enter(State.PAUSED, wait)
            if not self._homing:
                self.plans.check_patience()
            return None
        if self.state is State.PAUSED:
            self._enter(self._active_state, "resumed")
        if self._homing:
            return None if next(self._homing[0], self) is None else self._homing[1]
        return self._step_task(task)

    def _step_task(self, task: Task) -> Ending | None:
        if (step := task.step(self.state)) is None:
            return None
        if isinstance(step, Ending):
            self._has_given_up = True
            return step
        if step[0] not in NEXT_STATES[self.state]:
            raise RuntimeError(f"no way leads from {self.state.name} to {step[0].name}")
        self._enter(*step)
        return None

    def _goes_round_first(self, ending: Ending) -> bool:
        """Put off an ending in a Return, which is straight, if that may leave the fence."""
        fence, routing = self.limits.hard.fence, self._routing
        if self._homing or not (routing and fence) or fence.is_convex:
            return False
        request = end_action.last_request(ending.outcome, self.settings, self.limits, self._vehicle)
        if request is not Request.RETURN or ending.outcome is Outcome.STUCK:
            return False
        self._interrupt_task()
        self.limits.is_homing = True
        self._homing = routing.fly_until_home_is_straight_ahead(), ending
        self._enter(State.HOMING, ending.reason)
        return True

    def _interrupt_task(self) -> None:
        if self.task:
            self.task.interrupt(self._active_state)

    def _speed_m_s(self) -> float:
        if self.task and self.state not in ENDED and self.state is not State.PAUSED:
            return self.task.speed_cap_m_s()
        if self._closing.is_climbing and self._estimate.is_sound:
            return self.settings.speeds.climb_m_s
        # It may hold for minutes, and the limits may close in meanwhile.
        may_creep = self.limits.has_been_above_floor and self._estimate.is_sound
        return (
            _CREEP_M_S if may_creep and self.trajectory and self.trajectory.is_in_a_margin else 0.0
        )

    def _count(self, elapsed_s: float) -> None:
        if self.trajectory and self.relay_enu_m is None:
            has_begun = self.state in _ON_STATION
            self.odometer.count(elapsed_s, self.trajectory.path_m, has_begun=has_begun)

    def _enter(self, state: State, reason: str) -> None:
        self.state, self.reason = state, reason
        if state is not State.PAUSED:
            self._active_state = state
        self._outputs.events.append(Event(self._now_s, state, reason))
        if state not in ENDED:
            self.outcome = None
        if self._is_relaying and state in SERVING:
            self._note_relaying()

    @property
    def _is_relaying(self) -> bool:
        if self._active_state is State.FOLLOWING and self.task:
            return self.relay_enu_m is not None or self.task.is_relaying_on_the_move
        return self._active_state is State.RELAYING

    def _note_relaying(self) -> None:
        if self.trajectory and self.state is not State.PAUSED:
            self.outcome, self.relay_enu_m = Outcome.RELAYING, self.trajectory.place_enu_m
            self._parked_s = min(self._parked_s, self._now_s)

    def _end(self, ending: Ending, trusted: Vehicle) -> None:
        outcome, position_enu_m = ending.outcome, trusted.position_enu_m
        self._interrupt_task()
        state = self._closing.begin(
            self._now_s, outcome, trusted, had_control=self.trajectory is not None
        )
        self.outcome, self._outputs.setpoint = outcome, None
        self._enter(state, f"{ending.reason} (outcome: {outcome.value})")
        if self.trajectory is None and self._engagement and position_enu_m:
            # PX4 may be in offboard mode already, where silence would start its failsafe.
            self.trajectory = Trajectory(self.settings, self.limits, position_enu_m)

    def _close(self, elapsed_s: float, trusted: Vehicle, command: Command | None) -> None:
        closing, outputs, exits = self._closing, self._outputs, self._offboard_exits
        was_climbing = closing.is_climbing
        outputs.request = closing.step(elapsed_s, self._now_s, trusted, command, exits)
        if self.trajectory and closing.is_climbing and not was_climbing:
            self.trajectory.fly([])
        if outputs.request is Request.CLIMB:
            outputs.climb_to_m = self.limits.climb_to_m
        outputs.go_to_enu_m = closing.corner_enu_m
        if closing.news:
            self._enter(*closing.news)
