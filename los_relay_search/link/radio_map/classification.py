"""Classifies a link's cells as in sight or in shadow, and fits the clear level to those in sight.

Each needs the other, so the fit alternates. A cell looks clear if it is near the clear level.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from los_relay_search.geometry.vector import Floats
from los_relay_search.link.antennas import PRIOR_WEIGHTS, WEIGHTS_SD
from los_relay_search.link.radio_map.cells import SILENCE_PENALTY_DB, Cells
from los_relay_search.link.radio_map.skyline_hmm import SKYLINE_PRIOR, SkylineHmm
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "constants".

_ITERATIONS = 2
# How far a cell in sight is from the fit, because of antenna ripple and the airframe.
_CLEAR_SD_DB = 4.0
# The log-likelihood ratio for sight of a cell at the clear level; one far under it has twice that
# against. More finds openings from fewer cells, but takes more reflections for sight.
_EVIDENCE = 1.8
# The clear level at 100 m, over sensitivity, that is assumed of a silent link: a range of 800 m.
_HEADROOM_DB = 18.0
_CLEAR_QUANTILE = 0.8  # The first guess of the clear level.


class Classification(NamedTuple):
    """Which cells are in sight, and the fits that say so.

    Attributes:
        weights: Those of `View.regressors` for the clear level at 100 m.
        skyline: The skyline.
        sight: The probability that each cell is in sight.
    """

    weights: Floats
    skyline: SkylineHmm
    sight: Floats


def classify_cells(cells: Cells, view: View, regressors: Floats) -> Classification:
    """Alternate between the skyline and the clear level."""
    # All that silence proves is a level under the sensitivity.
    snr_db = cells.snr_db + (1 - cells.heard_share) * SILENCE_PENALTY_DB
    level_db = snr_db + FREE_SPACE_EXPONENT * view.range_db
    is_heard = cells.heard_share > 0.5
    weights = initial = _first_guess(cells, (level_db - regressors @ PRIOR_WEIGHTS)[is_heard])
    prior = SKYLINE_PRIOR
    for _ in range(_ITERATIONS):
        under = np.minimum(level_db - regressors @ weights, 0) / _CLEAR_SD_DB
        evidence = np.maximum(_EVIDENCE * is_heard - under**2 / 2, -2 * _EVIDENCE)
        skyline = SkylineHmm(view.azimuth_rad, view.elevation_rad, evidence, prior)
        # A courtyard or a park has much the same skyline at the azimuths not yet flown.
        prior = (SKYLINE_PRIOR + 2 * skyline.mean_posterior) / 3
        expected = skyline.sight_probability(view.azimuth_rad, view.elevation_rad)
        # A cell's own evidence counts again, so that narrow openings show.
        sight = expit(logit(expected.clip(0.01, 0.99)) + evidence)
        # Neighbours are correlated, so each counts as if it were twice as far from the fit.
        weighted = regressors.T * (sight * cells.heard_share / (2 * _CLEAR_SD_DB) ** 2)
        precision = weighted @ regressors + np.diag(WEIGHTS_SD**-2)
        weights = initial + np.linalg.solve(precision, weighted @ (level_db - regressors @ initial))
    return Classification(weights, skyline, sight)


def _first_guess(cells: Cells, heard_db: Floats) -> Floats:
    """Take the strongest cells as clear, or a higher level if the link is often silent."""
    level_db = cells.sensitivity_db + _HEADROOM_DB
    if len(heard_db):
        strongest_db = np.quantile(heard_db, _CLEAR_QUANTILE)
        level_db = strongest_db + max(level_db - strongest_db, 0) * (1 - cells.heard_share.mean())
    return np.array([level_db, *PRIOR_WEIGHTS[1:]])
