"""The airframe's shadow on its own antenna: arms, battery and motors make some sides better."""

import math

import numpy as np

from los_relay_search.geometry.vector import Floats

_HARMONICS = np.arange(1, 5)  # Up to a lobe for each of four arms.
_BEARINGS_RAD = np.linspace(0, math.tau, 181)


class Airframe:
    """A smooth random gain against bearing, whose mean is 0 dB."""

    def __init__(self, span_db: float, random: np.random.Generator) -> None:
        phases_rad = random.uniform(0, math.tau, len(_HARMONICS))
        shape = np.cos(np.outer(_BEARINGS_RAD, _HARMONICS) + phases_rad) @ (1 / _HARMONICS)
        self._gains_db = shape * span_db / np.ptp(shape)

    def gain_db(self, bearings_rad: Floats, elevations_rad: Floats) -> Floats:
        """Return the gain towards bearings from the nose. Straight below, no side is better."""
        level_db: Floats = np.interp(bearings_rad % math.tau, _BEARINGS_RAD, self._gains_db)
        return level_db * np.sqrt(np.cos(elevations_rad))
