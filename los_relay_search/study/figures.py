"""The numbers of the paper's Figures 7 to 11 and Table II, from a study's rows."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.study.checkpoint import Checkpoint
from los_relay_search.study.estimates import ConfidenceInterval, mean, percent
from los_relay_search.study.scene import Setup
from los_relay_search.study.schemes import (
    BASELINES,
    FIGURES,
    GRID,
    MOMENTS_S,
    OPTIMUM,
    TRADE_OFF_PAIRS,
    TRADE_OFFS,
)

_POWER_OFFSETS_DB = (-10, -5, 0, 5, 10)
_SEPARATION_BINS = 5


class Point(NamedTuple):
    """One bar, or one point of a curve, with a note to print beside it."""

    world: str
    scheme: str
    y: ConfidenceInterval
    x: ConfidenceInterval | None = None
    note: str = ""


class Figure(NamedTuple):
    """A figure's points. Axes are (CSV column, label); with no x axis, the points are bars."""

    name: str
    title: str
    points: list[Point]
    y_axis: tuple[str, str]
    x_axis: tuple[str, str] | None = None
    is_log_x: bool = False


@dataclass(frozen=True)
class Findings:
    """A finished study."""

    checkpoint: Checkpoint
    worlds: Sequence[str]
    strategies: Sequence[str]
    setup: Setup

    @property
    def schemes(self) -> list[str]:
        """The strategies, then the baselines."""
        return [*self.strategies, *BASELINES]

    def column(self, world: str, scheme: str, name: str) -> Floats:
        """Return one of `FIGURES` for every pair."""
        return self.checkpoint.table(world, scheme)[:, FIGURES.index(name)]

    def capacity_gbit_s(self, world: str, scheme: str, extra_db: float = 0.0) -> Floats:
        """Return each pair's capacity. The statistical method and `strongest` may end blocked."""
        power_dbm = self.setup.channel.transmit_power_dbm + extra_db
        channel = dataclasses.replace(self.setup.channel, transmit_power_dbm=power_dbm)
        distances_m = self.column(world, scheme, "distance_m")
        clear, blocked = (channel.capacity_bit_s(distances_m, in_sight=s) for s in (True, False))
        return np.where(self.column(world, scheme, "in_sight") > 0, clear, blocked) / 1e9

    def harvested_nw(self, world: str, scheme: str) -> Floats:
        """Return the power at each pair's worse terminal; out of sight there is none."""
        power_w = self.setup.power_transfer.harvested_w(self.column(world, scheme, "distance_m"))
        return 1e9 * power_w * self.column(world, scheme, "in_sight")

    def summary(self, world: str, scheme: str) -> dict[str, ConfidenceInterval]:
        """Return the headline figures of one scheme in one world."""
        capacity, harvested = self.capacity_gbit_s(world, scheme), self.harvested_nw(world, scheme)
        figures = {"capacity_gbit_s": mean(capacity), "harvested_nw": mean(harvested)}
        for name, best in (("grid", GRID), ("optimum", OPTIMUM)):
            figures[f"capacity_percent_of_{name}"] = percent(
                capacity, self.capacity_gbit_s(world, best)
            )
            figures[f"harvested_percent_of_{name}"] = percent(
                harvested, self.harvested_nw(world, best)
            )
        figures["path_km"] = mean(self.column(world, scheme, "path_m") / 1000)
        figures["search_path_km"] = mean(self.column(world, scheme, "search_path_m") / 1000)
        figures["time_s"] = mean(self.column(world, scheme, "time_s"))
        return figures

    def figures(self) -> list[Figure]:
        """Return the paper's five figures, and one of quality against flight time."""
        capacity = "capacity_gbit_s", "mean capacity (Gbit/s)"
        return [
            Figure("figure_7", "Relay capacity", self._bars(self.capacity_gbit_s), capacity),
            Figure(
                "figure_8",
                "Relay capacity against transmit power",
                self._against_power(),
                capacity,
                ("transmit_power_dbm", "transmit power (dBm)"),
            ),
            Figure(
                "figure_9",
                "Relay capacity against the terminals' separation",
                self._against_separation(),
                capacity,
                ("separation_m", "separation (m)"),
            ),
            Figure(
                "figure_10",
                f"Path against quality as the step varies (M = 4; up to {TRADE_OFF_PAIRS} pairs)",
                self._trade_off(),
                ("capacity_percent_of_grid", "capacity (% of exhaustive 3D)"),
                ("path_km", "mean path (km)"),
            ),
            Figure(
                "figure_11",
                "Wireless power transfer",
                self._bars(self.harvested_nw),
                ("harvested_nw", "mean harvested power (nW)"),
            ),
            Figure(
                "anytime",
                "The best candidate against flight time",
                self._anytime(),
                ("capacity_percent_of_optimum", "capacity (% of the true optimum)"),
                ("time_s", "flight time (s)"),
                is_log_x=True,
            ),
        ]

    def _cases(self) -> list[tuple[str, str]]:
        return [(world, scheme) for world in self.worlds for scheme in self.schemes]

    def _bars(self, worth: Callable[[str, str], Floats]) -> list[Point]:
        return [Point(*case, mean(worth(*case))) for case in self._cases()]

    def _against_power(self) -> list[Point]:
        power_dbm = self.setup.channel.transmit_power_dbm
        return [
            Point(
                *case,
                mean(self.capacity_gbit_s(*case, extra_db)),
                ConfidenceInterval(power_dbm + extra_db, 0),
            )
            for case in self._cases()
            for extra_db in _POWER_OFFSETS_DB
        ]

    def _against_separation(self) -> list[Point]:
        points = []
        for case in self._cases():
            separations_m, capacity = (
                self.column(*case, "separation_m"),
                self.capacity_gbit_s(*case),
            )
            bins = np.array_split(separations_m.argsort(kind="stable"), _SEPARATION_BINS)
            points += [
                Point(*case, mean(capacity[rows]), mean(separations_m[rows]))
                for rows in bins
                if len(rows)
            ]
        return points

    def _trade_off(self) -> list[Point]:
        points, few = [], slice(TRADE_OFF_PAIRS)
        for world in self.worlds:
            best = self.capacity_gbit_s(world, GRID)[few]
            for scheme, options in TRADE_OFFS.items():
                share = percent(self.capacity_gbit_s(world, scheme)[few], best)
                path_km = mean(self.column(world, scheme, "path_m")[few] / 1000)
                curve = scheme.partition(",")[0]
                points.append(Point(world, curve, share, path_km, f"{options.step_m:g} m"))
        return points

    def _anytime(self) -> list[Point]:
        points = []
        for world in self.worlds:
            best = self.capacity_gbit_s(world, OPTIMUM)
            for scheme in self.strategies:
                for moment_s in MOMENTS_S:
                    distances_m = self.column(world, scheme, f"distance_at_{moment_s}_s_m")
                    share = percent(self.setup.channel.capacity_bit_s(distances_m) / 1e9, best)
                    points.append(Point(world, scheme, share, ConfidenceInterval(moment_s, 0)))
        return points
