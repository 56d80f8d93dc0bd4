"""Outage while terminal 2 walks or drives for ten minutes, against two baselines.

python benchmarks/following.py CITY PAIRS.csv --radio mesh_2g4 --first 20 --count 6
python benchmarks/following.py CITY PAIRS.csv --gait drive

`link/outage.py` says what an outage is. All three aircraft hear the same radios on the same route.
`staying` is the node with `follow.enabled` off. `midpoint` is no node at all: an aircraft at the
ceiling over the true midpoint, always level and never late. A pair is passed over if its terminal 2
cannot get 60 m from where it stands, as in a courtyard.
"""

import functools
import itertools
import json
import os
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from pair_runs import numbered_pairs, pair_settings, parser_for

from los_relay_search import InputError, Settings, load_city
from los_relay_search.geometry.vector import middle_of
from los_relay_search.link.outage import outage_s
from los_relay_search.link.readings.health import Reading
from los_relay_search.sim import placement
from los_relay_search.sim.flight import Conditions, Flight
from los_relay_search.sim.moving_terminals import MovingTerminals
from los_relay_search.sim.radios import physical
from los_relay_search.study.parallel import map_in_order
from los_relay_search.world.city import City
from los_relay_search.world.pairs import Pair
from los_relay_search.world.routes import DURATION_S, find_route

TICK_S, FENCE_M, LEAST_ROAM_M = 0.1, 600.0, 60.0
POLICIES = ("following", "staying", "midpoint")
# The three fly in step, so that the city is traced once for all of them.
physical.Propagation = functools.lru_cache(4)(physical.Propagation)


def roams(city: City, gait: str, numbered: tuple[int, Pair]) -> bool:
    """Tell whether terminal 2's route goes anywhere."""
    seed, pair = numbered
    try:
        start_m = placement.terminals_in(city, pair_settings(pair, FENCE_M))[1]
        route = find_route(city, start_m, gait, seed + 2)
    except InputError:
        return False
    return np.linalg.norm(route.places_enu_m - start_m, axis=1).max() > LEAST_ROAM_M


def by_the_node(city: City, settings: Settings, conditions: Conditions) -> Iterator[int | None]:
    """Search, yield once for each tick of the route, and then yield the outage."""
    flight = Flight(city, settings, conditions)
    while not ((mission := flight.supervisor.mission) and mission.outcome):
        flight.tick()
    flight.moving_terminals.set_off(from_s := flight.px4.time_s)
    for _ in range(round(DURATION_S / TICK_S)):
        yield flight.tick()
    yield outage_s(
        (each for each in flight.readings if each.time_s >= from_s), 2, from_s, from_s + DURATION_S
    )


def over_the_midpoint(
    city: City, settings: Settings, conditions: Conditions
) -> Iterator[int | None]:
    """Do likewise for the aircraft that needs no search."""
    radios = placement.radios_for(city, settings, conditions.radio, conditions.seed)
    moving_terminals, readings = (
        MovingTerminals(city, radios, conditions.moves, conditions.seed),
        [],
    )
    moving_terminals.set_off(0.0)
    for time_s in TICK_S * np.arange(-20, round(DURATION_S / TICK_S)):
        moving_terminals.advance(time_s)
        place_m = middle_of([radio.terminal_enu_m for radio in radios])
        for link, radio in enumerate(radios):
            heard_db = radio.poll(time_s, place_m.at_height(settings.max_altitude_m))
            readings += [Reading(time_s, link, snr_db) for snr_db in heard_db]
        if time_s >= 0:
            yield None
    yield outage_s(readings, 2, 0.0, DURATION_S)


def compare(city: City, radio: str, gait: str, numbered: tuple[int, Pair]) -> dict[str, int]:
    """Return each policy's seconds of outage."""
    seed, pair = numbered
    conditions = Conditions(radio, seed, rough_air=True, tick_s=TICK_S, moves={2: gait})
    *_, last = zip(
        by_the_node(city, pair_settings(pair, FENCE_M), conditions),
        by_the_node(city, pair_settings(pair, FENCE_M, **{"follow.enabled": False}), conditions),
        over_the_midpoint(city, pair_settings(pair, FENCE_M), conditions),
        strict=True,
    )
    return {"row": seed, **dict(zip(POLICIES, last, strict=True))}


def main() -> None:
    """Print a line for each route, and the sums."""
    parser = parser_for(__doc__, count=6)
    parser.add_argument("--gait", default="walk", choices=("walk", "drive"))
    options = parser.parse_args()
    city = load_city(options.city)
    rows = numbered_pairs(city, options.pairs)
    roaming = filter(functools.partial(roams, city, options.gait), rows[options.first :])
    job, results = functools.partial(compare, city, options.radio, options.gait), []
    chosen = list(itertools.islice(roaming, options.count))
    for result in map_in_order(job, chosen, options.gait, options.jobs):
        results.append(result)
        print(json.dumps(result), flush=True)
    sums_s = {policy: sum(result[policy] for result in results) for policy in POLICIES}
    print(json.dumps({"seconds": round(len(results) * DURATION_S), **sums_s}))


if __name__ == "__main__":
    main()
