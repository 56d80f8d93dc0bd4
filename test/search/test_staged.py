import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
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
from los_relay_search.search.staged import StagedSearch
from los_relay_search.settings.strategies import StagedOptions, Tuning
from los_relay_search.sim.exact import fly_exactly
from los_relay_search.study.optimum import true_optimum_m

# Behind the wall the best place is on the floor at the shadow's edge: y = 50 / 4 - 50.
WALLED_BEST_M = math.hypot(87.5, 50)


def tuned(**options):
    return {"tuning": Tuning(StagedOptions(**options))}


def distance_m(scene, strategy="staged", **changes):
    relay_enu_m = fly(scene, strategy, **changes).relay_enu_m
    assert sees_both(scene, relay_enu_m)
    return scene.distance_m(relay_enu_m)


def optimum_m(scene):
    return float(scene.problem.distance_m(true_optimum_m(scene)))


def stage_path_m(sortie):
    return sum(m for phase, m in sortie.path_by_phase_m.items() if phase.startswith("stage"))


def test_it_is_never_worse_than_plane_and_close_to_the_optimum():
    scenes = dense_scenes(30)
    staged_m, plane_m = (
        np.array([distance_m(s, name) for s in scenes]) for name in ("staged", "plane")
    )
    best_m = np.array([optimum_m(scene) for scene in scenes])
    assert (staged_m <= plane_m + 1e-6).all()
    assert (staged_m / best_m).mean() < 1.02
    assert (staged_m - best_m).mean() < (plane_m - best_m).mean() / 4


@settings(max_examples=50)
@given(st.integers(0, 2**32), st.sampled_from([2.0, 3.0, 6.0]), st.sampled_from([1, None]))
@example(19263, 2.0, 1)  # Breaks the bound if sampled only once a metre.
def test_the_bound_of_theorem_2(seed, step_m, stages):
    random = np.random.default_rng(seed)
    corners_m = random.uniform((-60, -130), (40, 125), (14, 2))
    boxes = [
        (x, y, x + random.uniform(15, 50), y + 5, random.uniform(10, 40)) for x, y in corners_m
    ]
    scene = scene_of(boxes, separation_m=300, floor_m=40)
    assume(scene.first_clear_m.z > 50)
    with mock.patch("los_relay_search.sim.exact.SAMPLE_SPACING_M", 0.05):  # It assumes no gaps.
        found_m = distance_m(scene, **tuned(step_m=step_m, stages=stages, as_printed=stages == 1))
    assume(found_m <= 300 / math.sqrt(2))
    assert found_m - optimum_m(scene) <= 2 * step_m * math.sqrt(found_m**2 - 40**2) / 300


def test_the_stages_are_named_in_order():
    scene = max(dense_scenes(30), key=lambda scene: scene.first_clear_m.z)
    phases = [leg.phase for leg in fly(scene, "staged", **tuned(stages=3)).legs]
    stages = [phase for phase in dict.fromkeys(phases) if phase.startswith("stage")]
    assert stages == ["stage 1 of 3", "stage 2 of 3", "stage 3 of 3"]
    assert phases[-2:] == ["to candidate", "dwell"]


def test_stages_and_pruning_each_shorten_the_search(monkeypatch):
    def total_m(**options):
        return sum(stage_path_m(fly(s, "staged", **tuned(**options))) for s in dense_scenes(30)[:8])

    pruned_m = total_m()
    assert pruned_m < 0.4 * total_m(stages=1)
    monkeypatch.setattr(StagedSearch, "_prune", lambda *_: None)
    assert pruned_m < 0.9 * total_m()


def test_the_overhead_passes_find_the_sky_above_a_street():
    scene = scene_of([(-3000, -46, 3000, -44, 48)], floor_m=50)
    assert distance_m(scene) < optimum_m(scene) + 3
    assert distance_m(scene, **tuned(as_printed=True)) > optimum_m(scene) + 10


def test_the_ray_above_the_first_point_is_followed_towards_its_terminal():
    # Terminal 1 sees nothing below its ray through p0 = (0, 0, 80), and the best lies on that ray.
    scene = walled_scene(heights_m=(30, 0))
    assert distance_m(scene) < optimum_m(scene) + 1.5
    assert distance_m(scene, **tuned(as_printed=True)) > optimum_m(scene) + 3


def test_it_needs_no_clear_point_on_the_middle_plane_under_a_ceiling():
    assert fly(walled_scene(), "plane", ceiling_m=120).relay_enu_m is None
    assert distance_m(walled_scene(), ceiling_m=120) == pytest.approx(WALLED_BEST_M, abs=3)


def test_it_stays_inside_the_fence_and_finds_the_best_there():
    fence = Fence(np.array([(20.0, -80), (70, -80), (70, 60), (20, 60)]))
    sortie = fly(walled_scene(), "staged", ceiling_m=120, fence=fence)
    assert all(Airspace(50, 120, fence).contains(leg.waypoints_m).all() for leg in sortie.legs)
    found_m = walled_scene().distance_m(sortie.relay_enu_m)
    assert found_m == pytest.approx(math.hypot(WALLED_BEST_M, 20), abs=3)


@pytest.mark.parametrize("heights_m", [(0, 30), (30, 0), (10, 25)])
def test_terminals_at_different_heights(heights_m):
    scene = walled_scene(heights_m=heights_m)
    assert distance_m(scene) == pytest.approx(optimum_m(scene), abs=3)


@pytest.mark.parametrize("heights_m", [(0, 0), (0, 10)])
def test_terminals_on_one_spot(heights_m):
    scene = scene_of([(5, 5, 20, 20, 40)], separation_m=0, heights_m=heights_m)
    assert distance_m(scene) == pytest.approx(50)


@pytest.mark.parametrize("ceiling_m", [120, math.inf])
def test_a_terminal_indoors_gives_no_position(ceiling_m):
    scene = scene_of([(-5, -55, 5, -45, 20)])
    assert fly(scene, "staged", ceiling_m=ceiling_m).relay_enu_m is None


def test_a_candidate_that_fails_gives_way_to_the_next_best():
    scene = walled_scene()
    first_choice_m = fly(scene, "staged").relay_enu_m
    search = search_in(scene, "staged")

    def sees_but_for_a_crane(points_m):
        hidden = np.linalg.norm(points_m - first_choice_m, axis=1) < 2
        return scene.horizons[1].sees(points_m) & ~(hidden & search.is_parking)

    sortie = fly_exactly(search, (scene.horizons[0].sees, sees_but_for_a_crane))
    assert [leg.phase for leg in sortie.legs].count("dwell") > 1
    assert math.dist(sortie.relay_enu_m, first_choice_m) >= 2
    assert scene.distance_m(sortie.relay_enu_m) < WALLED_BEST_M + 10


def test_a_leg_that_the_budget_cuts_short_still_counts():
    for scene in dense_scenes(30):
        whole = fly(scene, "staged")
        legs = zip(whole.legs[1:], whole.progress, whole.progress[1:], strict=False)
        for leg, (_, before_m), (time_s, after_m) in legs:
            if leg.phase.startswith("stage") and after_m < before_m - 5:
                cut = fly(scene, "staged", time_budget_s=time_s - 0.01)
                assert scene.distance_m(cut.relay_enu_m) == pytest.approx(after_m, abs=1)
                return
    pytest.fail("no pass improved on the best so far")


def test_it_still_beats_plane_with_rough_samples():
    ratios = {"staged": [], "plane": []}
    for seed, scene in enumerate(dense_scenes(30)[:15]):
        for name, its_ratios in ratios.items():
            search = search_in(scene, name, margin_m=1.5, sample_error_m=1.0)
            relay_enu_m = fly_roughly(scene, search, seed)
            assert sees_both(scene, relay_enu_m)
            its_ratios.append(scene.distance_m(relay_enu_m) / optimum_m(scene))
    assert np.mean(ratios["staged"]) < np.mean(ratios["plane"]) - 0.01
