"""A radio map among hills: it starts from the elevation model, and learns what that leaves out.

    level = antennas - the model's diffraction loss - the model's error - clutter

The model's error matters where a ray grazes the ground. Clutter is the trees and houses round the
terminal, which hide some low directions and not others. Each is a Gaussian process.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, expit

from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import ZERO, Floats, Vec3
from los_relay_search.link.antennas import PRIOR_WEIGHTS, WEIGHTS_SD
from los_relay_search.link.diffraction import Profiles
from los_relay_search.link.radio_map.cells import Cells
from los_relay_search.link.radio_map.gaussian_process import GaussianProcess
from los_relay_search.link.radio_map.model import Forecast, noise_db2
from los_relay_search.link.radio_map.view import View, squared_distances
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT

# Tune with: docs/tuning.md, "hills".
# The node is not told the frequency. This is 1.5 GHz; from 0.9 to 2.4 a shadow differs by 2 dB.
_WAVELENGTH_M = 0.2
_LOOKS = 40  # Along each path.
# The model's error against the terminal's own ground grows with the distance, up to a limit.
_ERROR_SLOPE, _ERROR_M = 0.04, 4.0
_SHADOW_SD_SHARE = 0.15  # Models of diffraction disagree on how deep a shadow is.
_CLUTTER_DB = 18.0  # What trees and houses take, in a direction that they hide.
# They hide about half the directions under this slope over the ground that is this far away, and a
# few at any slope. More keeps the aircraft near the terminals.
_CLUTTER_SLOPE, _CLUTTER_AT_M, _LOW_SHARE, _HIGH_SHARE = 0.15, 70.0, 0.5, 0.05
# Correlation lengths in azimuth, in slope, in the logarithm of range, and in the terminal's place.
_CLUTTER_SCALES = (0.25, 0.3, 10.0, 40.0)
_ERROR_SCALES = (0.15, 0.1, 1.5, 100.0)
_RIPPLE_SD_DB = 3.0  # Of the antennas and the airframe, over the clutter's correlation lengths.
_PLACE_DB2 = 1.5  # What belongs to one cell alone.
_CLEAR_QUANTILE = 0.8  # Of the cells, the one that is first taken to be free of clutter.
_HEADROOM_DB = 45.0  # The level over the sensitivity at 100 m, while no link has been heard.


class Paths(NamedTuple):
    """What the model says of the paths from a terminal to some places, before any reading.

    Attributes:
        mean_db: The SNR with no clutter, but for the link's own level.
        error_sd_db: How far the model's error may move that.
        hidden: The probability that clutter hides each.
        regressors: Those of the antennas.
        for_clutter: Their `kernel_coordinates` for the clutter.
        for_error: Those for the model's error.
    """

    mean_db: Floats
    error_sd_db: Floats
    hidden: Floats
    regressors: Floats
    for_clutter: Floats
    for_error: Floats

    @classmethod
    def of(
        cls, ground: Ground, terminals_m: Floats, points_m: Floats, tilt_rad: Floats | float = 0.0
    ) -> "Paths":
        """Look along the paths from one terminal, or from a place of it for each."""
        rays_m = points_m - terminals_m
        ends_m, view = points_m - rays_m, View(ZERO, rays_m)
        profiles = Profiles.of(ground, ends_m, points_m, _LOOKS)
        error_m = np.minimum(_ERROR_SLOPE * profiles.gone_m, _ERROR_M)
        less_db, more_db = (profiles.loss_db(_WAVELENGTH_M, sign * error_m) for sign in (-1, 1))
        loss_db = (less_db + more_db) / 2
        flat_m = np.maximum(np.hypot(rays_m[:, 0], rays_m[:, 1]), 1.0)
        near_m = ends_m + rays_m * np.minimum(_CLUTTER_AT_M / flat_m, 1.0)[:, None]
        slope = (near_m[:, 2] - ground.height_m(near_m[:, 0], near_m[:, 1])) / _CLUTTER_AT_M
        regressors = view.regressors(tilt_rad)
        return cls(
            regressors @ PRIOR_WEIGHTS - FREE_SPACE_EXPONENT * view.range_db - loss_db,
            np.hypot((more_db - less_db) / 2, _SHADOW_SD_SHARE * loss_db),
            _HIGH_SHARE + _LOW_SHARE * expit(3 * (1 - slope / _CLUTTER_SLOPE)),
            regressors,
            kernel_coordinates(terminals_m, points_m, _CLUTTER_SCALES),
            kernel_coordinates(terminals_m, points_m, _ERROR_SCALES),
        )

    @property
    def clutter_sd_db(self) -> Floats:
        """The standard deviation of the clutter's loss."""
        sd_db: Floats = _CLUTTER_DB * np.sqrt(self.hidden * (1 - self.hidden))
        return sd_db


def kernel_coordinates(
    terminals_m: Floats, points_m: Floats, scales: tuple[float, ...] | None = None
) -> Floats:
    """Return coordinates in which the correlation of some paths falls by 1/e over one unit."""
    rays_m = points_m - terminals_m
    flat_m = np.maximum(np.hypot(rays_m[:, 0], rays_m[:, 1]), 1.0)
    rise_rad, stood_m = np.arctan2(rays_m[:, 2], flat_m), (points_m - rays_m)[:, :2]
    columns = rays_m[:, :2] / flat_m[:, None], rise_rad, np.log(flat_m), stood_m
    scaled: Floats = np.column_stack(columns) / np.repeat(scales or _CLUTTER_SCALES, (2, 1, 1, 2))
    return scaled


class HillRadioMap:
    """Has `RadioMap`'s `cells`, `forecast` and `unobstructed_db`.

    Attributes:
        level_db: The link's own level, which `Paths.mean_db` lacks.
    """

    def __init__(
        self, ground: Ground, terminal_m: Vec3, cells: Cells, paths: Paths, level_db: float
    ) -> None:
        """`paths` are those to the cells, and `level_db` is a first guess."""
        self.cells, self.terminal_m, self._ground, self._paths = cells, terminal_m, ground, paths
        clear_db2, clutter_db2, _ = self._covariances_db2(paths)
        covariance_db2, noise = clear_db2 + clutter_db2, noise_db2(cells) + _PLACE_DB2
        prior_db = paths.mean_db + level_db - _CLUTTER_DB * paths.hidden
        residuals_db, is_silent = cells.snr_db - prior_db, cells.heard_share < 0.5
        if is_silent.any():
            # Silence says only that the level is low. So take the mean of what is that low, by
            # what the other cells say.
            unheard = np.where(is_silent, 1e6, noise)
            mean_db, sd_db = GaussianProcess(covariance_db2, unheard, residuals_db).predict(
                covariance_db2[is_silent], covariance_db2.diagonal()[is_silent]
            )
            over = (mean_db - (cells.sensitivity_db - prior_db[is_silent])) / sd_db
            residuals_db[is_silent] = mean_db - sd_db * np.sqrt(2 / np.pi) / erfcx(over / 2**0.5)
            noise[is_silent] += sd_db**2 * expit(-2 * over)
        self._process = GaussianProcess(covariance_db2, noise, residuals_db)
        self._first_level_db, variance_db2 = level_db, WEIGHTS_SD[:1] ** 2
        shared_db2 = np.full((1, len(noise)), variance_db2)
        self.level_db = level_db + float(self._process.predict(shared_db2, variance_db2)[0][0])

    def forecast(self, points_m: Floats, terminal_m: Vec3 | None = None) -> Forecast:
        """Predict the SNR at each place, with the terminal where it stood or somewhere else.

        Clutter hides a direction or does not. So the loss is taken to have two values, with the
        process's mean and variance.
        """
        paths = Paths.of(self._ground, np.array(terminal_m or self.terminal_m), points_m)
        clear_db2, clutter_db2, distances = self._covariances_db2(paths)
        prior_db2 = paths.regressors**2 @ WEIGHTS_SD**2 + _RIPPLE_SD_DB**2 + paths.error_sd_db**2
        clear_db, clear_sd_db = self._process.predict(clear_db2, prior_db2)
        mean_db, sd_db = self._process.predict(
            clear_db2 + clutter_db2, prior_db2 + paths.clutter_sd_db**2
        )
        mean_db += paths.mean_db + self._first_level_db - _CLUTTER_DB * paths.hidden
        loss_db = np.maximum(paths.mean_db + self._first_level_db + clear_db - mean_db, 1.0)
        clear_sd_db = np.minimum(clear_sd_db, sd_db)
        hidden = loss_db**2 / (loss_db**2 + sd_db**2 - clear_sd_db**2)
        clear_db, novelty = mean_db + loss_db, distances.min(axis=1)
        shadow_db = clear_db - loss_db / hidden
        return Forecast(1 - hidden, clear_db, clear_sd_db, shadow_db, clear_sd_db, novelty, 0.0)

    def unobstructed_db(self, points_m: Floats, tilt_rad: Floats | float = 0.0) -> Floats:
        """Return the SNR that typical antennas, the range and the hills alone would give."""
        paths = Paths.of(self._ground, np.array(self.terminal_m), points_m, tilt_rad)
        return paths.mean_db + self.level_db

    def _covariances_db2(self, paths: Paths) -> tuple[Floats, Floats, Floats]:
        """Return the covariances with the cells without and of the clutter, and its distances."""
        own = self._paths
        for_clutter, for_error = (
            np.sqrt(squared_distances(*each)) for each in zip(paths[-2:], own[-2:], strict=True)
        )
        correlation = np.exp(-for_clutter)
        clear_db2 = (paths.regressors * WEIGHTS_SD**2) @ own.regressors.T
        clear_db2 += _RIPPLE_SD_DB**2 * correlation
        clear_db2 += np.outer(paths.error_sd_db, own.error_sd_db) * np.exp(-for_error)
        clutter_db2 = np.outer(paths.clutter_sd_db, own.clutter_sd_db) * correlation
        return clear_db2, clutter_db2, for_clutter


def fit_hill_maps(
    ground: Ground, terminals_m: Sequence[Vec3], cells: Sequence[Cells]
) -> list[HillRadioMap]:
    """Fit each link, with terminals that stand still."""
    paths = [
        Paths.of(ground, np.array(at_m), each.positions_m, each.tilt_rad)
        for at_m, each in zip(terminals_m, cells, strict=True)
    ]
    links = zip(terminals_m, cells, paths, first_levels_db(cells, paths), strict=True)
    return [HillRadioMap(ground, *link) for link in links]


def first_levels_db(cells: Sequence[Cells], paths: Sequence[Paths]) -> list[float]:
    """Guess each link's own level from its strongest cells, and from the other links.

    A team's radios are much alike, so one that is weaker than the best may only be in clutter.
    """
    own_db = {}
    for link, (each, its) in enumerate(zip(cells, paths, strict=True)):
        is_sure = (each.heard_share > 0.5) & (its.error_sd_db < _RIPPLE_SD_DB)
        if is_sure.any():
            own_db[link] = float(np.quantile((each.snr_db - its.mean_db)[is_sure], _CLEAR_QUANTILE))
    best_db = max(own_db.values(), default=cells[0].sensitivity_db + _HEADROOM_DB)
    return [min(best_db, own_db.get(link, best_db) + _CLUTTER_DB) for link in range(len(cells))]
