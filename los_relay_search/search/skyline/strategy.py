"""The skyline search: sweep the two skylines from low down, then close in on the best place."""

from __future__ import annotations

import heapq
import math
from collections.abc import Generator, Iterator

import numpy as np

from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.search.skyline import outlook
from los_relay_search.search.skyline.belief import Belief, Ladder
from los_relay_search.search.skyline.bounds import Skylines
from los_relay_search.search.skyline.closing import plan_probe
from los_relay_search.search.skyline.columns import Columns
from los_relay_search.search.skyline.sweeps import SweepPlanner, effort_s
from los_relay_search.search.strategy import Flown, Leg, Legs, Problem, Strategy

_LADDER = Ladder(64, 1.0, (0.3, 0.3))
_MOST_LEGS = 80
_MOST_PROBES = 30
_SURE = 0.85
_LIKELY = 0.6
_SWEEP_PRICE = 0.001
_PROBE_PRICE = 0.0005
_VISIT_PRICE = 0.0005
_LEG_M = 40.0
_NOISY_LEG_M = 150.0
_DOUBT = 0.003
_NOISY_DOUBT = 0.05
_NOISY_BLUR = 0.05
_PRIZE = 1.0
_CLOSED_SHARE = 0.04
_SLACK = 0.0


class SkylineSearch(Strategy):
    """Learns each terminal's skyline where it is cheap to, and flies to where the two allow."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._skylines = Skylines(problem.terminals_m, problem.sample_error_m)
        self._planner = SweepPlanner(problem, _LADDER)
        self._least_m = float(super().least_distance_m)
        self._inferred_m = math.inf
        self._reach_m = 2.5 * float(problem.distance_m(problem.start_m))
        self._columns = Columns.within(problem, self._reach_m)
        self._closed_m: list[Vec3] = []
        self._settled = False

    def observe(self, samples: Samples) -> None:
        """Keep the samples for the next plan."""
        super().observe(samples)
        self._skylines.add(samples)

    @property
    def best_distance_m(self) -> float:
        """The cost of the best place that was measured clear, or is inferred to be."""
        return min(self._inferred_m, super().best_distance_m)

    @property
    def least_distance_m(self) -> float:
        """A cost that no position beats, unless through an opening too narrow to resolve."""
        return min(self._least_m, self.best_distance_m)

    def search(self) -> Legs:
        """Sweep while that pays, close in on the best prospect, and look again."""
        problem = self.problem
        here_m = (yield Leg.to(problem.start_m, "start")).end_m
        tolerance = problem.tuning.skyline.tolerance_percent / 100
        for _ in range(_MOST_LEGS):
            measured_m = super().best_distance_m
            if measured_m <= self._least_m * (1 + tolerance / 10):
                break
            belief = self._believe()
            goal_m, to_beat_m, prize = self._take_stock(belief)
            prospects = outlook.find_prospects(
                self._columns, belief, to_beat_m * (1 - _SLACK), prize
            )
            sweep = self._planner.plan(
                outlook.worth_of_looking(prospects, belief), here_m, goal_m or here_m
            )
            if sweep.gain_per_s > _SWEEP_PRICE:
                here_m = (yield Leg(self._first_part(here_m, sweep.waypoints_m), "sweep")).end_m
                continue
            if problem.sample_error_m:
                break
            focus_m = self._worth_visiting(belief, here_m)
            if focus_m is None:
                break
            here_m = yield from self._close_in(focus_m, here_m)
        if not problem.sample_error_m:
            self._settled, self._inferred_m = True, math.inf

    def candidates(self) -> Iterator[Vec3]:
        """Yield the places inferred to be clear, with the margin, among those measured to be."""
        if self._settled:
            return self.measured_candidates()
        z_m = outlook.lowest_with_margin_m(self._columns, self._believe().skyline(_SURE))
        distance_m = self._columns.distance_m(z_m)
        order = np.argsort(distance_m, kind="stable")[: np.isfinite(distance_m).sum()]
        inferred = map(Vec3.of, self._columns.points_m(z_m)[order])
        if self.problem.margin_m:
            return inferred
        return heapq.merge(
            self.measured_candidates(), inferred, key=lambda p: float(self.problem.distance_m(p))
        )

    def _believe(self) -> Belief:
        if self.problem.sample_error_m:
            return Belief(self._skylines.bounds(), _LADDER, _NOISY_DOUBT, _NOISY_BLUR)
        return Belief(self._skylines.bounds(), _LADDER, _DOUBT)

    def _best(self, skyline: Floats) -> tuple[Vec3 | None, float]:
        z_m = outlook.lowest_with_margin_m(self._columns, skyline)
        distance_m = self._columns.distance_m(z_m)
        row = distance_m.argmin()
        if not np.isfinite(z_m[row]):
            return None, math.inf
        return Vec3(*self._columns.xy_m[row], z_m[row]), float(distance_m[row])

    def _take_stock(self, belief: Belief) -> tuple[Vec3 | None, float, float]:
        problem = self.problem
        _, self._inferred_m = self._best(belief.skyline(_SURE))
        goal_m, likely_m = self._best(belief.skyline(_LIKELY))
        if not problem.margin_m and super().best_distance_m < likely_m:
            goal_m, likely_m = next(self.measured_candidates()), super().best_distance_m
        start_m = float(problem.distance_m(problem.start_m))
        prize = 0.0 if math.isfinite(self.best_distance_m) else _PRIZE
        to_beat_m = likely_m if not prize else start_m + 4 * min(problem.airspace.ceiling_m, 500)
        needed_m = math.sqrt(
            max(
                min(to_beat_m, 8 * start_m) ** 2
                - (problem.airspace.floor_m - max(problem.heights_m)) ** 2,
                1,
            )
        )
        if not 0.7 * self._reach_m < needed_m <= self._reach_m:
            self._reach_m = 1.15 * needed_m
            self._columns = Columns.within(problem, self._reach_m)
        columns = self._columns
        self._least_m = float(
            columns.distance_m(columns.lowest_m(outlook.lowest_possible(belief.bounds))).min()
        )
        return goal_m, to_beat_m, prize

    def _first_part(self, here_m: Vec3, waypoints_m: Floats) -> Floats:
        path = Polyline(np.vstack([here_m, waypoints_m]))
        leg_m = _NOISY_LEG_M if self.problem.sample_error_m else _LEG_M
        length_m = min(path.length_m, max(leg_m, 0.6 * path.along_m[1]))
        return np.vstack([waypoints_m[path.along_m[1:] < length_m], path.at(np.array([length_m]))])

    def _worth_visiting(self, belief: Belief, here_m: Vec3) -> Vec3 | None:
        problem, columns = self.problem, self._columns
        measured_m = super().best_distance_m
        best_m = next(self.measured_candidates(), None)
        options = []
        for chance in (0.4, 0.6, 0.8):
            z_m = columns.lowest_m(belief.skyline(chance))
            distance_m = columns.distance_m(z_m)
            for place_m in self._closed_m:
                near = np.hypot(
                    *(columns.xy_m - place_m[:2]).T
                ) < _CLOSED_SHARE * problem.distance_m(place_m)
                distance_m[near] = np.inf
            row = distance_m.argmin()
            if distance_m[row] < measured_m:
                point_m = Vec3(*columns.xy_m[row], z_m[row])
                to_beat_m = min(measured_m, 1.05 * self.best_distance_m, 2 * distance_m[row])
                gain = (
                    math.log(to_beat_m / distance_m[row])
                    * columns.take(np.array([row])).chances(belief, z_m[[row]]).prod()
                )
                time_s = 0.0
                if best_m:
                    a, b, c = effort_s(
                        problem, np.array([point_m, best_m, best_m]) - [here_m, point_m, here_m]
                    )
                    time_s = a + 0.5 * (b - c)
                options.append((gain - _VISIT_PRICE * time_s, point_m))
        if options and (max(options)[0] > 0 or not best_m):
            return max(options)[1]
        if best_m and all(math.dist(best_m, place_m) > 1 for place_m in self._closed_m):
            return best_m
        return None

    def _close_in(self, focus_m: Vec3, here_m: Vec3) -> Generator[Leg, Flown, Vec3]:
        problem = self.problem
        self._closed_m.append(focus_m)
        here_m = (yield Leg.to(focus_m, "approach")).end_m
        for _ in range(_MOST_PROBES):
            best_m = next(self.measured_candidates(), None)
            if best_m and math.dist(best_m, focus_m) < 0.15 * problem.distance_m(focus_m):
                focus_m = best_m
            probe_m, gain_per_s = plan_probe(
                problem, self._skylines, focus_m, here_m, super().best_distance_m
            )
            if gain_per_s < _PROBE_PRICE:
                break
            here_m = (yield Leg.to(probe_m, "probe")).end_m
        self._closed_m.append(focus_m)
        return here_m
