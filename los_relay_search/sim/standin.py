"""A stand-in for PX4's commander: modes, arming and failsafes as measured on PX4 SITL.

It knows nothing of MAVLink. `standin_server` puts it on the wire, and `flight` calls it directly.
Its frame is ENU about the place where it started.
"""

import math

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.signals import OFFBOARD, Setpoint
from los_relay_search.sim.vehicle import Multicopter

_READY_AFTER_S = 2.0
_SPOOL_UP_S = 2.0
_TAKE_OFF_RAMP_S = 3.0
_IDLE_DISARM_S = 11.0
_LANDED_DISARM_S = 2.0
_GPS_COAST_S = 5.0
_SINK_M_S = 0.7
_BRAKED_M_S = 0.3
_LOSS_MODES = {0: "POSCTL", 1: "ALTCTL", 3: "RTL", 4: "LAND", 5: "HOLD"}
_CANNOT_ARM_IN = {"RTL", "LAND", "POSCTL"}


class StandIn:
    """PX4 with no radio control attached. Tests inject faults through the public attributes.

    Attributes:
        parameters: PX4's parameters, at their defaults.
        estimate_error_m: What the position estimate adds to the truth.
        battery_percent: Charge left; it does not drain by itself.
        gps_lost_s: When GPS was lost, or infinity.
        ignored_modes: Modes that are acknowledged and not entered.
        is_warning: Report a failsafe and stay in the mode, as PX4 1.14 does for a mere warning.
    """

    def __init__(self, vehicle: Multicopter | None = None) -> None:
        self.vehicle = vehicle or Multicopter()
        self.time_s = 0.0
        self.mode = "HOLD"
        self.is_armed = self.in_failsafe = self.is_warning = False
        self.parameters: dict[str, float] = {
            "COM_OF_LOSS_T": 1.0,
            "COM_OBL_RC_ACT": 0,
            "COM_RC_OVERRIDE": 1,
            "COM_RCL_EXCEPT": 0,
            "COM_LOW_BAT_ACT": 0,
            "RTL_RETURN_ALT": 30.0,
            "MPC_XY_VEL_MAX": 12.0,
            "MPC_Z_VEL_MAX_UP": 3.0,
            "MPC_Z_VEL_MAX_DN": 1.5,
        }
        self.estimate_error_m = ZERO
        self.battery_percent = 100.0
        self.gps_lost_s = math.inf
        self.ignored_modes: set[str] = set()
        self.setpoint_s = -math.inf
        self._setpoint = Setpoint(ZERO)
        self._intended_mode = self.mode
        self._hold_m: Vec3 | None = None
        self._armed_s = self._airborne_s = -math.inf

    @property
    def estimate_enu_m(self) -> Vec3:
        """Where it believes that it is."""
        return self.vehicle.position_enu_m.moved(self.estimate_error_m)

    @property
    def has_position(self) -> bool:
        """Whether the estimate is valid; it coasts for a while without GPS."""
        return self.time_s - self.gps_lost_s < _GPS_COAST_S

    @property
    def has_setpoints(self) -> bool:
        """Whether the offboard stream is alive."""
        return self.time_s - self.setpoint_s <= self.parameters["COM_OF_LOSS_T"]

    @property
    def can_arm(self) -> bool:
        """Whether the present mode passes the pre-arm checks."""
        is_ready = self.time_s >= _READY_AFTER_S and self.gps_lost_s > self.time_s
        is_fed = self.mode != OFFBOARD or self.has_setpoints
        return is_ready and is_fed and self.mode not in _CANNOT_ARM_IN

    def take_setpoint(self, setpoint: Setpoint) -> None:
        """Receive a setpoint. It is held, not extrapolated."""
        self._setpoint, self.setpoint_s = setpoint, self.time_s

    def set_mode(self, mode: str) -> bool:
        """Change mode at anyone's word, even in a failsafe, and tell whether that was accepted."""
        if mode == OFFBOARD and self.is_armed and not (self.has_setpoints and self.has_position):
            return False
        if mode not in self.ignored_modes:
            self._intended_mode = mode
            self._switch(mode, in_failsafe=False)
        return True

    def set_armed(self, *, armed: bool) -> bool:
        """Arm or disarm, and tell whether that was accepted."""
        if armed == self.is_armed:
            return True
        if not (self.can_arm if armed else self.vehicle.is_on_ground):
            return False
        self.is_armed, self._armed_s, self._airborne_s = armed, self.time_s, -math.inf
        return True

    def advance(self, elapsed_s: float) -> None:
        """Let at most 0.1 s pass."""
        self.time_s += elapsed_s
        if not self.is_armed:
            return
        self._run_failsafes()
        if (running_s := self.time_s - self._armed_s - _SPOOL_UP_S) >= 0:
            self.vehicle.take_off_ramp = min(running_s / _TAKE_OFF_RAMP_S, 1.0)
            target_m, feed_forward_m_s = self._target()
            self.vehicle.fly(elapsed_s, target_m.moved(self.estimate_enu_m, -1.0), feed_forward_m_s)
        if not self.vehicle.is_on_ground:
            self._airborne_s = self.time_s
        elif self._has_sat_too_long():
            self.is_armed = False
            self._switch(self._intended_mode, in_failsafe=False)

    def _has_sat_too_long(self) -> bool:
        if self._airborne_s > self._armed_s:
            return self.time_s - self._airborne_s > _LANDED_DISARM_S
        return self.time_s - self._armed_s > _IDLE_DISARM_S

    def _run_failsafes(self) -> None:
        """As soon as a failsafe's cause is gone, PX4 goes back to the intended mode, unasked."""
        if not self.has_position:
            self._switch("ALTCTL", in_failsafe=True)
        elif self._intended_mode == OFFBOARD and not self.has_setpoints:
            action = int(self.parameters["COM_OBL_RC_ACT"])
            self._switch(_LOSS_MODES.get(action, "LAND"), in_failsafe=True)
        elif self.in_failsafe:
            self._switch(self._intended_mode, in_failsafe=False)

    def _switch(self, mode: str, *, in_failsafe: bool) -> None:
        if mode != self.mode:
            self._hold_m = None
        self.mode, self.in_failsafe = mode, in_failsafe

    def _target(self) -> Setpoint:
        here_m = self.estimate_enu_m
        position_m, velocity_m_s = self._setpoint
        if self.mode == OFFBOARD and position_m.is_finite() and velocity_m_s.is_finite():
            self._hold_m = None
            return self._setpoint
        if self.mode == "RTL" and math.hypot(here_m.x, here_m.y) > 1.0:
            height_m = max(here_m.z, self.parameters["RTL_RETURN_ALT"])
            is_high = here_m.z > height_m - 1.0
            return Setpoint(Vec3(0.0, 0.0, height_m) if is_high else here_m.at_height(height_m))
        # With no sticks to read, the manual modes of a failsafe sink to the ground on the spot.
        if self.mode in ("LAND", "RTL") or (self.in_failsafe and self.mode != "HOLD"):
            return Setpoint(here_m, Vec3(0.0, 0.0, -_SINK_M_S))
        if self._hold_m is None and math.hypot(*self.vehicle.velocity_enu_m_s) < _BRAKED_M_S:
            self._hold_m = here_m
        return Setpoint(self._hold_m or here_m)
