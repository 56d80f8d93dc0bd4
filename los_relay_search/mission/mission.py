"""One sortie as a state machine: a tick's inputs go in, and a setpoint and requests come out.

The node, the simulator, the benchmark and replay all drive this same object. It is deterministic:
the same settings and inputs give the same outputs.
"""

import math

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.terrain import Terrain
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.detector.cusum import Verdict
from los_relay_search.link.sensing import Sensing
from los_relay_search.link.terminals import Terminals
from los_relay_search.mission.control.closing import Closing
from los_relay_search.mission.control.engagement import Engagement
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.piloting import Piloting
from los_relay_search.mission.planner.client import PlanningError, Plans
from los_relay_search.mission.planner.worker import InlineWorker, Worker
from los_relay_search.mission.prior import Prior
from los_relay_search.mission.relay.locating import Locating
from los_relay_search.mission.relay.odometer import Odometer
from los_relay_search.mission.relay.roster import Roster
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
from los_relay_search.mission.state_machine import StateMachine
from los_relay_search.mission.states import (
    ENDED,
    ON_STATION,
    STANDING_STILL,
    Ending,
    Outcome,
    State,
    Trigger,
)
from los_relay_search.mission.vehicle import guards
from los_relay_search.mission.vehicle.estimate import Estimate
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

_HELD_BACK_S = 30.0  # A vehicle that does not follow for this long is stuck.
_CREEP_M_S = 1.0  # The speed out of a margin while it holds.
_SPOILING = (Outcome.POSITION_LOST, Outcome.INTERNAL_ERROR)  # What was learned may be wrong.


class Mission:
    """Runs from the start command until the autopilot or a pilot has the aircraft again.

    It has three phases: an `Engagement` takes the aircraft, `Piloting` flies the `Task`, and a
    `Closing` gives it back. If that leaves it in Hold, it still brings it home in time. The task
    outlives all three, so that `Inputs.resume` can go through them again.

    Attributes:
        odometer: From the floor above the midpoint until first parked, or until the end.
        energy: The battery, and what the way home needs.
        plans: The way to the planner, and how the search stands.
        prior: What was known before it, if anything.
        terrain: The ground and what it leaves of the fence, unless it is level.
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
        terrain: Terrain | None = None,
    ) -> None:
        self.prior, self.terrain, self.ground = prior, terrain, terrain.ground if terrain else None
        self.settings, self.frame, self.carryover = settings, frame, carryover or Carryover()
        self.sensing = Sensing(settings, Terminals(settings, frame, self.ground, may_follow=True))
        self.roster = Roster(self.sensing)
        self._locating = Locating(self.roster, frame)
        self.odometer = Odometer()
        self.plans = Plans(worker or InlineWorker())
        self.task: Task | None = None
        self._verdicts: list[Verdict] = []
        self._request: Request | None = None
        self._begin(self.carryover, None)

    def _begin(self, carryover: Carryover, relay_enu_m: Vec3 | None) -> None:
        """Set all that holds only from one start to the handover after it."""
        self._carried, settings = carryover, self.settings
        self._machine = StateMachine(relay_enu_m=relay_enu_m)
        self.trajectory: Trajectory | None = None
        self.energy = Energy(settings, carryover.endurance_s)
        self.limits = Limits(settings, self.frame, carryover.geofence, self.terrain)
        self._engagement: Engagement | None = None
        self._piloting: Piloting | None = None
        self._closing = Closing(settings, self.limits, self.energy, self._machine)
        self._offboard_exits = 0
        self._vehicle, self._estimate = Vehicle(), Estimate()

    @property
    def state(self) -> State:
        """What it is doing."""
        return self._machine.state

    @property
    def reason(self) -> str:
        """Why it entered that state."""
        return self._machine.reason

    @property
    def outcome(self) -> Outcome | None:
        """How the sortie stands, once it is relaying or over."""
        return self._machine.outcome

    @property
    def relay_enu_m(self) -> Vec3 | None:
        """Where it last parked."""
        return self._machine.relay_enu_m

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
        monitor = self.task.monitor if self.task else None
        return self.outcome is Outcome.RELAYING and monitor is not None and monitor.in_sight

    @property
    def phase(self) -> str:
        """What the present leg is for, or nothing."""
        return self.task.legs.phase if self.task and self.state not in ENDED else ""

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
        if self.is_over:
            return Outputs()
        self._verdicts, self._request, closing = [], None, self._closing
        elapsed_s = self._follow_vehicle(inputs)
        trusted = inputs.vehicle
        # Until a jump has settled the limits do not allow for it, so no way home is planned.
        if not (
            self._estimate.settled_enu_m if closing.is_watching else self._estimate.position_enu_m
        ):
            trusted = trusted._replace(position_enu_m=None)
        if closing.handover is None and (ending := self._guard_and_run(elapsed_s, inputs)):
            self._end(ending, trusted)
        if closing.handover:
            self._request = closing.step(
                elapsed_s, trusted, inputs.command, self._offboard_exits, self.trajectory
            )
        setpoint, heading_deg = self._steer(elapsed_s)
        events, target_m = self._machine.events, closing.target_enu_m
        if self._request is Request.HOLD and self.trajectory:
            target_m = self.trajectory.stop_enu_m
        return Outputs(setpoint, self._request, events, self._verdicts, target_m, heading_deg)

    def _follow_vehicle(self, inputs: Inputs) -> float:
        """Update the estimate, the energy and the limits, and return the tick's length."""
        time_s, vehicle, estimate = inputs.time_s, inputs.vehicle, self._estimate
        if self.state is State.WAITING and self._carried.is_our_hold:
            self._closing.inherit_hold(vehicle)
        self._vehicle = vehicle
        estimate.update(time_s, vehicle)
        ceiling_m = self.limits.hard.ceiling_at(vehicle.home_enu_m)
        self.energy.update(time_s, vehicle, ceiling_m, self.ground)
        if inputs.geofence:
            self.limits.set_geofence(inputs.geofence)
        if self.trajectory and estimate.position_enu_m and estimate.has_jumped:
            self.trajectory.anchor(
                estimate.position_enu_m
            )  # So that the vehicle stays where it is.
        if estimate.settled_enu_m:  # The two jumps of an origin shift have cancelled by then.
            jumped_m = estimate.jumped_enu_m.moved(self._carried.jumped_enu_m)
            if self.limits.update(time_s, vehicle, jumped_m) and self.trajectory:
                self.trajectory.confine(self.limits)
        return self._machine.begin_tick(time_s)

    def _guard_and_run(self, elapsed_s: float, inputs: Inputs) -> Ending | None:
        try:
            ending = self._guard(elapsed_s, inputs.command) or self._run(elapsed_s, inputs)
            if ending:
                self._locating.conclude(inputs.time_s)
            for news in self.roster.take_news():
                self._machine.tell(*news)
        except PlanningError as error:
            return Ending(Outcome.INTERNAL_ERROR, str(error))
        except Exception as error:  # noqa: BLE001 - whatever broke, the aircraft must hold.
            return Ending(Outcome.INTERNAL_ERROR, f"{type(error).__name__}: {error}")
        return ending

    def _guard(self, elapsed_s: float, command: Command | None) -> Ending | None:
        vehicle, piloting = self._vehicle, self._piloting
        if ending := guards.lost_touch(elapsed_s, self._machine.time_s, vehicle):
            return ending
        if self.trajectory and (ending := guards.lost_control(vehicle, self._offboard_exits)):
            return ending
        if command is Command.ABORT:
            return Ending(Outcome.ABORTED, "the operator aborted")
        if command is Command.SHUTDOWN:
            outcome = Outcome.RELAYING if piloting and piloting.is_relaying else Outcome.ABORTED
            return Ending(outcome, "the node is shutting down")
        if not self._closing.is_homing and (reason := self.energy.why_turn_home()):
            return Ending(Outcome.LOW_BATTERY, reason)
        if piloting and not self._closing.is_homing and (reason := self._closing.return_danger):
            return Ending(Outcome.AUTOPILOT_WARNING, reason)
        if self.trajectory and self.trajectory.held_back_s > _HELD_BACK_S:
            return Ending(Outcome.STUCK, f"the vehicle has not followed for {_HELD_BACK_S:g} s")
        return None

    def _run(self, elapsed_s: float, inputs: Inputs) -> Ending | None:
        self._sense(inputs)
        self.plans.tick(inputs.time_s, inputs.plans_ready)
        self._locating.take(inputs.time_s, self.plans.progress.located)
        if self.state is State.RELAYING:
            self._locating.conclude(inputs.time_s)
        if self.limits.problem:
            return Ending(Outcome.POSITION_LOST, self.limits.problem)
        if self._piloting and self.trajectory:
            return self._pilot(elapsed_s, self._piloting, self.trajectory)
        if self._estimate.position_enu_m:
            return self._engage(elapsed_s, self._estimate.position_enu_m)
        return Ending(Outcome.POSITION_LOST, self._estimate.fault)

    def _sense(self, inputs: Inputs) -> None:
        self.sensing.take_fixes(inputs.fixes)
        position_m = self._estimate.settled_enu_m
        # Under the floor a sample says nothing of the skyline: there may be a wall behind us.
        if position_m and not self.limits.configured.is_above_floor(position_m):
            position_m = None
        attitude = inputs.vehicle.attitude
        self._verdicts = self.sensing.update(inputs.time_s, position_m, inputs.readings, attitude)

    def _engage(self, elapsed_s: float, position_enu_m: Vec3) -> Ending | None:
        vehicle, time_s = self._vehicle, self._machine.time_s
        if self._engagement is None:
            may_arm = self.settings.auto_start and not vehicle.is_armed
            self._engagement = Engagement(time_s, vehicle, may_arm=may_arm)
            self._offboard_exits = vehicle.offboard_exits
            self._machine.fire(Trigger.START, "resuming" if self.task else "started")
        step = self._engagement.step(elapsed_s, time_s, vehicle)
        if isinstance(step, Ending):
            return step
        self._request = step
        if self._engagement.has_control(time_s, vehicle):
            self._take_control(position_enu_m)
        return None

    def _take_control(self, position_enu_m: Vec3) -> None:
        settings, roster, plans, energy = self.settings, self.roster, self.plans, self.energy
        if self.task:
            self.task.trajectory.take_up(self.limits, position_enu_m)
        else:
            trajectory = Trajectory(settings, self.limits, position_enu_m)
            warm_start = WarmStart(self.prior, self.frame, self.sensing)
            self.task = Task(settings, trajectory, roster, plans, energy, warm_start)
        self.trajectory = self.task.trajectory
        self.trajectory.fly([])  # Straight up to the floor.
        self._piloting = Piloting(settings, self.task, self._machine, roster, plans, energy)
        is_grounded = self.limits.configured.height_of(position_enu_m) < AIRBORNE_M
        trigger = Trigger.ENGAGED_ON_GROUND if is_grounded else Trigger.AIRBORNE
        self._machine.fire(trigger, f"{self._vehicle.autopilot.name} is armed and in offboard mode")

    def _pilot(self, elapsed_s: float, piloting: Piloting, trajectory: Trajectory) -> Ending | None:
        if ending := piloting.keep_up(elapsed_s, self._vehicle):
            return ending
        if self.relay_enu_m is None:
            self.odometer.count(elapsed_s, trajectory.path_m, has_begun=self.state in ON_STATION)
        if ending := piloting.step(self._estimate):
            return ending
        return self._closing.fly_home(self._vehicle) if self.state is State.HOMING else None

    def _end(self, ending: Ending, trusted: Vehicle) -> None:
        if self.task:
            self.task.interrupt(self._machine.active_state)
        self._closing.end(ending, trusted, self.trajectory, self.plans)
        if self.trajectory is None and self._engagement and trusted.position_enu_m:
            # It may be in offboard mode already, where silence would start its failsafe.
            self.trajectory = Trajectory(self.settings, self.limits, trusted.position_enu_m)

    def _steer(self, elapsed_s: float) -> tuple[Setpoint | None, float | None]:
        """Return the setpoint and the heading to send, if any."""
        trajectory, handover = self.trajectory, self._closing.handover
        position_m = self._estimate.position_enu_m
        if trajectory is None:  # While engaging, the setpoint follows the vehicle.
            return Setpoint(position_m) if position_m and not handover else None, None
        if handover and not handover.is_streaming:
            return None, None
        setpoint = trajectory.steer(elapsed_s, position_m, self._speed_m_s(trajectory))
        may_turn = self.limits.has_been_above_floor and self.state not in ENDED
        return setpoint, trajectory.heading.steer(
            elapsed_s, self._vehicle.attitude.yaw_deg, setpoint.velocity_enu_m_s, may_turn=may_turn
        )

    def _speed_m_s(self, trajectory: Trajectory) -> float:
        is_sound = self._estimate.is_sound
        if self.task and self.state not in STANDING_STILL:
            return self.task.legs.speed_cap_m_s()
        if self.state in ENDED and self._closing.is_homing and is_sound:
            return math.hypot(self.settings.speeds.level_m_s, self.settings.speeds.climb_m_s)
        # It may hold for minutes, and the limits may close in meanwhile.
        may_creep = self.limits.has_been_above_floor and is_sound and trajectory.is_in_a_margin
        return _CREEP_M_S if may_creep else 0.0
