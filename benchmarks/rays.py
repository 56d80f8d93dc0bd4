"""Ray tests from one terminal to a million points, ours against Embree's, on one core.

    pip install embreex
    python benchmarks/rays.py [CITY ...]

Both are timed from the city to the verdicts, set-up included, except that Embree is handed its
triangles for free. Exits with 1 if we are not three times as fast, or differ away from an edge.
"""

import sys
import time

import numpy as np
import shapely
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore_scene import EmbreeScene

from los_relay_search.world.city import City
from los_relay_search.world.load import load_city, shipped_worlds
from los_relay_search.world.pairs import draw_pairs

POINTS = 1_000_000
TERMINALS = 5
CEILING_M = 200.0
EDGE_M = 0.01
TARGET = 3.0


def triangles_of(city):
    """Return two triangles for each wall, and those of the roofs."""
    x1, y1, x2, y2, top = city.walls
    ground = np.zeros_like(top)
    quads = np.array([(x1, y1, ground), (x2, y2, ground), (x2, y2, top), (x1, y1, top)])
    walls = quads.transpose(2, 0, 1)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, 3)
    meshes = shapely.constrained_delaunay_triangles(city.footprints_enu_m)
    corners, building = shapely.get_coordinates(meshes, return_index=True)
    roofs = np.column_stack([corners, city.heights_m[building]]).reshape(-1, 4, 3)[:, :3]
    return np.vstack([walls, roofs]).astype(np.float32)


def embree_sees(triangles, terminal, points):
    scene = EmbreeScene()
    TriangleMesh(scene, triangles)
    origins = np.tile(np.float32(terminal), (len(points), 1))
    rays = points.astype(np.float32) - origins
    lengths = np.ones(len(points), dtype=np.float32)  # In units of each ray.
    return scene.run(origins, rays, dists=lengths, query="OCCLUDED") < 0


def we_see(city, terminal, points):
    uncached = City(city.name, city.frame, city.buildings)
    return uncached.horizon(terminal).sees(points)


def timed(function, *arguments):
    start_s = time.perf_counter()
    return function(*arguments), time.perf_counter() - start_s


def away_from_edges(horizon, points):
    """Count the points whose verdict stays the same a centimetre away in every direction."""
    verdicts = [horizon.sees(points + step) for step in EDGE_M * np.vstack([np.eye(3), -np.eye(3)])]
    return int((np.ptp(np.array(verdicts, dtype=int), axis=0) == 0).sum())


def compare(name):
    city, random = load_city(name), np.random.default_rng(0)
    triangles, (west, south, east, north) = triangles_of(city), city.bounds_m
    ours_s = embree_s = differ = wrong = 0
    for pair in draw_pairs(city, TERMINALS, seed=0):
        terminal = city.frame.to_enu(pair.terminal_1).at_height(1.5)
        points = random.uniform((west, south, 0), (east, north, CEILING_M), (POINTS, 3))
        ours, our_s = timed(we_see, city, terminal, points)
        theirs, their_s = timed(embree_sees, triangles, terminal, points)
        ours_s, embree_s = ours_s + our_s, embree_s + their_s
        differ += int((ours != theirs).sum())
        wrong += away_from_edges(city.horizon(terminal), points[ours != theirs])
    print(
        f"{city.name:<24}{len(city.buildings):>10}{1000 * ours_s / TERMINALS:>9.0f}"
        f"{1000 * embree_s / TERMINALS:>11.0f}{embree_s / ours_s:>7.1f}{differ:>8}{wrong:>15}"
    )
    return embree_s / ours_s >= TARGET and not wrong


if __name__ == "__main__":
    print(f"{'city':<24} buildings  ours ms  Embree ms  ratio  differ  not at an edge")
    passed = [compare(name) for name in sys.argv[1:] or shipped_worlds()]
    sys.exit(0 if all(passed) else 1)
