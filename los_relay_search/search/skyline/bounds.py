"""Turns samples into upper and lower bounds on the two terminals' skylines.

Above every roof, whether a terminal is in sight depends only on the direction from it. A direction
is an azimuth, which is zero towards the other terminal and grows towards +x of the pair frame, and
a steepness: the logarithm of rise over run. The first axis of every array here is the terminal.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Samples, Sight

# Tune with: docs/tuning.md, "skyline".

Indices = NDArray[np.intp]

_TINY_M = 1e-3
_MOST_BATCHES, _MOST_KEPT = 200, 10_000  # Bounds on memory: batches waiting, and samples kept.
_NEAREST_ERRORS = 3.0  # Samples within so many position errors of overhead are dropped.


def bearings(terminals_m: tuple[Vec3, Vec3], x_m: Floats, y_m: Floats) -> tuple[Floats, Floats]:
    """Return the azimuth and the horizontal range of pair-frame points from each terminal."""
    ahead_m = np.stack([y_m - terminals_m[0].y, terminals_m[1].y - y_m])
    return np.arctan2(x_m, ahead_m), np.sqrt(x_m * x_m + ahead_m * ahead_m + _TINY_M**2)


def steepness(terminals_m: tuple[Vec3, Vec3], range_m: Floats, z_m: Floats) -> Floats:
    """Return how steeply each terminal looks up at points with these ranges and heights."""
    rise_m = np.stack([z_m - terminals_m[0].z, z_m - terminals_m[1].z])
    logarithm: Floats = np.log(np.maximum(rise_m, _TINY_M) / range_m)
    return logarithm


@dataclass(frozen=True)
class Sectors:
    """A fan of equal sectors of azimuth about each terminal."""

    count: int
    width_rad: tuple[float, float]
    centre_rad: tuple[float, float] = (0.0, 0.0)

    @property
    def azimuths_rad(self) -> Floats:
        """The middle of each sector."""
        steps = np.arange(self.count) + (1 - self.count) / 2
        middles_rad: Floats = np.array(self.centre_rad)[:, None] + np.outer(self.width_rad, steps)
        return middles_rad

    def index(self, azimuth_rad: Floats, link: int) -> Indices:
        """Return the sector of each azimuth from one terminal; outside the fan, out of range."""
        turn_rad = azimuth_rad - self.centre_rad[link]
        turn_rad -= math.tau * np.floor(turn_rad / math.tau + 0.5)
        return np.floor(turn_rad / self.width_rad[link] + self.count / 2).astype(np.intp)

    def cell(self, azimuth_rad: Floats) -> Indices:
        """Return where each azimuth's nearest sector is in a flattened 2 x count array."""
        cell = np.stack([self.index(azimuth_rad[link], link) for link in (0, 1)])
        cell = cell.clip(0, self.count - 1)
        cell[1] += self.count
        return cell


COARSE_SECTORS = Sectors(360, (math.tau / 360, math.tau / 360))
FINE_SECTORS = Sectors(1800, (math.tau / 1800, math.tau / 1800))


@dataclass(frozen=True)
class Bounds:
    """For each sector, the steepest blocked sample and the least steep clear one.

    Both are infinite where there is none. They cross where an edge runs through a sector, or where
    samples contradict one another; `elevations_deg` gives a band that allows for both cases.
    """

    sectors: Sectors
    blocked: Floats
    clear: Floats

    def reconciled(self) -> Bounds:
        """Return bounds that meet halfway where these cross, as they should under noise."""
        crossed = self.blocked > self.clear
        blocked, clear = self.blocked.copy(), self.clear.copy()
        blocked[crossed] = clear[crossed] = (blocked[crossed] + clear[crossed]) / 2
        return Bounds(self.sectors, blocked, clear)

    def elevations_deg(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound of each skyline: 0 and 90 where nothing is known."""
        lower, upper = np.degrees(np.arctan(np.exp(np.sort([self.blocked, self.clear], axis=0))))
        return lower, upper


class Skylines:
    """Collects samples, taken in the pair frame above every roof, and bounds the skylines by them.

    Where samples have an error, a verdict counts only between two more of the same. Memory is
    bounded: of very many samples, only those that bound a sector of `FINE_SECTORS` are kept.
    """

    def __init__(self, terminals_m: tuple[Vec3, Vec3], sample_error_m: float = 0.0) -> None:
        self._terminals_m = terminals_m
        self._error_m = sample_error_m
        self._batches: list[Samples] = []
        # For each terminal, the rows are azimuth, steepness, range and verdict.
        self._kept = [np.empty((4, 0)), np.empty((4, 0))]
        self._last_two = [np.empty((4, 0)), np.empty((4, 0))]

    def add(self, samples: Samples) -> None:
        """Take in more samples, in the order flown."""
        self._batches.append(samples)
        if len(self._batches) >= _MOST_BATCHES:
            self._process_batches()

    def bounds(self, sectors: Sectors = COARSE_SECTORS) -> Bounds:
        """Return the bounds that all the samples so far give."""
        self._process_batches()
        blocked, clear = np.full((2, sectors.count), -np.inf), np.full((2, sectors.count), np.inf)
        for link, (azimuth_rad, steep, _, verdict) in enumerate(self._kept):
            sector = sectors.index(azimuth_rad, link)
            inside = (sector >= 0) & (sector < sectors.count)
            hidden, seen = inside & (verdict < 0), inside & (verdict > 0)
            np.maximum.at(blocked[link], sector[hidden], steep[hidden])
            np.minimum.at(clear[link], sector[seen], steep[seen])
        return Bounds(sectors, blocked, clear)

    def _process_batches(self) -> None:
        if not self._batches:
            return
        samples, self._batches = Samples.join(self._batches), []
        x_m, y_m, z_m = samples.positions_m.T
        azimuth_rad, range_m = bearings(self._terminals_m, x_m, y_m)
        steep = steepness(self._terminals_m, range_m, z_m)
        for link, fresh in enumerate(np.stack([azimuth_rad, steep, range_m, samples.sight.T], 1)):
            known = fresh[:, (fresh[3] != Sight.UNKNOWN.value) & np.isfinite(fresh[1])]
            if self._error_m:
                run = np.hstack([self._last_two[link], known])
                self._last_two[link] = run[:, -2:].copy()
                known = run[:, 1:-1][
                    :, (run[3, :-2] == run[3, 1:-1]) & (run[3, 1:-1] == run[3, 2:])
                ]
                known = known[:, known[2] > _NEAREST_ERRORS * self._error_m]
            kept = np.hstack([self._kept[link], known])
            self._kept[link] = _tightest(kept, link) if kept.shape[1] > _MOST_KEPT else kept


def _tightest(kept: Floats, link: int) -> Floats:
    """Keep the steepest blocked sample and the least steep clear one of each fine sector."""
    azimuth_rad, steep, _, verdict = kept
    order = np.argsort(steep * verdict, kind="stable")
    group = 2 * FINE_SECTORS.index(azimuth_rad, link) + (verdict > 0)
    return kept[:, order[np.unique(group[order], return_index=True)[1]]]
