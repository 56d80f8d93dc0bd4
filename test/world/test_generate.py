import numpy as np
import pytest
import shapely

from los_relay_search.errors import InputError
from los_relay_search.world.generate import generate_city


def test_one_seed_gives_one_city():
    first, again, other = (generate_city(seed=seed, size_m=300) for seed in (1, 1, 2))
    assert first.buildings == again.buildings != other.buildings


@pytest.mark.parametrize(
    ("coverage", "mean_m", "max_m"), [(0.05, 8, 30), (0.2, 22, 96), (0.5, 65, 80), (0.3, 15, 15)]
)
def test_the_city_has_the_figures_that_were_asked_for(coverage, mean_m, max_m):
    city = generate_city(seed=3, coverage=coverage, mean_height_m=mean_m, max_height_m=max_m)

    assert city.coverage == pytest.approx(coverage, abs=0.01)
    assert city.heights_m.mean() == pytest.approx(mean_m, abs=0.05)
    assert city.max_height_m == max_m
    assert shapely.is_valid(city.footprints_enu_m).all()


def test_streets_run_many_ways_and_buildings_have_many_shapes():
    city = generate_city(seed=0)
    x1, y1, x2, y2, _ = city.walls
    directions, _ = np.histogram(np.degrees(np.arctan2(y2 - y1, x2 - x1)) % 90, bins=18)
    shapes = city.footprints_enu_m

    assert directions.max() < 0.5 * directions.sum()
    assert (shapely.get_num_interior_rings(shapes) > 0).any()
    assert (shapely.area(shapes) < 0.9 * shapely.area(shapely.convex_hull(shapes))).mean() > 0.2


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"size_m": 1e6}, "size"),
        ({"coverage": 30}, "coverage"),
        ({"mean_height_m": 70, "max_height_m": 60}, "mean height"),
    ],
)
def test_impossible_figures_are_refused(wrong, message):
    with pytest.raises(InputError, match=message):
        generate_city(**wrong)
