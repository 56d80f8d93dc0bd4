"""Takes the one fact that is needed from a bag's metadata.yaml: its count of messages."""

import contextlib
import itertools
from pathlib import Path

import yaml

from los_relay_search.textfile import read_text

METADATA = "metadata.yaml"
_LARGEST_BYTES = 5_000_000  # A topic takes under 1 kB, and a file of a split bag 200 bytes.
_DEEPEST, _MOST_EVENTS = 20, 300_000  # A topic or a file makes about 20 events.
_COUNT_PATH = ["rosbag2_bagfile_information", "message_count"]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def promised_count(folder: Path) -> int | None:
    """Return the count, or None if the file is missing or unusable. The bag reads without it."""
    with contextlib.suppress(yaml.YAMLError, ValueError):
        return _count_in(read_text(folder / METADATA, _LARGEST_BYTES))
    return None


def _count_in(text: str) -> int | None:
    """Follow the parser's events, so that no alias is ever expanded."""
    keys: list[str | None] = []  # For each open mapping or list: the key whose value comes next.
    for event in itertools.islice(yaml.parse(text, _LOADER), _MOST_EVENTS):
        if isinstance(event, yaml.CollectionStartEvent):
            keys.append(None)
            if len(keys) > _DEEPEST:
                break
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            keys.pop()
        elif not isinstance(event, yaml.NodeEvent):
            continue
        value = event.value if isinstance(event, yaml.ScalarEvent) else ""
        if keys == _COUNT_PATH:
            return int(value)
        if keys:
            keys[-1] = value if keys[-1] is None else None
    return None
