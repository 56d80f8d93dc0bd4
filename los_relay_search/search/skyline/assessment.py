"""Estimates from the samples so far where to park, and which directions are worth measuring.

Gains are logarithms of a ratio of costs, so 0.01 is one per cent off the distance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.ndimage import minimum_filter1d

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.skyline.bounds import Skylines
from los_relay_search.search.skyline.columns import Columns
from los_relay_search.search.skyline.posterior import Posterior, SteepnessBins
from los_relay_search.search.skyline.sweeps import effort_s
from los_relay_search.search.strategy import Problem

# Tune with: docs/tuning.md, "skyline".

BINS = SteepnessBins(count=80, core=1.0, middle=(0.3, 0.3))

# The probability of sight, for each terminal, that a guessed place needs.
_GUESS_PROBABILITY = 0.85
_GOAL_PROBABILITY = 0.75  # Likewise for the place where the search expects to end.
_FOUND_PROBABILITY = 0.4  # Likewise for a place that has clear samples near its direction.
_LEAST_PROBABILITY = 0.003  # Places less likely than this are ignored.
# The probabilities of sight at which a visit is considered.
_VISIT_PROBABILITIES = (0.03, 0.12, 0.3, 0.55, 0.8)

_OUTLIER_PROBABILITY = 0.003  # That a bound is wrong.
_NOISY_OUTLIER_PROBABILITY = 0.02  # Likewise, where samples have errors.
_NOISY_BLUR = 0.01  # Such a sample's error in steepness.
# How near a found place its clear samples must be, in sectors and in steepness.
_NEAR_CLEAR_SECTORS, _NEAR_CLEAR_STEEPNESS = 5, 0.02
# The expected final cost of a place that no sample has shown clear, over its estimate.
_UNCONFIRMED_COST_FACTOR = 1.04
# Shares of the greatest possible gain at which candidates are placed.
_GAIN_SHARES = (np.arange(5) / 5 + 0.06) ** 1.3
_REFINED_COLUMNS = 16  # The best columns, about which a finer grid is searched.

_FIRST_FIND_GAIN = 5.0  # The gain of any position while there is none.
# How far to look for that first position; streets are seldom open to a lower angle.
_REACH_IN_CEILINGS = 4
_FARTHEST_M = 50_000.0

# Of the cost: the radius about a visited place that is not visited again.
_TRIED_RADIUS_SHARE = 0.04
_RETURN_PROBABILITY = 0.7  # That a visit ends in flying back to the best so far.


def is_exact(problem: Problem) -> bool:
    """Tell whether one clear sample makes a place good to park at."""
    return not (problem.sample_error_m or problem.margin_m)


class Assessment:
    """The posterior at one moment, evaluated over one set of columns."""

    def __init__(self, columns: Columns, skylines: Skylines, measured_m: Vec3 | None) -> None:
        """`measured_m` is the best place at which both links were clear, if it can be parked at."""
        self._columns, self._problem, self._measured_m = columns, columns.problem, measured_m
        if self._problem.sample_error_m:
            self.posterior = Posterior(
                skylines.bounds().reconciled(), BINS, _NOISY_OUTLIER_PROBABILITY, _NOISY_BLUR
            )
        else:
            self.posterior = Posterior(skylines.bounds(), BINS, _OUTLIER_PROBABILITY)

    def found(self) -> Iterator[Vec3]:
        """Yield the places that clear samples show to be in sight, with the margin, best first."""
        bounds = self.posterior.bounds
        skyline = np.minimum(self.posterior.skyline(_FOUND_PROBABILITY), bounds.clear)
        nearest_clear = (
            minimum_filter1d(bounds.clear, _NEAR_CLEAR_SECTORS, mode="wrap") - _NEAR_CLEAR_STEEPNESS
        )
        return self._places(np.max([skyline, nearest_clear, bounds.blocked], axis=0))

    @cached_property
    def found_m(self) -> float:
        """The cost of the best place found, or infinity."""
        return self._cost_m(next(self.found(), None))

    def guessed(self) -> Iterator[Vec3]:
        """Yield places that are probably in sight, near clear samples or not, best first."""
        return self._places(self.posterior.skyline(_GUESS_PROBABILITY))

    @cached_property
    def goal_m(self) -> Vec3 | None:
        """Where the search would probably end if it learnt no more."""
        places_m = [
            self._measured_m,
            next(self._places(self.posterior.skyline(_GOAL_PROBABILITY)), None),
        ]
        return min(filter(None, places_m), key=self._cost_m, default=None)

    @cached_property
    def to_beat_m(self) -> float:
        """The cost under which a place would be an improvement."""
        if self._has_no_candidate:
            reach_m = _REACH_IN_CEILINGS * self._problem.airspace.ceiling_m
            return min(self._cost_m(self._problem.start_m) + reach_m, _FARTHEST_M)
        if is_exact(self._problem):
            return self._cost_m(self.goal_m)
        # No visit will test a guess, so a sweep has to.
        return min(self.found_m, _UNCONFIRMED_COST_FACTOR * self._cost_m(self.goal_m))

    def sample_values(self) -> Floats:
        """Return, by terminal, sector and bin, the most gain that a sample would resolve.

        A sample resolves a share of a candidate's gain: the squared correlation between their
        verdicts. Within one sector that is the ratio of their odds, the lesser over the greater.
        """
        posterior = self.posterior
        columns, z_m = self._candidates()
        gain = np.log(self.to_beat_m / columns.distance_m(z_m))
        gain += _FIRST_FIND_GAIN * self._has_no_candidate
        steep = columns.steepness(z_m)
        probabilities = posterior.probability(columns.cell, steep)
        gain_at_risk = gain * probabilities.prod(axis=0) * (1 - probabilities)
        gain_by_bin = posterior.greatest_by_bin(columns.cell, steep, gain_at_risk)
        probability = ((posterior.cumulative[..., 1:] + posterior.cumulative[..., :-1]) / 2).clip(
            1e-6, 1 - 1e-6
        )
        odds = probability / (1 - probability)
        from_under = np.maximum.accumulate(gain_by_bin * odds, axis=-1) / odds
        from_over = (
            np.maximum.accumulate((gain_by_bin / odds)[..., ::-1], axis=-1)[..., ::-1] * odds
        )
        values: Floats = np.maximum(from_under, from_over)
        return values

    def best_visit(self, here_m: Vec3, tried_m: Sequence[Vec3], least_rate: float) -> Vec3 | None:
        """Return the untried place whose expected gain most exceeds `least_rate` times its time."""
        problem, measured_m = self._problem, self._measured_m
        fallback_m = _UNCONFIRMED_COST_FACTOR * self._cost_m(next(self.guessed(), None))
        to_beat_m = min(self._cost_m(measured_m), fallback_m, _FARTHEST_M)
        columns = self._columns
        heights_m = np.array(
            [columns.lowest_m(self.posterior.skyline(c)) for c in _VISIT_PROBABILITIES]
        )
        is_better = np.array([columns.distance_m(z_m) < to_beat_m for z_m in heights_m])
        columns, z_m = columns.take(np.nonzero(is_better)[1]), heights_m[is_better]
        points_m, distance_m = columns.points_m(z_m), columns.distance_m(z_m)
        gain = np.log(to_beat_m / distance_m) * columns.probability_both_clear(self.posterior, z_m)
        for place_m in tried_m:
            gain *= np.linalg.norm(points_m - place_m, axis=1) > _TRIED_RADIUS_SHARE * distance_m
        if measured_m:
            back_s = effort_s(problem, measured_m - points_m)
            back_s -= effort_s(problem, np.subtract(measured_m, here_m))
            gain -= least_rate * (
                effort_s(problem, points_m - here_m) + _RETURN_PROBABILITY * back_s + 1
            )
        return Vec3.of(points_m[gain.argmax()]) if gain.max(initial=0) > 0 else None

    @cached_property
    def _has_no_candidate(self) -> bool:
        return self._measured_m is None and next(self.guessed(), None) is None

    def _cost_m(self, place_m: Vec3 | None) -> float:
        return math.inf if place_m is None else float(self._problem.distance_m(place_m))

    def _places(self, skyline: Floats) -> Iterator[Vec3]:
        """Yield the lowest point of each column that keeps the margin over skylines, best first."""
        columns = self._columns
        z_m = columns.lowest_with_margin_m(skyline)
        points_m, distance_m = columns.points_m(z_m), columns.distance_m(z_m)
        if not is_exact(self._problem):  # No probes will follow, so look between the columns.
            patches = columns.around(distance_m.argpartition(_REFINED_COLUMNS)[:_REFINED_COLUMNS])
            z_m = patches.lowest_with_margin_m(skyline)
            points_m = np.vstack([points_m, patches.points_m(z_m)])
            distance_m = np.append(distance_m, patches.distance_m(z_m))
        # Nearly always only the first is wanted, and a sort would be wasted.
        if np.isfinite(distance_m[first := distance_m.argmin()]):
            yield Vec3.of(points_m[first])
            for row in np.argsort(distance_m, kind="stable")[1 : np.isfinite(distance_m).sum()]:
                yield Vec3.of(points_m[row])

    def _candidates(self) -> tuple[Columns, Floats]:
        """Return a few heights on each column that has any probability of being an improvement."""
        columns = self._columns
        optimistic_m = columns.distance_m(
            columns.lowest_with_margin_m(self.posterior.skyline(_LEAST_PROBABILITY))
        )
        levels_m = self.to_beat_m * min(optimistic_m.min() / self.to_beat_m, 1.0) ** _GAIN_SHARES
        level, row = np.nonzero(optimistic_m < levels_m[:, None])
        columns = columns.take(row)
        return columns, columns.highest_m(levels_m[level])
