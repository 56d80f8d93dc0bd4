"""`los-relay demo`: the node, a stand-in PX4 and simulated radios, as three processes."""

import argparse
import importlib.util
import itertools
import math
import os
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from los_relay_search.cli import arguments, sorties
from los_relay_search.cli.main import FAILED
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import ground_distance_m
from los_relay_search.recording.writer import new_folder
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.rerun import replay
from los_relay_search.ros.process import STOP_SIGNALS, StopRequest
from los_relay_search.search.registry import BUILT_IN
from los_relay_search.settings.schema import Settings
from los_relay_search.sim.placement import physical_radios_for
from los_relay_search.sim.processes import Processes, Simulation, free_ports
from los_relay_search.sim.radios.catalog import find_radio, radio_choices
from los_relay_search.sim.radios.radio_file import RadioFile
from los_relay_search.status.warnings import COARSE_CELL_M, COARSE_ERROR_M
from los_relay_search.study.hill_groups import FENCE_M, draw_hill_groups
from los_relay_search.study.optimum import true_optimum_m
from los_relay_search.study.scene import Scene
from los_relay_search.study.shortfall import WeakestLink
from los_relay_search.world.city import City
from los_relay_search.world.hills import SAMPLE_CREDIT, write_sample_model
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import Pair, draw_pairs

if TYPE_CHECKING:
    from los_relay_search.sim.watcher import Watcher

_SORTIES, _SETTINGS, _LOGS = Path("sorties"), "settings.yaml", "logs"
_FAR_RADIO = "telemetry_900"
_SHADOW_DEPTH_M = (15.0, 40.0)  # Above the floor at the midpoint: a real search, yet a short one.
_LEAST_OFFSET_M = 30.0
_LEAST_GAIN_DB = 6.0  # Of a physical radio's best place, over the best height above the midpoint.
_INSIDE_M = 200.0  # From the map's edge, beyond which there are no buildings.
_AMPLE_GAIN_DB, _CHOICES = 10.0, 4  # With less, it takes the best of a few pairs.
_PAIRS_TO_TRY = 500
_PROGRESS_PERIOD_S, _POSE_PATIENCE_S = 0.5, 0.2
_START_PATIENCE_S = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.epilog = (
        "examples:\n  los-relay demo --world map_c --strategy plane --radio mmwave\n"
        "  los-relay demo --world hills"
    )
    add = parser.add_argument
    add(
        "--world",
        default="helsinki",
        metavar="CITY",
        help="a file, a shipped name, or `hills` (default: helsinki)",
    )
    add(
        "--strategy",
        default=Settings.strategy,
        metavar="S",
        help=f"{', '.join(BUILT_IN)} (default: %(default)s)",
    )
    add(
        "--radio",
        metavar="R",
        help=f"{radio_choices()} (default: mesh_2g4; on hills, {_FAR_RADIO})",
    )
    add("--seed", type=arguments.whole(0), default=0, metavar="N", help="picks the terminals")
    add(
        "--speed",
        type=arguments.positive,
        default=20.0,
        metavar="X",
        help="most times real time (default: 20)",
    )
    sorties.add_outputs(parser, ["animation"])


def run(options: argparse.Namespace) -> int:
    """Pick two terminals, fly, and report."""
    find_radio(options.radio or _FAR_RADIO)  # Refuse a bad one before a folder is made.
    city, asked = _world(options), sorties.output_files(options)
    options.radio = options.radio or (_FAR_RADIO if city.ground else "mesh_2g4")
    radio = find_radio(options.radio)
    if city.ground:
        values, take_off = _pick_across_a_ridge(city, options.seed)
    else:
        physical = radio if isinstance(radio, RadioFile) else None
        values, take_off = _pick_terminals(city, options.seed, physical), None
    values["strategy"] = options.strategy
    settings = Settings.from_values(values)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = new_folder(_SORTIES, "demo")
    (folder / _SETTINGS).write_text(yaml.safe_dump(values), "utf-8")
    if importlib.util.find_spec("rclpy") is None:
        _say("rclpy is not installed here, so the same sortie flies in this process, without ROS.")
        sorties.fly_in_process(
            city, settings, options.radio, options.seed, folder / "sortie", take_off=take_off
        )
    elif failure := _fly(options, folder, take_off):
        _say(f"los-relay: {failure}; the logs are in {folder / _LOGS}")
        return FAILED
    with open_bag(folder) as bag:
        # At this speed, many seconds go by between parking and stopping the node.
        review = replay(bag, {"strategy": options.strategy}, until_outcome=True)
    sorties.add_truth(review, city)
    files = {"bag": bag.path, "report": folder / "report.html", "picture": folder / "track.png"}
    return sorties.tell(review, files | asked, as_json=options.json)


def _world(options: argparse.Namespace) -> City:
    """Load it. The sample of hills is first written as a file, which the node must read."""
    if options.world != "hills":
        return load_city(options.world)
    _SORTIES.mkdir(exist_ok=True)
    options.world = str(_SORTIES / "jacksboro.tif")
    write_sample_model(Path(options.world))
    return replace(load_city(options.world), credit=SAMPLE_CREDIT)


def _pick_across_a_ridge(city: City, seed: int) -> tuple[dict[str, Any], tuple[float, float]]:
    """Return the settings of two terminals with a hill between, and the first one's place."""
    (group,) = draw_hill_groups(city, 1, seed, 2)
    values: dict[str, Any] = {
        "terrain.file": str(Path(city.ground_file or "").resolve()),
        "min_altitude_m": group.min_altitude_m,
        "fence.radius_m": FENCE_M,
    }
    if city.ground and city.ground.cell_m.max() > COARSE_CELL_M:
        values["terrain.error_m"] = COARSE_ERROR_M
    for number, terminal in enumerate(group.terminals, 1):
        values |= {f"terminal_{number}.{name}": v for name, v in terminal._asdict().items()}
    _say(
        f"{city.name}: two terminals {ground_distance_m(*group.terminals) / 1000:.1f} km apart,"
        f" with a hill between. It takes off at the first,\nand stays {group.min_altitude_m:g} to"
        f" {Settings.max_altitude_m:g} m above the ground."
    )
    return values, group.terminals[0][:2]


def _pick_terminals(city: City, seed: int, radio: RadioFile | None) -> dict[str, Any]:
    """Draw pairs until one needs a search. That is judged from the scene, and nothing is flown."""
    choices = []
    for choice in itertools.islice(_needing_a_search(city, seed, radio), _CHOICES):
        choices.append(choice)
        if choice[0] >= _AMPLE_GAIN_DB:
            break
    if not choices:
        raise InputError(
            f"no pair drawn in {city.name} needs a search; choose a denser city, or another radio"
        )
    _, story, values = max(choices, key=lambda choice: choice[0])
    _say(story)
    return values


def _needing_a_search(
    city: City, seed: int, radio: RadioFile | None
) -> Iterator[tuple[float, str, dict[str, Any]]]:
    """Yield the gain to find, the story and the settings of each such pair.

    It is well inside the map, and hidden from its midpoint. With a two-level radio it is best
    served from well off that; with a physical one, hovering there falls well short.
    """
    least_m, greatest_m = np.reshape(city.bounds_m, (2, 2))
    inside_m = np.minimum(_INSIDE_M, (greatest_m - least_m) / 4)
    for pair in draw_pairs(city, _PAIRS_TO_TRY, seed):
        scene = Scene(city, pair)
        midpoint_m = scene.frame.to_enu(np.zeros((1, 3)))[:, :2]
        if (np.minimum(midpoint_m - least_m, greatest_m - midpoint_m) < inside_m).any():
            continue
        clear_m = max(horizon.lowest_altitude_m(midpoint_m)[0] for horizon in scene.horizons)
        if not _SHADOW_DEPTH_M[0] <= clear_m - pair.min_altitude_m <= _SHADOW_DEPTH_M[1]:
            continue
        if radio is None:
            best_m = true_optimum_m(scene)
            if best_m is None or math.hypot(best_m.x, best_m.y) < _LEAST_OFFSET_M:
                continue
        values = _values(pair, clear_m)
        story = (
            f"{city.name}: two terminals {scene.frame.separation_m:.0f} m apart. The floor is at"
            f" {pair.min_altitude_m:g} m.\nOver their midpoint, buildings hide a terminal up to"
            f" {clear_m:.0f} m."
        )
        gain_db = math.inf
        if radio:
            gain_db = _gain_to_find_db(city, Settings.from_values(values), radio, seed)
            if gain_db < _LEAST_GAIN_DB:
                continue
            story += (
                f"\nWith this radio, the best place is {gain_db:.0f} dB better than hovering there."
            )
        yield gain_db, story, values


def _gain_to_find_db(city: City, settings: Settings, radio: RadioFile, seed: int) -> float:
    radios = physical_radios_for(city, settings, radio, seed)
    weakest = WeakestLink(radios, settings.min_altitude_m, settings.max_altitude_m)
    return weakest.best_snr_db - weakest.midpoint_snr_db


def _values(pair: Pair, clear_m: float) -> dict[str, Any]:
    return {
        "terminal_1.lat_deg": pair.terminal_1.lat_deg,
        "terminal_1.lon_deg": pair.terminal_1.lon_deg,
        "terminal_2.lat_deg": pair.terminal_2.lat_deg,
        "terminal_2.lon_deg": pair.terminal_2.lon_deg,
        "min_altitude_m": pair.min_altitude_m,
        "max_altitude_m": max(Settings.max_altitude_m, math.ceil(clear_m) + 10.0),
    }


def _fly(options: argparse.Namespace, folder: Path, take_off: tuple[float, float] | None) -> str:
    """Run the processes until the sortie has an outcome. Return what went wrong, if anything."""
    from los_relay_search.sim.watcher import Watcher  # noqa: PLC0415 - it needs rclpy.

    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    simulation = Simulation(
        options.world,
        folder / _SETTINGS,
        {"record_dir": str(folder.resolve())},
        options.radio,
        options.seed,
        options.speed,
        ports=free_ports(),
        take_off=take_off,
    )
    namespace = f"/demo_{os.getpid()}"
    (folder / _LOGS).mkdir()
    processes, watcher = Processes(folder / _LOGS, namespace), Watcher(namespace)
    _say(f"Starting the node, the simulated radios and the stand-in PX4; recording in {folder}...")
    stop = StopRequest()
    try:
        processes.start_all(simulation)
        failure = _follow(watcher, processes, stop)
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.default_int_handler)
        processes.stop()
        watcher.close()
    if stop.has_come:  # Ctrl-C ends the other processes too, which is no failure of theirs.
        raise KeyboardInterrupt
    return failure


def _follow(watcher: "Watcher", processes: Processes, stop: StopRequest) -> str:
    began_s, state = time.monotonic(), ""
    while not (stop.has_come or (watcher.text("outcome") and state == watcher.text("state"))):
        state = _next_state(watcher, state, stop)
        if casualty := processes.casualty():
            return casualty
        if state in ("", "WAITING") and time.monotonic() - began_s > _START_PATIENCE_S:
            return f"the node did not start; it said: {processes.log('relay_search').strip()}"
        if state:
            _say(_progress(watcher))
    return ""


def _next_state(watcher: "Watcher", seen: str, stop: StopRequest) -> str:
    watcher.wait_for(lambda: stop.has_come or watcher.text("state") != seen, _PROGRESS_PERIOD_S)
    return watcher.text("state")


def _progress(watcher: "Watcher") -> str:
    line = f"{watcher.text('state'):<12}"
    if pose := watcher.pose(_POSE_PATIENCE_S):
        at = pose.pose.position
        line += f"east {round(at.x):4}  north {round(at.y):4}  up {round(at.z):3} m"
    best = watcher.newest.get("relay_search/best_distance_m")
    if snr := watcher.newest.get("relay_search/best_snr_db"):
        line += f"  best SNR {snr.data:4.1f} dB"
    elif best and math.isfinite(best.data):
        line += f"  best {best.data:5.1f} m"
    return f"  {line}  {watcher.text('phase') or watcher.text('sight')}".rstrip()


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
