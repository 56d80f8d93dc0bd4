"""The broad shape of a link's antennas over elevation. `RadioMap` learns their lobes besides."""

import numpy as np

from los_relay_search.geometry.vector import Floats

# Tune with: docs/tuning.md, "constants".

# The prior of the weights of `View.regressors`: a level; how much of each pattern the link has at
# its two ends; and how much of each tilts with the aircraft. Three whips make a high-gain mast.
# A wider prior fits stranger antennas, but mistakes more shadows for pattern.
PRIOR_WEIGHTS = np.array([0.0, 1.35, 0.5, 0.65, 0.3])
WEIGHTS_SD = np.array([7.0, 1.2, 1.2, 0.5, 0.5])


def patterns_db(elevation_rad: Floats) -> Floats:
    """Return two columns of gain: an upright whip's, and that of an antenna that faces up.

    The first is cos^2.6 with its null filled in at -15 dB, and the second is sin. Both are zero at
    about 45 degrees.
    """
    whip_db = 10 * np.log10(np.abs(np.cos(elevation_rad)) ** 2.6 + 0.03) + 4.0
    upward_db = 10 * np.log10(np.abs(np.sin(elevation_rad)) + 0.05) + 1.5
    return np.column_stack([whip_db, upward_db])
