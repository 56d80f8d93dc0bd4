"""Polylines, addressed by the distance along them."""

import numpy as np

from los_relay_search.geometry.vector import Floats

_CHORDS_A_CORNER = 12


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
