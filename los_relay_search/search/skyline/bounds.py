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

Indices = NDArray[np.intp]

_TINY_M = 1e-3
_NEAREST_ERRORS = 3.0  # Within so many position errors of overhead, an azimuth means nothing.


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
        return np.array(self.centre_rad)[:, None] + np.outer(self.width_rad, steps)

    def index(self, azimuth_rad: Floats) -> Indices:
        """Return the sector of each azimuth; outside the fan, a number that no sector has."""
        shape = (2,) + (1,) * (azimuth_rad.ndim - 1)
        turn_rad = azimuth_rad - np.reshape(self.centre_rad, shape)
        turn_rad -= math.tau * np.floor(turn_rad / math.tau + 0.5)
        return np.floor(turn_rad / np.reshape(self.width_rad, shape) + self.count / 2).astype(
            np.intp
        )

    def cell(self, azimuth_rad: Floats) -> Indices:
        """Return where each azimuth's nearest sector is in a flattened 2 x count array."""
        cell = self.index(azimuth_rad).clip(0, self.count - 1)
        cell[1] += self.count
        return cell


WHOLE_SKY = Sectors(360, (math.tau / 360, math.tau / 360))


@dataclass(frozen=True)
class Bounds:
    """For each sector, the steepest blocked sample and the least steep clear one.

    Both are infinite where there is none. They cross where an edge runs through a sector, or where
    samples contradict one another; `elevations_deg` gives a band that allows for either story.
    """

    sectors: Sectors
    blocked: Floats
    clear: Floats

    def elevations_deg(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper bound of each skyline: 0 and 90 where nothing is known."""
        lower, upper = np.degrees(np.arctan(np.exp(np.sort([self.blocked, self.clear], axis=0))))
        return lower, upper


class Skylines:
    """Collects samples, taken in the pair frame above every roof, and bounds the skylines by them.

    Where samples have an error, a verdict counts only between two more of the same.
    """

    def __init__(self, terminals_m: tuple[Vec3, Vec3], sample_error_m: float = 0.0) -> None:
        self._terminals_m = terminals_m
        self._error_m = sample_error_m
        self._batches: list[Samples] = []

    def add(self, samples: Samples) -> None:
        """Take in more samples, in the order flown."""
        if len(samples):
            self._batches.append(samples)

    def bounds(self, sectors: Sectors = WHOLE_SKY) -> Bounds:
        """Return the bounds that all the samples so far give."""
        self._batches = [Samples.join(self._batches)]
        x_m, y_m, z_m = self._batches[0].positions_m.T
        azimuth_rad, range_m = bearings(self._terminals_m, x_m, y_m)
        steep = steepness(self._terminals_m, range_m, z_m)
        sector = sectors.index(azimuth_rad)
        usable = (sector >= 0) & (sector < sectors.count)
        usable &= range_m > _NEAREST_ERRORS * self._error_m
        blocked, clear = np.full((2, sectors.count), -np.inf), np.full((2, sectors.count), np.inf)
        for link, sight in enumerate(self._batches[0].sight.T):
            verdict = (_confirmed(sight) if self._error_m else sight) * usable[link]
            hidden, seen = verdict == Sight.BLOCKED.value, verdict == Sight.CLEAR.value
            np.maximum.at(blocked[link], sector[link, hidden], steep[link, hidden])
            np.minimum.at(clear[link], sector[link, seen], steep[link, seen])
        return Bounds(sectors, blocked, clear)


def _confirmed(sight: NDArray[np.int8]) -> NDArray[np.int8]:
    """Make unknown each verdict that the known one before or after it does not share."""
    known = np.flatnonzero(sight)
    verdicts = sight[known]
    kept = known[1:-1][(verdicts[:-2] == verdicts[1:-1]) & (verdicts[1:-1] == verdicts[2:])]
    confirmed = np.zeros_like(sight)
    confirmed[kept] = sight[kept]
    return confirmed
