"""One sortie as a state machine: a tick's inputs go in, and a setpoint and requests come out.

The node, the simulator, the benchmark and replay all drive this same object. It is deterministic:
the same settings and inputs give the same outputs.
"""

import math

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.control.closing import Closing
from los_relay_search.mission.control.engagement import Engagement
from los_relay_search.mission.control.homing import Homing
from los_relay_search.mission.control.way_home import WayHome
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.piloting import Piloting
from los_relay_search.mission.planner.client import PlanningError, Plans
from los_relay_search.mission.planner.worker import InlineWorker, Worker
from los_relay_search.mission.prior import Prior
from los_relay_search.mission.relay.odometer import Odometer
from los_relay_search.mission.relay.roster import Roster, sensing_for, take_fixes
from los_relay_search.mission.relay.task import AIRBORNE_M, Task
from los_relay_search.mission.relay.warm_start import WarmStart
from los_relay_search.mission.signals import (
    Carryover,
    Command,
    Inputs,
    Outputs,
    Request,
    Setpoint,
    Vehicle,
)
from los_relay_search.mission.sortie_state import SortieState
from los_relay_search.mission.states import ENDED, Ending, Outcome, State
from los_relay_search.mission.vehicle import guards
from los_relay_search.mission.vehicle.estimate import Estimate
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

# A vehicle that does not follow for this long is stuck. More outlasts a gust, but spends more
# battery.
_HELD_BACK_S = 30.0
_CREEP_M_S = 1.0  # The speed out of a margin while it holds. More gets out sooner, but less gently.
_SPOILING = (Outcome.POSITION_LOST, Outcome.INTERNAL_ERROR)  # What was learned may be wrong.


class Mission:
    """Runs from the start command until PX4 or a pilot has the aircraft again.

    It has three phases: an `Engagement` takes the aircraft, `Piloting` flies the `Task`, and a
    `Closing` gives it back. If that leaves it in Hold, it still brings it home in time. The task
    outlives all three, so that `Inputs.resume` can go through them again.

    Attributes:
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
        self.odometer = Odometer()
        self.plans = Plans(worker or InlineWorker())
        self.task: Task | None = None
        self._begin(self.carryover, None)

    def _begin(self, carryover: Carryover, relay_enu_m: Vec3 | None) -> None:
        """Set all that holds only from one start to the handover after it."""
        self._carried, settings = carryover, self.settings
        self._sortie = SortieState(relay_enu_m=relay_enu_m)
        self.trajectory: Trajectory | None = None
        self.energy = Energy(settings, carryover.endurance_s)
        self.limits = Limits(settings, self.frame, carryover.geofence)
        self._engagement: Engagement | None = None
        self._piloting: Piloting | None = None
        self._closing = Closing(settings, self.limits, self.energy, self._new_homing)
        self._way_home = WayHome(self.limits, self.energy)
        self._offboard_exits = 0
        self._vehicle, self._outputs = Vehicle(), Outputs()
        self._estimate = Estimate()

    @property
    def state(self) -> State:
        """What it is doing."""
        return self._sortie.state

    @property
    def reason(self) -> str:
        """Why it entered that state."""
        return self._sortie.reason

    @property
    def outcome(self) -> Outcome | None:
        """How the sortie stands, once it is relaying or over."""
        return self._sortie.outcome

    @property
    def relay_enu_m(self) -> Vec3 | None:
        """Where it last parked."""
        return self._sortie.relay_enu_m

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
        if self.task is None or self.task.has_given_up:
            return False
        return self.state in ENDED and self.outcome not in _SPOILING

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
            self._begin(inputs.resume, self.relay_enu_m)
        self._outputs = Outputs()
        if self.is_over:
            return self._outputs
        sortie, is_first = self._sortie, self.state is State.WAITING
        elapsed_s = 0.0 if is_first else inputs.time_s - sortie.time_s
        sortie.time_s, sortie.events = inputs.time_s, self._outputs.events
        self._vehicle = inputs.vehicle
        self._estimate.update(inputs.time_s, inputs.vehicle)
        self.energy.update(inputs.time_s, inputs.vehicle)
        position_enu_m, closing = self._estimate.position_enu_m, self._closing
        if is_first and self._carried.is_our_hold:
            closing.our_hold = self._vehicle.interventions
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
            have_moved = self.limits.update(self._sortie.time_s, self._vehicle, jumped_m)
            if self.trajectory and have_moved:
                self.trajectory.confine(self.limits)

    def _guard_and_run(self, elapsed_s: float, inputs: Inputs) -> Ending | None:
        try:
            ending = self._guard(elapsed_s, inputs.command) or self._run(elapsed_s, inputs)
            for news in self.roster.take_news():
                self._sortie.tell(news)
        except PlanningError as error:
            return Ending(Outcome.INTERNAL_ERROR, str(error))
        except Exception as error:  # noqa: BLE001 - whatever broke, the aircraft must hold.
            return Ending(Outcome.INTERNAL_ERROR, f"{type(error).__name__}: {error}")
        return ending

    def _guard(self, elapsed_s: float, command: Command | None) -> Ending | None:
        vehicle, piloting = self._vehicle, self._piloting
        if ending := guards.lost_touch(elapsed_s, self._sortie.time_s, vehicle):
            return ending
        if self.trajectory and (ending := guards.lost_control(vehicle, self._offboard_exits)):
            return ending
        if command is Command.ABORT:
            return Ending(Outcome.ABORTED, "the operator aborted")
        if command is Command.SHUTDOWN:
            outcome = Outcome.RELAYING if piloting and piloting.is_relaying else Outcome.ABORTED
            return Ending(outcome, "the node is shutting down")
        if not (piloting and piloting.is_homing) and (reason := self.energy.why_turn_home()):
            return Ending(Outcome.LOW_BATTERY, reason)
        if self.trajectory and self.trajectory.held_back_s > _HELD_BACK_S:
            return Ending(Outcome.STUCK, f"the vehicle has not followed for {_HELD_BACK_S:g} s")
        return None

    def _run(self, elapsed_s: float, inputs: Inputs) -> Ending | None:
        self._sense(inputs)
        self.plans.tick(self._sortie.time_s, inputs.plans_ready)
        if self.limits.problem:
            return Ending(Outcome.POSITION_LOST, self.limits.problem)
        if self._piloting:
            return self._piloting.step(elapsed_s, self._vehicle)
        if self._estimate.position_enu_m:
            return self._engage(elapsed_s, self._estimate.position_enu_m)
        return Ending(Outcome.POSITION_LOST, self._estimate.fault)

    def _sense(self, inputs: Inputs) -> None:
        take_fixes(self.sensing, self.settings, self.frame, inputs.fixes)
        # Under the floor a sample says nothing of the skyline: there may be a wall behind us.
        position_enu_m = self._estimate.settled_enu_m
        is_usable = position_enu_m is not None and position_enu_m.z >= self.settings.min_altitude_m
        self._outputs.verdicts = self.sensing.update(
            self._sortie.time_s,
            position_enu_m if is_usable else None,
            inputs.readings,
            self._vehicle.attitude,
        )

    def _engage(self, elapsed_s: float, position_enu_m: Vec3) -> Ending | None:
        vehicle = self._vehicle
        if self._engagement is None:
            may_arm = self.settings.auto_start and not vehicle.is_armed
            self._engagement = Engagement(self._sortie.time_s, vehicle, may_arm=may_arm)
            self._offboard_exits = vehicle.offboard_exits
            self._sortie.enter(State.ENGAGING, "resuming" if self.task else "started")
        step = self._engagement.step(elapsed_s, self._sortie.time_s, vehicle)
        if isinstance(step, Ending):
            return step
        self._outputs.request, self._outputs.setpoint = step, Setpoint(position_enu_m)
        if self._engagement.has_control(self._sortie.time_s, vehicle):
            self._take_control(position_enu_m)
        return None

    def _take_control(self, position_enu_m: Vec3) -> None:
        if task := self.task:
            task.trajectory.take_up(self.limits, position_enu_m)
            task.resume(self.energy)
        else:
            self.task = task = Task(
                self.settings,
                Trajectory(self.settings, self.limits, position_enu_m),
                self.roster,
                self.plans,
                self.energy,
                warm_start=WarmStart(self.prior, self.frame, self.sensing),
            )
        self.trajectory = task.trajectory
        self._piloting = Piloting(task, self._sortie, self._estimate, self.odometer)
        state = State.TAKEOFF if position_enu_m.z < AIRBORNE_M else State.CLIMBING
        self._sortie.enter(state, "PX4 is armed and in offboard mode")

    def _speed_m_s(self) -> float:
        if self.task and self.state not in ENDED and self.state is not State.PAUSED:
            return self.task.speed_cap_m_s()
        if self._closing.homing and self._estimate.is_sound:
            return math.hypot(self.settings.speeds.level_m_s, self.settings.speeds.climb_m_s)
        # It may hold for minutes, and the limits may close in meanwhile.
        may_creep = self.limits.has_been_above_floor and self._estimate.is_sound
        return (
            _CREEP_M_S if may_creep and self.trajectory and self.trajectory.is_in_a_margin else 0.0
        )

    def _new_homing(self) -> Homing:
        if self.trajectory is None:
            raise RuntimeError("the node does not have the aircraft")
        # After the end nobody collects the planner's answers, and it may be what failed.
        return Homing(self._way_home, self.trajectory, None if self.state in ENDED else self.plans)

    def _end(self, ending: Ending, trusted: Vehicle) -> None:
        outcome, position_enu_m, piloting = ending.outcome, trusted.position_enu_m, self._piloting
        if self.task:
            self.task.interrupt(self._sortie.active_state)
        request = self._closing.action_after(outcome, trusted)
        is_going_home = request is Request.RETURN
        if piloting and piloting.last_request:
            request, is_going_home = piloting.last_request, True
        elif is_going_home:
            # What setpoints cannot fly, commands must, from Hold.
            request = self._way_home.at_once(trusted) or Request.HOLD
            may_home = piloting and not piloting.is_homing and outcome is not Outcome.STUCK
            if piloting and may_home and request is Request.HOLD:
                why_not_return = self._way_home.why_not_return(trusted)
                piloting.begin_homing(self._new_homing(), ending, why_not_return)
                return
        state = self._closing.begin(
            self._sortie.time_s,
            outcome,
            request,
            had_control=self.trajectory is not None,
            why_go_home=ending.reason if is_going_home else "",
        )
        self._sortie.outcome, self._outputs.setpoint = outcome, None
        self._sortie.enter(state, f"{ending.reason} (outcome: {outcome.value})")
        if self.trajectory is None and self._engagement and position_enu_m:
            # PX4 may be in offboard mode already, where silence would start its failsafe.
            self.trajectory = Trajectory(self.settings, self.limits, position_enu_m)

    def _close(self, elapsed_s: float, trusted: Vehicle, command: Command | None) -> None:
        closing, outputs, exits = self._closing, self._outputs, self._offboard_exits
        outputs.request = closing.step(elapsed_s, self._sortie.time_s, trusted, command, exits)
        outputs.go_to_enu_m = closing.target_enu_m
        if closing.news:
            self._sortie.enter(*closing.news)
