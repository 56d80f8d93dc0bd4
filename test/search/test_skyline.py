import dataclasses
import math

import numpy as np
import pytest
import shapely
from support.town import FRAME, sees_both, town, town_settings

from los_relay_search.geometry.airspace import Airspace, Fence
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.mission.states import Outcome
from los_relay_search.search.runner import Search
from los_relay_search.search.skyline import SkylineSearch
from los_relay_search.search.strategy import Problem
from los_relay_search.settings.strategies import SkylineOptions, Tuning
from los_relay_search.sim.exact import fly_exactly
from los_relay_search.sim.flight import simulate
from los_relay_search.study.optimum import true_optimum_m
from los_relay_search.study.scene import Scene
from los_relay_search.world.city import Building, City
from los_relay_search.world.generate import generate_city
from los_relay_search.world.pairs import draw_pairs

# Terminals at (0, -40) and (0, 40) make the pair frame the city's own.
PROBLEM = Problem(80.0, (0.0, 0.0), Airspace(22.0))


def city_of(*footprints):
    return City("test", FRAME, tuple(Building(shape, 20.0) for shape in footprints))


def rays_in(city, problem):
    return tuple(city.horizon(terminal_m).sees for terminal_m in problem.terminals_m)


def fly(problem, sees, time_budget_s=math.inf):
    strategy = SkylineSearch(problem)
    search = Search(strategy, PairFrame(*problem.terminals_m))
    return fly_exactly(search, sees, time_budget_s), strategy


def best_on_grid_m(city, problem):
    xy_m = np.mgrid[-150:150:0.5, -150:150:0.5].reshape(2, -1).T
    lowest_m = [city.horizon(end_m).lowest_altitude_m(xy_m) for end_m in problem.terminals_m]
    points_m = np.column_stack([xy_m, np.max(lowest_m, axis=0).clip(problem.airspace.floor_m)])
    return problem.distance_m(points_m[problem.airspace.contains(points_m)]).min()


def assert_finds_the_best(city, problem):
    sortie, strategy = fly(problem, rays_in(city, problem))
    best_m = best_on_grid_m(city, problem)
    assert sees_both(sortie.relay_enu_m, city, problem.terminals_m)
    assert strategy.least_distance_m <= best_m
    assert problem.distance_m(sortie.relay_enu_m) < 1.015 * best_m
    assert all(problem.airspace.contains(leg.waypoints_m).all() for leg in sortie.legs)
    return sortie.relay_enu_m


def test_a_clear_start_needs_no_flight():
    sortie, strategy = fly(PROBLEM, rays_in(city_of(shapely.box(90, 90, 99, 99)), PROBLEM))
    assert sortie.path_m == 0
    assert strategy.best_distance_m == pytest.approx(strategy.least_distance_m)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"heights_m": (0.0, 15.0)},
        {"heights_m": (6.0, 1.0)},
        {"airspace": Airspace(22.0, 24.0)},
        {
            "airspace": Airspace(
                22.0, 120.0, Fence(shapely.get_coordinates(shapely.box(-25, -9, 4, 9)))
            )
        },
        {
            "airspace": Airspace(
                22.0, 120.0, Fence(shapely.get_coordinates(shapely.box(-70, 5, -40, 30)))
            )
        },
    ],
    ids=["open", "second higher", "first higher", "ceiling", "fence", "fence off the midpoint"],
)
def test_it_finds_the_best_position_in_a_small_town(changes):
    assert_finds_the_best(town(), dataclasses.replace(PROBLEM, **changes))


def test_it_finds_the_position_behind_a_terminal_when_the_middle_plane_has_none():
    # Terminal 1 stands in an alley that opens backwards; terminal 2 sees only down its own street.
    alley = shapely.LineString([(0, -40), (-150, -190)]).buffer(3, cap_style="square")
    street = shapely.LineString([(0, 40), (-100, -210)]).buffer(3, cap_style="square")
    city = city_of(*shapely.get_parts(shapely.box(-140, -180, 60, 80) - alley - street))
    problem = dataclasses.replace(PROBLEM, airspace=Airspace(22.0, 40.0))
    on_plane_m = np.column_stack([np.arange(-500.0, 500), np.zeros(1000), np.full(1000, 40.0)])
    assert not rays_in(city, problem)[0](on_plane_m).any()
    assert assert_finds_the_best(city, problem).y < -40


def test_terminals_on_one_spot_are_served_from_a_fence_that_is_not_overhead():
    fence = Fence(shapely.get_coordinates(shapely.box(-40, -60, 40, -30)))
    assert_finds_the_best(town(), Problem(0.0, (0.0, 5.0), Airspace(22.0, 120.0, fence)))


def test_it_comes_close_to_the_optimum_of_a_dense_city_and_keeps_its_bound():
    city = generate_city(seed=3, coverage=0.35, mean_height_m=45, max_height_m=60)
    losses, paths_m = [], []
    for pair in draw_pairs(city, 12, seed=5):
        scene = Scene(city, pair)
        strategy = SkylineSearch(scene.problem)
        sortie = fly_exactly(Search(strategy, scene.frame), [h.sees for h in scene.horizons])
        optimum_m = scene.problem.distance_m(true_optimum_m(scene))
        assert strategy.least_distance_m <= optimum_m + 1e-6
        assert strategy.best_distance_m == pytest.approx(scene.distance_m(sortie.relay_enu_m))
        losses.append(scene.distance_m(sortie.relay_enu_m) / optimum_m - 1)
        paths_m.append(sortie.path_m)
    assert np.mean(losses) < 0.01
    assert 100 < np.mean(paths_m) < 1000


def test_a_wide_tolerance_ends_the_search_early_and_is_kept():
    rays = rays_in(town(), PROBLEM)
    hasty = dataclasses.replace(PROBLEM, tuning=Tuning(skyline=SkylineOptions(20.0)))
    sortie, strategy = fly(hasty, rays)
    assert strategy.best_distance_m <= 1.2 * strategy.least_distance_m
    assert sortie.time_s < fly(PROBLEM, rays)[0].time_s


@pytest.mark.parametrize("time_budget_s", [0.0, 2.0, 6.0])
def test_it_parks_in_sight_of_both_whenever_the_budget_ends(time_budget_s):
    sortie, _ = fly(PROBLEM, rays_in(town(), PROBLEM), time_budget_s)
    assert sees_both(sortie.relay_enu_m)


def test_the_same_samples_give_the_same_flight():
    first, second = (fly(PROBLEM, rays_in(town(), PROBLEM))[0] for _ in range(2))
    assert (first.progress, first.relay_enu_m) == (second.progress, second.relay_enu_m)


@pytest.mark.parametrize("ceiling_m", [120.0, math.inf])
def test_it_gives_up_on_a_terminal_that_sees_nothing(ceiling_m):
    problem = dataclasses.replace(PROBLEM, airspace=Airspace(22.0, ceiling_m))
    sortie, strategy = fly(problem, (lambda points_m: points_m[:, 2] < 0,) * 2)
    assert sortie.relay_enu_m is None
    assert strategy.best_distance_m == math.inf


def test_an_overhang_that_hides_the_steep_sky_does_not_mislead_it():
    first, second = rays_in(town(), PROBLEM)

    def under_a_canopy(points_m):
        return first(points_m) & (points_m[:, 2] < np.hypot(points_m[:, 0], points_m[:, 1] + 40))

    sortie, _ = fly(PROBLEM, (under_a_canopy, second))
    assert under_a_canopy(np.array([sortie.relay_enu_m])).all()
    assert PROBLEM.distance_m(sortie.relay_enu_m) < 1.02 * best_on_grid_m(town(), PROBLEM)


def test_wrong_and_misplaced_samples_leave_the_answer_good_and_the_bound_true():
    random = np.random.default_rng(1)

    def noisily(sees):
        return lambda points_m: (
            sees(points_m + random.normal(0, 0.4, points_m.shape))
            ^ (random.random(len(points_m)) < 0.02)
        )

    problem = dataclasses.replace(PROBLEM, margin_m=1.5, sample_error_m=1.0)
    sortie, strategy = fly(problem, tuple(map(noisily, rays_in(town(), problem))))
    best_m = best_on_grid_m(town(), problem)
    assert sees_both(sortie.relay_enu_m)
    assert strategy.least_distance_m <= best_m
    assert problem.distance_m(sortie.relay_enu_m) < 1.1 * best_m


@pytest.mark.parametrize(
    ("verdicts", "error_m"), [((), 0.0), ((0,), 1.0), ((-1, 1), 0.0), ((-1, -1, 0, 1, 1), 1.0)]
)
def test_it_ends_with_no_samples_or_with_nonsense(verdicts, error_m):
    random = np.random.default_rng(2)
    problem = Problem(80.0, (0.0, 0.0), Airspace(22.0, 120.0), sample_error_m=error_m)
    search = Search(SkylineSearch(problem), PairFrame(*problem.terminals_m))
    here_m, legs = problem.start_m, 0
    while leg := search.next_leg(here_m):
        if verdicts:
            sight = random.choice(verdicts, (30, 2)).astype(np.int8)
            search.observe(Samples(np.linspace(here_m, leg.waypoints_m[-1], 30), sight))
        here_m, legs = Vec3.of(leg.waypoints_m[-1]), legs + 1
        assert legs < 400
        assert 0 < search.strategy.least_distance_m <= search.strategy.best_distance_m


def test_its_first_candidate_keeps_the_margin_from_the_shadow():
    problem = dataclasses.replace(PROBLEM, margin_m=4.0)
    _, strategy = fly(problem, rays_in(town(), problem))
    place_m = next(strategy.candidates())
    angles_rad = np.linspace(0, math.tau, 16)
    assert all(sees_both(place_m.moved(Vec3(math.cos(a), math.sin(a), 0), 3.5)) for a in angles_rad)


def test_it_relays_in_rough_air_with_a_noisy_radio():
    settings = town_settings({"strategy": "skyline"})
    result = simulate(town(), settings, radio="mmwave", seed=1, rough_air=True)
    place_m = FRAME.to_enu(result.true_position)
    assert result.outcome is Outcome.RELAYING
    assert sees_both(place_m)
    assert PROBLEM.distance_m(place_m) < 1.12 * best_on_grid_m(town(), PROBLEM)
