import itertools
import math

import numpy as np
import pytest

from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.search.registry import find_strategy, register_strategy
from los_relay_search.search.runner import Search
from los_relay_search.search.strategy import Leg, Problem, Strategy
from los_relay_search.sim.exact import fly_exactly


def park(guesses_m, is_clear, margin_m=0.0, waypoint_m=(0, 0, 20)):
    class Guesser(Strategy):
        def search(self):
            yield Leg.to(Vec3(*waypoint_m), "look")

        def candidates(self):
            return (Vec3(*guess_m) for guess_m in guesses_m)

    problem = Problem(80, (0, 0), Airspace(20, 60), margin_m=margin_m)
    search = Search(Guesser(problem), PairFrame(Vec3(0, -40, 0), Vec3(0, 40, 0)))
    fly_exactly(search, (lambda points_m: is_clear(*points_m.T),) * 2)
    return search.spot


def test_a_candidate_that_measures_blocked_gives_way_to_the_next():
    spot = park([(5, 0, 20), (12, 0, 20), (30, 0, 20)], lambda x, _y, _z: x > 10)
    assert spot.position_m == pytest.approx((12, 0, 20))


def test_with_no_good_candidate_it_goes_back_to_what_it_measured():
    spot = park([(5, 0, 20)], lambda x, _y, _z: x < -10.5, waypoint_m=(-20, 0, 20))
    assert spot.position_m == pytest.approx((-11, 0, 20))


def test_with_nothing_clear_there_is_no_spot():
    assert park([(5, 0, 20)], lambda x, _y, _z: np.zeros(len(x), bool), margin_m=2) is None


@pytest.mark.parametrize("slope", [0.6, 1.0, 1.3])
def test_it_keeps_the_margin_from_the_shadow_of_a_roof(slope):
    edge_m = (0, 0, 40 * slope)
    spot = park([edge_m], lambda _x, y, z: z > slope * (y + 40), margin_m=2)
    _, y_m, z_m = spot.position_m
    assert 2 <= (z_m - slope * (y_m + 40)) / math.hypot(1, slope) < 3.5


def test_it_steps_away_from_a_wall_of_shadow():
    spot = park([(10.1, 0, 20)], lambda x, _y, _z: x > 10, margin_m=3)
    assert 13 <= spot.position_m.x < 15.5
    assert (spot.position_m.z, spot.margin_m) == (pytest.approx(21.9, abs=0.1), 3)


def test_a_slot_too_narrow_for_the_margin_is_used_last_and_said_to_have_none():
    spot = park([(10, 0, 20)], lambda x, _y, _z: abs(x - 10) < 0.6, 3, waypoint_m=(20, 0, 20))
    assert (spot.position_m, spot.margin_m) == (pytest.approx((10, 0, 20)), 0)


def test_when_nothing_holds_in_the_best_slot_it_parks_in_an_opening_far_off():
    calls = itertools.count()

    def is_clear(x, _y, _z):
        is_first_pass = next(calls) < 4  # After that, the slot has closed.
        return (x > 100) | ((x < 80) & is_first_pass)

    spot = park([], is_clear, 2, waypoint_m=(150, 0, 20))
    assert (spot.position_m.x, spot.margin_m) == (pytest.approx(103, abs=2), 2)


def test_a_leg_that_is_not_finite_is_an_error():
    with pytest.raises(ValueError, match="'look' is empty or not finite"):
        park([], lambda x, _y, _z: x > 0, waypoint_m=(np.nan, 0, 20))


def test_a_built_in_strategy_cannot_be_replaced():
    with pytest.raises(InputError, match="built-in"):
        register_strategy("plane", find_strategy("staged"))
