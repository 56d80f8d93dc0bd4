import math

import numpy as np
import pytest
from support.searching import dense_scenes, scene_of, walled_scene

from los_relay_search.study.exhaustive import (
    exhaustive_3d,
    exhaustive_horizontal,
    exhaustive_vertical,
)

SEARCHES = (exhaustive_3d, exhaustive_horizontal, exhaustive_vertical)


def test_the_answers_are_those_of_testing_every_node():
    nodes_m = np.mgrid[-200:201:5.0, -200:201:5.0, 40:201:5.0].reshape(3, -1).T
    scenes = [scene for scene in dense_scenes(30) if 40 < scene.first_clear_m.z < 160]
    assert len(scenes) >= 5
    for scene in scenes[:8]:
        first, second = (horizon.sees(scene.frame.to_enu(nodes_m)) for horizon in scene.horizons)
        clear_m = nodes_m[first & second]
        costs_m = scene.problem.distance_m(clear_m)
        assert exhaustive_3d(scene).distance_m == pytest.approx(costs_m.min())
        assert exhaustive_vertical(scene).distance_m == pytest.approx(
            costs_m[clear_m[:, 1] == 0].min()
        )
        assert exhaustive_horizontal(scene).distance_m == pytest.approx(
            costs_m[clear_m[:, 2] == 120].min()
        )


def test_each_path_is_five_metres_for_every_node_in_the_cap():
    scene = scene_of([(-3000, -40, 3000, -38, 39.9)])  # The first clear node is at 200 m.
    cells_m = np.mgrid[-197.5:200:5, -200:201:5, 52.5:200:5].reshape(3, -1).T
    inside_m = cells_m[scene.problem.distance_m(cells_m) <= math.hypot(50, 200)]
    counts = len(inside_m), (inside_m[:, 2] == 52.5).sum(), (inside_m[:, 1] == 0).sum()
    paths_m = [search(scene).path_m for search in SEARCHES]
    assert paths_m == pytest.approx(5 * np.array(counts), rel=0.02)


def test_the_horizontal_search_keeps_a_floor_above_120_m():
    found = exhaustive_horizontal(walled_scene(floor_m=250))
    assert found.distance_m == pytest.approx(math.hypot(50, 250))


@pytest.mark.parametrize("search", SEARCHES)
def test_a_terminal_indoors_gives_no_answer(search):
    assert search(scene_of([(-5, -55, 5, -45, 20)])) == (math.inf, 0)
