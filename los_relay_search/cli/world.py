"""`los-relay world`: describe, generate or export a city."""

import argparse
import json
from collections import Counter
from pathlib import Path
from typing import Any

from los_relay_search.cli.arguments import add_namespace, lat_lon, positive, whole
from los_relay_search.cli.main import DONE
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.settings.file import load_settings
from los_relay_search.settings.schema import MOST_TERMINALS
from los_relay_search.sim.moving_terminals import parse_moves
from los_relay_search.world import generate
from los_relay_search.world.city import City
from los_relay_search.world.gazebo.sdf import Gazebo, take_off_place, write_sdf
from los_relay_search.world.geojson import write_geojson
from los_relay_search.world.heights import MAX_HEIGHT_M
from los_relay_search.world.hills import standing_on
from los_relay_search.world.load import find_city, load_city
from los_relay_search.world.raw_city import DEFAULT_HEIGHT_M, MAX_SPAN_M, Crop, ReadOptions
from los_relay_search.world.routes import find_routes
from los_relay_search.world.terminals import placed_terminals

_GEOJSON_ENDINGS = (".geojson", ".json")
_SDF_ENDINGS = (".sdf", ".world")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the three actions."""
    parser.epilog = "example:\n  los-relay world info helsinki"
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    for name, summary, example, declare in (
        ("info", "describe a city", "district.osm.pbf", _add_reading),
        ("generate", "make a city from a seed", "town.geojson --seed 7", _add_generating),
        (
            "export",
            "write a city as a Gazebo world, or as GeoJSON",
            "district.osm.pbf district.sdf --centre 60.17,24.94 --radius 500",
            _add_exporting,
        ),
    ):
        action = actions.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  los-relay world {name} {example}",
        )
        declare(action)
        action.add_argument("--json", action="store_true", help="report as JSON")


def run(options: argparse.Namespace) -> int:
    """Carry out the action, and report on the city."""
    report = {"info": _info, "generate": _generate, "export": _export}[options.action](options)
    print(json.dumps(report, indent=1) if options.json else _as_text(report))
    return DONE


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("city", metavar="CITY", help="a city file, or a shipped world's name")
    add = parser.add_argument_group("reading the city").add_argument
    add("--centre", type=lat_lon, metavar="LAT,LON", help="keep only the buildings near here")
    add("--radius", type=positive, metavar="M", help="how near")
    add("--height-key", metavar="KEY", help="the attribute with heights, if not a usual one")
    add("--feet", action="store_true", help="heights with no unit are in feet")
    add(
        "--default-height",
        type=positive,
        default=DEFAULT_HEIGHT_M,
        metavar="M",
        help="for buildings with no height or storeys (default: %(default)g)",
    )
    add("--crs", help="the reference system, such as EPSG:2154, if the file does not say")
    add(
        "--axis-order",
        choices=["lon-lat", "lat-lon"],
        help="whether east or north comes first in the coordinates, if that is in doubt",
    )
    add("--layer", help="which layer of a GeoPackage, or which file of a zip")


def _add_generating(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("out", metavar="OUT.geojson", type=Path, help="the file to write")
    add("--seed", type=whole(0), default=0, metavar="N", help="one seed, one city (default: 0)")
    for flag, default, unit, meaning in (
        ("--size", generate.SIZE_M, "M", "the side of the square"),
        ("--coverage", generate.COVERAGE, "SHARE", "how much of the ground is built on"),
        ("--mean-height", generate.MEAN_HEIGHT_M, "M", "the mean height of the buildings"),
        ("--max-height", generate.MAX_HEIGHT_M, "M", "the tallest roof"),
    ):
        add(
            flag,
            type=positive,
            default=default,
            metavar=unit,
            help=f"{meaning} (default: {default:g})",
        )
    add("--centre", type=lat_lon, metavar="LAT,LON", help="where on Earth (default: PX4's home)")


def _add_exporting(parser: argparse.ArgumentParser) -> None:
    _add_reading(parser)
    parser.add_argument("out", metavar="OUT", type=Path, help="a .sdf, .world or .geojson file")
    group = parser.add_argument_group("the Gazebo world")
    group.add_argument(
        "--gazebo",
        choices=[line.value for line in Gazebo],
        help="which Gazebo it is for (default: harmonic, or classic for a .world file)",
    )
    group.add_argument(
        "--take-off",
        type=lat_lon,
        metavar="LAT,LON",
        help="put the origin on the open ground nearest here (default: amid the terminals)",
    )
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--terminal",
        type=lat_lon,
        action="append",
        metavar="LAT,LON",
        help="mark one; once for each",
    )
    add("--settings", type=Path, metavar="YAML", help="draw the node's terminals and fence")
    add_namespace(parser)
    group.add_argument(
        "--move",
        action="append",
        default=[],
        metavar="N=HOW",
        help="draw terminal N's route: walk, drive or a GPX file",
    )
    group.add_argument(
        "--seed", type=whole(0), default=0, metavar="N", help="as the simulation's (default: 0)"
    )


def _info(options: argparse.Namespace) -> dict[str, Any]:
    return _describe(_load(options))


def _generate(options: argparse.Namespace) -> dict[str, Any]:
    _check_output(options.out, _GEOJSON_ENDINGS)
    city = generate.generate_city(
        seed=options.seed,
        size_m=options.size,
        coverage=options.coverage,
        mean_height_m=options.mean_height,
        max_height_m=options.max_height,
        centre=LocalFrame(*options.centre) if options.centre else generate.CENTRE,
    )
    write_geojson(city, options.out)
    return _describe(city) | {"written": str(options.out)}


def _export(options: argparse.Namespace) -> dict[str, Any]:
    _check_output(options.out, _SDF_ENDINGS + _GEOJSON_ENDINGS)
    source = find_city(options.city)
    if options.out.exists() and source.exists() and options.out.samefile(source):
        raise InputError(f"{options.out} is the city being read; write to another file")
    terminals = [GeoPoint(*place) for place in options.terminal or []]
    if len(terminals) > MOST_TERMINALS:
        raise InputError(f"--terminal is given {len(terminals)} times; {MOST_TERMINALS} at most")
    moves = parse_moves(options.move)
    if moves and options.out.suffix.lower() in _GEOJSON_ENDINGS:
        raise InputError("GeoJSON holds only the buildings; drop --move, or write a .sdf or .world")
    settings = None
    if options.settings:
        settings = load_settings(options.settings, namespace=options.namespace)
        terminals = placed_terminals(settings, options.settings)
    city = standing_on(_load(options), settings.terrain.file if settings else "")
    if not city.buildings and options.out.suffix.lower() in _GEOJSON_ENDINGS:
        raise InputError(f"GeoJSON holds only buildings, and {city.name} has none; write a .sdf")
    report = _describe(city) | {"written": str(options.out)}
    if options.out.suffix.lower() in _GEOJSON_ENDINGS:
        write_geojson(city, options.out)
        return report
    near = GeoPoint(*options.take_off) if options.take_off else None
    take_off = take_off_place(city, terminals, near, settings.fence if settings else None)
    usual = Gazebo.CLASSIC if options.out.suffix.lower() == ".world" else Gazebo.HARMONIC
    routes = find_routes(city, terminals, moves, options.seed)
    gazebo = Gazebo(options.gazebo or usual)
    mesh = write_sdf(
        city, options.out, gazebo, take_off, terminals, routes=routes, settings=settings
    )
    report |= {"mesh": str(mesh)} if mesh else {}
    return report | {"take_off": {"lat": take_off.lat_deg, "lon": take_off.lon_deg}}


def _load(options: argparse.Namespace) -> City:
    if (options.centre is None) != (options.radius is None):
        raise InputError("--centre and --radius go together; give both to crop the city")
    if options.radius and options.radius > MAX_SPAN_M / 2:
        raise InputError(f"--radius is too large; give at most {MAX_SPAN_M / 2:.0f} m")
    if options.default_height > MAX_HEIGHT_M:
        raise InputError(f"--default-height is too large; give at most {MAX_HEIGHT_M:.0f} m")
    reading = ReadOptions(
        crop=Crop(options.centre[0], options.centre[1], options.radius) if options.centre else None,
        crs=options.crs,
        layer=options.layer,
        height_key=options.height_key,
        heights_in_feet=options.feet,
        default_height_m=options.default_height,
        north_first=options.axis_order == "lat-lon" if options.axis_order else None,
    )
    return load_city(options.city, reading)


def _check_output(path: Path, endings: tuple[str, ...]) -> None:
    if path.suffix.lower() not in endings:
        raise InputError(f"cannot tell what to write to {path}; end it in {' or '.join(endings)}")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist; make it first")


def _describe(city: City) -> dict[str, Any]:
    west_m, south_m, east_m, north_m = city.bounds_m
    of_ground = {}
    if ground := city.ground:
        heights_m = float(ground.heights_m.min()), float(ground.heights_m.max())
        of_ground = {"ground_m": heights_m, "cell_m": round(float(ground.cell_m.max()), 1)}
    return {
        "name": city.name,
        "centre": {"lat": round(city.frame.lat_deg, 8), "lon": round(city.frame.lon_deg, 8)},
        "size_m": [round(east_m - west_m, 1), round(north_m - south_m, 1)],
        "buildings": len(city.buildings),
        "coverage": round(city.coverage, 4),
        "floor_area_ratio": round(city.floor_area_ratio, 3),
        "mean_height_m": round(float(city.heights_m.sum()) / max(len(city.buildings), 1), 2),
        "max_height_m": round(city.max_height_m, 3),
        "filled_in": city.report.filled_in,
        "repaired": city.report.repaired,
        "dropped": city.report.dropped,
        "warnings": city.report.warnings,
        "credit": city.credit,
        **of_ground,
    }


def _as_text(report: dict[str, Any]) -> str:
    of_buildings = {
        "coverage": f"{report['coverage']:.1%}",
        "floor area ratio": f"{report['floor_area_ratio']:.2f}",
        "mean height": f"{report['mean_height_m']:.1f} m",
        "tallest roof": f"{report['max_height_m']:g} m",
        "heights filled in": _counts(report["filled_in"]),
        "repaired": _counts(report["repaired"]),
        "dropped": _counts(report["dropped"]),
    }
    rows = {
        "city": report["name"],
        "centre": "{lat},{lon}".format(**report["centre"]),
        "size": "{:.0f} m by {:.0f} m".format(*report["size_m"]),
        "ground": "{:.0f} m to {:.0f} m, in cells of {:g} m".format(
            *report["ground_m"], report["cell_m"]
        )
        if "ground_m" in report
        else "",
        "buildings": f"{report['buildings']:,}",
        **(of_buildings if report["buildings"] else {}),
        "credit": report["credit"],
        "take-off": "{lat},{lon}".format(**report["take_off"]) if "take_off" in report else "",
        "written": report.get("written"),
        "and beside it": report.get("mesh"),
    }
    return "\n".join(f"{label:<19}{text}" for label, text in rows.items() if text)


def _counts(reasons: Counter[str]) -> str:
    lines = [f"{reason}: {count:,}" for reason, count in reasons.most_common()]
    return f"\n{'':<21}".join([f"{reasons.total():,}", *lines])
