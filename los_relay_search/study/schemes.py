"""The schemes of the study, and what is recorded of each for one pair."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.settings.strategies import StagedOptions
from los_relay_search.sim.exact import ExactSortie
from los_relay_search.study import exhaustive
from los_relay_search.study.optimum import true_optimum_m
from los_relay_search.study.scene import Scene, Setup
from los_relay_search.study.statistical import SightModel, statistical_place_m
from los_relay_search.world.city import City
from los_relay_search.world.pairs import Pair

OPTIMUM, GRID, STATISTICAL = "true optimum", "exhaustive 3D", "statistical"
SWEEPS = {
    GRID: exhaustive.exhaustive_3d,
    "exhaustive horizontal": exhaustive.exhaustive_horizontal,
    "exhaustive vertical": exhaustive.exhaustive_vertical,
}
BASELINES = (*SWEEPS, STATISTICAL, OPTIMUM)
PAPER_STRATEGIES = ("plane", "staged")

# Figure 10 varies the step with M = 4. It takes eight more searches a pair, so it uses few pairs.
# The paper fixes that M too. Under a high cap it gives a longer path than the Lambert W formula's.
TRADE_OFF_PAIRS = 200
TRADE_OFFS = {
    f"{name}, step {step_m} m": StagedOptions(step_m, stages=4, as_printed=as_printed)
    for name, as_printed in (("staged", False), ("staged as printed", True))
    for step_m in (2, 3, 4, 6)
}
# For the plot against time, which has the best candidate after the last finished leg, before the
# flight to it.
MOMENTS_S = (10, 20, 40, 80, 160, 320, 640, 1280, 2560, 5120)

_TRANSIT_PHASES = ("start", "first climb", "transit", "to candidate")


class SchemeScore(NamedTuple):
    """One scheme on one pair. NaN stands where a figure has no meaning.

    Attributes:
        separation_m: Between the terminals.
        distance_m: From the answer to the farther terminal; infinite if there is no answer.
        in_sight: 1 if the answer sees both terminals, or else 0.
        path_m: All that was flown.
        search_path_m: The same without the first climb and the transits.
        time_s: The time that all of it took.
    """

    separation_m: float
    distance_m: float
    in_sight: float
    path_m: float = math.nan
    search_path_m: float = math.nan
    time_s: float = math.nan


FIGURES = (*SchemeScore._fields, *(f"distance_at_{moment_s}_s_m" for moment_s in MOMENTS_S))


@dataclass(frozen=True)
class SchemeScorer:
    """Measures any scheme in one city."""

    city: City
    setup: Setup
    model: SightModel

    def measure(self, task: tuple[Pair, Sequence[str]]) -> list[list[float]]:
        """Return the values of `FIGURES` for each of some schemes on one pair."""
        pair, schemes = task
        scene = Scene(self.city, pair)
        return [
            [*self._baseline(scene, scheme), *[math.nan] * len(MOMENTS_S)]
            if scheme in BASELINES
            else self._strategy(scene, scheme)
            for scheme in schemes
        ]

    def _baseline(self, scene: Scene, scheme: str) -> SchemeScore:
        separation_m = scene.problem.separation_m
        if scheme in SWEEPS:
            distance_m, path_m = SWEEPS[scheme](scene)
            return SchemeScore(separation_m, distance_m, math.isfinite(distance_m), path_m, path_m)
        if scheme == OPTIMUM:
            best_m = true_optimum_m(scene)
            return SchemeScore(separation_m, _cost_m(scene, best_m), best_m is not None)
        place_m = statistical_place_m(scene, self.model, self.setup.channel)
        in_sight = scene.first_clear_m is not None and place_m.z >= scene.first_clear_m.z
        return SchemeScore(separation_m, _cost_m(scene, place_m), in_sight)

    def _strategy(self, scene: Scene, scheme: str) -> list[float]:
        if scheme in TRADE_OFFS:
            sortie = scene.fly("staged", dataclasses.replace(self.setup, staged=TRADE_OFFS[scheme]))
        else:
            sortie = scene.fly(scheme, self.setup)
        clear_distance_m = scene.clear_distance_m(sortie.relay_enu_m)
        paths_m = sortie.path_m, search_path_m(sortie)
        measure = SchemeScore(
            scene.problem.separation_m,
            scene.distance_m(sortie.relay_enu_m),
            math.isfinite(clear_distance_m),
            *paths_m,
            sortie.time_s,
        )
        history = [(0.0, math.inf), *sortie.progress, (sortie.time_s, clear_distance_m)]
        times_s, bests_m = np.array(history).T
        return [*measure, *bests_m[times_s.searchsorted(MOMENTS_S, side="right") - 1].tolist()]


def search_path_m(sortie: ExactSortie) -> float:
    """Return the path without the first climb, the transits, or the hops between passes."""
    tours = [leg for leg in sortie.legs if leg.phase.startswith("stage ")]
    steps_m = [leg.waypoints_m[1::2] - leg.waypoints_m[:-1:2] for leg in tours]
    left_out = {*_TRANSIT_PHASES, *(leg.phase for leg in tours)}
    others_m = [path_m for phase, path_m in sortie.path_by_phase_m.items() if phase not in left_out]
    return sum(others_m) + sum(float(np.linalg.norm(step_m, axis=1).sum()) for step_m in steps_m)


def _cost_m(scene: Scene, place_m: Vec3 | None) -> float:
    return math.inf if place_m is None else float(scene.problem.distance_m(place_m))
