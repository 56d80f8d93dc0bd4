import math
from types import SimpleNamespace

import pytest
from support.town import sensing_of

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.fields import reading_in
from los_relay_search.link.readings.health import LinkHealth, Reading
from los_relay_search.settings.links import DetectorOptions, LinkOptions

FIXED = DetectorOptions("threshold", threshold_db=10, path_loss_exponent=0)
ENDS_M = (Vec3(0, -50, 0), Vec3(0, 50, 0))


@pytest.mark.parametrize(
    ("options", "value", "noise", "snr_db"),
    [
        ({}, 12.5, 0, 12.5),
        ({"noise_floor_dbm": -95}, -61, 0, 34),
        ({"scale": 0.1, "offset_db": -20}, 450, 0, 25),
        ({"scale": 0.5, "offset_db": -127, "noise_field": "noise"}, 180, 60, 60),
        ({"unknown_values": (0.0,)}, 0, 0, None),
        ({"unknown_values": (255.0,), "noise_field": "noise"}, 180, 255, None),
        ({}, 255, 0, None),
        ({}, math.nan, 0, None),
        ({}, -math.inf, 0, None),
    ],
)
def test_raw_readings_become_snr_or_nothing(options, value, noise, snr_db):
    assert LinkHealth(LinkOptions(**options)).take(Reading(0, 0, value, noise)) == snr_db


@pytest.mark.parametrize(("period_s", "silent_after_s"), [(0.1, 1.5), (1.0, 4.0), (3.0, 12.0)])
def test_silence_is_judged_by_the_links_own_rate(period_s, silent_after_s):
    health = LinkHealth(LinkOptions())
    for count in range(-10, 1):
        health.take(Reading(count * period_s, 0, count))
    assert not health.is_silent(silent_after_s - 0.1)
    assert health.is_silent(silent_after_s + 0.1)


@pytest.mark.parametrize(
    ("options", "farthest_m", "is_frozen"),
    [({}, 100, False), ({}, 200, True), ({"saturation_db": 22}, 200, False)],
)
def test_a_constant_is_frozen_only_if_the_range_should_have_moved_it(
    options, farthest_m, is_frozen
):
    health = LinkHealth(LinkOptions(**options))
    for count in range(201):
        health.take(Reading(count / 10, 0, 22.0), 100 + (farthest_m - 100) * count / 200)
    assert health.is_frozen == is_frozen


def test_a_shadows_silence_does_not_lower_the_measured_rate():
    health = LinkHealth(LinkOptions(silence_means="blocked"))
    for time_s in (0.0, 0.1, 0.2, 30.0, 30.1):
        health.take(Reading(time_s, 0, time_s))
    assert health.period_s == pytest.approx(0.1)


def test_live_noise_does_not_hide_a_frozen_signal():
    health = LinkHealth(LinkOptions(noise_field="noise"))
    for count in range(100):
        health.take(Reading(count, 0, 90 + count % 3 * (count < 60), 40 + count % 2))
    assert health.is_frozen


def test_a_held_value_that_dies_in_a_hover_is_frozen_after_a_minute():
    health = LinkHealth(LinkOptions())
    for count in range(1000):
        health.take(Reading(count / 10, 0, 20 + min(count, 395) // 5 % 2), 100)
        assert health.is_frozen == (count > 995)


def test_samples_are_placed_where_the_vehicle_was_and_pair_links_of_different_rates():
    links = LinkOptions("fast"), LinkOptions("slow", delay_s=1.0)
    sensing = sensing_of(links, FIXED, ENDS_M)
    for tick in range(201):
        time_s = tick / 10
        readings = [Reading(time_s, 0, 20.0 + tick % 2)]
        if tick % 10 == 0:
            readings.append(Reading(time_s, 1, 20.0 if time_s - 1.0 < 10 else 0.0))
        sensing.update(time_s, Vec3(time_s, 0, 50), readings)
    samples = sensing.merger.take()
    east_m, slow = samples.positions_m[:, 0], samples.sight[:, 1]
    assert set(samples.sight[:, 0]) == {1}
    assert set(slow[east_m < 9.01]) == {1}
    assert set(slow[(east_m > 9.01) & (east_m < 9.99)]) == {0}
    assert set(slow[east_m > 9.99]) == {-1}
    assert samples.both_clear.tolist() == (east_m < 9.01).tolist()
    assert samples.any_blocked.tolist() == (east_m > 9.99).tolist()


def test_a_field_is_found_by_its_path():
    message = SimpleNamespace(peers=[SimpleNamespace(rssi=-60, noise=-90)], empty=[])
    options = LinkOptions(field="peers[0].rssi", noise_field="peers[0].noise")
    assert reading_in(message, options, 1, 5.0) == (5.0, 1, -60.0, -90.0)
    assert math.isnan(reading_in(message, LinkOptions(field="empty[0].rssi"), 0, 0).value)
    with pytest.raises(InputError, match="no numeric field 'peers'"):
        reading_in(message, LinkOptions(field="peers"), 0, 0)
