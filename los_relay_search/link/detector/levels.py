"""Weighs readings of a link whose SNR has two levels, against a set or a learned threshold.

Evidence is a log-likelihood ratio, positive for clear, and capped so that no single reading can
decide anything.
"""

import bisect
import itertools
import math
import statistics
from collections import deque
from typing import Protocol

from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT, Measurement
from los_relay_search.link.samples import Sight
from los_relay_search.settings.links import DetectorOptions
from los_relay_search.settings.objectives import Channel

# Tune with: docs/tuning.md, "detector".

EVIDENCE_CAP = 4.0  # The most that one reading counts. A verdict changes at a multiple of it.
_EXPONENT_PRIOR_SD = 0.3  # Of the path-loss exponent.
_BLOCK_READINGS = 9  # Readings whose median is one sustained level.
_OVERHEAD_READINGS = 10  # Needed from above the terminal.
# Two sustained levels this far apart show that the upper one is clear. Raising this or the next
# three takes fewer shadows for clear, but needs the flight over the terminals more often.
_CONTRAST_DB = 10.0
_EDGE_DB = 8.0  # The step needed within two blocks; a gentler change is not a shadow's edge.
_CONTRAST_IN_SCATTERS = 3.0  # Scatter is the mean step from one reading to the next.
_OUT_OF_SHADOW_DB = 13.0  # Six standard errors of a block's median, in a shadow that fades by 5 dB.
_STEP_UP_DB = 7.0  # A block this far over the clear level replaces it.
# A steady level this near the link budget is presumed clear. More saves the flight over the
# terminals more often, but presumes more shadows clear.
_BUDGET_ERROR_DB = 6.5
# A link with less scatter is steady. It lies between that of sight (2.3 at a spread of 2 dB) and of
# shadow (5.6).
_STEADY_SCATTER_DB = 3.6
_BLOCKED_SD_DB = 5.0  # The spread assumed in shadow.
_LEAST_CLEAR_SD_DB = 2.0  # So that a brief dip of a steady link is not taken for a shadow.
_FIRST_SD_DB, _FIRST_DROP_DB = 3.0, 15.0  # First guesses of the spread, and of the drop in shadow.
# Limits on the learned drop. More lowers the threshold: fewer false shadows, more missed ones.
_LEAST_DROP_DB, _MOST_DROP_DB = 10.0, 20.0
# What a first guess counts for, and how many readings are remembered.
_GUESS_READINGS, _MEMORY_READINGS = 10, 300
_UPPER_LEVEL_DB = 4.0  # Blocks this near the top make the clear level.
_MOST_LEVELS = 2000  # Bounds memory: a sortie can relay for hours with no level known.
_READINGS_PER_BIN = 100  # An hour's hover must not outvote the rest of the flight.


class Level(Protocol):
    """What separates clear from blocked on one link."""

    @property
    def is_known(self) -> bool:
        """Whether readings can be weighed yet."""

    def observe(self, measurement: Measurement) -> None:
        """Take a reading before any verdict on it."""

    def evidence(self, measurement: Measurement) -> float | None:
        """Weigh a finite reading. None means that it is neither clear nor blocked."""

    def learn(self, measurement: Measurement, sight: Sight) -> None:
        """Learn from the final verdict on a finite reading."""

    def threshold_db(self, measurement: Measurement) -> float:
        """Return the SNR under which a reading from that place is blocked."""


class SetLevel:
    """A threshold that is fixed or follows distance, with hysteresis."""

    is_known = True

    def __init__(self, options: DetectorOptions) -> None:
        self._options = options

    def observe(self, measurement: Measurement) -> None:
        """Do nothing: the threshold is set."""

    def evidence(self, measurement: Measurement) -> float:
        """Give full evidence outside the hysteresis band, and none inside."""
        above_db = measurement.snr_db - self.threshold_db(measurement)
        inside = abs(above_db) <= self._options.hysteresis_db / 2
        return 0.0 if inside else math.copysign(EVIDENCE_CAP, above_db)

    def learn(self, measurement: Measurement, sight: Sight) -> None:
        """Do nothing: the threshold is set."""

    def threshold_db(self, measurement: Measurement) -> float:
        """Return the set threshold at that range."""
        return self._options.threshold_db - self._options.path_loss_exponent * measurement.range_db


class LearnedLevel:
    """The clear level against distance, its spread and the drop in shadow, all learned in flight.

    One steady level could be either clear or blocked. It is known to be clear once the link has
    been measured from straight above its terminal, or has shown two sustained levels far apart.
    It is presumed clear if it hardly fades and agrees with the link budget.

    Attributes:
        is_known: Whether the level is known or presumed.
        is_presumed: Whether it is presumed, and no shadow has confirmed it yet.
        was_presumed_wrongly: Whether a presumed level has turned out to be a shadow's.
    """

    def __init__(self, weakest_clear_db: float, budget: Channel) -> None:
        self.is_known = self.is_presumed = self.was_presumed_wrongly = False
        self._budget_db = budget.snr_db(100.0)
        self._weak_db, self._weak_readings = 0.0, 0
        self._strong_db: list[float] = []
        self._weakest_clear_db = weakest_clear_db
        self._recent: deque[Measurement] = deque(maxlen=_BLOCK_READINGS)
        self._observed = 0
        self._sustained_db: list[float] = []
        self._blocks_db: deque[float] = deque(maxlen=3)
        self._has_stepped = False
        self._overhead_db: list[float] = []
        self._scatter_db = _RunningMean(_FIRST_SD_DB)
        self._fit = _LineFit()
        self._variance_db2 = _RunningMean(_FIRST_SD_DB**2)
        self._drop_db = _RunningMean(_FIRST_DROP_DB)

    @property
    def clear_at_100_m_db(self) -> float:
        """The clear level at the reference distance."""
        return self._fit.at(0.0)

    @property
    def clear_sd_db(self) -> float:
        """The spread of clear readings."""
        return min(max(math.sqrt(self._variance_db2.value), _LEAST_CLEAR_SD_DB), _BLOCKED_SD_DB)

    def observe(self, measurement: Measurement) -> None:
        """Look for proof of the clear level; once it is known, for proof of a higher one."""
        self._recent.append(measurement)
        self._observed += 1
        if measurement.is_overhead and len(self._overhead_db) < _MOST_LEVELS:
            self._overhead_db.append(measurement.at_100_m_db)
        ends_block = self._observed % _BLOCK_READINGS == 0
        if not self.is_known:
            if ends_block and len(self._sustained_db) < _MOST_LEVELS:
                self._blocks_db.append(level_db := self._recent_level_db())
                self._has_stepped |= abs(level_db - self._blocks_db[0]) >= _EDGE_DB
                bisect.insort(self._sustained_db, level_db)
                for earlier, later in itertools.pairwise(self._recent):
                    self._scatter_db.add(abs(later.snr_db - earlier.snr_db))
            if ends_block or measurement.is_overhead:
                self._try_to_establish(measurement.range_db)
            if not self.is_known and len(self._recent) == _BLOCK_READINGS:
                self._try_step_or_budget(measurement)
        elif ends_block:
            above_db = statistics.median(m.snr_db - self._fit.at(m.range_db) for m in self._recent)
            if above_db > _STEP_UP_DB:
                self.was_presumed_wrongly |= self.is_presumed
                self._restart_at(self._recent_level_db(), measurement.range_db)

    def evidence(self, measurement: Measurement) -> float:
        """Compare a Gaussian about the clear level with one a drop lower."""
        clear_sd_db, drop_db = self.clear_sd_db, self._expected_drop_db()
        above_db = measurement.snr_db - self._fit.at(measurement.range_db)
        above_db = min(max(above_db, -2 * drop_db), clear_sd_db)  # The tails must not cross over.
        misfit = ((above_db + drop_db) / _BLOCKED_SD_DB) ** 2 - (above_db / clear_sd_db) ** 2
        ratio = misfit / 2 + math.log(_BLOCKED_SD_DB / clear_sd_db)
        return min(max(ratio, -EVIDENCE_CAP), EVIDENCE_CAP)

    def learn(self, measurement: Measurement, sight: Sight) -> None:
        """Refine the line and the spread from clear readings, and the drop from blocked ones."""
        above_db = measurement.snr_db - self._fit.at(measurement.range_db)
        if sight is Sight.BLOCKED:
            self._drop_db.add(-above_db)
            self.is_presumed &= above_db > -_OUT_OF_SHADOW_DB
            return
        clear_sd_db = self.clear_sd_db
        if abs(above_db) < 3 * clear_sd_db:
            self._variance_db2.add(above_db**2)
            self._fit.add(measurement.range_db, measurement.snr_db, clear_sd_db)

    def threshold_db(self, measurement: Measurement) -> float:
        """Return about where the evidence changes sign."""
        clear_sd_db = self.clear_sd_db
        share = clear_sd_db / (clear_sd_db + _BLOCKED_SD_DB)
        return self._fit.at(measurement.range_db) - share * self._expected_drop_db()

    def _expected_drop_db(self) -> float:
        return min(max(self._drop_db.value, _LEAST_DROP_DB), _MOST_DROP_DB)

    def _recent_level_db(self) -> float:
        return statistics.median(measurement.at_100_m_db for measurement in self._recent)

    def _try_step_or_budget(self, measurement: Measurement) -> None:
        """Accept a large step up from a level too weak to be clear, or presume a steady level."""
        level_db = self._recent_level_db()
        if level_db < self._weakest_clear_db:
            self._weak_readings += 1
            self._weak_db += (level_db - self._weak_db) / self._weak_readings
            self._strong_db.clear()
            return
        if len(self._strong_db) < _READINGS_PER_BIN:
            fresh = [measurement] if self._strong_db else self._recent
            self._strong_db += [each.at_100_m_db for each in fresh]
        if self._weak_readings >= _BLOCK_READINGS and level_db - self._weak_db >= _OUT_OF_SHADOW_DB:
            self._accept(level_db, measurement.range_db)
        elif len(self._strong_db) >= 2 * _BLOCK_READINGS and _is_steady(self._strong_db):
            level_db = statistics.median(self._strong_db)
            if abs(level_db - self._budget_db) <= _BUDGET_ERROR_DB:
                self.is_presumed = True
                self._accept(level_db, measurement.range_db)

    def _try_to_establish(self, range_db: float) -> None:
        clear_db = -math.inf
        if len(self._overhead_db) >= _OVERHEAD_READINGS:
            clear_db = statistics.median(self._overhead_db)
        sustained_db = self._sustained_db
        # In a long deep shadow, scatter alone makes levels that are 10 dB apart.
        contrast_db = max(_CONTRAST_DB, _CONTRAST_IN_SCATTERS * self._scatter_db.value)
        # The second lowest and second highest, so that each level has been seen twice.
        has_both = self._has_stepped and len(sustained_db) >= 4
        if has_both and sustained_db[-2] - sustained_db[1] >= contrast_db:
            upper_db = sustained_db[
                bisect.bisect(sustained_db, sustained_db[-2] - _UPPER_LEVEL_DB) :
            ]
            clear_db = max(clear_db, statistics.median(upper_db))
        if clear_db >= self._weakest_clear_db:
            self._accept(clear_db, range_db)

    def _accept(self, at_100_m_db: float, range_db: float) -> None:
        self.is_known = True
        self._restart_at(at_100_m_db, range_db)

    def _restart_at(self, at_100_m_db: float, range_db: float) -> None:
        self._fit = _LineFit()
        for _ in range(_BLOCK_READINGS):
            self._fit.add(range_db, at_100_m_db - FREE_SPACE_EXPONENT * range_db, _FIRST_SD_DB)


def _is_steady(levels_db: list[float]) -> bool:
    """Tell whether the scatter is low, by about three of its standard errors."""
    steps_db = [abs(later - earlier) for earlier, later in itertools.pairwise(levels_db)]
    return statistics.fmean(steps_db) * (1 + 2 / math.sqrt(len(steps_db))) < _STEADY_SCATTER_DB


class _RunningMean:
    """Starts from a guess, and forgets old readings exponentially."""

    def __init__(self, guess: float) -> None:
        self.value, self._count = guess, _GUESS_READINGS

    def add(self, value: float) -> None:
        self._count = min(self._count + 1, _MEMORY_READINGS)
        self.value += (value - self.value) / self._count


class _LineFit:
    """Least squares of SNR against range in dB, with the slope drawn towards free space."""

    def __init__(self) -> None:
        self._count_by_bin: dict[int, int] = {}
        self._count = 0
        self._mean_range_db = self._mean_snr_db = self._spread = self._covariance = 0.0
        self._exponent = FREE_SPACE_EXPONENT

    def at(self, range_db: float) -> float:
        return self._mean_snr_db - self._exponent * (range_db - self._mean_range_db)

    def add(self, range_db: float, snr_db: float, noise_sd_db: float) -> None:
        bin_index = round(range_db * 2)
        in_bin = self._count_by_bin.get(bin_index, 0)
        if in_bin >= _READINGS_PER_BIN:
            return
        self._count_by_bin[bin_index] = in_bin + 1
        self._count += 1
        offset_db = range_db - self._mean_range_db
        self._mean_range_db += offset_db / self._count
        self._mean_snr_db += (snr_db - self._mean_snr_db) / self._count
        self._spread += offset_db * (range_db - self._mean_range_db)
        self._covariance += offset_db * (snr_db - self._mean_snr_db)
        prior = (noise_sd_db / _EXPONENT_PRIOR_SD) ** 2
        exponent = (prior * FREE_SPACE_EXPONENT - self._covariance) / (prior + self._spread)
        self._exponent = min(max(exponent, 0.0), 3.0)
