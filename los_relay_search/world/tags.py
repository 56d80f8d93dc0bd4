"""Brings a feature's attributes to one flat form, wherever its publisher put the tags."""

import json
import math
import re
from typing import Any

from los_relay_search.terminal_text import printable

Attributes = dict[str, Any]

# GDAL writes the first two, and osmtogeojson, osm2pgsql and QuackOSM the last.
TAG_HOLDERS = ("other_tags", "all_tags", "tags")

_QUOTED = r'"([^"\\]*(?:\\.[^"\\]*)*)"'
_PAIR = re.compile(rf"[\s,]*{_QUOTED}\s*=>\s*(?:{_QUOTED}|NULL)", re.DOTALL | re.IGNORECASE)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_MAX_NAME_LENGTH = 300


def flattened(attributes: Attributes) -> Attributes:
    """Return the attributes and the tags held in them, by lower-case key, less empty ones."""
    flat = _tidy(attributes)
    for holder in TAG_HOLDERS:
        if holder in flat:
            # A column of its own is the later word, unless it is a Shapefile's zero for nothing.
            flat |= {k: v for k, v in _tidy(parse_tags(flat[holder])).items() if not flat.get(k)}
    if isinstance(names := flat.get("names"), dict) and names.get("primary"):  # Overture's.
        flat.setdefault("name", names["primary"])
    return flat


def parse_tags(value: object) -> Attributes:
    """Read tags from a mapping, from JSON, or from hstore text such as `"height"=>"72"`."""
    if not isinstance(value, str):
        return value if isinstance(value, dict) else {}
    if value.lstrip().startswith("{"):
        try:
            return dict(json.loads(value))
        except (ValueError, RecursionError):
            return {}
    tags, end = {}, 0
    # A Shapefile cuts text at 254 bytes. The last pair is then left out, not read in part.
    while pair := _PAIR.match(value, end):
        tags[_ESCAPE.sub(r"\1", pair[1])] = _ESCAPE.sub(r"\1", pair[2] or "")
        end = pair.end()
    return tags


def plain_name(text: str) -> str:
    """Keep text on one line, and free of what XML cannot hold or a terminal would act on."""
    return printable(text.strip()).strip()[:_MAX_NAME_LENGTH]


def _tidy(attributes: Attributes) -> Attributes:
    return {
        str(key).strip().lower(): value
        for key, value in attributes.items()
        if value not in (None, "") and not (isinstance(value, float) and math.isnan(value))
    }
