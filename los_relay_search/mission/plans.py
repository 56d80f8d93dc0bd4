"""The mission's end of the planner. It asks, goes on ticking, and takes each answer when told to.

When an answer comes depends on the machine. So that is one of the tick's inputs,
`Inputs.plans_ready`, and a replay takes each answer on the same tick as the flight did.
"""

from collections.abc import Generator, Sequence
from copy import copy
from functools import partial
from typing import Any, TypeVar

from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.link.sky.cells import CellGrid
from los_relay_search.mission.planner import Job, Planner, Progress, Worker
from los_relay_search.search.strategy import Leg, Problem

PLAN_PATIENCE_S = 60.0  # Ours take some 0.1 s, or a few seconds on a starved companion.

_Result = TypeVar("_Result")
Waiting = Generator[None, None, _Result]  # Yields once for each tick that it must wait.


class PlanningError(Exception):
    """The strategy has raised, or does not answer."""


class Plans:
    """Has `Planner`'s methods. Those with a result are generators, which wait for it.

    Attributes:
        progress: How the search stood at the last answer.
    """

    def __init__(self, worker: Worker) -> None:
        self.progress = Progress()
        self._worker = worker
        self._time_s = self._ready = 0.0
        self._submitted = self._answered = self._awaited = 0
        self._value: Any = None
        self._unsent: list[Samples] = []

    @property
    def has_begun(self) -> bool:
        """Whether `progress` tells which kind of samples the strategy reads."""
        return self._answered > 0

    def tick(self, time_s: float, plans_ready: float) -> None:
        """Take the answers that have come."""
        self._time_s, self._ready = time_s, plans_ready
        self._collect()

    def begin(self, strategy: str, problem: Problem, pair: PairFrame) -> None:
        """Start a new search."""
        self._submit(partial(Planner.begin, strategy=strategy, problem=problem, pair=pair))

    def observe(self, samples: Samples) -> None:
        """Pass on samples. While the planner is busy they wait, so that it never falls behind."""
        self._unsent.append(samples)
        if self._answered == self._submitted:
            self._send_samples()

    def wrap_up(self) -> None:
        """Make the legs that follow park."""
        self._submit(Planner.wrap_up)

    def regain(self, lost_at_enu_m: Vec3) -> None:
        """Make the legs that follow look for a lost link."""
        self._submit(partial(Planner.regain, lost_at_enu_m=lost_at_enu_m))

    def next_leg(self, here_enu_m: Vec3) -> Waiting[Leg | None]:
        """Wait for the next leg. After the last, see `progress.spot`."""
        return self._ask(partial(Planner.next_leg, here_enu_m=here_enu_m))

    def weigh_sight(
        self, terminals_enu_m: Sequence[Vec3], grids: Sequence[CellGrid], points_enu_m: Floats
    ) -> Waiting[Floats]:
        """Wait for the log-odds of sight, by the grids as they are now."""
        return self._ask(
            partial(
                Planner.weigh_sight,
                terminals_enu_m=terminals_enu_m,
                grids=list(map(copy, grids)),
                points_enu_m=points_enu_m,
            )
        )

    def catch_up(self) -> Waiting[None]:
        """Wait until every job so far has been answered."""
        give_up_s, submitted = self._time_s + PLAN_PATIENCE_S, self._submitted
        while self._answered < submitted:
            if self._time_s > give_up_s:
                raise PlanningError(f"the strategy has not answered for {PLAN_PATIENCE_S:g} s")
            yield

    def _ask(self, job: Job) -> Waiting[Any]:
        self._send_samples()
        self._awaited = self._submitted + 1
        self._submit(job)
        yield from self.catch_up()
        return self._value

    def _send_samples(self) -> None:
        if self._unsent:
            batches, self._unsent = self._unsent, []
            self._submit(partial(Planner.observe, batches=batches))

    def _submit(self, job: Job) -> None:
        self._send_samples()
        self._worker.submit(job)
        self._submitted += 1
        self._collect()

    def _collect(self) -> None:
        while self._ready >= 1 and self._answered < self._submitted:
            answer = self._worker.answers.popleft()
            self._ready, self._answered = self._ready - 1, self._answered + 1
            if answer.error:
                raise PlanningError(answer.error)
            self.progress = answer.progress
            if self._answered == self._awaited:
                self._value = answer.value
