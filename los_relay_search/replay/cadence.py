"""A topic's log times in the order of writing, and how regularly its messages come."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from los_relay_search.geometry.vector import Bools, Floats

LEAST_STEP_S = 0.1  # Smaller steps are lost in a recorder's own jitter, and move a sample little.
_WINDOW = 31  # Intervals. A rate may change in flight, so each is held against its neighbours.
_BURST_GAP, _LEAST_BURSTS = 4, 8  # In median intervals; and so many cannot all be clock steps.


class _Burst(NamedTuple):
    """The mean interval of a topic that comes in bursts, and the usual gap between two."""

    period_s: float
    gap_s: float


class Cadence:
    """One topic's times.

    Attributes:
        log_s: Each message's log time.
        is_unset: Which of them are zero, as before a clock is set.
        order: Each message's place among all that were written.
        intervals_s: From each message to the next.
    """

    def __init__(self, log_s: Floats, is_unset: Bools, order: NDArray[np.int64]) -> None:
        self.log_s, self.is_unset, self.order = log_s, is_unset, order
        self.intervals_s = np.diff(log_s)
        self._is_ticking = (self.intervals_s > 0) & ~is_unset[:-1]

    @cached_property
    def is_coarse(self) -> bool:
        """Whether the clock often stands still, as one does that counts whole seconds."""
        return bool(((self.intervals_s == 0) & ~self.is_unset[1:]).sum() > len(self.log_s) / 3)

    @cached_property
    def period_s(self) -> float:
        """The usual interval; zero if the clock never ticks."""
        if self._burst:
            return self._burst.period_s
        ticks_s = np.sort(self.intervals_s[self._is_ticking])
        return float(ticks_s[(len(ticks_s) - 1) // 2]) if len(ticks_s) else 0.0

    @cached_property
    def periods_s(self) -> Floats:
        """The usual interval around each interval."""
        if self._burst:
            return np.full(len(self.intervals_s), self._burst.period_s)
        return self._around(self.intervals_s, 50)

    @cached_property
    def tolerances_s(self) -> Floats:
        """How far each interval may be from the usual one, given this topic's jitter."""
        jitter_s = self._around(np.abs(self.intervals_s - self.periods_s), 75)
        return np.maximum(4 * jitter_s, max(LEAST_STEP_S, self._burst.gap_s if self._burst else 0))

    @cached_property
    def is_usual(self) -> Bools:
        """Whether each interval is as expected. Two messages may share a time, but not four."""
        is_frozen = ndimage.binary_opening(self.intervals_s == 0, np.ones(3))
        off_s = self.intervals_s - self.periods_s
        # One late message makes a long interval and then a short one, which cancel.
        is_rebound = (self.intervals_s > 0) & (off_s < 0) & (np.roll(off_s, 1) > -off_s / 2)
        is_usual: Bools = (
            ((np.abs(off_s) <= self.tolerances_s) | is_rebound & (np.roll(off_s, 1) < -2 * off_s))
            & (self.intervals_s > -LEAST_STEP_S)
            & ~(is_frozen | self.is_unset[1:])
        )
        return is_usual

    @cached_property
    def _burst(self) -> _Burst | None:
        """Tell whether messages come in bunches all along, as from a driver that reads seldom."""
        ticks_s = self.intervals_s[self._is_ticking]
        ends = np.flatnonzero(ticks_s > _BURST_GAP * np.median(ticks_s)) if len(ticks_s) else ()
        if len(ends) < _LEAST_BURSTS:
            return None
        # Medians over the bursts, so that a step of the clock counts for nothing.
        sizes, spans_s = np.diff(ends), np.diff(ticks_s.cumsum()[ends])
        burst = _Burst(float(np.median(spans_s / sizes)), float(np.percentile(ticks_s[ends], 75)))
        is_all_along = np.median(sizes) * len(ends) > len(ticks_s) / 2
        return burst if is_all_along and burst.period_s > 2 * np.median(ticks_s) else None

    def _around(self, values: Floats, percentile: int) -> Floats:
        rows = np.flatnonzero(self._is_ticking)
        if not len(rows):
            return np.zeros(len(values))
        near = ndimage.percentile_filter(values[rows], percentile, _WINDOW, mode="mirror")
        spread: Floats = np.interp(np.arange(len(values)), rows, near)
        return spread
