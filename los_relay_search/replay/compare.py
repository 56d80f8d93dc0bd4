"""Finds the first decision in which a replayed tick differs from the flown one."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from los_relay_search.link.detector.cusum import Verdict
from los_relay_search.mission.signals import Setpoint
from los_relay_search.recording.format import Tick

# Another processor rounds a sine differently. This is far above that, and far under anything flown.
_TOLERANCE = 1e-6
_TOLERANCES = {"best SNR": 1e-3}  # The fit of the radio map magnifies rounding.

_Decision = tuple[str, Any, Any, Callable[[Any], str]]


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
    for name, first, second, describe in _decisions(flown, replayed, only_actions=only_actions):
        if not _is_close(first, second, _TOLERANCES.get(name, _TOLERANCE)):
            return Difference(flown.inputs.time_s, name, describe(first), describe(second))
    return None


def _is_close(first: object, second: object, tolerance: float) -> bool:
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(
            map(_is_close, first, second, itertools.repeat(tolerance))
        )
    if isinstance(first, float) and isinstance(second, float):
        are_nan = math.isnan(first) and math.isnan(second)
        return are_nan or math.isclose(first, second, rel_tol=0.0, abs_tol=tolerance)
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


def _verdict_text(verdict: Verdict | None) -> str:
    if verdict is None:
        return "none"
    return (
        f"link {verdict.link + 1} {verdict.sight.name.lower()} at ({_text(verdict.position_enu_m)})"
        f" m, {_text(verdict.snr_db)} against {_text(verdict.threshold_db)} dB"
    )


def _decisions(flown: Tick, replayed: Tick, *, only_actions: bool) -> Iterator[_Decision]:
    """Yield each decision's name, both values, and the way to write them. Causes come first."""
    first, second = flown.standing, replayed.standing
    if not only_actions:
        for verdicts in itertools.zip_longest(flown.verdicts, replayed.verdicts):
            yield "verdict", verdicts[0], verdicts[1], _verdict_text
        yield "best distance", first.best_distance_m, second.best_distance_m, _text
        yield "best SNR", first.best_snr_db, second.best_snr_db, _text
    yield "unserved terminals", tuple(dict(first.unserved)), tuple(dict(second.unserved)), _text
    yield "state", first.state, second.state, _text
    yield "outcome", first.outcome, second.outcome, _text
    yield "request", flown.request, replayed.request, _text
    yield "setpoint", flown.setpoint, replayed.setpoint, _setpoint_text
    yield "heading", flown.heading_deg, replayed.heading_deg, _text
    yield "relay position", first.relay_enu_m, second.relay_enu_m, _text
    if first.sight and not only_actions:  # Release 1.0.0 recorded no claim.
        yield "claim of sight", first.sight, second.sight, _text
