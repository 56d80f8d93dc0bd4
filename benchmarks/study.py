"""Times the paper's study, and how its cost grows with the pairs and the buildings.

python benchmarks/study.py full OUT_DIR    4 maps of 5,000 pairs: 10 minutes on 2 cores at most
python benchmarks/study.py scaling         ten times the pairs, then ten times the buildings
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from los_relay_search.world.generate import generate_city
from los_relay_search.world.geojson import write_geojson

MOST_S, MOST_MB, MOST_GROWTH = 10 * 60, 1000, 11


def run_study(label, folder, worlds, count):
    """Run the command as a user would. Return its CPU time, wall time and largest process."""
    command = [sys.executable, "-m", "los_relay_search.cli", "bench", "--study", str(folder)]
    command += ["--count", str(count), "--seed", "1", "--jobs", "2"]
    command += [word for world in worlds for word in ("--world", str(world))]
    started_s = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("the study failed")
    wall_s, cpu_s = time.monotonic() - started_s, usage.ru_utime + usage.ru_stime
    peak_mb = usage.ru_maxrss * 1024 / 1e6
    print(f"{label}: {cpu_s:.0f} s of CPU, {wall_s:.0f} s in all, {peak_mb:.0f} MB a process")
    return cpu_s, wall_s, peak_mb


def full(folder):
    if folder.exists():
        sys.exit(f"{folder} exists, so the study would only resume; name a new folder")
    worlds = [f"map_{letter}" for letter in "abcd"]
    _, wall_s, peak_mb = run_study("4 maps of 5,000 pairs", folder, worlds, 5000)
    return wall_s <= MOST_S and peak_mb < MOST_MB


def scaling(folder):
    def cost(name, size_m, count):
        city = generate_city(size_m=size_m, coverage=0.32, mean_height_m=16, max_height_m=87)
        write_geojson(city, folder / f"{name}.geojson")
        label = f"{len(city.buildings)} buildings, {count} pairs"
        return run_study(label, folder / name, [folder / f"{name}.geojson"], count)

    base_s, _, _ = cost("base", 800, 200)
    grown = {
        "pairs": cost("pairs", 800, 2000),
        "buildings": cost("buildings", 800 * math.sqrt(10), 200),
    }
    for name, (cpu_s, _, _) in grown.items():
        print(f"ten times the {name}: {cpu_s / base_s:.1f} times the CPU")
    return all(cpu_s <= MOST_GROWTH * base_s and mb < MOST_MB for cpu_s, _, mb in grown.values())


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    modes = parser.add_subparsers(dest="mode", required=True)
    modes.add_parser("full").add_argument("folder", type=Path)
    modes.add_parser("scaling")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        is_met = full(options.folder) if options.mode == "full" else scaling(Path(scratch))
    print("targets met" if is_met else "a target was missed")
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
