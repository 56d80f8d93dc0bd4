"""Flies strategies through gridded radio maps, and plots each one's SNR against time."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.attitude import Attitude
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Floats
from los_relay_search.mission.states import Outcome
from los_relay_search.settings.schema import Settings
from los_relay_search.sim.flight import Conditions, RadioFunction, fly
from los_relay_search.study.bench import FLIGHT_GROUPS, TICK_S
from los_relay_search.study.escaping import as_text
from los_relay_search.study.gridded_map import GriddedMap
from los_relay_search.world.city import City

_FRAME = LocalFrame(0.0, 0.0)  # The middle of the grid is put here.
_PERIOD_S, _NOISE_DB = 0.2, 1.5
_MOST_PANELS = 12


class MapResult(NamedTuple):
    """One flight. `curve` has rows of the time since the floor was reached, and the weakest SNR."""

    map: str
    strategy: str
    outcome: str
    place_m: Floats
    path_m: float
    time_s: float
    weakest_snr_db: float
    best_snr_db: float
    curve: Floats

    @property
    def shortfall_db(self) -> float:
        """How far it parked under the best point; infinity if it did not serve all."""
        has_relayed = self.outcome == Outcome.RELAYING.value and math.isfinite(self.weakest_snr_db)
        return self.best_snr_db - self.weakest_snr_db if has_relayed else math.inf

    def cells(self) -> dict[str, str]:
        """Return its row of the CSV."""
        numbers = dict(zip(("east_m", "north_m", "up_m"), self.place_m.tolist(), strict=True))
        names = "path_m", "time_s", "weakest_snr_db", "best_snr_db", "shortfall_db"
        numbers |= {name: getattr(self, name) for name in names}
        texts = {name: as_text(getattr(self, name)) for name in ("map", "strategy", "outcome")}
        return texts | {k: f"{v:.2f}" if math.isfinite(v) else "" for k, v in numbers.items()}


@dataclass(frozen=True)
class MapBench:
    """The whole mission in rough air. The grid's bounds are the limits."""

    strategies: Sequence[str]
    values: Mapping[str, Any]
    seed: int

    def check(self, path: Path) -> None:
        """Refuse, before any work is done, a map that the node would refuse."""
        grid = GriddedMap(path)
        try:
            for strategy in self.strategies:
                self._settings(grid, strategy)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    def run(self, path: Path) -> list[MapResult]:
        """Fly every strategy from under the middle of one map, in the same weather."""
        grid, results = GriddedMap(path), []
        seed = self.seed << 32 | zlib.crc32(grid.name.encode())
        for strategy in self.strategies:
            conditions = Conditions(_radio(grid, seed), seed, True, TICK_S, None, (0.0, 0.0))  # noqa: FBT003
            sortie = fly(City(grid.name, _FRAME, ()), self._settings(grid, strategy), conditions)
            track = sortie.track[(sortie.track["altitude_m"] >= grid.axes_m[2][0]).argmax() :]
            places_m = np.column_stack(
                [track[name] for name in ("east_m", "north_m", "altitude_m")]
            )
            places_m += _middle_m(grid)
            weakest_db = grid.snrs_db(places_m).min(axis=1)
            curve = np.column_stack([track["time_s"] - track["time_s"][0], weakest_db])
            outcome = "partial" if sortie.relay and sortie.unserved else sortie.outcome.value
            figures = sortie.path_m, sortie.time_s, float(weakest_db[-1]), grid.best_db
            results.append(MapResult(grid.name, strategy, outcome, places_m[-1], *figures, curve))
        return results

    def _settings(self, grid: GriddedMap, strategy: str) -> Settings:
        values = {
            name: value
            for name, value in self.values.items()
            if name.partition(".")[0] in FLIGHT_GROUPS - {"terrain"}
            or name.endswith("needed_snr_db")
        }
        east_m, north_m, up_m = (axis_m[[0, -1]] for axis_m in grid.axes_m)
        corners_m = (
            np.column_stack([east_m[[0, 1, 1, 0]], north_m[[0, 0, 1, 1]]]) - _middle_m(grid)[:2]
        )
        values["fence.polygon_deg"] = _FRAME.to_lats_lons_deg(corners_m).ravel().tolist()
        ends_deg = _FRAME.to_lats_lons_deg((grid.terminals_m - _middle_m(grid))[:, :2])
        for number, end in enumerate(np.c_[ends_deg, grid.terminals_m[:, 2]].tolist(), 1):
            values |= {f"terminal_{number}.{k}": v for k, v in GeoPoint(*end)._asdict().items()}
            values[f"link_{number}.silence_means"] = "blocked"
        limits = {"min_altitude_m": float(up_m[0]), "max_altitude_m": float(up_m[1])}
        return Settings.from_values({**values, **limits, "strategy": strategy})


def _middle_m(grid: GriddedMap) -> Floats:
    return np.array([*(axis_m[[0, -1]].mean() for axis_m in grid.axes_m[:2]), 0.0])


def _radio(grid: GriddedMap, seed: int) -> RadioFunction:
    random, due_s = np.random.default_rng(seed), 0.0

    def radio(time_s: float, place: GeoPoint, _: Attitude) -> list[tuple[int, float]]:
        nonlocal due_s
        if time_s < due_s - 1e-6:
            return []
        due_s = time_s + _PERIOD_S
        (snrs_db,) = grid.snrs_db(np.array([_FRAME.to_enu(place)]) + _middle_m(grid))
        heard_db = random.normal(np.nan_to_num(snrs_db), _NOISE_DB)
        return [(link + 1, heard_db[link]) for link in np.flatnonzero(~np.isnan(snrs_db)).tolist()]

    return radio


def summarise_maps(results: Sequence[MapResult]) -> dict[str, float | None]:
    """Return one strategy's figures. There is no median shortfall unless over half relayed."""
    shortfalls_db = np.array([result.shortfall_db for result in results])
    median_db = float(np.median(shortfalls_db))
    return {
        "maps": len(results),
        "relaying": int(np.isfinite(shortfalls_db).sum()),
        "median_shortfall_db": median_db if math.isfinite(median_db) else None,
        "within_3_db": int((shortfalls_db <= 3).sum()),
        "within_6_db": int((shortfalls_db <= 6).sum()),
        "mean_time_s": float(np.mean([result.time_s for result in results])),
    }


def plot_maps(batches: Sequence[Sequence[MapResult]], path: Path) -> None:
    """Draw a panel for each of the first maps, with a line for each strategy."""
    from matplotlib.figure import Figure  # noqa: PLC0415 - it loads slowly.

    from los_relay_search.report import style  # noqa: PLC0415

    batches = batches[:_MOST_PANELS]
    columns = min(len(batches), 3)
    rows = math.ceil(len(batches) / columns)
    with style.applied():
        figure = Figure((max(4.2 * columns, 7), 0.8 + 3 * rows), layout="constrained")
        for number, batch in enumerate(batches, 1):
            axes = figure.add_subplot(rows, columns, number, title=batch[0].map)
            for result in batch:
                (line,) = axes.plot(*result.curve.T, linewidth=1.1, label=result.strategy)
                if result.outcome == Outcome.RELAYING.value:
                    star: dict[str, Any] = style.MARKS["relay"] | {"color": line.get_color()}
                    axes.plot(*result.curve[-1], **star)
            axes.axhline(batch[0].best_snr_db, color=style.INK, ls="--", lw=0.8, label="best point")
            axes.set(xlabel="time above the floor (s)", ylabel="weakest link's SNR (dB)")
            axes.grid(axis="y")
        figure.suptitle(
            "A star is where it parked. A gap is where a link had no signal.",
            size=9,
            x=0.01,
            ha="left",
        )
        style.add_legend(figure, figure.axes, 5)
        figure.savefig(path, dpi=130)
