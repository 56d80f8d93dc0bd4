"""The states of a sortie, every transition between them, and the ways it can end."""

from enum import Enum, IntEnum, auto
from typing import NamedTuple


class State(Enum):
    """What the node is doing. The name is what `~/state` carries; the value says what it means."""

    WAITING = "No sortie has started, or the last one has landed."
    ENGAGING = "Streaming setpoints, then asking for offboard mode."
    TAKEOFF = "Leaving the ground."
    CLIMBING = "Going straight up to the floor."
    TRANSIT = "Flying to the midpoint between the terminals, or back to where it left off."
    CALIBRATING = "Learning each link's clear level, if need be from above its terminal."
    SEARCHING = "The strategy is flying."
    PARKING = "Verifying the best candidate."
    RELAYING = "Parked at the verified place."
    REGAINING = "Looking nearby for a link that was lost."
    FOLLOWING = "Relaying for a terminal that moves."
    HOMING = "Flying the part of the way home that Return cannot be trusted with."
    PAUSED = "Holding until the links or the position can be trusted again."
    HOLDING = "Over; the autopilot was asked for Hold."
    RETURNING = "Over; the autopilot is on the way home."
    LANDING = "Over; the autopilot is landing."
    ABORTED = "Over at the operator's word; the autopilot was asked for Hold."
    TAKEN_OVER = "Over; a pilot, a ground station or a failsafe has the aircraft."
    FAILED = "Over; the node never had the aircraft, or has lost touch with it."


SERVING = frozenset({State.RELAYING, State.FOLLOWING})
# These give way at once to a new search, or to a terminal that moves.
_WITH_A_SEARCH = frozenset({State.SEARCHING, State.PARKING, State.RELAYING, State.REGAINING})
ON_STATION = _WITH_A_SEARCH | {State.CALIBRATING, State.FOLLOWING}
TASK_STATES = ON_STATION | {State.TAKEOFF, State.CLIMBING, State.TRANSIT}
ENDED = frozenset(
    {State.HOLDING, State.RETURNING, State.LANDING, State.ABORTED, State.TAKEN_OVER, State.FAILED}
)
STANDING_STILL = ENDED | {State.PAUSED}  # Whatever leg is under way waits in these.
_ANY = frozenset(State)


class Trigger(Enum):
    """What makes the state change."""

    START = auto()
    ENGAGED_ON_GROUND = auto()
    AIRBORNE = auto()
    NEW_SEARCH = auto()
    BACK_TO_CHECKPOINT = auto()
    LEVELS_NEEDED = auto()
    READY_TO_SEARCH = auto()
    READY_TO_PARK = auto()
    VERIFIED = auto()
    PLACE_LOST = auto()
    TERMINAL_MOVES = auto()
    FAULT = auto()
    FAULT_CLEARED = auto()
    TURN_HOME = auto()
    HOLD = auto()
    RETURN = auto()
    LAND = auto()
    ABORT = auto()
    TAKEOVER = auto()
    NO_CONTROL = auto()
    DISARMED = auto()


# Every transition: its trigger, the states that it may leave, and the state that it enters.
# None stands for the state that was paused.
TRANSITIONS: dict[Trigger, tuple[frozenset[State] | set[State], State | None]] = {
    # Taking the aircraft. A resumed sortie begins here again.
    Trigger.START: ({State.WAITING}, State.ENGAGING),
    Trigger.ENGAGED_ON_GROUND: ({State.ENGAGING}, State.TAKEOFF),
    Trigger.AIRBORNE: ({State.ENGAGING, State.TAKEOFF}, State.CLIMBING),
    # The task. From TRANSIT a resumed sortie enters the state of its checkpoint.
    Trigger.NEW_SEARCH: (
        _WITH_A_SEARCH | {State.CLIMBING, State.TRANSIT, State.FOLLOWING},
        State.TRANSIT,
    ),
    Trigger.BACK_TO_CHECKPOINT: ({State.CLIMBING}, State.TRANSIT),
    Trigger.LEVELS_NEEDED: ({State.TRANSIT}, State.CALIBRATING),
    Trigger.READY_TO_SEARCH: ({State.TRANSIT, State.CALIBRATING}, State.SEARCHING),
    Trigger.READY_TO_PARK: ({State.TRANSIT, State.SEARCHING}, State.PARKING),
    Trigger.VERIFIED: ({State.PARKING, State.REGAINING}, State.RELAYING),
    Trigger.PLACE_LOST: (
        {State.TRANSIT, State.PARKING, State.RELAYING, State.REGAINING},
        State.REGAINING,
    ),
    Trigger.TERMINAL_MOVES: (_WITH_A_SEARCH, State.FOLLOWING),
    # Interruptions of the task.
    Trigger.FAULT: (TASK_STATES | {State.HOMING}, State.PAUSED),
    Trigger.FAULT_CLEARED: ({State.PAUSED}, None),
    Trigger.TURN_HOME: (TASK_STATES | {State.PAUSED}, State.HOMING),
    # The end, and the aircraft's way down after it.
    Trigger.HOLD: (_ANY, State.HOLDING),
    Trigger.RETURN: (_ANY, State.RETURNING),
    Trigger.LAND: (_ANY, State.LANDING),
    Trigger.ABORT: (_ANY, State.ABORTED),
    Trigger.TAKEOVER: (_ANY, State.TAKEN_OVER),
    Trigger.NO_CONTROL: (_ANY, State.FAILED),
    Trigger.DISARMED: (ENDED, State.WAITING),
}


class Outcome(Enum):
    """How a sortie stands in the end."""

    RELAYING = "relaying"
    FINISHED = "finished"
    NO_POSITION = "no_position"
    OUT_OF_TIME = "out_of_time"
    LOW_BATTERY = "low_battery"
    CANNOT_TELL = "cannot_tell"
    POSITION_LOST = "position_lost"
    STUCK = "stuck"
    ABORTED = "aborted"
    TAKEN_OVER = "taken_over"
    REFUSED = "refused"
    AUTOPILOT_WARNING = "autopilot_warning"
    AUTOPILOT_LOST = "autopilot_lost"
    NODE_STALLED = "node_stalled"
    INTERNAL_ERROR = "internal_error"


class Severity(IntEnum):
    """The levels of syslog and of MAVLink. QGroundControl reads NOTICE and worse aloud."""

    CRITICAL = 2
    ERROR = 3
    WARNING = 4
    NOTICE = 5
    INFO = 6


class Ending(NamedTuple):
    """An outcome and its reason."""

    outcome: Outcome
    reason: str


class Transition(NamedTuple):
    """A trigger and its reason. Without a severity of its own, it has its state's."""

    trigger: Trigger
    reason: str
    severity: Severity | None = None


class Event(NamedTuple):
    """A change of state; or with no trigger, something worth a line in the log."""

    time_s: float
    state: State
    reason: str
    severity: Severity | None = None
    trigger: Trigger | None = None


Step = Transition | Ending  # How a state of the task is left.
