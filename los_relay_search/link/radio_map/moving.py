"""A model of the SNR around a terminal that moves.

The antenna pattern and the typical skyline move with the terminal, but the buildings' shadows do
not. So a reading counts for less with each metre that the terminal has gone since.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import ZERO, Floats, Vec3
from los_relay_search.link.radio_map.cells import SILENCE_PENALTY_DB, CellGrid
from los_relay_search.link.radio_map.gaussian_process import GaussianProcess
from los_relay_search.link.radio_map.model import RadioMap
from los_relay_search.link.radio_map.skyline_hmm import SKYLINE_PRIOR
from los_relay_search.link.radio_map.view import View, squared_distances
from los_relay_search.link.terminal_track import TerminalState

# Tune with: docs/tuning.md, "following".

_MAX_BATCHES = 200  # Bounds a fit's time.
_BATCH_READINGS, _BATCH_M = 10, 4.0  # The most in one batch.
# Readings stay relevant while the terminal goes this far: about one house front.
_DECORRELATION_M = 30.0
# Standard deviations in sight and in shadow, and a batch's noise.
_CLEAR_SD_DB, _SHADOW_SD_DB, _READING_SD_DB = 3.0, 6.0, 2.0
# The loss in shadow straight up and at the horizon: a steep ray leaves a street after one bounce,
# and a flat one after many. More keeps the aircraft nearer overhead, at the other links' expense.
_STEEP_LOSS_DB, _FLAT_LOSS_DB = 4.0, 36.0
# The error of the typical skyline and loss, and the elevation over which it is correlated.
_BY_ELEVATION_SD_DB, _BY_ELEVATION_RAD = 4.0, 0.4
_ALONG_STREET_SLOPE_RATIO = 0.5  # The skyline's slope straight ahead, over that to the side.
_BANDS_RAD = np.linspace(0, math.pi / 2, len(SKYLINE_PRIOR) + 1)
_PRIOR_SIGHT = np.r_[0.0, SKYLINE_PRIOR.cumsum()]


class _Batch(NamedTuple):
    """Consecutive readings that were taken at about one place."""

    terminal: TerminalState
    offset_m: Vec3
    snrs_db: list[float]
    tilts_rad: list[float]


class _Rays(NamedTuple):
    """Some offsets from the terminal, with the excess level that the prior skyline gives them."""

    view: View
    terminals_m: Floats
    mean_db: Floats
    sd_db: Floats


class MovingRadioMap:
    """Starts from the readings taken where the terminal stood. Call `refit` before `forecast`."""

    def __init__(self, stood_at_m: Vec3, grid: CellGrid) -> None:
        self._relative = grid.converted(lambda points_m: points_m - np.array(stood_at_m))
        self._batches: deque[_Batch] = deque(maxlen=_MAX_BATCHES)
        self._antenna_fit: RadioMap | None = None
        if grid:
            cells = self._relative.cells()
            for row in range(0, len(cells.snr_db), 1 + 2 * len(cells.snr_db) // _MAX_BATCHES):
                offset_m = Vec3.of(cells.positions_m[row])
                levels = [cells.snr_db.item(row)], [cells.tilt_rad.item(row)]
                self._batches.append(_Batch(TerminalState(stood_at_m), offset_m, *levels))

    def __bool__(self) -> bool:
        return bool(self._batches)

    def add(
        self, terminal: TerminalState, position_m: Vec3, snr_db: float, tilt_rad: float
    ) -> None:
        """Take the next reading. Minus infinity is silence."""
        offset_m, batches = position_m.moved(terminal.place_enu_m, -1.0), self._batches
        self._relative.add(offset_m, snr_db, tilt_rad)
        if (
            not batches
            or len(batches[-1].snrs_db) >= _BATCH_READINGS
            or math.dist(batches[-1].offset_m, offset_m) > _BATCH_M
        ):
            batches.append(_Batch(terminal, offset_m, [], []))
        batches[-1].snrs_db.append(max(snr_db, self._relative.sensitivity_db - SILENCE_PENALTY_DB))
        batches[-1].tilts_rad.append(tilt_rad)

    def refit(self, *, with_antennas: bool) -> None:
        """Fit the recent readings. The antennas take far longer, and change far less."""
        if with_antennas or self._antenna_fit is None:
            self._antenna_fit = RadioMap(ZERO, self._relative.cells())
        terminals, offsets, snrs_db, tilts_rad = zip(*self._batches, strict=True)
        offsets_m = np.array(offsets)
        self._rays = rays = _rays(terminals, offsets_m)
        self._clear_db = self._antenna_fit.unobstructed_db
        clear_db = self._clear_db(offsets_m, np.array(list(map(_mean, tilts_rad))))
        residuals_db = np.array(list(map(_mean, snrs_db))) - clear_db - rays.mean_db
        noise_db2 = np.full(len(offsets), _READING_SD_DB**2)
        self._process = GaussianProcess(_covariance_db2(rays, rays), noise_db2, residuals_db)

    def forecast(self, terminal: TerminalState, points_m: Floats) -> tuple[Floats, Floats]:
        """Return the SNR at each place, with the terminal as given, and its deviation."""
        offsets_m = points_m - np.array(terminal.place_enu_m)
        rays = _rays([terminal], offsets_m)
        cross_db2 = _covariance_db2(rays, self._rays)
        prior_db2 = rays.sd_db**2 + _BY_ELEVATION_SD_DB**2
        residual_db, sd_db = self._process.predict(cross_db2, prior_db2, least_db2=0.0)
        mean_db = self._clear_db(offsets_m) + rays.mean_db + residual_db
        return mean_db, np.hypot(sd_db, _READING_SD_DB)

    def forecast_after_turn(self, place_m: Vec3, points_m: Floats) -> tuple[Floats, Floats]:
        """Like `forecast`, but in a street of unknown direction that has no readings."""
        offsets_m = points_m - np.array(place_m)
        rays = _rays([TerminalState(place_m)], offsets_m)
        return self._clear_db(offsets_m) + rays.mean_db, rays.sd_db


def _rays(terminals: Sequence[TerminalState], offsets_m: Floats) -> _Rays:
    view = View(ZERO, offsets_m)
    east_m_s, north_m_s, _ = np.array([each.velocity_enu_m_s for each in terminals]).T
    # A moving terminal is in a street, and sees farther along it than across it.
    along = np.cos(view.azimuth_rad - np.arctan2(north_m_s, east_m_s)) ** 2
    along *= np.minimum(np.hypot(east_m_s, north_m_s), 1.0)
    slope = np.tan(view.elevation_rad) / np.sqrt(1 - (1 - _ALONG_STREET_SLOPE_RATIO**2) * along)
    blocked = 1 - np.interp(np.arctan(slope), _BANDS_RAD, _PRIOR_SIGHT)
    flatness = 1 - np.arctan(slope) / (math.pi / 2)
    loss_db = _STEEP_LOSS_DB + (_FLAT_LOSS_DB - _STEEP_LOSS_DB) * flatness**2
    variance_db2 = _CLEAR_SD_DB**2 + blocked * (_SHADOW_SD_DB**2 + (1 - blocked) * loss_db**2)
    places_m = np.array([each.place_enu_m for each in terminals])
    return _Rays(view, places_m, -loss_db * blocked, np.sqrt(variance_db2))


def _covariance_db2(first: _Rays, second: _Rays) -> Floats:
    moved_m = np.sqrt(squared_distances(first.terminals_m, second.terminals_m))
    distances = first.view.kernel_distances(second.view) + moved_m / _DECORRELATION_M
    rise = (first.view.elevation_rad[:, None] - second.view.elevation_rad) / _BY_ELEVATION_RAD
    covariance_db2: Floats = np.outer(first.sd_db, second.sd_db) * np.exp(-distances)
    return covariance_db2 + _BY_ELEVATION_SD_DB**2 * np.exp(-(rise**2))


def _mean(values: list[float]) -> float:
    return sum(values) / len(values)
