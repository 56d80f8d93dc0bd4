"""Two antenna patterns over elevation. A link's gain is a learned mix of them."""

import numpy as np

from los_relay_search.geometry.vector import Floats

# Tune with: docs/tuning.md, "link model".

# The prior's mean and standard deviation for how many of each pattern a link has at its two ends. A
# wider prior fits unusual antennas, but mistakes more shadows for antenna pattern.
PATTERN_WEIGHTS, PATTERN_WEIGHTS_SD = np.array([1.0, 0.6]), np.array([0.6, 0.6])


def patterns_db(elevation_rad: Floats) -> Floats:
    """Return two columns of gain: an upright whip's, and that of an antenna that faces up.

    The first is cos^2.6 with its null filled in at -15 dB, and the second is sin. Both are zero at
    about 45 degrees.
    """
    whip_db = 10 * np.log10(np.abs(np.cos(elevation_rad)) ** 2.6 + 0.03) + 4.0
    upward_db = 10 * np.log10(np.abs(np.sin(elevation_rad)) + 0.05) + 1.5
    return np.column_stack([whip_db, upward_db])
