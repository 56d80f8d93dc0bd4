"""The one owner of a sortie's state. It changes only by the table in `states`."""

import math

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.states import (
    ENDED,
    TRANSITIONS,
    Ending,
    Event,
    Outcome,
    Severity,
    State,
    Transition,
    Trigger,
)


def event_of(time_s: float, state: State, transition: Transition, paused: State) -> Event:
    """Look up where a transition leads from a state, and refuse one that the table lacks."""
    trigger, reason, severity = transition
    sources, target = TRANSITIONS[trigger]
    if state not in sources:
        raise RuntimeError(f"{trigger.name} leads nowhere from {state.name}")
    return Event(time_s, target or paused, reason, severity, trigger)


class StateMachine:
    """From one start to the end after it. Call `begin_tick` first in each tick.

    Attributes:
        reason: Why it entered the state.
        active_state: The state, or while paused the one to go back to.
        outcome: How the sortie stands, once it is relaying or over.
        relay_enu_m: Where it last parked.
        events: Those of the present tick.
    """

    def __init__(self, relay_enu_m: Vec3 | None = None) -> None:
        self.state = self.active_state = State.WAITING
        self.reason, self.relay_enu_m, self.time_s = "", relay_enu_m, -math.inf
        self.outcome: Outcome | None = None
        self.events: list[Event] = []

    def begin_tick(self, time_s: float) -> float:
        """Return the time since the last tick."""
        elapsed_s = 0.0 if self.state is State.WAITING else time_s - self.time_s
        self.time_s, self.events = time_s, []
        return elapsed_s

    def fire(self, trigger: Trigger, reason: str, severity: Severity | None = None) -> None:
        """Change state. Any state but an ended one clears the outcome."""
        transition = Transition(trigger, reason, severity)
        event = event_of(self.time_s, self.state, transition, self.active_state)
        self.state, self.reason = event.state, reason
        if self.state is not State.PAUSED:
            self.active_state = self.state
        if self.state not in ENDED:
            self.outcome = None
        self.events.append(event)

    def end(self, trigger: Trigger, ending: Ending) -> None:
        """Enter an ended state, with its outcome."""
        self.fire(trigger, f"{ending.reason} (outcome: {ending.outcome.value})")
        self.outcome = ending.outcome

    def mark_relaying(self, place_enu_m: Vec3) -> None:
        """Note that it is of use to the terminals from there."""
        self.outcome, self.relay_enu_m = Outcome.RELAYING, place_enu_m

    def tell(self, news: str, severity: Severity | None = None) -> None:
        """Tell the operator something, in the present state."""
        self.events.append(Event(self.time_s, self.state, news, severity))
