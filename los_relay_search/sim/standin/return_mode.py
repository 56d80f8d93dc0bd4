"""PX4's Return and Land for the stand-in, at the speeds that its parameters give."""

import math
from collections.abc import Mapping

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import Setpoint

_ARRIVED_M = 1.0
_BRAKING_PER_S = 0.5


class ReturnMode:
    """One Return to `home_m`; with that straight below, one Land."""

    def __init__(self, here_m: Vec3, home_m: Vec3, parameters: Mapping[str, float]) -> None:
        self._home_m, self._parameters = home_m, parameters
        away_m, height_m = math.dist(here_m[:2], home_m[:2]), parameters["RTL_RETURN_ALT"]
        if away_m <= parameters["RTL_MIN_DIST"]:
            height_m = min(height_m, away_m)  # The cone of RTL_CONE_ANG.
        self._top_m = here_m.at_height(max(here_m.z, home_m.z + height_m))
        self._has_climbed = False
        self.is_landing = away_m <= _ARRIVED_M

    def target(self, here_m: Vec3) -> Setpoint:
        """Climb, fly home, and come down, slowly in the end."""
        home_m, parameters = self._home_m, self._parameters
        away_m = math.dist(here_m[:2], home_m[:2])
        self._has_climbed |= here_m.z > self._top_m.z - _ARRIVED_M
        self.is_landing |= self._has_climbed and away_m <= _ARRIVED_M
        if self.is_landing:
            is_low = here_m.z - home_m.z < parameters["MPC_LAND_ALT1"]
            sink_m_s = parameters["MPC_LAND_SPEED" if is_low else "MPC_Z_V_AUTO_DN"]
            return Setpoint(home_m.at_height(here_m.z), Vec3(0.0, 0.0, -sink_m_s))
        if not self._has_climbed:
            return Setpoint(self._top_m)
        per_s = min(parameters["MPC_XY_CRUISE"] / away_m, _BRAKING_PER_S)
        velocity_m_s = Vec3((home_m.x - here_m.x) * per_s, (home_m.y - here_m.y) * per_s, 0.0)
        return Setpoint(here_m.at_height(self._top_m.z), velocity_m_s)
