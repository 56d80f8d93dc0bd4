"""Gazebo Harmonic's real-time factor in flight, with PX4, the radios and the node all running.

    python benchmarks/gazebo.py PX4_DIR CITY SETTINGS.yaml [--radio R] [--form mesh] [--for S]

It is simulated time over wall time, from take-off until RELAYING. PX4 and Gazebo use their usual
ports. Exits with 1 under 0.9, or if the sortie does not relay.
"""

import argparse
import math
import os
import sys
import tempfile
import time
from pathlib import Path

from rosgraph_msgs.msg import Clock

from los_relay_search.mission.states import ENDED, State
from los_relay_search.ros.launching import LaunchSettings
from los_relay_search.sim.gazebo import prepare
from los_relay_search.sim.processes import Processes, Simulation
from los_relay_search.sim.watcher import Watcher
from los_relay_search.world.gazebo import sdf
from los_relay_search.world.load import load_city

TARGET = 0.9
NAMESPACE = "/benchmark"
WINDOW_S = 10.0
ENDS = {state.name for state in (*ENDED, State.RELAYING)}


def clocks_s(watcher):
    clock = watcher.newest["clock"].clock
    return clock.sec + clock.nanosec / 1e9, time.monotonic()


def factor(first, last):
    return (last[0] - first[0]) / (last[1] - first[1])


def fly(options, processes, watcher):
    """Return the two clocks at take-off, and after each window."""
    began_s = time.monotonic()
    is_flying = watcher.wait_for(
        lambda: watcher.text("state") not in ("", "WAITING") or processes.casualty(), 600
    )
    if not is_flying or processes.casualty():
        sys.exit(f"no take-off: {processes.casualty()}\n{processes.log('relay_search')}")
    print(f"took off {time.monotonic() - began_s:.0f} s after the start")
    marks = [clocks_s(watcher)]
    while watcher.text("state") not in ENDS and marks[-1][1] - marks[0][1] < options.for_s:
        watcher.wait_for(lambda: watcher.text("state") in ENDS, WINDOW_S)
        marks.append(clocks_s(watcher))
        if processes.casualty():
            sys.exit(processes.casualty())
    return marks


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("px4_dir", type=Path)
    parser.add_argument("city")
    parser.add_argument("settings", type=Path)
    parser.add_argument("--radio", default="mesh_2g4")
    parser.add_argument("--form", choices=("mesh", "separate"), help="default: by the city's size")
    parser.add_argument("--for", dest="for_s", type=float, default=math.inf, help="stop this early")
    options = parser.parse_args()
    if options.form:
        sdf.MOST_SEPARATE_BUILDINGS = 0 if options.form == "mesh" else sys.maxsize
    folder = Path(tempfile.mkdtemp(prefix="gazebo-benchmark-"))
    settings = LaunchSettings(options.settings)
    flight = prepare(options.city, settings, sdf.Gazebo.HARMONIC, options.px4_dir, folder)
    print(f"{len(load_city(flight.world_file).buildings)} buildings; the logs are in {folder}")
    processes, watcher = Processes(folder, NAMESPACE), Watcher(NAMESPACE)
    watcher.watch(Clock, "clock", 1)
    try:
        for name, command, environment in (flight.server, flight.px4):
            processes.start(name, command, cwd=folder, env=os.environ | environment)
        world, overrides = str(flight.world_file), {"record_dir": str(folder / "bags")}
        processes.start_all(
            Simulation(world, options.settings, overrides, options.radio, is_sitl=True)
        )
        marks, state = fly(options, processes, watcher), watcher.text("state")
    finally:
        processes.stop()
        watcher.close()
    whole = factor(marks[0], marks[-1])
    slowest = min(map(factor, marks[:-2], marks[1:-1]), default=whole)
    print(f"{state} after {marks[-1][0] - marks[0][0]:.0f} s of flight")
    print(f"real-time factor {whole:.2f}; {slowest:.2f} in the slowest {WINDOW_S:.0f} s")
    return int(whole < TARGET or (state != "RELAYING" and options.for_s == math.inf))


if __name__ == "__main__":
    sys.exit(main())
