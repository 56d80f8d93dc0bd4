"""What goes into the mission each tick, and what comes out.

Positions are in the map frame: east, north and up from the take-off point. Times are seconds on
whichever clock the driver uses, as long as it is the same for all of them.
"""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.geometry.zones import Zone
from los_relay_search.link.detector.cusum import Verdict
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.autopilot import AutopilotTraits
from los_relay_search.mission.states import Event

TICK_S = 0.05


class ReturnProfile(NamedTuple):
    """How the autopilot flies a Return, from its parameters.

    Attributes:
        diversion: Why it may not fly straight home and land there, or nothing.
        warning_percent: The charge at which it first warns.
        low_within_m: This near home, it does not climb to its altitude.
    """

    altitude_m: float = 30.0
    cruise_m_s: float = 5.0
    climb_m_s: float = 3.0
    descent_m_s: float = 1.5
    wait_s: float = 0.0
    slow_under_m: float = 10.0
    landing_m_s: float = 0.7
    tilt_deg: float = 45.0
    critical_percent: float = 7.0
    diversion: str = ""
    warning_percent: float = 0.0
    low_within_m: float = 10.0


class Vehicle(NamedTuple):
    """The autopilot's latest telemetry.

    Attributes:
        heard_s: When it last sent anything.
        heartbeat_s: When `mode`, `is_armed` and `in_failsafe` were last reported.
        mode: The flight mode's name.
        is_armed: Whether the motors are armed.
        in_failsafe: Whether a failsafe is acting.
        can_arm: Whether the current mode passes the pre-arm checks.
        offboard_exits: How often offboard mode has been left, so that no brief exit is missed.
        position_s: When the position was last reported.
        position_boot_s: The same by the autopilot's own clock, or zero.
        position_enu_m: The estimate, or None if there is none in the map frame yet.
        velocity_enu_m_s: The estimated velocity.
        position_fault: Why the estimate cannot be trusted although it keeps coming, or nothing.
        battery_percent: Charge left, or NaN.
        refusal: The autopilot's answer to our last request if that was a no, or nothing.
        attitude: How it is turned; level until the autopilot says.
        mode_changes: How often the mode has changed.
        is_landed: Whether it stands on the ground.
        is_landing: Whether the autopilot is bringing it down.
        home_enu_m: Where the autopilot now has its home.
        horizontal_accuracy_m: The estimate's standard deviation by the autopilot, or zero.
        vertical_accuracy_m: The same for the height.
        position_doubt: Why the estimate may be about to fail, or nothing.
        battery_s: When the charge was last reported.
        return_profile: How it would come home.
        airframe_fault: Why it is not a hovering multicopter, or nothing.
        link_fault: Why the connection is too poor to start on, or nothing. Bags store this name.
        stream_gap_s: The time since a setpoint really left the port.
        unanswered_s: The time since it last showed that it hears us; zero if we are not asking.
        is_answered: Whether our last request has been acknowledged, with a yes or a no.
        repositions: How often somebody else has moved the place of a Hold.
        is_charge_by_voltage: Whether `battery_percent` follows the voltage, not the charge used.
        autopilot: Its traits.
        take_off_amsl_m: The altitude of the map frame's origin.
    """

    heard_s: float = -math.inf
    heartbeat_s: float = -math.inf
    mode: str = ""
    is_armed: bool = False
    in_failsafe: bool = False
    can_arm: bool = False
    offboard_exits: int = 0
    position_s: float = -math.inf
    position_enu_m: Vec3 | None = None
    velocity_enu_m_s: Vec3 = ZERO
    position_fault: str = ""
    battery_percent: float = math.nan
    refusal: str = ""
    attitude: Attitude = LEVEL
    mode_changes: int = 0
    is_landed: bool = False
    is_landing: bool = False
    home_enu_m: Vec3 = ZERO
    horizontal_accuracy_m: float = 0.0
    vertical_accuracy_m: float = 0.0
    position_doubt: str = ""
    battery_s: float = -math.inf
    return_profile: ReturnProfile = ReturnProfile()
    airframe_fault: str = ""
    link_fault: str = ""
    stream_gap_s: float = 0.0
    unanswered_s: float = 0.0
    is_answered: bool = True
    position_boot_s: float = 0.0
    repositions: int = 0
    is_charge_by_voltage: bool = False
    autopilot: AutopilotTraits = AutopilotTraits()
    take_off_amsl_m: float = 0.0

    @property
    def is_offboard(self) -> bool:
        """Whether it is in the mode that follows our setpoints."""
        return self.mode == self.autopilot.offboard_mode

    @property
    def interventions(self) -> int:
        """How often the mode has changed, or somebody else has moved a Hold."""
        return self.mode_changes + self.repositions

    @property
    def is_airborne(self) -> bool:
        """Whether it is flying."""
        return self.is_armed and not self.is_landed


class Command(Enum):
    """What the operator, or the process, asks for."""

    START = "start"
    RESTART = "restart"  # A start that forgets what has been learned.
    ABORT = "abort"
    SHUTDOWN = "shutdown"


class TerminalFix(NamedTuple):
    """A new position for a terminal, counted from 0."""

    terminal: int
    lat_deg: float
    lon_deg: float


class Geofence(NamedTuple):
    """The fence that is loaded in the autopilot.

    Attributes:
        zones: Its polygons and circles.
        range_m: The greatest distance from home; zero for no limit.
        height_m: The greatest height, likewise.
        problem: Why it cannot be flown by, or nothing.
    """

    zones: tuple[Zone, ...] = ()
    range_m: float = 0.0
    height_m: float = 0.0
    problem: str = ""


class Carryover(NamedTuple):
    """What a sortie must know of the flight before it starts or resumes.

    Attributes:
        is_our_hold: Whether the last sortie was keeping the reserve. If this one never takes the
            aircraft, it goes on keeping it.
        jumped_enu_m: The sum of the estimate's jumps since lift-off.
        geofence: The autopilot's fence.
        endurance_s: A full battery's flight time, as learned so far; or zero.
    """

    is_our_hold: bool = False
    jumped_enu_m: Vec3 = ZERO
    geofence: Geofence = Geofence()
    endurance_s: float = 0.0


class Inputs(NamedTuple):
    """One tick's inputs. Readings and fixes are those that came since the last tick.

    Attributes:
        plans_ready: How many of the planner's answers are there to take. Infinity means that each
            is there as soon as it is asked for, and `PLANNER_GONE` that none will ever come.
        geofence: The autopilot's fence. The mission gets only a new one that is to be flown by.
        resume: From the supervisor alone: an ended sortie is to go on.
    """

    time_s: float
    vehicle: Vehicle
    readings: tuple[Reading, ...] = ()
    command: Command | None = None
    fixes: tuple[TerminalFix, ...] = ()
    plans_ready: float = math.inf
    geofence: Geofence | None = None
    resume: Carryover | None = None


class Setpoint(NamedTuple):
    """Where to be, and the velocity to feed forward."""

    position_enu_m: Vec3
    velocity_enu_m_s: Vec3 = ZERO


class Request(Enum):
    """What the autopilot is asked to do. A refusal is never retried."""

    OFFBOARD = "offboard"
    ARM = "arm"
    HOLD = "hold"  # An autopilot that needs a place stops level flight at `Outputs.go_to_enu_m`.
    CLIMB = "climb"  # In Hold, straight up to `Outputs.go_to_enu_m`.
    GO_TO = "go_to"  # In Hold, straight to `Outputs.go_to_enu_m`.
    RETURN = "return"
    LAND = "land"


def mode_of(request: Request, autopilot: AutopilotTraits) -> str:
    """Name the mode that a request leads to."""
    others = {
        Request.OFFBOARD: autopilot.offboard_mode,
        Request.RETURN: autopilot.return_mode,
        Request.LAND: autopilot.land_mode,
    }
    return others.get(request, autopilot.hold_mode)


@dataclass(slots=True)
class Outputs:
    """One tick's outputs. With no setpoint nothing is streamed; with no heading, none is set."""

    setpoint: Setpoint | None = None
    request: Request | None = None
    events: list[Event] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)
    go_to_enu_m: Vec3 = ZERO
    heading_deg: float | None = None
