"""The middle phase of a sortie, in which the node has the aircraft."""

import math

from los_relay_search.link.readings.health import SLOWEST_PERIOD_S
from los_relay_search.mission.control.routing import Routing
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.planner.client import Plans
from los_relay_search.mission.relay.roster import Roster
from los_relay_search.mission.relay.task import Task
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.state_machine import StateMachine
from los_relay_search.mission.states import ON_STATION, SERVING, Ending, Outcome, State, Trigger
from los_relay_search.mission.vehicle.estimate import Estimate
from los_relay_search.mission.vehicle.pauses import Pauses
from los_relay_search.settings.schema import Settings


class Piloting:
    """Runs the task, and pauses while a link or the position cannot be trusted."""

    def __init__(
        self,
        settings: Settings,
        task: Task,
        machine: StateMachine,
        roster: Roster,
        plans: Plans,
        energy: Energy,
    ) -> None:
        self._budget, self._task, self._machine = settings.budget, task, machine
        self._roster, self._plans, self._energy = roster, plans, energy
        self._routing = Routing(task.trajectory, plans, energy)
        self._pauses, self._parked_s = Pauses(machine.time_s), math.inf

    @property
    def is_relaying(self) -> bool:
        """Whether it is parked, or follows a terminal and has been of use, paused or not."""
        machine, following = self._machine, self._task.following
        if machine.active_state is State.FOLLOWING:
            return machine.relay_enu_m is not None or bool(following and following.has_heard_all)
        return machine.active_state is State.RELAYING

    def keep_up(self, elapsed_s: float, vehicle: Vehicle) -> Ending | None:
        """Do what each tick needs, paused or not, and say if the relay's time is up."""
        machine, relay_s = self._machine, self._budget.relay_s
        if machine.active_state is State.FOLLOWING:
            self._mark_if_relaying()
        if relay_s and self.is_relaying and machine.time_s - self._parked_s >= relay_s:
            return Ending(Outcome.FINISHED, f"relayed for {relay_s:g} s")
        self._task.tick(elapsed_s, machine.time_s, vehicle, machine.active_state, self._energy)
        if machine.active_state is not State.HOMING:
            self._routing.step(machine.time_s, vehicle)
        return None

    def step(self, estimate: Estimate) -> Ending | None:
        """Pause, or run the task's state for one tick, and say if the sortie is to end."""
        machine, wait = self._machine, self._why_wait(estimate)
        if isinstance(wait, Ending):
            return wait
        is_homing = machine.active_state is State.HOMING
        if wait:
            if machine.state is not State.PAUSED:
                machine.fire(Trigger.FAULT, wait)
            if not is_homing:
                self._plans.check_patience()
            return None
        if machine.state is State.PAUSED:
            machine.fire(Trigger.FAULT_CLEARED, "resumed")
            self._mark_if_relaying()
        step = None if is_homing else self._task.step(machine.state)
        if step is None or isinstance(step, Ending):
            return step
        machine.fire(*step)
        self._mark_if_relaying()
        return None

    def _why_wait(self, estimate: Estimate) -> str | Ending:
        machine, budget, sensing = self._machine, self._budget, self._roster.sensing
        time_s, is_parked = machine.time_s, machine.active_state is State.RELAYING
        is_on_station, monitor = machine.active_state in ON_STATION, self._task.monitor
        is_enough = monitor.is_enough if monitor and is_parked else None
        self._roster.step(time_s, is_on_station=is_on_station, is_enough=is_enough)
        links = sensing.served if is_on_station else ()
        unknown = (sensing.why_unknown(link, time_s, needs_a_stream=is_parked) for link in links)
        patience_s = max(
            budget.unknown_link_s, budget.unknown_relay_s if machine.relay_enu_m else 0
        )
        if any(sensing.health[link].usable_count < 2 for link in links):
            patience_s = max(patience_s, 2.5 * SLOWEST_PERIOD_S)  # It may only be a slow radio.
        return self._pauses.check(time_s, estimate, next(filter(None, unknown), ""), patience_s)

    def _mark_if_relaying(self) -> None:
        if self._machine.state in SERVING and self.is_relaying:
            self._machine.mark_relaying(self._task.trajectory.place_enu_m)
            self._parked_s = min(self._parked_s, self._machine.time_s)
