"""Small cities, and ray tests that share nothing with the product's."""

import json

import numpy as np
import shapely

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.settings.file import load_settings
from los_relay_search.world.city import Building, City

FRAME = LocalFrame(60.17, 24.94)
ELL = shapely.Polygon([(20, 10), (60, 10), (60, 25), (35, 25), (35, 50), (20, 50)])
COURTYARD = shapely.box(-70, -30, -20, 20).difference(shapely.box(-55, -15, -35, 5))
SLAB = shapely.box(0, -60, 50, -45)


def city_of(*buildings):
    """Make a city of (footprint, height) or (footprint, height, name)."""
    return City("test", FRAME, tuple(Building(*building) for building in buildings))


def hamlet():
    """Three buildings with no symmetry: an L, a ring about a courtyard, and a slab."""
    return city_of((ELL, 30.0), (COURTYARD, 18.5), (SLAB, 12.0))


def in_degrees(footprint_enu_m):
    def convert(corners_m):
        return np.array([FRAME.to_geo(Vec3(x, y, 0.0))[1::-1] for x, y in corners_m])

    return shapely.transform(footprint_enu_m, convert)


def feature(shape_enu_m, **properties):
    geometry = shapely.geometry.mapping(in_degrees(shape_enu_m))
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def write_features(path, *features, **members):
    path.write_text(json.dumps({"type": "FeatureCollection", **members, "features": features}))
    return path


def hamlet_features():
    return [feature(one.footprint_enu_m, height=one.height_m) for one in hamlet().buildings]


def assert_same_city(city, expected, tolerance_m=0.02):
    """Check heights and outlines, wherever each city has its origin."""
    found, wanted = (sorted(c.buildings, key=lambda b: b.height_m) for c in (city, expected))
    np.testing.assert_allclose([b.height_m for b in found], [b.height_m for b in wanted], atol=1e-3)
    for one, other in zip(found, wanted, strict=True):
        outline = shapely.transform(one.footprint_enu_m, lambda xy: moved(xy, city, expected))
        assert len(outline.interiors) == len(other.footprint_enu_m.interiors)
        assert outline.hausdorff_distance(other.footprint_enu_m) < tolerance_m


def moved(points_m, source, target):
    """Carry rows of east, north and perhaps up from one city's frame to another's."""
    places = [source.frame.to_geo(Vec3(*[*row, 0.0][:3])) for row in points_m.tolist()]
    return np.array([target.frame.to_enu(place) for place in places])[:, : points_m.shape[1]]


def sees_by_clipping(city, terminal, points_m):
    """Cut each ray to the part of it that is under a roof, and see if that meets the footprint."""
    start_m, clear = np.array(terminal, dtype=float), points_m[:, 2] >= 0
    for building in city.buildings:
        ends_m = np.stack(np.broadcast_arrays(start_m, points_m), axis=1)
        under = ends_m[:, :, 2] < building.height_m
        crosses = under[:, 0] != under[:, 1]
        rays_m = points_m[crosses] - start_m
        at_roof_m = start_m + rays_m * (building.height_m - start_m[2]) / rays_m[:, 2:]
        ends_m[crosses, under[crosses, 0].astype(int)] = at_roof_m
        hits = shapely.intersects(building.footprint_enu_m, shapely.linestrings(ends_m[:, :, :2]))
        clear &= ~(hits & under.any(axis=1))
    return clear


def read_terminals(settings_path):
    return [terminal.place for terminal in load_settings(settings_path).terminals]
