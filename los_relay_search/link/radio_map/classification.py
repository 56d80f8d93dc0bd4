"""Classifies a link's cells as in sight or in shadow, and fits the clear level to those in sight.

Each needs the other, so the fit alternates. A cell looks clear if it is near the clear level
and fades little: one direct ray is steady, and a sum of reflections is not.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from los_relay_search.geometry.vector import Floats
from los_relay_search.link import antennas
from los_relay_search.link.radio_map.cells import SILENCE_PENALTY_DB, Cells
from los_relay_search.link.radio_map.skyline_hmm import SKYLINE_PRIOR, SkylineHmm
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "link model".

# The prior of the weights of `View.regressors`. The first mean comes from the readings. Wider
# spreads fit an unusual antenna, but may take a shadow for its pattern.
_PRIOR_WEIGHTS = np.array([0.0, *antennas.PATTERN_WEIGHTS, 0.6, 0.3, 0.0])
WEIGHTS_SD = np.array([5.0, *antennas.PATTERN_WEIGHTS_SD, 0.5, 0.4, 0.15])

_ITERATIONS = 2
# How far a cell in sight is from the fit, because of antenna ripple and the airframe.
_CLEAR_SD_DB = 4.0
_CELLS_PER_INDEPENDENT_SAMPLE = 5.0  # Nearby cells are correlated.
# The log-likelihood ratio for sight of a cell at the clear level. More finds openings from fewer
# cells, but takes more reflections for sight.
_EVIDENCE_AT_CLEAR_LEVEL = 1.8
_PER_DB_ABOVE = 0.1  # Added for each decibel over that level.
_EVIDENCE_RANGE = (-4.0, 3.0)  # Limits what one cell can decide.
# Evidence lost for each unit of `Cells.log_fading`, and the fading that is neutral.
_PER_FADING, _NEUTRAL_FADING = 0.5, 0.7
# Of a cell's own evidence, added to the skyline's so that narrow openings show.
_OWN_EVIDENCE_WEIGHT = 0.7
# Of the skyline's prior, learned from this terminal's other azimuths. More suits a courtyard or a
# park, but expects fewer openings.
_LEARNED_PRIOR_WEIGHT = 0.7
# The least clear level at 100 m, over sensitivity, that is assumed of a link that is often silent:
# a range of 800 m. More takes fewer shadows for clear, but overrates a weak radio.
_LEAST_HEADROOM_DB = 18.0
# The first guess of the clear level is this quantile, raised by the share of silence. More copes
# with a flight that was mostly in shadow, but is biased up by reflections.
_CLEAR_QUANTILE, _PER_SILENT_SHARE = 0.9, 0.1
_SILENCE_WEIGHT = 4  # The headroom applies in full once one reading in so many is silence.
_LEAST_FADING_QUANTILE = 0.15  # Low, so that it comes from line of sight and not from a shadow.
_MAX_FADING = 3  # Fading beyond this is no further evidence.


class Classification(NamedTuple):
    """Which cells are in sight, and the fits that say so.

    Attributes:
        weights: Those of `View.regressors` for the clear level at 100 m.
        skyline: The skyline.
        sight: The probability that each cell is in sight.
        sight_correction: How much of that is the cell's own, beyond what the skyline predicts.
    """

    weights: Floats
    skyline: SkylineHmm
    sight: Floats
    sight_correction: Floats


def classify_cells(cells: Cells, view: View, regressors: Floats) -> Classification:
    """Alternate between the skyline and the clear level."""
    # All that silence proves is a level under the sensitivity.
    snr_db = cells.snr_db + (1 - cells.heard_share) * SILENCE_PENALTY_DB
    level_db = snr_db + FREE_SPACE_EXPONENT * view.range_db
    is_heard, fading = cells.heard_share > 0.5, _fading(cells)
    weights = initial = _first_guess(cells, (level_db - regressors @ _PRIOR_WEIGHTS)[is_heard])
    prior = SKYLINE_PRIOR
    for _ in range(_ITERATIONS):
        evidence = _evidence(level_db - regressors @ weights, fading)
        evidence = np.where(is_heard, evidence, np.minimum(evidence - _EVIDENCE_AT_CLEAR_LEVEL, 0))
        skyline = SkylineHmm(view.azimuth_rad, view.elevation_rad, evidence, prior)
        prior = SKYLINE_PRIOR + _LEARNED_PRIOR_WEIGHT * (skyline.mean_posterior - SKYLINE_PRIOR)
        expected = skyline.sight_probability(view.azimuth_rad, view.elevation_rad)
        sight = expit(logit(expected.clip(0.01, 0.99)) + _OWN_EVIDENCE_WEIGHT * evidence)
        noise_db2 = _CLEAR_SD_DB**2 * _CELLS_PER_INDEPENDENT_SAMPLE
        weighted = regressors.T * (sight * cells.heard_share / noise_db2)
        precision = weighted @ regressors + np.diag(WEIGHTS_SD**-2)
        weights = initial + np.linalg.solve(precision, weighted @ (level_db - regressors @ initial))
    return Classification(weights, skyline, sight, sight - expected)


def _first_guess(cells: Cells, heard_db: Floats) -> Floats:
    """Take the strongest tenth as clear, or a higher level if the link is often silent."""
    silent_share = 1 - cells.heard_share.mean()
    level_db = cells.sensitivity_db + _LEAST_HEADROOM_DB
    if len(heard_db):
        strongest_db = np.quantile(heard_db, _CLEAR_QUANTILE + _PER_SILENT_SHARE * silent_share)
        headroom_share = min(_SILENCE_WEIGHT * silent_share, 1)
        level_db = strongest_db + max(level_db - strongest_db, 0) * headroom_share
    return np.array([level_db, *_PRIOR_WEIGHTS[1:]])


def _evidence(above_db: Floats, fading: Floats) -> Floats:
    by_level = np.where(
        above_db > 0, _PER_DB_ABOVE * above_db, -((above_db / _CLEAR_SD_DB) ** 2) / 2
    )
    by_fading = _PER_FADING * (_NEUTRAL_FADING - fading.clip(0, _MAX_FADING))
    evidence: Floats = (_EVIDENCE_AT_CLEAR_LEVEL + by_level + by_fading).clip(*_EVIDENCE_RANGE)
    return evidence


def _fading(cells: Cells) -> Floats:
    """Return how much more each cell fades than the steadiest do, as a logarithm."""
    is_known, fading = cells.fading_count > 0, cells.log_fading(cells.positions_m)
    least = np.quantile(fading[is_known], _LEAST_FADING_QUANTILE) if is_known.any() else 0.0
    return np.where(is_known, fading - least, _NEUTRAL_FADING)
