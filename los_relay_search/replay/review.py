"""All that is known of a flight once it has been read: what the summary and the report show."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from los_relay_search.replay.compare import Difference
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.rejudge import Rejudged
from los_relay_search.replay.truth import Truth


@dataclass
class Rerun:
    """What came of running the recorded inputs through the mission again.

    Attributes:
        tick_count: How many ticks gave the decisions of the flight.
        difference: The first decision that was not the flight's. The run stops there.
        obstacle: Why it stopped early or never began, if not for a difference.
        changes: The settings that were not the flight's: recorded and new values, by name.
        is_of_older_release: Whether an older release flew it, whose algorithms may be others.
    """

    tick_count: int = 0
    difference: Difference | None = None
    obstacle: str = ""
    changes: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    is_of_older_release: bool = False


@dataclass
class Review:
    """A flight, and what has been found out about it.

    Attributes:
        name: What to call it.
        log: What was flown.
        losses: What is missing from the bag. With any, the result is partial.
        notes: What else the reader should know.
        is_recording: Whether the mission itself kept the log, so that its settings are known.
        is_simulated: Whether it is known that no real aircraft flew it.
        rerun: The replay, where there was one.
        rejudged: The verdicts under other settings, where some were given.
        truth: The comparison with a city, where one was given.
    """

    name: str
    log: FlightLog
    losses: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    is_recording: bool = True
    rerun: Rerun | None = None
    rejudged: Rejudged | None = None
    truth: Truth | None = None
    is_simulated: bool = False

    @property
    def has_failed_to_replay(self) -> bool:
        """Whether there was another decision that neither settings nor a release explain."""
        rerun = self.rerun
        return bool(rerun and rerun.difference and not (rerun.changes or rerun.is_of_older_release))
