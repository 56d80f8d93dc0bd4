import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.searching import (
    dense_scenes,
    fly,
    fly_roughly,
    scene_of,
    search_in,
    sees_both,
    walled_scene,
)

from los_relay_search.geometry.airspace import Airspace, Fence

boxes = st.lists(
    st.builds(
        lambda x_m, y_m, width_m, height_m: (x_m, y_m, x_m + width_m, y_m + 3, height_m),
        st.floats(-60, 40),
        st.floats(-42, 39),
        st.floats(5, 60),
        st.floats(10, 50),
    ),
    min_size=3,
    max_size=12,
)


@settings(max_examples=60)
@given(boxes)
def test_the_search_legs_keep_the_bound_of_proposition_1(boxes):
    scene = scene_of(boxes)
    paths_m = fly(scene, "plane").path_by_phase_m
    first_clear_m = scene.floor_m + paths_m["first climb"]  # Both H0 and R0, above the midpoint.
    searched_m = sum(m for phase, m in paths_m.items() if phase.startswith(("descend", "arc")))
    assert 0 <= first_clear_m - scene.first_clear_m.z + 1e-9 < 1.001
    assert searched_m <= 2 * (first_clear_m - scene.floor_m) + math.pi * first_clear_m


def test_it_finds_the_best_point_of_the_middle_plane():
    gaps_m = []
    for scene in dense_scenes(30):
        reach_m = scene.first_clear_m.z
        xy_m = np.column_stack([np.linspace(-reach_m, reach_m, 4001), np.zeros(4001)])
        best_m = scene.problem.distance_m(np.column_stack([xy_m, scene.lowest_altitude_m(xy_m)]))
        relay_enu_m = fly(scene, "plane").relay_enu_m
        assert sees_both(scene, relay_enu_m)
        gaps_m.append(scene.distance_m(relay_enu_m) - best_m.min())
    assert max(gaps_m) < 1.5  # It samples once a metre.


@pytest.mark.parametrize("side", [1, -1])
def test_it_finds_an_opening_on_either_side(side):
    # The wall ends 8 m to one side, so its shadow ends 40 m to that side on the middle plane.
    from_x_m, to_x_m = sorted([-3000 * side, 8 * side])
    sortie = fly(scene_of([(from_x_m, -40, to_x_m, -38, 40)]), "plane")
    assert sortie.relay_enu_m == pytest.approx((40 * side, 0, 50), abs=1.0)


def test_a_clear_midpoint_needs_no_flight():
    sortie = fly(scene_of([(20, 0, 30, 10, 40)]), "plane")
    assert sortie.relay_enu_m == pytest.approx((0, 0, 50), abs=1e-6)
    assert sortie.path_m == pytest.approx(0, abs=1e-6)


def test_it_finds_nothing_when_the_ceiling_is_too_low():
    assert fly(walled_scene(), "plane").relay_enu_m.z == pytest.approx(200, abs=1)
    sortie = fly(walled_scene(), "plane", ceiling_m=120)
    assert sortie.relay_enu_m is None
    assert max(leg.waypoints_m[:, 2].max() for leg in sortie.legs) == 120


def test_it_looks_sideways_under_the_ceiling_as_far_as_the_fence():
    scene = scene_of([(-3000, -40, 8, -38, 40)])
    assert fly(scene, "plane", ceiling_m=120).relay_enu_m == pytest.approx((40, 0, 50), abs=1.0)
    fence = Fence.circle(30)
    sortie = fly(scene, "plane", ceiling_m=120, fence=fence)
    assert sortie.relay_enu_m is None
    assert all(Airspace(50, 120, fence).contains(leg.waypoints_m).all() for leg in sortie.legs)


def test_a_terminal_indoors_gives_no_position():
    assert fly(scene_of([(-5, -55, 5, -45, 20)]), "plane").relay_enu_m is None


def test_it_parks_in_sight_in_spite_of_rough_samples():
    for seed, scene in enumerate(dense_scenes(30)[:10]):
        search = search_in(scene, "plane", margin_m=1.5, sample_error_m=1.0)
        assert sees_both(scene, fly_roughly(scene, search, seed))
