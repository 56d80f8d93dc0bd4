"""A sky: a model of one link's SNR anywhere, with a Gaussian process on each side of a skyline.

    level = clear level - loss where the terminal is hidden

The clear level is the antennas' shapes, plus ripple that belongs to the direction. The loss is
correlated along rays from the terminal (`View.streaks`), and is small where a wall reflects well.
The spreads here were chosen for the likelihood of places not yet flown, in simulated sorties. The
search is not sensitive to them.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import Cells
from los_relay_search.link.radio_map.gaussian_process import GaussianProcess
from los_relay_search.link.radio_map.sight import WEIGHTS_SD, sort_cells
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "link model".

# The antenna pattern's ripple, and the angle over which it is correlated. Raising a spread here or
# in the next two lines expects more of places not yet flown: it misses less, but searches longer.
_RIPPLE_SD_DB, _RIPPLE_RAD = 3.0, 0.25
_CLEAR_STREAK_SD_DB = 3.5  # Reflections add to sight too, and edges are soft.
_LOSS_DB, _LOSS_SD_DB, _LOSS_STREAK_SD_DB = 10.0, 3.0, 6.0
# A cell's noise variance: its own, each reading's in sight, what shadow adds to that, and what
# comes of sorting it wrongly. More smooths out fading, but also real detail.
_CELL_DB2, _READING_DB2, _SHADOW_READING_DB2, _MISSORTED_DB2 = 0.7, 1.0, 4.0, 20.0
# In streaks: how far a cell's own evidence overrules the skyline. More respects narrow openings,
# but spreads one odd cell farther.
_SURPRISE_REACH = 0.25
# The chance that the model is simply wrong far from all readings, the error then, and what is far,
# in streaks. More chance or error explores more, but searches longer.
_BLUNDER_CHANCE, _BLUNDER_SD_DB, _BLUNDER_REACH = 0.08, 10.0, 0.5
# How much stronger than line of sight a reflection may be, and the doubt about that. More finds
# strong reflections, but spends longer in shadows.
_ECHO_GAIN_DB, _ECHO_SD_DB = 3.0, 2.0
_LOGISTIC_PER_SD = 1.7  # Makes the logistic function approximate the normal distribution.


class Forecast(NamedTuple):
    """What a level aircraft would measure at each of some places.

    Attributes:
        sight: The chance that the terminal is in sight.
        clear_db: The SNR if it is.
        clear_sd_db: Its standard deviation.
        shadow_db: The SNR if it is not.
        shadow_sd_db: Its standard deviation.
        novelty: The distance to the nearest reading, in `View.streaks`.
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

    def chance_above(self, levels_db: Floats) -> Floats:
        """Return the chance of passing each level (rows) at each place (columns)."""
        above = functools.partial(chance_of_passing, levels_db)
        in_shadow = above(self.shadow_db, self.shadow_sd_db)
        in_shadow *= above(self.clear_db + _ECHO_GAIN_DB, self.clear_sd_db + _ECHO_SD_DB)
        modelled = in_shadow + self.sight * (above(self.clear_db, self.clear_sd_db) - in_shadow)
        blunder = _BLUNDER_CHANCE * (1 - np.exp(-self.novelty / _BLUNDER_REACH))
        chance: Floats = modelled + blunder * (above(self.clear_db, _BLUNDER_SD_DB) - modelled)
        return chance


class Sky:
    """The fit to one link's cells. Positions are in any frame with z up, the terminal's too."""

    def __init__(self, terminal_m: Vec3, cells: Cells) -> None:
        self.terminal_m, self.cells = terminal_m, cells
        self._view = view = View(terminal_m, cells.positions_m)
        self._regressors = regressors = view.regressors(cells.tilt_rad)
        self.sorting = sort_cells(cells, view, regressors)
        self._hidden = hidden = 1 - self.sorting.sight
        clear_db2, loss_db2 = self._covariances(view, regressors, view.separations(view))
        error_db2 = _CELL_DB2 + (_READING_DB2 + _SHADOW_READING_DB2 * hidden) / cells.readings
        error_db2 += _MISSORTED_DB2 * hidden * (1 - hidden)
        expected_db = self._clear_db(view, regressors) - _LOSS_DB * hidden
        covariance_db2 = clear_db2 + loss_db2 * hidden[:, None]
        self._process = GaussianProcess(covariance_db2, error_db2, cells.snr_db - expected_db)

    def forecast(self, points_m: Floats) -> Forecast:
        """Say what each of some places would give."""
        view = View(self.terminal_m, points_m)
        regressors, apart = view.regressors(), view.separations(self._view)
        nearest, novelty = apart.argmin(axis=1), apart.min(axis=1)
        clear_cross_db2, loss_cross_db2 = self._covariances(view, regressors, apart)
        clear_db2 = _RIPPLE_SD_DB**2 + _CLEAR_STREAK_SD_DB**2 + regressors**2 @ WEIGHTS_SD**2
        shadow_db2 = clear_db2 + _LOSS_SD_DB**2 + _LOSS_STREAK_SD_DB**2
        clear_db, clear_sd_db = self._process.predict(clear_cross_db2, clear_db2)
        shadow_db, shadow_sd_db = self._process.predict(
            clear_cross_db2 + loss_cross_db2, shadow_db2
        )
        sight = self.sorting.chain.chance(view.azimuth_rad, view.elevation_rad)
        sight += self.sorting.surprise[nearest] * np.exp(-novelty / _SURPRISE_REACH)
        prior_db = self._clear_db(view, regressors)
        clear_db, shadow_db = prior_db + clear_db, prior_db - _LOSS_DB + shadow_db
        return Forecast(sight.clip(0, 1), clear_db, clear_sd_db, shadow_db, shadow_sd_db, novelty)

    def antennas_db(self, points_m: Floats, tilt_rad: Floats | float = 0.0) -> Floats:
        """Return the SNR that the antennas and the range alone would give in sight."""
        view = View(self.terminal_m, points_m)
        return self._clear_db(view, view.regressors(tilt_rad))

    def _clear_db(self, view: View, regressors: Floats) -> Floats:
        return regressors @ self.sorting.weights - FREE_SPACE_EXPONENT * view.range_db

    def _covariances(self, view: View, regressors: Floats, apart: Floats) -> tuple[Floats, Floats]:
        """Return those of the clear level and of the loss at some places, with the cells."""
        streaks = np.exp(-apart)
        cosines = view.directions @ self._view.directions.T
        clear_db2 = _RIPPLE_SD_DB**2 * np.exp((cosines - 1) / _RIPPLE_RAD**2)
        clear_db2 += (regressors * WEIGHTS_SD**2) @ self._regressors.T
        clear_db2 += _CLEAR_STREAK_SD_DB**2 * streaks
        return clear_db2, (_LOSS_SD_DB**2 + _LOSS_STREAK_SD_DB**2 * streaks) * self._hidden


def chance_of_passing(levels_db: Floats, mean_db: Floats, sd_db: Floats | float) -> Floats:
    """Return the chance that each uncertain SNR (columns) is over each level (rows)."""
    chance: Floats = expit(_LOGISTIC_PER_SD * (mean_db - levels_db[:, None]) / sd_db)
    return chance
