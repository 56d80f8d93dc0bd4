"""The stages of Algorithm 2: fly passes, solve, prune, halve the spacing."""

import dataclasses
import heapq
import math
from collections.abc import Iterator

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.search.plane import PlaneSearch
from los_relay_search.search.staged import passes
from los_relay_search.search.staged.closed_form import Wedges, double_stripe
from los_relay_search.search.staged.stripes import (
    RAY_WIDTH_M,
    clear_stripes_m,
    lowest_parts_m,
    widened_m,
)
from los_relay_search.search.staged.tour import short_tour
from los_relay_search.search.strategy import Leg, Legs, Problem

# Tune with: docs/tuning.md, "paper".

_LEG_M = 400.0  # After about this length of passes, the rest are cut down to the new cap.
# Added to each end of a pass, since a stripe's true ends lie up to a sample beyond the measured
# ones.
_RUN_UP_M = 1.0
_OFF_LINE_ERRORS = 1.5  # A sample within so many position errors of a pass counts as on it.
# These bound the time between two legs, however fine the step or noisy the radio.
_MOST_STRIPES = 200
_MOST_TOURED = 60


class StagedSearch(PlaneSearch):
    """Starts from Algorithm 1's answer, and infers better places off the middle plane."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._stripes_m = [np.empty((0, 4)), np.empty((0, 4))]
        self._inferred_m: list[Floats] = [np.empty((0, 3))]
        self._best_inferred_m = math.inf
        self._here_m = np.array(problem.start_m)
        self._leg_samples: list[Samples] | None = None
        self._inset_m = problem.margin_m + problem.sample_error_m / 2

    def search(self) -> Legs:
        """Fly Algorithm 1, then the M stages.

        The paper does not say where p0 comes from. Its Table II has Algorithm 2 longer than
        Algorithm 1 on every map, which fits taking that one's answer.
        """
        yield from super().search()
        problem, options = self.problem, self.problem.tuning.staged
        if math.isinf(self._cap_m):
            return
        top_m = passes.cap_top_m(problem, self._cap_m)
        stages = options.stages or passes.stage_count(top_m, options.step_m)
        spacing_m = options.step_m * 2 ** (stages - 1)
        passes_m = passes.first_passes_m(problem, top_m, spacing_m)
        if not options.as_printed:
            self._start_from_first_point()
            offset_m = max(options.step_m, 2 * self._least_depth_m)
            passes_m = np.vstack([passes_m, passes.overhead_passes_m(problem, offset_m)])
        for stage in range(1, stages + 1):
            yield from self._fly(passes_m, f"stage {stage} of {stages}")
            self._prune(spacing_m)
            spacing_m /= 2
            passes_m = np.vstack([self._critical_m(link, spacing_m) for link in (0, 1)])

    def observe(self, samples: Samples) -> None:
        """Keep the samples until the leg is over."""
        super().observe(samples)
        if self._leg_samples is not None:
            self._leg_samples.append(samples)
        if len(samples):
            self._here_m = samples.positions_m[-1]

    def candidates(self) -> Iterator[Vec3]:
        """Yield the inferred places and the measured ones together, best first."""
        points_m = np.concatenate(self._inferred_m)
        order = np.argsort(self.problem.distance_m(points_m), kind="stable")
        first_m, second_m = self.problem.terminals_m
        return heapq.merge(
            self.measured_candidates(),
            (Vec3.of(points_m[row]) for row in order),
            key=lambda point_m: max(math.dist(point_m, first_m), math.dist(point_m, second_m)),
        )

    @property
    def best_distance_m(self) -> float:
        """The cost of the best place so far, inferred or measured."""
        return min(self._best_inferred_m, super().best_distance_m)

    @property
    def _cap_m(self) -> float:
        """The radius of the cap. With no clear place yet, the ceiling sets a wide one."""
        if math.isfinite(self.best_distance_m):
            return self.best_distance_m
        ceiling_m = self.problem.airspace.ceiling_m
        return math.hypot(ceiling_m + self.problem.separation_m, ceiling_m)

    @property
    def _least_depth_m(self) -> float:
        """Closer than this to a terminal's own y, a pass says nothing sure about directions."""
        return max(0.25, 2 * self.problem.sample_error_m)

    def _start_from_first_point(self) -> None:
        """Count p0 as a ray for both terminals. No pass is as high, so none would replace it."""
        if first_m := next(self.measured_candidates(), None):
            ray_m = np.array([[self.problem.start_m.y, first_m.z, first_m.x, first_m.x]])
            self._add([widened_m(ray_m, RAY_WIDTH_M)] * 2)

    def _fly(self, passes_m: Floats, phase: str) -> Legs:
        """Fly one stage, leg by leg, cutting what remains down to the cap as that shrinks."""
        passes_m = passes.inside_cap_m(self.problem, passes.merged_m(passes_m), self._cap_m)
        passes_m = passes.inside_fence_m(self.problem.airspace, passes_m)
        while len(passes_m):
            ends_m = passes.ends_m(passes_m)
            gaps_m2 = ((ends_m - self._here_m) ** 2).sum(axis=2).min(axis=1)
            toured = gaps_m2.argsort(kind="stable")[:_MOST_TOURED]
            order, waypoints_m = short_tour(self._here_m, ends_m[toured])
            lengths_m = np.abs(waypoints_m[:, 1, 0] - waypoints_m[:, 0, 0])
            count = int(lengths_m.cumsum().searchsorted(_LEG_M)) + 1
            flown = toured[order[:count]]
            self._leg_samples = []
            try:
                yield Leg(waypoints_m[:count].reshape(-1, 3), phase)
            finally:  # A leg that a budget cuts short still counts for what it saw.
                self._learn(Samples.join(self._leg_samples), passes_m[flown])
                self._leg_samples = None
            passes_m = np.delete(passes_m, flown, axis=0)
            passes_m = passes.inside_cap_m(self.problem, passes_m, self._cap_m)

    def _learn(self, samples: Samples, passes_m: Floats) -> None:
        """Add the stripes that a leg found, less what is too near their ends to park in."""
        found_m = clear_stripes_m(
            samples, passes_m, 0.01 + _OFF_LINE_ERRORS * self.problem.sample_error_m
        )
        self._add([widened_m(stripes_m, -self._inset_m) for stripes_m in found_m])

    def _add(self, found_m: list[Floats]) -> None:
        """Add stripes for each terminal, and take the best place of each as a candidate."""
        for link, terminal_m in enumerate(self.problem.terminals_m):
            stripes_m = np.vstack([self._stripes_m[link], found_m[link]])
            stripes_m = stripes_m[np.abs(stripes_m[:, 0] - terminal_m.y) > self._least_depth_m]
            widths_m = stripes_m[:, 3] - stripes_m[:, 2]
            widest = (-widths_m).argsort(kind="stable")[: min((widths_m > 0).sum(), _MOST_STRIPES)]
            self._stripes_m[link] = lowest_parts_m(stripes_m[widest], terminal_m)
        points_m, distances_m, _ = self._solve(self.problem)
        self._inferred_m.append(points_m)
        self._best_inferred_m = float(distances_m.min(initial=self._best_inferred_m))

    def _solve(self, problem: Problem) -> tuple[Floats, Floats, list[Floats]]:
        """Solve problem (9) for each stripe. Return the places, their costs, and each stripe's."""
        wedges = map(Wedges.of, self._stripes_m, problem.terminals_m)
        points_m, distances_m, *owners = double_stripe(problem, *wedges)
        distances_m[~problem.airspace.contains(points_m)] = np.inf
        is_a_best = np.zeros(len(distances_m), dtype=bool)
        by_stripe_m = [np.full(len(stripes_m), np.inf) for stripes_m in self._stripes_m]
        for least_m, owner in zip(by_stripe_m, owners, strict=True):
            np.minimum.at(least_m, owner, distances_m)
            is_a_best |= distances_m == least_m[owner]
        is_a_best &= np.isfinite(distances_m)
        return points_m[is_a_best], distances_m[is_a_best], by_stripe_m

    def _prune(self, spacing_m: float) -> None:
        """Drop the stripes that, by Theorem 2, no finer pass can turn into the best."""
        # A finer pass may bring a place down under the ceiling, or in past the fence.
        problem = dataclasses.replace(
            self.problem, airspace=Airspace(self.problem.airspace.floor_m)
        )
        rise_m = problem.airspace.floor_m - max(problem.heights_m)
        for link, costs_m in enumerate(self._solve(problem)[2]):
            (kept,) = np.isfinite(costs_m).nonzero()  # One with no partner never gains one.
            range_m = np.sqrt(np.maximum(costs_m[kept] ** 2 - rise_m**2, 0.0))
            behind_m = costs_m[kept] - self._cap_m
            kept = kept[behind_m * problem.separation_m <= 2 * spacing_m * range_m]
            self._stripes_m[link] = self._stripes_m[link][kept]

    def _critical_m(self, link: int, spacing_m: float) -> Floats:
        stripes_m = widened_m(self._stripes_m[link], self._inset_m + _RUN_UP_M)
        return passes.passes_under_m(self.problem, stripes_m, link, spacing_m)
