"""Steers ArduPilot, which stays in GUIDED for all but RTL and Land.

A hold is a place to stop at, and so is each corner of the way home from it. ArduPilot refuses those
in any other mode, so they cannot undo a takeover. LOITER would sink with the throttle down, and
from BRAKE the way home would have to ask for GUIDED again.
"""

import math

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from los_relay_search.autopilot.ardupilot import guided
from los_relay_search.autopilot.ardupilot.audit import USUAL_GROUND_STATION
from los_relay_search.autopilot.ardupilot.telemetry import OUR_MARK, ArduPilotTelemetry
from los_relay_search.autopilot.port import Port, heartbeat
from los_relay_search.autopilot.steering import FRESH_FOR_S, Steering
from los_relay_search.autopilot.stream import Stream
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.control.request import IN_FLIGHT_S
from los_relay_search.mission.signals import Outputs, Request, Setpoint, Vehicle
from los_relay_search.mission.vehicle import guards

_MODES = {Request.RETURN: mavlink.COPTER_MODE_RTL, Request.LAND: mavlink.COPTER_MODE_LAND}
_HEARTBEAT_PERIOD_S = 0.5
# Each setpoint wipes out a Go-to that has not been reported yet. So they are few, ArduPilot flying
# on between them, and its reports are as quick as it allows. It sends none until there is a Go-to.
_SETPOINT_PERIOD_S = 0.19
_WATCHFUL_PERIOD_US, _CALM_PERIOD_US = 4_000, 100_000
_HEARD_WITHIN_S = 0.3  # After a longer silence a Go-to may have gone unheard.
_EASE = 0.7  # The share of its acceleration that the end of a climb is planned with.
_ECHO_M = 0.3
_TAKE_OFF_LEAD_M, _TAKE_OFF_M = 0.5, 3.0
_TAKE_OFF_RETRY_S = 2.0
_RESTORE_PERIOD_S, _RESTORE_WITHIN_S = 0.3, 3.0


class ArduPilotSteering(Steering):
    """The heartbeat is the watchdog: ArduPilot's ground-station failsafe is set to miss it."""

    _telemetry: ArduPilotTelemetry

    def __init__(self, port: Port, stream: Stream, telemetry: ArduPilotTelemetry) -> None:
        super().__init__(port, stream, telemetry)
        self._guided, self._in_sortie, self._period_us = telemetry.guided, False, 0
        self._beat_s = self._sent_s = self._steered_s = self._restored_s = -math.inf
        self._take_off_s = self._stopping_s = self._asked_s = -math.inf
        self._sent: tuple[Setpoint, float | None] | None = None

    def keep_alive(self, time_s: float, *, in_sortie: bool) -> None:
        """Fall silent when the node has dropped the aircraft, so that RTL brings it home."""
        self._in_sortie, telemetry = in_sortie, self._telemetry
        watched = telemetry.parameters.get("MAV_GCS_SYSID")
        if abs(time_s - self._beat_s) < _HEARTBEAT_PERIOD_S or math.isnan(watched):
            return
        self._beat_s, self._period_us = time_s, 0  # The period is set again, in case it was lost.
        vehicle = telemetry.vehicle()
        self._guided.is_asked_for &= abs(vehicle.heartbeat_s - self._asked_s) <= 2 * IN_FLIGHT_S
        is_minding = in_sortie and not guards.missed_heartbeats(time_s, vehicle)
        if is_minding or not (self._guided.is_left_to_us or self._guided.is_asked_for):
            system_id = int(watched) if 0 < watched < USUAL_GROUND_STATION else telemetry.system_id
            self._port.send(heartbeat(mavlink.MAV_TYPE_ONBOARD_CONTROLLER, OUR_MARK), system_id)

    def send(self, time_s: float, outputs: Outputs) -> None:  # noqa: D102
        vehicle, request = self._telemetry.vehicle(), outputs.request
        is_ours = self._in_sortie and self._guided.steered_by == guided.SETPOINTS
        self._watch_closely(is_ours)
        if request:
            self._telemetry.await_answer()
        if self._stream.tick_age_s > FRESH_FOR_S or time_s - vehicle.heard_s > _HEARD_WITHIN_S:
            return
        if request is Request.OFFBOARD:
            self._claim(time_s, outputs.setpoint, vehicle)
        elif self._guided.steered_by == guided.GO_TO:
            self._restore(time_s)
        elif request:
            self._request(time_s, request, outputs, vehicle)
        elif is_ours and outputs.setpoint and vehicle.is_armed and vehicle.is_offboard:
            self._steer(time_s, outputs, vehicle)

    def _watch_closely(self, is_ours: bool) -> None:  # noqa: FBT001
        period_us = _WATCHFUL_PERIOD_US if is_ours else _CALM_PERIOD_US
        if period_us != self._period_us and (self._in_sortie or self._period_us):
            self._period_us = period_us
            report = mavlink.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT
            self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, report, period_us)

    def _claim(self, time_s: float, setpoint: Setpoint | None, vehicle: Vehicle) -> None:
        """Ask for GUIDED once only, because that overrides a pilot and every failsafe."""
        self._sent, self._stopping_s = None, -math.inf
        if vehicle.mode not in (guided.OUR_HOLD, guided.GO_TO):
            self._telemetry.await_answer(may_repeat=False)
            self._asked_s, self._guided.is_asked_for = time_s, True
            self._set_mode(mavlink.COPTER_MODE_GUIDED)
        elif setpoint and (message := self._encode(time_s, setpoint, None)):
            self._guided.claim()
            self._port.send(message)
            self._note_steering(time_s)

    def _restore(self, time_s: float) -> None:
        """Give somebody's Go-to again, if something of ours has crossed it on the wire."""
        place_m, is_recent = self._guided.go_to_enu_m, time_s - self._steered_s < _RESTORE_WITHIN_S
        is_due = abs(time_s - self._restored_s) >= _RESTORE_PERIOD_S
        if place_m and self._guided.was_overwritten and is_recent and is_due:
            self._restored_s = time_s
            self._reposition(place_m)

    def _request(self, time_s: float, request: Request, outputs: Outputs, vehicle: Vehicle) -> None:
        if request is Request.ARM:
            self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        elif request in _MODES:
            self._set_mode(_MODES[request])
        else:
            is_hold = request is Request.HOLD
            if place_m := self._stop_m(outputs, vehicle) if is_hold else outputs.go_to_enu_m:
                self._stopping_s = time_s
                self._guided.expect(place_m)
                self._reposition(place_m)
                self._note_steering(time_s)

    def _stop_m(self, outputs: Outputs, vehicle: Vehicle) -> Vec3 | None:
        """Return where it can stop with ease."""
        if outputs.setpoint is None:
            return vehicle.position_enu_m
        position_m, velocity_m_s = outputs.setpoint
        if any(velocity_m_s[:2]):
            return outputs.go_to_enu_m
        braking_m_s2 = _EASE * self._telemetry.parameters.vertical_m_s2
        top_m = position_m.z + max(velocity_m_s.z, 0.0) ** 2 / (2 * braking_m_s2)
        # A climb that has overshot does not come down again, as it may have left the roofs.
        return position_m.at_height(max(top_m, (vehicle.position_enu_m or position_m).z))

    def _steer(self, time_s: float, outputs: Outputs, vehicle: Vehicle) -> None:
        setpoint, here_m = outputs.setpoint, vehicle.position_enu_m
        is_stopping = abs(time_s - self._stopping_s) <= 2 * IN_FLIGHT_S and not vehicle.refusal
        if setpoint is None or is_stopping or abs(time_s - self._sent_s) < _SETPOINT_PERIOD_S:
            return
        if vehicle.is_landed:  # A setpoint does not lift it, and would cancel a take-off.
            if here_m and setpoint.position_enu_m.z > here_m.z + _TAKE_OFF_LEAD_M:
                self._take_off(time_s, here_m.z - vehicle.home_enu_m.z + _TAKE_OFF_M)
            return
        wanted, echo_m = (setpoint, outputs.heading_deg), self._telemetry.echo_ned_m
        if message := self._encode(
            time_s, *wanted, self._acceleration(time_s, setpoint.velocity_enu_m_s)
        ):
            has_it = echo_m and math.dist(echo_m, (message.x, message.y, message.z)) < _ECHO_M
            if wanted != self._sent or any(setpoint.velocity_enu_m_s) or not has_it:
                self._sent, self._sent_s = wanted, time_s
                self._port.send(message)
                self._note_steering(time_s)

    def _take_off(self, time_s: float, height_m: float) -> None:
        if abs(time_s - self._take_off_s) >= _TAKE_OFF_RETRY_S:
            self._take_off_s, self._guided.is_taking_off = time_s, True
            self._command(mavlink.MAV_CMD_NAV_TAKEOFF, *[0.0] * 6, height_m)
            self._note_steering(time_s)

    def _note_steering(self, time_s: float) -> None:
        self._steered_s, self._guided.is_left_to_us = time_s, True

    def _acceleration(self, time_s: float, velocity_m_s: Vec3) -> Vec3:
        """Return the mean since the last setpoint. Without it ArduPilot swings wide in a bend."""
        if self._sent is None or not any(velocity_m_s):
            return ZERO
        change_m_s = velocity_m_s.moved(self._sent[0].velocity_enu_m_s, -1.0)
        least_s = math.hypot(*change_m_s) / max(self._telemetry.parameters.get("WP_ACC", 2.5), 0.5)
        return ZERO.moved(change_m_s, 1 / max(abs(time_s - self._sent_s), least_s))
