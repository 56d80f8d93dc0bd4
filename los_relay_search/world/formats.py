"""Tells a city file's format by its content, and else by its ending."""

import re
from pathlib import PurePath
from typing import NamedTuple

from los_relay_search.elevation.endings import ENDINGS

HEAD_BYTES = 65_536


class Format(NamedTuple):
    """A format, with either the module in `readers` that reads it or the way to convert it."""

    name: str
    endings: tuple[str, ...]
    reader: str = ""
    cure: str = ""


_OGR = "convert it with GDAL: ogr2ogr city.gpkg FILE"
_TRACE = "export its footprints and heights from a GIS as GeoJSON, or the model as CityJSON"

JSON = Format("JSON", (".geojson", ".json", ".cityjson", ".geojsonl", ".jsonl"), "json_text")
OSM_XML = Format("OpenStreetMap XML", (".osm", ".xml"), "osm_xml")
PBF = Format("OpenStreetMap PBF", (".pbf",), "osm")
SHAPEFILE = Format("Shapefile", (".shp",), "gis")
GEOPACKAGE = Format("GeoPackage", (".gpkg",), "gis")
FLATGEOBUF = Format("FlatGeobuf", (".fgb",), "gis")
PARQUET = Format("GeoParquet", (".parquet", ".geoparquet"), "parquet")
SDF = Format("SDF", (".sdf", ".world"), "sdf")
ELEVATION = Format("an elevation model", ENDINGS)
ZIP, GZIP = Format("zip", (".zip",)), Format("gzip", (".gz",))
BZIP2, XZ = Format("bzip2", (".bz2",)), Format("xz", (".xz",))
READABLE = (JSON, OSM_XML, PBF, SHAPEFILE, GEOPACKAGE, FLATGEOBUF, PARQUET, SDF)
PACKED = (ZIP, GZIP, BZIP2, XZ)

_CITYGML = Format(
    "CityGML", (".citygml",), cure="convert it to CityJSON: citygml-tools to-cityjson FILE"
)
_GML = Format("GML", (".gml",), cure=_OGR)
_KML = Format("KML or KMZ", (".kml", ".kmz"), cure=_OGR)
_TOPOJSON = Format("TopoJSON", (".topojson",), cure=_OGR)
_DXF = Format("a DXF drawing", (".dxf",), cure=f"{_OGR} -a_srs EPSG:CODE")
_DWG = Format("a DWG drawing", (".dwg",), cure=f"save it as DXF, then {_DXF.cure}")
_GLTF = Format("a glTF model", (".gltf", ".glb"), cure=_TRACE)
_TILES = Format("3D Tiles", (".b3dm", ".i3dm", ".cmpt", ".3tz"), cure=_TRACE)
_OBJ = Format("an OBJ model", (".obj",), cure=_TRACE)
_MESH = Format("a 3D mesh", (".dae", ".stl", ".ply", ".fbx", ".3ds", ".skp"), cure=_TRACE)
_IFC = Format("an IFC model", (".ifc",), cure=_TRACE)
_LAS = Format(
    "a LAS or LAZ point cloud",
    (".las", ".laz"),
    cure="convert it, with footprints, to CityJSON with roofer or 3dfier",
)
_O5M = Format("o5m", (".o5m",), cure="convert it: osmium cat FILE -o city.osm.pbf")
_ARCHIVE = Format(
    "a tar, 7z, RAR or Zstandard archive", (".tar", ".7z", ".rar", ".zst"), cure="unpack it first"
)
SIDECAR = Format(
    "one of a Shapefile's side files",
    (".shx", ".dbf", ".prj", ".cpg"),
    cure="give the .shp that belongs with it",
)
_WEB_PAGE = Format(
    "a web page or a server's error, not OpenStreetMap data or any other city",
    (),
    cure="read what it says, and download the city again",
)
_KNOWN = (
    *(*READABLE, *PACKED, _CITYGML, _GML, _KML, _TOPOJSON, _DXF, _DWG, _GLTF, _TILES, _OBJ),
    *(_MESH, _IFC, _LAS, ELEVATION, _O5M, _ARCHIVE, SIDECAR),
    Format("a CSV table", (".csv",), cure=f"{_OGR} -oo GEOM_POSSIBLE_NAMES=geometry,wkt"),
    Format("a File Geodatabase", (".gdb", ".gdbtable"), cure=f"{_OGR}, where FILE is the .gdb"),
    Format("MapInfo", (".tab", ".mif"), cure=_OGR),
    Format("a set of map tiles", (".mbtiles", ".pmtiles", ".mvt"), cure=_OGR),
)
_SIGNATURES = {
    rb"PK\x03\x04|PK\x05\x06": ZIP,
    rb"\x1f\x8b": GZIP,
    rb"BZh[1-9]": BZIP2,
    rb"\xfd7zXZ": XZ,
    rb"\0\0..\x0a\x09OSMHeader": PBF,
    rb"\0\0\x27\x0a": SHAPEFILE,
    rb"SQLite format 3": GEOPACKAGE,
    rb"fgb.fgb": FLATGEOBUF,
    rb"PAR1": PARQUET,
    rb"AC10\d\d": _DWG,
    rb"glTF": _GLTF,
    rb"b3dm|i3dm|cmpt": _TILES,
    rb"LASF": _LAS,
    rb"II[*+]\0|MM\0[*+]": ELEVATION,
    rb"\xff\xe0\x04o5m": _O5M,
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar(?:\0|  \0)": _ARCHIVE,
}
_XML_ROOTS = {
    **dict.fromkeys(("osm", "osmchange", "osmaugmenteddiff"), OSM_XML),
    **dict.fromkeys(("html", "exceptionreport", "serviceexceptionreport", "error"), _WEB_PAGE),
    "sdf": SDF,
    "citymodel": _CITYGML,
    "featurecollection": _GML,
    "kml": _KML,
    "collada": _MESH,
}
_JSON_MARKS = {
    r'"type"\s*:\s*"Topology"': _TOPOJSON,
    r'"geometricError"\s*:': _TILES,
    r'"(?:bufferViews?|accessors|meshes|scenes)"\s*:': _GLTF,
}
_TEXT_MARKS = {
    r"\A(?:999\s+.*\s+)?0\s+SECTION": _DXF,
    r"\AISO-10303-21": _IFC,
    r"(?m)^v +-?\d\S* +-?\d": _OBJ,
}
_CITY_IN_JSON = re.compile(r'"(?:features?|cityjson|elements|coordinates)"', re.IGNORECASE)


def format_of(head: bytes, name: PurePath) -> Format | None:
    """Tell the format of a file from its first bytes and its name."""
    found = format_by_content(head)
    if found is SHAPEFILE and name.suffix.lower() == ".shx":  # The two begin alike.
        return SIDECAR
    return found or format_by_ending(name)


def format_by_ending(name: PurePath) -> Format | None:
    """Tell the format that a name promises."""
    return next((known for known in _KNOWN if name.suffix.lower() in known.endings), None)


def format_by_content(head: bytes) -> Format | None:
    """Tell the format that a file's first bytes show, if they show one."""
    for signature, known in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return known
    text = _ascii_of(head)
    if text.startswith("<"):
        bare = re.sub(r"<!--.*?(?:-->|\Z)", "", text, flags=re.DOTALL)
        root = re.search(r"<(?:[\w.-]+:)?(\w+)", bare)
        return _XML_ROOTS.get(root[1].lower()) if root else None
    is_json = text.startswith(("{", "["))
    if is_json and has_city_keys(head):
        return _TOPOJSON if re.search(next(iter(_JSON_MARKS)), text[:200]) else JSON
    marks = _JSON_MARKS if is_json else _TEXT_MARKS
    marked = (known for mark, known in marks.items() if re.search(mark, text))
    return next(marked, JSON if is_json else None)


def has_city_keys(head: bytes) -> bool:
    """Tell a city in JSON from the JSON that describes a download."""
    return bool(_CITY_IN_JSON.search(_ascii_of(head)))


def _ascii_of(head: bytes) -> str:
    """Keep the ASCII of text in any Unicode encoding, which is all that marks a format."""
    return head.replace(b"\0", b"").decode("ascii", "ignore").lstrip()
