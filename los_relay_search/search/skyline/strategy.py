"""The skyline search: sweep the two skylines from low down, then close in on the best place."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Generator, Iterator

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.search.skyline.assessment import BINS, Assessment, is_exact
from los_relay_search.search.skyline.bounds import Skylines
from los_relay_search.search.skyline.columns import Columns
from los_relay_search.search.skyline.gap import Gap
from los_relay_search.search.skyline.probes import plan_probe
from los_relay_search.search.skyline.sweeps import SweepPlanner
from los_relay_search.search.strategy import Flown, Leg, Legs, Problem, Strategy

# Tune with: docs/tuning.md, "skyline".

# These bound the search's length.
_MOST_SWEEPS, _MOST_VISITS, _MOST_PROBES = 80, 8, 30

# A phase goes on while its expected gain per second of flight is over its least rate. At 0.001,
# each second must take a thousandth off the distance. The sweeps' is the highest, because their
# gain is summed over correlated sectors and so is overstated.
_LEAST_SWEEP_RATE = 0.001
_LEAST_VISIT_RATE = 0.00015  # For flying to another place to close in on.
_LEAST_PROBE_RATE = 0.0002  # For one more probe there.
_REFERENCE_TOLERANCE = 0.005  # A tolerance under this lowers all three rates in proportion.
_RATE_DOUBLING_SWEEPS = 24  # After so many sweeps, their least rate has doubled.
# The value of raising the lower bound, relative to lowering the best cost by as much.
_BOUND_WEIGHT = 0.02
_MARGIN_GAP = 0.07  # About what parking with a margin adds to the gap, which no flying can close.

# How far the columns reach, in multiples of the starting point's cost.
_FIRST_REACH, _WIDEST_REACH = 2.5, 8.0
_FOLLOW_SHARE = 0.15  # Of the cost: how near a new best must be for the probes to move to it.


class SkylineSearch(Strategy):
    """Measures both terminals' skylines from low down, then flies to the best place above both."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._tolerance = problem.tuning.skyline.tolerance_percent / 100
        self._is_exact = is_exact(problem)
        self._rate_scale = min(self._tolerance / _REFERENCE_TOLERANCE, 1.0)
        self._skylines = Skylines(problem.terminals_m, problem.sample_error_m)
        self._planner = SweepPlanner(problem, BINS)
        self._start_cost_m = float(problem.distance_m(problem.start_m))
        self._columns = Columns.within(problem, _FIRST_REACH * self._start_cost_m)
        self._latest_assessment: Assessment | None = None
        self._found_m = math.inf
        self._least_m = super().least_distance_m
        self._sweeps = 0
        self._tried_m: list[Vec3] = []
        self._has_closed_in = False

    def search(self) -> Legs:
        """Sweep while the expected gain per second is high enough, then close in, and repeat."""
        here_m = (yield Leg.to(self.problem.start_m, "start")).end_m
        visits = 0
        while visits < _MOST_VISITS and not self._is_verified():
            gap = self._update_gap()
            if sweep := self._plan_sweep(gap, here_m):
                self._sweeps += 1
                here_m = (yield sweep).end_m
            elif focus_m := self._plan_visit(here_m):
                visits += 1
                here_m = yield from self._close_in(focus_m)
            else:
                break
        self._has_closed_in = self._measured_m() is not None

    def observe(self, samples: Samples) -> None:
        """Keep the samples for the next plan."""
        super().observe(samples)
        self._skylines.add(samples)
        self._latest_assessment = None

    def candidates(self) -> Iterator[Vec3]:
        """Yield the places found or measured to be clear, best first, and then guesses."""
        if self._has_closed_in:
            return self.measured_candidates()
        assessment, measured = self._assessment(), self.measured_candidates()
        if not self._is_exact:  # A single sample may be wrong, and has no margin.
            return itertools.chain(assessment.found(), measured, assessment.guessed())
        known = heapq.merge(measured, assessment.found(), key=self._cost_m)
        return itertools.chain(known, assessment.guessed())

    @property
    def best_distance_m(self) -> float:
        """The cost of the best candidate that is more than a guess, as of the last plan."""
        measured_m = super().best_distance_m
        if self._has_closed_in or math.isinf(self._found_m):
            return measured_m
        return min(self._found_m, measured_m) if self._is_exact else self._found_m

    @property
    def least_distance_m(self) -> float:
        """A cost that no position beats, unless through an opening too narrow to resolve."""
        return min(self._least_m, self.best_distance_m)

    def _cost_m(self, place_m: Vec3) -> float:
        return float(self.problem.distance_m(place_m))

    def _measured_m(self) -> Vec3 | None:
        return next(self.measured_candidates(), None) if self._is_exact else None

    def _is_within_tolerance(self, distance_m: float) -> bool:
        return distance_m <= self._least_m * (1 + self._tolerance)

    def _is_verified(self) -> bool:
        return self._is_exact and self._is_within_tolerance(super().best_distance_m)

    def _assessment(self) -> Assessment:
        if self._latest_assessment is None:
            self._latest_assessment = Assessment(self._columns, self._skylines, self._measured_m())
        return self._latest_assessment

    def _update_gap(self) -> Gap:
        """Fit the columns to what could still be better, and update the best cost and the bound."""
        cost_m = min(self._assessment().to_beat_m, _WIDEST_REACH * self._start_cost_m)
        if (columns := self._columns.fitted_to(cost_m)) is not self._columns:
            self._columns, self._latest_assessment = columns, None
        self._found_m = self._assessment().found_m
        gap = Gap(self._columns, self._skylines)
        self._least_m = max(gap.least_m, super().least_distance_m)
        return gap

    def _plan_sweep(self, gap: Gap, here_m: Vec3) -> Leg | None:
        if self._sweeps == _MOST_SWEEPS or self._is_within_tolerance(self.best_distance_m):
            return None
        assessment = self._assessment()
        wanted_m = assessment.to_beat_m / (
            1 + self._tolerance + (0 if self._is_exact else _MARGIN_GAP)
        )
        bound_values = gap.sample_values(assessment.posterior, wanted_m)
        values = (
            assessment.sample_values() + _BOUND_WEIGHT * bound_values
        ) * assessment.posterior.unmeasured()
        leg, gain_per_s = self._planner.plan(values, here_m, assessment.goal_m or here_m)
        least_rate = (
            _LEAST_SWEEP_RATE * self._rate_scale * (1 + (self._sweeps / _RATE_DOUBLING_SWEEPS) ** 2)
        )
        return leg if gain_per_s > least_rate else None

    def _plan_visit(self, here_m: Vec3) -> Vec3 | None:
        """Choose where to close in. Where samples have errors, parking's ring does that instead."""
        if not self._is_exact or self._is_verified():
            return None
        least_rate = _LEAST_VISIT_RATE * self._rate_scale
        if focus_m := self._assessment().best_visit(here_m, self._tried_m, least_rate):
            return focus_m
        best_m = self._measured_m()
        return None if best_m in self._tried_m else best_m

    def _close_in(self, focus_m: Vec3) -> Generator[Leg, Flown, Vec3]:
        """Probe about a place until the expected gain is too low; return where the aircraft is."""
        self._tried_m.append(focus_m)
        here_m = (yield Leg.to(focus_m, "approach")).end_m
        for _ in range(_MOST_PROBES):
            best_m = self._measured_m()
            if best_m and math.dist(best_m, focus_m) < _FOLLOW_SHARE * self._cost_m(focus_m):
                focus_m = best_m
            to_beat_m = super().best_distance_m
            probe_m, gain_per_s = plan_probe(
                self.problem, self._skylines, focus_m, here_m, to_beat_m
            )
            if gain_per_s < _LEAST_PROBE_RATE * self._rate_scale or self._is_verified():
                break
            here_m = (yield Leg.to(probe_m, "close in")).end_m
        self._tried_m.append(focus_m)
        return here_m
