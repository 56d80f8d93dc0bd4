"""The loss over hills, by Bullington's method as ITU-R P.526 and P.1812 give it."""

from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Floats

_EARTH_RADIUS_M = 4 / 3 * 6_371_000.0  # As a ray feels it in the standard atmosphere.


class Profiles(NamedTuple):
    """The ground along some paths (rows), at places on the way (columns).

    Attributes:
        over_m: How far it stands over the straight ray; negative under it.
        gone_m: The distance from the terminal.
        left_m: The distance to the aircraft.
    """

    over_m: Floats
    gone_m: Floats
    left_m: Floats

    @classmethod
    def of(cls, ground: Ground, terminals_m: Floats, points_m: Floats, count: int) -> "Profiles":
        """Look at so many places on each path, most closely near its ends."""
        shares = np.sin(np.linspace(0, np.pi / 2, count + 2)[1:-1]) ** 2
        rays_m = (points_m - terminals_m).T[..., None]
        x_m, y_m, z_m = np.atleast_2d(terminals_m).T[..., None] + rays_m * shares
        length_m = np.maximum(np.hypot(rays_m[0], rays_m[1]), 1.0)
        gone_m, left_m = length_m * shares, length_m * (1 - shares)
        bulge_m = gone_m * left_m / (2 * _EARTH_RADIUS_M)
        return cls(ground.height_m(x_m, y_m) + bulge_m - z_m, gone_m, left_m)

    def loss_db(self, wavelength_m: float, raised_m: Floats | float = 0.0) -> Floats:
        """Return each path's loss over that of free space, with its ground raised by so much."""
        over_m = self.over_m + raised_m
        length_m = self.gone_m[:, 0] + self.left_m[:, 0]
        outward, inward = over_m / self.gone_m, over_m / self.left_m
        # A hidden terminal has one edge in place of all: where the two ends' horizons cross.
        hidden = outward.max(axis=1) * inward.max(axis=1)
        grazing = np.minimum(outward, 0) * np.minimum(inward, 0)
        size = np.sqrt(2 * length_m / wavelength_m)
        is_hidden = over_m.max(axis=1) > 0
        nu = size * np.sqrt(np.where(is_hidden, hidden, grazing.min(axis=1)))
        edge_db = knife_edge_db(np.where(is_hidden, nu, -nu))
        loss_db: Floats = edge_db + (1 - np.exp(-edge_db / 6)) * (10 + 0.02 * length_m / 1000)
        return loss_db


def knife_edge_db(nu: Floats) -> Floats:
    """Return the loss at one sharp edge: 6 dB on it, and none once `nu` is under -0.78."""
    loss_db: Floats = np.maximum(6.9 + 20 / np.log(10) * np.arcsinh(nu - 0.1), 0.0)
    return loss_db
