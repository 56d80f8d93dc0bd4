import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.search.staged.closed_form import Wedges, double_stripe
from los_relay_search.search.strategy import Problem

PAPER = Problem(200.0, (0.0, 0.0), Airspace(20.0))


def solve(problem, first_m, second_m):
    """Return the best point for one stripe (y, z, least x, most x) of each terminal, or None."""
    stripes_m = np.array([first_m], dtype=float), np.array([second_m], dtype=float)
    points_m = double_stripe(problem, *map(Wedges.of, stripes_m, problem.terminals_m)).points_m
    return points_m[0] if len(points_m) else None


def ray(x_m, height_m):
    return 0, height_m, x_m, x_m


def proven_clear(problem, stripes_m, points_m, slack_m):
    """Tell which points are on or above a ray through each stripe: the definition, no algebra."""
    x_m, y_m, z_m = points_m.T
    inside = (z_m >= problem.airspace.floor_m - slack_m) & (
        z_m <= problem.airspace.ceiling_m + slack_m
    )
    for (at_y_m, at_z_m, from_x_m, to_x_m), end_m in zip(
        stripes_m, problem.terminals_m, strict=True
    ):
        stretch = (y_m - end_m.y) / (at_y_m - end_m.y)
        inside &= (stretch >= -slack_m) & (z_m >= end_m.z + stretch * (at_z_m - end_m.z) - slack_m)
        inside &= (stretch * from_x_m - slack_m <= x_m) & (x_m <= stretch * to_x_m + slack_m)
    return inside


@pytest.mark.parametrize(
    ("first", "second", "expected_m"),
    [
        (ray(20, 110), ray(60, 100), (30, 50, 165)),
        (ray(20, 30), ray(60, 150), (30, 50, 75)),
        (ray(-60, 100), ray(-20, 110), (-30, -50, 165)),
        (ray(20, 5), ray(60, 5), (30, 50, 20)),  # Lifted to the floor.
        (ray(0, 80), ray(0, 80), (0, 0, 80)),  # Both in the upright plane through the terminals.
        (ray(0, 200), ray(0, 50), (0, -60, 80)),
        ((0, 90, 10, 40), (0, 90, 25, 60), (25, 0, 90)),  # Overlapping stripes.
    ],
)
def test_worked_examples(first, second, expected_m):
    assert solve(PAPER, first, second) == pytest.approx(expected_m)


def test_rays_on_opposite_sides_never_meet():
    assert solve(PAPER, ray(-20, 50), ray(30, 50)) is None


@given(*[st.floats(1, 200)] * 4, st.sampled_from([-1, 1]))
def test_the_double_ray_formula(x1_m, x2_m, h1_m, h2_m, side):
    t = 2 * x2_m / (x1_m + x2_m)
    expected_m = side * t * x1_m, (t - 1) * 100, max(t * h1_m, (2 - t) * h2_m, 20)
    found_m = solve(PAPER, ray(side * x1_m, h1_m), ray(side * x2_m, h2_m))
    assert found_m == pytest.approx(expected_m, abs=1e-6)


@settings(max_examples=400)
@given(st.integers(0, 2**32), st.booleans())
def test_the_double_stripe_solution_is_feasible_and_no_point_beats_it(seed, on_middle_plane):
    random = np.random.default_rng(seed)
    separation_m = random.uniform(20, 250) if on_middle_plane or seed % 5 else 0.0
    heights_m = (0.0, 0.0) if seed % 2 else tuple(random.uniform(0, 35, 2))
    problem = Problem(separation_m, heights_m, Airspace(40.0, math.inf if seed % 3 else 120.0))
    stripes_m = [
        (
            0.0 if on_middle_plane else random.uniform(-150, 150),
            random.uniform(36, 150),
            *np.sort(random.uniform(-60, 120, 2)),
        )
        for _ in range(2)
    ]
    # Brute force: the lowest point over each crossing of rays through the two stripes, and a grid.
    (_, y1_m, _), (_, y2_m, _) = problem.terminals_m
    fans = [
        np.linspace(from_m, to_m, 80) / (at_m - end_m.y)
        for (at_m, _, from_m, to_m), end_m in zip(stripes_m, problem.terminals_m, strict=True)
    ]
    one, two = (grid.ravel() for grid in np.meshgrid(*fans))
    grid_x_m, grid_y_m = np.mgrid[-200:201:4, -200:201:4].reshape(2, -1)
    y_m = np.concatenate([(one * y1_m - two * y2_m) / (one - two), grid_y_m])
    x_m = np.concatenate([one * (y_m[: len(one)] - y1_m), grid_x_m])
    lowest_m = [
        end_m.z + (y_m - end_m.y) / (at_y_m - end_m.y) * (at_z_m - end_m.z)
        for (at_y_m, at_z_m, _, _), end_m in zip(stripes_m, problem.terminals_m, strict=True)
    ]
    points_m = np.column_stack([x_m, y_m, np.max(lowest_m, axis=0, initial=40.0)])
    points_m = points_m[proven_clear(problem, stripes_m, points_m, 1e-9)]

    found_m = solve(problem, *stripes_m)
    if found_m is None:
        assert len(points_m) == 0
    else:
        assert proven_clear(problem, stripes_m, found_m[None], 1e-6).all()
        assert (problem.distance_m(found_m) <= problem.distance_m(points_m) + 1e-6).all()


def test_a_floor_stripe_is_the_same_wedge_as_its_image_on_the_middle_plane():
    # Equations (7) and (8), for a stripe 60 m beyond the middle plane and a floor at 80 m.
    for link, y_m in ((0, 60.0), (1, -60.0)):
        on_floor, image = np.array([[y_m, 80, 16, 48]]), np.array([[0.0, 50, 10, 30]])
        wedges = [Wedges.of(stripe, PAPER.terminals_m[link]) for stripe in (on_floor, image)]
        assert np.array(wedges[0]) == pytest.approx(np.array(wedges[1]))
