"""The states of a sortie, the moves between them, and the ways it can end."""

from enum import Enum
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
    HOMING = "Flying the part of the way home that PX4's Return cannot be trusted with."
    PAUSED = "Holding until the links or the position can be trusted again."
    HOLDING = "Over; PX4 was asked for Hold."
    RETURNING = "Over; PX4 is on the way home."
    LANDING = "Over; PX4 is landing."
    ABORTED = "Over at the operator's word; PX4 was asked for Hold."
    TAKEN_OVER = "Over; a pilot, a ground station or a failsafe has the aircraft."
    FAILED = "Over; the node never had the aircraft, or has lost touch with it."


ENDED = frozenset(
    {State.HOLDING, State.RETURNING, State.LANDING, State.ABORTED, State.TAKEN_OVER, State.FAILED}
)
SERVING = frozenset({State.RELAYING, State.FOLLOWING})

# Besides these, any state of flight may pause and resume or go HOMING, and any state may end.
NEXT_STATES: dict[State, set[State]] = {
    State.WAITING: {State.ENGAGING},
    State.ENGAGING: {State.TAKEOFF, State.CLIMBING},
    State.TAKEOFF: {State.CLIMBING},
    State.CLIMBING: {State.TRANSIT},
    State.TRANSIT: {
        State.CALIBRATING,
        State.SEARCHING,
        State.PARKING,
        State.REGAINING,
        State.TRANSIT,
    },
    State.CALIBRATING: {State.SEARCHING},
    State.SEARCHING: {State.PARKING, State.TRANSIT, State.FOLLOWING},
    State.PARKING: {State.RELAYING, State.REGAINING, State.TRANSIT, State.FOLLOWING},
    State.RELAYING: {State.REGAINING, State.TRANSIT, State.FOLLOWING},
    State.REGAINING: {State.RELAYING, State.REGAINING, State.TRANSIT, State.FOLLOWING},
    State.FOLLOWING: {State.TRANSIT},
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


class Ending(NamedTuple):
    """An outcome and its reason."""

    outcome: Outcome
    reason: str


Step = tuple[State, str] | Ending  # The next state and why, or the end.
