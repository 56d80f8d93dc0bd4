"""`los-relay bench`: scores strategies over many pairs or groups, or runs the paper's study."""

import argparse
import csv
import hashlib
import json
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from los_relay_search.cli.arguments import add_namespace, positive, whole
from los_relay_search.cli.main import DONE, FAILED
from los_relay_search.errors import InputError
from los_relay_search.settings.file import read_values
from los_relay_search.settings.schema import MOST_TERMINALS
from los_relay_search.settings.strategy_names import BUILT_IN, DEFAULT_STRATEGY, strategy_name
from los_relay_search.sim.moving_terminals import parse_moves
from los_relay_search.sim.radios.catalog import radio_choices
from los_relay_search.study.bench import COLUMNS, Bench, FlightBench, Result, summarise
from los_relay_search.study.escaping import markdown
from los_relay_search.study.hill_groups import draw_hill_groups
from los_relay_search.study.map_bench import MapBench, plot_maps, summarise_maps
from los_relay_search.study.parallel import map_in_order
from los_relay_search.study.scene import Setup, World, check_groups
from los_relay_search.world.city import City
from los_relay_search.world.hills import standing_on
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import MOST_GROUPS, Group, draw_groups, read_groups
from los_relay_search.world.routes import StuckError

_EPILOG = """\
Plain bench is the paper's setting: legs followed exactly, the true state of both links once a
metre, and no margin. Of the settings file it uses the groups staged, skyline, speeds, channel and
power_transfer; --flight also uses motion, parking, follow and detector. The exit status is 1 if no
relay position was found for any pair.

With a physical radio, --flight scores the shortfall: how far the weakest link's mean SNR is under
that of the best place within 200 m of the midpoint. "hover dB" is that of the best height over the
midpoint. Both are medians, and a sortie that does not relay counts as the worst.

--flight also takes groups of 1 to 8 terminals, with strategy strongest. A sortie that leaves one
unserved is "partial", and counts as the worst too. With --move, the score is the share of the
route that was spent in outage.

With an elevation model for a world, --flight draws terminals 1 to 2 km apart with a hill between,
takes off at the first, and scores against the best place within 2.5 km of that. A city stands on
the settings' terrain.file.

"Gbit/s" is Shannon's upper bound. --maps takes the files that docs/simulation.md describes.

examples:
  los-relay bench --world map_c --count 200 --strategy plane --strategy staged --csv out.csv
  los-relay bench --world helsinki --count 10 --strategy skyline --flight --max-altitude 120
  los-relay bench --world helsinki --count 10 --strategy skyline --flight --radio mesh_2g4
  los-relay bench --world helsinki --count 5 --strategy strongest --flight --radio mesh_2g4 \\
      --terminals 3 --move 2=walk
  los-relay bench --maps site_1.npz site_2.npz --strategy strongest --plot snr.png
  los-relay bench --study out --world map_a --world map_b --world map_c --world map_d \\
      --count 5000 --seed 1"""
_MOST_JOBS = 1024
_Headings = dict[str, tuple[str, float, int]]  # A summary's key: its heading, scale and decimals.
_HEADINGS: _Headings = {
    "pairs": ("pairs", 1, 0),
    "relaying": ("relaying", 1, 0),
    "partial": ("partial", 1, 0),
    "mean_route_s": ("route s", 1, 0),
    "outage_percent": ("outage %", 1, 1),
    "worst_outage_percent": ("worst %", 1, 1),
    "mean_capacity_bit_s": ("Gbit/s", 1e-9, 3),
    "mean_harvested_w": ("harvested nW", 1e9, 2),
    "mean_path_m": ("path m", 1, 0),
    "mean_time_s": ("time s", 1, 0),
}
_PHYSICAL_HEADINGS: _Headings = {
    "pairs": ("pairs", 1, 0),
    "relaying": ("relaying", 1, 0),
    "partial": ("partial", 1, 0),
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
    add("--world", action="append", default=[], metavar="CITY", help="a file or a shipped name")
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--pairs", action="append", type=Path, metavar="FILE.csv", help="one for each world")
    source(
        "--count",
        type=whole(1, MOST_GROUPS),
        metavar="N",
        help="draw this many pairs in each world",
    )
    source(
        "--maps",
        nargs="+",
        type=Path,
        metavar="MAP.npz",
        help="fly through your own gridded radio maps, with no world",
    )
    add("--plot", type=Path, metavar="OUT.png", help="for --maps: draw the SNR against time")
    add(
        "--terminals",
        type=whole(1),
        metavar="N",
        help=f"for --count and --flight: draw groups of 1 to {MOST_TERMINALS} (default 2)",
    )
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
        "--move",
        action="append",
        default=[],
        metavar="N=HOW",
        help="for --flight: terminal N sets off once it relays: walk, drive or a GPX file",
    )
    add(
        "--max-altitude",
        type=positive,
        metavar="M",
        help="the ceiling (default: none; with a physical radio, 120 m or 60 m over the floor,"
        " whichever is higher)",
    )
    add("--settings", type=Path, metavar="FILE.yaml", help="the node's settings file")
    add_namespace(parser)
    add("--csv", type=Path, metavar="OUT.csv", help="write a row for each pair and strategy")
    add(
        "--study",
        type=Path,
        metavar="OUT_DIR",
        help="run the paper's six schemes and any --strategy in each --world, and write plots, CSV"
        " and tables here; the same command resumes an interrupted run",
    )
    add(
        "--jobs",
        type=whole(1, _MOST_JOBS),
        metavar="N",
        help="processes to use (default: one a core)",
    )
    add("--json", action="store_true", help="print the summary as JSON")


def run(options: argparse.Namespace) -> int:
    """Run the benchmark or the study."""
    if options.maps:
        return _run_maps(options)
    _check_mode(options)
    _check_terminals(options)
    _check_files(options)
    values = read_values(options.settings, options.namespace) if options.settings else {}
    setup = Setup.from_values(values)
    sources = options.pairs or [None] * len(options.world)
    cities = [
        standing_on(load_city(name), values.get("terrain.file", "")) for name in options.world
    ]
    if not options.flight and any(city.ground for city in cities):
        raise InputError("the paper's setting has level ground; for hills, use bench --flight")
    groups_in = [_groups(city, path, options) for city, path in zip(cities, sources, strict=True)]
    if options.study:
        worlds = [_world(city, its, options) for city, its in zip(cities, groups_in, strict=True)]
        return _study(worlds, setup, options)
    city, groups = cities[0], groups_in[0]
    strategies = list(dict.fromkeys(options.strategy))
    ceiling_m = options.max_altitude or math.inf
    bench: Bench | FlightBench = Bench(city, strategies, setup, ceiling_m)
    columns, headings = list(COLUMNS), _HEADINGS
    if options.flight:
        radio, moves = options.radio or "mmwave", parse_moves(options.move)
        bench = FlightBench(city, strategies, values, ceiling_m, radio, options.seed, moves)
        if bench.physical_radio and not moves:
            headings = _PHYSICAL_HEADINGS
        for group in groups:
            bench.check(group)
        groups = _able_to_move(bench, groups)
        columns = bench.columns(groups)
    results: dict[str, list[Result]] = {name: [] for name in strategies}
    with (options.csv or Path(os.devnull)).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for batch in map_in_order(bench.run, groups, city.name, options.jobs):
            for result in batch:
                writer.writerow(result.cells())
                results[result.strategy].append(result)
            file.flush()
    summaries = {name: summarise(its_results, setup) for name, its_results in results.items()}
    print(json.dumps(summaries, indent=1) if options.json else _table(summaries, headings))
    return DONE if any(result.relay for each in results.values() for result in each) else FAILED


def _run_maps(options: argparse.Namespace) -> int:
    for flag in ("--world", "--study", "--radio", "--move", "--max-altitude", "--terminals"):
        if getattr(options, flag[2:].replace("-", "_")):
            raise InputError(f"a map has its own radio, terminals and limits; drop {flag}")
    if options.plot and options.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError("--plot must end in .png, .svg or .pdf")
    _check_files(options)
    strategies = list(dict.fromkeys(map(strategy_name, options.strategy or [DEFAULT_STRATEGY])))
    values = read_values(options.settings, options.namespace) if options.settings else {}
    bench = MapBench(strategies, values, options.seed)
    for path in options.maps:
        bench.check(path)
    for path in filter(None, (options.csv, options.plot)):
        path.parent.mkdir(parents=True, exist_ok=True)
    batches = list(map_in_order(bench.run, options.maps, "maps", options.jobs))
    if options.csv:
        rows = [result.cells() for batch in batches for result in batch]
        with options.csv.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, rows[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    if options.plot:
        plot_maps(batches, options.plot)
    summaries = {each[0].strategy: summarise_maps(each) for each in zip(*batches, strict=True)}
    headings = {"maps": ("maps", 1.0, 0)} | _PHYSICAL_HEADINGS
    print(json.dumps(summaries, indent=1) if options.json else _table(summaries, headings))
    return DONE if any(summary["relaying"] for summary in summaries.values()) else FAILED


def _check_mode(options: argparse.Namespace) -> None:
    if not options.world:
        raise InputError("no world is named; add --world CITY, or fly --maps")
    if options.plot:
        raise InputError("--plot draws flights through --maps; drop it")
    options.strategy = list(map(strategy_name, options.strategy))
    if options.study:
        for flag in ("--flight", "--radio", "--move", "--max-altitude", "--csv"):
            if getattr(options, flag[2:].replace("-", "_")):
                raise InputError(f"--study has the paper's setting and its own files; drop {flag}")
    elif not options.strategy:
        raise InputError("no strategy is named; add --strategy plane, or --study OUT_DIR")
    elif len(options.world) > 1:
        raise InputError("only a study takes several worlds; give one, or add --study OUT_DIR")
    elif options.radio and not options.flight:
        raise InputError("plain bench has no radio; add --flight, or drop --radio")
    elif options.move and not options.flight:
        raise InputError("in plain bench no terminal moves; add --flight, or drop --move")


def _check_terminals(options: argparse.Namespace) -> None:
    if options.terminals and options.pairs:
        raise InputError("the file says how many terminals each group has; drop --terminals")
    if (options.terminals or 2) > MOST_TERMINALS:
        raise InputError(f"--terminals is {options.terminals}; give {MOST_TERMINALS} at most")


def _check_files(options: argparse.Namespace) -> None:
    if options.pairs and len(options.pairs) != len(options.world):
        raise InputError(
            "the pair files do not match the worlds; give one --pairs for each --world"
        )
    if options.csv and options.csv.exists():
        tracks = parse_moves(options.move).values()
        inputs = (
            *options.world,
            *(options.pairs or options.maps or []),
            options.settings,
            options.radio,
            *tracks,
        )
        for path in map(Path, filter(None, inputs)):
            if path.exists() and path.samefile(options.csv):
                raise InputError(f"--csv would overwrite the input {path}; name another file")


def _groups(city: City, path: Path | None, options: argparse.Namespace) -> list[Group]:
    if path:
        groups = read_groups(path)
    else:
        draw = draw_groups if city.buildings else draw_hill_groups
        groups = draw(city, options.count, options.seed, options.terminals or 2)
    for group in () if options.flight else groups:
        if (count := len(group.terminals)) != 2:
            mode, cure = ("a study", "") if options.study else ("plain bench", "; add --flight")
            which = f"pair {group.name!r}: " if path else ""
            raise InputError(f"{which}{mode} takes exactly two terminals, not {count}{cure}")
    check_groups(city, groups, options.max_altitude or math.inf)
    lowest_m = min(group.min_altitude_m for group in groups)
    if lowest_m < city.max_height_m and not options.study:
        _warn(
            f"a floor of {lowest_m:g} m is under the tallest roof, {city.max_height_m:g} m, and"
            " bench does not look for collisions"
        )
    return groups


def _able_to_move(bench: FlightBench, groups: Sequence[Group]) -> list[Group]:
    """Leave out those whose terminal is shut in, as some are in any large draw."""
    able, stuck = [], []
    for group in groups:
        try:
            bench.routes(group)
            able.append(group)
        except StuckError as error:  # noqa: PERF203
            stuck.append(f"pair {group.name!r}: {error}")
        except InputError as error:
            raise InputError(f"pair {group.name!r}: {error}") from error
    if not able:
        raise InputError(stuck[0])
    for problem in stuck:
        _warn(f"left out {problem}")
    return able


def _warn(text: str) -> None:
    print(f"los-relay: warning: {text}", file=sys.stderr)


def _world(city: City, groups: Sequence[Group], options: argparse.Namespace) -> World:
    pairs = [group.as_pair() for group in groups]
    digest = hashlib.sha256(repr(pairs).encode()).hexdigest()
    return World(city, pairs, digest if options.pairs else f"seed {options.seed}")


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
    headings = {key: headings[key] for key in headings if key in next(iter(summaries.values()))}
    rows = [
        [name, *(_cell(summary[key], scale, n) for key, (_, scale, n) in headings.items())]
        for name, summary in summaries.items()
    ]
    return markdown([["strategy", *(heading for heading, _, _ in headings.values())], *rows])


def _cell(number: float | None, scale: float, decimals: int) -> str:
    return "-" if number is None else f"{number * scale:.{decimals}f}"
