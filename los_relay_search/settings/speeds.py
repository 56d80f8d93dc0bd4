"""The speed limits, and how long a path takes within them."""

from dataclasses import dataclass

import numpy as np

from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Floats
from los_relay_search.settings.declare import setting


@dataclass(frozen=True)
class Speeds:
    """The vehicle's speed limits. The vertical defaults are PX4's own."""

    level_m_s: float = setting(10.0, "Greatest horizontal speed.", "m/s", (0.5, 20))
    climb_m_s: float = setting(3.0, "Greatest rate of climb.", "m/s", (0.2, 10))
    descent_m_s: float = setting(1.5, "Greatest rate of descent.", "m/s", (0.2, 10))

    def time_s(self, steps_m: Floats) -> Floats:
        """Return the time for each straight step; the slower of its two motions decides."""
        rise_m = steps_m[..., 2]
        vertical_s = np.maximum(rise_m / self.climb_m_s, -rise_m / self.descent_m_s)
        return np.maximum(np.hypot(steps_m[..., 0], steps_m[..., 1]) / self.level_m_s, vertical_s)

    def times_s(self, path: Polyline) -> Floats:
        """Return when each point of a path is reached at full speed."""
        return np.concatenate([[0.0], self.time_s(path.steps_m).cumsum()])
