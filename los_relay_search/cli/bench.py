"""`los-relay bench`: scores strategies over many terminal pairs."""

import argparse
import csv
import json
import math
import os
from pathlib import Path

from los_relay_search.cli.arguments import positive, whole
from los_relay_search.cli.main import DONE, FAILED
from los_relay_search.errors import InputError
from los_relay_search.mission.settings_file import read_values
from los_relay_search.search.registry import find_strategy
from los_relay_search.study.bench import COLUMNS, Bench, Result, summarise
from los_relay_search.study.parallel import map_in_order
from los_relay_search.study.scene import Setup, check_pairs
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import draw_pairs, read_pairs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.epilog = "example:\n  los-relay bench --world map_c --count 200 --strategy plane"
    add = parser.add_argument
    add("--world", required=True, metavar="CITY", help="a city file, or a shipped city's name")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--pairs", type=Path, metavar="FILE.csv", help="pairs to fly")
    source.add_argument("--count", type=whole(1), metavar="N", help="draw this many pairs")
    add("--seed", type=whole(0), default=0, metavar="N", help="for all that is random (default 0)")
    add("--strategy", action="append", required=True, metavar="S", help="may be repeated")
    add("--max-altitude", type=positive, default=math.inf, metavar="M", help="default: no ceiling")
    add("--settings", type=Path, metavar="FILE.yaml", help="the node's settings file")
    add("--jobs", type=whole(1), metavar="N", help="processes to use (default: one a core)")
    add("--csv", type=Path, metavar="OUT.csv", help="write a row for each pair and strategy")
    add("--json", action="store_true", help="print the summary as JSON")


def run(options: argparse.Namespace) -> int:
    """Run the benchmark."""
    strategies = list(dict.fromkeys(options.strategy))
    for name in strategies:
        find_strategy(name)
    setup = Setup.from_values(read_values(options.settings) if options.settings else {})
    city = load_city(options.world)
    pairs = (
        read_pairs(options.pairs)
        if options.pairs
        else draw_pairs(city, options.count, options.seed)
    )
    check_pairs(city, pairs, options.max_altitude)
    if options.csv and options.pairs and options.csv.resolve() == options.pairs.resolve():
        raise InputError(f"--csv would overwrite {options.csv}, which is an input; name another")
    bench = Bench(city, strategies, setup, options.max_altitude)
    results: list[Result] = []
    with (options.csv or Path(os.devnull)).open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for batch in map_in_order(bench.run, pairs, city.name, options.jobs):
            writer.writerows(result.cells() for result in batch)
            results += batch
    print(
        json.dumps(
            {
                name: summarise([r for r in results if r.strategy == name], setup)
                for name in strategies
            },
            indent=1,
        )
    )
    return DONE if any(result.relay for result in results) else FAILED
