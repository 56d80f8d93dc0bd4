"""The search for the place where the weakest link is strongest, for any number of terminals.

It is Bayesian optimisation along a path: fit a model of each link, find the places that may beat
the best so far, and fly the curve that tests most of them per second. It repeats until the
expected improvement is too small for the time flown.

The weakest link is the one with least SNR over its need: `problem.objective` gives that score.
If the links have needs, the search stops at the first place that meets them all.
"""

import math
from collections.abc import Iterator

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.samples import Samples
from los_relay_search.search.parking import Parking, Spot
from los_relay_search.search.snr_strategy import SnrStrategy
from los_relay_search.search.strategy import Leg, Legs, Problem, Until
from los_relay_search.search.strongest import settling
from los_relay_search.search.strongest.coverage import Coverage
from los_relay_search.search.strongest.routes import plan_route
from los_relay_search.search.strongest.sampling import CandidateSampler

# Tune with: docs/tuning.md, "strongest".

# The search stops when the summed expected improvement is under this, times the square of the
# time flown over `_STOP_TIME_SCALE_S`. Halving it adds about 20 s and gains about 0.1 dB.
_STOP_THRESHOLD_DB = 5.0
_STOP_TIME_SCALE_S = 100.0  # Only scales the threshold: doubling this equals quartering that.
_UNHEARD_TIMEOUT_S = 400.0  # How long to search while no place hears every terminal.
# A map that fits the readings counts as this much search time. Each 25 s more saves 10 s, and costs
# 0.15 dB.
_MAP_CREDIT_S = 80.0
# The most time that earlier searches count for, since they had another goal.
_MAX_EARLIER_CREDIT_S = 70.0
_CUT_SHORT_M = 3.0  # A leg that ends farther from its last waypoint was stopped early.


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
        self._good_enough: Spot | None = None

    def search(self) -> Legs:
        """Survey until the needs are met, or there is too little to gain for the time flown."""
        problem = self.problem
        if problem.belief.has_a_place:
            return
        here_m = (yield Leg.to(problem.start_m, "start")).end_m
        if not all(self._grids):
            yield Leg.to(here_m, "listen", Until.DWELT)
        sampler = CandidateSampler(self._terminals_m, problem.airspace, self._rng)
        flown_s = min(problem.belief.searched_s, _MAX_EARLIER_CREDIT_S)
        needs_test = settling.NeedsTest(problem)
        while all(self._grids):
            coverage = self._refit()
            if place_m := needs_test.promising_place(coverage):
                if spot := (yield from needs_test.fly(place_m)):
                    self._good_enough = spot
                    return
                here_m = place_m
                continue
            candidates = sampler.sample(coverage)
            credited_s = flown_s + _MAP_CREDIT_S * coverage.map_confidence
            threshold_db = _STOP_THRESHOLD_DB * (credited_s / _STOP_TIME_SCALE_S) ** 2
            is_worthwhile = candidates.expected_improvement_db.sum() > threshold_db
            if not (is_worthwhile if coverage.hears_all_links else flown_s < _UNHEARD_TIMEOUT_S):
                return
            route = plan_route(problem, self._terminals_m, candidates, here_m, self._rng)
            until = Until.NEEDS_MET if needs_test.is_open else Until.END
            here_m = (yield Leg(route.waypoints_m, "survey", until)).end_m
            if until is Until.END or math.dist(here_m, route.waypoints_m[-1]) < _CUT_SHORT_M:
                flown_s += route.time_s
            else:
                needs_test.count_stop()

    def observe(self, samples: Samples) -> None:
        """Add each reading to its link's grid."""
        for link, position_m, snr_db, tilt_rad in samples.readings():
            self._grids[link].add(position_m, snr_db, tilt_rad)

    def park(self) -> Parking:
        """Verify the place that was given, or else the best places on the track."""
        problem = self.problem
        if problem.belief.has_a_place:
            parking = settling.confirm(problem, problem.start_m, problem.belief.expected_db)
        elif self._good_enough:
            parking = settling.stay(self._good_enough)
        elif all(self._grids):
            parking = settling.settle(problem, self._refit)
        else:
            return None
        spot = yield from self._record_result(parking)
        if spot:
            self._settled_db = problem.objective.score_db(spot.snrs_db)
        return spot

    def regain(self, lost_at_m: Vec3) -> Parking:
        """Look nearby for about the level that it first parked at, so that losses do not add up."""
        return self._record_result(settling.regain(self.problem, lost_at_m, self._settled_db))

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
