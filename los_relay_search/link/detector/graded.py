"""Judges a graded link: one whose SNR varies with antenna pattern, multipath and diffraction.

Such a link wanders by 5 to 7 dB from place to place even in plain sight, so no one threshold
separates clear from blocked. A reading near the best seen at its elevation is clear, one far under
that is blocked, and one in between is unknown.
"""

import bisect
import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from los_relay_search.link import antennas
from los_relay_search.link.detector.levels import EVIDENCE_CAP
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT, Measurement
from los_relay_search.link.samples import Sight

# Tune with: docs/tuning.md, "detector".

# Of the clear level; about the diffraction loss at an edge. More leaves fewer readings unknown, but
# calls more reflections clear.
_CLEAR_WITHIN_DB = 5.0
# Under the clear level. More gives fewer false shadows in the open, but misses more real ones.
_BLOCKED_UNDER_DB = 18.0

_SEGMENT_M, _SEGMENT_READINGS = 5.0, 5  # The least in one segment.
_MAX_SEGMENT_READINGS = 200  # Readings; this bounds the memory in a hover.
_BAND_RAD = math.radians(5)  # Bands of elevation, which must span 90 degrees.
_BANDS_RAD = (np.arange(18) + 0.5) * _BAND_RAD
_SEGMENTS_PER_BAND = 200  # An hour's circling must not outvote the rest of the flight.
# This quantile of a band is taken as its clear level. More copes with bands that are mostly shadow,
# but is biased up by reflections.
_CLEAR_QUANTILE = 0.75
_BAND_SD_DB = 3.0  # Scales both the ripple about the antenna patterns and a band's error.
_RIPPLE_RAD = 0.25  # The ripple is correlated over this.
_GAIN_SD_DB = 50.0  # So wide that the prior says nothing of the link's gain.
_SHARED_ERROR = 0.3  # Of a band's variance: the part that more segments do not average out.
_FIT_ROUNDS = 3  # Of reweighting, to discount shadowed bands.
# A band this far under the fit is discounted as shadow. More follows real nulls, but lets shadows
# pull the clear level down.
_SHADOWED_BAND_DB = 5.0
# Straight overhead is an antenna null, and one side may be all wall. So the level is known after a
# flight through all these sectors, or else after so many segments (800 m).
_SECTORS, _STEEPEST_SIDE_RAD, _SEGMENTS_NEEDED = 12, math.radians(75), 160

_COMPARISON_LAG = 3  # A segment is compared with the one so many before (15 m).
_DRIFT_SEGMENTS = 12  # A slow drift is looked for over so many.
_NOISE_MEMORY = 20  # Segments over which the noise is averaged.
_MOST_INDEPENDENT = 12  # Readings beyond these in one segment do not shrink its error.
# Raising this or any of the next four takes fewer two-level radios for graded, but recognises a
# graded one later or never.
_LEAST_DRIFT_DB = 3.0
_LEAST_ERROR_DB = 0.35  # A floor under a segment's standard error.
_STEP_IN_ERRORS = 3.5  # Standard errors that make a step significant.
_SMALL_STEPS = 4  # Small steps that show a link to be graded.
_SMALL_STEP_SHARE = 0.12  # The same, as a share of the comparisons.
# A larger step is a shadow's edge. More recognises a graded link sooner, but takes shallow shadows
# for gradation.
_EDGE_DB = 8.0
# With more noise than this an edge can look like a drift, so none is looked for.
_EDGE_HIDING_ERROR_DB = 1.4


class Segment(NamedTuple):
    """A few metres of flight: the level at 100 m, its standard error, and the elevation."""

    level_db: float
    error_db: float
    elevation_rad: float


class Gradation:
    """Cuts the flight into segments, and tells from them whether the level is graded.

    Attributes:
        is_evident: Whether it is. Once true, it stays so.
        comparisons: How many pairs of segments it has compared.
    """

    def __init__(self) -> None:
        self.is_evident = False
        self.comparisons = self._small_steps = 0
        self._open: deque[Measurement] = deque(maxlen=_MAX_SEGMENT_READINGS)
        self._closed: deque[Segment] = deque(maxlen=_DRIFT_SEGMENTS)
        self._mean_noise_db = 0.0
        self._segments = 0

    @property
    def is_likely(self) -> bool:
        """Whether the level has made small steps too often for noise, however few so far."""
        return self._small_steps > _SMALL_STEP_SHARE * self.comparisons

    @property
    def is_suspected(self) -> bool:
        """Whether it is graded, or may well be."""
        return self.is_evident or self.is_likely

    def add(self, measurement: Measurement) -> Segment | None:
        """Take a finite reading, and return the segment that it ends, if any."""
        readings = self._open
        readings.append(measurement)
        flown_m = math.dist(readings[0].position_enu_m, measurement.position_enu_m)
        if flown_m < _SEGMENT_M or len(readings) < _SEGMENT_READINGS:
            return None
        levels_db = np.array([reading.at_100_m_db for reading in readings])
        # From reading to reading, so that a slope within the segment is not taken for noise.
        noise_db = math.sqrt(np.mean(np.diff(levels_db) ** 2) / 2)
        self._segments += 1
        self._mean_noise_db += (noise_db - self._mean_noise_db) / min(self._segments, _NOISE_MEMORY)
        independent = min(len(readings), _MOST_INDEPENDENT)
        error_db = max(noise_db, self._mean_noise_db) / math.sqrt(independent)
        elevation_rad = readings[len(readings) // 2].elevation_rad
        readings.clear()
        median_db = statistics.median(levels_db.tolist())
        self._closed.append(Segment(median_db, max(error_db, _LEAST_ERROR_DB), elevation_rad))
        if len(self._closed) > _COMPARISON_LAG:
            self.comparisons += 1
            segments = list(self._closed)
            is_step = _is_small_step(segments[-1 - _COMPARISON_LAG], segments[-1])
            self._small_steps += is_step or _has_drifted(segments)
            self.is_evident |= self._small_steps >= _SMALL_STEPS and self.is_likely
        return self._closed[-1]


def _is_small_step(earlier: Segment, later: Segment) -> bool:
    noise_db = _STEP_IN_ERRORS * math.hypot(earlier.error_db, later.error_db)
    return noise_db < abs(later.level_db - earlier.level_db) < _EDGE_DB


def _has_drifted(segments: list[Segment]) -> bool:
    """Tell whether the first third and the last differ, with no edge in between."""
    levels_db, errors_db, _ = np.array(segments).T
    third = len(segments) // 3
    if third < 2 or errors_db.mean() > _EDGE_HIDING_ERROR_DB:
        return False
    if abs(levels_db[2:] - levels_db[:-2]).max() > _EDGE_DB:
        return False
    noise_db = _STEP_IN_ERRORS * errors_db.mean() * math.sqrt(2 / third)
    drift_db = abs(levels_db[:third].mean() - levels_db[-third:].mean())
    return bool(drift_db > max(noise_db, _LEAST_DRIFT_DB))


class GradedLevel:
    """The clear level by elevation and range: antenna patterns, fitted to the best readings."""

    def __init__(self, weakest_clear_db: float) -> None:
        self.gradation = Gradation()
        self._weakest_clear_db = weakest_clear_db
        self._bands_db: list[list[float]] = [[] for _ in _BANDS_RAD]
        self._segments = 0
        self._segments_needed = _SEGMENTS_NEEDED
        self._sectors: set[int] = set()
        self._fitted_db: list[float] | None = None

    @property
    def is_known(self) -> bool:
        """Whether it has flown enough to have had line of sight, and seen a strong enough level."""
        has_flown = len(self._sectors) == _SECTORS or self._segments >= self._segments_needed
        return (
            has_flown
            and self._segments > 0
            and max(self._clear_by_band_db()) >= self._weakest_clear_db
        )

    def finish_calibration(self) -> None:
        """Use the segments so far, because no more will be flown."""
        self._segments_needed = 0

    def note_azimuth(self, measurement: Measurement) -> None:
        """Note which side of the terminal the flight has been on, heard or not."""
        if measurement.elevation_rad < _STEEPEST_SIDE_RAD:
            self._sectors.add(math.floor(measurement.azimuth_rad / math.tau * _SECTORS) % _SECTORS)

    def observe(self, measurement: Measurement) -> None:
        """Add each segment to its band of elevation."""
        if segment := self.gradation.add(measurement):
            self._segments += 1
            band = min(max(int(segment.elevation_rad / _BAND_RAD), 0), len(_BANDS_RAD) - 1)
            if len(self._bands_db[band]) < _SEGMENTS_PER_BAND:
                bisect.insort(self._bands_db[band], segment.level_db)
                self._fitted_db = None

    def evidence(self, measurement: Measurement) -> float | None:
        """Give full evidence near the clear level or far under it, and nothing in between."""
        under_db = self._clear_db(measurement) - measurement.snr_db
        if under_db <= _CLEAR_WITHIN_DB:
            return EVIDENCE_CAP
        return -EVIDENCE_CAP if under_db >= _BLOCKED_UNDER_DB else None

    def learn(self, measurement: Measurement, sight: Sight) -> None:
        """Learn nothing: a level learned from its own verdicts would confirm its own mistakes."""

    def threshold_db(self, measurement: Measurement) -> float:
        """Return the SNR under which a reading from there is blocked."""
        return self._clear_db(measurement) - _BLOCKED_UNDER_DB

    def _clear_db(self, measurement: Measurement) -> float:
        by_band_db = self._clear_by_band_db()
        place = min(max(measurement.elevation_rad / _BAND_RAD - 0.5, 0), len(by_band_db) - 1.001)
        lower_db, upper_db = by_band_db[int(place) : int(place) + 2]
        at_100_m_db = lower_db + (upper_db - lower_db) * (place % 1)
        return at_100_m_db - FREE_SPACE_EXPONENT * measurement.range_db

    def _clear_by_band_db(self) -> list[float]:
        if self._fitted_db is None:
            self._fitted_db = _fit(self._bands_db)
        return self._fitted_db


_BASIS = np.column_stack([np.ones_like(_BANDS_RAD), antennas.patterns_db(_BANDS_RAD)])
# How many of each pattern a link has at its two ends, and the spread of that.
_PATTERN_WEIGHTS, _PATTERN_WEIGHTS_SD = np.array([1.0, 0.6]), np.array([0.6, 0.6])
_PRIOR_MEAN_DB = _BASIS[:, 1:] @ _PATTERN_WEIGHTS
# Any gain, the two patterns, and a few decibels that follow neither over some 10 degrees.
_PRIOR_DB2 = (_BASIS * np.array([_GAIN_SD_DB, *_PATTERN_WEIGHTS_SD]) ** 2) @ _BASIS.T
_PRIOR_DB2 += _BAND_SD_DB**2 * np.exp(-(((_BANDS_RAD - _BANDS_RAD[:, None]) / _RIPPLE_RAD) ** 2))


def _fit(bands_db: list[list[float]]) -> list[float]:
    """Regress on each band's upper quantile, discounting bands that are far under the fit."""
    seen = [band for band, levels_db in enumerate(bands_db) if levels_db]
    filled_db = [bands_db[band] for band in seen]
    tops_db = np.array([each[int(_CLEAR_QUANTILE * len(each))] for each in filled_db])
    errors_db2 = _BAND_SD_DB**2 * (_SHARED_ERROR + 1 / np.array([len(each) for each in filled_db]))
    above_db = tops_db - _PRIOR_MEAN_DB[seen]
    fitted_db = _PRIOR_MEAN_DB + above_db.max()
    for _ in range(_FIT_ROUNDS):
        under = np.maximum(fitted_db[seen] - tops_db, 0) / _SHADOWED_BAND_DB
        covariance_db2 = _PRIOR_DB2[np.ix_(seen, seen)] + np.diag(errors_db2 * (1 + under**2) ** 2)
        weights = np.linalg.solve(covariance_db2, above_db - above_db.max())
        fitted_db = _PRIOR_MEAN_DB + above_db.max() + _PRIOR_DB2[:, seen] @ weights
    by_band_db: list[float] = fitted_db.tolist()
    return by_band_db
