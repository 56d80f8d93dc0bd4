"""Shapefile, GeoPackage and FlatGeobuf, through GDAL."""

import struct
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from los_relay_search.errors import InputError
from los_relay_search.textfile import check_size
from los_relay_search.world import formats, structures
from los_relay_search.world.crs import crop_box, shapes_between
from los_relay_search.world.heights import says_height
from los_relay_search.world.raw_city import (
    MAX_FEATURES,
    MAX_SHAPES,
    MAX_TABLE_BYTES,
    RawCity,
    ReadOptions,
    check_count,
    check_limit,
    choose_layer,
)
from los_relay_search.world.solids import shapes_from_wkb
from los_relay_search.world.tags import TAG_HOLDERS, Attributes, flattened, plain_name

_TELLING_FIELDS = structures.KEYS_OF_WHAT_STANDS | set(TAG_HOLDERS)


def read(path: Path, options: ReadOptions) -> RawCity:
    """Read one layer of polygons, and note what stands up in the others."""
    with path.open("rb") as file:
        found = formats.format_by_content(file.read(formats.HEAD_BYTES))
    promised = formats.format_by_ending(path) or formats.GEOPACKAGE
    # GDAL goes by content, and would open anything else that it knows, even a remote source.
    if found is not promised:
        raise InputError(f"{path} is not a {promised.name}; export it again, or correct its ending")
    if found is formats.SHAPEFILE:
        _check_shapefile(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # We count and repair bad shapes ourselves.
            return _raw_city(path, options)
    except (DataSourceError, DataLayerError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} is a damaged {promised.name}, or an incomplete one ({plain_name(str(error))});"
            " export it again"
        ) from error


def _check_shapefile(path: Path) -> None:
    """Refuse a Shapefile with a file missing or cut short, of which GDAL would read the rest."""
    for ending in (".shp", ".shx", ".dbf"):
        beside = (
            [path] if ending == ".shp" else [path.with_suffix(e) for e in (ending, ending.upper())]
        )
        if not (found := [other for other in beside if other.is_file()]):
            raise InputError(f"{path} needs {beside[0].name} beside it; copy all its files")
        check_size(found[0], MAX_TABLE_BYTES)
        with found[0].open("rb") as file:
            header = file.read(28).ljust(28, b"\xff")
        rows, header_bytes, row_bytes = struct.unpack_from("<IHH", header, 4)
        (words,) = struct.unpack_from(">I", header, 24)
        stated_bytes = header_bytes + rows * row_bytes if ending == ".dbf" else 2 * words
        if found[0].stat().st_size < stated_bytes:
            raise InputError(
                f"{path} is a damaged Shapefile: its {ending} is incomplete, cut short;"
                " download or copy it again"
            )


def _raw_city(path: Path, options: ReadOptions) -> RawCity:
    kinds = {str(name): kind for name, kind in pyogrio.list_layers(path.resolve()) if kind}
    areas = [name for name, kind in kinds.items() if "Point" not in kind and "Line" not in kind]
    if not areas:
        raise InputError(f"{path} has no layer of polygons; export the buildings' footprints")
    is_one_layer = path.suffix.lower() != ".gpkg"
    layer = choose_layer(areas, None if is_one_layer else options.layer, path)
    info = pyogrio.read_info(path.resolve(), layer)
    if not options.crop:
        check_count(info["features"], path)
    raw = RawCity(crs=options.crs or info["crs"])
    shapes, rows = _features(path, info, options, MAX_SHAPES)
    check_count(len(shapes), path)
    for shape, row in zip(shapes, rows, strict=True):
        raw.add(shape, row)
    if not options.crop and len(shapes) < info["features"] and path.suffix.lower() == ".fgb":
        raw.incomplete.append(f"it has {len(shapes):,} of its {info['features']:,} features")
    for other in sorted(kinds.keys() - {layer}):
        _add_other_layer(raw, path, pyogrio.read_info(path.resolve(), other), options)
    return raw


def _add_other_layer(raw: RawCity, path: Path, info: dict[str, Any], options: ReadOptions) -> None:
    """Count what stands up in a layer that was not chosen, such as one of masts."""
    fields = [str(field).lower() for field in info["fields"]]
    if _TELLING_FIELDS.isdisjoint(fields) and not says_height(fields, options):
        return
    shapes, rows = _features(path, info, options, MAX_FEATURES)
    check_limit(len(shapes), MAX_FEATURES, "features", path)
    if not options.crs and info["crs"] and raw.crs and info["crs"] != raw.crs:
        shapes = shapes_between(shapes, info["crs"], raw.crs, path)
    reason = f"in the layer {plain_name(info['layer_name'])}"
    for shape, row in zip(shapes, map(flattened, rows), strict=True):
        if structures.is_structure(row) or says_height(row, options):
            raw.add(shape, row, reason)


def _features(
    path: Path, info: dict[str, Any], options: ReadOptions, limit: int
) -> tuple[np.ndarray, Iterator[Attributes]]:
    """Read a layer's shapes and rows, up to one past a limit."""
    source, layer = path.resolve(), info["layer_name"]
    box = crop_box(options, info["crs"], path) if options.crs or info["crs"] else None
    query = {"bbox": box, "max_features": limit + 1, "datetime_as_string": True}
    try:
        table, _, shapes_wkb, columns = pyogrio.raw.read(source, layer, **query)
    except UnicodeDecodeError:  # A wrong code page garbles names, but leaves the numbers alone.
        table, _, shapes_wkb, columns = pyogrio.raw.read(source, layer, "ISO-8859-1", **query)
    rows = (
        {
            key: cell
            for key, cell in zip(table["fields"], cells, strict=True)
            if isinstance(cell, str | int | float)
        }
        for _, *cells in zip(shapes_wkb, *(column.tolist() for column in columns), strict=True)
    )
    return shapes_from_wkb(shapes_wkb), rows
