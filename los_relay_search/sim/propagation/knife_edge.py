"""Diffraction at one edge, by the knife-edge model of ITU-R P.526."""

import numpy as np

from los_relay_search.geometry.vector import Bools, Floats
from los_relay_search.link.diffraction import knife_edge_db


def edge_gain(detour_m: Floats, is_hidden: Bools, wavelength_m: float) -> Floats:
    """Return the share of the power that gets past an edge: a quarter on the edge itself.

    `detour_m` is how much longer the way over the edge is than the straight one.
    """
    nu = np.sqrt(np.maximum(detour_m, 0.0) * (4 / wavelength_m))
    gain: Floats = 10 ** (-knife_edge_db(np.where(is_hidden, nu, -nu)) / 10)
    return gain
