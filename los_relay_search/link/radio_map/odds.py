"""The log-odds of line of sight at a place that was flown, used before the node claims it.

A radio map's own probability of sight is good enough for the search, but overconfident for a claim:
it takes a strong reflection for line of sight. A lone reflection is steady too, so steadiness
proves nothing. A logistic regression weighs what the flight has seen around and above the place.
"""

import math
from collections.abc import Sequence

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.link.radio_map.model import RadioMap
from los_relay_search.link.radio_map.view import View, squared_distances

# Tune with: docs/tuning.md, "sight".

# Of `signs_of_sight`, as benchmarks/sight.py prints them. Run that again if anything here changes.
_WEIGHTS = np.array([1.93, 2.76, -4.12, -0.14, -0.19, -0.79])

_NEARBY_M, _NEARBY_RAD = 25.0, 0.15  # In place, and in direction.
# No direct ray varies four times as much as the steadiest. The fit has too few such cases to know.
_MOST_FADING = math.log(4)
_SHADOW_DB = -7.0  # Under what the antennas and the range explain.


def log_odds_of_sight(radio_maps: Sequence[RadioMap], points_m: Floats) -> Floats:
    """Return them by link (rows) and point (columns)."""
    signs = signs_of_sight(radio_maps, points_m)
    return np.where(signs[..., -1] > _MOST_FADING, -np.inf, signs @ _WEIGHTS)


def signs_of_sight(radio_maps: Sequence[RadioMap], points_m: Floats) -> Floats:
    """Return the regressors, by link, point and sign. Fading is relative to the least seen."""
    least_log_fading = min(radio_map.cells.least_log_fading for radio_map in radio_maps)
    return np.array([_signs(radio_map, least_log_fading, points_m) for radio_map in radio_maps])


def _signs(radio_map: RadioMap, least_log_fading: float, points_m: Floats) -> Floats:
    cells, skyline = radio_map.cells, radio_map.classification.skyline
    view, flown = (View(radio_map.terminal_m, each) for each in (points_m, cells.positions_m))
    # Levels from here on are over what the antennas and the range explain.
    here_db = radio_map.forecast(points_m).mean_db - radio_map.unobstructed_db(points_m)
    cells_db = cells.snr_db - radio_map.unobstructed_db(cells.positions_m, cells.tilt_rad)
    aside_rad = np.arccos(np.cos(flown.azimuth_rad - view.azimuth_rad[:, None]))
    above_rad = flown.elevation_rad - view.elevation_rad[:, None]

    # Where the terminal sees this elevation all round, there are no walls to reflect from.
    around_rad = np.linspace(0, math.tau, 60)
    open_share = [
        skyline.sight_probability(around_rad, np.full(len(around_rad), each_rad)).mean()
        for each_rad in view.elevation_rad
    ]
    # Above a place in sight all is in sight, but a reflection stops somewhere.
    is_above = (aside_rad < 0.1) & (above_rad > 0.02)
    shadow_above_share = _mean(cells_db < _SHADOW_DB, is_above, 0.0)
    # Just behind an edge, a place close by is much stronger.
    is_close = squared_distances(points_m, cells.positions_m) < _NEARBY_M**2
    stronger_nearby_db = np.where(is_close, cells_db - here_db[:, None], 0.0).max(axis=1)
    # Reflections come in patches, and open sky is even.
    apart_rad = np.hypot(aside_rad * np.cos(view.elevation_rad[:, None]), above_rad)
    near = np.exp(-((apart_rad / _NEARBY_RAD) ** 2))
    mean_db = near @ cells_db / (near.sum(axis=1) + 1e-9)
    patchiness = np.log(0.5 + np.sqrt(_mean((cells_db - mean_db[:, None]) ** 2, near, 9.0)))
    # A sum of reflections fades.
    fading = np.maximum(cells.log_fading(points_m) - least_log_fading, 0)
    signs = open_share, shadow_above_share, stronger_nearby_db, patchiness, fading
    return np.column_stack([np.ones(len(points_m)), *signs])


def _mean(values: np.ndarray, weights: np.ndarray, usual: float) -> Floats:
    """Return each row's weighted mean, with half a cell of the usual value in it."""
    mean: Floats = ((values * weights).sum(axis=1) + usual / 2) / (weights.sum(axis=1) + 0.5)
    return mean
