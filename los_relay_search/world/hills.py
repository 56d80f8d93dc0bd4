"""Worlds with ground: an elevation model by itself, or with a city standing on it."""

import functools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from los_relay_search.geometry.frames import FrameShift, LocalFrame
from los_relay_search.geometry.ground import Ground
from los_relay_search.settings.schema import Settings
from los_relay_search.world.city import City
from los_relay_search.world.tags import plain_name

SAMPLE_CREDIT = "Ground: the Jacksboro fault, Tennessee, from the USGS by way of matplotlib"
HELD_AT_M = 1.5  # An antenna's height, unless one is given. On the ground itself it sees nothing.
_TREES_M = 40.0
_AROUND_CITY_M = 25_000.0  # A terminal may be 20 km from the take-off point.


def bare_ground(path: Path) -> City:
    """Read an elevation model as a world with no buildings."""
    from los_relay_search.elevation.model import read_whole  # noqa: PLC0415 - GDAL is large.

    frame, box_m, ground = read_whole(path)
    name = plain_name(path.name.partition(".")[0])
    return City(name, frame, (), ground=_over_zero(ground), extent_m=box_m, ground_file=path)


def least_floor_m(city: City, level_m: float = 0.0) -> float:
    """Return the floor to fly by if none is given. On hills it must clear trees."""
    return max(float(math.ceil(city.max_height_m)), _TREES_M if city.ground else level_m)


def world_for(city: City, settings: Settings) -> City:
    """Return the world of a simulation: a level city stands on `terrain.file`, if that is set."""
    return standing_on(city, settings.terrain.file)


def standing_on(city: City, model: str) -> City:
    """Return a level city on an elevation model, if one is named."""
    return city if city.ground or not model else _standing_on(city, Path(model).expanduser())


def standing_on_flown(city: City, ground: Ground, frame: LocalFrame) -> City:
    """Return a level city on the ground that a sortie flew by, which is in that sortie's frame."""
    return replace(city, ground=_over_zero(ground.in_frame(FrameShift(city.frame, frame).of_rows)))


@functools.lru_cache(maxsize=1)
def _standing_on(city: City, path: Path) -> City:
    from los_relay_search.elevation.model import read_ground  # noqa: PLC0415 - GDAL is large.

    half_m = _AROUND_CITY_M
    ground = read_ground(path, city.frame, (-half_m, -half_m, half_m, half_m))
    return replace(city, ground=_over_zero(ground), ground_file=path)


def _over_zero(ground: Ground) -> Ground:
    """Ray tests take all that is under zero for solid."""
    return replace(ground, datum_m=float(ground.heights_m.min()))


def write_sample_model(path: Path) -> None:
    """Write the elevation model that comes with matplotlib as a GeoTIFF."""
    import rasterio  # noqa: PLC0415 - GDAL is large.

    heights_m, (west_deg, north_deg, step_deg) = sample_heights_m()
    corner = rasterio.Affine(step_deg, 0, west_deg, 0, -step_deg, north_deg)
    rows, columns = heights_m.shape
    with rasterio.open(
        path, "w", "GTiff", columns, rows, 1, "EPSG:4326", corner, heights_m.dtype
    ) as model:
        model.write(heights_m, 1)


def sample_heights_m() -> tuple[np.ndarray, tuple[float, float, float]]:
    """Return that model's heights from north to south, its west and north edges, and its step."""
    from matplotlib.cbook import get_sample_data  # noqa: PLC0415 - it loads slowly.

    sample = get_sample_data("jacksboro_fault_dem.npz")
    north_deg = max(float(sample["ymin"]), float(sample["ymax"]))  # type: ignore[index]
    return sample["elevation"], (float(sample["xmin"]), north_deg, float(sample["dx"]))  # type: ignore[index]
