"""What `demo`, `simulate` and `replay` share: flying in process, and telling how a sortie went."""

import argparse
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from los_relay_search.cli.main import DONE, FAILED
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, ground_distance_m
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.mission import Mission
from los_relay_search.mission.signals import Inputs, Outputs
from los_relay_search.recording.format import Header, Tick
from los_relay_search.recording.writer import BagWriter
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.replay.truth import Truth
from los_relay_search.report import sentences
from los_relay_search.report.export import Export
from los_relay_search.report.summary import Summary, summarize
from los_relay_search.settings.schema import Settings
from los_relay_search.sim.flight import Conditions, RadioFunction, fly
from los_relay_search.study.optimum import true_optimum_m
from los_relay_search.study.scene import Scene
from los_relay_search.world.city import City
from los_relay_search.world.hills import standing_on_flown
from los_relay_search.world.pairs import Pair

_OUTPUTS = {
    "report": ("OUT.html", "write the report, one page that works offline"),
    "geojson": ("OUT.geojson", "write the track and the position as GeoJSON"),
    "csv": ("OUT.csv", "write the track and the position as CSV"),
    "animation": ("OUT.gif", "write the sortie as an animation of about 10 s"),
}
_BAG_SUFFIXES = (".mcap", ".db3", ".zstd", ".yaml")


def add_outputs(parser: argparse.ArgumentParser, names: Iterable[str] = _OUTPUTS) -> None:
    """Declare the options that name output files, and `--json`."""
    for name in names:
        metavar, text = _OUTPUTS[name]
        parser.add_argument(f"--{name}", type=Path, metavar=metavar, help=text)
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def output_files(options: argparse.Namespace) -> dict[str, Path]:
    """Return the files asked for, by option. One that cannot be written is refused up front."""
    files = {name: path for name in _OUTPUTS if (path := getattr(options, name, None))}
    for name, path in files.items():
        if path.is_dir() or path.suffix.lower() in _BAG_SUFFIXES:
            example = _OUTPUTS[name][0]
            raise InputError(f"--{name} would overwrite a folder or a bag; name a file, {example}")
        path.parent.mkdir(parents=True, exist_ok=True)
    if len({path.resolve() for path in files.values()}) < len(files):
        raise InputError("two outputs have the same path; give each its own")
    return files


def fly_in_process(
    city: City,
    settings: Settings,
    radio: str | RadioFunction,
    seed: int,
    bag: Path | None,
    **more: Any,  # noqa: ANN401
) -> Review:
    """Fly one sortie, and record it if a new bag is named. `more` is of `Conditions`."""
    conditions = Conditions(radio, seed, **more)
    witness = _Witness(bag)
    try:
        fly(city, settings, conditions, witness.record)
    except BaseException:
        if witness.writer:
            witness.writer.abandon()
        raise
    if witness.writer:
        witness.writer.finish()
    name = f"Simulation with the {radio} radio, seed {seed}"
    return Review(name, witness.log, is_simulated=True)


def add_truth(review: Review, city: City) -> None:
    """Hold a flight against a city, whose optimum is for the same terminals and floor.

    A search by SNR gets no optimum: walls alone do not say where a radio is strongest. Nor
    does any number of terminals but two, or a world with hills.
    """
    log, settings = review.log, review.log.settings
    places = list(map(log.frame.to_geo, log.places_enu_m.values()))
    away_m = ground_distance_m(GeoPoint(city.frame.lat_deg, city.frame.lon_deg), places[0])
    if away_m > settings.farthest_terminal_m + max(map(abs, city.bounds_m)):
        raise InputError(
            f"the flight was {away_m / 1000:.0f} km from {city.name}; give --world its own city"
        )
    if log.ground and not city.ground:
        city = standing_on_flown(city, log.ground, log.frame)
    if log.is_by_snr or len(log.links) != 2 or city.ground:
        review.truth = Truth(log, city, None)
        return
    scene = Scene(city, Pair("flown", places[0], places[1], settings.min_altitude_m))
    best_m = true_optimum_m(scene)
    best_enu_m = None if best_m is None else Vec3.of(scene.frame.to_enu(np.array(best_m)))
    optimum = None if best_enu_m is None else city.frame.to_geo(best_enu_m)
    review.truth = Truth(log, city, optimum)
    if optimum and optimum.height_m > settings.max_altitude_m:
        review.notes.append(f"The optimum is above the ceiling of {settings.max_altitude_m:g} m.")
    if settings.min_altitude_m < city.max_height_m:
        review.notes.append(
            f"The floor is under the tallest roof, {city.max_height_m:g} m, so a better place than"
            " this optimum may lie among the buildings."
        )


def tell(review: Review, files: Mapping[str, Path], *, as_json: bool) -> int:
    """Write the files, print the verdict, and return the exit status.

    `files` may name the `bag`, and a `picture` and any of the options' files to write.
    """
    summary = summarize(review)
    if not as_json:
        print(sentences.verdict_text(summary), flush=True)  # Drawing the report takes seconds.
    _write(review, summary, files)
    if as_json:
        paths = {name: str(path) for name, path in files.items()}
        print(json.dumps({**summary, "files": paths}, indent=2, allow_nan=False))
    else:
        for name, path in files.items():
            print(sentences.row("Saved", f"{name}: {path}"))
    has_answer = summary["relay"] or (summary["outcome"] == "survey" and summary["best_sampled"])
    return DONE if has_answer and not review.has_failed_to_replay else FAILED


def _write(review: Review, summary: Summary, files: Mapping[str, Path]) -> None:
    if not files.keys() - {"bag"}:
        return
    export = Export(review)
    for name, text in (("geojson", export.geojson), ("csv", export.csv)):
        if name in files:
            files[name].write_text(text(), "utf-8")
    if files.keys() & {"report", "picture"}:
        from los_relay_search.report import page  # noqa: PLC0415 - matplotlib loads slowly.

        if "report" in files:
            files["report"].write_text(page.page(review, summary, export), "utf-8")
        if "picture" in files:
            page.save_picture(review, files["picture"])
    if "animation" in files:
        from los_relay_search.report.animation import save_animation  # noqa: PLC0415

        save_animation(review, files["animation"])


class _Witness:
    """Keeps the log of a simulated sortie. Unlike the node, it can wait for the disk."""

    log: FlightLog

    def __init__(self, bag: Path | None) -> None:
        self.writer: BagWriter | None = None
        self._bag, self._has_begun = bag, False

    def record(self, mission: Mission, inputs: Inputs, outputs: Outputs) -> None:
        if not self._has_begun:
            self.log, self._has_begun = (
                FlightLog(mission.settings, mission.frame, mission.ground),
                True,
            )
            if self._bag:
                self.writer = BagWriter(self._bag, Header.of(mission)._replace(is_simulated=True))
        tick = Tick.of(mission, inputs, outputs)
        self.log.add(tick)
        if self.writer:
            self.writer.write(tick)
