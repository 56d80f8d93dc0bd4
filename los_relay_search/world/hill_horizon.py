"""Ray tests from one terminal in a world with ground: past the buildings, and over the hills."""

from collections.abc import Callable

import numpy as np

from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Bools, Floats, Vec3
from los_relay_search.link.diffraction import Profiles
from los_relay_search.world.horizon import Horizon, Walls

LOOKS = 256  # Along each ray: every 30 m in the middle of 5 km, and closer near its ends.
_CHUNK = 1000


class HillHorizon(Horizon):
    """What one terminal can see. Get one from `City.horizon`."""

    def __init__(
        self,
        terminal_enu_m: Vec3,
        walls: Walls,
        roof_height_m: Callable[[Floats], Floats],
        ground: Ground,
    ) -> None:
        super().__init__(terminal_enu_m, walls, roof_height_m)
        self._ground = ground

    def sees_point(self, point_enu_m: Vec3) -> bool:
        """Tell whether nothing lies between the terminal and one point."""
        return bool(self.sees(np.array([point_enu_m]))[0])

    def sees(self, points_enu_m: Floats) -> Bools:
        """Tell, for each row of east, north and up, whether the terminal sees it."""
        is_seen: Bools = points_enu_m[:, 2] >= self.lowest_altitude_m(points_enu_m)
        return is_seen

    def _lowest_altitude_m(self, points_m: Floats) -> Floats:
        terminal_m, lowest_m = np.array(self.terminal_enu_m), super()._lowest_altitude_m(points_m)
        level_m = np.column_stack([points_m[:, :2], np.full(len(points_m), terminal_m[2])])
        for first in range(0, len(points_m), _CHUNK):
            rows = slice(first, first + _CHUNK)
            over_m, gone_m, left_m = Profiles.of(self._ground, terminal_m, level_m[rows], LOOKS)
            rise_m = (over_m * (1 + left_m / gone_m)).max(axis=1)
            lowest_m[rows] = np.maximum(lowest_m[rows], terminal_m[2] + rise_m)
        return lowest_m
