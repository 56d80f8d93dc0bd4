"""Runs the detector over measured flights in the open, where every `blocked` is a mistake.

    python benchmarks/verdicts.py FLIGHT.csv... [--noise-floor-dbm N]

A flight has the columns time_s, east_m, north_m, up_m and value_db; the terminal is at the origin.
Only readings from above 20 degrees of elevation are counted: lower down, trees may be in the way.
For the AERPAW flights, shift the power to a median SNR of 25 dB at 100 m, and leave out the
readings in which the sounder had lost lock.
"""

import argparse
import math
from collections import Counter
from pathlib import Path

import numpy as np

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.detector.cusum import Detector
from los_relay_search.link.readings.measurement import Measurement
from los_relay_search.link.samples import Sight
from los_relay_search.settings.links import DetectorOptions

LEAST_SLOPE = math.tan(math.radians(20))
UP = Vec3(0.0, 0.0, 1.0)


def count_verdicts(path, noise_floor_dbm=0.0):
    rows = np.genfromtxt(path, delimiter=",", names=True)
    detector, verdicts = Detector(0, DetectorOptions()), []
    for time_s, *place_m, value_db in rows[["time_s", "east_m", "north_m", "up_m", "value_db"]]:
        snr_db = float(value_db - noise_floor_dbm)
        verdicts += detector.feed(Measurement.of(time_s, snr_db, ZERO, Vec3(*place_m), UP))
    return Counter(
        sight
        for _, _, sight, (east_m, north_m, up_m), *_ in verdicts + detector.flush()
        if up_m > LEAST_SLOPE * math.hypot(east_m, north_m)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("flights", nargs="+", type=Path)
    parser.add_argument("--noise-floor-dbm", type=float, default=0.0, help="if value_db is in dBm")
    options = parser.parse_args()
    print("| Flight | Readings | Clear, % | Unknown, % | Blocked, % |\n|---|---:|---:|---:|---:|")
    for path in options.flights:
        counts = count_verdicts(path, options.noise_floor_dbm)
        if total := counts.total():
            shares = (f"{100 * counts[sight] / total:.1f}" for sight in reversed(Sight))
            print(f"| {path.stem} | {total} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
