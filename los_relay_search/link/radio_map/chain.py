"""A terminal's skyline as a hidden Markov chain along the azimuth.

Whatever is above a direction in sight is in sight too. So one elevation for each azimuth says it
all, and a reading is evidence about every elevation over or under its own.
"""

import math

import numpy as np

from los_relay_search.geometry.vector import Floats

# Tune with: docs/tuning.md, "link model".

_SECTORS, _BANDS = 120, 24  # More resolve a finer skyline, but each fit takes longer.
_MIDDLES_RAD = (np.arange(_BANDS) + 0.5) * (math.pi / 2 / _BANDS)
# The Cauchy scale of the skyline's change from one sector to the next. More follows a ragged
# skyline, but says less about azimuths that were not flown.
_DRIFT_RAD = 0.03
# The chance of a jump, as at the corner of a building. More trades as the drift does.
_RESTART = 0.04
# The chance that a sector's evidence is wrong. More forgives outliers, but learns less.
_DOUBT = 0.003
_PEAKEDNESS = 0.7  # Of the prior. More expects skylines near 45 degrees, and fewer low or high.
_WRAP_SECTORS = 12  # Each pass starts this far before the seam.

USUAL_SKYLINE = (
    np.sin(2 * _MIDDLES_RAD) ** _PEAKEDNESS / (np.sin(2 * _MIDDLES_RAD) ** _PEAKEDNESS).sum()
)
_DRIFT = 1 / (1 + ((_MIDDLES_RAD - _MIDDLES_RAD[:, None]) / _DRIFT_RAD) ** 2)
_DRIFT /= _DRIFT.sum(axis=1).max()
_DRIFT += np.diag(1 - _DRIFT.sum(axis=1))


class SkylineChain:
    """The posterior of the skyline.

    Attributes:
        typical: The chance of each band of elevation, over all azimuths.
    """

    def __init__(
        self, azimuth_rad: Floats, elevation_rad: Floats, evidence: Floats, prior: Floats
    ) -> None:
        """`evidence` is each direction's log-likelihood ratio for sight; `prior` is by band."""
        sector = np.floor(_across(azimuth_rad)).astype(np.intp) % _SECTORS
        at, size = sector * _BANDS + _up(elevation_rad).astype(np.intp), _SECTORS * _BANDS
        # The mean, because readings from one direction are not independent.
        means = np.bincount(at, evidence, size) / np.maximum(np.bincount(at, minlength=size), 1)
        means = means.reshape(_SECTORS, _BANDS)
        above = means[:, ::-1].cumsum(axis=1)[:, ::-1] - means / 2
        posterior = _smooth(np.exp(above - above.max(axis=1, keepdims=True)) + _DOUBT, prior)
        self.typical: Floats = posterior.mean(axis=0)
        self._below = np.pad(posterior.cumsum(axis=1), ((0, 0), (1, 0)))

    def chance(self, azimuth_rad: Floats, elevation_rad: Floats) -> Floats:
        """Return the chance that each direction is in sight."""
        sector, onward = np.divmod(_across(azimuth_rad) - 0.5, 1)
        band, upward = np.divmod(_up(elevation_rad), 1)
        sectors = np.array([sector, sector + 1], np.intp) % _SECTORS
        bands = band.astype(np.intp)
        near, far = (
            self._below[sectors, bands] * (1 - upward) + self._below[sectors, bands + 1] * upward
        )
        chance: Floats = near + (far - near) * onward
        return chance


def _across(azimuth_rad: Floats) -> Floats:
    return azimuth_rad * (_SECTORS / math.tau)


def _up(elevation_rad: Floats) -> Floats:
    return (elevation_rad * (_BANDS / (math.pi / 2))).clip(0, _BANDS - 1e-9)


def _smooth(likelihood: Floats, prior: Floats) -> Floats:
    """Run the forward and the backward pass together; the chain is the same both ways."""
    step = (1 - _RESTART) * _DRIFT * np.sqrt(prior / prior[:, None]) + _RESTART * prior
    step /= step.sum(axis=1, keepdims=True)
    order = np.arange(-_WRAP_SECTORS, _SECTORS)
    predicted = np.empty((len(order) + 1, 2, _BANDS))
    predicted[0] = prior
    for row, seen in enumerate(np.stack([likelihood[order], likelihood[-1 - order]], axis=1)):
        filtered = seen * predicted[row]
        if row % 8 == 0:  # Often enough that nothing underflows.
            filtered /= filtered.sum(axis=1, keepdims=True)
        np.matmul(filtered, step, out=predicted[row + 1])
    forward, backward = predicted[_WRAP_SECTORS:-1].transpose(1, 0, 2)
    posterior: Floats = likelihood * forward * backward[::-1] / prior
    posterior /= posterior.sum(axis=1, keepdims=True)
    return posterior
