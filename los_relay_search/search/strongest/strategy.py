"""The search for the place where the weakest link is strongest, for any number of terminals.

It is Bayesian optimisation along a path: fit a model of each link, find the places that may beat
the best so far, and fly on towards them. It plans anew every few seconds, without stopping, until
no place is expected to add enough for the time flown.

The weakest link is the one with least SNR over its need: `problem.objective` gives that score.
If the links have needs, the search stops at the first place that meets them all.
"""

import math
from collections.abc import Iterator

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.samples import Samples
from los_relay_search.search.parking import Parking, Spot
from los_relay_search.search.snr_strategy import SnrStrategy
from los_relay_search.search.strategy import Leg, Legs, Problem, Until
from los_relay_search.search.strongest.coverage import Candidates, Coverage
from los_relay_search.search.strongest.hill_survey import HillSurvey
from los_relay_search.search.strongest.routes import Router
from los_relay_search.search.strongest.sampling import CandidateSampler
from los_relay_search.search.strongest.settling import Settler

# Tune with: docs/tuning.md, "constants".

# The search stops when no place is expected to add this much for each minute flown.
_STOP_DB_PER_MINUTE = 0.27
_UNHEARD_TIMEOUT_S = 400.0  # How long to search while no place hears every terminal.
# The most search time that a map counts for, if it fits the readings; and that earlier searches do.
_CREDIT_S = 45.0


class StreetSurvey:
    """The search at the scale of streets: where to look, and when to stop.

    Attributes:
        leg_s: How long each leg takes.
    """

    def __init__(self, problem: Problem, rng: np.random.RandomState) -> None:
        self._problem, self._router = problem, Router(problem, rng)
        self._sampler = CandidateSampler(problem.all_terminals_m, problem.airspace, rng)
        self.leg_s = self._router.leg_s

    def next_way(self, coverage: Coverage, way_m: Floats, flown_s: float) -> Floats | None:
        """Return the waypoints that follow those in flight, or nothing once the search is over."""
        candidates = self._sampler.sample(coverage)
        if (urgency := self._urgency(coverage, candidates, flown_s)) >= 1:
            return None
        urgency *= coverage.hears_all_links  # Or there is no place to go back to.
        return self._router.plan(candidates, way_m, coverage.best_m[0], urgency)

    def _urgency(self, coverage: Coverage, candidates: Candidates, flown_s: float) -> float:
        """Return how near the search is to its end, which comes at 1."""
        if not coverage.hears_all_links:
            return flown_s / _UNHEARD_TIMEOUT_S / self._problem.slowness
        minutes = (flown_s + _CREDIT_S * coverage.map_confidence) / 60 / self._problem.slowness
        hope_db = float(candidates.expected_improvement_db.max())
        # Each further link must be lucky too, so no one place promises much, though many do.
        hope_db *= max(len(self._problem.all_terminals_m) - 1, 1)
        return _STOP_DB_PER_MINUTE * minutes / max(hope_db, 1e-9)


class StrongestSearch(SnrStrategy):
    """Needs no antenna pattern or link budget, and can be stopped at any moment."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._terminals_m = problem.all_terminals_m
        self._grids = list(problem.belief.grids) or [CellGrid() for _ in self._terminals_m]
        self._rng = np.random.RandomState(0)  # Its stream is the same in every numpy.
        self._best_m: list[Vec3] = []
        self._best_db = self._settled_db = math.nan
        self._best_distance_m = math.inf
        self._settler = Settler(problem)
        self._good_enough: Spot | None = None

    def search(self) -> Legs:
        """Survey until the needs are met, or there is too little to gain for the time flown."""
        problem, settler = self.problem, self._settler
        if problem.belief.has_a_place:
            return
        flown = yield Leg.to(problem.start_m, "start")
        for until in (Until.END, Until.DWELT):
            if not all(self._grids):
                flown = yield Leg.to(flown.end_m, "listen", until)
        survey: StreetSurvey | HillSurvey = StreetSurvey(problem, self._rng)
        if problem.airspace.ground and problem.scale > 1:
            survey = HillSurvey(problem, problem.airspace.ground, self._rng)
        way_m = np.array([flown.end_m])
        flown_s = min(problem.belief.searched_s, _CREDIT_S)
        while all(self._grids):
            coverage = self._refit()
            if place_m := settler.place_for_needs(coverage):
                if spot := (yield from settler.try_for_needs(place_m)):
                    self._good_enough = spot
                    return
                way_m = np.array([place_m])
                continue
            if (onward_m := survey.next_way(coverage, way_m, flown_s)) is None:
                return
            way_m = onward_m
            until = Until.NEEDS_MET if settler.stops_for_needs else Until.END
            flown = yield Leg(way_m, "survey", until, flows_on=True)
            settler.here_m, flown_s = flown.end_m, flown_s + survey.leg_s
            if not flown.is_moving:
                settler.count_stop()
                way_m = np.array([flown.end_m])

    def observe(self, samples: Samples) -> None:
        """Add each reading to its link's grid."""
        for link, position_m, snr_db, tilt_rad in samples.readings():
            self._grids[link].add(position_m, snr_db, tilt_rad)

    def park(self) -> Parking:
        """Verify the place that was given, or else the best places on the track."""
        problem, settler = self.problem, self._settler
        if problem.belief.has_a_place:
            parking = settler.confirm(problem.start_m, problem.belief.expected_db)
        elif self._good_enough:
            parking = _stay(self._good_enough)
        elif all(self._grids):
            parking = settler.settle(self._refit)
        else:
            return None
        spot = yield from self._record_result(parking)
        if spot:
            self._settled_db = problem.objective.score_db(spot.snrs_db)
        return spot

    def regain(self, lost_at_m: Vec3) -> Parking:
        """Look nearby for about the level that it first parked at, so that losses do not add up."""
        return self._record_result(self._settler.regain(lost_at_m, self._settled_db))

    def candidates(self) -> Iterator[Vec3]:
        """Yield the best places on the track, as of the last plan."""
        return iter(self._best_m)

    @property
    def best_distance_m(self) -> float:
        """How far the best place is from the farthest terminal. It is not what is optimised."""
        return self._best_distance_m

    @property
    def best_snr_db(self) -> float:
        """The weakest link's SNR at the best place, as of the last plan."""
        return self._best_db

    def _refit(self) -> Coverage:
        problem = self.problem
        coverage = Coverage(
            self._terminals_m,
            self._grids,
            problem.airspace,
            problem.objective,
            problem.belief.gain_tables,
            problem.scale,
        )
        if coverage.hears_all_links:
            self._set_best(list(map(Vec3.of, coverage.best_m)), coverage.weakest_db)
        return coverage

    def _record_result(self, parking: Parking) -> Parking:
        if spot := (yield from parking):
            self._set_best([spot.position_m], min(spot.snrs_db))
        return spot

    def _set_best(self, best_m: list[Vec3], best_db: float) -> None:
        self._best_m, self._best_db = best_m, best_db
        self._best_distance_m = float(self.problem.distance_m(best_m[0]))


def _stay(spot: Spot) -> Parking:
    yield Leg.to(spot.position_m, "to candidate")
    return spot
