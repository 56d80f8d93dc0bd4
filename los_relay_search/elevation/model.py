"""Reads an elevation model, in any format and coordinate system that GDAL knows."""

import contextlib
import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.warp
from rasterio._err import CPLE_BaseError
from rasterio.windows import Window
from scipy import ndimage

from los_relay_search.elevation.endings import ENDINGS
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.ground import (
    STEPS_PER_M,
    Ground,
    fit_to_cell,
    lattice_m,
    quadratic_terms,
)
from los_relay_search.geometry.vector import Floats
from los_relay_search.terminal_text import printable
from los_relay_search.textfile import check_size

Box = tuple[float, float, float, float]  # West, south, east and north, in metres.
Dataset = Any  # rasterio carries no types.

LARGEST_FILE_BYTES = 2_000_000_000  # A 1 arc-second tile has 26 to 55 MB.
_WIDEST_WORLD_M = 200_000.0
_COARSEST_M = 120.0  # 3 arc-seconds are 93 m.
_FINEST_M, _MOST_CELLS_ACROSS = 10.0, 1700  # Finer cells are averaged, to bound the memory.
_LOWEST_M, _HIGHEST_M = -500.0, 9000.0  # Anything else marks a void, declared or not.
_CACHE_BYTES = 16_000_000  # GDAL would keep 5 % of the memory.
_FOOT_M = 0.3048
_GEODETIC = "EPSG:4326"


def check_model(path: Path) -> None:
    """Refuse a file that is no elevation model, by its header alone."""
    with _opened(path):
        pass


def read_ground(path: Path, frame: LocalFrame, box_m: Box) -> Ground:
    """Read the part of a model that is in a box of a frame. Heights are the model's own."""
    with _opened(path) as model:
        return _read(model, path, frame, box_m, _MOST_CELLS_ACROSS)


def read_whole(path: Path) -> tuple[LocalFrame, Box, Ground]:
    """Read all of a model. Return a frame about its middle, and a box there that it fills."""
    with _opened(path) as model:
        middle_and_corners = np.array([(0.5, 0.5), (0, 0), (0, 1), (1, 0), (1, 1)])
        rows, columns = (middle_and_corners * model.shape).T
        lons_deg, lats_deg = rasterio.warp.transform(
            model.crs, _GEODETIC, *_applied(model.transform, columns, rows)
        )
        frame = LocalFrame(lats_deg[0], lons_deg[0])
        east_m, north_m = np.sort(frame.to_east_north_m(np.c_[lats_deg, lons_deg][1:]).T).tolist()
        if not max(east_m[3] - east_m[0], north_m[3] - north_m[0]) <= _WIDEST_WORLD_M:
            raise InputError(
                f"{path} is over the limit of {_WIDEST_WORLD_M / 1000:g} km across for a world;"
                " cut it down with gdal_translate -projwin"
            )
        around_m = east_m[0], north_m[0], east_m[3], north_m[3]
        ground = _read(model, path, frame, around_m, 2 * _MOST_CELLS_ACROSS)
    return frame, (east_m[1], north_m[1], east_m[2], north_m[2]), ground


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Dataset]:
    check_size(path, LARGEST_FILE_BYTES)
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(_source(path)) as model:
                _check_header(model, path)
                yield model
    except (rasterio.errors.RasterioError, CPLE_BaseError, zipfile.BadZipFile, OSError) as error:
        cause = printable(str(error.__cause__ or error))[:200]
        raise InputError(
            f"{path} cannot be read as an elevation model ({cause}); download it again, as GeoTIFF"
        ) from error


def _source(path: Path) -> str:
    """Return GDAL's name for a file, or for the one model in a zip."""
    if path.suffix.lower() != ".zip":
        return str(path.absolute())
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if Path(name).suffix.lower() in ENDINGS]
    if len(names) != 1:
        raise InputError(f"{path} holds {len(names)} elevation models; unpack it, and give one")
    return f"/vsizip/{path.absolute()}/{names[0]}"


def _check_header(model: Dataset, path: Path) -> None:
    if model.count != 1 or "int8" in model.dtypes[0] or "complex" in model.dtypes[0]:
        what = f"{model.count} bands" if model.count != 1 else f"cells of {model.dtypes[0]}"
        raise InputError(
            f"{path} has {what}, so it is a picture and not heights in metres; download the"
            " elevation model itself, with one band of 16 bits or more"
        )
    if not model.crs or model.transform.is_identity or model.transform.is_degenerate:
        raise InputError(
            f"{path} does not say where on Earth it is; give it a coordinate system with"
            " gdal_translate -a_srs"
        )


def _read(model: Dataset, path: Path, frame: LocalFrame, box_m: Box, most_across: int) -> Ground:
    places_m = lattice_m(box_m, 7)
    cells = _cells_of(model, frame, places_m)
    first = np.floor(cells.min(axis=0) - 1).clip(0, model.shape).astype(int)
    count = np.ceil(cells.max(axis=0) + 1).clip(0, model.shape).astype(int) - first
    if count.min() < 2:
        raise InputError(
            f"{path} does not cover {frame.lat_deg:.4f},{frame.lon_deg:.4f}; download that area"
        )
    to_cell = fit_to_cell(places_m, cells)
    if np.abs(quadratic_terms(places_m) @ to_cell.T - cells).max() > max(count.max() / 1000, 1):
        raise InputError(f"{path} wraps round or bends too much here; warp it to UTM with gdalwarp")
    cell_m = 1 / np.hypot(to_cell[:, 1], to_cell[:, 2])
    if cell_m.max() > _COARSEST_M:
        raise InputError(
            f"{path} has cells of {cell_m.max():.0f} m, and the limit is {_COARSEST_M:g} m;"
            " download a model of 1 arc-second"
        )
    wanted_m = max(_FINEST_M, max(box_m[2] - box_m[0], box_m[3] - box_m[1]) / most_across)
    shape = np.maximum(count // np.maximum(wanted_m // cell_m, 1).astype(int), 2)
    heights_m = _heights_m(model, Window(*first[::-1], *count[::-1]), tuple(shape))
    is_void = ~((heights_m > _LOWEST_M) & (heights_m < _HIGHEST_M))
    if is_void.all():
        raise InputError(f"{path} has no heights near {frame.lat_deg:.4f},{frame.lon_deg:.4f}")
    if is_void.any():
        nearest = ndimage.distance_transform_edt(
            is_void, return_distances=False, return_indices=True
        )
        heights_m = heights_m[tuple(nearest)]
    to_cell = fit_to_cell(places_m, (cells - first) * shape / count - 0.5)
    return Ground(np.round(heights_m * STEPS_PER_M) / STEPS_PER_M, is_void, to_cell)


def _cells_of(model: Dataset, frame: LocalFrame, places_m: Floats) -> Floats:
    """Return the row and the column of each place, from the model's outer corner."""
    lats_deg, lons_deg = frame.to_lats_lons_deg(places_m).T
    xy = np.array(rasterio.warp.transform(_GEODETIC, model.crs, lons_deg, lats_deg))
    columns, rows = _applied(~model.transform, *np.nan_to_num(xy, posinf=1e12, neginf=-1e12))
    return np.column_stack([rows, columns])


def _applied(transform: rasterio.Affine, first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Its own operator for this differs between the versions that rasterio allows."""
    a, b, c, d, e, f = transform[:6]
    return a * first + b * second + c, d * first + e * second + f


def _heights_m(model: Dataset, window: Window, shape: tuple[int, ...]) -> np.ndarray:
    """Return a window in metres, with NaN in its declared voids."""
    average = rasterio.enums.Resampling.average
    cells = model.read(1, window=window, out_shape=shape, masked=True, resampling=average)
    is_in_feet = any(word in (model.units[0] or "").lower() for word in ("ft", "foot", "feet"))
    with np.errstate(over="ignore", invalid="ignore"):
        heights = cells.astype(np.float32).filled(math.nan) * model.scales[0] + model.offsets[0]
    return np.asarray(heights * (_FOOT_M if is_in_feet else 1.0), np.float32)
