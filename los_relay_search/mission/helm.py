"""Flies one path at a time: ramps the setpoint, waits for the vehicle, and passes the gate."""

import math
from collections.abc import Sequence

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.gate import Gate
from los_relay_search.mission.ramp import Ramp
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Setpoint

_LONGEST_TICK_S = 0.25  # After a late tick the setpoint goes on; it does not leap to catch up.
_ARRIVED_M = 1.5


class Helm:
    """Owns the setpoint from the moment that PX4 is in offboard mode."""

    def __init__(self, settings: Settings, limits: Airspace, position_enu_m: Vec3) -> None:
        self.setpoint = Setpoint(position_enu_m)
        self.path_m = 0.0
        self.held_back_s = 0.0
        self._settings = settings
        self._floor_m = limits.floor_m
        self._cruise_m = limits.floor_m + settings.motion.altitude_margin_m
        self._gate = Gate(limits, settings.motion.max_lead_m, position_enu_m)
        self._ramp = self._ramp_through([position_enu_m])
        self._is_cut_short = False
        self._error_m = 0.0

    @property
    def place_enu_m(self) -> Vec3:
        """Where the ramp has got to; the gate may be holding the setpoint short of it."""
        return self._ramp.setpoint.position_enu_m

    @property
    def points_ahead_m(self) -> list[Vec3]:
        """The rest of the path."""
        return [] if self._is_cut_short else self._ramp.points_ahead_m

    @property
    def has_arrived(self) -> bool:
        """Whether the setpoint has stopped for good, with the vehicle close by."""
        ramp = self._ramp
        has_stopped = ramp.is_at_end or (self._is_cut_short and ramp.speed_m_s == 0)
        return has_stopped and self._error_m <= _ARRIVED_M

    def fly(self, waypoints_enu_m: Sequence[Vec3]) -> None:
        """Begin a path from rest. From under the floor it begins straight up."""
        self._begin(self.place_enu_m, waypoints_enu_m)
        self._is_cut_short = False

    def cut_short(self) -> None:
        """Brake along the path and give up the rest of it."""
        self._is_cut_short = True

    def anchor(self, position_enu_m: Vec3) -> None:
        """Put the setpoint on the vehicle, keeping the path that is still to fly."""
        self._gate.anchor(position_enu_m)
        self._begin(position_enu_m, self.points_ahead_m)
        self._is_cut_short = False

    def steer(self, elapsed_s: float, vehicle_enu_m: Vec3 | None, speed_cap_m_s: float) -> Setpoint:
        """Advance one tick, no faster than the cap, and return the setpoint to send."""
        before_m = self.place_enu_m
        share = 0.0 if vehicle_enu_m is None else self._share_of_speed(vehicle_enu_m)
        cap_m_s = 0.0 if self._is_cut_short else share * speed_cap_m_s
        wanted = self._ramp.advance(min(elapsed_s, _LONGEST_TICK_S), cap_m_s)
        moved_m = math.dist(before_m, wanted.position_enu_m)
        self.path_m += moved_m
        is_waiting = (self._error_m > _ARRIVED_M or share == 0) and moved_m < 0.1 * elapsed_s
        self.held_back_s = self.held_back_s + elapsed_s if is_waiting else 0.0
        self.setpoint = self._gate.admit(wanted, vehicle_enu_m)
        return self.setpoint

    def _share_of_speed(self, vehicle_enu_m: Vec3) -> float:
        """Slow down as the vehicle falls behind, and stop while it is under the floor."""
        self._error_m = math.dist(self.place_enu_m, vehicle_enu_m)
        if vehicle_enu_m.z < self._floor_m and self.place_enu_m.z >= self._cruise_m - 1e-6:
            return 0.0
        lead = self._error_m / self._settings.motion.max_lead_m
        return min(max((0.8 - lead) / 0.5, 0.0), 1.0)

    def _begin(self, start_m: Vec3, waypoints_m: Sequence[Vec3]) -> None:
        cleared_m = start_m.at_height(max(start_m.z, self._cruise_m))
        self._ramp = self._ramp_through([start_m, cleared_m, *waypoints_m])

    def _ramp_through(self, points_m: Sequence[Vec3]) -> Ramp:
        return Ramp(points_m, self._settings.speeds, self._settings.motion.acceleration_m_s2)
