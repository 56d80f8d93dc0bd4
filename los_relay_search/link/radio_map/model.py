"""A radio map: one link's SNR at any place, with a Gaussian process on each side of a skyline.

    level = clear level - loss where the terminal is hidden

The clear level is the antenna patterns, plus ripple that depends on the direction. The loss is
correlated along rays from the terminal (`View.kernel_coordinates`), and is small where a wall
reflects well. The standard deviations maximise the likelihood of places not yet flown, in simulated
sorties. The search is not sensitive to them.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import Cells
from los_relay_search.link.radio_map.classification import WEIGHTS_SD, classify_cells
from los_relay_search.link.radio_map.gaussian_process import GaussianProcess
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "link model".

# The antenna pattern's ripple, and the angle over which it is correlated. A larger standard
# deviation here or in the next two lines explores more, and so searches longer.
_RIPPLE_SD_DB, _RIPPLE_RAD = 3.0, 0.25
_CLEAR_LOCAL_SD_DB = 3.5  # Even in line of sight, reflections and diffraction vary the SNR.
_LOSS_DB, _LOSS_SD_DB, _LOSS_LOCAL_SD_DB = 10.0, 3.0, 6.0
# A cell's noise variance: its own, each reading's in sight, what shadow adds to that, and what
# misclassifying it adds.
_CELL_DB2, _READING_DB2, _SHADOW_READING_DB2, _MISCLASSIFIED_DB2 = 0.7, 1.0, 4.0, 20.0
# The kernel distance over which a cell's own evidence overrules the skyline.
_CORRECTION_LENGTH = 0.25
# Far from all readings the model may be plainly wrong: how likely that is, the error then, and the
# kernel distance that counts as far.
_OUTLIER_PROBABILITY, _OUTLIER_SD_DB, _OUTLIER_LENGTH = 0.08, 10.0, 0.5
# How much stronger than line of sight a reflection may be, and the uncertainty of that.
_REFLECTION_GAIN_DB, _REFLECTION_SD_DB = 3.0, 2.0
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
    """

    sight: Floats
    clear_db: Floats
    clear_sd_db: Floats
    shadow_db: Floats
    shadow_sd_db: Floats
    novelty: Floats

    @property
    def mean_db(self) -> Floats:
        """The expected SNR."""
        return self.shadow_db + self.sight * (self.clear_db - self.shadow_db)

    def probability_above(self, levels_db: Floats) -> Floats:
        """Return the probability of exceeding each level (rows) at each place (columns)."""
        above = functools.partial(exceedance_probability, levels_db)
        reflection = self.clear_db + _REFLECTION_GAIN_DB, self.clear_sd_db + _REFLECTION_SD_DB
        in_shadow = above(self.shadow_db, self.shadow_sd_db) * above(*reflection)
        modelled = in_shadow + self.sight * (above(self.clear_db, self.clear_sd_db) - in_shadow)
        outlier = _OUTLIER_PROBABILITY * (1 - np.exp(-self.novelty / _OUTLIER_LENGTH))
        probability: Floats = modelled + outlier * (above(self.clear_db, _OUTLIER_SD_DB) - modelled)
        return probability


class RadioMap:
    """The fit to one link's cells. Positions are in any frame with z up, the terminal's too."""

    def __init__(self, terminal_m: Vec3, cells: Cells) -> None:
        self.terminal_m, self.cells = terminal_m, cells
        self._view = view = View(terminal_m, cells.positions_m)
        self._regressors = regressors = view.regressors(cells.tilt_rad)
        self.classification = classify_cells(cells, view, regressors)
        self._blocked = blocked = 1 - self.classification.sight
        clear_db2, loss_db2 = self._covariances(view, regressors, view.kernel_distances(view))
        noise_db2 = _CELL_DB2 + (_READING_DB2 + _SHADOW_READING_DB2 * blocked) / cells.readings
        noise_db2 += _MISCLASSIFIED_DB2 * blocked * (1 - blocked)
        expected_db = self._clear_db(view, regressors) - _LOSS_DB * blocked
        covariance_db2 = clear_db2 + loss_db2 * blocked[:, None]
        self._process = GaussianProcess(covariance_db2, noise_db2, cells.snr_db - expected_db)

    def forecast(self, points_m: Floats) -> Forecast:
        """Predict the SNR at each place."""
        view = View(self.terminal_m, points_m)
        regressors, distances = view.regressors(), view.kernel_distances(self._view)
        nearest, novelty = distances.argmin(axis=1), distances.min(axis=1)
        cross_db2, loss_cross_db2 = self._covariances(view, regressors, distances)
        clear_db2 = _RIPPLE_SD_DB**2 + _CLEAR_LOCAL_SD_DB**2 + regressors**2 @ WEIGHTS_SD**2
        shadow_db2 = clear_db2 + _LOSS_SD_DB**2 + _LOSS_LOCAL_SD_DB**2
        clear_db, clear_sd_db = self._process.predict(cross_db2, clear_db2)
        shadow_db, shadow_sd_db = self._process.predict(cross_db2 + loss_cross_db2, shadow_db2)
        _, skyline, _, corrections = self.classification
        sight = skyline.sight_probability(view.azimuth_rad, view.elevation_rad)
        sight += corrections[nearest] * np.exp(-novelty / _CORRECTION_LENGTH)
        prior_db = self._clear_db(view, regressors)
        clear_db, shadow_db = prior_db + clear_db, prior_db - _LOSS_DB + shadow_db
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
        cosines = view.directions @ self._view.directions.T
        clear_db2 = _RIPPLE_SD_DB**2 * np.exp((cosines - 1) / _RIPPLE_RAD**2)
        clear_db2 += (regressors * WEIGHTS_SD**2) @ self._regressors.T
        clear_db2 += _CLEAR_LOCAL_SD_DB**2 * correlation
        return clear_db2, (_LOSS_SD_DB**2 + _LOSS_LOCAL_SD_DB**2 * correlation) * self._blocked


def exceedance_probability(levels_db: Floats, mean_db: Floats, sd_db: Floats | float) -> Floats:
    """Return the probability that each uncertain SNR (columns) is over each level (rows)."""
    probability: Floats = expit(_LOGISTIC_PER_SD * (mean_db - levels_db[:, None]) / sd_db)
    return probability
