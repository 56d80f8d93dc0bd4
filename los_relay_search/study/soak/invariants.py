"""Judges a sortie by the aircraft's true state and the bytes on the wire.

All that it takes from the node is whether it says that it relays, to tell that from a hang, and
when it first says HOMING. Who answers for the aircraft follows from who last changed its mode.
"""

import math

import shapely
from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot import modes
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import OFFBOARD
from los_relay_search.mission.states import SERVING, State
from los_relay_search.study.soak.testbed import Testbed

_SIDEWAYS_M = 3.0  # Gusts and the estimate's wander move an aircraft this far on its spot.
_AT_HOME_M = 5.0  # Beyond the estimate's error.
_PX4_MISLED_M = 1.0  # In its own modes PX4 follows its estimate, whatever we know of that.
_CROSSING_S = 0.35  # A request and a takeover that are this close pass each other on the wire.
_NOTICING_S = 1.2  # By then the node has heard of a failsafe, or knows that it hears nothing.
_UNANSWERED_S = 0.6  # Lost packets are a cause for giving up only if they leave such a gap.
_REACTION_S = 5.0
# Longer than a scenario waits for a link or a plan; and than a 1 Hz radio's longest dwell.
_LONGEST_STILL_S, _LONGEST_SLOW_STILL_S = 70.0, 200.0
_SLOW_RADIOS = ("harsh", "telemetry_900")

# Decoding every packet a second time would be slow, so the common ones are known by their bytes.
_MESSAGE_ID, _TARGET, _COMMAND_NUMBER = slice(7, 10), slice(14, 26), slice(38, 40)
_ACK = mavlink.MAVLINK_MSG_ID_COMMAND_ACK.to_bytes(3, "little")
_HEARTBEAT = mavlink.MAVLINK_MSG_ID_HEARTBEAT.to_bytes(3, "little")
_COMMANDS = [
    number.to_bytes(3, "little")
    for number in (mavlink.MAVLINK_MSG_ID_COMMAND_LONG, mavlink.MAVLINK_MSG_ID_COMMAND_INT)
]
_SETPOINT = mavlink.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED.to_bytes(3, "little")
_HARMLESS = [
    number.to_bytes(2, "little")
    for number in (mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL)
]


class Invariants:
    """Call `step` after each step of the aircraft, and `finish` at the end.

    Attributes:
        violations: What went wrong, by rule, as it was first seen.
        started_s: When the operator last asked for a sortie.
        given_up_s: When somebody else took the aircraft; infinity while it is the node's.
        crossings: How many requests crossed a takeover on the wire.
        excuse: Why it did not land at home with charge, if that was no fault of the node's.
    """

    def __init__(self, bed: Testbed) -> None:
        self._bed, self._px4, self._settings = bed, bed.px4, bed.scenario.settings
        self.violations: dict[str, str] = {}
        self.started_s, self.given_up_s = 0.0, math.inf
        self.crossings, self.excuse = 0, ""
        self._codec, self._fence = mavlink.MAVLink(None), bed.scenario.fence
        shapely.prepare(self._fence)
        self._has_keep_outs = self._fence.area < self._fence.convex_hull.area - 1
        self._asked_s: dict[str, float] = {}
        self._mode, self._was_in_failsafe = bed.px4.mode, False
        self._lifted_s = self._offboard_s = self._homeward_s = self._going_round_s = math.inf
        self._trouble_s = self._charge_lost_s = self._failsafe_s = self._answered_s = -math.inf
        self._told_of_failsafe_s = -math.inf
        self._target, self._still_s = b"", 0.0
        self._sunk_m: Vec3 | None = None
        self._handed_error_m: Vec3 | None = None
        self._has_sunk_in_hold = False
        bed.uplink.tap, bed.downlink.tap = self._read_uplink, self._read_downlink

    @property
    def flown_s(self) -> float:
        """The time since lift-off."""
        return max(self._px4.time_s - self._lifted_s, 0.0)

    @property
    def is_the_nodes(self) -> bool:
        """Whether the node has had the aircraft, and nobody has taken it since."""
        return self._offboard_s < math.inf and self.given_up_s == math.inf

    @property
    def homeward_for_s(self) -> float:
        """How long PX4 has been returning or landing at the node's word."""
        return max(self._px4.time_s - self._homeward_s, 0.0)

    def note_takeover(self) -> None:
        """A pilot has changed the mode."""
        # A mode that the node has just asked for looks the same on the wire, whoever chose it.
        if not self._was_asked_for(self._px4.mode):
            self.given_up_s = min(self.given_up_s, self._px4.time_s)

    def note_start(self) -> None:
        """The operator has asked for another sortie."""
        self.started_s = self._px4.time_s
        self.given_up_s = self._offboard_s = self._homeward_s = math.inf

    def note_restart(self) -> None:
        """The node has died, and a new one is starting."""
        self.note_trouble()
        if self._px4.is_armed:
            self.given_up_s = min(self.given_up_s, self._px4.time_s)

    def note_trouble(self) -> None:
        """The connection, the companion or the GPS is failing now."""
        self._trouble_s = self._px4.time_s

    def note_lost_charge(self) -> None:
        """The battery has suddenly lost charge."""
        self._charge_lost_s = self._px4.time_s

    def step(self) -> None:
        """Look at the aircraft."""
        px4, uplink = self._px4, self._bed.uplink
        if not px4.vehicle.is_on_ground:
            self._lifted_s = min(self._lifted_s, px4.time_s)
        if uplink.loss and px4.time_s - self._answered_s > _UNANSWERED_S and px4.has_setpoints:
            self.note_trouble()
        if self._bed.supervisor.state is State.HOMING:
            self._going_round_s = min(self._going_round_s, px4.time_s)
        if px4.mode != self._mode or px4.in_failsafe != self._was_in_failsafe:
            self._follow_mode()
        if self.is_the_nodes and px4.is_armed:
            self._check_place(px4.vehicle.position_enu_m)
            self._check_progress()

    def finish(self) -> None:
        """Judge where an aircraft that is still the node's has come down, and with what charge."""
        px4 = self._px4
        if not self.is_the_nodes or self._lifted_s == math.inf:
            return
        away_m = math.hypot(*px4.vehicle.position_enu_m[:2])
        is_away = away_m > _AT_HOME_M + math.hypot(*self._bed.bias_enu_m[:2])
        if px4.is_armed:
            self._violate("hang", "it never came down")
        elif is_away or self._is_battery_critical:
            self.excuse = self._excuse_for_landing()
            if not self.excuse:
                self._violate("home", f"down {away_m:.0f} m away, at {px4.battery_percent:.0f} %")

    @property
    def _is_battery_critical(self) -> bool:
        return self._px4.battery_percent < 100 * self._px4.parameters["BAT_CRIT_THR"]

    def _excuse_for_landing(self) -> str:
        is_told_to = self._settings.on_failure == "land" and "LAND" in self._asked_s
        if is_told_to and not self._is_battery_critical:
            return "on_failure is land"
        if self._has_sunk_in_hold and not self._is_battery_critical:
            return "PX4's Hold followed a drifting height down to the ground"
        turned_s = min(self._asked_s.get(name, math.inf) for name in ("RTL", "LAND"))
        if min(turned_s, self._going_round_s) - self._charge_lost_s < _REACTION_S:
            return "a cell failed, and it turned at once or had already"
        return ""

    def _was_asked_for(self, mode: str) -> bool:
        return self._px4.time_s - self._asked_s.get(mode, -math.inf) < 1.0

    def _read_downlink(self, packet: bytes, arrives: bool) -> None:  # noqa: FBT001
        if arrives and packet[_MESSAGE_ID] == _ACK:
            self._answered_s = self._px4.time_s
        elif packet[_MESSAGE_ID] == _HEARTBEAT and self._px4.in_failsafe:
            self._told_of_failsafe_s = self._px4.time_s

    def _read_uplink(self, packet: bytes, arrives: bool) -> None:  # noqa: FBT001
        px4 = self._px4
        if packet[_MESSAGE_ID] == _SETPOINT:
            if packet[_TARGET] != self._target:
                self._target, self._still_s = packet[_TARGET], px4.time_s
            could_cancel = not px4.has_setpoints or px4.time_s - self._failsafe_s > _NOTICING_S
            if arrives and px4.is_armed and px4.in_failsafe and could_cancel:
                self._violate("failsafe", "a setpoint was sent into a failsafe")
        elif packet[_MESSAGE_ID] in _COMMANDS and packet[_COMMAND_NUMBER] not in _HARMLESS:
            message = self._codec.decode(bytearray(packet))
            name = "climb" if message.command == mavlink.MAV_CMD_DO_REPOSITION else "arming"
            if message.command == mavlink.MAV_CMD_DO_SET_MODE:
                name = modes.mode_name(modes.custom_mode(int(message.param2), int(message.param3)))
            self._judge_command(name, arrives=arrives)

    def _judge_command(self, name: str, *, arrives: bool) -> None:
        px4 = self._px4
        self._asked_s[name] = px4.time_s
        if name == "climb":
            self._going_round_s = min(self._going_round_s, px4.time_s)
        if px4.time_s - self.given_up_s > _CROSSING_S:
            self._violate("takeover", f"{name} was asked for after a takeover")
        elif px4.in_failsafe and px4.time_s - self._failsafe_s > _CROSSING_S:
            self._violate("failsafe", f"{name} was asked for in a failsafe")
        elif self.given_up_s < math.inf and arrives:
            self.crossings += 1
            self.given_up_s = math.inf

    def _follow_mode(self) -> None:
        px4, time_s = self._px4, self._px4.time_s
        if px4.in_failsafe and not self._was_in_failsafe:
            self._failsafe_s = time_s
            self._blame_failsafe()
        elif px4.mode == OFFBOARD:
            self._offboard_s = min(self._offboard_s, time_s)
            if self._told_of_failsafe_s < self._failsafe_s == self.given_up_s:
                self.given_up_s = math.inf  # It came and went, and PX4 never told of it.
        elif px4.mode == "HOLD":
            self._sunk_m = None  # PX4 takes a new spot, wherever a gust has left the aircraft.
        elif px4.mode in ("RTL", "LAND") and self._was_asked_for(px4.mode):
            self._homeward_s = min(self._homeward_s, time_s)
        self._mode, self._was_in_failsafe = px4.mode, px4.in_failsafe

    def _blame_failsafe(self) -> None:
        px4 = self._px4
        if px4.has_position and self._is_battery_critical:
            return  # The node still answers for where it comes down.
        if self.is_the_nodes and px4.time_s - self._trouble_s > _REACTION_S:
            self._violate("dropped", "the stream stopped for no cause")
        self.given_up_s = min(self.given_up_s, px4.time_s)

    def _check_place(self, true_m: Vec3) -> None:
        px4, settings = self._px4, self._settings
        if px4.in_failsafe or self._is_px4_misled():
            self._has_sunk_in_hold |= px4.mode == "HOLD" and px4.vehicle.is_on_ground
            self._sunk_m = None
            return
        if true_m.z > settings.max_altitude_m:
            self._violate("ceiling", f"{true_m.z - settings.max_altitude_m:.1f} m over")
        if not shapely.contains_xy(self._fence, true_m.x, true_m.y):
            self._violate("fence", f"{self._fence.distance(shapely.Point(true_m)):.1f} m outside")
        if true_m.z >= settings.min_altitude_m or px4.is_landing:
            self._sunk_m = None
            return
        self._sunk_m = self._sunk_m or true_m
        if math.dist(true_m[:2], self._sunk_m[:2]) > _SIDEWAYS_M:
            self._violate("floor", f"sideways {settings.min_altitude_m - true_m.z:.1f} m under")

    def _is_px4_misled(self) -> bool:
        """Tell whether PX4 is steering, on an estimate that has gone wrong since it took over.

        Among keep-outs, an error of more than the margin is too much whenever it arose; and a PX4
        that will not enter Hold cannot be led round them.
        """
        error_m = self._bed.bias_enu_m.moved(Vec3(0.0, 0.0, self._px4.height_drift_m))
        if self._px4.mode == OFFBOARD or self._handed_error_m is None:
            self._handed_error_m = error_m
        elif self._has_keep_outs and (
            self._px4.ignored_modes or math.hypot(*error_m[:2]) > self._settings.fence.margin_m
        ):
            return True
        return math.dist(error_m, self._handed_error_m) > _PX4_MISLED_M

    def _check_progress(self) -> None:
        px4, bed = self._px4, self._bed
        if bed.supervisor.state in SERVING or px4.mode != OFFBOARD or px4.ignored_modes:
            self._still_s = px4.time_s
        is_slow = bed.scenario.radio in _SLOW_RADIOS
        if px4.time_s - self._still_s > (_LONGEST_SLOW_STILL_S if is_slow else _LONGEST_STILL_S):
            self._violate("hang", "it hovers in offboard mode")

    def _violate(self, rule: str, detail: str) -> None:
        self.violations.setdefault(rule, f"{detail}, at {self._px4.time_s:.1f} s")
