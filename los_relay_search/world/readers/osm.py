"""OpenStreetMap PBF, through osmium."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import osmium

from los_relay_search.errors import InputError
from los_relay_search.world.raw_city import RawCity, ReadOptions, check_unpacked
from los_relay_search.world.readers import osm_xml
from los_relay_search.world.readers.osm_elements import (
    WANTED_KEYS,
    Corner,
    Element,
    Elements,
    Line,
    Member,
)

MAX_UNPACKED_BYTES = 600_000_000

_KINDS = {"n": "node", "w": "way", "r": "relation"}
_MAX_HEADER_BYTES = 65_536
_BLOB_SIZE_FIELD, _RAW_SIZE_FIELD = 3, 2


def read(path: Path, options: ReadOptions) -> RawCity:
    """Read the buildings, their parts, and whatever else stands up."""
    if path.suffix.lower() != ".pbf":
        return osm_xml.read(path, options)
    try:
        _check_blocks(path)
        return _raw_city(osmium.io.File(str(path.resolve()), "pbf"), path, options)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path} is not OpenStreetMap data ({error}); fetch it again") from error


def _raw_city(source: osmium.io.File, path: Path, options: ReadOptions) -> RawCity:
    elements, member_ids = Elements(path, options), set[int | None]()
    relations: Any = osmium.FileProcessor(source, osmium.osm.RELATION)
    if relations.header.has_multiple_object_versions:
        raise InputError(
            f"{path} is a history file, with deleted buildings in it; keep today's with:"
            " osmium time-filter FILE -o city.osm.pbf"
        )
    keys = ["building", options.height_key or "height", *WANTED_KEYS]
    for relation in relations:
        members = [Member(_KINDS[one.type], one.ref, one.role, []) for one in relation.members]
        element = _element(relation, [])
        if elements.is_wanted(element.tags) or relation.deleted:
            # A node's place is not at hand here, and its absence is no sign of a cut.
            element.members = [member for member in members if member.kind != "node"]
            member_ids.update(member.ref for member in members if member.kind == "way")
            elements.add("relation", relation.id, element)
    for way in _ways(source):
        if way.id in member_ids or way.deleted or any(key in way.tags for key in keys):
            corners = [_corner(node.location) for node in way.nodes]
            # An extract may hold a million buildings that the crop leaves out.
            if way.id in member_ids or elements.is_near(corners):
                elements.add("way", way.id, _element(way, corners))
    nodes: Any = osmium.FileProcessor(source, osmium.osm.NODE)
    for node in nodes.with_filter(osmium.filter.KeyFilter(*keys)):
        if elements.is_near(corners := [_corner(node.location)]):
            elements.add_node(node.id, _element(node, corners))
    return elements.finish()


def _ways(source: osmium.io.File) -> Iterator[Any]:
    located = osmium.FileProcessor(source, osmium.osm.NODE | osmium.osm.WAY).with_locations()
    return iter(located.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY)))


def _element(found: Any, corners: Line) -> Element:  # noqa: ANN401
    return Element(dict(found.tags), found.version, found.deleted, corners=corners)


def _corner(location: osmium.osm.Location) -> Corner | None:
    return (location.lon, location.lat) if location.valid() else None


def _check_blocks(path: Path) -> None:
    """Refuse, by the sizes that its blocks state, a file that is cut short or swells too far."""
    unpacked_bytes, end, size_bytes = 0, 0, path.stat().st_size
    with path.open("rb") as file:
        while end < size_bytes:
            file.seek(end)
            header_bytes = int.from_bytes(file.read(4), "big")
            if header_bytes > _MAX_HEADER_BYTES or not header_bytes:
                raise ValueError("a block has no header")
            blob_bytes = _number_in(file.read(header_bytes), _BLOB_SIZE_FIELD)
            end += 4 + header_bytes + blob_bytes
            if end > size_bytes:
                raise InputError(f"{path} is incomplete: it is cut short; download it again")
            unpacked_bytes += _number_in(file.read(blob_bytes), _RAW_SIZE_FIELD) or blob_bytes
            check_unpacked(unpacked_bytes, MAX_UNPACKED_BYTES, path)


def _number_in(message: bytes, wanted_field: int) -> int:
    """Return an integer field of a protobuf message, or zero if it has none."""
    offset = 0
    while offset < len(message):
        key, offset = _varint(message, offset)
        value, offset = _varint(message, offset)
        if key == wanted_field << 3:
            return value
        if key & 7:  # The only other fields here are bytes, and the value is their length.
            offset += value
    return 0


def _varint(message: bytes, offset: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(message[offset : offset + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, offset + count + 1
    return 0, len(message)
