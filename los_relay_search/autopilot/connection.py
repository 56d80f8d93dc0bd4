"""The companion computer's connection to PX4: telemetry in, setpoints and requests out."""

import math
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot import audit, geofence
from los_relay_search.autopilot.connection_quality import POSITION_RATE_HZ
from los_relay_search.autopilot.datum import map_to_local_ned
from los_relay_search.autopilot.ground_station import GroundStation
from los_relay_search.autopilot.modes import MAIN_AND_SUB, PX4
from los_relay_search.autopilot.others import OtherSystems
from los_relay_search.autopilot.port import Port, command, heartbeat
from los_relay_search.autopilot.protocol import Autopilot
from los_relay_search.autopilot.stream import Stream
from los_relay_search.autopilot.telemetry import Message, Telemetry
from los_relay_search.autopilot.transports import Transport, open_transport
from los_relay_search.geometry.frames import LocalFrame, swap_enu_ned
from los_relay_search.mission.signals import Geofence, Outputs, Request, Setpoint, Vehicle, mode_of
from los_relay_search.mission.vehicle import guards
from los_relay_search.settings.schema import Settings

_UNUSED_FIELDS = (
    mavlink.POSITION_TARGET_TYPEMASK_AX_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_AY_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_AZ_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE
)
_STREAM_RATES_HZ = {
    mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: POSITION_RATE_HZ,
    mavlink.MAVLINK_MSG_ID_ATTITUDE: 10,
    mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 2,
    mavlink.MAVLINK_MSG_ID_GPS2_RAW: 2,
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: 2,
    mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE: 2,
    mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: 2,
    mavlink.MAVLINK_MSG_ID_HOME_POSITION: 2,
    mavlink.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT: 10,
}
_HOUSEKEEPING_S = 1.0
_REQUEST_FRESH_FOR_S = 0.2  # After that, a pilot or a failsafe may have taken over.


class Px4Connection:
    """The `Autopilot` that is PX4.

    Once `start` is called, a thread keeps the port open, and the stream going while a tick is late.
    """

    def __init__(
        self,
        url: str,
        system_id: int = 1,
        connect: Callable[[str], Transport] = open_transport,
        wall_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self.port = Port(url, system_id, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER, connect)
        self.stream = Stream(self.port, wall_s)
        self.telemetry = Telemetry(system_id)
        self.ground_station = GroundStation(self.port, system_id)
        self.others = OtherSystems({})
        self._tick_s = self._housekept_s = -math.inf
        self._streams_are_set = self._was_cut_off = False
        self._is_closing = threading.Event()

    @property
    def frame(self) -> LocalFrame | None:
        """The map frame, once PX4 has a home."""
        return self.telemetry.take_off.frame if self.telemetry.take_off else None

    @property
    def geofence(self) -> Geofence:
        """The fence that is loaded in PX4, with the limits that its parameters add."""
        values = self.telemetry.parameters.values
        range_m, height_m = (max(round(values.get(n, 0.0), 2), 0.0) for n in geofence.PARAMETERS)
        return self.telemetry.downloads.geofence()._replace(range_m=range_m, height_m=height_m)

    def dangers(self, settings: Settings) -> list[str]:
        """Say what in PX4's set-up would endanger a sortie."""
        values, downloads = self.telemetry.parameters.values, self.telemetry.downloads
        return [
            *audit.dangers(values, settings),
            *audit.geofence_dangers(values, self.geofence),
            *audit.rally_dangers(downloads.rally_points),
            *downloads.warnings(),
        ]

    def missing_forwards(self) -> list[str]:
        """Say what may keep a ground station away, unless one has been heard."""
        values = self.telemetry.parameters.values
        return [] if self.ground_station.was_heard else list(audit.missing_forwards(values))

    def hints(self) -> list[str]:
        """Say what might explain a silent autopilot."""
        others = sorted(self.telemetry.other_systems - self.others.terminal_of_system.keys())
        hints = [
            f"PX4 system {other} is on the connection; is system_id right?" for other in others
        ]
        return [self.port.problem, *hints] if self.port.problem else hints

    def start(self) -> None:
        """Start the thread."""
        threading.Thread(target=self._keep_alive, name="px4_keep_alive", daemon=True).start()

    def close(self) -> None:
        """Stop sending and close the port."""
        self._is_closing.set()
        self.port.close()

    def receive(self, time_s: float, *, in_sortie: bool = False) -> Vehicle:
        """Read all that has come, ask for what is missing, and return the newest state."""
        telemetry, gap_s = self.telemetry, self.stream.begin_tick(time_s)
        telemetry.is_pinned, self._tick_s = in_sortie, time_s
        for message in self.port.drain():
            telemetry.take(message, time_s)
            self.ground_station.take(message, time_s)
            self.others.take(message)
        if abs(time_s - self._housekept_s) >= _HOUSEKEEPING_S:
            self._housekept_s = time_s
            self._keep_house(time_s, telemetry.vehicle())
        unanswered_s = telemetry.quality.unanswered_s(time_s, is_polling=in_sortie)
        is_cut_off = max(gap_s, unanswered_s) > PX4.longest_gap_s
        if is_cut_off and not self._was_cut_off:
            self.port.discard_unsent()
        self._was_cut_off = is_cut_off
        if in_sortie and telemetry.quality.is_poll_due(time_s):
            self._poll()
        vehicle = telemetry.vehicle(
            link_fault=telemetry.quality.fault(time_s),
            stream_gap_s=gap_s,
            unanswered_s=unanswered_s,
        )
        if self._streams_are_set and (
            request := telemetry.downloads.to_send(time_s, is_armed=vehicle.is_armed)
        ):
            self.port.send(request)
        return vehicle

    def ask_for_heartbeat(self) -> None:
        """Have PX4 report its mode and arming now; its own heartbeat can be a second late."""
        self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT)

    def send(self, time_s: float, outputs: Outputs) -> None:
        """Send the tick's setpoint and request, unless the tick has taken too long to trust."""
        self.stream.send(
            outputs.setpoint and self._encode(time_s, outputs.setpoint, outputs.heading_deg)
        )
        if outputs.request:
            self._request(outputs.request, outputs)
        if self._streams_are_set:  # Until PX4 is there, nobody would forward it.
            self.ground_station.send(time_s)

    def _request(self, request: Request, outputs: Outputs) -> None:
        self.telemetry.await_answer()
        if self.stream.tick_age_s > _REQUEST_FRESH_FOR_S:
            return  # It goes unanswered, as if it had been lost.
        if request is Request.ARM:
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        elif request in (Request.CLIMB, Request.GO_TO) and (take_off := self.telemetry.take_off):
            self.telemetry.hold_target.expect(outputs.go_to_enu_m)
            lat_deg, lon_deg, height_m = take_off.frame.to_geo(outputs.go_to_enu_m)
            place = round(lat_deg * 1e7), round(lon_deg * 1e7), take_off.altitude_amsl_m + height_m
            self.port.send(_reposition(self.telemetry.system_id, *place))
        else:
            custom = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            self._command(mavlink.MAV_CMD_DO_SET_MODE, custom, *MAIN_AND_SUB[mode_of(request, PX4)])

    def cover_late_tick(self) -> None:
        """Repeat the last setpoint if a tick is late. The thread calls this."""
        if self.stream.repeat_if_late() and self.telemetry.is_pinned:
            self._poll()

    def _poll(self) -> None:
        self.telemetry.quality.count_poll(self._tick_s)
        self.ask_for_heartbeat()

    def _encode(
        self, time_s: float, setpoint: Setpoint, heading_deg: float | None
    ) -> Message | None:
        origin, take_off = self.telemetry.origin, self.telemetry.take_off
        if origin is None or take_off is None:
            return None
        return mavlink.MAVLink_set_position_target_local_ned_message(
            int(time_s * 1000) % 2**32,
            self.telemetry.system_id,
            mavlink.MAV_COMP_ID_AUTOPILOT1,
            mavlink.MAV_FRAME_LOCAL_NED,
            _UNUSED_FIELDS | mavlink.POSITION_TARGET_TYPEMASK_YAW_IGNORE * (heading_deg is None),
            *map_to_local_ned(setpoint.position_enu_m, origin, take_off),
            *swap_enu_ned(setpoint.velocity_enu_m_s),
            *[0.0] * 3,  # Acceleration.
            math.radians(heading_deg or 0.0),
            0.0,  # Yaw rate.
        )

    def _keep_house(self, time_s: float, vehicle: Vehicle) -> None:
        self.port.send(heartbeat(mavlink.MAV_TYPE_ONBOARD_CONTROLLER))
        if not self._streams_are_set:
            self.telemetry.quality.connected(time_s)
        if guards.missed_heartbeats(time_s, vehicle):
            self._streams_are_set = False  # It may be rebooting.
            return
        is_missing = time_s - vehicle.position_s > _HOUSEKEEPING_S or self.telemetry.quality.is_thin
        if is_missing or not self._streams_are_set:
            self._streams_are_set = True
            for message_id, rate_hz in _STREAM_RATES_HZ.items():
                self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)
        # PX4 sends its origin once per change, and that one packet can be lost.
        self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
        target = self.telemetry.system_id, mavlink.MAV_COMP_ID_AUTOPILOT1
        for name in self.telemetry.parameters.to_ask():
            self.port.send(mavlink.MAVLink_param_request_read_message(*target, name.encode(), -1))

    def _command(self, number: int, *parameters: float) -> None:
        self.port.send(command(self.telemetry.system_id, number, *parameters))

    def _keep_alive(self) -> None:
        while not self._is_closing.wait(0.03 if self.port.open() else 0.25):
            self.cover_late_tick()
        self.port.close()


def _reposition(system_id: int, *place: float) -> object:
    """Make it a COMMAND_INT, because a float's degrees are too coarse. PX4 takes no other frame."""
    target, usual_speed, as_it_is = (system_id, mavlink.MAV_COMP_ID_AUTOPILOT1), -1, math.nan
    head = *target, mavlink.MAV_FRAME_GLOBAL_INT, mavlink.MAV_CMD_DO_REPOSITION, 0, 0
    into_hold = mavlink.MAV_DO_REPOSITION_FLAGS_CHANGE_MODE
    return mavlink.MAVLink_command_int_message(*head, usual_speed, into_hold, 0, as_it_is, *place)


if TYPE_CHECKING:
    _: type[Autopilot] = Px4Connection  # mypy holds it to the protocol.
