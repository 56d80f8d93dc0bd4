"""What more terminals cost: the time of a plan, and of a tick without its plans.

python benchmarks/teams.py
"""

import gc
import math
import os
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from los_relay_search import Settings, Vec3, load_city
from los_relay_search.mission.planner.worker import Planner
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.sim.flight import Conditions, Flight

SEARCH_S, RING_M = 100.0, 90.0


def timed(owner: type, name: str, times_s: list[float], less_s: list[float]) -> None:
    """Note the time of each call of a method, without what `less_s` gains meanwhile."""
    method = getattr(owner, name)

    def call(*arguments: object, **options: object) -> object:
        mark, began_s = len(less_s), time.perf_counter()
        result = method(*arguments, **options)
        times_s.append(time.perf_counter() - began_s - sum(less_s[mark:]))
        return result

    setattr(owner, name, call)


def main() -> None:
    """Search for rings of terminals in Helsinki."""
    city, jobs_s, plans_s, ticks_s = load_city("helsinki"), [], [], []
    timed(Planner, "do", jobs_s, [])
    timed(Planner, "next_leg", plans_s, [])
    timed(Supervisor, "step", ticks_s, jobs_s)
    gc.disable()  # The node collects between ticks.
    for count in (1, 2, 4, 8):
        values = {"min_altitude_m": 75.0, "budget.search_s": SEARCH_S}
        for number in range(1, count + 1):
            angle_rad = math.tau * number / count
            place_m = Vec3(RING_M * math.cos(angle_rad), RING_M * math.sin(angle_rad), 0.0)
            lat_deg, lon_deg, _ = city.frame.to_geo(city.clear_place_near(place_m))
            values |= {f"terminal_{number}.lat_deg": lat_deg, f"terminal_{number}.lon_deg": lon_deg}
        flight = Flight(city, Settings.from_values(values), Conditions("mesh_2g4"))
        del plans_s[:], ticks_s[:]
        while not flight.is_done:
            flight.tick()
        surveys_s = sorted(plans_s)[-3:]
        print(
            f"{count} terminals: the three longest plans take {1000 * np.mean(surveys_s):.0f} ms;"
            f" a tick {1000 * np.mean(ticks_s):.2f} ms, and at most {1000 * max(ticks_s):.1f}"
        )


if __name__ == "__main__":
    main()
