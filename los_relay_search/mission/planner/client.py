"""The mission's client of the planner: it submits jobs and collects answers without blocking.

When an answer comes depends on the machine. So that is one of the tick's inputs,
`Inputs.plans_ready`, and a replay takes each answer on the same tick as the flight did.
"""

from collections import deque
from collections.abc import Generator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.objective import Objective
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.mission.planner.worker import Batch, Job, Planner, Progress, Worker
from los_relay_search.search.following.follower import Follower
from los_relay_search.search.strategy import Leg, Problem

PLAN_PATIENCE_S = 60.0  # Our plans take some 0.1 s, or a few seconds on a starved companion.
# As `Inputs.plans_ready`: no answer will ever come. Being an input, it is in the bag for a replay.
PLANNER_GONE = -1.0

_Result = TypeVar("_Result")
Waiting = Generator[None, None, _Result]  # Yields once for each tick that it must wait.


class PlanningError(Exception):
    """The strategy has raised or does not answer, or the planner is gone."""


@dataclass
class PendingJob:
    """A job that has been handed out. `value` is its result, once it `is_done`."""

    is_done: bool = False
    value: Any = None

    def finish(self, value: object) -> None:
        """Take the result."""
        self.is_done, self.value = True, value


class Plans:
    """Has `Planner`'s methods. Those with a result are generators, which wait for it.

    Attributes:
        progress: How the search stood at the last answer.
        has_begun: Whether `progress` tells which kind of samples the strategy reads.
    """

    def __init__(self, worker: Worker) -> None:
        self.progress, self.has_begun = Progress(), False
        self._worker = worker
        self._time_s = self._ready = 0.0
        self._waiting: deque[PendingJob] = deque()
        self._unclaimed_leg: PendingJob | None = None
        self._unsent: list[Batch] = []
        self._working_since_s = 0.0  # When the planner began its oldest job.

    def tick(self, time_s: float, plans_ready: float) -> None:
        """Take the answers that have come. With no planner, give up even if none is awaited."""
        if plans_ready == PLANNER_GONE:
            raise PlanningError("the planner has exited; restart the node")
        self._time_s, self._ready = time_s, plans_ready
        self._collect()

    def begin(
        self,
        strategy: str,
        problem: Problem,
        pair: PairFrame,
        links: Sequence[int],
        *,
        keeps_samples: bool,
    ) -> None:
        """Start a new search, for some of the links."""
        self._unclaimed_leg = None
        begin = partial(Planner.begin, strategy=strategy, problem=problem, pair=pair, links=links)
        self._submit(partial(begin, keeps_samples=keeps_samples))

    def observe(self, batch: Batch) -> None:
        """Pass on samples. While the planner is busy they wait, so that it never falls behind."""
        self._unsent.append(batch)
        if not self._waiting:
            self._send_samples()

    def wrap_up(self) -> None:
        """Make the legs that follow park."""
        self._submit(Planner.wrap_up)

    def regain(self, lost_at_enu_m: Vec3) -> None:
        """Make the legs that follow look for a lost link."""
        self._unclaimed_leg = None
        self._submit(partial(Planner.regain, lost_at_enu_m=lost_at_enu_m))

    def next_leg(self, here_enu_m: Vec3) -> Waiting[Leg | None]:
        """Wait for the next leg. After the last, see `progress.spot`.

        If the wait is interrupted, the next call gets that same leg, so that none is skipped.
        """
        job = partial(Planner.next_leg, here_enu_m=here_enu_m)
        self._unclaimed_leg = pending = self._unclaimed_leg or self._submit(job)
        yield from self.catch_up()
        self.claim_leg()
        leg: Leg | None = pending.value
        return leg

    def leg_ahead(self, end_enu_m: Vec3) -> Leg | None:
        """Ask for the leg after the one in flight, and return it once it is planned.

        It stays the next leg until `claim_leg`.
        """
        job = partial(Planner.next_leg, here_enu_m=end_enu_m, is_moving=True)
        self._unclaimed_leg = pending = self._unclaimed_leg or self._submit(job)
        leg: Leg | None = pending.value
        return leg

    def claim_leg(self) -> None:
        """Note that the leg ahead is being flown."""
        self._unclaimed_leg = None

    def follow(self, follower: Follower) -> None:
        """Leave the search for following."""
        self._submit(partial(Planner.follow, follower=follower))

    def next_hop(
        self, here_enu_m: Vec3, links: Sequence[int], airspace: Airspace
    ) -> Waiting[Vec3 | None]:
        """Wait for where the follower would fly next, if anywhere."""
        hop = partial(Planner.next_hop, here_enu_m=here_enu_m, links=links, airspace=airspace)
        return self._ask(hop)

    def route(self, fence: Fence, waypoints_m: Floats) -> PendingJob:
        """Ask for the same waypoints with detours, and do not wait."""
        return self._submit(partial(Planner.route, fence=fence, waypoints_m=waypoints_m))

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

    def unreachable_links(
        self, grids: Sequence[CellGrid], objective: Objective
    ) -> Waiting[list[int]]:
        """Wait to hear which links cannot be served with the rest, by the grids as they are now."""
        return self._ask(
            partial(Planner.unreachable_links, grids=list(map(copy, grids)), objective=objective)
        )

    def catch_up(self) -> Waiting[None]:
        """Wait until every job so far has been answered."""
        last = self._waiting[-1] if self._waiting else None
        while last and not last.is_done:
            self.check_patience()
            yield

    def check_patience(self) -> None:
        """Give up on a planner that has been at one job for too long."""
        if self._waiting and self._time_s > self._working_since_s + PLAN_PATIENCE_S:
            raise PlanningError(f"the strategy has not answered for {PLAN_PATIENCE_S:g} s")

    def _ask(self, job: Job) -> Waiting[Any]:
        pending = self._submit(job)
        yield from self.catch_up()
        return pending.value

    def _send_samples(self) -> None:
        if self._unsent:
            batches, self._unsent = self._unsent, []
            self._submit(partial(Planner.observe, batches=batches))

    def _submit(self, job: Job) -> PendingJob:
        self._send_samples()
        self._worker.submit(job)
        if not self._waiting:
            self._working_since_s = self._time_s
        self._waiting.append(pending := PendingJob())
        self._collect()
        return pending

    def _collect(self) -> None:
        while self._ready >= 1 and self._waiting:
            answer, pending = self._worker.answers.popleft(), self._waiting.popleft()
            self._ready, self._working_since_s = self._ready - 1, self._time_s
            if answer.error:
                raise PlanningError(answer.error)
            self.progress, self.has_begun = answer.progress, True
            pending.finish(answer.value)
