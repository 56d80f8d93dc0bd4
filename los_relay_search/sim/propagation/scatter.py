"""What the model's bare walls leave out: a random level in dB that belongs to each place."""

import math

import numpy as np

from los_relay_search.geometry.vector import Floats

_WAVES = 64
_SCALE_AT_1_OVER_E = 2.146  # Solves (1 + x) exp(-x) = 1 / e.


class Scatter:
    """A Gaussian field with Matérn 3/2 correlation, as a sum of random plane waves."""

    def __init__(self, sigma_db: float, correlation_m: float, random: np.random.Generator) -> None:
        # That correlation's spectrum is Student's t with three degrees of freedom.
        student = random.normal(size=(3, _WAVES)) / np.sqrt(random.chisquare(3, _WAVES))
        self._waves_rad_m = student * _SCALE_AT_1_OVER_E / correlation_m
        self._phases_rad = random.uniform(0, math.tau, _WAVES)
        self._amplitude_db = sigma_db * math.sqrt(2 / _WAVES)

    def level_db(self, points_enu_m: Floats) -> Floats:
        """Return the level at each point."""
        waves: Floats = np.cos(points_enu_m @ self._waves_rad_m + self._phases_rad).sum(axis=1)
        return self._amplitude_db * waves
