"""GeoJSON, and the Esri JSON that ArcGIS servers answer with."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.paging import signs_of_more
from los_relay_search.world.raw_city import OSM_CREDIT, RawCity, lower_keys
from los_relay_search.world.tags import plain_name

_NOT_AREAS = {"point", "multipoint", "linestring", "multilinestring"}
_MAX_CAUTIONS = 10

Rings = list[list[list[float]]]


def read_geojson(records: list[Any], path: Path) -> RawCity:
    """Read collections, features or bare shapes, which `shape_if_geometry` has been over."""
    raw, page = RawCity(), {}
    for record in records:
        if isinstance(record, shapely.Geometry):
            raw.add(record, {})
            continue
        page = lower_keys(record)
        features = [record] if kind_of(page) == "feature" else page.get("features")
        if not isinstance(features, list):
            raise _not_a_city(page, path)
        for feature in features:
            _add_feature(feature, raw)
        _read_header(page, raw)
    if kind_of(page) != "feature":  # Of pages joined in one file, only the last must be the end.
        raw.incomplete += signs_of_more(page, len(raw.shapes))
    return raw


def shape_if_geometry(members: dict[str, Any]) -> object:
    """Turn a JSON object into a shape if it is one, as it is parsed: that saves most memory."""
    kind = kind_of(members)
    try:
        if kind in _NOT_AREAS:
            coordinates = lower_keys(members)["coordinates"]
            return shapely.force_2d(
                shapely.geometry.shape({"type": kind, "coordinates": coordinates})
            )
        if kind == "polygon":
            rings = lower_keys(members)["coordinates"]
            return _polygon(rings, _dimensions([rings]))
        if kind == "multipolygon":
            return _multipolygon(lower_keys(members)["coordinates"])
        if kind == "geometrycollection":
            return shapely.geometrycollections(lower_keys(members)["geometries"])
        if kind == "none" and "rings" in members:
            return _esri_polygon(members["rings"])
    except (LookupError, TypeError, ValueError, OverflowError, shapely.errors.ShapelyError):
        pass  # It stays as it is, and is counted among the unreadable shapes.
    return members


def kind_of(members: dict[str, Any]) -> str:
    """Return an object's `type`, in lower case."""
    kind = members.get("type") or members.get("Type") or members.get("TYPE")
    return kind.strip().lower() if isinstance(kind, str) else "none"


def _add_feature(feature: object, raw: RawCity) -> None:
    members = lower_keys(feature)
    shape = feature if isinstance(feature, shapely.Geometry) else members.get("geometry")
    if isinstance(shape, dict):  # Esri's points and lines have no type to know them by.
        kind, places = "multilinestring", shape.get("paths")
        if "x" in shape:
            kind, places = "point", [shape["x"], shape.get("y")]
        shape = shape_if_geometry({"type": kind, "coordinates": places}) if places else None
    attributes = members.get("properties") or members.get("attributes")
    if isinstance(attributes, dict) and attributes.get("tainted") is True:  # From osmtogeojson.
        raw.incomplete.append("some of its outlines lack nodes or members")
    raw.add(
        shape if isinstance(shape, shapely.Geometry) else None,
        attributes if isinstance(attributes, dict) else {},
    )


def _read_header(page: dict[str, Any], raw: RawCity) -> None:
    crs = lower_keys(lower_keys(page.get("crs")).get("properties"))
    esri = lower_keys(page.get("spatialreference"))
    if name := crs.get("name") or crs.get("code") or esri.get("wkt"):
        raw.crs = str(name)
    elif code := esri.get("latestwkid") or esri.get("wkid"):
        number = str(code).removesuffix(".0")
        raw.crs = f"{'ESRI' if len(number) > 5 else 'EPSG'}:{number}"
    credit = str(page.get("attribution") or page.get("copyright") or raw.credit)
    raw.credit = OSM_CREDIT if "www.openstreetmap.org" in credit else credit
    raw.note_remark(page.get("remark"))
    if isinstance(cautions := page.get("cautions"), list):
        raw.cautions = [plain_name(str(caution)) for caution in cautions[:_MAX_CAUTIONS]]


def _not_a_city(page: dict[str, Any], path: Path) -> InputError:
    if error := page.get("error"):
        said = plain_name(str(lower_keys(error).get("message") or page.get("message") or error))
        return InputError(f"{path} is a server's error ({said}); download the city again")
    return InputError(f"{path} has no list of features; give GeoJSON, CityJSON or Overpass JSON")


def _polygon(rings: Rings, dimensions: int) -> shapely.Polygon:
    """Make a polygon, closing open rings and leaving out courtyards too short to be rings."""
    outline, *holes = (
        shapely.linearrings(np.array([corner[:dimensions] for corner in ring], dtype=float))
        for ring in [rings[0], *(hole for hole in rings[1:] if len(hole) >= 3)]
    )
    if not isinstance(outline, shapely.Geometry):
        raise TypeError("the corners are nested too deep")
    return shapely.polygons(outline, holes or None)


def _multipolygon(polygons: list[Rings]) -> shapely.MultiPolygon:
    dimensions = _dimensions(polygons)
    return shapely.multipolygons([_polygon(rings, dimensions) for rings in polygons])


def _dimensions(polygons: list[Rings]) -> int:
    """Return 3 if every corner has an elevation: of the ground, or of a solid's faces."""
    corners = (corner for rings in polygons for ring in rings for corner in ring)
    return 3 if all(len(c) > 2 and isinstance(c[2], int | float) for c in corners) else 2


def _esri_polygon(rings: Rings) -> shapely.Geometry:
    """Esri lists all rings together. Outlines run one way round, and courtyards the other."""
    areas = sorted((_polygon([ring], 2) for ring in rings), key=lambda area: -area.area)
    is_ccw = areas[0].exterior.is_ccw
    holes = [area for area in areas if area.exterior.is_ccw != is_ccw]
    outlines: dict[shapely.Polygon, list[shapely.LinearRing]] = {
        area: [] for area in areas if area.exterior.is_ccw == is_ccw
    }
    smallest_first = list(outlines)[::-1]
    tree = shapely.STRtree(smallest_first)
    for hole in holes:
        around = tree.query(hole, predicate="covered_by")
        outlines[smallest_first[min(around, default=-1)]].append(hole.exterior)
    return shapely.MultiPolygon([(one.exterior.coords, outlines[one]) for one in outlines])
