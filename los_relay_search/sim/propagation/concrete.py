"""Fresnel reflection of a vertically polarised wave from thick, smooth concrete (ITU-R P.2040)."""

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.vector import Floats

Complexes = NDArray[np.complex128]


def ground_reflectance(elevation_rad: Floats, frequency_hz: float) -> Floats:
    """Return the share of the power that level ground reflects."""
    _, parallel = _coefficients(np.sin(np.abs(elevation_rad)), frequency_hz)
    return np.abs(parallel) ** 2


def wall_reflectance(incidence_rad: Floats, elevation_rad: Floats, frequency_hz: float) -> Floats:
    """Return the share of the power that a wall reflects, still vertically polarised.

    `incidence_rad` is the angle to the wall's normal as seen from above.
    """
    cosine = np.cos(incidence_rad) * np.cos(elevation_rad)
    perpendicular, parallel = _coefficients(cosine, frequency_hz)
    # A level ray's field is perpendicular to the plane of incidence; a climbing one's is not.
    share = np.sin(incidence_rad) ** 2 / np.maximum(1 - cosine**2, 1e-12)
    reflectance: Floats = np.abs(share * perpendicular - (1 - share) * parallel) ** 2
    return reflectance


def _coefficients(cosine: Floats, frequency_hz: float) -> tuple[Complexes, Complexes]:
    """Return the TE and TM coefficients, given the cosine of the angle of incidence."""
    frequency_ghz = frequency_hz / 1e9
    conductivity_s_m = 0.0462 * frequency_ghz**0.7822
    permittivity = 5.24 - 17.98j * conductivity_s_m / frequency_ghz
    root = np.sqrt(permittivity - 1 + cosine**2)
    scaled = permittivity * cosine
    return (cosine - root) / (cosine + root), (scaled - root) / (scaled + root)
