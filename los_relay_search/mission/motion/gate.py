"""The one check that every setpoint of a flight passes, whatever made it."""

import math

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import Setpoint


class Gate:
    """Lets through only finite setpoints, near the vehicle and inside the limits.

    A setpoint under the floor may only move vertically. Where the lead and the limits disagree,
    the limits win. None passes through a keep-out, or cuts a ridge, on its way from the last.
    """

    def __init__(self, airspace: Airspace, max_lead_m: float, anchor_enu_m: Vec3) -> None:
        self._airspace = airspace
        self._max_lead_m = max_lead_m
        self._last_enu_m = self._clear_centre_m = anchor_enu_m
        self._clear_radius_m = 0.0  # Of a circle inside the fence, which spares most ticks a test.

    def anchor(self, position_enu_m: Vec3) -> None:
        """Start afresh from where the vehicle is, after its estimate has jumped."""
        self._last_enu_m = position_enu_m

    def confine(self, airspace: Airspace) -> None:
        """Keep other limits from now on."""
        self._airspace, self._clear_radius_m = airspace, 0.0

    def admit(self, wanted: Setpoint, vehicle_enu_m: Vec3 | None) -> Setpoint:
        """Return the setpoint, or the nearest safe one with no velocity."""
        position_m, velocity_m_s = wanted
        if not (position_m.is_finite() and velocity_m_s.is_finite()):
            return Setpoint(self._last_enu_m)
        if vehicle_enu_m is not None:
            lead_m = math.dist(position_m, vehicle_enu_m)
            if lead_m > self._max_lead_m:
                position_m = vehicle_enu_m.toward(position_m, self._max_lead_m / lead_m)
        position_m = self._within_limits(position_m)
        self._last_enu_m = position_m
        if position_m != wanted.position_enu_m:
            return Setpoint(position_m)
        if not self._airspace.is_above_floor(position_m):
            return Setpoint(position_m, Vec3(0.0, 0.0, velocity_m_s.z))
        return wanted

    def _within_limits(self, position_m: Vec3) -> Vec3:
        airspace, last_m = self._airspace, self._last_enu_m
        if not airspace.is_above_floor(last_m):
            return last_m.at_height(min(position_m.z, airspace.ceiling_at(last_m)))
        height_m = position_m.z
        if airspace.fence is not None:
            position_m = self._within_fence(airspace.fence, position_m)
        height_m = min(height_m, airspace.ceiling_at(position_m))
        position_m = position_m.at_height(max(height_m, airspace.floor_at(position_m)))
        if airspace.holds_line(last_m, position_m):
            return position_m
        return last_m.at_height(min(last_m.z, airspace.ceiling_at(last_m)))

    def _within_fence(self, fence: Fence, position_m: Vec3) -> Vec3:
        last_m, centre_m = self._last_enu_m, self._clear_centre_m[:2]
        reach_m = max(math.dist(centre_m, position_m[:2]), math.dist(centre_m, last_m[:2]))
        if reach_m < self._clear_radius_m:
            return position_m
        position_m = Vec3.of(fence.pull_in(np.array([position_m]))[0])
        if fence.holds(last_m) and not fence.holds_path([last_m, position_m]):
            return last_m
        self._clear_centre_m = position_m
        self._clear_radius_m = float(fence.depth_m(np.array(position_m)))
        return position_m
