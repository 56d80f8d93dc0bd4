"""Fits the weights of the odds of sight, in link/radio_map/odds.py.

python benchmarks/sight.py --count 320 --seed 2

It flies `strongest` in the shipped worlds, and labels each link at the place where it parked by the
city's own line of sight. One radio in three is given reflections that do not fade, so that the fit
cannot lean on fading alone. It prints the weights, and what each bar for a claim would do.
"""

import argparse
import os
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import yaml
from pair_runs import pair_settings
from scipy.optimize import minimize

from los_relay_search import load_city
from los_relay_search.link.radio_map import odds
from los_relay_search.link.radio_map.model import RadioMap
from los_relay_search.resources import shipped
from los_relay_search.sim.flight import Conditions, Flight
from los_relay_search.study.parallel import map_in_order
from los_relay_search.world.pairs import draw_pairs

WORLDS = ("helsinki", "map_b", "helsinki", "map_c", "map_d")
RADIOS = ("mesh_2g4", "mesh_2g4", "wifi_5g8", "steered_28g")
STEADY_RADIOS = ("mesh_2g4", "wifi_5g8")
FENCE_M = 400.0


def steady_radio(name: str, folder: Path) -> str:
    """Write a shipped radio whose readings hardly fade, in sight or not."""
    radio = yaml.safe_load((shipped("config") / "radios" / f"{name}.yaml").read_text())
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(radio | {"fading": {"k_factor_db": 8, "branches": 40}}))
    return str(path)


def parked(sortie: tuple) -> tuple[list[RadioMap], np.ndarray, list[bool]] | None:
    """Fly, and return the radio maps, the place, and which terminals it truly sees."""
    city, pair, radio, seed = sortie
    conditions = Conditions(radio, seed, rough_air=True, tick_s=0.1)
    flight = Flight(city, pair_settings(pair, FENCE_M), conditions)
    while not flight.is_done:
        flight.tick()
    mission = flight.supervisor.mission
    if mission.relay_enu_m is None:
        return None
    true_m = city.frame.to_enu(flight.frame.to_geo(flight.px4.vehicle.position_enu_m))
    known = zip(mission.sensing.terminals.enu_m, mission.sensing.snr_history.grids, strict=True)
    maps = [RadioMap(at_m, grid.cells()) for at_m, grid in known]
    sees = [each.horizon.sees_point(true_m) for each in flight.radios]
    return maps, np.array([mission.relay_enu_m]), sees


def fly_all(count: int, seed: int) -> list[tuple]:
    """Return `parked` of each sortie that relayed."""
    cities = {name: load_city(name) for name in set(WORLDS)}
    pairs = {name: draw_pairs(city, count, seed) for name, city in cities.items()}
    with tempfile.TemporaryDirectory() as folder:
        radios = [*RADIOS, *(steady_radio(name, Path(folder)) for name in STEADY_RADIOS)]

        def fly(row: int) -> tuple | None:
            world = WORLDS[row % len(WORLDS)]
            return parked((cities[world], pairs[world][row], radios[row % len(radios)], seed + row))

        return [each for each in map_in_order(fly, range(count), "sorties") if each]


def fit(signs: np.ndarray, sees: np.ndarray) -> np.ndarray:
    """Return a logistic regression's weights, with a weak ridge. The first sign is the constant."""
    sides, ridge = 2.0 * sees - 1, signs.var(axis=(0, 1))

    def loss(weights: np.ndarray) -> float:
        return np.logaddexp(0, -sides * (signs @ weights)).sum() + ridge @ weights**2

    return minimize(loss, np.zeros(signs.shape[-1])).x


def main() -> None:
    """Print the weights, and a line for each bar."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--count", type=int, default=320)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    sorties = fly_all(options.count, options.seed)
    signs = np.array([odds.signs_of_sight(maps, place_m)[:, 0] for maps, place_m, _ in sorties])
    sees = np.array([each[-1] for each in sorties])
    weights, has_sight = fit(signs, sees), sees.all(axis=1)
    print(f"WEIGHTS = {weights.round(2).tolist()}, from {len(sorties)} sorties")
    for bar in np.arange(1.5, 4, 0.25):
        claims = (signs @ weights).min(axis=1) >= bar
        print(
            f"bar {bar:.2f}: {claims.sum():3} claims, {(claims & ~has_sight).sum():2} false;"
            f" {claims[has_sight].mean():.0%} of the sorties with sight claim it"
        )


if __name__ == "__main__":
    main()
