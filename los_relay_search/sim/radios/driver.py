"""A radio's driver: averages the frames that were heard, and reports late, at its own rate."""

import math
from collections import deque

from los_relay_search.sim.radios.spec import DriverSpec

_SLACK_S = 1e-6  # So that rounding never puts off by a tick what is due on one.


class PeriodicTimer:
    """Beats once in each period of the clock."""

    def __init__(self, period_s: float) -> None:
        self._period_s, self._beat = period_s, -math.inf

    def beats(self, time_s: float) -> bool:
        """Tell whether a new period has begun since the last call."""
        before, self._beat = self._beat, math.floor((time_s + _SLACK_S) / self._period_s)
        return self._beat != before


class SimulatedDriver:
    """Reports nothing for a period in which it heard no frame."""

    def __init__(self, spec: DriverSpec) -> None:
        self._spec, self._reports = spec, PeriodicTimer(1 / spec.rate_hz)
        self._average_db, self._heard_s, self._has_news = 0.0, -math.inf, False
        self._on_the_way: deque[tuple[float, float]] = deque()

    def hear(self, time_s: float, snr_db: float) -> None:
        """Take in one frame. After a long silence, the old average counts for little."""
        averaging_s = self._spec.averaging_s
        kept = averaging_s and averaging_s / (averaging_s + abs(time_s - self._heard_s))
        self._average_db = kept * self._average_db + (1 - kept) * snr_db
        self._heard_s, self._has_news = time_s, True

    def readings(self, time_s: float) -> list[float]:
        """Return the SNRs in dB that arrive now."""
        if self._reports.beats(time_s) and self._has_news:
            step_db, self._has_news = self._spec.step_db, False
            snr_db = round(self._average_db / step_db) * step_db if step_db else self._average_db
            self._on_the_way.append((time_s + self._spec.latency_s, snr_db))
        arrived = []
        while self._on_the_way and self._on_the_way[0][0] <= time_s + _SLACK_S:
            arrived.append(self._on_the_way.popleft()[1])
        return arrived
