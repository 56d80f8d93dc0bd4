"""Where a terminal with no position must be, to have given the readings that it has.

Each place on the ground is weighed by how well a Gaussian process about it explains the link: the
range, the antennas' pattern, and shadows that fan out from the terminal and deepen towards the
horizon. The squares of ground that explain it best are split, and weighed again.
"""

import math
from collections.abc import Callable

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link import antennas
from los_relay_search.link.radio_map.cells import CellGrid, Cells
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT
from los_relay_search.link.samples import Located

# Tune with: docs/tuning.md, "locating".

CONFIDENCE = 0.9  # That the terminal is within the radius.
_MOST_CELLS = 64  # The time goes as the cube.
_FIRST_SIDE, _SPLITS, _SPLIT_EACH_TIME = 14, 4, 16
_LEVEL_DB, _LEVEL_SD_DB = 35.0, 12.0  # In sight at 100 m, of any radio.
_LOSS_DB, _LOSS_SD_DB = 20.0, 8.0  # The mean loss at the horizon,
_SKYLINE_RAD = 0.9  # and the elevation at which that has fallen to 1/e.
_CLEAR_SD_DB, _SHADOW_SD_DB = 3.5, 6.0
_AZIMUTH_RAD, _ELEVATION_RAD, _LOG_RANGE = 0.6, 1.0, 3.0  # The kernel's length scales.
_CELL_SD_DB, _SILENCE_SD_DB = 2.0, 5.0
_TRUST = 0.3  # The power to which the likelihood is raised, since no street is like the model.
_CAUTION = 1.1  # Widens the radius until it holds the truth as often as it claims to.
_LEAST_RADIUS_M = 10.0  # The aircraft's own position is not much better.


class Locator:
    """One terminal's, in any frame with z up."""

    def __init__(
        self,
        centre_m: Vec3,
        reach_m: float,
        height_at: Callable[[Floats, Floats], Floats | float],
    ) -> None:
        """It is within a reach of a centre, and nearer rather than farther."""
        self._centre_m, self._reach_m, self._height_at = np.array(centre_m[:2]), reach_m, height_at
        self._peak_m = self._centre_m

    def locate(self, grid: CellGrid) -> Located | None:
        """Weigh the ground by a link's readings. There is no estimate until it has been heard."""
        if not grid.is_heard:
            return None
        cells, side_m = grid.cells(most=_MOST_CELLS), 2 * self._reach_m / _FIRST_SIDE
        steps_m = side_m * (np.arange(_FIRST_SIDE) - (_FIRST_SIDE - 1) / 2)
        offsets_m = np.stack(np.meshgrid(steps_m, steps_m), axis=-1).reshape(-1, 2)
        xy_m = self._centre_m + offsets_m[np.hypot(*offsets_m.T) < self._reach_m]
        sides_m, log_weights = np.full(len(xy_m), side_m), self._log_density(xy_m, cells)
        for _ in range(_SPLITS):
            # A sharp peak can hide between the centres, so the last one's square is always split.
            has_last = (np.abs(xy_m - self._peak_m) <= sides_m[:, None] / 2).all(axis=1)
            worth = np.where(has_last, np.inf, log_weights + 2 * np.log(sides_m))
            split, kept = np.split(np.argsort(-worth, kind="stable"), [_SPLIT_EACH_TIME])
            quarters = np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]) / 4
            new_m = (xy_m[split, None] + sides_m[split, None, None] * quarters).reshape(-1, 2)
            xy_m = np.vstack([xy_m[kept], new_m])
            sides_m = np.r_[sides_m[kept], np.repeat(sides_m[split] / 2, 4)]
            log_weights = np.r_[log_weights[kept], self._log_density(new_m, cells)]
        weights = np.exp(log_weights - log_weights.max()) * sides_m**2
        self._peak_m = xy_m[weights.argmax()]
        return self._summary(xy_m, sides_m, weights / weights.sum())

    def _summary(self, xy_m: Floats, sides_m: Floats, weights: Floats) -> Located:
        """Take the likeliest neighbourhood. A mean could lie between two, or amid a ring."""
        apart_m = np.linalg.norm(xy_m[:, None] - xy_m, axis=-1)
        middle = (np.sqrt(apart_m + sides_m / 2) @ weights).argmin()
        order = np.argsort(far_m := apart_m[middle] + sides_m / 4, kind="stable")
        radius_m = far_m[order[np.searchsorted(weights[order].cumsum(), CONFIDENCE)]]
        place_m = Vec3.of(self._standing_m(xy_m)[middle])
        return Located(place_m, math.hypot(_CAUTION * radius_m, _LEAST_RADIUS_M))

    def _standing_m(self, xy_m: Floats) -> Floats:
        return np.column_stack([xy_m, self._height_at(*xy_m.T) + np.zeros(len(xy_m))])

    def _log_density(self, xy_m: Floats, cells: Cells) -> Floats:
        away = np.hypot(*(xy_m - self._centre_m).T) / (self._reach_m / 2)
        density: Floats = _TRUST * log_likelihoods(self._standing_m(xy_m), cells) - away**2 / 2
        return density


def log_likelihoods(terminals_m: Floats, cells: Cells) -> Floats:
    """Return that of the cells, had the terminal stood at each of some places."""
    rays_m, count = cells.positions_m - terminals_m[:, None], len(cells.snr_db)
    range_m = np.linalg.norm(rays_m, axis=-1).clip(1.0)
    elevation_rad = np.arcsin((rays_m[..., 2] / range_m).clip(0, 1))
    patterns_db = antennas.patterns_db(elevation_rad.ravel()).reshape(*range_m.shape, 2)
    shadowed = np.exp(-((elevation_rad / _SKYLINE_RAD) ** 2))
    mean_db = _LEVEL_DB + patterns_db @ antennas.PRIOR_WEIGHTS[1:3] - _LOSS_DB * shadowed
    residuals_db = cells.snr_db - mean_db + 10 * FREE_SPACE_EXPONENT * np.log10(range_m / 100)
    unknowns_db = np.dstack(
        [
            np.full_like(range_m, _LEVEL_SD_DB),
            patterns_db * antennas.WEIGHTS_SD[1:3],
            _LOSS_SD_DB * shadowed,
        ]
    )
    around = rays_m[..., :2] / range_m[..., None] / _AZIMUTH_RAD
    where = np.dstack([around, elevation_rad / _ELEVATION_RAD, np.log(range_m) / _LOG_RANGE])
    sizes = (where * where).sum(axis=-1)
    squares = sizes[:, :, None] + sizes[:, None] - 2 * where @ where.transpose(0, 2, 1)
    sd_db = np.hypot(_CLEAR_SD_DB, _SHADOW_SD_DB * np.sqrt(shadowed))
    # With the residuals as a last row, one factorisation whitens them too.
    bordered = np.zeros((len(terminals_m), count + 1, count + 1))
    covariance_db2 = bordered[:, :count, :count]
    covariance_db2 += np.exp(-np.sqrt(np.abs(squares))) * sd_db[:, :, None] * sd_db[:, None]
    covariance_db2 += unknowns_db @ unknowns_db.transpose(0, 2, 1)
    covariance_db2 += np.diag(_CELL_SD_DB**2 + (1 - cells.heard_share) * _SILENCE_SD_DB**2)
    bordered[:, count, :count], bordered[:, count, count] = residuals_db, 1e12
    root = np.linalg.cholesky(bordered)
    log_determinants = np.log(root.diagonal(axis1=1, axis2=2)[:, :count]).sum(axis=1)
    likelihoods: Floats = -(root[:, count, :count] ** 2).sum(axis=1) / 2 - log_determinants
    return likelihoods
