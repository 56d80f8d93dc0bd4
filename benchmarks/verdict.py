"""Whether `plan` can be believed: it plans on a wrong map, and the sortie flies in the true city.

    python benchmarks/verdict.py helsinki --count 60 --seed 1 --radio mesh_2g4

The wrong map is that of warm_start.py. Each group's needs are drawn so that the plan's least margin
is between -3 and 18 dB, which is where a verdict is hard. A sortie meets its needs if every link's
true mean SNR, where it parks, is at its need or more.
"""

import argparse
import dataclasses
import functools
import sys

import numpy as np
from warm_start import spoiled

from los_relay_search import Outcome, Settings, load_city, simulate
from los_relay_search.sim.placement import physical_radios_for, take_off_point
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.study.assessment import GO, MARGINAL, NO_GO, assess
from los_relay_search.study.parallel import map_in_order
from los_relay_search.world.pairs import draw_groups


def try_group(city, radio_name, seed, numbered):
    """Return the verdict, the margin that was planned, and the margin that was flown."""
    number, group = numbered
    random, radio = np.random.default_rng([seed, number]), find_radio(radio_name)
    floor_m = group.min_altitude_m
    values = {"min_altitude_m": floor_m, "max_altitude_m": max(120, floor_m + 60)}
    for link, terminal in enumerate(group.terminals, 1):
        values |= {f"terminal_{link}.{name}": v for name, v in terminal._asdict().items()}
    take_off = take_off_point(city, Settings.from_values(values))[:2]
    wrong = spoiled(city, int(random.integers(2**32)))
    # The floor is not what is tried here, so no roof of the wrong map may pass it.
    capped = (each._replace(height_m=min(each.height_m, floor_m // 1)) for each in wrong.buildings)
    wrong = dataclasses.replace(wrong, buildings=tuple(capped))
    snrs_db = assess(wrong, Settings.from_values(values), radio, take_off).forecast.best_snrs_db
    needs_db = snrs_db - random.uniform(-3, 18)
    values |= {f"link_{link}.needed_snr_db": db for link, db in enumerate(needs_db.tolist(), 1)}
    settings = Settings.from_values(values)
    plan = assess(wrong, settings, radio, take_off)
    sortie = simulate(city, settings, radio=radio_name, seed=number, rough_air=True)
    parked_m = np.array([city.frame.to_enu(sortie.true_position)])
    radios = physical_radios_for(city, settings, radio, number)
    flown_db = np.ravel([each.mean_snr_db(parked_m) for each in radios]) - plan.forecast.needs_db
    has_relayed = sortie.outcome is Outcome.RELAYING and not sortie.unserved
    planned_db = min(link.margin_db for link in plan.links)
    return plan.verdict, planned_db, flown_db.min() if has_relayed else -np.inf


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("city")
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--terminals", type=int, default=2)
    parser.add_argument("--radio", default="mesh_2g4")
    options = parser.parse_args()
    city = load_city(options.city)
    groups = draw_groups(city, options.count, options.seed, options.terminals)
    work = functools.partial(try_group, city, options.radio, options.seed)
    rows = list(map_in_order(work, list(enumerate(groups)), city.name, None))
    for verdict, planned_db, flown_db in sorted(rows, key=lambda row: row[1]):
        print(f"{verdict:8} planned {planned_db:5.1f} dB, flown {flown_db:5.1f}", file=sys.stderr)
    for verdict in (GO, MARGINAL, NO_GO):
        met = [flown_db >= 0 for said, _, flown_db in rows if said == verdict]
        print(f"{verdict}: {sum(met)} of {len(met)} met every need")


if __name__ == "__main__":
    main()
