"""OpenStreetMap JSON, as Overpass and the API write it."""

from pathlib import Path
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.world.raw_city import RawCity, ReadOptions, lower_keys
from los_relay_search.world.readers.osm_elements import (
    Element,
    Elements,
    Line,
    Member,
    corner_at,
)


def read_overpass(records: list[Any], path: Path, options: ReadOptions) -> RawCity:
    """Read the answers to one or more queries."""
    elements, count = Elements(path, options), 0
    try:
        for answer in map(lower_keys, records):
            elements.raw.note_remark(answer.get("remark"))
            for item in answer["elements"]:
                _add(lower_keys(item), elements)
                count += 1
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is not valid Overpass JSON at element {count + 1}; download it again"
        ) from error
    if not count and not elements.raw.incomplete:
        raise InputError(f"{path} is Overpass JSON with no elements; widen the query")
    return elements.finish()


def _add(item: dict[str, Any], elements: Elements) -> None:
    kind = str(item.get("type")).strip().lower()
    if kind == "error" or "error" in item:  # The API's way to say that it gave up.
        elements.raw.note_remark(item.get("error") or item.get("message"))
    if kind not in {
        "node",
        "way",
        "relation",
    }:  # Such as an area, a count, or what `convert` makes.
        if elements.is_wanted(tags := lower_keys(item.get("tags"))):
            elements.raw.add(None, tags)
        return
    is_deleted = item.get("visible") is False or item.get("action") == "delete"
    element = Element(lower_keys(item.get("tags")), int(item.get("version") or 0), is_deleted)
    number = _number(item.get("id"))
    if kind == "node":
        element.corners = _line([item])
        elements.add_node(number, element)
        return
    element.refs = list(map(_number, item.get("nodes") or []))
    element.corners = _line(item.get("geometry") or ([item["center"]] if "center" in item else []))
    for member in map(lower_keys, item.get("members") or []):
        corners = _line(member.get("geometry") or ([member] if "lat" in member else []))
        member_kind, role = (str(member.get(key)).strip().lower() for key in ("type", "role"))
        element.members.append(Member(member_kind, _number(member.get("ref")), role, corners))
    elements.add(kind, number, element)


def _line(places: list[object]) -> Line:
    return [corner_at(place.get("lon"), place.get("lat")) for place in map(lower_keys, places)]


def _number(value: float | str | None) -> int | None:
    return None if value is None else int(value)
