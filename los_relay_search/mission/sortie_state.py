"""How a sortie stands. The phases of a `Mission` all write here."""

import math
from dataclasses import dataclass, field

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import Event
from los_relay_search.mission.states import ENDED, Outcome, State


@dataclass
class SortieState:
    """The state machine's present state, and what it has come to.

    Attributes:
        state: What it is doing.
        reason: Why it entered that state.
        active_state: The state, or while paused the one to resume.
        outcome: How the sortie stands, once it is relaying or over.
        relay_enu_m: Where it last parked.
        time_s: The time of the present tick.
        events: Those of the present tick.
    """

    state: State = State.WAITING
    reason: str = ""
    active_state: State = State.WAITING
    outcome: Outcome | None = None
    relay_enu_m: Vec3 | None = None
    time_s: float = -math.inf
    events: list[Event] = field(default_factory=list)

    def enter(self, state: State, reason: str) -> None:
        """Change state. Any state but an ended one clears the outcome."""
        self.state, self.reason = state, reason
        if state is not State.PAUSED:
            self.active_state = state
        if state not in ENDED:
            self.outcome = None
        self.tell(reason)

    def tell(self, news: str) -> None:
        """Tell the operator something, in the present state."""
        self.events.append(Event(self.time_s, self.state, news))
