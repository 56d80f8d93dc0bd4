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

# More bins resolve the skyline's height better, but each plan takes longer.
BINS = SteepnessBins(count=80, core=1.0, middle=(0.3, 0.3))

# The chance of sight, for each terminal, that a guessed place needs. More makes guesses fail less
# often, but puts them farther away.
_SURE = 0.85
_LIKELY = 0.75  # Likewise for the place where the search expects to end.
_WITNESSED = 0.4  # Likewise for a place that has clear samples near its direction.
# Places less likely than this are ignored. More plans faster, but misses openings.
_LONG_SHOT = 0.003
# The chances of sight at which a visit is considered.
_VISIT_CHANCES = (0.03, 0.12, 0.3, 0.55, 0.8)

# The chance that a bound is wrong. More forgives bad samples, but needs more sweeps.
_DOUBT = 0.003
_NOISY_DOUBT = 0.02  # Likewise, where samples have errors.
_NOISY_BLUR = 0.01  # Such a sample's error in steepness. More trades as the doubt does.
# How near a found place its clear samples must be, in sectors and in steepness. More finds places
# with less flying, but more of them fail at parking.
_WITNESS_SECTORS, _WITNESS_SLACK = 5, 0.02
# What a place that no sample has shown clear is expected to cost in the end, over its estimate.
# More spends longer on confirming it, and relies less on a guess.
_UNSEEN = 1.04
# Shares of the greatest possible gain at which prospects are placed. More levels value a sweep more
# exactly, but each plan takes longer.
_LEVELS = (np.arange(5) / 5 + 0.06) ** 1.3
_REFINED_COLUMNS = 16  # More find better places between the columns, but each plan takes longer.

# The gain of any position while there is none. More fails less often, but searches longer where
# none exists.
_FIRST_FIND_GAIN = 5.0
# How far to look for that first position; streets are seldom open to a lower angle. More reaches
# farther, but with coarser columns.
_REACH_IN_CEILINGS = 4
_FARTHEST_M = 50_000.0

# Of the cost: the radius about a visited place that is not visited again. More repeats less, but
# may skip a better place next to it.
_TRIED_SHARE = 0.04
# How often a visit is expected to end in flying back to the best so far. More makes fewer far
# visits, which saves time but misses some gains.
_RETURN_SHARE = 0.7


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
                skylines.bounds().reconciled(), BINS, _NOISY_DOUBT, _NOISY_BLUR
            )
        else:
            self.posterior = Posterior(skylines.bounds(), BINS, _DOUBT)

    def found(self) -> Iterator[Vec3]:
        """Yield the places that clear samples show to be in sight, with the margin, best first."""
        bounds = self.posterior.bounds
        skyline = np.minimum(self.posterior.skyline(_WITNESSED), bounds.clear)
        witness = minimum_filter1d(bounds.clear, _WITNESS_SECTORS, mode="wrap") - _WITNESS_SLACK
        return self._places(np.max([skyline, witness, bounds.blocked], axis=0))

    @cached_property
    def found_m(self) -> float:
        """The cost of the best place found, or infinity."""
        return self._cost_m(next(self.found(), None))

    def guessed(self) -> Iterator[Vec3]:
        """Yield places that are probably in sight, witnessed or not, best first."""
        return self._places(self.posterior.skyline(_SURE))

    @cached_property
    def goal_m(self) -> Vec3 | None:
        """Where the search would probably end if it learnt no more."""
        places_m = [self._measured_m, next(self._places(self.posterior.skyline(_LIKELY)), None)]
        return min(filter(None, places_m), key=self._cost_m, default=None)

    @cached_property
    def to_beat_m(self) -> float:
        """The cost under which a place would be an improvement."""
        if self._has_nothing:
            reach_m = _REACH_IN_CEILINGS * self._problem.airspace.ceiling_m
            return min(self._cost_m(self._problem.start_m) + reach_m, _FARTHEST_M)
        if is_exact(self._problem):
            return self._cost_m(self.goal_m)
        # No visit will put a guess to the test, so a sweep has to.
        return min(self.found_m, _UNSEEN * self._cost_m(self.goal_m))

    def worth_of_looking(self) -> Floats:
        """Return, by terminal, sector and bin, the most gain that a sample would resolve.

        A sample resolves a share of a prospect's gain: the squared correlation between their
        verdicts. Within one sector that is the ratio of their odds, the lesser over the greater.
        """
        posterior = self.posterior
        columns, z_m = self._prospects()
        gain = np.log(self.to_beat_m / columns.distance_m(z_m))
        gain += _FIRST_FIND_GAIN * self._has_nothing
        steep = columns.steepness(z_m)
        chances = posterior.chance(columns.cell, steep)
        stake = gain * chances.prod(axis=0) * (1 - chances)
        stakes = posterior.greatest_by_bin(columns.cell, steep, stake)
        chance = ((posterior.below[..., 1:] + posterior.below[..., :-1]) / 2).clip(1e-6, 1 - 1e-6)
        odds = chance / (1 - chance)
        from_under = np.maximum.accumulate(stakes * odds, axis=-1) / odds
        from_over = np.maximum.accumulate((stakes / odds)[..., ::-1], axis=-1)[..., ::-1] * odds
        worth: Floats = np.maximum(from_under, from_over)
        return worth

    def worth_visiting(self, here_m: Vec3, tried_m: Sequence[Vec3], price: float) -> Vec3 | None:
        """Return the untried place whose expected gain most exceeds `price` times its time."""
        problem, measured_m = self._problem, self._measured_m
        fallback_m = _UNSEEN * self._cost_m(next(self.guessed(), None))
        to_beat_m = min(self._cost_m(measured_m), fallback_m, _FARTHEST_M)
        columns = self._columns
        heights_m = np.array([columns.lowest_m(self.posterior.skyline(c)) for c in _VISIT_CHANCES])
        is_better = np.array([columns.distance_m(z_m) < to_beat_m for z_m in heights_m])
        columns, z_m = columns.take(np.nonzero(is_better)[1]), heights_m[is_better]
        points_m, distance_m = columns.points_m(z_m), columns.distance_m(z_m)
        gain = np.log(to_beat_m / distance_m) * columns.chance_of_both(self.posterior, z_m)
        for place_m in tried_m:
            gain *= np.linalg.norm(points_m - place_m, axis=1) > _TRIED_SHARE * distance_m
        if measured_m:
            back_s = effort_s(problem, measured_m - points_m)
            back_s -= effort_s(problem, np.subtract(measured_m, here_m))
            gain -= price * (effort_s(problem, points_m - here_m) + _RETURN_SHARE * back_s + 1)
        return Vec3.of(points_m[gain.argmax()]) if gain.max(initial=0) > 0 else None

    @cached_property
    def _has_nothing(self) -> bool:
        return self._measured_m is None and next(self.guessed(), None) is None

    def _cost_m(self, place_m: Vec3 | None) -> float:
        return math.inf if place_m is None else float(self._problem.distance_m(place_m))

    def _places(self, skyline: Floats) -> Iterator[Vec3]:
        """Yield the lowest point of each column that keeps the margin over skylines, best first."""
        columns = self._columns
        z_m = columns.lowest_with_margin_m(skyline)
        points_m, distance_m = columns.points_m(z_m), columns.distance_m(z_m)
        if not is_exact(self._problem):  # There will be no closing in, so look between the columns.
            patches = columns.around(distance_m.argpartition(_REFINED_COLUMNS)[:_REFINED_COLUMNS])
            z_m = patches.lowest_with_margin_m(skyline)
            points_m = np.vstack([points_m, patches.points_m(z_m)])
            distance_m = np.append(distance_m, patches.distance_m(z_m))
        # Nearly always only the first is wanted, and a sort would be wasted.
        if np.isfinite(distance_m[first := distance_m.argmin()]):
            yield Vec3.of(points_m[first])
            for row in np.argsort(distance_m, kind="stable")[1 : np.isfinite(distance_m).sum()]:
                yield Vec3.of(points_m[row])

    def _prospects(self) -> tuple[Columns, Floats]:
        """Return a few heights on each column that has any chance of being an improvement."""
        columns = self._columns
        hope_m = columns.distance_m(
            columns.lowest_with_margin_m(self.posterior.skyline(_LONG_SHOT))
        )
        levels_m = self.to_beat_m * min(hope_m.min() / self.to_beat_m, 1.0) ** _LEVELS
        level, row = np.nonzero(hope_m < levels_m[:, None])
        columns = columns.take(row)
        return columns, columns.highest_m(levels_m[level])
