"""Diffraction at one edge, by the knife-edge model of ITU-R P.526."""

import numpy as np

from los_relay_search.geometry.vector import Bools, Floats


def edge_gain(detour_m: Floats, is_hidden: Bools, wavelength_m: float) -> Floats:
    """Return the share of the power that gets past an edge: a quarter on the edge itself.

    `detour_m` is how much longer the way over the edge is than the straight one.
    """
    nu = np.sqrt(np.maximum(detour_m, 0.0) * (4 / wavelength_m))
    shifted = np.where(is_hidden, nu, -nu) - 0.1
    # The recommendation's 6.9 + 20 log10(sqrt(x^2 + 1) + x) dB, which is 0 dB at nu = -0.78.
    gain: Floats = np.minimum(10**-0.69 * np.exp(-2 * np.arcsinh(shifted)), 1.0)
    return gain
