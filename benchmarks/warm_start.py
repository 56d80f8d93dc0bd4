"""What a prior saves: the last sortie's bag, the true map, and a wrong map, against none.

python benchmarks/warm_start.py CITY PAIRS.csv --radio mesh_2g4 --first 100 --count 10

The wrong map has each height off by up to 30 %, and a tenth of the buildings missing. The time runs
from reaching the floor over the take-off point until RELAYING, so it includes the way to wherever
the search begins. `there_s` leaves that way out.
"""

import functools
import os
import tempfile
from dataclasses import replace
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from pair_runs import numbered_pairs, pair_settings, parser_for

from los_relay_search import load_city
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.recording.format import Header, Tick
from los_relay_search.recording.writer import BagWriter
from los_relay_search.sim import placement
from los_relay_search.sim.flight import Conditions, fly
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.study.forecast import MapForecast
from los_relay_search.study.parallel import map_in_order
from los_relay_search.study.shortfall import WeakestLink
from los_relay_search.world.city import City
from los_relay_search.world.pairs import Pair

FENCE_M = 400.0
MODES = ("none", "bag", "true map", "wrong map")


def spoiled(city: City, seed: int) -> City:
    """Return the wrong map."""
    random = np.random.default_rng(seed)
    kept = [building for building in city.buildings if random.random() >= 0.1]
    wrong = (each._replace(height_m=each.height_m * random.uniform(0.7, 1.3)) for each in kept)
    return City(city.name, city.frame, tuple(wrong))


def compare(city: City, radio: str, numbered: tuple[int, Pair]) -> list[tuple[float, float, float]]:
    """Return each mode's shortfall, time, and time from arriving."""
    seed, settings, kind = numbered[0], pair_settings(numbered[1], FENCE_M), find_radio(radio)
    limits_m = settings.min_altitude_m, settings.max_altitude_m
    weakest = WeakestLink(placement.physical_radios_for(city, settings, kind, seed), *limits_m)
    legs = Airspace(*limits_m).shrunk(settings.motion.altitude_margin_m, 0.0)
    terminals_m, results = placement.terminals_in(city, settings), []
    with tempfile.TemporaryDirectory() as folder:
        priors = ["", *(str(Path(folder, name)) for name in ("bag", "true.json", "wrong.json"))]
        for known, path in zip((city, spoiled(city, seed)), priors[2:], strict=True):
            Path(path).write_text(MapForecast(known, terminals_m, kind, legs).prior_json())
        for prior_file in priors:
            record = []
            result = fly(
                city,
                replace(settings, prior_file=prior_file),
                Conditions(radio, seed, rough_air=True, tick_s=0.1),
                lambda mission, *tick, record=record: record.append(
                    (mission, Tick.of(mission, *tick))
                ),
            )
            ticks = [tick for _, tick in record]
            if not prior_file:
                write_bag(Path(priors[1]), Header.of(record[0][0]), ticks)
            floor_s = next(e.time_s for tick in ticks for e in tick.events if e.state == "TRANSIT")
            parked_m = result.relay and city.frame.to_enu(result.true_position)
            shortfall_db = weakest.score(parked_m, claims_sight=False).shortfall_db
            results.append((shortfall_db, ticks[-1].inputs.time_s - floor_s, result.time_s))
    return results


def write_bag(path: Path, header: Header, ticks: list[Tick]) -> None:
    """Record a sortie that has been flown."""
    writer = BagWriter(path, header)
    for tick in ticks:
        writer.write(tick)
    writer.finish()


def main() -> None:
    """Print a line for each mode."""
    parser = parser_for(__doc__, count=10)
    options = parser.parse_args()
    city = load_city(options.city)
    rows = numbered_pairs(city, options.pairs)[options.first :][: options.count]
    job = functools.partial(compare, city, options.radio)
    results = np.array(list(map_in_order(job, rows, "pairs", options.jobs)))
    for mode, (shortfalls_db, times_s, there_s) in zip(
        MODES, results.transpose(1, 2, 0), strict=True
    ):
        print(
            f"{mode:9}  median shortfall {np.median(shortfalls_db):4.1f} dB, mean time"
            f" {times_s.mean():4.0f} s, there_s {there_s.mean():4.0f}, at most {there_s.max():.0f}"
        )


if __name__ == "__main__":
    main()
