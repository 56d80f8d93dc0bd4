"""One link's level anywhere, from a chart and the readings so far.

    level = antennas + the chart's excess + what the chart gets wrong

The last is a Gaussian process, which is larger in shadows and at their edges. The readings also
say how far to trust the map: the chart is fitted sharp and blurred, and the likelier fit is kept.
"""

from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link import antennas
from los_relay_search.link.radio_map.cells import Cells
from los_relay_search.link.radio_map.chart import BLURS, Chart
from los_relay_search.link.radio_map.gaussian_process import GaussianProcess
from los_relay_search.link.radio_map.model import Forecast
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "warm start".

# The prior of the weights of `View.regressors`, and then of the chart's excess. Wider
# spreads fit an unusual antenna or a wrong map, but need more readings.
_USUAL_WEIGHTS = np.array([0.0, *antennas.USUAL_COUNTS, 0.6, 0.3, 0.0, 1.0])
_WEIGHTS_SD = np.array([15.0, *antennas.COUNTS_SD, 0.5, 0.4, 0.1, 0.15])
# What the chart gets wrong smoothly, and over what angle. Raising a spread here or below trusts the
# map less, which is safer with a wrong one but saves less search time.
_RIPPLE_SD_DB, _RIPPLE_RAD = 3.0, 0.25
# The chart's error in sight, and what a shadow adds once it is `_DEEP_DB` deep.
_CLEAR_SD_DB, _SHADOW_SD_DB, _DEEP_DB = 1.5, 3.5, 10.0
# The noise variance of a cell, and of each reading in it. More smooths out fading, but also real
# detail.
_CELL_DB2, _READING_DB2 = 0.7, 3.0
_EDGE_SHARE = 0.5  # Of the chart's local spread, added to that noise beside an edge.
# Of `BLURS`. Raising the last drops a wrong map sooner, but a right one more often.
_LOG_PRIORS = (0.0, 0.0, -6.0)


class _Terms(NamedTuple):
    view: View
    regressors: Floats
    sd_db: Floats
    edge_db: Floats


class ChartedSky:
    """Has `Sky`'s `cells` and `forecast`.

    Attributes:
        blur: Which of `BLURS` it was fitted with.
        log_likelihood: That of the readings.
    """

    def __init__(self, terminal_m: Vec3, cells: Cells, chart: Chart, blur: int) -> None:
        self.cells, self.blur = cells, blur
        self._terminal_m, self._chart = terminal_m, chart
        self._terms = terms = self._terms_at(cells.positions_m, cells.tilt_rad)
        surprise_db = cells.snr_db - self._usual_db(terms)
        is_heard = cells.heard_share > 0.5
        self._level_db = float(np.median(surprise_db[is_heard] if is_heard.any() else surprise_db))
        surprise_db -= self._level_db
        # Silence says only that the level is low, and so agrees with anything lower.
        surprise_db = np.where(is_heard, surprise_db, surprise_db.clip(max=0.0))
        error_db2 = _CELL_DB2 + _READING_DB2 / cells.readings + (_EDGE_SHARE * terms.edge_db) ** 2
        self._process = GaussianProcess(self._covariance_db2(terms)[0], error_db2, surprise_db)
        self.log_likelihood = self._process.log_likelihood

    @classmethod
    def likeliest(cls, terminal_m: Vec3, cells: Cells, chart: Chart) -> "ChartedSky | None":
        """Fit with each blur, and return the best; nothing if the chart is of no use."""
        fits = [cls(terminal_m, cells, chart, blur) for blur in range(len(BLURS))]
        best = max(fits, key=lambda fit: fit.log_likelihood + _LOG_PRIORS[fit.blur])
        return None if best is fits[-1] else best

    def forecast(self, points_m: Floats) -> Forecast:
        """Say what each of some places would give. It does not tell sight from shadow."""
        terms = self._terms_at(points_m, 0.0)
        shared_db2, apart = self._covariance_db2(terms)
        prior_db2 = _RIPPLE_SD_DB**2 + terms.sd_db**2 + terms.regressors**2 @ _WEIGHTS_SD**2
        residual_db, sd_db = self._process.predict(shared_db2, prior_db2)
        mean_db = self._usual_db(terms) + self._level_db + residual_db
        return Forecast(np.ones(len(sd_db)), mean_db, sd_db, mean_db, sd_db, apart.min(axis=1))

    def _terms_at(self, points_m: Floats, tilt_rad: Floats | float) -> _Terms:
        view, rises_m = View(self._terminal_m, points_m), points_m[:, 2] - self._terminal_m.z
        excess_db, edge_db = self._chart.look_up(view, rises_m, self.blur)
        shadow_db = _SHADOW_SD_DB * (-excess_db / _DEEP_DB).clip(0, 1)
        sd_db = np.sqrt(_CLEAR_SD_DB**2 + shadow_db**2 + edge_db**2)
        return _Terms(view, np.column_stack([view.regressors(tilt_rad), excess_db]), sd_db, edge_db)

    @staticmethod
    def _usual_db(terms: _Terms) -> Floats:
        usual_db: Floats = terms.regressors @ _USUAL_WEIGHTS
        return usual_db - FREE_SPACE_EXPONENT * terms.view.range_db

    def _covariance_db2(self, terms: _Terms) -> tuple[Floats, Floats]:
        """Return that of some places with the cells, and how many streaks they are apart."""
        own = self._terms
        apart = terms.view.separations(own.view)
        cosines = terms.view.directions @ own.view.directions.T
        covariance_db2 = _RIPPLE_SD_DB**2 * np.exp((cosines - 1) / _RIPPLE_RAD**2)
        covariance_db2 += (terms.regressors * _WEIGHTS_SD**2) @ own.regressors.T
        return covariance_db2 + np.outer(terms.sd_db, own.sd_db) * np.exp(-apart), apart
