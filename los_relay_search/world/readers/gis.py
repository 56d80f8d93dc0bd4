"""Shapefile and GeoPackage, through GDAL."""

import re
import warnings
from pathlib import Path

import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from los_relay_search.errors import InputError
from los_relay_search.textfile import check_size
from los_relay_search.world.crs import box_in_crs
from los_relay_search.world.survey import (
    MAX_FILE_BYTES,
    MAX_SHAPES,
    ReadOptions,
    Survey,
    check_count,
)

_FORMATS = {".shp": ("Shapefile", b"\0\0\x27\x0a"), ".gpkg": ("GeoPackage", b"SQLite format 3")}
_BUILDING_LAYER = re.compile("build|b[aâ]timent|geb[aä]e?ude|edifici|pand", re.IGNORECASE)


def read(path: Path, options: ReadOptions) -> Survey:
    """Read one layer of polygons."""
    name, signature = _FORMATS[path.suffix.lower()]
    with path.open("rb") as file:
        # GDAL goes by content, and would open anything else that it knows, even a remote source.
        if file.read(len(signature)) != signature:
            raise InputError(f"{path} is not a {name}; export it again, or correct its ending")
    if name == "Shapefile":
        for ending in (".shx", ".dbf"):
            beside = [path.with_suffix(ending), path.with_suffix(ending.upper())]
            if not (found := [other for other in beside if other.is_file()]):
                raise InputError(f"{path} needs {beside[0].name} beside it; copy all its files")
            check_size(found[0], 5 * MAX_FILE_BYTES)  # Tables are mostly padding.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # We count and repair bad shapes ourselves.
            return _survey(path, options)
    except (DataSourceError, DataLayerError) as error:
        raise InputError(f"{path} is a damaged {name} ({error}); export it again") from error


def _survey(path: Path, options: ReadOptions) -> Survey:
    source = path.resolve()
    layer = _choose_layer(path, options.layer)
    info = pyogrio.read_info(source, layer)
    crs, box = options.crs or info["crs"], None
    if not options.crop:
        check_count(info["features"], path)
    elif crs:
        box = box_in_crs(options.crop.box_deg, crs, path)
    query = {"bbox": box, "max_features": MAX_SHAPES + 1, "datetime_as_string": True}
    try:
        table, _, shapes_wkb, columns = pyogrio.raw.read(source, layer, force_2d=True, **query)
    except UnicodeDecodeError:  # A wrong code page garbles names, but leaves the numbers alone.
        table, _, shapes_wkb, columns = pyogrio.raw.read(source, layer, "ISO-8859-1", **query)
    check_count(len(shapes_wkb), path)
    survey = Survey(crs=crs)
    shapes = shapely.from_wkb(shapes_wkb, on_invalid="ignore")
    for shape, *row in zip(shapes, *(column.tolist() for column in columns), strict=True):
        cells = zip(table["fields"], row, strict=True)
        survey.add(shape, {key: cell for key, cell in cells if isinstance(cell, str | int | float)})
    return survey


def _choose_layer(path: Path, wanted: str | None) -> str:
    layers = [
        str(name)
        for name, kind in pyogrio.list_layers(path.resolve())
        if kind and "Point" not in kind and "Line" not in kind
    ]
    if not layers:
        raise InputError(f"{path} has no layer of polygons; export the buildings' footprints")
    if wanted:
        chosen = [name for name in layers if name.lower() == wanted.lower()]
    else:
        chosen = layers if len(layers) == 1 else list(filter(_BUILDING_LAYER.search, layers))
    if len(chosen) != 1:
        raise InputError(f"{path} has the layers {', '.join(layers)}; choose one with --layer")
    return chosen[0]
