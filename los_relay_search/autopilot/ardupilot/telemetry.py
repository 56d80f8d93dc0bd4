"""Reads ArduPilot Copter's modes, estimator, battery, fence and parameters."""

import math
from dataclasses import dataclass
from typing import Any

import pymap3d
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from los_relay_search.autopilot.ardupilot import audit, guided
from los_relay_search.autopilot.ardupilot.charge import Charge
from los_relay_search.autopilot.ardupilot.parameters import ArduPilotParameters
from los_relay_search.autopilot.telemetry import Message, Telemetry, accuracy_m, type_fault
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.autopilot import AutopilotTraits
from los_relay_search.mission.signals import Geofence, Vehicle
from los_relay_search.settings.schema import Settings

ARDUPILOT = AutopilotTraits(
    "ArduPilot",
    guided.SETPOINTS,
    guided.OUR_HOLD,
    return_altitude_parameter="RTL_ALT_M",
    fence_height_parameter="FENCE_ALT_MAX",
    capacity_parameter="BATT_CAPACITY",
    power_module_parameters="BATT_MONITOR, MOT_BAT_VOLT_MAX",
    can_be_paused_unseen=True,
)
# The custom mode of our heartbeat. A router may echo it, and MAVROS has the same ids.
OUR_MARK = int.from_bytes(b"LOS", "big")
_SPHERE = pymap3d.Ellipsoid(6_378_100.0, 6_378_100.0)
_CEILING, _CIRCLE, _POLYGONS = 1, 2, 4  # Of FENCE_TYPE.
_GPS_GLITCH = 0x8000
_NO_VOLTAGE = 0xFFFF


@dataclass(frozen=True)
class OriginFrame(LocalFrame):
    """ArduPilot's local frame, which is on a sphere of its own."""

    @property
    def _earth(self) -> pymap3d.Ellipsoid:
        return _SPHERE


class ArduPilotTelemetry(Telemetry):
    """Knows Copter 4.6 and 4.7.

    Attributes:
        guided: Who steers in GUIDED.
        echo_ned_m: The setpoint that it last said it had.
        others: The system and component of all else that has sent a heartbeat.
    """

    kind = mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
    parameters: ArduPilotParameters

    def __init__(self, system_id: int) -> None:
        super().__init__(system_id, ARDUPILOT, ArduPilotParameters())
        self.stream_rates_hz |= {
            mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 5,  # Setpoints wait for the lift-off.
            mavlink.MAVLINK_MSG_ID_EKF_STATUS_REPORT: 2,
            mavlink.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED: 10,
        }
        self.downloads.may_poll_on_the_ground = True  # It refuses a request during an upload.
        self.guided, self._charge = guided.Guided(), Charge()
        self.echo_ned_m: Vec3 | None = None
        self.others: set[tuple[int, int]] = set()
        self._is_fence_on = self._is_breached = self._is_glitching = False
        self._accuracies_m: dict[str, tuple[float, float]] = {}
        self._profile = self.parameters.return_profile(0.0)
        self._handlers |= {
            "EKF_STATUS_REPORT": self._estimator_status,
            "POSITION_TARGET_LOCAL_NED": self._echo,
            "POSITION_TARGET_GLOBAL_INT": self._target,
        }

    @property
    def geofence(self) -> Geofence:
        """Its fence, if that is on or will be at take-off. It gives the items in any case."""
        if not self.parameters.are_read:
            return Geofence(problem="ArduPilot's parameters are still being read")
        kinds = self._fence_kinds
        fence = self.downloads.geofence() if kinds & _POLYGONS else Geofence()
        range_m = max(self.parameters.get("FENCE_RADIUS", 0.0), 0.0) if kinds & _CIRCLE else 0.0
        return fence._replace(range_m=range_m, height_m=self._ceiling_m)

    def dangers(self, settings: Settings) -> list[str]:  # noqa: D102
        if self._fields["airframe_fault"]:
            return []
        lines = [
            *audit.watchdog_dangers(self.parameters, self.system_id, self.others),
            *audit.dangers(self.parameters, settings, has_fence=bool(self._fence_kinds)),
            *self.downloads.dangers(),
        ]
        if self.downloads.geofence().zones and not self._fence_kinds & _POLYGONS:
            lines.append(
                "ArduPilot's polygon fence is off, so the node does not keep it either;"
                " set FENCE_ENABLE and FENCE_TYPE, or delete it"
            )
        if self._charge.was_seen_under_load:
            lines.append("the node has seen the pack only under load, so it may turn home early")
        return lines

    def take(self, message: Message, time_s: float) -> None:  # noqa: D102
        super().take(message, time_s)
        sender = message.get_srcSystem(), message.get_srcComponent()
        is_other = message.get_type() == "HEARTBEAT" and message.custom_mode != OUR_MARK
        if is_other and sender != (self.system_id, 1):
            self.others.add(sender)

    def vehicle(self, **of_the_connection: Any) -> Vehicle:  # noqa: ANN401, D102
        diversion = self.parameters.return_diversion(self.downloads.rally_points)
        profile = self._profile._replace(diversion=diversion) if diversion else self._profile
        return super().vehicle(
            return_profile=profile, repositions=self.guided.go_tos, **of_the_connection
        )

    @property
    def _fence_kinds(self) -> int:
        get = self.parameters.get
        is_on = self._is_fence_on or get("FENCE_ENABLE", 0) or get("FENCE_AUTOENABLE", 0)
        return int(get("FENCE_TYPE", 0)) if is_on else 0

    @property
    def _ceiling_m(self) -> float:
        has_ceiling = self._fence_kinds & _CEILING
        return max(self.parameters.get("FENCE_ALT_MAX", 0.0), 0.0) if has_ceiling else 0.0

    def _origin_frame(self, lat_deg: float, lon_deg: float) -> LocalFrame:
        return OriginFrame(lat_deg, lon_deg)

    def _heartbeat(self, message: Message, time_s: float) -> None:
        entry = mavlink.enums["COPTER_MODE"].get(number := message.custom_mode)
        mode = entry.name.removeprefix("COPTER_MODE_") if entry else f"mode {number}"
        is_guided, parameters = number == mavlink.COPTER_MODE_GUIDED, self.parameters
        is_armed = bool(message.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)
        self.guided.take_heartbeat(is_guided=is_guided, is_armed=is_armed)
        if is_guided:  # Who steers is known a moment later.
            mode = self.guided.steered_by or self._fields["mode"] or guided.GO_TO
        fault = type_fault(message.type)
        # A QuadPlane can call itself a quadrotor, and Copter's GUIDED is its ACRO.
        if parameters.are_read and "RTL_LOIT_TIME" not in parameters.values:
            fault = (
                fault or "this ArduPilot does not answer as Copter does, and only that can relay"
            )
        self._take_heartbeat(message, time_s, mode, fault)
        self._fields["in_failsafe"] |= self._is_breached and is_armed  # Its status omits that.

    def _echo(self, message: Message, _: float) -> None:
        has_velocity = not message.type_mask & mavlink.POSITION_TARGET_TYPEMASK_VX_IGNORE
        self.guided.take_echo(has_velocity=has_velocity)
        self.echo_ned_m = Vec3(message.x, message.y, message.z)

    def _target(self, message: Message, _: float) -> None:
        if target_m := self._target_enu_m(message):
            self.guided.take_target(target_m)

    def _system_status(self, message: Message, time_s: float) -> None:
        super()._system_status(message, time_s)
        fields, get, fence = self._fields, self.parameters.get, mavlink.MAV_SYS_STATUS_GEOFENCE
        self._is_fence_on = bool(message.onboard_control_sensors_enabled & fence)
        self._is_breached = self._is_fence_on and not message.onboard_control_sensors_health & fence
        self._profile = self.parameters.return_profile(self._ceiling_m)
        full_v, pack_mv = get("MOT_BAT_VOLT_MAX"), message.voltage_battery
        share = pack_mv / 1000 / full_v if full_v > 0 and 0 < pack_mv < _NO_VOLTAGE else math.nan
        fields["battery_percent"] = self._charge.percent(
            fields["battery_percent"], share, get("BATT_MONITOR"), is_armed=fields["is_armed"]
        )
        fields["is_charge_by_voltage"] = self._charge.is_by_voltage

    def _estimator_status(self, message: Message, _: float) -> None:
        self._take_estimator_flags(message.flags)
        self._is_glitching = bool(message.flags & _GPS_GLITCH)

    def _gps(self, message: Message, time_s: float) -> None:
        """The estimator gives no accuracy, so the best receiver's stands for it."""
        super()._gps(message, time_s)
        kind, fields = message.get_type(), self._fields
        if self._has_fix[kind]:
            self._accuracies_m[kind] = message.h_acc / 1000, message.v_acc / 1000
        else:
            self._accuracies_m.pop(kind, None)
        if self._accuracies_m:
            level_m, vertical_m = map(accuracy_m, min(self._accuracies_m.values()))
            fields.update(horizontal_accuracy_m=level_m, vertical_accuracy_m=vertical_m)
        if self._is_glitching:  # In ten seconds the estimate will jump to it.
            fields["position_doubt"] = "GPS disagrees with ArduPilot's estimate"

    def _parameter(self, message: Message, _: float) -> None:
        parameters = self.parameters
        parameters.take(message.param_id, message.param_value)
        self._profile = parameters.return_profile(self._ceiling_m)
        self._fields["autopilot"] = ARDUPILOT._replace(
            return_altitude_parameter=parameters.name("RTL_ALT_M"),
            is_return_altitude_in_cm=parameters.scale("RTL_ALT_M") > 1,
            most_acceleration_m_s2=parameters.most_acceleration_m_s2,
            most_climb_m_s=parameters.most_climb_m_s,
        )
