"""The statistical baseline: fly where the expected path loss is least, and measure nothing."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.settings.objectives import Channel
from los_relay_search.study.scene import Scene
from los_relay_search.world.city import City
from los_relay_search.world.pairs import draw_pairs

_FITTED_PAIRS = 100
_ELEVATIONS_DEG = np.arange(0.5, 90.0)
_AZIMUTHS_RAD = np.radians(np.arange(360.0))
_BEYOND_THE_CITY_M = 1e5
_CLIMBS_M = np.arange(3000.0)


class SightModel(NamedTuple):
    """The paper's equation (12): the chance of being in sight against elevation, in degrees."""

    a: float
    b: float

    @classmethod
    def fit(cls, city: City) -> "SightModel":
        """Fit to the share of directions, from a fixed sample of terminals, that are open."""
        rays_m = _BEYOND_THE_CITY_M * np.column_stack(
            [np.cos(_AZIMUTHS_RAD), np.sin(_AZIMUTHS_RAD)]
        )
        rises_m = [
            horizon.lowest_altitude_m(rays_m + horizon.terminal_enu_m[:2])
            - horizon.terminal_enu_m.z
            for pair in draw_pairs(city, _FITTED_PAIRS, seed=0)
            for horizon in Scene(city, pair).horizons
        ]
        skylines_deg = np.degrees(np.arctan2(np.concatenate(rises_m), _BEYOND_THE_CITY_M))
        shares = np.sort(skylines_deg).searchsorted(_ELEVATIONS_DEG) / len(skylines_deg)
        fitted = least_squares(
            lambda guess: cls(*guess).chance(_ELEVATIONS_DEG) - shares,
            x0=(10.0, 0.1),
            bounds=(1e-6, (90.0, 200.0)),
        )
        return cls(*fitted.x.tolist())

    def chance(self, elevation_deg: Floats) -> Floats:
        """Return 1 / (1 + a exp(-b (elevation - a)))."""
        chance: Floats = expit(self.b * (elevation_deg - self.a) - math.log(self.a))
        return chance


def statistical_place_m(scene: Scene, model: SightModel, channel: Channel) -> Vec3:
    """Return the place, in the pair frame, whose worse link has the least mean path loss.

    That loss grows with the range to either terminal, so the place is above the midpoint.
    """
    half_m, altitudes_m = scene.problem.separation_m / 2, scene.floor_m + _CLIMBS_M
    rises_m = altitudes_m - np.c_[list(scene.problem.heights_m)]
    chance = model.chance(np.degrees(np.arctan2(rises_m, half_m)))
    decades = np.log10(np.hypot(rises_m, half_m))
    clear_db = channel.clear_loss_db + 10 * channel.clear_exponent * decades
    blocked_db = channel.blocked_loss_db + 10 * channel.blocked_exponent * decades
    loss_db = (chance * clear_db + (1 - chance) * blocked_db).max(axis=0)
    return Vec3(0.0, 0.0, float(altitudes_m[loss_db.argmin()]))
