"""`los-relay plan`: a prior, the floor and the expected coverage, from a map."""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from los_relay_search.cli import arguments
from los_relay_search.cli.main import DONE, FAILED
from los_relay_search.elevation.site import read_terrain
from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.motion.return_clearance import return_altitude_m
from los_relay_search.mission.signals import Geofence, ReturnProfile, Vehicle
from los_relay_search.settings.file import load_settings
from los_relay_search.settings.schema import Settings
from los_relay_search.sim import placement
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.sim.radios.radio_file import RadioFile
from los_relay_search.status.warnings import terrain_cautions
from los_relay_search.study.coverage_figure import draw_coverage
from los_relay_search.study.floor import MapFloor
from los_relay_search.study.forecast import MapForecast
from los_relay_search.world.city import City
from los_relay_search.world.hills import world_for
from los_relay_search.world.load import load_city

_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.epilog = "example:\n  los-relay plan --world city.geojson sortie.yaml --radio wifi_5g8"
    add = parser.add_argument
    add("settings", type=Path, metavar="SETTINGS", help="the node's settings YAML")
    arguments.add_namespace(parser)
    add(
        "--world",
        required=True,
        metavar="CITY",
        help="a city, an elevation model or a shipped name",
    )
    add(
        "--radio",
        default="mesh_2g4",
        metavar="R",
        help="a physical radio's name or file (default: %(default)s)",
    )
    arguments.add_take_off(parser)
    add(
        "--out",
        type=Path,
        metavar="OUT.json",
        help="the prior (default: SETTINGS' name, .prior.json)",
    )
    add(
        "--figure",
        type=Path,
        metavar="OUT.png",
        help="the coverage (default: likewise, .coverage.png)",
    )
    add("--json", action="store_true", help="print the result as JSON")


def run(options: argparse.Namespace) -> int:
    """Plan, write both files, and fail if the settings' floor is under a roof."""
    settings = load_settings(options.settings, namespace=options.namespace)
    radio = find_radio(options.radio)
    if not isinstance(radio, RadioFile):
        raise InputError(f"the {options.radio} radio has no antennas to plan by; try mesh_2g4")
    out, figure = _output_paths(options)
    city = world_for(load_city(options.world), settings)
    if city.ground and not settings.terrain.file:
        _warn(f"the plan follows the ground; for the node too, set terrain.file: {options.world}")
        overrides = {"terrain.file": str(city.ground_file)}
        settings = load_settings(options.settings, overrides, namespace=options.namespace)
    terminals_m = placement.terminals_in(city, settings)
    take_off = options.take_off or placement.take_off_point(city, settings)[:2]
    hard, return_m = _airspace_in(city, settings, LocalFrame(*take_off))
    take_off_m = city.standing(GeoPoint(*take_off))
    legs = hard.shrunk(settings.motion.altitude_margin_m, settings.fence.margin_m)
    forecast = MapForecast(city, terminals_m, radio, legs)
    floor = MapFloor.under(city, hard.fence.area if hard.fence else shapely.Polygon())
    if contradiction := floor.contradiction(take_off_m):
        _warn(contradiction)
    out.write_text(forecast.prior_json(), encoding="utf-8")
    draw_coverage(
        forecast, f"Expected coverage in {city.name}, with {Path(options.radio).stem}", figure
    )
    files = {"prior": str(out), "figure": str(figure)}
    _tell(forecast, floor, take_off_m, return_m, files, as_json=options.json)
    if settings.min_altitude_m >= floor.height_m:
        return DONE
    print(
        f"los-relay: min_altitude_m is under a roof; raise it to {floor.height_m}, and plan again",
        file=sys.stderr,
    )
    return FAILED


def _output_paths(options: argparse.Namespace) -> tuple[Path, Path]:
    out: Path = options.out or Path(f"{options.settings.stem}.prior.json")
    figure: Path = options.figure or Path(f"{options.settings.stem}.coverage.png")
    if figure.suffix.lower() not in _FIGURE_SUFFIXES:
        raise InputError(f"--figure must end in one of {', '.join(_FIGURE_SUFFIXES)}")
    inputs = (options.settings, Path(options.world), Path(options.radio), figure)
    if out.suffix.lower() != ".json" or out.resolve() in [path.resolve() for path in inputs]:
        raise InputError("--out must end in .json, and be no file that the plan is made from")
    for path in (out, figure):
        path.parent.mkdir(parents=True, exist_ok=True)
    return out, figure


def _airspace_in(city: City, settings: Settings, frame: LocalFrame) -> tuple[Airspace, int | None]:
    """Return the limits in the city's frame, and over terrain the Return that opens them all."""
    fence, return_m = settings.fence.build(frame), None
    if terrain := read_terrain(settings, frame):
        limits = Limits(settings, frame, Geofence(), terrain)
        return_m = return_altitude_m(settings, terrain)
        limits.update(0.0, Vehicle(return_profile=ReturnProfile(return_m)))
        if limits.problem:
            raise InputError(limits.problem)
        for caution in terrain_cautions(settings, terrain):
            _warn(caution)
        hard = limits.hard
    else:
        hard = Airspace(settings.min_altitude_m, settings.max_altitude_m)
    fence = (hard.fence or fence).transformed(city.shift_from(frame).of_rows)
    return replace(hard, fence=fence, ground=city.ground), return_m


def _warn(text: str) -> None:
    print(f"los-relay: warning: {text}", file=sys.stderr)


def _tell(
    forecast: MapForecast,
    floor: MapFloor,
    take_off_m: Vec3,
    return_m: int | None,
    files: dict[str, str],
    *,
    as_json: bool,
) -> None:
    lat_deg, lon_deg, height_m = forecast.city.frame.to_geo(forecast.best_m)
    above_ground_m = height_m - forecast.city.ground_m(np.array([forecast.best_m])).item()
    height_m -= take_off_m.z
    snrs_db = forecast.levels_db(np.array([forecast.best_m]))[:, 0].round(1).tolist()
    if as_json:
        best = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": height_m, "snrs_db": snrs_db}
        counts = {"buildings": len(floor.buildings), "guessed_heights": len(floor.guessed)}
        report = {"floor_m": floor.height_m, **counts, "best": best, **files}
        if return_m:
            best["above_ground_m"], report["return_altitude_m"] = above_ground_m, return_m
        print(json.dumps(report, indent=2))
        return
    print(*floor.lines(), sep="\n")
    levels = ", ".join(f"{snr_db:.0f}" for snr_db in snrs_db)
    height = f"{height_m:.0f} m"
    if return_m:
        print(f"A return altitude of {return_m} m or more opens the whole site (RTL_RETURN_ALT).")
        height += f" over the take-off point and {above_ground_m:.0f} m over the ground"
    print(f"\nBest place: {lat_deg:.6f},{lon_deg:.6f} at {height}, with {levels} dB.")
    print(f"Wrote {files['figure']}, and {files['prior']}; set prior_file to that.")
