"""A stand-in for ArduPilot Copter: modes, arming and failsafes as measured on its SITL.

Modes, and the parameters that both autopilots have, keep PX4's names here, so that the same faults
and judges serve both. `copter_server` gives them ArduPilot's. OFFBOARD is GUIDED with a velocity;
HOLD is GUIDED with a place to go to, or else BRAKE.
"""

import math

from los_relay_search.autopilot.px4.modes import OFFBOARD
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.signals import Setpoint
from los_relay_search.sim.standin.commander import StandIn
from los_relay_search.sim.standin.return_mode import ReturnMode, return_route
from los_relay_search.sim.standin.shaping import Motion
from los_relay_search.sim.vehicle import Multicopter

_EKF_FAILSAFE_S = 8.0
_PILOT_KEEPS_CONTROL, _LANDING_GOES_ON, _GUIDED_WITHOUT_RC = 16, 8, 4  # Of FS_OPTIONS.
_TAKEN_OFF_M = 0.3
_RESET_M = 1.5  # A larger step of the estimate is a reset, which its controller is told of.
_DEFAULTS = {
    "RTL_RETURN_ALT": 15.0,
    "RTL_LAND_DELAY": 5.0,
    "MPC_XY_CRUISE": 10.0,
    "MPC_Z_V_AUTO_UP": 2.5,
    "MPC_LAND_SPEED": 0.5,
    "MPC_TILTMAX_AIR": 30.0,
    "GF_ACTION": 3,
    "BATT_LOW_VOLT": 10.5,
    "FLTMODE_CH": 5,
    "FS_GCS_ENABLE": 0,
    "FS_GCS_TIMEOUT": 5.0,
    "FS_OPTIONS": 16,
    "FS_THR_ENABLE": 1,
    "GUID_OPTIONS": 0,
    "GUID_TIMEOUT": 3.0,
    "MOT_BAT_VOLT_MAX": 0.0,
    "RTL_CONE_SLOPE": 3.0,
    "SYSID_MYGCS": 255,
    "WPNAV_ACCEL": 250.0,
    "WPNAV_SPEED": 1000.0,
}
AS_THE_MANUAL_SAYS = {
    "COM_LOW_BAT_ACT": 3,
    "BATT_LOW_VOLT": 14.0,
    "FS_GCS_ENABLE": 1,
    "FS_OPTIONS": 24,
    "GUID_TIMEOUT": 0.5,
    "MOT_BAT_VOLT_MAX": 16.8,
    "RTL_CONE_SLOPE": 0.0,
    "SYSID_MYGCS": 1,
}


class Copter(StandIn):
    """Each failsafe acts once, as it begins, and none gives the aircraft back.

    Attributes:
        is_braking: Whether its HOLD is BRAKE.
        is_critical: Whether its heartbeat tells of a failsafe. It does not of the fence's.
        has_rc: Whether it hears the pilot's transmitter.
        is_paused: Whether a ground station has paused GUIDED.
        take_off_m: The height of a take-off that it is flying or has flown.
        target: What it follows in GUIDED.
    """

    gps_coast_s = 7.0

    def __init__(self, vehicle: Multicopter | None = None) -> None:
        super().__init__(vehicle)
        self.parameters |= _DEFAULTS
        self.mode = "STABILIZED"
        self.is_braking = self.is_critical = self.is_paused = False
        self.has_rc = True
        self.take_off_m: float | None = None
        self.target, self._shaped = Motion(ZERO), Motion(ZERO)
        self._has_place, self._watched_s, self._step_s = False, math.inf, 0.0
        self._boot_percent: float | None = None
        self._error_m = ZERO
        self._causes: set[str] = set()

    @property
    def is_guided(self) -> bool:
        """Whether it is in GUIDED."""
        return self.mode == OFFBOARD or (self.mode == "HOLD" and not self.is_braking)

    @property
    def is_breached(self) -> bool:
        """Whether it is outside its fence."""
        return "fence" in self._causes

    @property
    def is_taking_off(self) -> bool:
        """Whether it has yet to reach the height of its take-off."""
        return (
            self.take_off_m is not None and self.estimate_enu_m.z < self.take_off_m - _TAKEN_OFF_M
        )

    @property
    def reported_percent(self) -> float:
        """It counts down from 100, whatever the pack had at boot."""
        if self.is_charge_by_voltage or self._boot_percent is None:
            return super().reported_percent
        return min(100 - self._boot_percent + self.battery_percent, 100.0)

    @property
    def cell_v(self) -> float:
        """Its cells are charged to 4.2 V, where the fitted curve ends at 4.1."""
        return super().cell_v + 0.097 * (self.battery_percent / 100) ** 4

    @property
    def hold_enu_m(self) -> Vec3 | None:
        """The place that it was told to go to."""
        return self._hold_m if self.mode == "HOLD" and self.is_guided else None

    @property
    def has_setpoints(self) -> bool:
        """GUIDED needs none."""
        return True

    @property
    def can_arm(self) -> bool:
        """Whether the present mode passes the pre-arm checks."""
        return super().can_arm and not (self.is_braking or self.is_critical)

    @property
    def stream_patience_s(self) -> float:
        """How long after the node's last word its failsafe begins."""
        return self.parameters["FS_GCS_TIMEOUT"]

    def take_heartbeat(self, system_id: int) -> None:
        """Receive a heartbeat. The first from the watched system starts the watch."""
        if system_id == self.parameters["SYSID_MYGCS"]:
            self._watched_s = self.time_s

    def take_setpoint(
        self, setpoint: Setpoint, heading_deg: float | None = None, m_s2: Vec3 = ZERO
    ) -> None:
        """Follow it in GUIDED, in place of any Go-to or take-off. One past the fence is dropped."""
        if self.is_guided and self._allows(setpoint.position_enu_m):
            super().take_setpoint(setpoint, heading_deg)
            self.mode, self.take_off_m, self._hold_m = OFFBOARD, None, None
            self._has_place = all(part.is_finite() for part in setpoint)
            self.target = Motion(*setpoint, m_s2)

    def set_mode(self, mode: str) -> bool:
        """Change mode at anyone's word, even in a failsafe, and tell whether that was accepted."""
        if self.is_armed and not self.has_position and mode in (OFFBOARD, "HOLD", "POSCTL", "RTL"):
            return False
        if mode not in self.ignored_modes and not (mode == OFFBOARD and self.is_guided):
            self.has_met_fence = False
            self._enter(mode)
        return True

    def go_to(self, place_enu_m: Vec3) -> None:
        """Fly to a place in GUIDED, from any mode."""
        if (
            self._allows(place_enu_m)
            and (self.mode == "HOLD" or "HOLD" not in self.ignored_modes)
            and self.set_mode(OFFBOARD)
        ):
            self.mode, self.take_off_m, self._hold_m = "HOLD", None, place_enu_m
            self.target, self._has_place = Motion(place_enu_m), True
            self.repositions += 1

    def take_off(self, over_home_m: float) -> bool:
        """Climb from the ground, which no setpoint makes it do; tell whether that was accepted."""
        if is_accepted := self.is_guided and self.is_armed and self.vehicle.is_on_ground:
            self.mode, self.take_off_m = OFFBOARD, self.home_enu_m.z + over_home_m
            self.target, self._has_place = (
                Motion(self.estimate_enu_m.at_height(self.take_off_m)),
                True,
            )
        return is_accepted

    def set_armed(self, *, armed: bool) -> bool:
        """Arming moves home."""
        was_armed, is_accepted = self.is_armed, super().set_armed(armed=armed)
        if self.is_armed and not was_armed:
            self.home_enu_m, self.take_off_m = self.estimate_enu_m, None
        return is_accepted

    def advance(self, elapsed_s: float) -> None:
        """Let at most 0.1 s pass."""
        if self._boot_percent is None:
            self._boot_percent = self.battery_percent
        self._step_s, self._intended_mode = elapsed_s, self.mode
        if math.dist(self.estimate_error_m, self._error_m) > _RESET_M:
            jump_m = self.estimate_error_m.moved(self._error_m, -1.0)
            self._shaped.position_m = self._shaped.position_m.moved(jump_m)
            if self.take_off_m is not None:  # Any other target stays, and is flown back to.
                self.target.position_m = self.target.position_m.moved(jump_m.at_height(0.0))
        self._error_m = self.estimate_error_m
        if not self.is_armed:
            self._run_failsafes()
        super().advance(elapsed_s)

    def _allows(self, place_m: Vec3) -> bool:
        height_m, range_m = (self.parameters[f"GF_MAX_{way}_DIST"] for way in ("VER", "HOR"))
        is_too_high = 0 < height_m < place_m.z - self.home_enu_m.z
        is_too_far = 0 < range_m < math.dist(place_m[:2], self.home_enu_m[:2])
        return not (is_too_high or is_too_far) and self.is_inside_fence(place_m)

    def _keep_home(self) -> None:
        """It never corrects home in flight."""

    def _enter(self, mode: str) -> None:
        self._hold_m = self._return_mode = self.take_off_m = None
        self.mode = self._intended_mode = mode
        self.is_braking, self.is_paused, self._has_place = mode == "HOLD", False, False
        self._shaped = Motion(self.estimate_enu_m, self.vehicle.velocity_enu_m_s)

    def _run_failsafes(self) -> None:
        parameters, options = self.parameters, int(self.parameters["FS_OPTIONS"])
        is_missed = self.time_s - self._watched_s > parameters["FS_GCS_TIMEOUT"]
        is_piloted = not (self.is_guided or self.mode in ("RTL", "LAND"))
        is_outside = self.is_armed and not self._allows(self.estimate_enu_m)
        actions = {  # Each cause that stands, and the mode that it leads to.
            "gcs": is_missed
            and parameters["FS_GCS_ENABLE"]
            and ("stay" if is_piloted and options & _PILOT_KEEPS_CONTROL else "RTL"),
            "rc": not self.has_rc
            and ("stay" if self.is_guided and options & _GUIDED_WITHOUT_RC else "RTL"),
            "battery": self._battery_mode and "RTL",
            "flat": self._battery_mode == "LAND" and "LAND",
            "ekf": self.time_s - self.gps_lost_s >= _EKF_FAILSAFE_S and "LAND",
            "fence": is_outside
            and {2: "HOLD", 3: "RTL", 5: "LAND"}.get(int(parameters["GF_ACTION"])),
        }
        causes = {cause for cause, mode in actions.items() if mode}
        for cause, mode in actions.items():
            is_new = cause in causes - self._causes
            must_land = options & _LANDING_GOES_ON or "flat" in causes or cause == "fence"
            is_kept = mode in ("stay", self.mode) or (self.mode == "LAND" and must_land)
            if is_new and self.is_armed and not is_kept:
                self._enter(str(mode) if self.has_position else "LAND")
            self.has_met_fence |= is_new and cause == "fence"
        self._causes, self.is_critical = causes, bool(causes - {"fence"})
        self.in_failsafe = self.is_armed and (self.is_critical or self.has_met_fence)

    def _begin_return(self, here_m: Vec3) -> ReturnMode:
        if self.mode != "RTL":
            return super()._begin_return(here_m)
        route_m = return_route(0, here_m, self.home_enu_m, self.rally_enu_m, ())
        parameters = self.parameters
        cone_m = parameters["RTL_CONE_SLOPE"] * math.dist(here_m[:2], route_m[0][:2])
        height_m = min(parameters["RTL_RETURN_ALT"], cone_m or math.inf)
        coned = parameters | {"RTL_RETURN_ALT": height_m, "RTL_MIN_DIST": 0.0}
        return ReturnMode(
            here_m, route_m, coned, round(parameters["RTL_LAND_DELAY"] / self._step_s)
        )

    def _target(self) -> Setpoint:
        here_m, shaped, elapsed_s = self.estimate_enu_m, self._shaped, self._step_s
        self.vehicle.expected_m_s2 = ZERO
        if self.mode in ("RTL", "LAND"):
            return super()._target()
        if self.vehicle.is_on_ground and self.take_off_m is None:
            self._shaped = Motion(here_m)
            return Setpoint(here_m)
        if math.dist(shaped.position_m, here_m) > self.parameters["WPNAV_SPEED"] / 100:
            shaped = self._shaped = Motion(here_m)  # It has been put elsewhere, or held back.
        if self.time_s - self.setpoint_s > self.parameters["GUID_TIMEOUT"]:
            self.target = Motion(self.target.position_m)
        has_goal = self.is_guided and self._has_place and not self.is_paused
        goal = self.target if has_goal else Motion(shaped.position_m)
        before_m = shaped.position_m
        shaped.chase(elapsed_s, goal, self._most_m_s(goal), self.parameters["WPNAV_ACCEL"] / 100)
        self.target.coast(elapsed_s)
        vehicle = self.vehicle
        vehicle.expected_m_s2 = shaped.acceleration_m_s2.moved(
            shaped.velocity_m_s, vehicle.drag_per_s
        )
        return Setpoint(before_m, shaped.velocity_m_s)

    def _most_m_s(self, goal: Motion) -> tuple[float, float]:
        """A Go-to's are cut down so that it flies a straight line in space."""
        way_m = goal.position_m.moved(self._shaped.position_m, -1.0)
        level_m_s = self.parameters["WPNAV_SPEED"] / 100
        vertical_m_s = self.parameters["MPC_Z_V_AUTO_UP" if way_m.z > 0 else "MPC_Z_V_AUTO_DN"]
        level_m, vertical_m = math.hypot(*way_m[:2]), abs(way_m.z)
        if self.mode == "HOLD" and (time_s := max(level_m / level_m_s, vertical_m / vertical_m_s)):
            return level_m / time_s, vertical_m / time_s
        return level_m_s, vertical_m_s
