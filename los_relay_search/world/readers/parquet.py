"""GeoParquet, as Overture, GeoPandas, DuckDB and GDAL write it, through pyarrow."""

import json
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from los_relay_search.errors import InputError
from los_relay_search.world.crs import crop_box
from los_relay_search.world.raw_city import (
    MAX_CORNERS,
    MAX_TABLE_BYTES,
    RawCity,
    ReadOptions,
    check_count,
    check_limit,
    check_unpacked,
)
from los_relay_search.world.readers.geojson import shape_if_geometry
from los_relay_search.world.solids import shapes_from_wkb
from los_relay_search.world.tags import TAG_HOLDERS, plain_name

MAX_ROWS = 5_000_000
MAX_CELLS = 30_000_000

_BATCH_ROWS = 16_384
_GEOMETRY_NAMES = ("geometry", "geom", "wkb_geometry", "geometry_wkb")


def read(path: Path, options: ReadOptions) -> RawCity:
    """Read the main geometry column, and the columns that may say what each shape is."""
    try:
        with path.open("rb") as file:
            return _raw_city(file, path, options)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is an incomplete or damaged GeoParquet file ({plain_name(str(error))[:100]});"
            " download it again"
        ) from error


def _raw_city(file: object, path: Path, options: ReadOptions) -> RawCity:
    metadata = pq.read_metadata(file)
    check_limit(metadata.num_rows, MAX_ROWS, "rows", path)
    if not options.crop:
        check_count(metadata.num_rows, path)
    leaves = [metadata.schema.column(index) for index in range(metadata.num_columns)]
    geometry, encoding, crs = _geometry_column(metadata, leaves, path)
    wanted = [index for index, leaf in enumerate(leaves) if _is_wanted(leaf.path, geometry)]
    # As dictionaries, values that repeat are held once, and can be measured before they swell.
    names = [leaves[index].path for index in wanted]
    table = pq.ParquetFile(file, metadata=metadata, read_dictionary=names)
    raw, unpacked_bytes, cells = RawCity(crs=crs), 0, 0
    box = crop_box(options, crs, path)
    columns = list(dict.fromkeys(n if n == "names.primary" else n.split(".")[0] for n in names))
    _check_sizes(table, columns, wanted, path)
    for batch in table.iter_batches(_BATCH_ROWS, columns=columns, use_threads=False):
        unpacked_bytes += sum(map(_text_bytes, batch.columns))
        check_unpacked(unpacked_bytes, MAX_TABLE_BYTES, path)
        shapes = _shapes(batch.column(geometry), encoding)
        rows = np.arange(len(shapes))
        if box:
            rows = rows[shapely.intersects(shapely.envelope(shapes), shapely.box(*box))]
        cells += len(rows) * batch.num_columns
        check_limit(cells, MAX_CELLS, "cells", path)
        found = {
            name: map(_plain, batch.column(name).take(rows).to_pylist())
            for name in batch.schema.names
            if name != geometry and not pa.types.is_temporal(batch.schema.field(name).type)
        }
        for shape, *row in zip(shapes[rows], *found.values(), strict=True):
            raw.add(shape, dict(zip(found, row, strict=True)))
    return raw


def _geometry_column(metadata: Any, leaves: list[Any], path: Path) -> tuple[str, str, str | None]:  # noqa: ANN401
    """Return the name, the encoding and the reference system of the column with the shapes."""
    if geo := (metadata.metadata or {}).get(b"geo"):
        description = json.loads(geo)
        name = description["primary_column"]
        column = dict(description["columns"][name])
    else:  # Parquet has a geometry type of its own now, and older tools wrote plain WKB.
        typed = [leaf for leaf in leaves if str(leaf.logical_type).startswith("Geo")]
        named = [leaf for leaf in leaves if leaf.path.lower() in _GEOMETRY_NAMES]
        if not typed + named:
            raise InputError(f"{path} is Parquet with no geometry column; export it as GeoParquet")
        leaf = (typed + named)[0]
        name, column = leaf.path, json.loads(leaf.logical_type.to_json())
    crs = column.get("crs") or None
    crs = json.dumps(crs) if isinstance(crs, dict) else crs and str(crs).replace("srid:", "EPSG:")
    return name, str(column.get("encoding", "wkb")).lower(), crs


def _is_wanted(leaf_path: str, geometry: str) -> bool:
    """Leave out the nested columns, such as Overture's sources, which are most of a file."""
    column, _, inner = leaf_path.partition(".")
    return not inner or column in {geometry, *TAG_HOLDERS} or leaf_path == "names.primary"


def _check_sizes(table: pq.ParquetFile, columns: list[str], wanted: list[int], path: Path) -> None:
    groups = list(map(table.metadata.row_group, range(table.num_row_groups)))
    check_unpacked(sum(group.total_byte_size for group in groups), MAX_TABLE_BYTES, path)
    # Asked about a damaged chunk, pyarrow aborts the process. Reading a row of it only raises.
    chunks = [
        group.column(index)
        for number, group in enumerate(groups)
        if next(table.iter_batches(1, [number], columns, use_threads=False), None) is not None
        for index in wanted
    ]
    nested = sum(chunk.num_values for chunk in chunks if "." in chunk.path_in_schema)
    check_limit(nested, 2 * MAX_CORNERS, "values in lists", path)


def _text_bytes(column: pa.Array) -> int:
    """Return how much text or WKB a column holds once every repeat is written out."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        if not pa.types.is_primitive(kind.value_type):
            offsets = column.dictionary.cast(pa.large_binary()).buffers()[1]
            lengths = np.diff(np.frombuffer(offsets or bytes(8), np.int64))
            return int(lengths[column.indices.drop_null().to_numpy()].sum())
    elif pa.types.is_struct(kind):
        return sum(map(_text_bytes, column.flatten()))
    elif hasattr(column, "values"):
        return _text_bytes(column.values)
    return int(column.nbytes)


def _shapes(column: pa.Array, encoding: str) -> np.ndarray:
    values = column.to_pylist()
    shapes = np.empty(len(values), dtype=object)
    if encoding != "wkb":  # GeoArrow nests its corners as GeoJSON does.
        found = (shape_if_geometry({"type": encoding, "coordinates": _nested(v)}) for v in values)
        shapes[:] = [shape if isinstance(shape, shapely.Geometry) else None for shape in found]
        return shapes
    if any(isinstance(value, str) for value in values):
        return np.asarray(shapely.from_wkt(values, on_invalid="ignore"))
    shapes[:] = values
    return shapes_from_wkb(shapes)


def _nested(value: object) -> object:
    if isinstance(value, dict):
        return [value[axis] for axis in "xyz" if axis in value]
    return list(map(_nested, value)) if isinstance(value, list) else value


def _plain(cell: object) -> object:
    if isinstance(cell, list):  # A map comes as a list of pairs.
        return dict(pair for pair in cell if isinstance(pair, tuple))
    return float(cell) if isinstance(cell, Decimal) else cell
