"""Scores strategies over many pairs: one result for each pair and strategy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.study.scene import Scene, Setup
from los_relay_search.world.city import City
from los_relay_search.world.pairs import Pair

COLUMNS = ("pair", "strategy", "outcome", "lat", "lon", "altitude_m", "path_m", "time_s")


class Result(NamedTuple):
    """How one strategy did on one pair. The distance is infinite unless both links are clear."""

    pair: str
    strategy: str
    outcome: str
    relay: GeoPoint | None
    distance_m: float
    path_m: float
    time_s: float

    def cells(self) -> list[str]:
        """Return the row under `COLUMNS`."""
        place = ["", "", ""]
        if self.relay:
            lat_deg, lon_deg, altitude_m = self.relay
            place = [f"{lat_deg:.8f}", f"{lon_deg:.8f}", f"{altitude_m:.3f}"]
        names = as_text(self.pair), as_text(self.strategy)
        return [*names, self.outcome, *place, f"{self.path_m:.1f}", f"{self.time_s:.1f}"]


@dataclass(frozen=True)
class Bench:
    """Strategies, and the conditions in which they fly."""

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


def summarise(results: Sequence[Result], setup: Setup) -> dict[str, float]:
    """Return the means over one strategy's results. A pair with no position is worth zero."""
    distances_m = np.array([result.distance_m for result in results])
    return {
        "pairs": len(results),
        "relaying": sum(result.relay is not None for result in results),
        "mean_capacity_bit_s": float(setup.channel.capacity_bit_s(distances_m).mean()),
        "mean_harvested_w": float(setup.power_transfer.harvested_w(distances_m).mean()),
        "mean_path_m": float(np.mean([result.path_m for result in results])),
        "mean_time_s": float(np.mean([result.time_s for result in results])),
    }


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula."""
    is_formula = name.startswith(("=", "+", "-", "@", "\t", "\r")) and not name[1:].isdecimal()
    return f"'{name}" if is_formula or name.startswith("=") else name
