"""Values worked by hand. Concrete at 28 GHz has a permittivity of 5.24 - 0.40j."""

import math

import numpy as np
import pytest
import shapely
from support.cities import city_of, hamlet, sees_by_clipping

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.sim.propagation.concrete import ground_reflectance, wall_reflectance
from los_relay_search.sim.propagation.knife_edge import edge_gain
from los_relay_search.sim.propagation.paths import Propagation
from los_relay_search.sim.propagation.scatter import Scatter

EAST_WALL = (shapely.box(20, -300, 30, 300), 20.0)


def db(ratio):
    return 10 * np.log10(ratio)


def direct_db(city, points_m, frequency_hz=2.4e9, terminal_m=ZERO):
    paths = Propagation(city, terminal_m, frequency_hz).paths(np.array(points_m, dtype=float))
    return db(paths.gain[: len(points_m)])


def reflections(city, point_m, wall_loss_db=0.0):
    """Return the length and the gain in dB of each reflection that counts."""
    paths = Propagation(city, ZERO, 28e9, wall_loss_db).paths(np.array([point_m], dtype=float))
    found = zip(np.hypot(abs(paths.ground_m), paths.rise_m)[1:], paths.gain[1:], strict=True)
    return sorted(((length_m, db(gain)) for length_m, gain in found if gain > 1e-3))


@pytest.mark.parametrize(("nu", "loss_db"), [(-1, 0), (0, 6.0), (1, 13.9), (2.4, 20.6), (10, 32.9)])
def test_the_knife_edge_has_the_fresnel_integrals_loss(nu, loss_db):
    gain = edge_gain(np.array(nu**2 * 0.125 / 4), np.array(nu > 0), 0.125)
    assert -db(gain) == pytest.approx(loss_db, abs=0.1)


def test_a_roof_edge_costs_6_db_and_its_shadow_deepens_with_frequency():
    points_m = [(100, 0, 130), (100, 0, 100), (100, 0, 80)]
    # The last is a detour of 28.284 + 100 - 128.062 = 0.222 m: nu is 2.67, and 9.10 at 28 GHz.
    city = city_of(EAST_WALL)
    assert direct_db(city, points_m) == pytest.approx([0, -6.0, -21.4], abs=0.1)
    assert direct_db(city, points_m, 28e9) == pytest.approx([0, -6.0, -32.0], abs=0.1)


def test_an_upright_corner_diffracts_too():
    tower = city_of((shapely.box(20, -50, 30, 0), 200.0))
    gains_db = direct_db(tower, [(100, 20, 50), (100, 0.01, 50), (100, -20, 50)])
    assert gains_db == pytest.approx([0, -6.0, -24.3], abs=0.4)


def test_a_low_roof_in_front_of_a_tall_one_leaks_nothing():
    city = city_of((shapely.box(10, -300, 15, 300), 5.0), EAST_WALL)
    # Over the tall one the detour is 28.284 + 85.440 - 111.803 m, so nu is 7.84.
    assert direct_db(city, [(100, 0, 50)]) == pytest.approx(-30.7, abs=0.1)


def test_from_the_highest_roof_the_sky_is_free():
    assert direct_db(city_of(EAST_WALL), [(100, 0, 50)], terminal_m=Vec3(25, 0, 22)) == 0


def test_concrete_reflects_by_fresnel():
    head_on, steep = (wall_reflectance(np.array(0.0), np.radians(up), 28e9) for up in (0, 66.4))
    assert db(head_on) == pytest.approx(-8.1, abs=0.05)  # ((2.29 - 1) / (2.29 + 1))^2
    assert db(steep) < -30  # Brewster's angle.
    assert db(wall_reflectance(np.radians(60), np.array(0.0), 28e9)) == pytest.approx(-4.2, abs=0.1)
    grazing, brewster = db(ground_reflectance(np.radians([0, 23.6]), 28e9))
    assert grazing == pytest.approx(0, abs=1e-6)
    assert brewster < -30


def test_a_wall_reflects_from_the_terminals_image():
    # The image is at (40, 0). At 14 degrees the coefficient is (5.08 - 2.28) / (5.08 + 2.28).
    city = city_of(EAST_WALL)
    assert reflections(city, (-80, 0, 30)) == [pytest.approx((123.69, -8.35), abs=0.05)]
    assert reflections(city, (-80, 0, 30), 3.0) == [pytest.approx((123.69, -11.35), abs=0.05)]


def test_a_reflection_fades_by_6_db_at_the_top_of_its_wall_and_ends_behind_it():
    city = city_of(EAST_WALL)
    # At 45 degrees the coefficient is (3.705 - 2.177) / (3.705 + 2.177): -11.7 dB.
    assert reflections(city, (-80, 0, 120)) == [pytest.approx((169.71, -17.7), abs=0.1)]
    assert reflections(city, (-80, 0, 160)) == reflections(city, (35, 0, 2)) == []


def test_a_street_throws_a_wave_over_its_own_roofs():
    street = city_of(EAST_WALL, (shapely.box(-30, -300, -20, 300), 20.0))
    # Each crossing rises 40 m x 0.25, so it leaves after two bounces, from the image at (-80, 0).
    (length_m, gain_db), *others = reflections(street, (320, 0, 100))
    assert (length_m, gain_db, others) == (
        pytest.approx(412.31, abs=0.01),
        pytest.approx(-16.7, abs=0.1),
        [],
    )


def test_single_bounces_agree_with_testing_every_wall():
    city, random = hamlet(), np.random.default_rng(0)
    points_m = random.uniform((-150, -150, 31), (150, 150, 80), (60, 3))
    paths = Propagation(city, ZERO, 1e11).paths(points_m)
    images_m = (points_m[:, 0] + 1j * points_m[:, 1])[paths.point] - paths.ground_m
    verdicts = []
    for x1, y1, x2, y2, top_m in zip(*city.walls, strict=True):
        start_m, along_m = complex(x1, y1), complex(x2 - x1, y2 - y1)
        terminal = -start_m / along_m  # The wall runs from 0 to 1, with its building above.
        for number, point_m in enumerate(points_m):
            point = (complex(*point_m[:2]) - start_m) / along_m
            if max(terminal.imag, point.imag) >= 0:
                continue
            share = terminal.imag / (terminal.imag + point.imag)
            at = terminal.real + share * (point.real - terminal.real)
            bounce_m = start_m + along_m * (at - 1e-5j)
            bounce = Vec3(bounce_m.real, bounce_m.imag, share * point_m[2])
            ends_m = np.array([ZERO, point_m])
            is_lit = (
                0 < at < 1 and bounce.z < top_m and sees_by_clipping(city, bounce, ends_m).all()
            )
            is_its = abs(images_m - start_m - along_m * terminal.conjugate()) < 1e-6
            verdicts.append((is_lit, paths.gain[is_its & (paths.point == number)].sum() > 0.02))
    assert sum(is_lit for is_lit, _ in verdicts) >= 15
    assert sum(is_lit != is_found for is_lit, is_found in verdicts) <= 2  # On a soft edge.


def test_scatter_has_its_spread_and_is_alike_over_its_distance():
    random = np.random.default_rng(0)
    places_m = random.uniform(-2000, 2000, (500, 3))
    fields = [Scatter(4.0, 25.0, random) for _ in range(20)]
    here, near, apart, far = (
        np.concatenate([field.level_db(places_m + np.array([step_m, 0, 0])) for field in fields])
        for step_m in (0, 1, 25, 150)
    )
    assert (here.mean(), here.std()) == pytest.approx((0, 4), abs=0.15)
    assert (near - here).std() < 0.6
    assert np.corrcoef(here, [apart, far])[0, 1:] == pytest.approx([1 / math.e, 0], abs=0.06)
