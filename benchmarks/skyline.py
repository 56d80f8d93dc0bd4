"""Measures the skyline search: its speed, its bound, and what it finds under a ceiling.

    python benchmarks/skyline.py CITY [--pairs FILE.csv] [--ceiling 120]

With no ceiling, it reports its times and checks the bound against the true optimum. With one, it
reports what share each strategy finds of the pairs that have a position in sight of both.
"""

import argparse
import json
import math
import time

import numpy as np

from los_relay_search.search.runner import Search
from los_relay_search.search.skyline import SkylineSearch
from los_relay_search.sim.exact import fly_exactly
from los_relay_search.study.optimum import true_optimum_m
from los_relay_search.study.scene import Scene, Setup
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import draw_pairs, read_pairs

GRID_REACH_M = 1000
# Not `strongest`, which may relay from a shadow: its answer does not prove that a position exists.
SEEKING_SIGHT = ("skyline", "staged", "plane")


class TimedSearch(Search):
    """A search that notes how long each plan takes, and the highest bound that it publishes."""

    def __init__(self, scene):
        super().__init__(SkylineSearch(scene.problem), scene.frame)
        self.plans_s = []
        self.highest_bound_m = 0.0

    def next_leg(self, here_enu_m):
        """Plan, under a stopwatch."""
        began_s = time.perf_counter()
        leg = super().next_leg(here_enu_m)
        self.plans_s.append(time.perf_counter() - began_s)
        self.highest_bound_m = max(self.highest_bound_m, self.strategy.least_distance_m)
        return leg


def measure_search(scenes):
    plans_s, sorties_s, gaps, broken = [], [], [], 0
    for scene in scenes:
        began_s = time.perf_counter()
        search = TimedSearch(scene)
        sortie = fly_exactly(search, tuple(horizon.sees for horizon in scene.horizons))
        sorties_s.append(time.perf_counter() - began_s)
        plans_s += search.plans_s
        if optimum_m := true_optimum_m(scene):
            broken += search.highest_bound_m > scene.problem.distance_m(optimum_m) + 1e-6
            gaps.append(scene.distance_m(sortie.relay_enu_m) / search.strategy.least_distance_m - 1)
    gaps_percent = 100 * np.array(gaps)
    tolerance_percent = Setup().skyline.tolerance_percent
    return {
        "pairs": len(sorties_s),
        "mean_plan_ms": round(1000 * np.mean(plans_s), 1),
        "longest_plan_ms": round(1000 * max(plans_s), 1),
        "mean_sortie_s": round(np.mean(sorties_s), 3),
        "bound_ever_broken": int(broken),
        "ended_within_tolerance": int((gaps_percent <= tolerance_percent).sum()),
        "median_final_gap_percent": round(np.median(gaps_percent), 2),
    }


def has_position(scene):
    """Tell whether any node of a 1 m grid on the ceiling sees both terminals."""
    steps_m = np.arange(-GRID_REACH_M, GRID_REACH_M + 1.0)
    for strip_m in np.array_split(steps_m, 20):
        grid_m = np.meshgrid(steps_m, strip_m, scene.problem.airspace.ceiling_m)
        points_enu_m = scene.frame.to_enu(np.stack(grid_m, axis=-1).reshape(-1, 3))
        if scene.horizons[1].sees(points_enu_m[scene.horizons[0].sees(points_enu_m)]).any():
            return True
    return False


def measure_ceiling(scenes):
    found, possible = dict.fromkeys(SEEKING_SIGHT, 0), 0
    for scene in scenes:
        finders = [name for name in SEEKING_SIGHT if scene.fly(name, Setup()).relay_enu_m]
        possible += bool(finders) or has_position(scene)
        for name in finders:
            found[name] += 1
    shares = {name: round(100 * count / max(possible, 1), 1) for name, count in found.items()}
    return {"pairs_with_a_position": possible, "found": found, "percent_found": shares}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("city", help="a city file, or the name of a shipped city")
    parser.add_argument("--pairs", help="a CSV file of pairs; otherwise 200 are drawn")
    parser.add_argument("--ceiling", type=float, default=math.inf, help="in metres")
    arguments = parser.parse_args()
    city = load_city(arguments.city)
    pairs = read_pairs(arguments.pairs) if arguments.pairs else draw_pairs(city, 200, seed=1)
    scenes = (Scene(city, pair, arguments.ceiling) for pair in pairs)
    measure = measure_search if math.isinf(arguments.ceiling) else measure_ceiling
    print(json.dumps(measure(scenes)))


if __name__ == "__main__":
    main()
