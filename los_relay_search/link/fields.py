"""Picks a link's reading out of any message, live or decoded from a bag."""

import math
import re
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.link.health import Reading
from los_relay_search.link.options import LinkOptions

_LEADING_NUMBER = re.compile(r"\s*([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)")
_PATH_STEP = re.compile(r"[^.\[\]]+")


def reading_in(message: object, options: LinkOptions, link: int, time_s: float) -> Reading | None:
    """Return the reading, or None for a DiagnosticArray that is about something else.

    Raises:
        InputError: The message has no such field, or it is not a number.
    """
    pick = _diagnostic_value if type(message).__name__.endswith("DiagnosticArray") else _field_value
    value = pick(message, options.field)
    noise = pick(message, options.noise_field) if options.noise_field else 0.0
    return None if value is None or noise is None else Reading(time_s, link, value, noise)


def _field_value(message: object, path: str) -> float | None:
    value: Any = message
    try:
        for step in _PATH_STEP.findall(path):
            value = value[int(step)] if step.isdigit() else getattr(value, step)
        return float(value)
    except IndexError:
        return math.nan  # A list of peers is empty while there is no peer.
    except (AttributeError, TypeError, ValueError) as error:
        kind = type(message).__name__
        raise InputError(
            f"{kind} has no numeric field {path!r}; correct the link's field"
        ) from error


def _diagnostic_value(array: Any, path: str) -> float | None:  # noqa: ANN401
    for status in array.status:
        for entry in status.values:
            if path in (entry.key, f"{status.name}/{entry.key}"):
                number = _LEADING_NUMBER.match(entry.value)  # Drivers write "-61 dBm".
                return float(number[1]) if number else math.nan
    return None
