"""A terminal's skyline as a hidden Markov model (HMM) along the azimuth.

Whatever is above a direction in sight is in sight too. So one elevation describes each azimuth,
and a reading is evidence about every elevation over or under its own.
"""

import math

import numpy as np

from los_relay_search.geometry.vector import Floats

# Tune with: docs/tuning.md, "constants".

_SECTORS, _BANDS = 120, 24  # Of azimuth, and of elevation.
_MIDDLES_RAD = (np.arange(_BANDS) + 0.5) * (math.pi / 2 / _BANDS)
_DRIFT_RAD = 0.03  # The Cauchy scale of the skyline's change from one sector to the next.
_JUMP_PROBABILITY = 0.04  # From one sector to the next, as at the corner of a building.
_OUTLIER_PROBABILITY = 0.003  # That a sector's evidence is wrong.
_WRAP_SECTORS = 12  # Each pass starts this far before the azimuth wraps round.

SKYLINE_PRIOR = np.sin(2 * _MIDDLES_RAD) ** 0.7  # Most skylines are near 45 degrees.
SKYLINE_PRIOR /= SKYLINE_PRIOR.sum()
_DRIFT = 1 / (1 + ((_MIDDLES_RAD - _MIDDLES_RAD[:, None]) / _DRIFT_RAD) ** 2)
_DRIFT /= _DRIFT.sum(axis=1).max()
_DRIFT += np.diag(1 - _DRIFT.sum(axis=1))


class SkylineHmm:
    """The posterior of the skyline.

    Attributes:
        mean_posterior: The probability of each band of elevation, over all azimuths.
    """

    def __init__(
        self, azimuth_rad: Floats, elevation_rad: Floats, evidence: Floats, prior: Floats
    ) -> None:
        """`evidence` is each direction's log-likelihood ratio for sight; `prior` is by band."""
        sector = np.floor(_in_sectors(azimuth_rad)).astype(np.intp) % _SECTORS
        at, size = sector * _BANDS + _in_bands(elevation_rad).astype(np.intp), _SECTORS * _BANDS
        # The mean, because readings from one direction are not independent.
        means = np.bincount(at, evidence, size) / np.maximum(np.bincount(at, minlength=size), 1)
        means = means.reshape(_SECTORS, _BANDS)
        above = means[:, ::-1].cumsum(axis=1)[:, ::-1] - means / 2
        likelihood = np.exp(above - above.max(axis=1, keepdims=True)) + _OUTLIER_PROBABILITY
        posterior = _forward_backward(likelihood, prior)
        self.mean_posterior: Floats = posterior.mean(axis=0)
        self._cumulative = np.pad(posterior.cumsum(axis=1), ((0, 0), (1, 0)))

    def sight_probability(self, azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
        """Return the probability that each direction is in sight."""
        sector, sector_fraction = np.divmod(_in_sectors(azimuth_rad) - 0.5, 1)
        band, band_fraction = np.divmod(_in_bands(elevation_rad), 1)
        sectors = np.array([sector, sector + 1], np.intp) % _SECTORS
        bands = band.astype(np.intp)
        under, over = self._cumulative[sectors, bands], self._cumulative[sectors, bands + 1]
        near, far = under * (1 - band_fraction) + over * band_fraction
        probability: Floats = near + (far - near) * sector_fraction
        return probability


def _in_sectors(azimuth_rad: Floats) -> Floats:
    return azimuth_rad * (_SECTORS / math.tau)


def _in_bands(elevation_rad: Floats) -> Floats:
    return (elevation_rad * (_BANDS / (math.pi / 2))).clip(0, _BANDS - 1e-9)


def _forward_backward(likelihood: Floats, prior: Floats) -> Floats:
    """Run the forward and the backward pass together; the chain is the same both ways."""
    transition = (1 - _JUMP_PROBABILITY) * _DRIFT * np.sqrt(prior / prior[:, None])
    transition += _JUMP_PROBABILITY * prior
    transition /= transition.sum(axis=1, keepdims=True)
    order = np.arange(-_WRAP_SECTORS, _SECTORS)
    predicted = np.empty((len(order) + 1, 2, _BANDS))
    predicted[0] = prior
    for row, emission in enumerate(np.stack([likelihood[order], likelihood[-1 - order]], axis=1)):
        filtered = emission * predicted[row]
        if row % 8 == 0:  # Often enough that nothing underflows.
            filtered /= filtered.sum(axis=1, keepdims=True)
        np.matmul(filtered, transition, out=predicted[row + 1])
    forward, backward = predicted[_WRAP_SECTORS:-1].transpose(1, 0, 2)
    posterior: Floats = likelihood * forward * backward[::-1] / prior
    posterior /= posterior.sum(axis=1, keepdims=True)
    return posterior
