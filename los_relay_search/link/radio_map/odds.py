"""The log-odds of line of sight at a place that was flown, used before the node claims it.

A radio map's own probability of sight is good enough for the search, but overconfident for a claim:
it takes a strong reflection for line of sight. So a logistic regression combines several features.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logit

from los_relay_search.geometry.vector import Floats
from los_relay_search.link.radio_map.model import RadioMap
from los_relay_search.link.radio_map.view import View, squared_distances

# These six were fitted together on simulated sorties, so refit them together. To trade false claims
# against missed ones, change `_PROVEN` in mission/relay/sight_test.py instead.
# Tune with: docs/tuning.md, "sight", which also says how to refit.
_INTERCEPT = 1.73
_PER_SKYLINE = 0.25  # By the skyline's own log-odds.
_PER_CELLS_ABOVE = 0.52  # By the logarithm of how many were heard in steeper directions.
_PER_DIP_ABOVE_DB = 0.07  # By the weakest fifth of those, which are clear too if this place is.
_PER_FADING = -2.0  # Reflections fade and a direct ray does not; by the logarithm of the variance.
_PER_STRONGER_NEARBY_DB = -0.3  # Just behind an edge, a place close by is much stronger.

# These define the features, so changing one needs a refit.
_FADING_RADIUS_M = 6.0
_NEARBY_M = 25.0  # A stronger place is looked for within this.
_SAME_AZIMUTH_RAD = 0.08  # Cells within this azimuth count as above the place.
_SAME_ELEVATION_RAD = 0.01  # They may be lower by this much.
_DIP_QUANTILE, _DIP_RANGE_DB = 0.2, (-20, 3)


def log_odds_of_sight(radio_maps: Sequence[RadioMap], points_m: Floats) -> Floats:
    """Return them by link (rows) and point (columns). Fading is relative to the least seen."""
    least_log_fading = min(radio_map.cells.least_log_fading for radio_map in radio_maps)
    return np.array([_log_odds(radio_map, least_log_fading, points_m) for radio_map in radio_maps])


def _log_odds(radio_map: RadioMap, least_log_fading: float, points_m: Floats) -> Floats:
    cells, view = radio_map.cells, View(radio_map.terminal_m, points_m)
    skyline = radio_map.classification.skyline
    by_skyline = skyline.sight_probability(view.azimuth_rad, view.elevation_rad).clip(0.001, 0.999)
    fading = cells.log_fading(points_m, _FADING_RADIUS_M) - least_log_fading
    # Levels from here on are over what the antennas and the range explain.
    here_db = radio_map.forecast(points_m).mean_db - radio_map.unobstructed_db(points_m)
    cells_db = cells.snr_db - radio_map.unobstructed_db(cells.positions_m, cells.tilt_rad)
    is_close = squared_distances(points_m, cells.positions_m) < _NEARBY_M**2
    nearby_db = np.where(is_close, cells_db - here_db[:, None], 0.0)
    is_above = _is_above(View(radio_map.terminal_m, cells.positions_m), view)
    above_db = np.column_stack([np.where(is_above, cells_db, np.nan), here_db])
    log_odds: Floats = (
        _INTERCEPT
        + _PER_SKYLINE * logit(by_skyline)
        + _PER_CELLS_ABOVE * np.log1p(is_above.sum(axis=1))
        + _PER_DIP_ABOVE_DB * np.nanquantile(above_db, _DIP_QUANTILE, axis=1).clip(*_DIP_RANGE_DB)
        + _PER_FADING * np.maximum(fading, 0)
        + _PER_STRONGER_NEARBY_DB * nearby_db.max(axis=1, initial=0.0)
    )
    return log_odds


def _is_above(cells: View, points: View) -> np.ndarray:
    """Tell, for each point (rows), which cells (columns) are in a steeper direction over it."""
    cosines = np.cos(cells.azimuth_rad - points.azimuth_rad[:, None])
    is_steeper = cells.elevation_rad > points.elevation_rad[:, None] - _SAME_ELEVATION_RAD
    is_above: np.ndarray = (cosines > math.cos(_SAME_AZIMUTH_RAD)) & is_steeper
    return is_above
