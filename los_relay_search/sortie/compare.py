"""Finds the first decision in which a replayed tick differs from the flown one."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from los_relay_search.link.detector import Verdict
from los_relay_search.mission.signals import Setpoint
from los_relay_search.sortie.format import Tick

# Another processor rounds a sine differently. This is far above that, and far under anything flown.
_TOLERANCE = 1e-6


class Difference(NamedTuple):
    """When the two parted, over which decision, and what each said."""

    time_s: float
    decision: str
    flown: str
    replayed: str


def first_difference(flown: Tick, replayed: Tick, *, only_actions: bool) -> Difference | None:
    """Compare two ticks. `only_actions` leaves out what the mission merely believed."""
    if flown == replayed:
        return None
    for name, pick, describe in _ACTIONS if only_actions else _BELIEFS + _ACTIONS:
        first, second = pick(flown), pick(replayed)
        if not _is_close(first, second):
            return Difference(flown.inputs.time_s, name, describe(first), describe(second))
    return None


def _is_close(first: object, second: object) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_is_close, first, second))
    if isinstance(first, float) and isinstance(second, float):
        are_nan = math.isnan(first) and math.isnan(second)
        return are_nan or math.isclose(first, second, rel_tol=0.0, abs_tol=_TOLERANCE)
    return first == second


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_text, value)) or "none"
    return (
        f"{value:.6f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value or "none")
    )


def _setpoint_text(setpoint: Setpoint | None) -> str:
    if setpoint is None:
        return "none"
    return f"({_text(setpoint.position_enu_m)}) m at ({_text(setpoint.velocity_enu_m_s)}) m/s"


def _verdicts_text(verdicts: tuple[Verdict, ...]) -> str:
    def each_link() -> Iterator[str]:
        for link in (0, 1):
            if own := [verdict for verdict in verdicts if verdict.link == link]:
                sight, threshold_db = own[-1].sight.name.lower(), _text(own[-1].threshold_db)
                yield f"{len(own)} on link {link + 1}, ending {sight} against {threshold_db} dB"

    return " and ".join(each_link()) or "none"


_Decision = tuple[str, Callable[[Tick], Any], Callable[[Any], str]]
_BELIEFS: list[_Decision] = [
    ("verdicts", lambda tick: tick.verdicts, _verdicts_text),
    ("best distance", lambda tick: tick.standing.best_distance_m, _text),
]
_ACTIONS: list[_Decision] = [
    ("state", lambda tick: tick.standing.state, _text),
    ("outcome", lambda tick: tick.standing.outcome, _text),
    ("request", lambda tick: tick.request, _text),
    ("setpoint", lambda tick: tick.setpoint, _setpoint_text),
    ("relay position", lambda tick: tick.standing.relay_enu_m, _text),
]
