"""What an operator with only a ground station is told, and how urgently."""

import math
import re
from collections.abc import Iterable

from los_relay_search.mission.states import ENDED, SERVING, Event, Outcome, Severity, State
from los_relay_search.mission.supervisor import Supervisor

_NUMBERS = re.compile(r"(?<![\w.])[-+]?\d[\d.]*(?= ?(%|m\b|s\b|dB|km))")
_REPEAT_AFTER_S = 30.0  # A warning is not repeated sooner.


_OF_STATE = {
    State.ENGAGING: Severity.NOTICE,
    State.RELAYING: Severity.NOTICE,
    State.FOLLOWING: Severity.NOTICE,
    State.HOMING: Severity.NOTICE,
    State.TAKEN_OVER: Severity.NOTICE,
    State.PAUSED: Severity.WARNING,
    State.REGAINING: Severity.WARNING,
}
_OF_OUTCOME = {
    Outcome.RELAYING: Severity.NOTICE,
    Outcome.FINISHED: Severity.NOTICE,
    Outcome.ABORTED: Severity.NOTICE,
    Outcome.TAKEN_OVER: Severity.NOTICE,
    Outcome.LOW_BATTERY: Severity.WARNING,
    # After these the pilot must take the aircraft.
    Outcome.POSITION_LOST: Severity.CRITICAL,
    Outcome.STUCK: Severity.CRITICAL,
    Outcome.AUTOPILOT_LOST: Severity.CRITICAL,
    Outcome.NODE_STALLED: Severity.CRITICAL,
}


def severity_of(event: Event, outcome: Outcome | None) -> Severity:
    """Rank an event. `outcome` is the sortie's after it."""
    if event.severity:
        return event.severity
    if outcome and event.state in ENDED - {State.TAKEN_OVER}:
        return _OF_OUTCOME.get(outcome, Severity.ERROR)
    return _OF_STATE.get(event.state, Severity.INFO)


def named_values(supervisor: Supervisor, time_s: float) -> dict[str, float]:
    """Return each link's SNR, the best place's and the time left; NaN for what is not known."""
    mission, left_s = supervisor.mission, supervisor.energy.time_left_s
    snrs_db = {
        f"snr{number}_db": math.nan if link.is_silent(time_s) else link.snr_db
        for number, link in enumerate(supervisor.health, 1)
    }
    return snrs_db | {
        "best_db": mission.plans.progress.best_snr_db if mission else math.nan,
        "left_s": left_s if math.isfinite(left_s) else math.nan,
    }


def progress(supervisor: Supervisor, time_s: float) -> str:
    """Say in one line how the sortie stands."""
    *snrs_db, best_db, left_s = named_values(supervisor, time_s).values()
    levels = "/".join("-" if math.isnan(snr_db) else f"{snr_db:.0f}" for snr_db in snrs_db)
    parts = [f"{supervisor.state.name}, SNR {levels} dB"]
    if math.isfinite(best_db) and supervisor.state not in SERVING:
        parts.append(f"best {best_db:.0f}")
    if math.isfinite(left_s):
        parts.append(f"{left_s // 60:.0f} min left" if left_s >= 120 else f"{left_s:.0f} s left")
    return ", ".join(parts)


class RepeatFilter:
    """Picks, from the warnings that stand, those that have not just been told."""

    def __init__(self) -> None:
        self._standing: set[str] = set()
        self._told_s: dict[str, float] = {}

    def among(self, warnings: Iterable[str], time_s: float) -> list[str]:
        """Return the news. Pass all that stands, each time."""
        self._told_s = {k: s for k, s in self._told_s.items() if abs(time_s - s) < _REPEAT_AFTER_S}
        by_kind = {_NUMBERS.sub("", warning): warning for warning in warnings if warning}
        news = [kind for kind in by_kind if kind not in self._standing and kind not in self._told_s]
        self._told_s |= dict.fromkeys(news, time_s)
        self._standing = (self._standing & by_kind.keys()) | set(news)
        return [by_kind[kind] for kind in news]
