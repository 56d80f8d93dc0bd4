"""Sorts a link's cells into sight and shadow, and fits the clear level to those in sight.

Each needs the other, so the fit alternates. A cell looks clear if it is near the clear level
and fades little: one direct ray is steady, and a sum of reflections is not.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from los_relay_search.geometry.vector import Floats
from los_relay_search.link import antennas
from los_relay_search.link.radio_map.cells import SILENCE_UNDER_DB, Cells
from los_relay_search.link.radio_map.chain import USUAL_SKYLINE, SkylineChain
from los_relay_search.link.radio_map.view import View
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "link model".

# The prior of the weights of `View.regressors`. The first mean comes from the readings. Wider
# spreads fit an unusual antenna, but may take a shadow for its pattern.
_USUAL_WEIGHTS = np.array([0.0, *antennas.USUAL_COUNTS, 0.6, 0.3, 0.0])
WEIGHTS_SD = np.array([5.0, *antennas.COUNTS_SD, 0.5, 0.4, 0.15])

_ROUNDS = 2  # Of that alternation. More converge further, but each fit takes longer.
# Of a cell in sight about the fit, from antenna ripple and the airframe. More calls fewer clear
# cells shadow, but more shallow shadows clear.
_CLEAR_SD_DB = 4.0
# So many cells count as one independent sample. More keeps the antenna fit near its prior, which is
# steadier but slower to learn.
_CELLS_ALIKE = 5.0
# The log-likelihood ratio for sight of a cell at the clear level. More finds openings from fewer
# cells, but takes more reflections for sight.
_AT_CLEAR_LEVEL = 1.8
_PER_DB_ABOVE = 0.1  # Added for each decibel over that level; it trades likewise.
_EVIDENCE_RANGE = (-4.0, 3.0)  # A wider range lets one cell decide more, rightly or wrongly.
# Evidence lost for each unit of `Cells.fading`, and the fading that is neutral. More per unit
# rejects more reflections, but also noisy clear cells.
_PER_FADING, _USUAL_FADING = 0.5, 0.7
# Of a cell's own evidence, added to the skyline's. More respects narrow openings, but also noise.
_OWN_SHARE = 0.7
# Of the skyline's prior, learned from this terminal's other azimuths. More suits a courtyard or a
# park, but expects fewer openings.
_LEARNED_SHARE = 0.7
# The least clear level at 100 m, over sensitivity, that is assumed of a link that is often silent:
# a range of 800 m. More takes fewer shadows for clear, but overrates a weak radio.
_LEAST_HEADROOM_DB = 18.0
# The first guess of the clear level is this quantile, raised by the share of silence. More copes
# with a flight that was mostly in shadow, but is biased up by reflections.
_LOUDEST_QUANTILE, _PER_SILENT_SHARE = 0.9, 0.1
_SILENCE_WEIGHT = 4  # The headroom applies in full once one reading in so many is silence.
# The quantile taken as the least fading. More is steadier, but may be a shadow's.
_CALMEST_SHARE = 0.15
_MOST_FADING = 3  # More fading than this is no further evidence.


class Classification(NamedTuple):
    """The result.

    Attributes:
        weights: Those of `View.regressors` for the clear level at 100 m.
        chain: The skyline.
        sight: The chance that each cell is in sight.
        surprise: How much of that is the cell's own, beyond what the skyline predicts.
    """

    weights: Floats
    chain: SkylineChain
    sight: Floats
    surprise: Floats


def sort_cells(cells: Cells, view: View, regressors: Floats) -> Classification:
    """Alternate between the skyline and the clear level."""
    # All that silence proves is a level under the sensitivity.
    snr_db = cells.snr_db + (1 - cells.heard_share) * SILENCE_UNDER_DB
    level_db = snr_db + FREE_SPACE_EXPONENT * view.range_db
    is_heard, fading = cells.heard_share > 0.5, _fading(cells)
    weights = usual = _first_guess(cells, (level_db - regressors @ _USUAL_WEIGHTS)[is_heard])
    prior = USUAL_SKYLINE
    for _ in range(_ROUNDS):
        evidence = _evidence(level_db - regressors @ weights, fading)
        evidence = np.where(is_heard, evidence, np.minimum(evidence - _AT_CLEAR_LEVEL, 0))
        chain = SkylineChain(view.azimuth_rad, view.elevation_rad, evidence, prior)
        prior = USUAL_SKYLINE + _LEARNED_SHARE * (chain.typical - USUAL_SKYLINE)
        expected = chain.chance(view.azimuth_rad, view.elevation_rad)
        sight = expit(logit(expected.clip(0.01, 0.99)) + _OWN_SHARE * evidence)
        weighted = regressors.T * (sight * cells.heard_share / (_CLEAR_SD_DB**2 * _CELLS_ALIKE))
        precision = weighted @ regressors + np.diag(WEIGHTS_SD**-2)
        weights = usual + np.linalg.solve(precision, weighted @ (level_db - regressors @ usual))
    return Classification(weights, chain, sight, sight - expected)


def _first_guess(cells: Cells, heard_db: Floats) -> Floats:
    """Take the strongest tenth as clear, or a higher level if the link is often silent."""
    silent_share = 1 - cells.heard_share.mean()
    level_db = cells.sensitivity_db + _LEAST_HEADROOM_DB
    if len(heard_db):
        loudest_db = np.quantile(heard_db, _LOUDEST_QUANTILE + _PER_SILENT_SHARE * silent_share)
        level_db = loudest_db + max(level_db - loudest_db, 0) * min(
            _SILENCE_WEIGHT * silent_share, 1
        )
    return np.array([level_db, *_USUAL_WEIGHTS[1:]])


def _evidence(above_db: Floats, fading: Floats) -> Floats:
    by_level = np.where(
        above_db > 0, _PER_DB_ABOVE * above_db, -((above_db / _CLEAR_SD_DB) ** 2) / 2
    )
    by_fading = _PER_FADING * (_USUAL_FADING - fading.clip(0, _MOST_FADING))
    evidence: Floats = (_AT_CLEAR_LEVEL + by_level + by_fading).clip(*_EVIDENCE_RANGE)
    return evidence


def _fading(cells: Cells) -> Floats:
    """Return how much more each cell fades than the calmest do, as a logarithm."""
    is_known, fading = cells.fading_count > 0, cells.fading(cells.positions_m)
    calmest = np.quantile(fading[is_known], _CALMEST_SHARE) if is_known.any() else 0.0
    return np.where(is_known, fading - calmest, _USUAL_FADING)
