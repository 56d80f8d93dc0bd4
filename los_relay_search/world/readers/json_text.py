"""The formats that share JSON's file endings, whole or as one record a line."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.textfile import read_text
from los_relay_search.world.raw_city import (
    MAX_FEATURES,
    MAX_FILE_BYTES,
    RawCity,
    ReadOptions,
    check_count,
    check_limit,
    lower_keys,
)
from los_relay_search.world.readers.cityjson import read_cityjson
from los_relay_search.world.readers.geojson import kind_of, read_geojson, shape_if_geometry
from los_relay_search.world.readers.overpass import read_overpass

# Two bytes of text can become 60 in memory, so the file's size alone is no bound.
MAX_JSON_MARKS = {
    "{": (6_000_000, "objects"),
    "[": (20_000_000, "lists"),
    ",": (40_000_000, "values"),
}

_NEXT_RECORD = re.compile(r"[^\s\x1e]")
_LAST_TOKEN = re.compile(r"[\w.+\\-]*\s*")


def read(path: Path, options: ReadOptions) -> RawCity:
    """Read GeoJSON, Esri JSON, Overpass JSON or CityJSON, by what the file says that it is."""
    with np.errstate(all="ignore"):  # A corner that is not a number is counted later.
        records = _parse(path, options)
        first = lower_keys(records[0]) if records else {}
        if kind_of(first) == "cityjsonfeature":
            raise InputError(f"{path} lacks the first line of a CityJSON sequence; put it back")
        if kind_of(first) == "cityjson" or "cityobjects" in first:
            return read_cityjson(records, path, options)
        if "elements" in first and "features" not in first:
            return read_overpass(records, path, options)
        if kind_of(first) in {"node", "way", "relation"}:  # Just the list of elements was saved.
            return read_overpass([{"elements": records}], path, options)
        return read_geojson(records, path)


def _parse(path: Path, options: ReadOptions) -> list[Any]:
    text = read_text(path, MAX_FILE_BYTES, "cp1252")  # A wrong guess garbles only names.
    if not options.crop:
        check_count(text.count('"Feature"'), path)
    for mark, (limit, name) in MAX_JSON_MARKS.items():
        check_limit(text.count(mark), limit, f"JSON {name}", path)
    decoder = json.JSONDecoder(object_hook=shape_if_geometry, strict=False)
    records, end, count = [], 0, 0
    try:
        while start := _NEXT_RECORD.search(text, end):
            record, end = decoder.raw_decode(text, start.start())
            count += 1
            check_limit(count, MAX_FEATURES, "records", path)
            records += record if isinstance(record, list) else [record]
            if not isinstance(record, dict | list) and not hasattr(record, "geom_type"):
                break  # A bare number or string is no city, and neither is what follows it.
    except InputError:
        raise
    except json.JSONDecodeError as error:
        problem = f"{path} is not valid JSON at line {error.lineno}, column {error.colno}"
        if error.msg.startswith("Unterminated") or _LAST_TOKEN.fullmatch(text, error.pos):
            raise InputError(
                f"{problem}: it is incomplete, cut short; download it again"
            ) from error
        raise InputError(f"{problem}; mend it there, or export it again") from error
    except RecursionError as error:
        raise InputError(
            f"{path} is not GeoJSON or CityJSON: it is nested too deeply; export it again"
        ) from error
    except ValueError as error:
        raise InputError(f"{path} is not GeoJSON or CityJSON; export it again") from error
    return records
