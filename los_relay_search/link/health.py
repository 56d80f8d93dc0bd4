"""Converts one link's raw readings to SNR, and notices when they cannot be believed."""

import math
from collections import deque
from typing import NamedTuple

from los_relay_search.link.options import LinkOptions

_PLAUSIBLE_SNR_DB = (-200.0, 120.0)
_DBM_LIKE_DB = -30.0  # No link works this far under the noise, but this is a strong level in dBm.
_SLOWEST_PERIOD_S = 3.0
_GAPS_TO_SILENCE = 4
_FROZEN_READINGS = 30
_FROZEN_S = 10.0
_FROZEN_RANGE_DB = 2.5
_JITTER_DB = 0.4


class Reading(NamedTuple):
    """A raw value as it arrived from link 0 or 1, with its noise value if the topic has one."""

    time_s: float
    link: int
    value: float
    noise: float = 0.0


class LinkHealth:
    """One link's rate, silence and credibility."""

    def __init__(self, options: LinkOptions) -> None:
        self.options = options
        self.snr_db = math.nan
        self.usable_count = 0
        self.period_s = 1.0
        self.is_frozen = False
        self._arrivals_s: deque[float] = deque(maxlen=20)
        self._last_was_unusable = False
        self._best_snr_db = -math.inf
        self._jitter_share = 0.0
        self._run = _Run(math.nan, 0.0, was_jittery=False)

    def take(self, reading: Reading, distance_m: float | None = None) -> float | None:
        """Return the reading's SNR in dB, or None if it says nothing. Give the range if known."""
        snr_db = self._convert(reading)
        self._last_was_unusable = snr_db is None
        if snr_db is None:
            return None
        self._watch_for_repeats(reading.time_s, snr_db, distance_m)
        self.snr_db = snr_db
        if self.is_frozen:
            return None
        self._best_snr_db = max(self._best_snr_db, snr_db)
        self.usable_count += 1
        arrivals_s = self._arrivals_s
        arrivals_s.append(reading.time_s)
        if len(arrivals_s) > 1:
            mean_gap_s = (arrivals_s[-1] - arrivals_s[0]) / (len(arrivals_s) - 1)
            self.period_s = min(max(mean_gap_s, 0.001), _SLOWEST_PERIOD_S)
        return snr_db

    @property
    def last_usable_s(self) -> float:
        """When the last usable reading arrived."""
        return self._arrivals_s[-1] if self._arrivals_s else -math.inf

    def is_silent(self, time_s: float) -> bool:
        """Tell whether usable readings have stopped, or never began."""
        patience_s = max(self.options.timeout_s, _GAPS_TO_SILENCE * self.period_s)
        return time_s - self.last_usable_s > patience_s

    def is_unknown(self, time_s: float) -> bool:
        """Tell whether nothing can be said of the link now."""
        return self.options.silence_means == "unknown" and self.is_silent(time_s)

    def is_saturated(self, snr_db: float) -> bool:
        """Tell whether the radio can report nothing higher."""
        return self.options.saturation_db is not None and snr_db >= self.options.saturation_db

    def complaint(self, time_s: float) -> str:
        """Say what is wrong with the link's readings, or nothing."""
        topic = self.options.topic
        if self.is_frozen:
            return f"{topic} repeats {self.snr_db:.1f} dB; the peer is dead, or set saturation_db"
        if self.is_silent(time_s):
            said = "gives only values that mean unknown" if self._last_was_unusable else "is silent"
            return f"{topic} {said}"
        if self._best_snr_db < _DBM_LIKE_DB:
            return f"{topic} has never passed {_DBM_LIKE_DB:g} dB; if in dBm, set noise_floor_dbm"
        return ""

    def _convert(self, reading: Reading) -> float | None:
        options = self.options
        if reading.value in options.unknown_values:
            return None
        snr_db = reading.value * options.scale + options.offset_db
        if options.noise_field:
            if reading.noise in options.unknown_values:
                return None
            snr_db -= reading.noise * options.scale + options.offset_db
        elif options.noise_floor_dbm is not None:
            snr_db -= options.noise_floor_dbm
        return snr_db if _PLAUSIBLE_SNR_DB[0] < snr_db < _PLAUSIBLE_SNR_DB[1] else None

    def _watch_for_repeats(self, time_s: float, snr_db: float, distance_m: float | None) -> None:
        """Flag a value that stays the same when noise, or a change of range, should move it."""
        run = self._run
        jittered = abs(snr_db - run.snr_db) > _JITTER_DB
        self._jitter_share += (jittered - self._jitter_share) / 30
        if snr_db != run.snr_db or self.is_saturated(snr_db):
            self._run = _Run(snr_db, time_s, was_jittery=self._jitter_share > 0.4)
            self.is_frozen = False
            return
        run.count += 1
        if distance_m is not None:
            run.nearest_m = min(run.nearest_m, distance_m)
            run.farthest_m = max(run.farthest_m, distance_m)
        range_changed = run.farthest_m > run.nearest_m * 10 ** (_FROZEN_RANGE_DB / 20)
        is_long = run.count >= _FROZEN_READINGS and time_s - run.since_s >= _FROZEN_S
        self.is_frozen = is_long and (run.was_jittery or range_changed)


class _Run:
    """A stretch of identical readings."""

    __slots__ = ("count", "farthest_m", "nearest_m", "since_s", "snr_db", "was_jittery")

    def __init__(self, snr_db: float, since_s: float, *, was_jittery: bool) -> None:
        self.snr_db, self.since_s, self.was_jittery = snr_db, since_s, was_jittery
        self.count, self.nearest_m, self.farthest_m = 1, math.inf, 0.0
