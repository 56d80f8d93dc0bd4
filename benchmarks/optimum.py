"""Times the true optimum, set-up included, against its target of 50 ms a pair.

python benchmarks/optimum.py [CITY ...]
"""

import argparse
import sys
import time

import numpy as np

from los_relay_search.study.optimum import true_optimum_m
from los_relay_search.study.scene import Scene
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import draw_pairs

PAIRS, MOST_MS = 200, 50


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "cities", nargs="*", default=["helsinki", "map_a", "map_b", "map_c", "map_d"]
    )
    means_ms = []
    for city in map(load_city, parser.parse_args().cities):
        print(f"{city.name}, {len(city.walls.height_m)} walls:", end=" ")
        times_ms = []
        for pair in draw_pairs(city, PAIRS, seed=1):
            started_s = time.perf_counter()
            true_optimum_m(Scene(city, pair))
            times_ms.append(1000 * (time.perf_counter() - started_s))
        means_ms.append(np.mean(times_ms))
        print(f"mean {means_ms[-1]:.1f} ms, slowest {max(times_ms):.1f} ms")
    return 0 if max(means_ms) <= MOST_MS else 1


if __name__ == "__main__":
    sys.exit(main())
