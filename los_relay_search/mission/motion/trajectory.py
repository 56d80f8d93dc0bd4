"""Flies one path at a time: ramps the setpoint, waits for the vehicle, and passes the gate."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.mission.motion.gate import Gate
from los_relay_search.mission.motion.heading import Heading
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.motion.ramp import Ramp
from los_relay_search.mission.signals import Setpoint
from los_relay_search.settings.schema import Settings
from los_relay_search.settings.speeds import Speeds

# Tune with: docs/tuning.md, "soak".

_LONGEST_TICK_S = 0.25  # A late tick advances the setpoint by this at most.
_ARRIVED_M = 1.5  # The vehicle has arrived within this.
_SLACK_M = 0.3  # A path may be this far into a margin.
_CHECK_EVERY_M = 4.0  # The spacing at which a path is checked when the limits change.
_LIFT_M_S = 1.0  # The climb with a rising floor while braking.
# In shares of `motion.max_lead_m`: the setpoint stops at the first, and slows over the second
# before that.
_STOP_AT_LEAD, _SLOWING_LEAD = 0.8, 0.5
_FIRM_BRAKING = 1.4  # Times the path's acceleration, which is at most half of the autopilot's.
_STALLED_M_S = 0.1  # A slower setpoint counts as held back.


class Trajectory:
    """Owns the setpoint from the moment that the autopilot is in offboard mode.

    Attributes:
        limits: The limits in force.
        airspace: Where paths may go. Waypoints outside it are moved to its boundary.
        is_cut_short: Whether the rest of the last path was given up.
        unrouted_m: Waypoints that need a detour. It waits at the first for `take_route`.
        heading: Where the nose points.
    """

    def __init__(self, settings: Settings, limits: Limits, position_enu_m: Vec3) -> None:
        self.path_m, self.heading = 0.0, Heading(faces_track=settings.heading == "track")
        self._settings = settings
        self.take_up(limits, position_enu_m)

    def take_up(self, limits: Limits, position_enu_m: Vec3) -> None:
        """Begin at rest with no path, as each time that the node gets the aircraft."""
        self.setpoint, self.held_back_s = Setpoint(position_enu_m), 0.0
        self.limits = limits
        self.unrouted_m: Floats | None = None
        self.heading.let_go()
        self.airspace, self._hard = limits.legs, limits.hard
        self._begun_in = self.airspace  # Its floor is the height that the path cruises at.
        self._gate = Gate(limits.hard, self._settings.motion.max_lead_m, position_enu_m)
        self._ramp = self._ramp_through([position_enu_m])
        self.is_cut_short = self._is_braking = self._must_begin_again = False
        self._error_m = self._lift_m = 0.0

    @property
    def place_enu_m(self) -> Vec3:
        """Where the ramp has got to; the gate may be holding the setpoint short of it."""
        place_m = self._ramp.setpoint.position_enu_m
        return place_m.at_height(place_m.z + self._lift_m) if self._lift_m else place_m

    @property
    def stop_enu_m(self) -> Vec3:
        """Where to stop from level flight. A straight line could leave the limits at a bend."""
        return self.airspace.clamp_point(self._ramp.stop_m(_FIRM_BRAKING * self.acceleration_m_s2))

    @property
    def speeds(self) -> Speeds:
        """Those of the settings, as far as the autopilot follows them."""
        speeds, most_m_s = self._settings.speeds, self.limits.autopilot.most_climb_m_s
        return replace(speeds, climb_m_s=min(speeds.climb_m_s, most_m_s))

    @property
    def acceleration_m_s2(self) -> float:
        """That of the settings, as far as the autopilot follows it."""
        most_m_s2 = self.limits.autopilot.most_acceleration_m_s2
        return min(self._settings.motion.acceleration_m_s2, most_m_s2)

    @property
    def points_ahead_m(self) -> list[Vec3]:
        """The rest of the path."""
        unrouted_m = () if self.unrouted_m is None else map(Vec3.of, self.unrouted_m[1:])
        return [] if self.is_cut_short else [*self._ramp.points_ahead_m, *unrouted_m]

    @property
    def has_arrived(self) -> bool:
        """Whether the setpoint has stopped for good, with the vehicle close by."""
        ramp = self._ramp
        has_stopped = ramp.is_at_end or (self._is_braking and ramp.speed_m_s == 0)
        has_more = self._must_begin_again or self.unrouted_m is not None
        return has_stopped and not has_more and self._error_m <= _ARRIVED_M

    @property
    def wants_route(self) -> bool:
        """Whether `unrouted_m` still stands. New limits void it until the path begins again."""
        return self.unrouted_m is not None and not self._must_begin_again

    @property
    def is_in_a_margin(self) -> bool:
        """Whether the setpoint is well outside `airspace`. Its path then begins by going back."""
        return math.dist(self.airspace.clamp_point(self.place_enu_m), self.place_enu_m) > _SLACK_M

    def nears_end(self, time_s: float) -> bool:
        """Tell whether it is flying on unhindered, and will brake for the end within a time."""
        return self._is_unhindered and self._ramp.brakes_within(time_s)

    def fly_on(self, waypoints_enu_m: Sequence[Vec3]) -> bool:
        """Add to the path without stopping, and tell whether that could be done."""
        ahead_m = self._rest_m()
        allowed_m = self.airspace.clamp(np.array([ahead_m[-1], *waypoints_enu_m], dtype=float))
        if not (self._is_unhindered and self.airspace.is_straight_way(allowed_m)):
            return False
        points_m = [self.place_enu_m, *ahead_m, *map(Vec3.of, allowed_m)]
        self._ramp = self._ramp_through(points_m, self._ramp.speed_m_s)
        return True

    def fly(self, waypoints_enu_m: Sequence[Vec3]) -> None:
        """Begin a path from rest. From under the floor it begins straight up."""
        self._begin(self.place_enu_m, waypoints_enu_m)
        self.is_cut_short = False

    def cut_short(self) -> None:
        """Brake along the path and give up the rest of it."""
        self.is_cut_short = self._is_braking = True
        self.unrouted_m = None

    def take_route(self, route_m: Floats) -> None:
        """Fly `unrouted_m` with its detours, if the setpoint has got to the first of them."""
        if self._ramp.is_at_end and not self._must_begin_again:
            self._ramp = self._ramp_through([self.place_enu_m, *map(Vec3.of, route_m)])
            self.unrouted_m = None

    def anchor(self, position_enu_m: Vec3) -> None:
        """Put the setpoint on the vehicle, keeping the path that is still to fly."""
        self._gate.anchor(position_enu_m)
        self._begin(position_enu_m, self.points_ahead_m)

    def confine(self, limits: Limits) -> None:
        """Keep other limits from now on. A path that breaks them is stopped and begun again."""
        was_above_floor = self._hard.is_above_floor(self.place_enu_m)
        self.airspace, self._hard = limits.legs, limits.hard
        self._gate.confine(limits.hard)
        if was_above_floor and not self._hard.is_above_floor(self.place_enu_m):
            self._begin(self.place_enu_m, self.points_ahead_m)  # No braking along the path here.
            return
        points_m = np.array([self.place_enu_m] * was_above_floor + self._rest_m())
        if len(points_m) > 1 and (
            self.airspace.ground or not self.airspace.is_straight_way(points_m)
        ):
            path = Polyline(points_m)  # A keep-out or a ridge may lie between two waypoints.
            points_m = np.vstack([points_m, path.at(np.arange(0, path.length_m, _CHECK_EVERY_M))])
        is_broken = np.abs(self.airspace.clamp(points_m) - points_m).max() > _SLACK_M
        if is_broken or self.unrouted_m is not None:
            self._is_braking = self._must_begin_again = True

    def steer(self, elapsed_s: float, vehicle_enu_m: Vec3 | None, speed_cap_m_s: float) -> Setpoint:
        """Advance one tick, no faster than the cap, and return the setpoint to send."""
        before_m = self.place_enu_m
        if self._must_begin_again and self._ramp.speed_m_s == 0:
            # If it has braked into a new keep-out, the gate has kept the real setpoint back.
            is_kept_back = math.dist(before_m[:2], self.setpoint.position_enu_m[:2]) > _SLACK_M
            before_m = self.setpoint.position_enu_m if is_kept_back else before_m
            self._begin(before_m, self._rest_m())
        share = 0.0 if vehicle_enu_m is None else self._share_of_speed(vehicle_enu_m)
        cap_m_s = 0.0 if self._is_braking else share * speed_cap_m_s
        step_s = min(max(elapsed_s, 0.0), _LONGEST_TICK_S)
        wanted = self._ramp.advance(step_s, cap_m_s)
        if self._must_begin_again:
            wanted = self._lifted(wanted, step_s)
        moved_m = math.dist(before_m, wanted.position_enu_m)
        self.path_m += moved_m
        is_waiting = (
            self._error_m > _ARRIVED_M or share == 0
        ) and moved_m < _STALLED_M_S * elapsed_s
        self.held_back_s = self.held_back_s + elapsed_s if is_waiting else 0.0
        self.setpoint = self._gate.admit(wanted, vehicle_enu_m)
        return self.setpoint

    def _lifted(self, wanted: Setpoint, step_s: float) -> Setpoint:
        """Rise with the floor while braking. A height can drift by the margin in that time."""
        rate_m_s = min(_LIFT_M_S, self._settings.speeds.climb_m_s)
        is_flying_level = any(wanted.velocity_enu_m_s[:2])
        place_m = self.place_enu_m
        if is_flying_level and place_m.z + rate_m_s * step_s <= self.airspace.floor_at(place_m):
            self._lift_m += rate_m_s * step_s
        return Setpoint(self.place_enu_m, wanted.velocity_enu_m_s)

    def _share_of_speed(self, vehicle_enu_m: Vec3) -> float:
        """Slow down as the vehicle falls behind, and stop while it is under the floor."""
        place_m = self.place_enu_m
        self._error_m = math.dist(place_m, vehicle_enu_m)
        slack_m = _SLACK_M if self._begun_in.ground else 1e-6
        is_cruising = place_m.z >= self._begun_in.floor_at(place_m) - slack_m
        if is_cruising and not self._hard.is_above_floor(vehicle_enu_m):
            return 0.0
        lead = self._error_m / self._settings.motion.max_lead_m
        return min(max((_STOP_AT_LEAD - lead) / _SLOWING_LEAD, 0.0), 1.0)

    def _begin(self, start_m: Vec3, waypoints_m: Sequence[Vec3]) -> None:
        self._begun_in, self._lift_m = self.airspace, 0.0
        cleared_m = start_m.at_height(max(start_m.z, self.airspace.floor_at(start_m)))
        allowed_m = self.airspace.clamp(np.array([cleared_m, *waypoints_m], dtype=float))
        is_straight = len(allowed_m) == 1 or self.airspace.is_straight_way(allowed_m)
        self.unrouted_m, ready_m = (None, allowed_m) if is_straight else (allowed_m, allowed_m[:1])
        self._ramp = self._ramp_through([start_m, cleared_m, *map(Vec3.of, ready_m)])
        self._is_braking = self._must_begin_again = False

    @property
    def _is_unhindered(self) -> bool:
        return not (self._is_braking or self._must_begin_again) and self.unrouted_m is None

    def _rest_m(self) -> list[Vec3]:
        return self.points_ahead_m or [self.place_enu_m]

    def _ramp_through(self, points_m: Sequence[Vec3], speed_m_s: float = 0.0) -> Ramp:
        if self.airspace.ground:
            points_m = list(map(Vec3.of, self.airspace.over_the_ground(np.array(points_m))))
        return Ramp(points_m, self.speeds, self.acceleration_m_s2, speed_m_s)
