"""The odds that a place that was flown is in sight, for when that is to be claimed.

A sky's own chance of sight serves the search, but is too sure of itself for a claim: a reflection
that is as loud as sight passes for it. So several signs are weighed together.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from los_relay_search.geometry.vector import Floats
from los_relay_search.link.sky.model import Sky
from los_relay_search.link.sky.view import View, squared_distances

# A logistic regression on simulated sorties; `los-relay bench --flight` counts its mistakes.
_USUAL_LOG_ODDS = 1.73
_PER_SKYLINE = 0.25  # By the skyline's own log-odds.
_PER_CELLS_ABOVE = 0.52  # By the logarithm of how many were heard in steeper directions.
_PER_DIP_ABOVE_DB = 0.07  # By the weakest fifth of those: above sight there is only sight.
_PER_FADING = -2.0  # Reflections fade and a direct ray does not; by the logarithm of the variance.
_PER_LOUDER_DB = -0.3  # Just behind an edge, a place close by is much louder.
_HERE_M, _CLOSE_BY_M, _SAME_AZIMUTH_RAD, _SAME_ELEVATION_RAD = 6.0, 25.0, 0.08, 0.01


def log_odds_of_sight(skies: Sequence[Sky], points_m: Floats) -> Floats:
    """Weigh each link (rows) at each point (columns). The calmest link shows what calm is."""
    calmest = min(sky.cells.calmest for sky in skies)
    return np.array([_log_odds(sky, calmest, points_m) for sky in skies])


def _log_odds(sky: Sky, calmest: float, points_m: Floats) -> Floats:
    cells, view = sky.cells, View(sky.terminal_m, points_m)
    by_skyline = sky.sorting.chain.chance(view.azimuth_rad, view.elevation_rad).clip(0.001, 0.999)
    fading = cells.fading(points_m, _HERE_M) - calmest
    # Levels from here on are over what the antennas and the range explain.
    here_db = sky.forecast(points_m).mean_db - sky.antennas_db(points_m)
    cells_db = cells.snr_db - sky.antennas_db(cells.positions_m, cells.tilt_rad)
    is_close = squared_distances(points_m, cells.positions_m) < _CLOSE_BY_M**2
    louder_db = np.where(is_close, cells_db - here_db[:, None], 0.0).max(axis=1, initial=0.0)
    is_above = _is_above(View(sky.terminal_m, cells.positions_m), view)
    above_db = np.column_stack([np.where(is_above, cells_db, np.nan), here_db])
    log_odds: Floats = (
        _USUAL_LOG_ODDS
        + _PER_SKYLINE * logit(by_skyline)
        + _PER_CELLS_ABOVE * np.log1p(is_above.sum(axis=1))
        + _PER_DIP_ABOVE_DB * np.nanquantile(above_db, 0.2, axis=1).clip(-20, 3)
        + _PER_FADING * np.maximum(fading, 0)
        + _PER_LOUDER_DB * louder_db
    )
    return log_odds


def _is_above(cells: View, points: View) -> np.ndarray:
    """Tell, for each point (rows), which cells (columns) are in a steeper direction over it."""
    is_in_line = np.cos(cells.azimuth_rad - points.azimuth_rad[:, None]) > math.cos(
        _SAME_AZIMUTH_RAD
    )
    is_steeper = cells.elevation_rad > points.elevation_rad[:, None] - _SAME_ELEVATION_RAD
    is_above: np.ndarray = is_in_line & is_steeper
    return is_above
