import numpy as np
import pytest
from support.hills import RIDGE_M, hill_settings, ridge_m, write_model
from support.town import FRAME

from los_relay_search import InputError
from los_relay_search.elevation.site import read_terrain
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.diffraction import Profiles
from los_relay_search.mission.motion.gate import Gate
from los_relay_search.mission.signals import Setpoint


def rough_m(east_m, north_m):
    return 60 * np.abs(np.sin(east_m / 130)) * np.cos(north_m / 170)  # With sharp valleys.


@pytest.fixture
def site(tmp_path):
    def read(shape_m=ridge_m, half_m=1600):
        settings = hill_settings(write_model(tmp_path / "a.tif", shape_m, half_m))
        return read_terrain(settings, FRAME), settings.fence.build(FRAME)

    return read


def test_one_place_and_many_have_the_same_height_even_past_the_edge(site):
    ground, places_m = (
        site(rough_m)[0].ground,
        np.random.default_rng(0).uniform(-3e3, 3e3, (300, 2)),
    )
    assert [ground.height_m(*at_m) for at_m in places_m.tolist()] == pytest.approx(
        ground.height_m(*places_m.T)
    )
    assert np.isnan(ground.height_m(np.nan, 0.0))


def test_a_pairs_frame_has_the_same_ground(site):
    airspace = Airspace(30, 90, ground=site(rough_m)[0].ground)
    pair, places_m = PairFrame(Vec3(-300, 100, 0), Vec3(500, 700, 0)), np.eye(3) * 800
    theirs_m = airspace.in_pair_frame(pair).clamp(pair.to_pair(places_m))
    assert pair.to_enu(theirs_m) == pytest.approx(airspace.clamp(places_m), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_path_over_the_ground_keeps_between_the_floor_and_the_ceiling(site, seed):
    airspace = Airspace(30, 50, ground=site(rough_m)[0].ground)
    waypoints_m = airspace.clamp(np.random.default_rng(seed).uniform(-900, 900, (4, 3)))
    path = Polyline(airspace.over_the_ground(waypoints_m))
    east_m, north_m, up_m = path.at(np.arange(0, path.length_m, 0.5)).T
    assert np.abs(up_m - airspace.ground_m(east_m, north_m) - 40).max() < 10 + 1
    assert path.points_m[-1] == pytest.approx(waypoints_m[-1])


def test_it_climbs_for_a_ridge_once_from_the_start_and_no_higher_than_it_must(site):
    airspace = Airspace(30, 500, ground=site()[0].ground)
    path_m = airspace.over_the_ground(np.array([(0, 0, 30.0), (900, 0, 30)]))
    rises_m = np.diff(path_m[:, 2])
    assert rises_m[0] > 0
    assert rises_m.clip(0).sum() == pytest.approx(RIDGE_M, abs=1)


def test_the_gate_keeps_a_setpoint_off_the_ground_and_under_the_ceiling(site):
    airspace, start_m = Airspace(30, 90, ground=site()[0].ground), Vec3(300, 0, 125)
    for wanted_z, height_m in ((0, 30), (999, 90)):
        admitted = Gate(airspace, 8, start_m).admit(Setpoint(Vec3(301, 0, wanted_z)), None)
        assert airspace.height_of(admitted.position_enu_m) == pytest.approx(height_m)


def test_and_does_not_let_one_through_a_ridge_to_the_far_side(site):
    gate = Gate(Airspace(30, 90, ground=site()[0].ground), 8, start_m := Vec3(100, 0, 60))
    assert gate.admit(Setpoint(Vec3(800, 0, 60)), None) == Setpoint(start_m)


def test_a_low_return_closes_the_ridge_and_all_behind_it(site):
    terrain, fence = site()
    assert terrain.summit_m == pytest.approx(RIDGE_M, abs=1)
    assert terrain.open_part(fence, terrain.summit_m) is fence
    part = terrain.open_part(fence, 60)
    holds = [part.holds(Vec3(east_m, 0, 0)) for east_m in (-1000, 200, 300, 450, 900)]
    assert holds == [True, True, False, False, False]
    assert terrain.open_part(fence, -1) is None


@pytest.mark.parametrize("top_m", [30, 45])
def test_from_everywhere_that_is_open_the_way_home_is_that_low(site, top_m):
    terrain, fence = site(rough_m)
    places_m = np.random.default_rng(0).uniform(-1100, 1100, (20_000, 2))
    places_m = places_m[terrain.open_part(fence, top_m).contains(places_m)]
    lines_m = places_m.T[..., None] * np.linspace(0, 1, 400)
    assert len(places_m) > 10
    assert terrain.ground.height_m(*lines_m).max() <= top_m


def test_a_void_and_the_models_edge_close_what_is_behind_them(site):
    def holed_m(east_m, north_m):
        return np.where(np.hypot(east_m + 400, north_m) < 40, np.nan, 0.0)

    terrain, fence = site(holed_m, half_m=900)
    part = terrain.open_part(fence, 1000)
    places_m = (-300, 0), (-400, 0), (-700, 0), (-700, 400), (0, 800), (0, 950)
    assert terrain.has_gaps
    assert [part.holds(Vec3(*at_m, 0)) for at_m in places_m] == [1, 0, 0, 1, 1, 0]


def test_a_cliff_is_kept_out_of_and_refused_beside_the_take_off_point(site):
    def tower_m(east_m):
        return lambda x_m, y_m: 150.0 * (np.hypot(x_m - east_m, y_m) < 60)

    terrain, fence = site(tower_m(500))
    part = terrain.open_part(fence, 1000)
    assert [part.holds(Vec3(x_m, 0, 0)) for x_m in (200, 440, 560, 800)] == [1, 0, 0, 1]
    assert part.holds(ZERO)
    with pytest.raises(InputError, match="cliff beside the take-off point"):
        site(tower_m(70))


def test_the_loss_is_none_in_the_open_and_that_of_an_edge_where_it_grazes(site):
    ground = site()[0].ground
    top_m = ground.height_m(np.arange(400.0, 500), np.zeros(100)).max()
    ends_m = np.array([(900, 0, top_m + 200), (900, 0, top_m), (900, 0, 60)])
    open_db, grazing_db, hidden_db = Profiles.of(ground, np.r_[0, 0, top_m], ends_m, 256).loss_db(
        0.12
    )
    assert open_db == 0
    assert grazing_db == pytest.approx(6 + 10 * (1 - np.exp(-1)), abs=0.7)
    assert hidden_db > 30
