"""Converts one link's raw readings to SNR, and notices when they cannot be believed."""

import math
import statistics
from collections import deque
from typing import NamedTuple

from los_relay_search.settings.links import LinkOptions

# Tune with: docs/tuning.md, "soak".

_PLAUSIBLE_SNR_DB = (-200.0, 120.0)
DBM_LIKE_DB = -30.0  # No link works this far under the noise, but this is a strong level in dBm.
SLOWEST_PERIOD_S = 30.0  # Limits the measured period, and so how late silence is noticed.
_PATCHY_PERIOD_S = 3.0  # The same for a radio that is quick when it is heard.
_GAPS_TO_SILENCE = 4  # Missed readings that count as silence.
_RATE_WINDOW = 19  # Gaps over which the rate is averaged.
_DRIVER_SILENT_S = 2.5  # Our drivers publish at least once a second while the radio answers.
# Equal readings in a row before a link may be called frozen. Raising this or any limit below makes
# fewer false alarms, but believes a dead link's last value for longer.
_FROZEN_READINGS = 30
_JITTER_DB = 0.4  # A larger change between readings is jitter.
_JITTERY_SHARE = 0.4  # A radio that jittered this often should never repeat for long.
# One that changed this often should change when the range does by this ratio.
_CHANGING_SHARE, _CHANGING_RANGE_RATIO = 0.9, 1.02
_STEPPED_S, _STEPPED_RANGE_RATIO = 10.0, 1.35  # Any radio should, after this time and this ratio.
# So many changes, none this fine, show a radio that reports in coarse steps.
_FINE_STEP_DB, _LEAST_CHANGES = 0.05, 10


class Reading(NamedTuple):
    """A raw value as it arrived, with its noise value if it has one. Links count from 0."""

    time_s: float
    link: int
    value: float
    noise: float = 0.0


class LinkHealth:
    """One link's rate, silence and credibility.

    Attributes:
        period_s: The mean time between readings, apart from shadows.
        usual_gap_s: The time between two when none is lost; zero until there are two.
        last_usable_s: When the last usable reading arrived.
    """

    def __init__(self, options: LinkOptions) -> None:
        self.options = options
        self.snr_db = math.nan
        self.usable_count = 0
        # Until measured: a link that is quiet when blocked may not be heard for a long time.
        self.period_s = 1.0 if options.silence_means == "unknown" or options.has_driver else 0.5
        self.is_frozen = False
        self.usual_gap_s, self.last_usable_s = 0.0, -math.inf
        self._gaps_s: deque[float] = deque(maxlen=_RATE_WINDOW)
        self._last_was_unusable, self._last_any_s = False, -math.inf
        self._recent_db: deque[float] = deque(maxlen=3)
        self._best_snr_db = -math.inf  # Of their median, so that one wild reading does not set it.
        self._freeze = _FreezeDetector(options.frozen_after_s)

    def take(self, reading: Reading, distance_m: float | None = None) -> float | None:
        """Return the reading's SNR in dB, or None if it is unusable. Give the range if known."""
        snr_db = self.convert(reading)
        self._last_was_unusable, self._last_any_s = snr_db is None, reading.time_s
        if snr_db is None:
            return None
        # The signal alone: a live noise figure would hide a frozen one.
        signal_db = reading.value * self.options.scale
        repeats = self._freeze.is_frozen_after(reading.time_s, signal_db, distance_m)
        self.is_frozen = repeats and not self.is_saturated(snr_db)
        self.snr_db = snr_db
        if self.is_frozen:
            return None
        self.usable_count += 1
        self._recent_db.append(snr_db)
        best_db = self._best_snr_db if self.usable_count > len(self._recent_db) else -math.inf
        self._best_snr_db = max(best_db, statistics.median_high(self._recent_db))
        if self.usable_count > 1:
            self._measure_rate(reading.time_s - self.last_usable_s)
        self.last_usable_s = reading.time_s
        return snr_db

    def skip(self, gap_s: float) -> None:
        """Leave a gap in listening out of the rate and of the silence timeout."""
        self.last_usable_s += gap_s
        self._last_any_s += gap_s

    @property
    def timeout_s(self) -> float:
        """How long after a reading silence begins."""
        return max(self.options.timeout_s, _GAPS_TO_SILENCE * self.period_s)

    def is_silent(self, time_s: float) -> bool:
        """Tell whether usable readings have stopped, or never began."""
        return time_s - self.last_usable_s > self.timeout_s

    def is_silence_a_shadow(self, time_s: float) -> bool:
        """Tell whether silence now means that the radio works and does not hear its peer."""
        if self.options.has_driver:  # Ours send NaN for that, and nothing if the radio is gone.
            is_alive = time_s - self._last_any_s <= _DRIVER_SILENT_S
            return is_alive and self._last_was_unusable
        return self.options.silence_means == "blocked"

    def is_unknown(self, time_s: float) -> bool:
        """Tell whether nothing can be said of the link now."""
        return self.is_silent(time_s) and not self.is_silence_a_shadow(time_s)

    def is_saturated(self, snr_db: float) -> bool:
        """Tell whether the radio can report nothing higher."""
        return self.options.saturation_db is not None and snr_db >= self.options.saturation_db

    def complaint(self, time_s: float) -> str:
        """Say what is wrong with the link's readings, or nothing."""
        topic = self.options.topic
        if self.is_frozen:
            return f"{topic} repeats {self.snr_db:.1f} dB; the peer is dead, or set saturation_db"
        if self.is_silent(time_s):
            message = "is silent"
            if self.options.has_driver:
                is_shadow = self.is_silence_a_shadow(time_s)
                message = (
                    "does not hear its peer" if is_shadow else "is silent; see its driver's log"
                )
            elif self._last_was_unusable:
                message = "gives only values that mean unknown"
                if self.options.silence_means == "unknown":
                    message += "; if it does so in a shadow, set silence_means to blocked"
            return f"{topic} {message}"
        if self._best_snr_db < DBM_LIKE_DB:
            return f"{topic} has never passed {DBM_LIKE_DB:g} dB; if in dBm, set noise_floor_dbm"
        return ""

    def convert(self, reading: Reading) -> float | None:
        """Return a reading's SNR in dB, or None for a value that means unknown."""
        options = self.options
        if reading.value in options.unknown_values:
            return None
        snr_db = reading.value * options.scale + options.offset_db
        if options.noise_field:
            if reading.noise in options.unknown_values:
                return None
            snr_db -= reading.noise * options.scale + options.offset_db
        elif options.noise_floor_dbm is not None and not options.has_driver:
            snr_db -= options.noise_floor_dbm
        return snr_db if _PLAUSIBLE_SNR_DB[0] < snr_db < _PLAUSIBLE_SNR_DB[1] else None

    def _measure_rate(self, gap_s: float) -> None:
        self._gaps_s.append(gap_s)
        gaps_s = sorted(self._gaps_s)
        # The lower quartile, since losses only lengthen gaps, and a doubled message shortens one.
        usual_s = gaps_s[len(gaps_s) // 4]
        if self.options.silence_means == "blocked" or self.options.has_driver:
            shadow_s = max(self.options.timeout_s, _GAPS_TO_SILENCE * usual_s)
            gaps_s = [each_s for each_s in gaps_s if each_s <= shadow_s]
        self.usual_gap_s = min(usual_s, SLOWEST_PERIOD_S)
        longest_s = min(max(2 * usual_s, _PATCHY_PERIOD_S), SLOWEST_PERIOD_S)
        self.period_s = min(max(sum(gaps_s) / len(gaps_s), 0.001), longest_s)


class _FreezeDetector:
    """Notices a value that stays the same when noise, or a change of range, should move it."""

    def __init__(self, frozen_after_s: float) -> None:
        self._frozen_after_s = frozen_after_s
        self._signal_db = math.nan
        self._change_share = self._jitter_share = 0.0
        self._changes, self._has_fine_steps = 0, False
        self._since_s, self._count = 0.0, 0
        self._nearest_m, self._farthest_m = math.inf, 0.0
        self._was_jittery = self._was_always_changing = False

    def is_frozen_after(self, time_s: float, signal_db: float, distance_m: float | None) -> bool:
        has_changed = signal_db != self._signal_db
        change_db = abs(signal_db - self._signal_db)
        self._change_share += (has_changed - self._change_share) / _FROZEN_READINGS
        self._jitter_share += ((change_db > _JITTER_DB) - self._jitter_share) / _FROZEN_READINGS
        self._signal_db = signal_db
        if has_changed:
            self._changes += 1
            self._has_fine_steps |= change_db < _FINE_STEP_DB
            self._begin_run(time_s)
        self._count += 1
        if distance_m is not None:
            self._nearest_m = min(self._nearest_m, distance_m)
            self._farthest_m = max(self._farthest_m, distance_m)
        return self._count >= _FROZEN_READINGS and self._should_have_moved(time_s - self._since_s)

    def _should_have_moved(self, run_s: float) -> bool:
        range_ratio = self._farthest_m / self._nearest_m if self._nearest_m else 1.0
        moves_in_steps = self._changes >= _LEAST_CHANGES and not self._has_fine_steps
        return (
            self._was_jittery
            or (self._was_always_changing and range_ratio > _CHANGING_RANGE_RATIO)
            # A radio with coarse steps that holds its value needs longer, or far more range.
            or (run_s > _STEPPED_S and range_ratio > _STEPPED_RANGE_RATIO)
            or (moves_in_steps and run_s > self._frozen_after_s)
        )

    def _begin_run(self, time_s: float) -> None:
        self._since_s, self._count = time_s, 0
        self._nearest_m, self._farthest_m = math.inf, 0.0
        self._was_jittery = self._jitter_share > _JITTERY_SHARE
        self._was_always_changing = self._change_share > _CHANGING_SHARE
