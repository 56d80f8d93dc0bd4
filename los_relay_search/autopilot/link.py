"""The companion computer's link to PX4: telemetry in, setpoints and requests out."""

import math
import threading
import time

from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot import audit
from los_relay_search.autopilot.datum import map_to_local_ned
from los_relay_search.autopilot.modes import MAIN_AND_SUB
from los_relay_search.autopilot.port import Port, command, heartbeat
from los_relay_search.autopilot.telemetry import Message, Telemetry
from los_relay_search.geometry.frames import LocalFrame, swap_enu_ned
from los_relay_search.mission.signals import MODE_OF, Outputs, Request, Setpoint, Vehicle

_POSITION_AND_VELOCITY = (
    mavlink.POSITION_TARGET_TYPEMASK_AX_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_AY_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_AZ_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_YAW_IGNORE
    | mavlink.POSITION_TARGET_TYPEMASK_YAW_RATE_IGNORE
)
_STREAM_RATES_HZ = {
    mavlink.MAVLINK_MSG_ID_LOCAL_POSITION_NED: 30,
    mavlink.MAVLINK_MSG_ID_ATTITUDE: 10,
    mavlink.MAVLINK_MSG_ID_GPS_RAW_INT: 5,
    mavlink.MAVLINK_MSG_ID_SYS_STATUS: 2,
    mavlink.MAVLINK_MSG_ID_ESTIMATOR_STATUS: 2,
    mavlink.MAVLINK_MSG_ID_HOME_POSITION: 1,
}
_MODE_POLL_S = 0.19  # PX4's own heartbeat can be a second late with a change of mode.
_HOUSEKEEPING_S = 1.0
_PARAMETER_TRIES = 5
_REPEAT_AFTER_S = 0.07
_FRESH_FOR_S = 0.5


class Px4Link:
    """Call `receive` and then `send` once a tick. Neither blocks.

    Once `start` is called, a thread keeps the port open. It also repeats the last setpoint while
    a tick is late, so that planning leaves no gap in the stream; but only for half a second, so
    that a node that hangs still sets off PX4's failsafe.
    """

    def __init__(self, url: str, system_id: int = 1) -> None:
        self.port = Port(url, system_id, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        self.telemetry = Telemetry(system_id)
        self._polled_s = self._housekept_s = -math.inf
        self._parameter_tries = 0
        self._streams_are_set = False
        self._stream_lock = threading.Lock()
        self._last_setpoint: object | None = None
        self._received_wall_s = self._made_wall_s = self._sent_wall_s = -math.inf
        self._is_closing = threading.Event()

    @property
    def frame(self) -> LocalFrame | None:
        """The map frame, once PX4 has a home."""
        return self.telemetry.take_off.frame if self.telemetry.take_off else None

    @property
    def has_read_parameters(self) -> bool:
        """Whether PX4 has given the audited parameters, or has had time enough to."""
        return not self._missing_parameters() or self._parameter_tries >= _PARAMETER_TRIES

    def hints(self) -> list[str]:
        """Say what might explain a silent autopilot."""
        others = sorted(self.telemetry.other_systems)
        hints = [f"PX4 system {other} is on the link; is system_id right?" for other in others]
        return [self.port.problem, *hints] if self.port.problem else hints

    def start(self) -> None:
        """Start the thread."""
        threading.Thread(target=self._keep_alive, name="px4_link", daemon=True).start()

    def close(self) -> None:
        """Stop sending and close the port."""
        self._is_closing.set()
        self.port.close()

    def receive(self, time_s: float, *, in_sortie: bool = False) -> Vehicle:
        """Read all that has come, ask for what is missing, and return the newest state."""
        self._received_wall_s = time.monotonic()
        self.telemetry.is_pinned = in_sortie
        for message in self.port.drain():
            self.telemetry.take(message, time_s)
        vehicle = self.telemetry.vehicle()
        if in_sortie and abs(time_s - self._polled_s) >= _MODE_POLL_S:
            self._polled_s = time_s
            self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_HEARTBEAT)
        if abs(time_s - self._housekept_s) >= _HOUSEKEEPING_S:
            self._housekept_s = time_s
            self._keep_house(time_s, vehicle)
        return vehicle

    def send(self, time_s: float, outputs: Outputs) -> None:
        """Send the tick's setpoint and request, unless the tick has taken too long to trust."""
        if time.monotonic() - self._received_wall_s > _FRESH_FOR_S:
            outputs = Outputs()  # Meanwhile a pilot or a failsafe may have taken over.
        message = outputs.setpoint and self._encode(time_s, outputs.setpoint)
        with self._stream_lock:
            self._last_setpoint = message
            if message:
                self.port.send(message)
                self._made_wall_s = self._sent_wall_s = time.monotonic()
        if outputs.request is None:
            return
        self.telemetry.forget_refusal()
        if outputs.request is Request.ARM:
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        else:
            custom = mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            self._command(
                mavlink.MAV_CMD_DO_SET_MODE, custom, *MAIN_AND_SUB[MODE_OF[outputs.request]]
            )

    def _encode(self, time_s: float, setpoint: Setpoint) -> Message | None:
        origin, take_off = self.telemetry.origin, self.telemetry.take_off
        if origin is None or take_off is None:
            return None
        return mavlink.MAVLink_set_position_target_local_ned_message(
            int(time_s * 1000) % 2**32,
            self.telemetry.system_id,
            mavlink.MAV_COMP_ID_AUTOPILOT1,
            mavlink.MAV_FRAME_LOCAL_NED,
            _POSITION_AND_VELOCITY,
            *map_to_local_ned(setpoint.position_enu_m, origin, take_off),
            *swap_enu_ned(setpoint.velocity_enu_m_s),
            *[0.0] * 5,  # Acceleration, yaw and yaw rate, all masked.
        )

    def _keep_house(self, time_s: float, vehicle: Vehicle) -> None:
        self.port.send(heartbeat(mavlink.MAV_TYPE_ONBOARD_CONTROLLER))
        if time_s - vehicle.heartbeat_s > 3 * _HOUSEKEEPING_S:
            self._streams_are_set = False  # It may be rebooting.
            return
        if not self._streams_are_set or time_s - vehicle.position_s > _HOUSEKEEPING_S:
            self._streams_are_set = True
            for message_id, rate_hz in _STREAM_RATES_HZ.items():
                self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, 1e6 / rate_hz)
        # PX4 sends its origin once per change, and that one packet can be lost.
        self._command(mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAVLINK_MSG_ID_GPS_GLOBAL_ORIGIN)
        if not self.has_read_parameters:
            self._parameter_tries += 1
            target = self.telemetry.system_id, mavlink.MAV_COMP_ID_AUTOPILOT1
            for name in self._missing_parameters():
                self.port.send(
                    mavlink.MAVLink_param_request_read_message(*target, name.encode(), -1)
                )

    def _missing_parameters(self) -> list[str]:
        return [name for name in audit.PARAMETERS if name not in self.telemetry.parameters]

    def _command(self, number: int, *parameters: float) -> None:
        self.port.send(command(self.telemetry.system_id, number, *parameters))

    def _keep_alive(self) -> None:
        while not self._is_closing.wait(0.02 if self.port.open() else 0.25):
            with self._stream_lock:
                now_s = time.monotonic()
                is_late = now_s - self._sent_wall_s >= _REPEAT_AFTER_S
                if self._last_setpoint and is_late and now_s - self._made_wall_s <= _FRESH_FOR_S:
                    self.port.send(self._last_setpoint)
                    self._sent_wall_s = now_s
        self.port.close()
