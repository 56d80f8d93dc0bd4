"""Loads a city from a file, or a shipped one by name."""

import json
from pathlib import Path

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.resources import shipped
from los_relay_search.textfile import read_text
from los_relay_search.world.city import Building, City
from los_relay_search.world.projection import shapes_to_enu


def load_city(path_or_shipped_name: str | Path) -> City:
    """Read a GeoJSON city."""
    path = Path(path_or_shipped_name)
    if not path.suffix and not path.exists():
        path = shipped("sim_worlds") / f"{path}.geojson"
    text = read_text(path, 200_000_000)
    try:
        features = json.loads(text)["features"]
        shapes = np.array([shapely.geometry.shape(feature["geometry"]) for feature in features])
        heights_m = [float(feature["properties"]["height"]) for feature in features]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not GeoJSON with heights: {error}") from error
    west, south, east, north = shapely.total_bounds(shapes).tolist()
    frame = LocalFrame((south + north) / 2, (west + east) / 2)
    parts, owner = shapely.get_parts(shapes_to_enu(shapes, frame), return_index=True)
    buildings = tuple(Building(part, heights_m[i]) for part, i in zip(parts, owner, strict=True))
    return City(path.stem, frame, buildings)
