"""What each link needs decides where the follower goes, and which link is given up."""

import numpy as np
import pytest

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.objective import Objective
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.radio_map.reachability import unreachable_links
from los_relay_search.search.following.follower import Follower
from los_relay_search.search.following.predictor import LinkPredictor
from los_relay_search.settings.speeds import Speeds

TERMINALS_M = Vec3(0, 500, 0), Vec3(-150, 0, 0), Vec3(150, 0, 0)


def grid_of(terminal_m, at_100_m_db=30.0):
    grid = CellGrid()
    for east_m in range(-150, 151, 2):
        point_m = Vec3(east_m, 0, 50)
        range_m = np.linalg.norm(np.subtract(point_m, terminal_m))
        grid.add(point_m, at_100_m_db - 20 * np.log10(range_m / 100))
    return grid


@pytest.mark.parametrize(("needs_db", "side"), [((0, 0, 20), 1), ((0, 20, 0), -1)])
def test_the_follower_moves_towards_the_needier_of_the_served_terminals(needs_db, side):
    predictors = [LinkPredictor(at_m, grid_of(at_m)) for at_m in TERMINALS_M]
    follower = Follower(predictors, Speeds(), np.add(needs_db, 10))
    assert side * follower.next_hop(Vec3(0, 0, 50), [1, 2], Airspace(50, 110)).x > 20


def test_the_link_that_is_given_up_is_the_one_farthest_under_its_need():
    grids = [grid_of(TERMINALS_M[1], 10), grid_of(TERMINALS_M[2], 50)]
    assert unreachable_links(grids) == [0]
    assert unreachable_links(grids, Objective((0, 80))) == [1]
