"""Judges a sortie by the aircraft's true state and the bytes that the node wrote.

All that it takes from the node is whether it says RELAYING, to tell that from a hang. Who answers
for the aircraft follows from who last changed its mode.
"""

import math

import shapely
from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot import modes
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import OFFBOARD
from los_relay_search.mission.states import State
from los_relay_search.study.soak.testbed import Testbed

_SIDEWAYS_M = 3.0  # Gusts and the estimate's wander move an aircraft this far on its spot.
_AT_HOME_M = 15.0  # RTL_MIN_DIST, and the estimate's error.
_CROSSING_S = 0.35  # A request and a takeover that are this close pass each other on the wire.
_REACTION_S = 5.0
# Longer than a scenario waits for a link or a plan; and than a 1 Hz radio's longest dwell.
_LONGEST_STILL_S, _LONGEST_SLOW_STILL_S = 70.0, 200.0
_SLOW_RADIOS = ("harsh", "telemetry_900")
_LONGEST_OFFBOARD_S = 900.0
_COMMANDS = (mavlink.MAV_CMD_DO_SET_MODE, mavlink.MAV_CMD_COMPONENT_ARM_DISARM)
_MESSAGE_ID = slice(7, 10)
_COMMAND_ID = mavlink.MAVLINK_MSG_ID_COMMAND_LONG.to_bytes(3, "little")
_SETPOINT_ID = mavlink.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED.to_bytes(3, "little")
_TARGET = slice(14, 26)
_POLL = mavlink.MAV_CMD_REQUEST_MESSAGE.to_bytes(2, "little")
_COMMAND_NUMBER = slice(38, 40)


class Judge:
    """Call `step` after each step of the aircraft, and `finish` at the end.

    Attributes:
        violations: What went wrong, by rule, as it was first seen.
        started_s: When the operator last asked for a sortie.
        given_up_s: When somebody else took the aircraft; infinity while it is the node's.
        asked: When the node last asked for each mode.
        crossings: How many requests crossed a takeover on the wire.
        excuse: Why it came down away from home through no fault of the node's, if it did.
        expects_an_error: Whether a fault has broken the planner.
    """

    def __init__(self, bed: Testbed) -> None:
        self._bed, self._px4, self._settings = bed, bed.px4, bed.scenario.settings
        self.violations: dict[str, str] = {}
        self.started_s, self.given_up_s = 0.0, math.inf
        self.asked: dict[str, float] = {}
        self.crossings, self.excuse, self.expects_an_error = 0, "", False
        self._codec, self._fence = mavlink.MAVLink(None), bed.scenario.fence
        shapely.prepare(self._fence)
        self._mode, self._mode_s, self._was_in_failsafe = bed.px4.mode, 0.0, False
        self._lifted_s = self._offboard_s = self._homeward_s = math.inf
        self._trouble_s = self._charge_lost_s = self._drain_changed_s = self._failsafe_s = -math.inf
        self._target, self._still_s = b"", 0.0
        self._sunk_m: Vec3 | None = None
        bed.uplink.tap = self._read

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
        # Hold that the node has just asked for looks the same on the wire, whoever chose it.
        is_asked_for = self._px4.time_s - self.asked.get(self._px4.mode, -math.inf) < 1.0
        if not is_asked_for:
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
        """The link, the companion or the GPS is failing now."""
        self._trouble_s = self._px4.time_s

    def note_lost_charge(self) -> None:
        """The battery has suddenly lost charge."""
        self._charge_lost_s = self._px4.time_s

    def note_new_drain(self) -> None:
        """The battery or the wind is changing what the way home costs."""
        self._drain_changed_s = self._px4.time_s

    def step(self) -> None:
        """Look at the aircraft."""
        px4 = self._px4
        if not px4.vehicle.is_on_ground:
            self._lifted_s = min(self._lifted_s, px4.time_s)
        if px4.mode != self._mode or px4.in_failsafe != self._was_in_failsafe:
            self._follow_mode()
        # Once PX4 has braked into Hold it keeps its own station, and follows its own estimate.
        has_braked = px4.mode == "HOLD" and px4.time_s - self._mode_s > _REACTION_S
        if self.is_the_nodes and px4.is_armed and has_braked:
            self._sunk_m = None
        elif self.is_the_nodes and px4.is_armed:
            self._check_place(px4.vehicle.position_enu_m)
            self._check_progress()

    def finish(self) -> None:
        """Judge where an aircraft that is still the node's has come down."""
        px4 = self._px4
        away_m = math.hypot(*px4.vehicle.position_enu_m[:2])
        if not self.is_the_nodes or self._lifted_s == math.inf:
            return
        if px4.is_armed:
            self._violate("hang", "it never came down")
        elif px4.battery_percent <= 0 or away_m > _AT_HOME_M + math.hypot(*self._bed.bias_enu_m):
            self.excuse = self._excuse_for_landing()
            if not self.excuse:
                self._violate("home", f"down {away_m:.0f} m away, at {px4.battery_percent:.0f} %")

    def _excuse_for_landing(self) -> str:
        if self._settings.on_failure == "land" and "LAND" in self.asked:
            return "on_failure is land"
        if self._homeward_s - self._charge_lost_s < _REACTION_S:
            return "a cell failed, and it turned at once or had already"
        if self._drain_changed_s > self._homeward_s:
            return "the wind or the drain grew after it had turned"
        return ""

    def _read(self, packet: bytes) -> None:
        px4 = self._px4
        if packet[_MESSAGE_ID] == _SETPOINT_ID:
            if packet[_TARGET] != self._target:
                self._target, self._still_s = packet[_TARGET], px4.time_s
            if px4.in_failsafe and px4.is_armed and not px4.has_setpoints and self._is_heard():
                self._violate("failsafe", "a setpoint was sent into a failsafe")
        elif packet[_MESSAGE_ID] == _COMMAND_ID and packet[_COMMAND_NUMBER] != _POLL:
            message = self._codec.decode(bytearray(packet))
            if message.command in _COMMANDS:
                self._judge_command(message.command, int(message.param2), int(message.param3))

    def _is_heard(self) -> bool:
        return self._bed.uplink.loss < 1

    def _judge_command(self, number: int, main_mode: int, sub_mode: int) -> None:
        px4, is_mode = self._px4, number == mavlink.MAV_CMD_DO_SET_MODE
        name = modes.mode_name(modes.custom_mode(main_mode, sub_mode)) if is_mode else "arming"
        self.asked[name] = px4.time_s
        if px4.time_s - self.given_up_s > _CROSSING_S:
            self._violate("takeover", f"{name} was asked for after a takeover")
        elif px4.in_failsafe and px4.time_s - self._failsafe_s > _CROSSING_S:
            self._violate("failsafe", f"{name} was asked for in a failsafe")
        elif self.given_up_s < math.inf:
            self.crossings += 1
            self.given_up_s = math.inf

    def _follow_mode(self) -> None:
        px4, time_s = self._px4, self._px4.time_s
        if px4.in_failsafe and not self._was_in_failsafe:
            self._failsafe_s = time_s
            self._blame_failsafe()
        elif px4.mode == OFFBOARD:
            self._offboard_s = min(self._offboard_s, time_s)
        elif px4.mode in ("RTL", "LAND") and self.is_the_nodes:
            self._homeward_s = min(self._homeward_s, time_s)
        self._mode, self._mode_s, self._was_in_failsafe = px4.mode, time_s, px4.in_failsafe

    def _blame_failsafe(self) -> None:
        px4 = self._px4
        if px4.has_position and px4.battery_percent < 100 * px4.parameters["BAT_CRIT_THR"]:
            return  # The node still answers for where it comes down.
        has_cause = not px4.has_position or px4.time_s - self._trouble_s < _REACTION_S
        if self.is_the_nodes and not has_cause:
            self._violate("dropped", "the stream stopped for no cause")
        self.given_up_s = min(self.given_up_s, px4.time_s)

    def _check_place(self, true_m: Vec3) -> None:
        settings = self._settings
        if true_m.z > settings.max_altitude_m:
            self._violate("ceiling", f"{true_m.z - settings.max_altitude_m:.1f} m over")
        if not shapely.contains_xy(self._fence, true_m.x, true_m.y):
            self._violate("fence", f"{self._fence.distance(shapely.Point(true_m)):.1f} m outside")
        if true_m.z >= settings.min_altitude_m or self._px4.is_landing or self._px4.in_failsafe:
            self._sunk_m = None
            return
        self._sunk_m = self._sunk_m or true_m
        if math.dist(true_m[:2], self._sunk_m[:2]) > _SIDEWAYS_M:
            self._violate("floor", f"sideways {settings.min_altitude_m - true_m.z:.1f} m under")

    def _check_progress(self) -> None:
        time_s, bed = self._px4.time_s, self._bed
        if bed.supervisor.state is State.RELAYING:
            self._still_s = time_s
        if self._px4.mode != OFFBOARD or self._px4.ignored_modes:
            return
        is_slow = bed.scenario.radio in _SLOW_RADIOS
        if time_s - self._still_s > (_LONGEST_SLOW_STILL_S if is_slow else _LONGEST_STILL_S):
            self._violate("hang", "it hovers in offboard mode")
        if time_s - self._offboard_s > _LONGEST_OFFBOARD_S:
            self._violate("hang", "it never leaves offboard mode")

    def _violate(self, rule: str, detail: str) -> None:
        self.violations.setdefault(rule, f"{detail}, at {self._px4.time_s:.1f} s")
