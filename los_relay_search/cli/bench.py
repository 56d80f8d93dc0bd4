"""`los-relay bench`: scores strategies over many terminal pairs, or runs the paper's study."""

import argparse
import csv
import hashlib
import json
import math
import os
import sys
from pathlib import Path
from typing import Any

from los_relay_search.cli.arguments import positive, whole
from los_relay_search.cli.main import DONE, FAILED
from los_relay_search.errors import InputError
from los_relay_search.mission.settings_file import read_values
from los_relay_search.search.registry import BUILT_IN, find_strategy
from los_relay_search.sim.radios.catalog import radio_choices
from los_relay_search.study.bench import COLUMNS, Bench, FlightBench, Result, summarise
from los_relay_search.study.parallel import map_in_order
from los_relay_search.study.scene import Setup, World, check_pairs
from los_relay_search.study.shortfall import Score
from los_relay_search.study.text import markdown
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import draw_pairs, read_pairs

_EPILOG = """\
Plain bench is the paper's setting: legs followed exactly, the true state of both links once a
metre, and no margin. Of the settings file it uses the groups staged, skyline, speeds, channel and
power_transfer; --flight also uses motion, parking and detector. The exit status is 1 if no relay
position was found for any pair.

With a physical radio, --flight scores the shortfall: how far the weakest link's mean SNR is under
that of the best place within 200 m of the midpoint. "hover dB" is that of the best height over the
midpoint. Both are medians, and a sortie that does not relay counts as the worst.

examples:
  los-relay bench --world map_c --count 200 --strategy plane --strategy staged --csv out.csv
  los-relay bench --world helsinki --count 10 --strategy skyline --flight --max-altitude 120
  los-relay bench --world helsinki --count 10 --strategy skyline --flight --radio mesh_2g4
  los-relay bench --study out --world map_a --world map_b --world map_c --world map_d \\
      --count 5000 --seed 1"""
_Headings = dict[str, tuple[str, float, int]]  # A summary's key: its heading, scale and decimals.
_HEADINGS: _Headings = {
    "pairs": ("pairs", 1, 0),
    "relaying": ("relaying", 1, 0),
    "mean_capacity_bit_s": ("Gbit/s", 1e-9, 3),
    "mean_harvested_w": ("harvested nW", 1e9, 2),
    "mean_path_m": ("path m", 1, 0),
    "mean_time_s": ("time s", 1, 0),
}
_PHYSICAL_HEADINGS: _Headings = {
    "pairs": ("pairs", 1, 0),
    "relaying": ("relaying", 1, 0),
    "median_shortfall_db": ("shortfall dB", 1, 1),
    "median_hover_shortfall_db": ("hover dB", 1, 1),
    "within_3_db": ("within 3 dB", 1, 0),
    "within_6_db": ("within 6 dB", 1, 0),
    "mean_time_s": ("time s", 1, 0),
    "sight_claims": ("claim sight", 1, 0),
    "false_sight_claims": ("falsely", 1, 0),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.epilog = _EPILOG
    add = parser.add_argument
    add("--world", action="append", required=True, metavar="CITY", help="a file or a shipped name")
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--pairs", action="append", type=Path, metavar="FILE.csv", help="one for each world")
    source("--count", type=whole(1), metavar="N", help="draw this many pairs in each world")
    add("--seed", type=whole(0), default=0, metavar="N", help="for all that is random (default 0)")
    add(
        "--strategy",
        action="append",
        default=[],
        metavar="S",
        help=f"{', '.join(BUILT_IN)}; may be repeated",
    )
    add("--flight", action="store_true", help="fly the whole mission, with gusts and a noisy radio")
    add("--radio", metavar="R", help=f"for --flight: {radio_choices()} (default mmwave)")
    add(
        "--max-altitude",
        type=positive,
        metavar="M",
        help="the ceiling (default: none; with a physical radio, 120 m or 60 m over the floor,"
        " whichever is higher)",
    )
    add("--settings", type=Path, metavar="FILE.yaml", help="the node's settings file")
    add("--csv", type=Path, metavar="OUT.csv", help="write a row for each pair and strategy")
    add(
        "--study",
        type=Path,
        metavar="OUT_DIR",
        help="run the paper's six schemes and any --strategy in each --world, and write plots, CSV"
        " and tables here; the same command resumes an interrupted run",
    )
    add("--jobs", type=whole(1), metavar="N", help="processes to use (default: one a core)")
    add("--json", action="store_true", help="print the summary as JSON")


def run(options: argparse.Namespace) -> int:
    """Run the benchmark or the study."""
    _check_mode(options)
    _check_files(options)
    values = read_values(options.settings) if options.settings else {}
    setup = Setup.from_values(values)
    sources = options.pairs or [None] * len(options.world)
    worlds = [
        _world(name, path, options) for name, path in zip(options.world, sources, strict=True)
    ]
    if options.study:
        return _study(worlds, setup, options)
    city, pairs, _ = worlds[0]
    strategies = list(dict.fromkeys(options.strategy))
    ceiling_m = options.max_altitude or math.inf
    bench: Bench | FlightBench = Bench(city, strategies, setup, ceiling_m)
    columns, headings = list(COLUMNS), _HEADINGS
    if options.flight:
        radio = options.radio or "mmwave"
        bench = FlightBench(city, strategies, values, ceiling_m, radio, options.seed)
        if bench.physical_radio:
            columns, headings = [*COLUMNS, *Score._fields], _PHYSICAL_HEADINGS
        for pair in pairs:
            bench.check(pair)
    results: dict[str, list[Result]] = {name: [] for name in strategies}
    with (options.csv or Path(os.devnull)).open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for batch in map_in_order(bench.run, pairs, city.name, options.jobs):
            for result in batch:
                writer.writerow(result.cells())
                results[result.strategy].append(result)
            file.flush()
    summaries = {name: summarise(its_results, setup) for name, its_results in results.items()}
    print(json.dumps(summaries, indent=1) if options.json else _table(summaries, headings))
    return DONE if any(summary["relaying"] for summary in summaries.values()) else FAILED


def _check_mode(options: argparse.Namespace) -> None:
    for name in options.strategy:
        find_strategy(name)
    if options.study:
        for flag in ("--flight", "--radio", "--max-altitude", "--csv"):
            if getattr(options, flag[2:].replace("-", "_")):
                raise InputError(f"--study has the paper's setting and its own files; drop {flag}")
    elif not options.strategy:
        raise InputError("no strategy is named; add --strategy plane, or --study OUT_DIR")
    elif len(options.world) > 1:
        raise InputError("only a study takes several worlds; give one, or add --study OUT_DIR")
    elif options.radio and not options.flight:
        raise InputError("plain bench has no radio; add --flight, or drop --radio")


def _check_files(options: argparse.Namespace) -> None:
    if options.pairs and len(options.pairs) != len(options.world):
        raise InputError(
            "the pair files do not match the worlds; give one --pairs for each --world"
        )
    if options.csv and options.csv.exists():
        inputs = *options.world, *(options.pairs or []), options.settings, options.radio
        for path in map(Path, filter(None, inputs)):
            if path.exists() and path.samefile(options.csv):
                raise InputError(f"--csv would overwrite the input {path}; name another file")


def _world(name: str, pairs_path: Path | None, options: argparse.Namespace) -> World:
    city = load_city(name)
    if pairs_path is None:
        world = World(city, draw_pairs(city, options.count, options.seed), f"seed {options.seed}")
    else:
        pairs = read_pairs(pairs_path)
        world = World(city, pairs, hashlib.sha256(repr(pairs).encode()).hexdigest())
    check_pairs(city, world.pairs, options.max_altitude or math.inf)
    lowest_m = min(pair.min_altitude_m for pair in world.pairs)
    if lowest_m < city.max_height_m and not options.study:
        print(
            f"los-relay: warning: a floor of {lowest_m:g} m is under the tallest roof,"
            f" {city.max_height_m:g} m, and bench does not look for collisions",
            file=sys.stderr,
        )
    return world


def _study(worlds: list[World], setup: Setup, options: argparse.Namespace) -> int:
    from los_relay_search.study.study import run_study  # noqa: PLC0415 (matplotlib loads slowly)

    findings, tables = run_study(options.study, worlds, setup, options.strategy, options.jobs)
    if not options.json:
        print(f"{tables}\n\nThe plots, the rows and these tables are in {options.study}")
        return DONE
    report: dict[str, Any] = {world: {} for world in findings.worlds}
    for world, schemes in report.items():
        for scheme in findings.schemes:
            schemes[scheme] = {
                name + end: None if math.isnan(number) else number
                for name, estimate in findings.summary(world, scheme).items()
                for end, number in zip(("", "_ci95"), estimate, strict=True)
            }
    print(json.dumps(report, indent=1))
    return DONE


def _table(summaries: dict[str, dict[str, float | None]], headings: _Headings) -> str:
    rows = [
        [name, *(_cell(summary[key], scale, n) for key, (_, scale, n) in headings.items())]
        for name, summary in summaries.items()
    ]
    return markdown([["strategy", *(heading for heading, _, _ in headings.values())], *rows])


def _cell(number: float | None, scale: float, decimals: int) -> str:
    return "-" if number is None else f"{number * scale:.{decimals}f}"
