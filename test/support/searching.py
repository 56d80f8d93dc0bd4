"""Small cities whose frame is the pair's own, and ways to fly a strategy in them."""

import dataclasses
import functools
import math

import numpy as np
import shapely

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.search.registry import find_strategy
from los_relay_search.search.runner import Search
from los_relay_search.search.strategy import Until
from los_relay_search.sim.exact import fly_exactly
from los_relay_search.study.scene import Scene
from los_relay_search.world.city import Building, City
from los_relay_search.world.generate import generate_city
from los_relay_search.world.pairs import Pair, draw_pairs

FRAME = LocalFrame(47.0, 8.0)


def scene_of(boxes, separation_m=100.0, floor_m=50.0, heights_m=(0.0, 0.0)):
    """Set terminals on the y axis among boxes of (least x, least y, most x, most y, height)."""
    buildings = tuple(Building(shapely.box(*box[:4]), box[4]) for box in boxes)
    ends_m = Vec3(0, -separation_m / 2, heights_m[0]), Vec3(0, separation_m / 2, heights_m[1])
    return Scene(City("boxes", FRAME, buildings), Pair("0", *map(FRAME.to_geo, ends_m), floor_m))


def walled_scene(**options):
    """A long wall 10 m before terminal 1: what is in sight has z >= 4 (y + 50)."""
    return scene_of([(-3000, -40, 3000, -38, 40)], **options)


@functools.cache
def dense_scenes(count):
    city = generate_city(seed=5, size_m=400, coverage=0.35, mean_height_m=30, max_height_m=40)
    return [Scene(city, pair) for pair in draw_pairs(city, count, seed=1)]


def search_in(scene, strategy, ceiling_m=math.inf, fence=None, **changes):
    airspace = Airspace(scene.floor_m, ceiling_m, fence)
    problem = dataclasses.replace(scene.problem, airspace=airspace, **changes)
    return Search(find_strategy(strategy)(problem), scene.frame)


def fly(scene, strategy, time_budget_s=math.inf, **changes):
    sees = [horizon.sees for horizon in scene.horizons]
    return fly_exactly(search_in(scene, strategy, **changes), sees, time_budget_s)


def sees_both(scene, point_enu_m):
    return all(horizon.sees_point(point_enu_m) for horizon in scene.horizons)


def fly_roughly(scene, search, seed):
    """Fly with samples that are misplaced, uneven, unknown or missing, and legs that overshoot."""
    random = np.random.default_rng(seed)
    here_m = search.to_enu(search.strategy.problem.start_m)
    for _ in range(2000):
        if not (leg := search.next_leg(here_m)):
            return search.spot and search.to_enu(search.spot.position_m)
        path = Polyline(np.vstack([here_m, leg.waypoints_m]))
        spacing_m = min(leg.spacing_m, 2.0)
        steps_m = random.uniform(0.2, 1, int(2 * path.length_m / spacing_m) + 3) * spacing_m
        along_m = np.append(steps_m.cumsum()[steps_m.cumsum() < path.length_m], path.length_m)
        true_m = path.at(along_m)
        sight = np.where([h.sees(true_m) for h in scene.horizons], 1, -1).astype(np.int8).T
        samples = Samples(true_m + random.uniform(-0.6, 0.6, true_m.shape), sight)
        is_reliable = leg.until is Until.DWELT  # The node waits there until it can tell.
        if not is_reliable:
            sight[random.random(sight.shape) < 0.05] = 0
        met = leg.until.met_by(samples)
        stop_m = along_m[met.argmax()] + 3 if met.any() else math.inf
        flown = along_m <= stop_m
        if is_reliable or path.length_m > 5 or random.random() > 0.2:
            search.observe(samples[flown])
        here_m = Vec3.of(true_m[flown][-1])
    raise AssertionError("the search does not end")
