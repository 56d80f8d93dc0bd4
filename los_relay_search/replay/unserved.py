"""Which terminals were not served, when and why."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Bools, Floats


class UnservedInterval(NamedTuple):
    """A time in which a link was not served. It lasts for ever if the record ends first."""

    link: int
    from_s: float
    until_s: float
    reason: str


class UnservedHistory:
    """Follows `Standing.unserved`.

    Attributes:
        intervals: In the order of their beginnings.
    """

    def __init__(self, link_count: int) -> None:
        self.intervals: list[UnservedInterval] = []
        self._link_count = link_count
        self._open: dict[int, int] = {}

    def add(self, time_s: float, unserved: Iterable[tuple[int, str]]) -> None:
        """Take in a tick's unserved terminals."""
        reasons = {number - 1: reason for number, reason in unserved}
        for link in self._open.keys() - reasons.keys():
            index = self._open.pop(link)
            self.intervals[index] = self.intervals[index]._replace(until_s=time_s)
        for link in sorted(reasons.keys() - self._open.keys()):
            self._open[link] = len(self.intervals)
            self.intervals.append(UnservedInterval(link, time_s, math.inf, reasons[link]))

    def is_served(self, link: int, times_s: Floats) -> Bools:
        """Tell, for each time, whether a link was served."""
        is_served = np.ones(len(times_s), bool)
        for interval in self.intervals:
            if interval.link == link:
                is_served &= (times_s < interval.from_s) | (times_s >= interval.until_s)
        return is_served

    def links_at(self, time_s: float) -> list[int]:
        """Return the links that were served at a time."""
        return [n for n in range(self._link_count) if self.is_served(n, np.array([time_s]))[0]]
