import math
import pickle

import numpy as np
import pytest
import shapely
from support.cities import city_of, hamlet

from los_relay_search.geometry.vector import ZERO, Vec3


@pytest.mark.parametrize(
    ("position", "indoors"),
    [
        (Vec3(25, 15, 0), True),
        (Vec3(25, 15, 29.9), True),
        (Vec3(25, 15, 30), False),
        (Vec3(-62, 0, 19), False),
        (Vec3(-45, -5, 0), False),
        (Vec3(45, 40, 0), False),
    ],
)
def test_indoors_is_inside_a_footprint_and_under_its_roof(position, indoors):
    assert hamlet().is_indoors(position) is indoors


def test_overlapping_parts_count_once_at_their_greatest_height():
    podium, tower = (shapely.box(0, 0, 50, 100), 6.0), (shapely.box(0, 0, 10, 10), 36.0)
    city = city_of(tower, podium, podium, (shapely.box(90, 90, 100, 100), 3.0))

    assert city.bounds_m == (0, 0, 100, 100)
    assert city.max_height_m == 36
    assert city.coverage == pytest.approx(0.51)
    assert city.floor_area_ratio == pytest.approx((4900 * 2 + 100 * 12 + 100) / 10_000)


def test_open_ground_is_its_own_take_off_place():
    assert hamlet().clear_place_near(Vec3(1, 2, 50)) == Vec3(1, 2, 0)


def test_the_take_off_place_is_the_nearest_that_is_five_metres_clear():
    city = city_of(
        (shapely.box(-100, -300, 200, 300), 10.0), (shapely.box(-120, -300, -108, 300), 5)
    )

    assert math.dist(city.clear_place_near(ZERO), (-125, 0, 0)) < 0.1  # The alley is too narrow.


def test_a_used_city_survives_pickling():
    city, points_m = hamlet(), np.array([(70.0, 30.0), (-90.0, 0.0)])
    lowest_m = city.horizon(ZERO).lowest_altitude_m(points_m)

    copy = pickle.loads(pickle.dumps(city))  # noqa: S301

    assert (copy.horizon(ZERO).lowest_altitude_m(points_m) == lowest_m).all()
    assert copy.is_indoors(Vec3(25, 15, 0))
