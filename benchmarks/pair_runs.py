"""What the benchmarks that fly the rows of a pair file share."""

import argparse

from los_relay_search import Settings
from los_relay_search.world.city import City
from los_relay_search.world.pairs import Pair, draw_pairs, read_pairs

ANTENNA_M = 1.5


def parser_for(description: str, count: int) -> argparse.ArgumentParser:
    """Declare the city, the rows, the radio and the processes."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("city")
    parser.add_argument("pairs", nargs="?", help="a pair file; by default 200 pairs are drawn")
    parser.add_argument("--radio", default="mesh_2g4")
    parser.add_argument("--first", type=int, default=0, help="the first row to try")
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--jobs", type=int)
    return parser


def numbered_pairs(city: City, pair_file: str | None) -> list[tuple[int, Pair]]:
    """Return the pairs with their row numbers, which also seed their sorties."""
    return list(enumerate(read_pairs(pair_file) if pair_file else draw_pairs(city, 200, seed=0)))


def pair_settings(pair: Pair, fence_m: float, **more: object) -> Settings:
    """Return a pair's settings. The ceiling is at 120 m, or 60 m over the floor."""
    values = {"min_altitude_m": pair.min_altitude_m, "fence.radius_m": fence_m, **more}
    values["max_altitude_m"] = max(120.0, pair.min_altitude_m + 60)
    for number, (lat_deg, lon_deg, _) in enumerate((pair.terminal_1, pair.terminal_2), 1):
        place = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": ANTENNA_M}
        values |= {f"terminal_{number}.{name}": value for name, value in place.items()}
    return Settings.from_values(values)
