import csv
import math

import numpy as np
import pytest
from support.searching import dense_scenes, scene_of, sees_both, walled_scene

from los_relay_search.study.optimum import true_optimum_m
from los_relay_search.study.scene import Scene
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import read_pairs


def test_behind_a_long_wall_it_is_on_the_floor_at_the_shadows_edge():
    scene = walled_scene()
    assert scene.problem.distance_m(true_optimum_m(scene)) == pytest.approx(
        math.hypot(87.5, 50), abs=0.05
    )


def test_it_finds_a_slit_that_a_metre_grid_would_miss():
    scene = scene_of([(-3000, -40, 1.03, -39.99, 40), (1.07, -40, 3000, -39.99, 40)])
    assert true_optimum_m(scene) == pytest.approx((5.2, 0, 50), abs=0.2)


def test_it_sees_both_and_no_node_of_a_fine_grid_beats_it():
    grid_m = np.mgrid[-120:120:1.0, -120:120:1.0].reshape(2, -1).T
    for scene in dense_scenes(30)[:15]:
        best_m = true_optimum_m(scene)
        nodes_m = np.column_stack([grid_m, scene.lowest_altitude_m(grid_m)])
        assert best_m.z >= scene.floor_m
        assert sees_both(scene, scene.frame.to_enu(np.add(best_m, (0, 0, 1e-6))))
        assert scene.problem.distance_m(best_m) <= scene.problem.distance_m(nodes_m).min() + 0.03


def test_a_terminal_indoors_has_none():
    assert true_optimum_m(scene_of([(-5, -55, 5, -45, 20)])) is None


def test_it_matches_or_beats_the_reference_optima(reference_data):
    city = load_city(reference_data / "cities/ultra_dense.geojson")
    path = reference_data / "cities/ultra_dense.pairs.csv"
    with path.open() as file:
        references_m = [float(row["best_distance_m"]) for row in csv.DictReader(file)][:40]
    scenes = [Scene(city, pair) for pair in read_pairs(path)[:40]]
    gaps_m = np.array([s.problem.distance_m(true_optimum_m(s)) for s in scenes]) - references_m
    assert gaps_m.max() < 0.05
    assert np.median(gaps_m) > -1  # Theirs are from a 1 m grid.
