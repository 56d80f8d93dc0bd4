"""Folds one autopilot's MAVLink messages into the vehicle state that the mission reads."""

import math
import struct
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot.datum import Datum, local_ned_to_map
from los_relay_search.autopilot.modes import mode_name
from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.frames import LocalFrame, swap_enu_ned
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import OFFBOARD, Vehicle

Message = Any  # pymavlink's generated classes carry no types.

_NEEDED_ESTIMATES = mavlink.ESTIMATOR_POS_HORIZ_ABS | mavlink.ESTIMATOR_POS_VERT_ABS
_ANSWERED = {
    mavlink.MAV_CMD_DO_SET_MODE: "the mode change",
    mavlink.MAV_CMD_COMPONENT_ARM_DISARM: "arming",
}


class Telemetry:
    """Listens to one system's autopilot, and to nothing else on the link.

    Attributes:
        origin: The origin of PX4's local frame.
        take_off: The origin of the map frame. It follows PX4's home while the vehicle is disarmed
            and `is_pinned` is off, because PX4 moves home's altitude in flight.
        parameters: Every parameter value heard, by name.
        other_systems: PX4 autopilots heard under other system ids.
    """

    def __init__(self, system_id: int) -> None:
        self.system_id = system_id
        self.origin: Datum | None = None
        self.take_off: Datum | None = None
        self.is_pinned = False
        self.parameters: dict[str, float] = {}
        self.other_systems: set[int] = set()
        self._vehicle = Vehicle()
        self._position_ned_m: Vec3 | None = None
        self._estimator_fault = self._gps_fault = ""
        self._handlers: dict[str, Callable[[Message, float], None]] = {
            "HEARTBEAT": self._heartbeat,
            "LOCAL_POSITION_NED": self._local_position,
            "ATTITUDE": self._attitude,
            "GPS_GLOBAL_ORIGIN": self._origin,
            "HOME_POSITION": self._home,
            "SYS_STATUS": self._system_status,
            "ESTIMATOR_STATUS": self._estimator_status,
            "GPS_RAW_INT": self._gps,
            "COMMAND_ACK": self._acknowledgement,
            "PARAM_VALUE": self._parameter,
        }
        self._heard_s = -math.inf

    def take(self, message: Message, time_s: float) -> None:
        """Fold in one message."""
        kind, system = message.get_type(), message.get_srcSystem()
        if kind == "BAD_DATA" or message.get_srcComponent() != mavlink.MAV_COMP_ID_AUTOPILOT1:
            return
        is_px4 = kind != "HEARTBEAT" or message.autopilot == mavlink.MAV_AUTOPILOT_PX4
        if system == self.system_id and is_px4:
            self._heard_s = time_s
            if kind in self._handlers:
                self._handlers[kind](message, time_s)
        elif kind == "HEARTBEAT" and is_px4:
            self.other_systems.add(system)

    def vehicle(self) -> Vehicle:
        """Return the newest state."""
        position_m = self._position_ned_m
        if self.origin is None or self.take_off is None:
            position_m = None
        elif position_m is not None and position_m.is_finite():
            position_m = local_ned_to_map(position_m, self.origin, self.take_off)
        return self._vehicle._replace(
            heard_s=self._heard_s,
            position_enu_m=position_m,
            position_fault=self._estimator_fault or self._gps_fault,
        )

    def forget_refusal(self) -> None:
        """Clear the last refusal, before a new request."""
        self._update(refusal="")

    def _update(self, **fields: Any) -> None:  # noqa: ANN401
        self._vehicle = self._vehicle._replace(**fields)

    def _heartbeat(self, message: Message, time_s: float) -> None:
        mode = mode_name(message.custom_mode)
        self._update(
            heartbeat_s=time_s,
            mode=mode,
            is_armed=bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED),
            in_failsafe=message.system_status >= mavlink.MAV_STATE_CRITICAL,
            offboard_exits=self._vehicle.offboard_exits + (self._vehicle.mode == OFFBOARD != mode),
        )

    def _local_position(self, message: Message, time_s: float) -> None:
        self._position_ned_m = Vec3(message.x, message.y, message.z)
        velocity_enu_m_s = swap_enu_ned(Vec3(message.vx, message.vy, message.vz))
        self._update(position_s=time_s, velocity_enu_m_s=velocity_enu_m_s)

    def _attitude(self, message: Message, _: float) -> None:
        attitude = Attitude(*map(math.degrees, (message.roll, message.pitch, message.yaw)))
        self._update(attitude=attitude if math.isfinite(sum(attitude)) else LEVEL)

    def _origin(self, message: Message, _: float) -> None:
        self.origin = _datum(message, on_px4_sphere=True) or self.origin

    def _home(self, message: Message, _: float) -> None:
        if self.take_off is None or not (self._vehicle.is_armed or self.is_pinned):
            self.take_off = _datum(message, on_px4_sphere=False) or self.take_off

    def _system_status(self, message: Message, _: float) -> None:
        health, charge_percent = message.onboard_control_sensors_health, message.battery_remaining
        self._update(
            can_arm=bool(health & mavlink.MAV_SYS_STATUS_PREARM_CHECK),
            battery_percent=float(charge_percent) if charge_percent >= 0 else math.nan,
        )

    def _estimator_status(self, message: Message, _: float) -> None:
        is_valid = message.flags & _NEEDED_ESTIMATES == _NEEDED_ESTIMATES
        self._estimator_fault = "" if is_valid else "PX4's estimator has no absolute position"

    def _gps(self, message: Message, _: float) -> None:
        # The estimator coasts, and calls itself valid, for five seconds after this.
        self._gps_fault = (
            "" if message.fix_type >= mavlink.GPS_FIX_TYPE_3D_FIX else "GPS has no fix"
        )

    def _acknowledgement(self, message: Message, _: float) -> None:
        is_yes = message.result in (mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_IN_PROGRESS)
        if message.command in _ANSWERED and not is_yes:
            result = mavlink.enums["MAV_RESULT"].get(message.result)
            answer = result.name.removeprefix("MAV_RESULT_") if result else message.result
            self._update(refusal=f"it answered {answer} to {_ANSWERED[message.command]}")

    def _parameter(self, message: Message, _: float) -> None:
        value = message.param_value
        if message.param_type == mavlink.MAV_PARAM_TYPE_INT32:
            (value,) = struct.unpack("<i", struct.pack("<f", value))  # PX4 sends the raw bytes.
        self.parameters[message.param_id] = value


def _datum(message: Message, *, on_px4_sphere: bool) -> Datum | None:
    lat_deg, lon_deg = message.latitude / 1e7, message.longitude / 1e7
    if (lat_deg, lon_deg) == (0, 0) or abs(lat_deg) > 90 or abs(lon_deg) > 180:
        return None  # A placeholder, from before the first fix.
    return Datum(LocalFrame(lat_deg, lon_deg, on_px4_sphere), message.altitude / 1000)
