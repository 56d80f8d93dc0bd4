import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from support.cities import city_of, hamlet, sees_by_clipping

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import draw_pairs


def cloud(seed, count, reach_m=120.0, top_m=80.0):
    return np.random.default_rng(seed).uniform(
        (-reach_m, -reach_m, -2), (reach_m, reach_m, top_m), (count, 3)
    )


def test_a_wall_casts_the_shadow_that_similar_triangles_give():
    horizon = city_of((shapely.box(10, -5, 20, 5), 30.0)).horizon(ZERO)
    points_m = np.array([(40, 0), (15, 0), (5, 0), (40, 19.99), (40, 20.01), (-40, 0), (0, 0)])

    assert horizon.lowest_altitude_m(points_m) == pytest.approx([120, 45, 0, 120, 0, 0, 0])
    assert horizon.sees_point(Vec3(40, 0, 120.001))
    assert not horizon.sees_point(Vec3(40, 0, 119.999))


@pytest.mark.parametrize(
    "terminal",
    [
        pytest.param(Vec3(0.3, 0.7, 0), id="street"),
        pytest.param(Vec3(-44, -6, 1.5), id="courtyard"),
        pytest.param(Vec3(40, 30, 0), id="inside corner"),
        pytest.param(Vec3(-62, 3, 18.5), id="on a roof"),
        pytest.param(Vec3(25, 15, 33), id="over the tallest roof"),
        pytest.param(Vec3(5, -20, 20), id="on a mast"),
        pytest.param(Vec3(80, 10, 0), id="in line with a wall"),
        pytest.param(Vec3(25, 15, 3), id="indoors"),
    ],
)
def test_every_way_of_asking_agrees_with_clipping(terminal):
    city, points_m = hamlet(), cloud(1, 3000)
    horizon, expected = city.horizon(terminal), sees_by_clipping(city, terminal, points_m)

    assert (horizon.sees(points_m) == expected).all()
    assert [horizon.sees_point(Vec3.of(point)) for point in points_m] == expected.tolist()
    assert ((points_m[:, 2] >= horizon.lowest_altitude_m(points_m[:, :2])) == expected).all()
    for size in (0, 1, 16, 17, 60):
        assert horizon.sees(points_m[:size]).tolist() == expected[:size].tolist()


@given(seed=st.integers(0, 2**32), height_m=st.sampled_from([0.0, 2.0, 25.0, 70.0]))
def test_overlapping_concave_buildings_agree_with_clipping(seed, height_m):
    random, buildings = np.random.default_rng(seed), []
    for _ in range(8):
        angles = (np.arange(7) + random.random(7)) * 2 * np.pi / 7
        star_m = (random.uniform(3, 30, 7) * [np.cos(angles), np.sin(angles)]).T
        corners_m = star_m[:: random.choice([1, -1])] + random.uniform(-90, 90, 2)
        buildings.append((shapely.Polygon(corners_m), random.uniform(3, 60)))
    city, terminal = city_of(*buildings), Vec3(*random.uniform(-40, 40, 2), height_m)
    points_m = cloud(seed, 300)

    expected = sees_by_clipping(city, terminal, points_m)
    assert (city.horizon(terminal).sees(points_m) == expected).all()


def test_shadow_edges_in_a_real_city_are_exact_to_a_tenth_of_a_millimetre():
    city = load_city("helsinki")
    for pair in draw_pairs(city, 2, seed=3):
        terminal, points_m = city.frame.to_enu(pair.terminal_1), cloud(2, 150, 400)
        lowest_m = city.horizon(terminal).lowest_altitude_m(points_m[:, :2])
        edge_m, step_m = np.column_stack([points_m[:, :2], lowest_m]), np.array([0, 0, 1e-4])

        assert sees_by_clipping(city, terminal, edge_m + step_m).all()
        assert not sees_by_clipping(city, terminal, edge_m - step_m).any()


def test_no_ray_slips_through_a_corner_or_along_an_axis():
    ring = shapely.box(-20, -20, 20, 20).difference(shapely.box(-10, -10, 10, 10))
    horizon = city_of((ring, 10.0)).horizon(ZERO)
    around_m = [(x, y) for x in (-50, -0.0, 0.0, 50) for y in (-50, -0.0, 0.0, 50) if x or y]

    assert horizon.lowest_altitude_m(np.array(around_m)) == pytest.approx(50)
    assert not any(horizon.sees_point(Vec3(x, y, 49)) for x, y in around_m)
    assert horizon.sees_point(Vec3(0, 0, 1))


def test_a_terminal_against_a_wall_sees_only_away_from_it():
    horizon = city_of((shapely.box(0, -5, 10, 5), 30.0)).horizon(ZERO)

    assert horizon.sees_point(Vec3(-50, 3, 1))
    assert not horizon.sees_point(Vec3(50, 3, 1000))


def test_a_large_grid_keeps_its_shape_and_its_answers():
    horizon = hamlet().horizon(ZERO)
    grid_m = np.stack(np.meshgrid(np.linspace(-99, 99, 200), np.linspace(-98, 98, 150)), axis=-1)

    lowest_m = horizon.lowest_altitude_m(grid_m)
    clear = horizon.sees(np.column_stack([grid_m.reshape(-1, 2), np.full(lowest_m.size, 45.0)]))

    assert lowest_m.shape == (150, 200)
    assert (lowest_m[-1] == horizon.lowest_altitude_m(grid_m[-1])).all()
    assert (clear == (lowest_m.ravel() <= 45)).all()


def test_an_empty_city_hides_nothing():
    points_m = cloud(0, 50)
    assert (city_of().horizon(ZERO).sees(points_m) == (points_m[:, 2] >= 0)).all()
