"""A radio map: one link's SNR at any place, with a Gaussian process on each side of a skyline.

    level = clear level - loss where the terminal is hidden

The clear level is the antennas' broad pattern, their lobes, and ripple that depends on the
direction. The loss is correlated along rays from the terminal (`View.kernel_coordinates`), and is
small where a wall reflects well.
It does not model scatter that belongs to one place and not to a direction, so it cannot foresee a
lucky spot.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.antennas import WEIGHTS_SD
from los_relay_search.link.radio_map.cells import Cells
from los_relay_search.link.radio_map.classification import classify_cells
from los_relay_search.link.radio_map.gaussian_process import GaussianProcess
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "constants".

# A larger standard deviation in the next four explores more, and so searches longer.
_RIPPLE_SD_DB, _RIPPLE_RAD = 4.0, 0.3  # And the angle over which it is correlated.
# Lobes are the same at every azimuth. A whip has next to none and a high-gain mast has deep ones,
# so each link takes the depth that explains its readings best.
_LOBES_SD_DB, _LOBE_RAD = (1.0, 5.0), 0.15
_CLEAR_SD_DB = 2.5  # Even in line of sight, reflections and diffraction vary the SNR.
# The loss behind buildings, until the readings tell. It is uncertain by half of itself, and varies
# by as much: the deep shadows among towers have bright streaks in them.
_LOSS_DB = 10.0
_CELL_DB2, _READING_DB2 = 1.0, 3.0  # The noise variance of a cell, and of each reading in it.
# Far from all readings the model may be plainly wrong. This probability keeps the search going
# while much is unseen.
_SURPRISE_PROBABILITY = 0.2
_LOGISTIC_PER_SD = 1.7  # Makes the logistic function approximate the normal distribution.


class Forecast(NamedTuple):
    """What a level aircraft would measure at each of some places.

    Attributes:
        sight: The probability that the terminal is in sight.
        clear_db: The SNR if it is.
        clear_sd_db: Its standard deviation.
        shadow_db: The SNR if it is not.
        shadow_sd_db: Its standard deviation.
        novelty: The kernel distance to the nearest reading.
        surprise: The probability that the model is plainly wrong, far from all readings.
    """

    sight: Floats
    clear_db: Floats
    clear_sd_db: Floats
    shadow_db: Floats
    shadow_sd_db: Floats
    novelty: Floats
    surprise: float = _SURPRISE_PROBABILITY

    @property
    def mean_db(self) -> Floats:
        """The expected SNR."""
        return self.shadow_db + self.sight * (self.clear_db - self.shadow_db)

    def probability_above(self, levels_db: Floats) -> Floats:
        """Return the probability of exceeding each level (rows) at each place (columns)."""
        above = functools.partial(exceedance_probability, levels_db)
        in_shadow = above(self.shadow_db, self.shadow_sd_db)
        modelled = in_shadow + self.sight * (above(self.clear_db, self.clear_sd_db) - in_shadow)
        surprise = self.surprise * (1 - np.exp(-self.novelty))
        probability: Floats = modelled + surprise * (above(self.clear_db, _LOSS_DB) - modelled)
        return probability


class RadioMap:
    """The fit to one link's cells. Positions are in any frame with z up, the terminal's too."""

    def __init__(self, terminal_m: Vec3, cells: Cells) -> None:
        self.terminal_m, self.cells = terminal_m, cells
        self._view = view = View(terminal_m, cells.positions_m)
        self._regressors = regressors = view.regressors(cells.tilt_rad)
        self.classification = classify_cells(cells, view, regressors)
        self._blocked = blocked = 1 - self.classification.sight
        under_db = self._clear_db(view, regressors) - cells.snr_db
        self._loss_db = (_LOSS_DB + np.average(under_db.clip(0), weights=blocked + 1e-9)) / 2
        clear_db2, loss_db2 = self._covariances(view, regressors, view.kernel_distances(view))
        covariance_db2, lobes = clear_db2 + loss_db2 * blocked[:, None], self._lobes(view)
        residuals_db = self._loss_db * blocked - under_db
        fits = {
            sd_db: GaussianProcess(
                covariance_db2 + sd_db**2 * lobes, noise_db2(cells), residuals_db
            )
            for sd_db in _LOBES_SD_DB
        }
        self._lobes_sd_db, self._process = max(fits.items(), key=lambda fit: fit[1].log_likelihood)

    def forecast(self, points_m: Floats) -> Forecast:
        """Predict the SNR at each place."""
        view = View(self.terminal_m, points_m)
        regressors, distances = view.regressors(), view.kernel_distances(self._view)
        cross_db2, loss_cross_db2 = self._covariances(view, regressors, distances)
        cross_db2 += self._lobes_sd_db**2 * self._lobes(view)
        clear_db2 = antenna_variance_db2(regressors) + self._lobes_sd_db**2 + _CLEAR_SD_DB**2
        shadow_db2 = clear_db2 + self._loss_db**2 / 2
        clear_db, clear_sd_db = self._process.predict(cross_db2, clear_db2)
        shadow_db, shadow_sd_db = self._process.predict(cross_db2 + loss_cross_db2, shadow_db2)
        sight = self.classification.skyline.sight_probability(view.azimuth_rad, view.elevation_rad)
        prior_db, novelty = self._clear_db(view, regressors), distances.min(axis=1)
        clear_db, shadow_db = prior_db + clear_db, prior_db - self._loss_db + shadow_db
        return Forecast(sight.clip(0, 1), clear_db, clear_sd_db, shadow_db, shadow_sd_db, novelty)

    def unobstructed_db(self, points_m: Floats, tilt_rad: Floats | float = 0.0) -> Floats:
        """Return the SNR that the antennas and the range alone would give in sight."""
        view = View(self.terminal_m, points_m)
        return self._clear_db(view, view.regressors(tilt_rad))

    def _clear_db(self, view: View, regressors: Floats) -> Floats:
        return regressors @ self.classification.weights - FREE_SPACE_EXPONENT * view.range_db

    def _covariances(
        self, view: View, regressors: Floats, distances: Floats
    ) -> tuple[Floats, Floats]:
        """Return the covariances with the cells of the clear level and of the loss."""
        correlation = np.exp(-distances)
        clear_db2 = antenna_covariance_db2(view, regressors, self._view, self._regressors)
        clear_db2 += _CLEAR_SD_DB**2 * correlation
        return clear_db2, (1 + correlation) * (self._loss_db**2 / 4 * self._blocked)

    def _lobes(self, view: View) -> Floats:
        apart_rad = view.elevation_rad[:, None] - self._view.elevation_rad
        correlation: Floats = np.exp(-((apart_rad / _LOBE_RAD) ** 2))
        return correlation


def antenna_covariance_db2(
    view: View, regressors: Floats, other: View, other_regressors: Floats
) -> Floats:
    """Return the covariance of the antennas' gain at some places (rows) with that at others."""
    ripple = np.exp((view.directions @ other.directions.T - 1) / _RIPPLE_RAD**2)
    pattern_db2: Floats = (regressors * WEIGHTS_SD**2) @ other_regressors.T
    return pattern_db2 + _RIPPLE_SD_DB**2 * ripple


def antenna_variance_db2(regressors: Floats) -> Floats:
    """Return the variance of the antennas' gain at each place, before any reading."""
    variance_db2: Floats = _RIPPLE_SD_DB**2 + regressors**2 @ WEIGHTS_SD**2
    return variance_db2


def noise_db2(cells: Cells) -> Floats:
    """Return the variance of each cell's mean about the level of its place."""
    return _CELL_DB2 + _READING_DB2 / cells.readings


def exceedance_probability(levels_db: Floats, mean_db: Floats, sd_db: Floats | float) -> Floats:
    """Return the probability that each uncertain SNR (columns) is over each level (rows)."""
    probability: Floats = expit(_LOGISTIC_PER_SD * (mean_db - levels_db[:, None]) / sd_db)
    return probability
