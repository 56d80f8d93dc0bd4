"""`los-relay plan`: a prior, the floor and the expected coverage, from a map."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np

from los_relay_search.cli import arguments
from los_relay_search.cli.main import DONE, FAILED
from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.frames import FrameShift, LocalFrame
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.settings.file import load_settings
from los_relay_search.settings.schema import Settings
from los_relay_search.sim import placement
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.sim.radios.radio_file import RadioFile
from los_relay_search.study.coverage_figure import draw_coverage
from los_relay_search.study.floor import MapFloor
from los_relay_search.study.forecast import MapForecast
from los_relay_search.world.city import City
from los_relay_search.world.load import load_city

_FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.epilog = "example:\n  los-relay plan --world city.geojson sortie.yaml --radio wifi_5g8"
    add = parser.add_argument
    add("settings", type=Path, metavar="SETTINGS", help="the node's settings YAML")
    arguments.add_namespace(parser)
    add("--world", required=True, metavar="CITY", help="city file, or a shipped world's name")
    add(
        "--radio",
        default="mesh_2g4",
        metavar="R",
        help="a physical radio's name or file (default: %(default)s)",
    )
    add(
        "--take-off",
        type=arguments.lat_lon,
        metavar="LAT,LON",
        help="centre of fence.radius_m (default: amid the terminals)",
    )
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
    city = load_city(options.world)
    terminals_m = placement.terminals_in(city, settings)
    fence = _fence_in(
        city, settings, options.take_off or placement.take_off_point(city, settings)[:2]
    )
    hard = Airspace(settings.min_altitude_m, settings.max_altitude_m, fence)
    legs = hard.shrunk(settings.motion.altitude_margin_m, settings.fence.margin_m)
    forecast = MapForecast(city, terminals_m, radio, legs)
    floor = MapFloor.under(city, fence.area)
    out.write_text(forecast.prior_json(), encoding="utf-8")
    draw_coverage(
        forecast, f"Expected coverage in {city.name}, with {Path(options.radio).stem}", figure
    )
    _tell(forecast, floor, out, figure, as_json=options.json)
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


def _fence_in(city: City, settings: Settings, take_off_deg: tuple[float, float]) -> Fence:
    frame = LocalFrame(*take_off_deg)
    to_city = FrameShift(frame, city.frame)

    def convert(rows_m: Floats) -> Floats:
        return np.array([to_city(Vec3(x_m, y_m, 0.0))[:2] for x_m, y_m in rows_m])

    return settings.fence.build(frame).transformed(convert)


def _tell(
    forecast: MapForecast, floor: MapFloor, out: Path, figure: Path, *, as_json: bool
) -> None:
    lat_deg, lon_deg, height_m = forecast.city.frame.to_geo(forecast.best_m)
    snrs_db = forecast.levels_db(np.array([forecast.best_m]))[:, 0].round(1).tolist()
    if as_json:
        best = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": height_m, "snrs_db": snrs_db}
        counts = {"buildings": len(floor.buildings), "guessed_heights": len(floor.guessed)}
        files = {"prior": str(out), "figure": str(figure)}
        print(json.dumps({"floor_m": floor.height_m, **counts, "best": best, **files}, indent=2))
        return
    print(*floor.lines(), sep="\n")
    levels = ", ".join(f"{snr_db:.0f}" for snr_db in snrs_db)
    print(f"\nBest place: {lat_deg:.6f},{lon_deg:.6f} at {height_m:.0f} m, with {levels} dB.")
    print(f"Wrote {figure}, and {out}; set prior_file to that.")
