"""The floor, the ceiling and the fence as the estimate must keep them, for the aircraft to."""

import math
from collections import deque

from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Vehicle

_DEVIATIONS = 2.0  # Of the accuracy that PX4 reports. On SITL the true error is near twice that.
_STEP_M = 0.25
_LEAST_MARGIN_M = 0.5
_ACCURACY_LASTS_S = 1.2  # A worse accuracy counts once it has lasted for three reports.
_HOME_MOVED_M = 5.0  # Somebody has chosen another home. Its height says nothing of our estimate.


class Limits:
    """Draws the limits in by what is in doubt about the position.

    When its height drifts, PX4 moves home's height to match, and it may be wrong to. So the floor
    counts from the highest home of the sortie, and the ceiling from the lowest. Once above the
    floor the limits never widen again, or a parked aircraft would sink out of its verified place.

    Attributes:
        hard: No setpoint leaves it.
        legs: The same less the margins.
        has_been_above_floor: Whether the climb is over.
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
        self.has_been_above_floor = False
        self._accuracies: deque[tuple[float, float, float]] = deque()

    @property
    def climb_to_m(self) -> float:
        """A height that clears the floor by the margin, whatever the ceiling."""
        return self._nominal.floor_m + self._doubts_m[0] + self.legs.floor_m - self.hard.floor_m

    @property
    def return_from_m(self) -> float:
        """The least height at which PX4 may be left to fly sideways: half the margin is kept."""
        return self.climb_to_m - (self.legs.floor_m - self.hard.floor_m) / 2

    def update(self, time_s: float, vehicle: Vehicle, jumped_enu_m: Vec3 = ZERO) -> bool:
        """Follow PX4 and the sum of its estimate's jumps, and tell whether the limits moved."""
        home_m, self._home_enu_m = self._home_enu_m, vehicle.home_enu_m
        if home_m != vehicle.home_enu_m and (
            math.dist(home_m[:2], vehicle.home_enu_m[:2]) < _HOME_MOVED_M
        ):
            self._correction_m += vehicle.home_enu_m.z - home_m.z
            self._highest_m = max(self._highest_m, self._correction_m)
            self._lowest_m = min(self._lowest_m, self._correction_m)
        level_m, vertical_m = self._lasting_accuracy_m(time_s, vehicle)
        doubts_m = (
            _DEVIATIONS * vertical_m + self._highest_m + max(jumped_enu_m.z, 0.0),
            _DEVIATIONS * vertical_m - self._lowest_m - min(jumped_enu_m.z, 0.0),
            _DEVIATIONS * level_m + math.hypot(*jumped_enu_m[:2]),
        )
        position_m = vehicle.position_enu_m
        self.has_been_above_floor |= position_m is not None and position_m.z >= self.hard.floor_m
        least_m = self._doubts_m if self.has_been_above_floor else (0.0, 0.0, 0.0)
        floor_m, ceiling_m, fence_m = map(max, map(_rounded_up_m, doubts_m), least_m)
        if (floor_m, ceiling_m, fence_m) == self._doubts_m:
            return False
        self._doubts_m = floor_m, ceiling_m, fence_m
        self.problem = self._draw_in(floor_m, ceiling_m, fence_m)
        return not self.problem

    def _lasting_accuracy_m(self, time_s: float, vehicle: Vehicle) -> tuple[float, float]:
        recent = self._accuracies
        recent.append((time_s, vehicle.horizontal_accuracy_m, vehicle.vertical_accuracy_m))
        while abs(time_s - recent[0][0]) > _ACCURACY_LASTS_S:
            recent.popleft()
        _, levels_m, verticals_m = zip(*recent, strict=True)
        return min(levels_m), min(verticals_m)

    def _draw_in(self, floor_m: float, ceiling_m: float, fence_m: float) -> str:
        nominal, settings = self._nominal, self._settings
        hard = Airspace(nominal.floor_m + floor_m, nominal.ceiling_m - ceiling_m, nominal.fence)
        margin_m = min(settings.motion.altitude_margin_m, (hard.ceiling_m - hard.floor_m) / 2)
        if margin_m < _LEAST_MARGIN_M:
            return (
                f"the height is in doubt by {max(floor_m, ceiling_m):.1f} m, which leaves no room"
                " between the floor and the ceiling; raise max_altitude_m"
            )
        try:
            self.hard, self.legs = hard, hard.shrunk(margin_m, settings.fence.margin_m + fence_m)
        except InputError:
            return f"the position is in doubt by {fence_m:.0f} m, which leaves no room in the fence"
        return ""


def _rounded_up_m(doubt_m: float) -> float:
    return _STEP_M * math.ceil(doubt_m / _STEP_M - 1e-9)
