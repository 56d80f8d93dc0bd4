"""The paper's setting: legs followed exactly, and the true state of both links once a metre."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Bools, Floats, Vec3
from los_relay_search.link.samples import Samples, Sight
from los_relay_search.search.runner import Search
from los_relay_search.search.strategy import Leg, Until
from los_relay_search.settings.objectives import PAPERS_CHANNEL, Channel

SAMPLE_SPACING_M = 1.0
_FIRST_BATCH = 32  # Most legs that can be cut short are cut early, so test few points at first.

RayTest = Callable[[Floats], Bools]
_Sampler = Callable[[Floats], Samples]


@dataclass
class ExactSortie:
    """What a search cost and found. `progress` has (time_s, best_distance_m) after each leg."""

    relay_enu_m: Vec3 | None = None
    time_s: float = 0.0
    path_by_phase_m: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    progress: list[tuple[float, float]] = field(default_factory=list)
    legs: list[Leg] = field(default_factory=list)

    @property
    def path_m(self) -> float:
        """The whole path, from the floor above the midpoint until parked."""
        return sum(self.path_by_phase_m.values())


def fly_exactly(
    search: Search,
    sees: tuple[RayTest, RayTest],
    time_budget_s: float = math.inf,
    channel: Channel = PAPERS_CHANNEL,
) -> ExactSortie:
    """Fly a search to its end. `sees` tells, for each terminal, which ENU points it sees."""
    problem = search.strategy.problem
    sortie = ExactSortie()
    terminals_enu_m = list(map(search.to_enu, problem.terminals_m))

    def sample(points_enu_m: Floats) -> Samples:
        samples = _sample(points_enu_m, sees)
        if search.is_by_snr:  # The others never look, and the study would pay for it.
            for link, terminal_m in enumerate(terminals_enu_m):
                range_m = np.linalg.norm(points_enu_m - terminal_m, axis=1)
                levels_db = channel.snr_db(range_m), channel.snr_db(range_m, in_sight=False)
                samples.snr_db[:, link] = np.where(samples.sight[:, link] > 0, *levels_db)
        return samples

    here_enu_m = search.to_enu(problem.start_m)
    search.observe(sample(np.array([here_enu_m])))
    while leg := search.next_leg(here_enu_m):
        path = Polyline(np.vstack([here_enu_m, leg.waypoints_m]))
        times_s = sortie.time_s + problem.speeds.times_s(path)
        out_of_time = not search.is_parking and times_s[-1] > time_budget_s
        reach_m = np.interp(time_budget_s, times_s, path.along_m) if out_of_time else path.length_m
        samples, flown_m = _fly_leg(leg, path, float(reach_m), sample)
        search.observe(samples)
        here_enu_m = Vec3.of(samples.positions_m[-1])
        sortie.time_s = float(np.interp(flown_m, path.along_m, times_s))
        sortie.path_by_phase_m[leg.phase] += flown_m
        sortie.legs.append(leg)
        sortie.progress.append((sortie.time_s, search.strategy.best_distance_m))
        if out_of_time and flown_m == reach_m:
            search.wrap_up()
    sortie.relay_enu_m = here_enu_m if search.spot else None
    return sortie


def _fly_leg(leg: Leg, path: Polyline, reach_m: float, sample: _Sampler) -> tuple[Samples, float]:
    """Sample each metre of a leg and its end. Return the samples and the distance flown."""
    count = max(math.ceil(reach_m / SAMPLE_SPACING_M - 1e-9), 1)
    batches: list[Samples] = []
    done, size = 0, count if leg.until is Until.END else _FIRST_BATCH
    while done < count:
        steps = np.arange(done + 1, min(done + size, count) + 1)
        along_m = np.minimum(steps * SAMPLE_SPACING_M, reach_m)
        samples = sample(path.at(along_m))
        met = leg.until.met_by(samples)
        if met.any():
            last = int(met.argmax())
            return Samples.join([*batches, samples[: last + 1]]), float(along_m[last])
        batches.append(samples)
        done, size = done + size, size * 4
    return Samples.join(batches), reach_m


def _sample(points_enu_m: Floats, sees: tuple[RayTest, RayTest]) -> Samples:
    sight = np.full((len(points_enu_m), 2), Sight.BLOCKED.value, dtype=np.int8)
    for link, sees_terminal in enumerate(sees):
        sight[sees_terminal(points_enu_m), link] = Sight.CLEAR.value
    return Samples(points_enu_m, sight)
