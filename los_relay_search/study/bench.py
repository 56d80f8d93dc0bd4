"""Scores strategies over many pairs: one result for each pair and strategy."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.mission.settings import HIGHEST_CEILING_M, Settings
from los_relay_search.mission.states import Outcome
from los_relay_search.sim.flight import Conditions, fly
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.sim.radios.radio_file import RadioFile
from los_relay_search.sim.scene import physical_radios_for, terminals_in
from los_relay_search.study.scene import Scene, Setup
from los_relay_search.study.shortfall import Score, WeakestLink, summarise_scores
from los_relay_search.study.text import as_text
from los_relay_search.world.city import City
from los_relay_search.world.pairs import Pair

COLUMNS = ("pair", "strategy", "outcome", "lat", "lon", "altitude_m", "path_m", "time_s")

_FLIGHT_GROUPS = {"staged", "skyline", "speeds", "channel", "motion", "parking", "detector"}
_TICK_S = 0.1  # Half the node's rate, and so half the work; no simulated radio is faster.
_ROOM_ABOVE_FLOOR_M = 60.0  # With a physical radio, whose best place is seldom high.
_UNBOUNDED = {"fence.radius_m": 100_000, "budget.search_s": 1e6}


class Result(NamedTuple):
    """How one strategy did on one pair.

    The distance is infinite unless both links are clear. Only a physical radio gives a score.
    """

    pair: str
    strategy: str
    outcome: str
    relay: GeoPoint | None
    distance_m: float
    path_m: float
    time_s: float
    score: Score | None = None

    def cells(self) -> list[str]:
        """Return the row under `COLUMNS`, and then the score's cells."""
        place = ["", "", ""]
        if self.relay:
            lat_deg, lon_deg, altitude_m = self.relay
            place = [f"{lat_deg:.8f}", f"{lon_deg:.8f}", f"{altitude_m:.3f}"]
        names = as_text(self.pair), as_text(self.strategy)
        effort = f"{self.path_m:.1f}", f"{self.time_s:.1f}"
        return [*names, self.outcome, *place, *effort, *(self.score.cells() if self.score else ())]


@dataclass(frozen=True)
class Bench:
    """The paper's setting: exact flight, and perfect samples."""

    city: City
    strategies: Sequence[str]
    setup: Setup
    ceiling_m: float = math.inf

    def run(self, pair: Pair) -> list[Result]:
        """Fly every strategy for one pair."""
        scene = Scene(self.city, pair, self.ceiling_m)
        results = []
        for strategy in self.strategies:
            sortie = scene.fly(strategy, self.setup)
            relay = sortie.relay_enu_m and self.city.frame.to_geo(sortie.relay_enu_m)
            outcome = "relaying" if relay else "no_position"
            figures = scene.distance_m(sortie.relay_enu_m), sortie.path_m, sortie.time_s
            results.append(Result(pair.name, strategy, outcome, relay, *figures))
        return results


@dataclass(frozen=True)
class FlightBench:
    """The whole mission in rough air. `values` are the node's settings, by dotted name."""

    city: City
    strategies: Sequence[str]
    values: Mapping[str, Any]
    ceiling_m: float
    radio: str
    seed: int

    @cached_property
    def physical_radio(self) -> RadioFile | None:
        """The radio, unless it is a two-level one."""
        radio = find_radio(self.radio)
        return radio if isinstance(radio, RadioFile) else None

    def check(self, pair: Pair) -> None:
        """Refuse, before any work is done, a pair that the node would refuse."""
        try:
            terminals_in(self.city, self._settings(pair, self.strategies[0]))
        except InputError as error:
            raise InputError(f"pair {pair.name!r}: {error}") from error

    def run(self, pair: Pair) -> list[Result]:
        """Fly every strategy for one pair, all in the same weather. Positions are the true ones."""
        scene = Scene(self.city, pair)
        seed = self.seed << 32 | zlib.crc32(pair.name.encode())
        conditions = Conditions(self.radio, seed, rough_air=True, tick_s=_TICK_S)
        weakest = self._weakest_link(pair, seed)
        results = []
        for strategy in self.strategies:
            settings = self._settings(pair, strategy)
            sortie = fly(self.city, settings, conditions)
            relay = sortie.true_position if sortie.outcome is Outcome.RELAYING else None
            place_m = relay and self.city.frame.to_enu(relay)
            is_clear = place_m and all(horizon.sees_point(place_m) for horizon in scene.horizons)
            figures = scene.distance_m(place_m if is_clear else None), sortie.path_m, sortie.time_s
            score = weakest.score(place_m, claims_sight=sortie.in_sight) if weakest else None
            outcome = sortie.outcome.value
            results.append(Result(pair.name, strategy, outcome, relay, *figures, score))
        return results

    def _weakest_link(self, pair: Pair, seed: int) -> WeakestLink | None:
        if self.physical_radio is None:
            return None
        settings = self._settings(pair, self.strategies[0])
        radios = physical_radios_for(self.city, settings, self.physical_radio, seed)
        return WeakestLink(radios, settings.min_altitude_m, settings.max_altitude_m)

    def _settings(self, pair: Pair, strategy: str) -> Settings:
        values = {k: v for k, v in self.values.items() if k.partition(".")[0] in _FLIGHT_GROUPS}
        for number, terminal in enumerate((pair.terminal_1, pair.terminal_2), 1):
            values |= {f"terminal_{number}.{k}": v for k, v in terminal._asdict().items()}
        ceiling_m = min(self.ceiling_m, HIGHEST_CEILING_M)
        if self.physical_radio and math.isinf(self.ceiling_m):
            ceiling_m = max(Settings.max_altitude_m, pair.min_altitude_m + _ROOM_ABOVE_FLOOR_M)
        limits = {"min_altitude_m": pair.min_altitude_m, "max_altitude_m": ceiling_m}
        return Settings.from_values({**values, **limits, **_UNBOUNDED, "strategy": strategy})


def summarise(results: Sequence[Result], setup: Setup) -> dict[str, float | None]:
    """Return the means over one strategy's results. A pair with no position is worth zero."""
    distances_m = np.array([result.distance_m for result in results])
    scores = [result.score for result in results if result.score]
    return {
        "pairs": len(results),
        "relaying": sum(result.relay is not None for result in results),
        "mean_capacity_bit_s": float(setup.channel.capacity_bit_s(distances_m).mean()),
        "mean_harvested_w": float(setup.power_transfer.harvested_w(distances_m).mean()),
        "mean_path_m": float(np.mean([result.path_m for result in results])),
        "mean_time_s": float(np.mean([result.time_s for result in results])),
        **(summarise_scores(scores) if scores else {}),
    }
