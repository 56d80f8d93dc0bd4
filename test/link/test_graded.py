"""The detector with radios whose level depends on elevation and on the place."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

from los_relay_search.geometry.attitude import Attitude
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.detector.cusum import Detector
from los_relay_search.link.readings.measurement import Measurement
from los_relay_search.link.samples import Sight
from los_relay_search.settings.links import DetectorOptions

UP = Vec3(0.0, 0.0, 1.0)
OUT_AND_BACK_M = np.abs(np.arange(-200.0, 200.0, 0.5))  # Over the terminal, 50 m up.


def two_dipoles_db(east_m):
    cosine = east_m / np.hypot(east_m, 50)
    return 40 + 20 * np.log10(100 / np.hypot(east_m, 50)) + 20 * np.log10(cosine**2.6 + 0.03)


def judge(east_m, snrs_db):
    """Fly along a line, and then say that no more is coming."""
    detector, verdicts = Detector(0, DetectorOptions()), []
    for row, (x_m, snr_db) in enumerate(zip(east_m.tolist(), snrs_db.tolist(), strict=True)):
        verdicts += detector.feed(Measurement.of(row, snr_db, ZERO, Vec3(x_m, 0, 50), UP))
    detector.finish_calibration()
    if detector.level.is_known:
        verdicts += detector.flush()
    return detector, np.array([verdict.sight for verdict in verdicts])


def test_leaning_away_from_a_terminal_steepens_the_look_down_at_it():
    eastward = Attitude(roll_deg=10).up_enu
    measurement = Measurement.of(0, 20, ZERO, Vec3(100, 0, 100), eastward)
    assert math.degrees(measurement.elevation_rad) == pytest.approx(45)
    assert math.degrees(measurement.tilt_rad) == pytest.approx(10)
    assert measurement.at_100_m_db == pytest.approx(23.01, abs=0.01)


def test_the_null_overhead_is_neither_a_shadow_nor_the_clear_level():
    snrs_db = two_dipoles_db(OUT_AND_BACK_M)
    snrs_db[650:700] -= 22  # Still louder than the null.
    detector, sights = judge(OUT_AND_BACK_M, snrs_db)
    assert snrs_db[650:700].max() == pytest.approx(snrs_db[400], abs=2)
    assert detector.gradation.is_evident
    assert set(sights[650:700]) == {Sight.BLOCKED}
    assert Sight.BLOCKED not in np.delete(sights, np.s_[650:700])
    assert np.mean(np.delete(sights, np.s_[650:700]) == Sight.CLEAR) > 0.95


def test_a_level_between_sight_and_shadow_is_called_neither():
    snrs_db = two_dipoles_db(OUT_AND_BACK_M)
    snrs_db[650:700] -= 11
    assert set(judge(OUT_AND_BACK_M, snrs_db)[1][650:700]) == {Sight.UNKNOWN}


def test_scatter_that_belongs_to_the_place_is_seldom_taken_for_shadow():
    chance, east_m, flights = np.random.default_rng(0), np.tile(OUT_AND_BACK_M, 3), []
    for _ in range(6):
        scatter_db = np.convolve(chance.normal(size=len(east_m)), np.hanning(100), "same")
        snrs_db = two_dipoles_db(east_m) + 6 * scatter_db / scatter_db.std()
        flights.append(judge(east_m, chance.normal(snrs_db, 1.0))[1])
    sights = np.array(flights)
    assert np.mean(sights == Sight.BLOCKED) < 0.05
    assert np.mean(sights == Sight.CLEAR) > 0.5


@pytest.mark.parametrize(("spreads_db", "drop_db"), [((0, 0), 33), ((2, 5), 20), ((4, 5), 12)])
@pytest.mark.parametrize("seed", range(3))
def test_a_radio_with_two_levels_is_not_taken_for_graded(spreads_db, drop_db, seed):
    east_m = np.tile(OUT_AND_BACK_M[::3], 3)
    is_blocked = (east_m // 45 % 2).astype(int)
    snrs_db = 10 + 20 * np.log10(100 / np.hypot(east_m, 50)) - drop_db * is_blocked
    snrs_db = np.random.default_rng(seed).normal(snrs_db, np.take(spreads_db, is_blocked))
    assert not judge(east_m, snrs_db)[0].gradation.is_evident


@pytest.mark.parametrize(
    ("level_db", "spread_db", "is_presumed"),
    [(3, 2, True), (11, 2, True), (25, 2, False), (7, 5, False)],
)
def test_only_a_steady_level_that_meets_the_link_budget_is_presumed_clear(
    level_db, spread_db, is_presumed
):
    snrs_db = np.random.default_rng(0).normal(level_db, spread_db, 100)
    detector, sights = judge(np.full(100, 86.6), snrs_db)
    assert (detector.is_presuming, detector.needs_overflight) == (is_presumed, not is_presumed)
    assert (Sight.CLEAR in sights) == is_presumed


def test_one_small_step_does_not_cost_a_radio_its_proof_from_overhead():
    east_m = np.append(np.linspace(30, 0, 61), np.zeros(20))
    snrs_db = 30 + 20 * np.log10(100 / np.hypot(east_m, 50)) + 3.0 * (east_m > 24)
    detector, sights = judge(east_m, snrs_db)
    assert (detector.gradation.is_likely, detector.gradation.is_evident) == (True, False)
    assert sights[-1] == Sight.CLEAR


def test_a_presumed_level_that_a_louder_one_contradicts_asks_for_the_overflight():
    detector, _ = judge(np.full(80, 86.6), np.repeat([7.0, 27.0], 40))
    assert detector.needs_overflight


def test_a_measured_flight_in_the_open_is_seldom_called_blocked(reference_data):
    benchmark = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "verdicts.py")
    counts = benchmark["count_verdicts"](reference_data / "radio" / "elrs_wing.csv", -110)
    assert counts[Sight.BLOCKED] <= 0.05 * counts.total()
    assert counts[Sight.CLEAR] >= 0.5 * counts.total() > 100
