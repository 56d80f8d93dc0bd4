"""GeoJSON and CityJSON, which share their file endings, whole or as one record a line."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.textfile import read_text
from los_relay_search.world.readers.cityjson import survey_cityjson
from los_relay_search.world.survey import (
    MAX_FILE_BYTES,
    OSM_CREDIT,
    ReadOptions,
    Survey,
    check_count,
)

_NEXT_RECORD = re.compile(r"[^\s\x1e]")
_NOT_AREAS = {"point", "multipoint", "linestring", "multilinestring"}


def read(path: Path, options: ReadOptions) -> Survey:
    """Read either format, by what the file says that it is."""
    with np.errstate(invalid="ignore"):  # A corner that is not a number is counted later.
        records = _parse(path, options)
    if records and isinstance(records[0], dict) and _kind(records[0]) == "cityjson":
        return survey_cityjson(records, path, options)
    survey = Survey()
    for record in records:
        _add_geojson(record, survey, path)
    return survey


def _parse(path: Path, options: ReadOptions) -> list[Any]:
    text = read_text(path, MAX_FILE_BYTES)
    if not options.crop:
        check_count(text.count('"Feature"'), path)
    # Turning each geometry into a shape as it is parsed saves most of the memory.
    decoder = json.JSONDecoder(object_hook=_shape_if_geometry)
    records, end = [], 0
    try:
        while start := _NEXT_RECORD.search(text, end):
            record, end = decoder.raw_decode(text, start.start())
            records += record if isinstance(record, list) else [record]
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path} is not valid JSON at line {error.lineno}, column {error.colno};"
            " mend it there, or export it again"
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not GeoJSON or CityJSON; export it again") from error
    return records


def _add_geojson(record: object, survey: Survey, path: Path) -> None:
    if isinstance(record, shapely.Geometry):
        survey.add(record, {})
        return
    members = _lower_keys(record)
    features = [record] if _kind(members) == "feature" else members.get("features")
    if not isinstance(features, list):
        if "elements" in members:
            raise InputError(f"{path} is Overpass JSON; export it as GeoJSON or OSM XML instead")
        raise InputError(f"{path} has no list of features; give GeoJSON or CityJSON")
    for feature in map(_lower_keys, features):
        shape, attributes = feature.get("geometry"), _lower_keys(feature.get("properties"))
        survey.add(
            shape if isinstance(shape, shapely.Geometry) else None,
            attributes | _lower_keys(attributes.get("tags")),
        )
    crs = _lower_keys(_lower_keys(members.get("crs")).get("properties"))
    if name := crs.get("name") or crs.get("code"):
        survey.crs = str(name)
    credit = str(members.get("attribution") or members.get("copyright") or survey.credit)
    survey.credit = OSM_CREDIT if "www.openstreetmap.org" in credit else credit


def _shape_if_geometry(members: dict[str, Any]) -> object:
    kind = _kind(members)
    try:
        if kind in _NOT_AREAS:
            coordinates = _lower_keys(members)["coordinates"]
            return shapely.geometry.shape({"type": kind, "coordinates": coordinates})
        if kind == "polygon":
            return _polygon(_lower_keys(members)["coordinates"])
        if kind == "multipolygon":
            return shapely.multipolygons(list(map(_polygon, _lower_keys(members)["coordinates"])))
        if kind == "geometrycollection":
            return shapely.geometrycollections(_lower_keys(members)["geometries"])
    except (LookupError, TypeError, ValueError, OverflowError, shapely.errors.ShapelyError):
        pass  # It stays as it is, and is counted among the unreadable shapes.
    return members


def _polygon(rings: list[list[list[float]]]) -> shapely.Polygon:
    """Make a polygon, closing open rings and leaving out courtyards too short to be rings."""
    outline, *holes = (
        shapely.linearrings(np.array([corner[:2] for corner in ring], dtype=float))
        for ring in [rings[0], *(hole for hole in rings[1:] if len(hole) >= 3)]
    )
    return shapely.polygons(outline, holes or None)


def _kind(members: dict[str, Any]) -> str:
    return str(members.get("type") or members.get("Type") or members.get("TYPE")).strip().lower()


def _lower_keys(value: object) -> dict[str, Any]:
    return {key.lower(): item for key, item in value.items()} if isinstance(value, dict) else {}
