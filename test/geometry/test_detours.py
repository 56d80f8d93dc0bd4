import itertools
import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

from los_relay_search.geometry.detours import route
from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import ZERO, Vec3

places = st.tuples(*[st.integers(-100, 100)] * 2)  # Whole metres, so that corners line up.
keep_outs = st.lists(places, min_size=2, max_size=3).map(
    lambda points: shapely.LineString(points).buffer(4, cap_style="square", join_style="bevel")
)


def shortest_m(area, start_m, end_m):
    """By Dijkstra over every pair of corners."""
    points_m = np.vstack([start_m, end_m, shapely.get_coordinates(area)])
    pairs = np.array(list(itertools.product(points_m, repeat=2)))
    shapely.prepare(loose := area.buffer(1e-4))
    lengths_m = np.linalg.norm(pairs[:, 0] - pairs[:, 1], axis=1) + 1e-6
    lengths_m *= shapely.covers(loose, shapely.linestrings(pairs))
    return dijkstra(lengths_m.reshape(len(points_m), -1), indices=0)[1]


@given(st.lists(keep_outs, max_size=4), places, places, st.sampled_from([0, 3]))
def test_a_route_stays_inside_and_none_is_shorter(shapes, start, end, inset_m):
    area = shapely.box(-90, -90, 90, 90).difference(shapely.union_all(shapes))
    fence = Fence(area, inset_m).part_nearest(ZERO)
    ends_m = fence.pull_in(np.array([(*start, 30.0), (*end, 30.0)]))
    route_m = route(fence, ends_m)
    assert np.array_equal(route_m[[0, -1]], ends_m)
    assert fence.area.buffer(1e-3).covers(shapely.LineString(route_m[:, :2]))
    expected_m = shortest_m(fence.area, *ends_m[:, :2])
    assert Polyline(route_m).length_m == pytest.approx(expected_m, abs=0.02)


def test_the_height_changes_evenly_round_a_keep_out():
    fence = Fence(shapely.box(-50, -50, 50, 50).difference(shapely.box(-6, -8, 6, 30)))
    route_m = route(fence, np.array([(-12.0, 0, 20), (12, 0, 52), (20, 0, 52)]))
    expected_m = [(-12, 0, 20), (-6, -8, 30), (6, -8, 42), (12, 0, 52), (20, 0, 52)]
    assert route_m == pytest.approx(np.array(expected_m))


def test_a_margin_is_kept_from_keep_outs_and_a_lane_that_it_closes_cuts_the_area_in_two():
    dumbbell = (
        shapely.box(-50, -20, 50, 20) - shapely.box(-5, 3, 5, 20) - shapely.box(-5, -20, 5, -3)
    )
    east = Fence(dumbbell, 4).part_nearest(Vec3(30, 0, 0))
    assert east.contains(np.array([(30.0, 0), (-30, 0), (8, 10), (10, 10)])).tolist() == [
        1,
        0,
        0,
        1,
    ]
    assert math.isclose(east.area.distance(dumbbell.boundary), 4, rel_tol=0.03)


def test_a_span_runs_from_the_first_entry_to_the_last_exit():
    ring = Fence(shapely.box(-50, -50, 50, 50) - shapely.box(-10, -10, 10, 10))
    assert ring.span(Vec3(-100, 0, 0), Vec3(100, 0, 0)) == pytest.approx((0.25, 0.75))
    assert ring.span(Vec3(-5, 0, 0), Vec3(5, 0, 0)) is None


def test_an_l_is_seen_whole_only_from_its_corner_and_a_ring_from_nowhere():
    square = shapely.box(0, 0, 100, 100)
    ell, ring = (
        Fence(square - shapely.box(40, 40, 100, 100)),
        Fence(square - shapely.box(8, 8, 9, 9)),
    )
    assert ell.is_seen_whole_from(Vec3(20, 20, 0))
    assert not ell.is_seen_whole_from(Vec3(80, 20, 0))
    assert not ring.is_seen_whole_from(Vec3(20, 20, 0))
