import math

import numpy as np
import pytest
from support.searching import FRAME, walled_scene

from los_relay_search.geometry.vector import Vec3
from los_relay_search.search.strategy import Leg
from los_relay_search.sim.exact import ExactSortie
from los_relay_search.study.scene import Scene, Setup
from los_relay_search.study.schemes import FIGURES, SchemeScorer, search_path_m
from los_relay_search.study.statistical import SightModel
from los_relay_search.world.pairs import Pair


def measure(scheme):
    scene = walled_scene()
    pair = Pair("0", *map(FRAME.to_geo, scene.terminals_enu_m), scene.floor_m)
    (row,) = SchemeScorer(scene.city, Setup(), SightModel(1, 100)).measure((pair, [scheme]))
    return dict(zip(FIGURES, row, strict=True))


def test_the_search_path_leaves_out_the_first_climb_and_every_transit():
    tour = Leg(np.array([(0.0, 0, 60), (30, 0, 60), (30, 0, 70), (10, 0, 70)]), "stage 1 of 2")
    paths_m = {
        "first climb": 100,
        "arc, side 1": 7,
        "transit": 9,
        tour.phase: 85,
        "to candidate": 5,
    }
    assert search_path_m(ExactSortie(path_by_phase_m=paths_m, legs=[tour])) == 7 + 30 + 20


def test_the_statistical_method_can_end_out_of_sight():
    figures = measure("statistical")
    assert (figures["distance_m"], figures["in_sight"]) == pytest.approx((math.hypot(50, 50), 0))


def test_a_strategy_that_parks_in_a_shadow_is_out_of_sight(monkeypatch):
    over_the_midpoint = ExactSortie(Vec3(0, 0, 50), time_s=1)
    monkeypatch.setattr(Scene, "fly", lambda *_: over_the_midpoint)
    figures = measure("strongest")
    assert (figures["distance_m"], figures["in_sight"]) == pytest.approx((math.hypot(50, 50), 0))
    assert figures["distance_at_5120_s_m"] == math.inf


def test_nothing_counts_before_it_is_found():
    figures = measure("plane")  # The first climb, 150 m at 3 m/s, ends after 50 s.
    assert figures["distance_at_40_s_m"] == math.inf
    assert figures["distance_at_80_s_m"] == pytest.approx(math.hypot(50, 200), abs=1)
    assert figures["distance_at_5120_s_m"] == figures["distance_m"]
