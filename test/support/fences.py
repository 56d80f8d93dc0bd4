"""Fences over the town, given in metres."""

import json

import numpy as np
import shapely
import yaml
from support.town import FRAME, town_values

from los_relay_search.geometry.vector import Vec3
from los_relay_search.geometry.zones import Zone
from los_relay_search.settings.file import load_settings


def deg(points_m, frame=FRAME):
    return tuple(frame.to_geo(Vec3(x, y, 0.0))[:2] for x, y in points_m)


def corners_deg(*shapes):
    """The flat list of a setting, with each ring closed."""
    return [number for shape in shapes for point in deg(shape.exterior.coords) for number in point]


def polygon(shape, is_keep_out=True):
    return Zone(is_keep_out, deg(shape.exterior.coords[:-1]))


def circle(x, y, radius_m, is_keep_out=True):
    return Zone(is_keep_out, deg([(x, y)]), radius_m)


def track(rig, since=0):
    """The vehicle's true track from above."""
    return shapely.LineString([at_m[:2] for at_m in rig.track_m[since:]])


def plan(*polygons, circles=()):
    return {
        "fileType": "Plan",
        "mission": {"items": []},
        "geoFence": {
            "version": 2,
            "polygons": [
                {"inclusion": is_in, "polygon": deg(shape.exterior.coords[:-1]), "version": 1}
                for shape, is_in in polygons
            ],
            "circles": [
                {"inclusion": is_in, "circle": {"center": deg([(x, y)])[0], "radius": radius_m}}
                for (x, y, radius_m), is_in in circles
            ],
        },
    }


def feature(shape, **properties):
    lon_lat = shapely.transform(shape, lambda rows_m: np.array(deg(rows_m))[:, ::-1])
    geometry = json.loads(shapely.to_geojson(lon_lat))
    return {"type": "Feature", "geometry": geometry, "properties": properties or None}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def from_file(tmp_path, content, encoding="utf-8", **overrides):
    text = content if isinstance(content, str) else json.dumps(content)
    (tmp_path / "fence.json").write_text(text, encoding)
    values = town_values({"fence.file": "fence.json", **overrides})  # Beside the settings.
    (tmp_path / "site.yaml").write_text(yaml.safe_dump(values))
    return load_settings(tmp_path / "site.yaml")
