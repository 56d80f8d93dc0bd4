"""A radio map that starts from a map's gain table, and corrects it by the readings so far.

    level = antennas + the table's excess gain + the table's error

The last is a Gaussian process, which is larger in shadows and at their edges. The readings also
say how far to trust the map: the table is fitted sharp and blurred, and the likelier fit is kept.
"""

from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.antennas import PRIOR_WEIGHTS
from los_relay_search.link.radio_map.cells import Cells
from los_relay_search.link.radio_map.gain_table import BLUR_SIGMAS, GainTable
from los_relay_search.link.radio_map.gaussian_process import GaussianProcess
from los_relay_search.link.radio_map.model import (
    Forecast,
    antenna_covariance_db2,
    antenna_variance_db2,
    noise_db2,
)
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "warm start".

# Raising a spread trusts the map less, which is safer with a wrong one but saves less search time.
_SCALE_SD = 0.15  # Of the factor by which all of the table's excess is wrong.
# The table's error in sight, and what a shadow adds once it is `_DEEP_DB` deep.
_CLEAR_SD_DB, _SHADOW_SD_DB, _DEEP_DB = 1.5, 3.5, 10.0
_EDGE_NOISE_SHARE = 0.5  # Of the table's local spread, added to the noise beside an edge.
# Of `BLUR_SIGMAS`. Raising the last drops a wrong map sooner, but a right one more often.
_LOG_PRIORS = (0.0, 0.0, -6.0)


class _Terms(NamedTuple):
    view: View
    regressors: Floats
    excess_db: Floats
    sd_db: Floats
    edge_db: Floats


class GuidedRadioMap:
    """Has `RadioMap`'s `cells`, `forecast` and `unobstructed_db`.

    Attributes:
        blur: Which of `BLUR_SIGMAS` it was fitted with.
        log_likelihood: That of the readings.
    """

    def __init__(self, terminal_m: Vec3, cells: Cells, gain_table: GainTable, blur: int) -> None:
        self.cells, self.blur = cells, blur
        self._terminal_m, self._gain_table = terminal_m, gain_table
        self._terms = terms = self._terms_at(cells.positions_m, cells.tilt_rad)
        residuals_db = cells.snr_db - self._prior_mean_db(terms)
        is_heard = cells.heard_share > 0.5
        heard_db = residuals_db[is_heard] if is_heard.any() else residuals_db
        self._offset_db = float(np.median(heard_db))
        residuals_db -= self._offset_db
        # Silence says only that the level is low, and so agrees with anything lower.
        residuals_db = np.where(is_heard, residuals_db, residuals_db.clip(max=0.0))
        edge_db2 = (_EDGE_NOISE_SHARE * terms.edge_db) ** 2
        covariance_db2, _ = self._covariance_db2(terms)
        self._process = GaussianProcess(covariance_db2, noise_db2(cells) + edge_db2, residuals_db)
        self.log_likelihood = self._process.log_likelihood

    @classmethod
    def best_fit(
        cls, terminal_m: Vec3, cells: Cells, gain_table: GainTable
    ) -> "GuidedRadioMap | None":
        """Fit with each blur, and return the best; nothing if the table is of no use."""
        fits = [cls(terminal_m, cells, gain_table, blur) for blur in range(len(BLUR_SIGMAS))]
        best = max(fits, key=lambda fit: fit.log_likelihood + _LOG_PRIORS[fit.blur])
        return None if best is fits[-1] else best

    def forecast(self, points_m: Floats) -> Forecast:
        """Predict the SNR at each place. It does not tell sight from shadow."""
        terms = self._terms_at(points_m, 0.0)
        cross_db2, distances = self._covariance_db2(terms)
        prior_db2 = antenna_variance_db2(terms.regressors) + terms.sd_db**2
        prior_db2 += (_SCALE_SD * terms.excess_db) ** 2
        residual_db, sd_db = self._process.predict(cross_db2, prior_db2)
        mean_db = self._prior_mean_db(terms) + self._offset_db + residual_db
        return Forecast(np.ones(len(sd_db)), mean_db, sd_db, mean_db, sd_db, distances.min(axis=1))

    def unobstructed_db(self, points_m: Floats, tilt_rad: Floats | float = 0.0) -> Floats:
        """Return the SNR that typical antennas and the range alone would give."""
        terms = self._terms_at(points_m, tilt_rad)
        return self._prior_mean_db(terms) - terms.excess_db + self._offset_db

    def _terms_at(self, points_m: Floats, tilt_rad: Floats | float) -> _Terms:
        view, rises_m = View(self._terminal_m, points_m), points_m[:, 2] - self._terminal_m.z
        excess_db, edge_db = self._gain_table.look_up(view, rises_m, self.blur)
        shadow_db = _SHADOW_SD_DB * (-excess_db / _DEEP_DB).clip(0, 1)
        sd_db = np.sqrt(_CLEAR_SD_DB**2 + shadow_db**2 + edge_db**2)
        return _Terms(view, view.regressors(tilt_rad), excess_db, sd_db, edge_db)

    @staticmethod
    def _prior_mean_db(terms: _Terms) -> Floats:
        mean_db: Floats = terms.regressors @ PRIOR_WEIGHTS + terms.excess_db
        return mean_db - FREE_SPACE_EXPONENT * terms.view.range_db

    def _covariance_db2(self, terms: _Terms) -> tuple[Floats, Floats]:
        """Return the covariance of some places with the cells, and their kernel distances."""
        own = self._terms
        distances = terms.view.kernel_distances(own.view)
        covariance_db2 = antenna_covariance_db2(
            terms.view, terms.regressors, own.view, own.regressors
        )
        covariance_db2 += _SCALE_SD**2 * np.outer(terms.excess_db, own.excess_db)
        return covariance_db2 + np.outer(terms.sd_db, own.sd_db) * np.exp(-distances), distances
