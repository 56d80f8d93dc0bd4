"""The floor, the ceiling and the fence as the estimate must keep them, for the aircraft to."""

import math

from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import ZERO
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Vehicle

_DEVIATIONS = 2.0  # Of the accuracy that PX4 reports. On SITL the true error is near twice that.
_STEP_M = 0.25
_LEAST_MARGIN_M = 0.5
_HOME_MOVED_M = 5.0  # Somebody has chosen another home. Its height says nothing of our estimate.


class Limits:
    """Draws the limits in by what is in doubt about the position.

    When its height drifts, PX4 moves home's height to match, and it may be wrong to. So the floor
    counts from the highest home of the sortie, and the ceiling from the lowest. Once above the
    floor the limits never widen again, or a parked aircraft would sink out of its verified place.

    Attributes:
        hard: No setpoint leaves it.
        legs: The same less the margins.
        problem: Why the doubt leaves no room to fly, or nothing.
    """

    def __init__(self, settings: Settings, frame: LocalFrame) -> None:
        self._settings = settings
        self.hard = self._nominal = settings.airspace(frame)
        self.legs = self.hard.shrunk(settings.motion.altitude_margin_m, settings.fence.margin_m)
        self.problem = ""
        self._doubts_m = (0.0, 0.0, 0.0)  # At the floor, the ceiling and the fence.
        self._home_enu_m, self._correction_m = ZERO, 0.0
        self._highest_m = self._lowest_m = 0.0
        self._is_above_floor = False

    def update(self, vehicle: Vehicle, jumped_m: float = 0.0) -> bool:
        """Follow PX4, and tell whether the limits moved. `jumped_m` is the sum of level jumps."""
        home_m, self._home_enu_m = self._home_enu_m, vehicle.home_enu_m
        if home_m != vehicle.home_enu_m and (
            math.dist(home_m[:2], vehicle.home_enu_m[:2]) < _HOME_MOVED_M
        ):
            self._correction_m += vehicle.home_enu_m.z - home_m.z
            self._highest_m = max(self._highest_m, self._correction_m)
            self._lowest_m = min(self._lowest_m, self._correction_m)
        error_m = _DEVIATIONS * vehicle.vertical_accuracy_m
        doubts_m = (
            error_m + self._highest_m,
            error_m - self._lowest_m,
            _DEVIATIONS * vehicle.horizontal_accuracy_m + jumped_m,
        )
        position_m = vehicle.position_enu_m
        self._is_above_floor |= position_m is not None and position_m.z >= self.hard.floor_m
        least_m = self._doubts_m if self._is_above_floor else (0.0, 0.0, 0.0)
        floor_m, ceiling_m, fence_m = map(max, map(_rounded_up_m, doubts_m), least_m)
        if (floor_m, ceiling_m, fence_m) == self._doubts_m:
            return False
        self._doubts_m = floor_m, ceiling_m, fence_m
        self.problem = self._draw_in(floor_m, ceiling_m, fence_m)
        return not self.problem

    def _draw_in(self, floor_m: float, ceiling_m: float, fence_m: float) -> str:
        nominal, settings = self._nominal, self._settings
        hard = Airspace(nominal.floor_m + floor_m, nominal.ceiling_m - ceiling_m, nominal.fence)
        margin_m = min(settings.motion.altitude_margin_m, (hard.ceiling_m - hard.floor_m) / 2)
        if margin_m < _LEAST_MARGIN_M:
            return (
                f"the height is in doubt by {max(floor_m, ceiling_m):.1f} m, which leaves no room"
                " between the floor and the ceiling"
            )
        try:
            self.hard, self.legs = hard, hard.shrunk(margin_m, settings.fence.margin_m + fence_m)
        except InputError:
            return f"the position is in doubt by {fence_m:.0f} m, which leaves no room in the fence"
        return ""


def _rounded_up_m(doubt_m: float) -> float:
    return _STEP_M * math.ceil(doubt_m / _STEP_M - 1e-9)
