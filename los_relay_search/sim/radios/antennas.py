"""Antenna patterns, as power gain against elevation."""

import math

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.sim.radios.spec import AntennaSpec

ELEVATIONS_RAD = np.radians(np.linspace(-90, 90, 361))
_COLLINEAR_SPACING = 0.8  # Wavelengths between its two dipoles, for about 5 dBi.
_PATCH_EXPONENT = 1.5  # Power falls as this power of the cosine off its axis, for about 7 dBi.


def pattern(antenna: AntennaSpec, *, faces_down: bool = False) -> Floats:
    """Return the gain at each of `ELEVATIONS_RAD`, as a ratio."""
    if antenna.pattern == "table":
        gains_dbi = np.interp(np.degrees(ELEVATIONS_RAD), antenna.elevations_deg, antenna.gains_dbi)
        return 10 ** ((gains_dbi + antenna.gain_db) / 10)
    shape = _shape(antenna.pattern, -ELEVATIONS_RAD if faces_down else ELEVATIONS_RAD)
    directivity = 1 / np.average(shape, weights=np.cos(ELEVATIONS_RAD))
    filled = np.maximum(shape, 10 ** (-antenna.null_depth_db / 10))
    gains: Floats = filled * directivity * 10 ** (antenna.gain_db / 10)
    return gains


def _shape(name: str, elevations_rad: Floats) -> Floats:
    """Return a named pattern, with a peak of one."""
    sine = np.sin(elevations_rad)
    dipole = (np.cos(math.pi / 2 * sine) / np.maximum(np.cos(elevations_rad), 1e-6)) ** 2
    shapes: dict[str, Floats] = {
        "isotropic": np.ones_like(sine),
        "dipole": dipole,
        "collinear": dipole * np.cos(math.pi * _COLLINEAR_SPACING * sine) ** 2,
        "patch": np.maximum(sine, 0.0) ** _PATCH_EXPONENT,
    }
    return shapes[name]
