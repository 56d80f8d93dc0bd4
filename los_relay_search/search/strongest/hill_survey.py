"""The search at the scale of hills: where to look, and when to stop."""

import math

import numpy as np

from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Floats
from los_relay_search.search.strategy import Problem
from los_relay_search.search.strongest.coverage import Coverage
from los_relay_search.search.strongest.hill_routes import HillRouter
from los_relay_search.search.strongest.sampling import HillSampler

# Tune with: docs/tuning.md, "hills".
# It stops when no place promises this much for each minute that a visit adds. The rate rises by as
# much again in each `_RISE_S` beyond the flight to the model's best place.
_STOP_DB_PER_MINUTE, _RISE_S = 0.45, 80.0
_VISIT_S = 30.0  # The least that a visit counts as.
_SHORTLIST = 60  # The candidates whose visits are timed.
_UNHEARD_TIMEOUT_S = 400.0  # Beyond that flight, while no place hears every terminal.
_NEAR_BEST_M = 100.0  # It goes on learning until it is this near the best place.


class HillSurvey:
    """Has `StreetSurvey`'s `leg_s` and `next_way`."""

    def __init__(self, problem: Problem, ground: Ground, rng: np.random.RandomState) -> None:
        self._sampler, self._router = HillSampler(problem, ground, rng), HillRouter(problem, ground)
        self._team_hope = math.sqrt(max(len(problem.all_terminals_m) - 1, 1))
        self.leg_s = self._router.leg_s
        self._way_s = self._router.time_s(np.array(problem.start_m), self._sampler.by_map_m[None])[
            0
        ]

    def next_way(self, coverage: Coverage, way_m: Floats, flown_s: float) -> Floats | None:
        """Return the waypoints that follow those in flight, or nothing once the search is over."""
        candidates, best_m = self._sampler.sample(coverage), coverage.best_m[0]
        searched_s = flown_s - self._way_s
        if not coverage.hears_all_links:
            is_over = searched_s > _UNHEARD_TIMEOUT_S
            return None if is_over else self._router.plan(candidates, way_m, best_m, 0.0)
        visits_s = _VISIT_S + self._router.detour_s(
            way_m[-1], candidates.points_m[:_SHORTLIST], best_m
        )
        hope_db_s = (candidates.expected_improvement_db[:_SHORTLIST] / visits_s).max()
        least_db_s = _STOP_DB_PER_MINUTE / 60 * (1 + max(searched_s, 0.0) / _RISE_S)
        urgency = least_db_s / max(self._team_hope * hope_db_s, 1e-9)
        if urgency >= 1 and math.dist(way_m[-1, :2], best_m[:2]) < _NEAR_BEST_M:
            return None
        return self._router.plan(candidates, way_m, best_m, urgency)
