"""What the operator's choices cost, with `strongest` in rough air.

python benchmarks/operating.py resume     a pause of 20 s late in the search, against none
python benchmarks/operating.py heading    turning for the best signal, against holding the heading
python benchmarks/operating.py fence      the time to draw a fence in, and to plan a detour
"""

import argparse
import functools
import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import shapely

from los_relay_search.geometry.detours import route
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.geometry.zones import Zone
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.signals import Command, Geofence, Vehicle
from los_relay_search.mission.states import ENDED, State
from los_relay_search.settings.schema import Settings
from los_relay_search.sim.flight import Conditions, Flight
from los_relay_search.study.parallel import map_in_order
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import draw_pairs

PAUSE_S, PAUSE_AT_SHARE, LISTEN_S = 20.0, 0.75, 20.0
city = functools.cache(load_city)


def new_flight(options, number, **more):
    pair = draw_pairs(city(options.world), options.count, options.seed)[number]
    values = {"min_altitude_m": pair.min_altitude_m, "max_altitude_m": pair.min_altitude_m + 60}
    for name, terminal in (("terminal_1", pair.terminal_1), ("terminal_2", pair.terminal_2)):
        values |= {f"{name}.{key}": value for key, value in terminal._asdict().items()}
    conditions = Conditions(options.radio, number, rough_air=True, tick_s=0.1)
    return Flight(city(options.world), Settings.from_values(values | more), conditions)


def run_for(flight, seconds):
    """Return the weakest link's mean SNR in that time."""
    end_s, snrs_db = flight.px4.time_s + seconds, []
    while flight.px4.time_s < end_s:
        flight.tick()
        snrs_db.append([link.snr_db for link in flight.supervisor.health])
    return np.mean(snrs_db[1:], axis=0).min()


def relay(flight):
    """Return when it is relaying, and the weakest link's SNR there."""
    while flight.supervisor.state not in {State.RELAYING, *ENDED}:
        flight.tick()
    is_relaying = flight.supervisor.state is State.RELAYING
    return (
        np.array([flight.px4.time_s, run_for(flight, LISTEN_S)])
        if is_relaying
        else np.full(2, np.nan)
    )


def resume(options, number):
    plain, changes = relay(new_flight(options, number)), []
    for mode, command in (
        ("HOLD", Command.START),
        ("RTL", Command.START),
        ("HOLD", Command.RESTART),
    ):
        flight = new_flight(options, number)
        run_for(flight, PAUSE_AT_SHARE * plain[0])
        flight.px4.set_mode(mode)
        run_for(flight, PAUSE_S)
        flight.tick(command)
        changes.append(relay(flight) - plain - (PAUSE_S, 0))
    return changes


def heading(options, number):
    plain = relay(new_flight(options, number))
    return [relay(new_flight(options, number, heading=way)) - plain for way in ("signal", "track")]


def compare(options, measure, names):
    work = functools.partial(measure, options)
    changes = np.array(list(map_in_order(work, range(options.count), options.what, options.jobs)))
    for name, (more_s, more_db) in zip(names, changes.transpose(1, 2, 0), strict=True):
        low_s, median_s, high_s = np.nanpercentile(more_s, [0, 50, 100])
        print(
            f"{name}: {np.isfinite(more_s).sum()} of {options.count} relay;"
            f" {np.nanmean(more_s):+.0f} s on average (median {median_s:+.0f},"
            f" {low_s:+.0f} to {high_s:+.0f},"
            f" {(more_s < 30).sum()} under 30); weakest link {np.nanmean(more_db):+.1f} dB"
        )


def time_fences():
    frame, chance = LocalFrame(60.0, 25.0), np.random.default_rng(0)
    ends = {
        f"terminal_{n}.{key}": deg
        for n in (1, 2)
        for key, deg in (("lat_deg", 60), ("lon_deg", 25))
    }
    settings = Settings.from_values({**ends, "min_altitude_m": 50})
    for count in (3, 25, 250):
        places_m = chance.uniform(30, 600, (count, 2)) * chance.choice((-1, 1), (count, 2))
        boxes = shapely.box(*(places_m - 15).T, *(places_m + 15).T)
        zones = tuple(
            Zone(
                is_keep_out=True,
                points_deg=tuple(frame.to_geo(Vec3(*at, 0))[:2] for at in box.exterior.coords[:-1]),
            )
            for box in boxes
        )
        limits, spent_ms = Limits(settings, frame, Geofence(zones)), []
        for step in range(6):
            began_s = time.perf_counter()
            limits.update(10 * step, Vehicle(position_enu_m=ZERO, horizontal_accuracy_m=step / 4))
            limits.legs.fence.holds(ZERO)
            spent_ms.append(1000 * (time.perf_counter() - began_s))
        began_s = time.perf_counter()
        route(limits.legs.fence, limits.legs.clamp(np.array([(-600.0, -600, 60), (600, 600, 60)])))
        print(
            f"{4 * count} corners: {spent_ms[0]:.1f} ms for a new fence,"
            f" {np.median(spent_ms[1:]):.1f} ms to draw it in,"
            f" {1000 * (time.perf_counter() - began_s):.0f} ms for a way across it"
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=("resume", "heading", "fence"))
    parser.add_argument("--world", default="helsinki")
    parser.add_argument("--radio", default="mesh_2g4")
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    if options.what == "resume":
        compare(
            options, resume, ("Hold, then start", "Return, then start", "Hold, then start anew")
        )
    elif options.what == "heading":
        compare(options, heading, ("signal", "track"))
    else:
        time_fences()


if __name__ == "__main__":
    main()
