"""`los-relay simulate`: one sortie in this process, with no ROS."""

import argparse
import sys
from pathlib import Path
from typing import Any

from los_relay_search.cli import arguments, sorties
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, ground_distance_m
from los_relay_search.search.registry import BUILT_IN
from los_relay_search.settings.fence import FenceOptions
from los_relay_search.settings.file import read_settings_file
from los_relay_search.settings.schema import Settings, number_in
from los_relay_search.sim.moving_terminals import parse_moves
from los_relay_search.sim.radios.catalog import find_radio, radio_choices
from los_relay_search.world.city import City
from los_relay_search.world.hills import HELD_AT_M, least_floor_m
from los_relay_search.world.load import find_city, load_city

_ROOM_ABOVE_FLOOR_M, _WIDEST_FENCE_M = 10.0, 5000.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.epilog = (
        "example:\n  los-relay simulate --world helsinki"
        " --terminal 60.16790,24.94124 --terminal 60.16725,24.93981"
    )
    add = parser.add_argument
    add(
        "--world",
        required=True,
        metavar="CITY",
        help="a city, an elevation model or a shipped name",
    )
    arguments.add_terminals(parser)
    arguments.add_take_off(parser)
    add(
        "--move",
        action="append",
        default=[],
        metavar="N=HOW",
        help="terminal N sets off once it relays: walk, drive or a GPX file",
    )
    add("--settings", type=Path, metavar="FILE.yaml", help="the node's settings; options win")
    arguments.add_namespace(parser)
    add("--strategy", metavar="S", help=f"{', '.join(BUILT_IN)} (default: {Settings.strategy})")
    add(
        "--min-altitude",
        type=arguments.positive,
        metavar="M",
        help="default: the tallest roof, or 40",
    )
    add("--max-altitude", type=arguments.positive, metavar="M", help="default: 120")
    add("--radio", default="ideal", metavar="R", help=f"{radio_choices()} (default: %(default)s)")
    add("--seed", type=arguments.whole(0), default=0, metavar="N", help="seed of noise and routes")
    add("--rehearse", action="store_true", help="go on to the landing, with the battery")
    arguments.add_endurance(parser)
    add("--record", type=Path, metavar="BAG", help="a new folder, or a new .mcap file")
    sorties.add_outputs(parser)


def run(options: argparse.Namespace) -> int:
    """Fly, and report."""
    find_radio(options.radio)
    city, moves = load_city(options.world), parse_moves(options.move)
    settings = Settings.from_values(_values(options, city))
    bag = options.record
    if bag and bag.exists() and not (bag.is_dir() and not any(bag.iterdir())):
        raise InputError(f"{bag} exists, and a sortie is never overwritten; name a new bag")
    files = ({"bag": bag} if bag else {}) | sorties.output_files(options)
    if settings.min_altitude_m < city.max_height_m:
        _note(f"the floor is under a roof of {city.max_height_m:g} m; collisions are not simulated")
    if sys.stderr.isatty():
        print(f"Flying {settings.strategy} over {city.name}...", file=sys.stderr)
    more = {"moves": moves, "take_off": options.take_off, "rehearse": options.rehearse}
    review = sorties.fly_in_process(city, settings, options.radio, options.seed, bag, **more)
    sorties.add_truth(review, city)
    return sorties.tell(review, files, as_json=options.json)


def _values(options: argparse.Namespace, city: City) -> dict[str, Any]:
    beside = find_city(options.world).with_suffix(".yaml")
    if not (options.terminal or options.settings) and beside.is_file():
        options.settings = beside
    if not (options.terminal or options.settings):
        raise InputError("give --terminal LAT,LON for each terminal, or --settings that has them")
    values: dict[str, Any] = {}
    if options.settings:
        _, values, notes, _ = read_settings_file(options.settings, options.namespace)
        for note in notes:
            _note(f"{options.settings}: {note}")
    if options.terminal and (count := max(map(number_in, values), default=0)) > len(
        options.terminal
    ):
        raise InputError(
            f"the settings have {count} terminals; give --terminal for each, or for none"
        )
    for number, (lat_deg, lon_deg) in enumerate(options.terminal or (), 1):
        values |= {f"terminal_{number}.lat_deg": lat_deg, f"terminal_{number}.lon_deg": lon_deg}
    given = {
        "strategy": options.strategy,
        "min_altitude_m": options.min_altitude,
        "max_altitude_m": options.max_altitude,
        "budget.endurance_s": options.endurance,
    }
    values |= {name: value for name, value in given.items() if value is not None}
    values |= _over_hills(options, city, values) if city.ground else {}
    floor_m = values.setdefault("min_altitude_m", least_floor_m(city, 5.0))
    has_no_room = not options.settings and floor_m + _ROOM_ABOVE_FLOOR_M > Settings.max_altitude_m
    if has_no_room and options.max_altitude is None:
        values["max_altitude_m"] = floor_m + Settings.max_altitude_m
        _note(f"the floor is at {floor_m:g} m, so the ceiling is at {values['max_altitude_m']:g} m")
    return values


def _over_hills(options: argparse.Namespace, city: City, given: dict[str, Any]) -> dict[str, Any]:
    """Return what an elevation model for a world implies, where the settings do not say."""
    values: dict[str, Any] = {"terrain.file": given.get("terrain.file") or str(city.ground_file)}
    if options.settings:
        if not given.get("terrain.file"):
            _note(f"it follows the ground; for the node too, set terrain.file: {options.world}")
        return values
    places = [GeoPoint(*place) for place in options.terminal]
    first = GeoPoint(*options.take_off) if options.take_off else places[0]
    farthest_m = max(ground_distance_m(first, place) for place in places)
    values["fence.radius_m"] = min(farthest_m + FenceOptions.radius_m, _WIDEST_FENCE_M)
    return values | {f"terminal_{n}.height_m": HELD_AT_M for n in range(1, len(places) + 1)}


def _note(text: str) -> None:
    print(f"los-relay: note: {text}", file=sys.stderr)
