"""Map reference systems, through PROJ."""

from pathlib import Path

import numpy as np
import pyproj
import shapely

from los_relay_search.errors import InputError

Box = tuple[float, float, float, float]


def shapes_from_crs(shapes: np.ndarray, crs: str, path: Path) -> np.ndarray:
    """Turn shapes in any reference system into WGS84 longitude and latitude."""
    transformer = _transformer(crs, path)
    return np.asarray(
        shapely.transform(shapes, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    )


def box_in_crs(box_deg: Box, crs: str, path: Path) -> Box | None:
    """Return the box, in a reference system, around a box of longitude and latitude."""
    box = _transformer(crs, path).transform_bounds(*box_deg, direction="INVERSE")
    return box if np.isfinite(box).all() and box[0] < box[2] and box_deg[0] > -180 else None


def height_unit_m(crs: str, path: Path) -> float:
    """Return the length of a reference system's unit of height."""
    last_axis = _parse(crs, path).axis_info[-1]
    return 1.0 if last_axis.unit_name == "degree" else last_axis.unit_conversion_factor


def _parse(crs: str, path: Path) -> pyproj.CRS:
    try:
        parsed = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        parsed = None
    if parsed is None or not (parsed.is_projected or parsed.is_geographic):
        raise InputError(
            f"{path}: {crs[:60]!r} is not a known map reference system; name one, as in"
            " --crs EPSG:2154"
        )
    return parsed


def _transformer(crs: str, path: Path) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(_parse(crs, path).to_2d(), "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{path}: {crs[:60]!r} is not on Earth; name another with --crs"
        ) from error
