"""Sees 3D shapes from above: triangulated surfaces, polyhedra and their heights."""

import struct
from contextlib import suppress

import numpy as np
import shapely

from los_relay_search.world.polygons import polygons_of

# GEOS lacks polyhedral surfaces, TINs and triangles, which WKB lays out as these.
_PLAIN_TYPES = {15: 6, 16: 6, 17: 3}
_POINT, _LINE, _POLYGON, _COLLECTION = 1, 2, 3, 7


def shapes_from_wkb(records: np.ndarray) -> np.ndarray:
    """Decode WKB, triangulated shapes too. A record that cannot be read gives None."""
    with np.errstate(invalid="ignore"):
        try:
            shapes: np.ndarray = shapely.from_wkb(records, on_invalid="ignore")
        except NotImplementedError:  # One curved shape fails them all.
            shapes = np.full(len(records), None)
        for index in np.flatnonzero(shapely.is_missing(shapes)):
            data = bytearray(records[index] or b"")
            with suppress(struct.error, IndexError, RecursionError, NotImplementedError):
                _retype(data, 0)
                shapes[index] = shapely.from_wkb(bytes(data), on_invalid="fix")
    return shapes


def flattened_solid(shape: shapely.Geometry) -> tuple[shapely.Geometry, float]:
    """Return a 3D shape from above, and its height if it has walls or a floor, else zero."""
    faces = shapely.force_2d(polygons_of(np.array([shape]), -np.inf)[0])
    height = (
        float(np.ptp(shapely.get_coordinates(shape, include_z=True)[:, 2])) if len(faces) else 0
    )
    if not height > 0:
        return shapely.force_2d(shape), 0.0
    outline, areas = shadow_of(faces), shapely.area(faces)
    # Roofs alone, or footprints on a slope, do not show how far down the ground is.
    has_wall = (areas <= 1e-6 * shapely.length(faces) ** 2).any()
    if not (has_wall or areas.sum() > 1.5 * outline.area):
        return outline, 0.0
    return outline, height


def shadow_of(faces: np.ndarray) -> shapely.Geometry:
    """Join flat polygons into one shape. If none has an area, return their corners."""
    shadow = shapely.union_all(polygons_of(shapely.make_valid(faces), 0)[0])
    return shapely.multipoints(shapely.get_coordinates(faces)) if shadow.is_empty else shadow


def _retype(data: bytearray, start: int) -> int:
    """Give the WKB shape at an offset a type that GEOS knows, and return where it ends."""
    word = "<I" if data[start] else ">I"
    (code,) = struct.unpack_from(word, data, start + 1)
    # ISO WKB counts Z and M in thousands. The older form has a flag for each.
    thousands, kind = divmod(code & 0xFFFF, 1000)
    corner_bytes = 8 * (2 + thousands.bit_count() + (code >> 30).bit_count())
    plain = _PLAIN_TYPES.get(kind, kind)
    struct.pack_into(word, data, start + 1, code - kind + plain)
    if plain == _POINT:
        return int(start + 5 + corner_bytes)
    (count,), end = struct.unpack_from(word, data, start + 5), start + 9
    if plain == _LINE:
        return int(end + count * corner_bytes)
    for _ in range(count if plain <= _COLLECTION else 0):
        if plain == _POLYGON:
            end += 4 + corner_bytes * struct.unpack_from(word, data, end)[0]
        else:
            end = _retype(data, end)
    return end
