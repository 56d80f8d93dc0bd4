"""Keeps the ground station up to date with the supervisor."""

from collections.abc import Iterable

from los_relay_search.autopilot.ground_station import GroundStation
from los_relay_search.mission.states import ENDED, Event, Severity, State
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.status import text
from los_relay_search.status.text import RepeatFilter

_PROGRESS_PERIOD_S = 20.0  # QGroundControl shows named values only in its MAVLink Inspector.


class Announcer:
    """Call `tell` each tick, and `report` once a second."""

    def __init__(self, station: GroundStation, supervisor: Supervisor) -> None:
        self._station, self._supervisor = station, supervisor
        self._warnings, self._readiness = RepeatFilter(), RepeatFilter()
        self._progress_s = 0.0

    def tell(self, events: Iterable[Event]) -> None:
        """Pass on changes of state."""
        for event in events:
            self._progress_s = event.time_s
            self._readiness = RepeatFilter() if event.state is State.WAITING else self._readiness
            self._say(event)

    def report(self, time_s: float, warnings: Iterable[str], *, is_ready: bool) -> None:
        """Pass on the values, and whatever is new. Give all the warnings that stand."""
        station, supervisor = self._station, self._supervisor
        station.report(text.named_values(supervisor, time_s))
        if station.has_just_come:
            station.has_just_come = False
            self._warnings, self._readiness = RepeatFilter(), RepeatFilter()
            self._say(supervisor.event)
        for warning in self._warnings.among(warnings, time_s):
            station.say(Severity.WARNING, warning)
        readiness = "ready to resume" if supervisor.would_resume else "ready to start"
        for line in self._readiness.among([readiness] if is_ready else [], time_s):
            station.say(Severity.NOTICE, line)
        is_flying = supervisor.state not in ENDED and supervisor.state is not State.WAITING
        if is_flying and abs(time_s - self._progress_s) >= _PROGRESS_PERIOD_S:
            self._progress_s = time_s
            station.say(Severity.INFO, text.progress(supervisor, time_s))

    def _say(self, event: Event) -> None:
        mission = self._supervisor.mission
        severity = text.severity_of(event, mission.outcome if mission else None)
        self._station.say(
            severity, f"{event.state.name}: {event.reason or 'no sortie has started'}"
        )
