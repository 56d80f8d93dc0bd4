"""A sortie's searches, one after another: when to begin another, and what it may keep."""

import math
from dataclasses import replace

from los_relay_search.mission.planner.client import Waiting
from los_relay_search.mission.relay.calibration import Calibration
from los_relay_search.mission.relay.legs import Sampler
from los_relay_search.mission.relay.roster import Cause, Roster
from los_relay_search.mission.relay.search_budget import SearchBudget
from los_relay_search.mission.relay.search_job import FENCE_CHANGED, MOVED, TEAM_CHANGED, SearchJob
from los_relay_search.mission.relay.warm_start import WarmStart
from los_relay_search.mission.states import Ending, Outcome, State, Step
from los_relay_search.search.belief import Belief

# Tune with: docs/tuning.md, "following".

_PRIOR_FAILED = "the prior's place is not as good as it was"
_NOT_CONFIRMED = "the place that it followed to is not good enough"
_MISJUDGING = "the links cannot be judged without a flight over the terminals"
# When a terminal comes to rest, the weakest link is expected to have this much over
# `follow.least_snr_db`; `settling.confirm` accepts a little less. More ends at a stronger place,
# but searches again more often.
_SPARE_DB = 10.0
# And to be within this of the last level parked at. More stays more often, at a weaker place.
_UNDER_PARKED_DB = 6.0


class SearchManager:
    """The methods that return a `Step` begin a new search, or else end the sortie.

    Attributes:
        job: The present search.
        stopped_early: Why the budget has cut it short, if it has.
        parked_db: The weakest link's SNR where the aircraft last parked; NaN before.
        searched_s: The time spent searching so far.
    """

    def __init__(
        self, sampler: Sampler, roster: Roster, budget: SearchBudget, warm_start: WarmStart
    ) -> None:
        self._sampler, self._roster, self._sensing = sampler, roster, roster.sensing
        self.budget, self.warm_start = budget, warm_start
        self.calibration = Calibration(self._sensing, sampler.trajectory.airspace)
        self.stopped_early: Ending | None = None
        self.parked_db, self.searched_s = math.nan, 0.0
        self._has_retried = False
        self.job = self._assign(warm_start.first_belief(), keeps_samples=False)

    @property
    def is_by_snr(self) -> bool:
        """Whether the strategy reads levels, and not verdicts."""
        return self._sampler.plans.progress.is_by_snr

    @property
    def needs_levels(self) -> bool:
        """Whether the detector must learn what a clear link looks like."""
        return self._sampler.settings.detector.mode == "learned" and not self.is_by_snr

    @property
    def is_misjudging(self) -> bool:
        """Whether it has turned out to need the calibration that was left out."""
        return self.needs_levels and self.calibration.is_overdue

    @property
    def is_warm(self) -> bool:
        """Whether the place came from a prior or from following; it then flies no sight test."""
        return self.job.belief.has_a_place or self.warm_start.has_a_map

    def why_outdated(self) -> str:
        """Say why what the search has learned no longer holds, or nothing."""
        outdated = self.job.why_outdated()
        return _MISJUDGING if outdated != MOVED and self.is_misjudging else outdated

    def must_begin_again(self, outdated: str) -> bool:
        """With the budget spent it parks as it is, unless that would be for the wrong terminals."""
        return outdated == TEAM_CHANGED or bool(outdated and not self.stopped_early)

    def renew_budget(self) -> None:
        """Give the search its whole time again."""
        self.budget.begin(anew=True)
        self.stopped_early = None

    def from_the_floor(self, *, is_void: bool) -> Step:
        """Go to the start. The limits and the links may have changed during the climb."""
        was = self.job
        if is_void:
            self.renew_budget()
        if is_void or was.has_other_links or was.airspace is not self._sampler.trajectory.airspace:
            belief = Belief() if was.has_moved else was.belief
            if was.has_other_links and not self.searched_s:
                belief = self.warm_start.first_belief()
            self.job = self._assign(belief, keeps_samples=not was.has_moved)
        return self._go_to_start("above the floor")

    def again(self, cause: str, reason: str = "") -> Step:
        """Search again, keeping the measurements that are still valid after this cause."""
        # A followed terminal's grid is forgotten as it moves, and the other grids still hold.
        is_followed = cause == MOVED and bool(self._sensing.terminal_tracks)
        goes_on = is_followed or cause in (TEAM_CHANGED, _NOT_CONFIRMED)
        self.job = self._assign(
            self._from_here() if goes_on else Belief(),
            keeps_samples=goes_on or cause in (FENCE_CHANGED, _PRIOR_FAILED),
        )
        return self._go_to_start(reason or cause)

    def from_nothing(self, reason: str) -> Step:
        """Search again without the readings so far and without the prior."""
        self.warm_start.give_up()
        for link in range(len(self._sensing.health)):
            self._sensing.snr_history.forget(link)
        return self.again(reason)

    def after_following(self) -> Step:
        """Search from here; if it has parked before, first see whether this place will do."""
        self.renew_budget()
        belief = self._from_here()
        if not math.isnan(self.parked_db):
            least_db = self._sampler.settings.follow.least_snr_db + _SPARE_DB
            belief = replace(belief, expected_db=max(least_db, self.parked_db - _UNDER_PARKED_DB))
        self.job = self._assign(belief, keeps_samples=True)
        return self._go_to_start("the terminals are at rest")

    def after_failed_parking(self) -> Waiting[Step]:
        """Search again if the prior or the verdicts may have been wrong."""
        if self.job.belief.has_a_place:
            if not math.isnan(self.parked_db):
                return self.again(_NOT_CONFIRMED)
            self.warm_start.give_up()
            return self.again(_PRIOR_FAILED)
        # A search by SNR gets no retry: its readings, unlike verdicts, cannot be misjudged.
        has_no_retry, has_moved = self._has_retried or self.is_by_snr, self.job.has_moved
        if self.stopped_early or (has_no_retry and not has_moved):
            return (yield from self.after_finding_nothing())
        self._has_retried = True
        doubt = "no candidate held up, so the samples may have been wrong"
        return self.again(MOVED if has_moved else doubt)

    def after_finding_nothing(self) -> Waiting[Step]:
        """Search for fewer terminals, or with better verdicts, or else give up."""
        if self._roster.can_spare:
            served = self._sensing.served
            grids = [self._sensing.snr_history.grids[link] for link in served]
            for column in (yield from self._sampler.plans.odd_ones_out(grids)):
                reason = "no place was found that hears it with the others"
                self._roster.set_aside(served[column], Cause.OUT_OF_REACH, reason)
            return self.again(TEAM_CHANGED)
        if self.needs_levels and not self.stopped_early and self.calibration.insist():
            return self.again("a link has never been clear")
        goal = "hear" if self.is_by_snr else "see"
        whom = "the terminal" if len(self._sensing.health) == 1 else "both terminals"
        reason = f"no place inside the limits could be verified to {goal} {whom}"
        if early := self.stopped_early:
            return Ending(early.outcome, f"{early.reason}, and {reason}")
        return Ending(Outcome.NO_POSITION, reason)

    def _from_here(self) -> Belief:
        return Belief(start_m=self._sampler.trajectory.place_enu_m, searched_s=self.searched_s)

    def _go_to_start(self, reason: str) -> Step:
        self._sampler.go_to(self.job.start_enu_m)
        return State.TRANSIT, reason

    def _assign(self, belief: Belief, *, keeps_samples: bool) -> SearchJob:
        sampler = self._sampler
        sampler.observe()  # The grids have these already, so they must go to the old search.
        job = SearchJob(sampler.settings, sampler.trajectory, self._sensing, belief)
        job.begin(sampler.plans, self.warm_start.link_priors(), keeps_samples=keeps_samples)
        return job
