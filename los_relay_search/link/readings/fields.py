"""Picks a link's reading out of any message, live or decoded from a bag."""

import dataclasses
import itertools
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Sized
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.link.readings.health import Reading
from los_relay_search.settings.links import LinkOptions

_LEADING_NUMBER = re.compile(r"\s*([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)")
_PATH_STEP = re.compile(r"[^.\[\]]+")
_MOST_LISTED, _LONGEST_NAME, _DEEPEST = 60, 120, 6


def reading_in(message: object, options: LinkOptions, link: int, time_s: float) -> Reading | None:
    """Return the reading, or None for a DiagnosticArray that is about something else.

    Raises:
        InputError: The message has no such field, or it is not a number.
    """
    pick = _diagnostic_value if _is_diagnostics(message) else _field_value
    value = pick(message, options.field)
    noise = pick(message, options.noise_field) if options.noise_field else 0.0
    return None if value is None or noise is None else Reading(time_s, link, value, noise)


class FieldWatch:
    """Follows a link's messages for faults that no single one shows.

    A DiagnosticArray may be about something else, and a list of peers may be empty for a while.
    Only after many messages is it clear that a key or an index matches nothing.

    Attributes:
        has_heard: Whether there has been a message.
    """

    def __init__(self, options: LinkOptions) -> None:
        self._paths = [path for path in (options.field, options.noise_field) if path]
        self._unmatched = list(self._paths)
        self._seen: dict[str, None] = {}
        self._matching_keys: dict[str, None] = {}
        self._noun, self.has_heard = "field", False

    def take(self, message: Any) -> None:  # noqa: ANN401
        """Take in a message that `reading_in` has accepted."""
        self.has_heard = True
        if _is_diagnostics(message):
            self._noun = "key"
            keys = _keys(message, "".join(self._paths[:1]))
            self._matching_keys.update(dict.fromkeys(itertools.islice(keys, _MOST_LISTED)))
        if self._unmatched:
            self._unmatched = [path for path in self._unmatched if not _has(message, path)]
            if len(self._seen) <= _MOST_LISTED:
                self._seen.update(dict.fromkeys(_choices(message)))

    @property
    def problem(self) -> str:
        """What has matched nothing so far, with what is there; or nothing."""
        if not self._unmatched:
            return ""
        return (
            f"has no {self._noun} {self._unmatched[0]!r} with a number;"
            f" correct the link's field. It has: {_listing(self._seen)}"
        )

    @property
    def ambiguity(self) -> str:
        """Which statuses share the key, if it is in more than one; or nothing."""
        if len(self._matching_keys) < 2:
            return ""
        return f"has that key more than once, as {_listing(self._matching_keys)}; name one in full"


def _is_diagnostics(message: object) -> bool:
    return type(message).__name__.endswith("DiagnosticArray")


def _has(message: object, path: str) -> bool:
    if _is_diagnostics(message):
        value = _diagnostic_value(message, path)
        return value is not None and not math.isnan(value)
    try:
        _follow(message, path)
    except IndexError:
        return False
    return True


def _follow(message: object, path: str) -> Any:  # noqa: ANN401
    value: Any = message
    for step in _PATH_STEP.findall(path):
        if step.startswith("_") or isinstance(value, (str, numbers.Number)):
            raise AttributeError(step)
        value = value[int(step)] if step.isdigit() else getattr(value, step)
    return value


def _field_value(message: object, path: str) -> float | None:
    try:
        return float(_follow(message, path))
    except IndexError:
        return math.nan  # A list of peers is empty while there is no peer.
    except (AttributeError, TypeError, ValueError, LookupError, OverflowError) as error:
        kind = type(message).__name__.rpartition("__")[2]
        raise InputError(
            f"{kind} has no numeric field {path!r}; correct the link's field."
            f" It has: {_listing(_choices(message))}"
        ) from error


def _diagnostic_value(array: Any, path: str) -> float | None:  # noqa: ANN401
    for name, entry in _entries(array):
        if path in (entry.key, name):
            # Drivers write "-61 dBm", and some with a typesetter's minus.
            number = _LEADING_NUMBER.match(entry.value.replace("\N{MINUS SIGN}", "-"))
            return float(number[1]) if number else math.nan
    return None


def _entries(array: Any) -> Iterator[tuple[str, Any]]:  # noqa: ANN401
    return ((f"{status.name}/{e.key}", e) for status in array.status for e in status.values)


def _keys(array: object, key: str) -> Iterator[str]:
    return (name for name, entry in _entries(array) if entry.key == key)


def _choices(message: object) -> list[str]:
    """List what a link's field could be."""
    if _is_diagnostics(message):
        names = (name for name, entry in _entries(message) if _LEADING_NUMBER.match(entry.value))
        return list(itertools.islice(names, _MOST_LISTED + 1))
    return list(itertools.islice(_numeric_paths(message, "", 0), _MOST_LISTED + 1))


def _numeric_paths(value: Any, path: str, depth: int) -> Iterator[str]:  # noqa: ANN401
    if isinstance(value, numbers.Real):
        yield path
    elif isinstance(value, str) or depth > _DEEPEST:
        return
    elif isinstance(value, Sized):
        if not len(value):
            yield f"{path}[]"
        for index in sorted({0, len(value) - 1}) if len(value) else ():
            yield from _numeric_paths(value[index], f"{path}[{index}]", depth + 1)  # type: ignore[index]
    else:
        for name in _field_names(value):
            inner = f"{path}.{name}" if path else name
            yield from _numeric_paths(getattr(value, name), inner, depth + 1)


def _field_names(message: Any) -> list[str]:  # noqa: ANN401
    """rclpy, rosbags and mcap each keep the names in another way. Constants are in capitals."""
    if hasattr(message, "get_fields_and_field_types"):
        names = list(message.get_fields_and_field_types())
    elif dataclasses.is_dataclass(message):
        names = [field.name for field in dataclasses.fields(message)]
    else:
        names = list(getattr(message, "__slots__", None) or getattr(message, "__dict__", ()))
    return [name for name in names if not (name.startswith("_") or name.isupper())]


def _listing(names: Iterable[str]) -> str:
    shown = [name[:_LONGEST_NAME] if name.isprintable() else ascii(name) for name in names]
    if len(shown) > _MOST_LISTED:
        shown[_MOST_LISTED:] = ["and more"]
    return ", ".join(shown) or "no numbers"
