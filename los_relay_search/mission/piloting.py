"""The middle phase of a sortie, in which the node has the aircraft."""

import math

from los_relay_search.mission.control.homing import Homing
from los_relay_search.mission.control.way_home import WayHome
from los_relay_search.mission.motion.routing import Routing
from los_relay_search.mission.relay.odometer import Odometer
from los_relay_search.mission.relay.task import Task
from los_relay_search.mission.signals import Request, Vehicle
from los_relay_search.mission.sortie_state import SortieState
from los_relay_search.mission.states import NEXT_STATES, SERVING, Ending, Outcome, State
from los_relay_search.mission.vehicle.estimate import Estimate
from los_relay_search.mission.vehicle.pauses import Pauses

_ON_STATION = SERVING | {State.CALIBRATING, State.SEARCHING, State.PARKING, State.REGAINING}


class Piloting:
    """Runs the task, pauses it while anything is in doubt, and flies it home."""

    def __init__(
        self, task: Task, sortie: SortieState, estimate: Estimate, odometer: Odometer
    ) -> None:
        self._task, self._sortie, self._estimate = task, sortie, estimate
        self._settings, self._odometer = task.settings, odometer
        self._routing = Routing(
            task.settings, task.trajectory, task.plans, WayHome(task.trajectory.limits, task.energy)
        )
        self._pauses = Pauses(sortie.time_s)
        self._homing: tuple[Homing, Ending] | None = None
        self.last_request: Request | None = None
        self._parked_s = math.inf

    @property
    def is_homing(self) -> bool:
        """Whether it is flying to where an ending that it has put off can begin."""
        return self._homing is not None

    @property
    def is_relaying(self) -> bool:
        """Whether it is parked, or follows a terminal and has been of use, paused or not."""
        sortie = self._sortie
        if sortie.active_state is State.FOLLOWING:
            return sortie.relay_enu_m is not None or self._task.is_relaying_on_the_move
        return sortie.active_state is State.RELAYING

    def step(self, elapsed_s: float, vehicle: Vehicle) -> Ending | None:
        """Run one tick, and say if the sortie is to end."""
        sortie, task, relay_s = self._sortie, self._task, self._settings.budget.relay_s
        if sortie.active_state is State.FOLLOWING:
            self._note_if_relaying()
        if relay_s and self.is_relaying and sortie.time_s - self._parked_s >= relay_s:
            return Ending(Outcome.FINISHED, f"relayed for {relay_s:g} s")
        task.tick(elapsed_s, sortie.time_s, vehicle, sortie.active_state)
        if not self._homing:
            self._routing.step(sortie.time_s, vehicle)
        task.energy.detour_s = self._routing.detour_s
        if sortie.relay_enu_m is None:
            has_begun = sortie.state in _ON_STATION
            self._odometer.count(elapsed_s, task.trajectory.path_m, has_begun=has_begun)
        wait = self._why_wait()
        if isinstance(wait, Ending):
            return wait
        if not wait:
            return self._go_on(vehicle)
        self._pause(wait)
        return None

    def begin_homing(self, homing: Homing, ending: Ending, why_not_return: str) -> None:
        """Put off an ending until the node has flown its part of the way home."""
        self._homing = homing, ending
        note = f"; {why_not_return}, so the node flies home itself" if why_not_return else ""
        self._enter(State.HOMING, ending.reason + note)

    def _why_wait(self) -> str | Ending:
        sortie, roster, budget = self._sortie, self._task.roster, self._settings.budget
        time_s, is_parked = sortie.time_s, sortie.active_state is State.RELAYING
        unknown_link, is_on_station = "", sortie.active_state in _ON_STATION
        enough_db = self._task.enough_db if is_parked else None
        roster.step(time_s, is_on_station=is_on_station, enough_db=enough_db)
        if is_on_station:
            unknown_link = roster.sensing.unknown(time_s, needs_a_stream=is_parked)
        relay_patience_s = budget.unknown_relay_s if sortie.relay_enu_m else 0
        patience_s = max(budget.unknown_link_s, relay_patience_s)
        return self._pauses.check(time_s, self._estimate, unknown_link, patience_s)

    def _pause(self, reason: str) -> None:
        if self._sortie.state is not State.PAUSED:
            self._enter(State.PAUSED, reason)
        if not self._homing:
            self._task.plans.check_patience()

    def _go_on(self, vehicle: Vehicle) -> Ending | None:
        sortie = self._sortie
        if sortie.state is State.PAUSED:
            self._enter(sortie.active_state, "resumed")
        if self._homing:
            self.last_request = self._homing[0].step(sortie.time_s, vehicle)
            return self._homing[1] if self.last_request else None
        step = self._task.step(sortie.state)
        if step is None or isinstance(step, Ending):
            return step
        if step[0] not in NEXT_STATES[sortie.state]:
            raise RuntimeError(f"no way leads from {sortie.state.name} to {step[0].name}")
        self._enter(*step)
        return None

    def _enter(self, state: State, reason: str) -> None:
        self._sortie.enter(state, reason)
        self._note_if_relaying()

    def _note_if_relaying(self) -> None:
        sortie = self._sortie
        if sortie.state in SERVING and self.is_relaying:
            sortie.outcome = Outcome.RELAYING
            sortie.relay_enu_m = self._task.trajectory.place_enu_m
            self._parked_s = min(self._parked_s, sortie.time_s)
