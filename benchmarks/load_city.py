"""Time and memory to load 100,000 buildings in each format, and to refuse too large a city.

    python benchmarks/load_city.py [BUILDINGS]

The city is the shipped Helsinki, tiled. Each load runs in a process of its own, and includes the
imports and a first horizon. Exits with 1 if any takes over 30 s or 2 GB.
"""

import gzip
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import osmium
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import shapely

from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.world.city import Building, City
from los_relay_search.world.gazebo.sdf import Gazebo, write_sdf
from los_relay_search.world.geojson import write_geojson
from los_relay_search.world.load import load_city
from los_relay_search.world.projection import shapes_to_lon_lat
from los_relay_search.world.raw_city import MAX_SHAPES

LIMIT_S, LIMIT_MB = 30, 2000
CRS = "EPSG:3067"
LOAD = """
import pathlib, re, sys
from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import ZERO
from los_relay_search.world.load import load_city
try:
    city = load_city(sys.argv[1])
    city.horizon(ZERO)
    outcome = len(city.buildings)
except InputError:
    outcome = "refused"
peak_kb = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(outcome, int(peak_kb) / 1000)
"""


def tiled_city(count):
    """Repeat Helsinki's outlines, thinned to the dozen corners of a usual building."""
    tile = load_city("helsinki")
    outlines = shapely.simplify(
        shapely.polygons(shapely.get_exterior_ring(tile.footprints_enu_m)), 1
    )
    side = math.ceil(math.sqrt(count / len(outlines)))
    buildings = []
    for offset_m in 1000.0 * (np.argwhere(np.ones((side, side))) - side // 2):
        moved = shapely.transform(outlines, offset_m.__add__)
        buildings += map(Building, moved, tile.heights_m.tolist())
    return City("tiled", tile.frame, tuple(buildings[:count]))


def projected(city):
    to_crs = pyproj.Transformer.from_crs("EPSG:4326", CRS, always_xy=True).transform
    shapes = shapes_to_lon_lat(city.footprints_enu_m, city.frame)
    return shapely.transform(shapes, to_crs, interleaved=False)


def write_gis(city, path):
    shapes = shapely.to_wkb(projected(city))
    pyogrio.raw.write(path, shapes, [city.heights_m], ["height"], geometry_type="Polygon", crs=CRS)


def write_osm(city, path):
    ways, last = [], 0
    with osmium.SimpleWriter(path) as writer:
        for shape in shapes_to_lon_lat(city.footprints_enu_m, city.frame):
            first = last + 1
            for last, corner in enumerate(shapely.get_coordinates(shape)[:-1].tolist(), first):
                writer.add_node(osmium.osm.mutable.Node(id=last, location=tuple(corner)))
            ways.append([*range(first, last + 1), first])
        for number, (nodes, height_m) in enumerate(zip(ways, city.heights_m, strict=True), 1):
            tags = {"building": "yes", "height": f"{height_m} m"}
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=nodes, tags=tags))


def write_cityjson(city, path):
    vertices, objects = [], {}
    for number, (shape, height_m) in enumerate(zip(projected(city), city.heights_m, strict=True)):
        ring = (shapely.get_coordinates(shape)[:-1] * 1000).astype(int).tolist()
        floor = list(range(len(vertices), len(vertices) + len(ring)))
        roof = [index + len(ring) for index in floor]
        vertices += [[x, y, z] for z in (0, int(height_m * 1000)) for x, y in ring]
        walls = [[[floor[i - 1], floor[i], roof[i], roof[i - 1]]] for i in range(len(ring))]
        solid = {"type": "Solid", "lod": "1", "boundaries": [[[floor[::-1]], [roof], *walls]]}
        objects[str(number)] = {"type": "Building", "geometry": [solid]}
    document = {
        "type": "CityJSON",
        "metadata": {"referenceSystem": CRS},
        "transform": {"scale": [0.001] * 3, "translate": [0] * 3},
        "CityObjects": objects,
        "vertices": vertices,
    }
    path.write_text(json.dumps(document, separators=(",", ":")))


def write_gzipped(city, path):
    write_geojson(city, path)
    path.write_bytes(gzip.compress(path.read_bytes(), compresslevel=1))


def write_parquet(city, path):
    shapes = shapely.to_wkb(shapes_to_lon_lat(city.footprints_enu_m, city.frame))
    pq.write_table(pa.table({"geometry": shapes, "height": city.heights_m}), path)


def write_overpass(city, path):
    shapes, ways = shapes_to_lon_lat(city.footprints_enu_m, city.frame), []
    for number, (shape, height_m) in enumerate(zip(shapes, city.heights_m, strict=True)):
        corners = shapely.get_coordinates(shape).round(7).tolist()
        tags = {"building": "yes", "height": f"{height_m} m"}
        geometry = [{"lat": lat, "lon": lon} for lon, lat in corners]
        ways.append({"type": "way", "id": number, "tags": tags, "geometry": geometry})
    path.write_text(json.dumps({"elements": ways}))


def write_world(city, path):
    write_sdf(city, path, Gazebo.HARMONIC, GeoPoint(city.frame.lat_deg, city.frame.lon_deg))


def write_too_many(_, path):
    square = [[[0, 0], [1e-4, 0], [1e-4, 1e-4], [0, 0]]]
    feature = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": square}}
    path.write_text(json.dumps({"features": [feature] * (MAX_SHAPES + 1)}))


WRITERS = {
    "city.geojson": write_geojson,
    "city.geojson.gz": write_gzipped,
    "city.parquet": write_parquet,
    "overpass.json": write_overpass,
    "city.shp": write_gis,
    "city.gpkg": write_gis,
    "city.osm.pbf": write_osm,
    "city.osm": write_osm,
    "city.city.json": write_cityjson,
    "city.sdf": write_world,
    "too_many.geojson": write_too_many,
}


def main(count):
    city, passed = tiled_city(count), True
    print(f"{count:,} buildings, {len(city.walls.height_m):,} walls")
    print(f"{'file':<18}{'MB':>5}{'buildings':>11}{'s':>7}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in WRITERS.items():
            path = Path(folder, name)
            write(city, path)
            began_s = time.perf_counter()
            report = subprocess.check_output([sys.executable, "-c", LOAD, path], text=True)
            spent_s, (outcome, peak_mb) = time.perf_counter() - began_s, report.split()
            print(
                f"{name:<18}{path.stat().st_size / 1e6:>5.0f}{outcome:>11}"
                f"{spent_s:>7.1f}{float(peak_mb):>9.0f}",
                flush=True,
            )
            passed &= (outcome == "refused") == (write is write_too_many)
            passed &= spent_s < LIMIT_S and float(peak_mb) < LIMIT_MB
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 100_000))
