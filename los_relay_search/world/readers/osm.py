"""OpenStreetMap XML and PBF, through osmium.

Outlines are put together with shapely. Osmium's own assembler wants sorted files, which Overpass
does not write, and drops without a word the crossed outlines that we can repair.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import osmium
import shapely

from los_relay_search.errors import InputError
from los_relay_search.textfile import read_text
from los_relay_search.world.survey import (
    MAX_FILE_BYTES,
    OSM_CREDIT,
    ReadOptions,
    Survey,
    check_count,
)

_TALL_STRUCTURES = {"chimney", "gasometer", "mast", "silo", "storage_tank", "tower", "water_tower"}
_WHOLE_EARTH = (-180.0, -90.0, 180.0, 90.0)

Corner = tuple[float, float]
Line = list[Corner | None]  # None for a corner that the file lacks.
Source = osmium.io.File | osmium.io.FileBuffer


def read(path: Path, options: ReadOptions) -> Survey:
    """Read the buildings, building parts and tall structures."""
    source: Source = osmium.io.File(str(path.resolve()), "pbf")
    if path.suffix.lower() != ".pbf":
        # The declaration may name the encoding that the text was in before we decoded it.
        text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", read_text(path, MAX_FILE_BYTES))
        source = osmium.io.FileBuffer(text.encode(), "osm")
    try:
        return _survey(source, options.crop.box_deg if options.crop else _WHOLE_EARTH, path)
    except InputError:
        raise
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path} is not OpenStreetMap data ({error}); fetch it again") from error


def _survey(source: Source, box_deg: tuple[float, ...], path: Path) -> Survey:
    relations = [
        (dict(relation.tags), {member.ref for member in relation.members if member.type == "w"})
        for relation in _objects(source, osmium.osm.RELATION)
        if relation.tags.get("type") == "multipolygon" and _is_wanted(relation.tags)
    ]
    member_ids = {way_id for _, way_ids in relations for way_id in way_ids}
    members: dict[int, Line] = {}
    survey = Survey(credit=OSM_CREDIT)
    for way, line in _ways(source, member_ids):
        if way.id in member_ids:
            members[way.id] = line
        if _is_wanted(way.tags) and _may_be_inside([line], box_deg):
            _add(survey, [line], dict(way.tags))
            check_count(len(survey.shapes), path)
    for tags, way_ids in relations:
        lines = [members.get(way_id, [None]) for way_id in sorted(way_ids)]
        if _may_be_inside(lines, box_deg):
            _add(survey, lines, tags)
    # A mast mapped as a point has no footprint, but the floor must still clear it.
    for node in _objects(source, osmium.osm.NODE, osmium.filter.KeyFilter("height")):
        if _is_wanted(node.tags) and node.location.valid():
            survey.add(shapely.Point(node.lon, node.lat), dict(node.tags))
    return survey


def _objects(source: Source, kinds: osmium.osm.osm_entity_bits, *filters: Any) -> Iterator[Any]:  # noqa: ANN401
    processor = osmium.FileProcessor(source, kinds)
    for only in filters:
        processor.with_filter(only)
    return iter(processor)


def _ways(source: Source, member_ids: set[int]) -> Iterator[tuple[Any, Line]]:
    """Yield each way that we need, with its corners."""
    known: dict[int, Corner | None] = {}
    if isinstance(source, osmium.io.FileBuffer):
        # XML comes in any order, with an editor's negative ids, or with the corners in the ways.
        nodes = _objects(source, osmium.osm.NODE)
        known = {node.id: _corner(node.location) for node in nodes}
        ways = _objects(source, osmium.osm.WAY)
    else:
        located = osmium.FileProcessor(source, osmium.osm.NODE | osmium.osm.WAY).with_locations()
        ways = iter(located.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY)))
    for way in ways:
        if way.id in member_ids or _is_wanted(way.tags):
            yield way, [known.get(node.ref) or _corner(node.location) for node in way.nodes]


def _corner(location: osmium.osm.Location) -> Corner | None:
    return (location.lon, location.lat) if location.valid() else None


def _is_wanted(tags: osmium.osm.TagList) -> bool:
    return "building" in tags or "building:part" in tags or tags.get("man_made") in _TALL_STRUCTURES


def _may_be_inside(lines: list[Line], box_deg: tuple[float, ...]) -> bool:
    west, south, east, north = box_deg
    corner = next((corner for line in lines for corner in line if corner), None)
    return corner is None or (west <= corner[0] <= east and south <= corner[1] <= north)


def _add(survey: Survey, lines: list[Line], tags: dict[str, str]) -> None:
    if any(None in line for line in lines):
        survey.cut_off.append(len(survey.shapes))
        shape = shapely.MultiPoint([corner for line in lines for corner in line if corner])
    elif len(lines) == 1 and len(lines[0]) >= 3:
        shape = shapely.polygons(lines[0])
    else:
        strings = [shapely.LineString(line) for line in lines if len(line) >= 2]
        shape = shapely.build_area(shapely.union_all(strings))
    survey.add(shape, tags)
