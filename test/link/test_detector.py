import math
import random

import numpy as np
import pytest
from support.town import sensing_of

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.detector.cusum import Detector
from los_relay_search.link.readings.health import Reading
from los_relay_search.link.readings.measurement import Measurement
from los_relay_search.link.samples import Sight
from los_relay_search.settings.links import DetectorOptions, LinkOptions

FIXED = DetectorOptions("threshold", threshold_db=10, path_loss_exponent=0, hysteresis_db=4)
LEARNED = DetectorOptions()
LETTERS = {Sight.CLEAR: "C", Sight.BLOCKED: "b", Sight.UNKNOWN: "?"}


def judge(options, snrs_db, distances_m=None, overhead=0):
    """Return a letter for each reading's verdict. The first readings may be from overhead."""
    detector, verdicts = Detector(0, options), []
    for row, snr_db in enumerate(snrs_db):
        range_db = 10 * math.log10(distances_m[row] / 100) if distances_m is not None else 0.0
        verdicts += detector.feed(Measurement(row, Vec3(0, 0, 0), snr_db, range_db, row < overhead))
    verdicts += detector.flush()
    assert [verdict.time_s for verdict in verdicts] == list(range(len(snrs_db)))
    return "".join(LETTERS[verdict.sight] for verdict in verdicts)


def test_an_edge_is_placed_at_the_first_reading_past_it():
    assert judge(FIXED, [20] * 4 + [0] * 4 + [20] * 3) == "CCCCbbbbCCC"


def test_one_or_two_odd_readings_change_nothing():
    assert judge(FIXED, [20, 20, 20, 0, 20, 0, 0, 20, 20]) == "C" * 9
    assert judge(FIXED, [0, 0, 0, 90, 0, 0]) == "b" * 6


def test_inside_the_hysteresis_band_the_verdict_stays():
    assert judge(FIXED, [20] * 3 + [8.5] * 9) == "C" * 12
    assert judge(FIXED, [0] * 3 + [11.5] * 9) == "b" * 12
    assert judge(FIXED, [11.5] * 5) == "?" * 5


def test_the_threshold_can_follow_distance():
    following = DetectorOptions("threshold", threshold_db=10)
    assert judge(following, [5] * 6, [100] * 3 + [400] * 3) == "bbbCCC"


def test_after_a_gap_the_verdict_must_be_earned_again():
    assert judge(FIXED, [20, 20, 20, math.nan, 20, 20]) == "CCC???"


@pytest.mark.parametrize("gain_db", [-3, 10, 45])
def test_the_learned_level_needs_no_number(gain_db):
    noise = random.Random(1)
    truth = "C" * 60 + "b" * 80 + "C" * 40 + "b" * 30
    distances_m = np.linspace(60, 600, len(truth))
    snrs_db = [
        gain_db - 20 * math.log10(d / 100) + noise.gauss(*((0, 2) if sight == "C" else (-20, 5)))
        for sight, d in zip(truth, distances_m, strict=True)
    ]
    assert judge(LEARNED, snrs_db, distances_m) == truth


@pytest.mark.parametrize("exponent", [0.5, 2.0, 2.8])
def test_the_learned_level_follows_the_links_own_law_of_distance(exponent):
    out_m = np.geomspace(50, 2000, 600)
    distances_m = np.concatenate([[50] * 10, out_m, out_m[::-1]])
    snrs_db = 30 - 10 * exponent * np.log10(distances_m / 100)
    snrs_db[-300:-200] -= 15
    expected = "C" * 910 + "b" * 100 + "C" * 200
    assert judge(LEARNED, snrs_db, distances_m, overhead=10) == expected


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("level_db", [-15, 20])
def test_a_link_that_has_only_ever_been_blocked_is_never_called_clear(seed, level_db):
    noise = random.Random(seed)
    assert "C" not in judge(LEARNED, [noise.gauss(level_db, 5) for _ in range(4000)])


def test_a_level_too_weak_for_any_radio_is_not_clear_even_from_overhead():
    assert judge(LEARNED, [-12.0] * 30, overhead=30) == "b" * 26 + "?" * 4
    assert judge(LEARNED, [2.0] * 30, overhead=30) == "C" * 30


def test_two_levels_with_a_gentle_slope_between_them_prove_no_shadow():
    assert set(judge(LEARNED, [35.0] * 30 + list(np.linspace(35, 24, 45)) + [24.0] * 60)) == {"?"}


def test_a_higher_level_found_later_turns_the_first_into_a_shadow():
    verdicts = judge(LEARNED, [10.0] * 20 + [30.0] * 30 + [10.0] * 20, overhead=20)
    assert verdicts[-50:] == "C" * 30 + "b" * 20


def test_a_link_far_weaker_than_the_other_everywhere_is_doubted():
    def doubt(second_db):
        spot_m = Vec3(0, 0, 0)
        sensing = sensing_of((LinkOptions("a"), LinkOptions("b")), LEARNED, (spot_m, spot_m))
        for tick in range(25):
            readings = [Reading(tick, 0, 40.0), Reading(tick, 1, second_db)]
            sensing.update(tick, Vec3(0, 0, 100), readings)
        return sensing.why_unreliable()

    assert doubt(32.0) == ""
    assert doubt(20.0).startswith("link 2 was so much weaker")


def measured(reference_data, name):
    """One trace's levels over a noise floor, at every tenth sample, and the verdicts on them."""
    rsrp_dbm = np.loadtxt(reference_data / "radio" / f"{name}.csv", delimiter=",")[::10]
    snrs_db = rsrp_dbm[np.isfinite(rsrp_dbm)] + 110
    return snrs_db, np.array(list(judge(LEARNED, snrs_db, overhead=10)))


@pytest.mark.parametrize("name", ["los_A", "los_B"])
def test_measured_clear_runs_show_no_blockage(reference_data, name):
    assert set(measured(reference_data, name)[1]) == {"C"}


@pytest.mark.parametrize("receiver", "AB")
@pytest.mark.parametrize("run", ["agv_track1", "agv_track2", "pedestrian_track1"])
def test_measured_deep_fades_are_found(reference_data, run, receiver):
    snrs_db, verdicts = measured(reference_data, f"{run}_{receiver}")
    fade_db = np.median(snrs_db) - snrs_db
    assert set(verdicts[fade_db >= 10]) == {"b"}
    assert "b" not in verdicts[fade_db <= 2]
    assert np.mean(verdicts[fade_db <= 2] == "C") > 0.95
