"""The last checks between a verified spot and relaying from it: its levels, sight and heading."""

import math
from dataclasses import replace

from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.motion.heading import turn_for_signal
from los_relay_search.mission.planner.client import Waiting
from los_relay_search.mission.relay.legs import Sampler
from los_relay_search.mission.relay.monitor import RelayMonitor, weak_link
from los_relay_search.mission.relay.roster import Cause, Roster
from los_relay_search.mission.relay.search_job import TEAM_CHANGED
from los_relay_search.mission.relay.searches import SearchManager
from los_relay_search.mission.relay.sight_test import Proof, SightTest
from los_relay_search.mission.states import Ending, Outcome, Step
from los_relay_search.search.parking import Spot


class Arrival:
    """One try at one place. Between legs, call `objection_to`, and with none `prove`."""

    def __init__(self, sampler: Sampler, roster: Roster, searches: SearchManager) -> None:
        self._sampler, self._roster, self._searches = sampler, roster, searches
        self._proof: Proof | None = None

    def has_a_leg_to_verify(self) -> Waiting[bool]:
        """Begin the strategy's next leg that verifies a place, and tell whether there was one."""
        return not self._proof and (yield from self._sampler.begin_next_leg())

    def prove(self, spot: Spot) -> Waiting[RelayMonitor | None]:
        """Return the monitor once it may relay; nothing if it has begun a leg for the proof."""
        self._proof = self._proof or self._new_proof()
        try:
            if leg := next(self._proof):
                self._sampler.begin(leg)
        except StopIteration as proved:
            spot = yield from self._turned(spot)
            return self.monitor_at(spot, in_sight=proved.value)
        return None

    def monitor_at(self, spot: Spot, *, in_sight: bool) -> RelayMonitor:
        """Start monitoring the links at the place where it parks."""
        self._searches.parked_db = min(spot.snrs_db, default=math.nan)
        links = self._searches.job.links
        return RelayMonitor(
            self._roster.sensing, spot, links, self._sampler.time_s, in_sight=in_sight
        )

    def objection_to(self, spot: Spot) -> Step | None:
        """Return what to do instead, if it must not relay from here."""
        sampler, sensing, searches = self._sampler, self._roster.sensing, self._searches
        if searches.job.has_other_links:
            return searches.again(TEAM_CHANGED)
        least_db = sampler.settings.detector.weakest_clear_db
        if not self._proof and (
            weak := weak_link(sensing, spot, sampler.trajectory.place_enu_m, least_db)
        ):
            link, doubt = weak
            if self._roster.set_aside(link, Cause.OUT_OF_REACH, doubt):
                return searches.again(TEAM_CHANGED)
            return cannot_tell(sensing, sampler.time_s, doubt, "lower detector.weakest_clear_db")
        if not searches.is_by_snr and (doubt := sensing.doubt()):
            return cannot_tell(sensing, sampler.time_s, doubt)
        return None

    def _new_proof(self) -> Proof:
        sampler, searches, trajectory = self._sampler, self._searches, self._sampler.trajectory
        test = SightTest(
            self._roster.sensing, sampler.plans, trajectory.airspace, trajectory.place_enu_m
        )
        if self._roster.unserved:
            return test.forgone()
        if searches.budget.spent() or searches.is_warm or sampler.settings.parking.margin_m == 0:
            return test.as_it_stands()
        # The other strategies are after sight, and so will give up a little distance for it.
        return test.by_approaching() if searches.is_by_snr else test.by_climbing()

    def _turned(self, spot: Spot) -> Waiting[Spot]:
        sampler, budget = self._sampler, self._searches.budget
        if sampler.settings.heading != "signal" or budget.energy.why_park():
            return spot
        heading, sensing = sampler.trajectory.heading, self._roster.sensing
        snrs_db = yield from turn_for_signal(heading, sensing, lambda: budget.clock_s)
        is_whole = len(spot.snrs_db) == len(snrs_db) and math.isfinite(sum(snrs_db))
        return replace(spot, snrs_db=snrs_db) if is_whole else spot


def cannot_tell(
    sensing: Sensing, time_s: float, doubt: str, or_else: str = "set detector.mode to threshold"
) -> Ending:
    """End a sortie whose links cannot be judged, with the likeliest cure."""
    complaints = filter(None, (link.complaint(time_s) for link in sensing.health))
    cure = f"check the terminal, or {or_else}"
    return Ending(Outcome.CANNOT_TELL, f"{doubt}; {next(complaints, cure)}")
