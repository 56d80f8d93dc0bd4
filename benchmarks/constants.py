"""Which constants of `strongest` and of the radio map matter.

python benchmarks/constants.py helsinki --radio mesh_2g4 --count 30 --repeats 16

Each sortie has every constant either low (x 0.75) or high (x 1.5), at random; a share has its odds
halved or doubled. A regression over all the sorties then gives each constant's effect, from low to
high. That needs far fewer sorties than changing one at a time. `*` marks an effect of more than
two standard errors; by chance alone, one in twenty is.
"""

import ast
import functools
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from pair_runs import numbered_pairs, pair_settings, parser_for

from los_relay_search import load_city
from los_relay_search.sim import placement
from los_relay_search.sim.flight import Conditions, fly
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.study.parallel import map_in_order
from los_relay_search.study.shortfall import WeakestLink
from los_relay_search.world.city import City
from los_relay_search.world.pairs import Pair

FENCE_M, WORST_DB = 400.0, 12.0  # A worse shortfall, or no relay, counts as the second.
TAG = '# Tune with: docs/tuning.md, "constants".'
MODULES = [module for name, module in sys.modules.items() if name.startswith("los_relay_search.")]


def tuned_constants() -> dict[tuple[object, str], object]:
    """Return the values by module and name, but for those that a table is built from at import."""
    found = {}
    for module in MODULES:
        if TAG in (source := Path(module.__file__).read_text()):
            lines = [n for n in ast.parse(source).body if isinstance(n, ast.Assign | ast.AugAssign)]
            names = [[n for n in ast.walk(line) if isinstance(n, ast.Name)] for line in lines]
            built = {n.id for line in names if any(map(is_read, line)) for n in line}
            own = {n.id for line in names for n in line if n.id.isupper()} - built
            found |= {(module, name): getattr(module, name) for name in sorted(own)}
    return found


def is_read(name: ast.Name) -> bool:
    """Tell whether this is the use of a constant."""
    return name.id.isupper() and isinstance(name.ctx, ast.Load)


def changed(name: str, value: object, *, is_high: bool) -> object:
    """Return a constant's low or high value."""
    if name.endswith(("_SHARE", "_PROBABILITY", "_QUANTILE")):
        odds = value / (1 - value) * (2 if is_high else 0.5)
        return odds / (1 + odds)
    scaled = np.multiply(value, 1.5 if is_high else 0.75)
    return int(scaled) if isinstance(value, int) else scaled


def repeat(city: City, radio: str, signs: np.ndarray, numbered: tuple[int, Pair]) -> list[tuple]:
    """Return the shortfall and the time of one pair, with each of its rows of signs."""
    seed, settings = numbered[0], pair_settings(numbered[1], FENCE_M)
    radios = placement.physical_radios_for(city, settings, find_radio(radio), seed)
    weakest, results = WeakestLink(radios, settings.min_altitude_m, settings.max_altitude_m), []
    for row in signs[seed]:
        for ((module, name), value), sign in zip(CONSTANTS.items(), row, strict=True):
            was, new = getattr(module, name), changed(name, value, is_high=sign > 0)
            for holder in [module] if name.startswith("_") else MODULES:
                if getattr(holder, name, None) is was:
                    setattr(holder, name, new)
        result = fly(city, settings, Conditions(radio, seed, rough_air=True, tick_s=0.1))
        parked_m = result.relay and city.frame.to_enu(result.true_position)
        shortfall_db = weakest.score(parked_m, claims_sight=False).shortfall_db
        results.append((min(shortfall_db, WORST_DB), result.time_s))
    return results


def main() -> None:
    """Print a line for each constant, those that change the time most first."""
    parser = parser_for(__doc__, count=30)
    parser.add_argument("--repeats", type=int, default=16, help="sorties for each pair")
    options = parser.parse_args()
    city = load_city(options.city)
    rows = numbered_pairs(city, options.pairs)[options.first :][: options.count]
    shape = options.first + len(rows), options.repeats, len(CONSTANTS)
    signs = np.random.default_rng(0).choice([-0.5, 0.5], shape)
    job = functools.partial(repeat, city, options.radio, signs)
    results = np.array(list(map_in_order(job, rows, "pairs", options.jobs)))
    # Each pair's own mean is taken out, since pairs differ far more than constants matter.
    design, figures = (
        (each - each.mean(axis=1, keepdims=True)).reshape(-1, each.shape[-1])
        for each in (signs[options.first :], results)
    )
    if (freedom := len(design) - len(rows) - len(CONSTANTS)) < 1:
        parser.error(f"{len(CONSTANTS)} constants need more sorties; raise --count or --repeats")
    effects, squares = np.linalg.lstsq(design, figures, rcond=None)[:2]
    errors = np.sqrt(np.outer(np.linalg.inv(design.T @ design).diagonal(), squares / freedom))
    error_db, error_s = errors.mean(axis=0)
    print(f"{len(CONSTANTS)} constants; standard errors of {error_db:.2f} dB and {error_s:.1f} s")
    for row in np.argsort(-abs(effects[:, 1])):
        module, name = list(CONSTANTS)[row]
        (db, s), marks = effects[row], np.where(abs(effects[row]) > 2 * errors[row], "*", " ")
        where = f"{Path(module.__file__).name:18} {name:22}"
        print(f"{where} {db:+5.2f} dB{marks[0]} {s:+4.0f} s{marks[1]}")


CONSTANTS = tuned_constants()

if __name__ == "__main__":
    main()
