import itertools

import numpy as np
import pytest

from los_relay_search.geometry.airspace import Airspace, Fence
from los_relay_search.link.samples import Samples
from los_relay_search.search.staged import passes
from los_relay_search.search.staged.stripes import clear_stripes_m, lowest_parts_m
from los_relay_search.search.staged.tour import short_tour
from los_relay_search.search.strategy import Problem

PROBLEM = Problem(200.0, (0.0, 0.0), Airspace(80.0))
SIGHTS = {"#": -1, "?": 0, "o": 1}


def rows(*values):
    return np.array(values, dtype=float)


def near(*values):
    return pytest.approx(rows(*values), abs=1e-3)


@pytest.mark.parametrize(("top_m", "step_m"), itertools.product([120, 160], [2, 3]))
def test_the_papers_typical_settings_give_four_stages(top_m, step_m):
    assert passes.stage_count(top_m, step_m) == 4


def test_there_is_always_a_stage():
    assert passes.stage_count(5, 50) == 1


def test_the_first_passes_go_down_the_plane_and_out_over_the_floor():
    distance_m = np.hypot(100, 160)
    endless_m = passes.first_passes_m(PROBLEM, passes.cap_top_m(PROBLEM, distance_m), 48)
    assert passes.inside_cap_m(PROBLEM, passes.merged_m(endless_m), distance_m) == near(
        (-25, 80, -116.512, 116.512),  # h = 64, for terminal 2.
        (0, 112, -114.263, 114.263),
        (25, 80, -116.512, 116.512),
    )


def test_a_critical_trajectory_lies_one_spacing_under_its_stripe():
    stripes_m = rows(
        (0, 120, 10, 30), (0, 84, 10, 30), (-25, 80, 10, 30), (90, 80, 1, 2), (110, 80, 1, 2)
    )
    assert passes.passes_under_m(PROBLEM, stripes_m, link=1, spacing_m=20) == near(
        (0, 100, 10, 30),
        (-25, 80, 12.5, 37.5),  # h = 64 is under the floor.
        (-81.818, 80, 14.545, 43.636),  # From h = 64 to h = 44.
        (70, 80, 3, 6),
        (130, 80, 3, 6),
    )


def test_passes_end_at_the_fence():
    fence = Fence(rows((-10, -50), (40, -50), (40, 50), (-10, 50)))
    passes_m = rows((0, 90, -99, 99), (0, 80, 0, 5), (60, 80, -99, 99))
    cut_m = passes.inside_fence_m(Airspace(80, 120, fence), passes_m)
    assert cut_m == near((0, 90, -10, 40), (0, 80, 0, 5))


def test_only_passes_that_overlap_on_one_line_are_merged():
    passes_m = rows((0, 90, 5, 20), (0, 90, 0, 10), (0, 90, 30, 40), (0, 80, 0, 10))
    assert passes.merged_m(passes_m) == near((0, 80, 0, 10), (0, 90, 0, 20), (0, 90, 30, 40))


def test_stripes_bridge_short_unknowns_but_no_blockage_gap_or_detour():
    first, second = "#oo?oo#oo???????ooooo", "oooooooooooo#o#######"
    sight = np.array([[SIGHTS[mark] for mark in marks] for marks in (first, second)], np.int8).T
    positions_m = rows(*[(x_m, 0, 93 if x_m == 18 else 90.4) for x_m in range(len(first))])
    found_m = clear_stripes_m(Samples(positions_m, sight), rows((0, 90, 0, 20)), tolerance_m=1)
    assert found_m[0][:, 2:] == near((1, 5), (7, 8), (16, 17), (19, 20))
    assert found_m[1] == near((0, 90, 0, 11), (0, 90, 13, 13))


def test_no_samples_give_no_stripes():
    found_m = clear_stripes_m(Samples.join([]), rows((0, 90, 0, 20)), tolerance_m=1)
    assert [stripes_m.shape for stripes_m in found_m] == [(0, 4), (0, 4)]


def test_a_lower_stripe_cuts_a_higher_one_but_not_one_behind_the_terminal():
    stripes_m = rows((0, 120, -50, 50), (100, 80, 20, 40), (-150, 80, -50, 50))
    assert lowest_parts_m(stripes_m, PROBLEM.terminals_m[0]) == near(
        (-150, 80, -50, 50), (0, 120, -50, 10), (100, 80, 20, 40), (0, 120, 20, 50)
    )


def test_the_tour_flies_every_pass_once_and_is_nearly_the_shortest():
    random, excesses = np.random.default_rng(0), []
    for _ in range(12):
        ends_m = passes.ends_m(random.uniform(0, 100, (5, 4)))
        order, flown_m = short_tour(np.zeros(3), ends_m)
        assert sorted(order) == list(range(5))
        assert np.sort(flown_m, axis=1) == pytest.approx(np.sort(ends_m[order], axis=1))
        orders = np.array(list(itertools.permutations(range(5))))[:, None, :, None]
        turns = np.array(list(itertools.product([(0, 1), (1, 0)], repeat=5)))
        tours_m = np.vstack([flown_m.reshape(1, 10, 3), ends_m[orders, turns].reshape(-1, 10, 3)])
        lengths_m = np.linalg.norm(np.diff(tours_m, axis=1, prepend=0), axis=2).sum(axis=1)
        excesses.append(lengths_m[0] / lengths_m.min() - 1)
    assert np.mean(excesses) < 0.02
