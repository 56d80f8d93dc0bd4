"""One link's radio map, learned from circles flown about a terminal at the origin, 60 m up."""

import math

import numpy as np
import pytest

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.radio_map.model import RadioMap
from los_relay_search.link.radio_map.odds import log_odds_of_sight


def at(azimuth_deg, elevation_deg, height_m=60.0):
    range_m, turn = height_m / math.tan(math.radians(elevation_deg)), math.radians(azimuth_deg)
    return Vec3(range_m * math.cos(turn), range_m * math.sin(turn), height_m)


def open_db(point_m, tilt_rad=0.0):
    """An isotropic terminal, and a dipole on the aircraft."""
    elevation_rad = math.atan2(point_m.z, math.hypot(point_m.x, point_m.y)) + tilt_rad
    gain_db = 10 * math.log10(math.cos(elevation_rad) ** 2.6 + 0.03)
    return 40 - 20 * math.log10(math.hypot(*point_m) / 100) + gain_db


def street_db(point_m):
    """A street runs along x. Outside it, walls hide all that is under 55 degrees."""
    in_street = abs(point_m.y) < 0.25 * abs(point_m.x)
    is_steep = point_m.z > math.tan(math.radians(55)) * math.hypot(point_m.x, point_m.y)
    return open_db(point_m) - (0 if in_street or is_steep else 25)


def learn(level_db, elevations_deg=(30, 45, 65), tilt_rad=lambda _: 0.0):
    grid, noise = CellGrid(), np.random.default_rng(0)
    for elevation_deg in elevations_deg:
        for azimuth_deg in range(360):
            point_m, tilt = at(azimuth_deg, elevation_deg), tilt_rad(azimuth_deg)
            grid.add(point_m, noise.normal(level_db(point_m, tilt), 1.0), tilt)
    return RadioMap(ZERO, grid.cells())


def test_what_was_heard_low_down_holds_higher_up_in_the_same_direction():
    points_m = [at(0, 38, 110), at(180, 38, 110), at(90, 38, 110), at(-90, 70, 110)]
    forecast = learn(lambda point_m, _: street_db(point_m)).forecast(np.array(points_m))
    assert forecast.mean_db == pytest.approx(list(map(street_db, points_m)), abs=3)
    assert (forecast.sight > 0.9).tolist() == [True, True, False, True]
    assert forecast.sight[2] < 0.1


def test_a_reflection_as_loud_as_sight_is_given_away_by_the_shadow_above_it():
    def level_db(point_m, _):
        is_echo = point_m.y > 3 * abs(point_m.x) and math.hypot(point_m.x, point_m.y) > 90
        return open_db(point_m) if is_echo else street_db(point_m)

    points_m = [at(90, 30), at(0, 30)]
    radio_map = learn(level_db, (30, 38, 45, 65))
    forecast = radio_map.forecast(np.array(points_m))
    assert forecast.mean_db == pytest.approx(list(map(open_db, points_m)), abs=2.5)
    assert forecast.sight[0] < 0.5 < forecast.sight[1]
    echo, street, sky = log_odds_of_sight([radio_map], np.array([*points_m, at(90, 65)]))[0]
    assert echo < 0 < street < sky
    assert sky > 3


def test_what_the_aircrafts_tilt_did_to_a_reading_is_not_put_down_to_the_place():
    radio_map = learn(
        open_db, (45, 60), lambda azimuth_deg: 0.25 if azimuth_deg % 60 < 30 else -0.25
    )
    points_m = [at(15, 60), at(45, 60)]
    assert open_db(points_m[1], -0.25) - open_db(points_m[0], 0.25) > 8
    assert radio_map.forecast(np.array(points_m)).mean_db == pytest.approx(
        open_db(points_m[0]), abs=1.5
    )


def test_it_is_surer_near_its_readings_and_its_probabilities_fall_with_the_level():
    forecast = learn(open_db, (45,)).forecast(np.array([at(0, 45), at(0, 15)]))
    assert forecast.clear_sd_db[0] < 1.5
    assert forecast.clear_sd_db[1] > 3
    probabilities = forecast.probability_above(open_db(at(0, 45)) + np.array([-5.0, 0.0, 5.0]))[
        :, 0
    ]
    assert probabilities == pytest.approx([1, 0.5, 0], abs=0.3)


def test_a_link_that_has_only_been_silent_is_expected_overhead():
    grid = CellGrid()
    for east_m in range(60, 120):
        grid.add(Vec3(east_m, 0, 60), -math.inf)
    forecast = RadioMap(ZERO, grid.cells()).forecast(np.array([at(0, 35), at(0, 85)]))
    assert forecast.mean_db[0] < grid.sensitivity_db < forecast.mean_db[1]


def test_the_cells_stay_few_however_long_the_flight():
    grid = CellGrid()
    for point_m in np.random.default_rng(0).uniform(0, 300, (5000, 3)):
        grid.add(Vec3.of(point_m), 20.0)
    cells = grid.cells()
    assert 200 < len(cells.snr_db) <= 450
    assert cells.readings.sum() == 5000
    assert cells.snr_db == pytest.approx(20)
