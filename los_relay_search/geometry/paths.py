"""Polylines, and how long they take to fly."""

from dataclasses import dataclass

import numpy as np

from los_relay_search.declare import setting
from los_relay_search.geometry.vector import Floats

_CHORDS_A_CORNER = 12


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


class Polyline:
    """Straight steps through rows of points, addressed by the distance along them."""

    def __init__(self, points_m: Floats) -> None:
        self.points_m = points_m
        self.steps_m = points_m[1:] - points_m[:-1]
        self.along_m = np.zeros(len(points_m))
        np.sqrt((self.steps_m * self.steps_m).sum(axis=1)).cumsum(out=self.along_m[1:])
        self.length_m = float(self.along_m[-1])

    def at(self, along_m: Floats) -> Floats:
        """Return the points at these distances from the start."""
        points_m = np.empty((len(along_m), 3))
        for axis in range(3):
            points_m[:, axis] = np.interp(along_m, self.along_m, self.points_m[:, axis])
        return points_m

    def rounded(self, reach_m: float) -> Floats:
        """Return the points, with each corner replaced by a curve that begins this far from it."""
        lengths_m = np.maximum(np.diff(self.along_m), 1e-9)[:, None]
        cuts_m = self.steps_m * np.minimum(reach_m / lengths_m, 0.5)
        along = np.linspace(0, 1, _CHORDS_A_CORNER + 1)[:, None]
        corners_m = (
            self.points_m[1:-1, None]
            - cuts_m[:-1, None] * (1 - along) ** 2
            + cuts_m[1:, None] * along**2
        )
        return np.vstack([self.points_m[0], *corners_m, self.points_m[-1]])

    def times_s(self, speeds: Speeds) -> Floats:
        """Return when each point is reached at full speed."""
        return np.concatenate([[0.0], speeds.time_s(self.steps_m).cumsum()])
