"""The charge and the drain, from PX4's percentages alone."""

import math

import pytest
from support.telemetry import STEP_S, Feed, unknown

from los_relay_search.mission.energy.battery import Battery

DRAIN = 0.1  # Points a second: a battery of 1000 s.


def learned(drain_percent_s=DRAIN):
    feed = Feed(Battery(None))
    feed.run(60, drain_percent_s)
    return feed


def test_the_charge_is_unknown_until_three_readings_have_come():
    feed = Feed(Battery(None), 80)
    assert math.isnan(feed.run(5, read=unknown).charge_percent)
    assert math.isnan(feed.run(2 * STEP_S).charge_percent)
    assert feed.run(STEP_S).charge_percent == 80


@pytest.mark.parametrize("wild_percent", [0.0, 100.0])
def test_two_wild_readings_are_outvoted_and_a_third_is_believed(wild_percent):
    feed = Feed(Battery(None), 60)
    feed.run(5)
    feed.percent = wild_percent
    assert feed.run(2 * STEP_S).charge_percent == 60
    assert feed.run(STEP_S).charge_percent == wild_percent


def test_one_report_that_is_seen_on_many_ticks_has_one_vote():
    feed = Feed(Battery(None), 60)
    feed.run(5)
    feed.percent = 0.0
    battery = feed.run(STEP_S)
    for tick in range(1, 40):
        battery.update(feed.time_s + tick / 20, feed.vehicle)
    assert battery.charge_percent == 60


@pytest.mark.parametrize("drain_percent_s", [0.03, 0.1, 0.5])
def test_a_steady_drain_is_learned(drain_percent_s):
    assert learned(drain_percent_s).model.drain_percent_s == pytest.approx(drain_percent_s)


@pytest.mark.parametrize(("drain_percent_s", "known_s"), [(0.05, 36), (0.3, 16)])
def test_the_drain_is_trusted_after_30_s_or_3_points_past_the_sag(drain_percent_s, known_s):
    feed = Feed(Battery(None))
    assert feed.run(known_s - 1, drain_percent_s).drain_percent_s == 0
    assert feed.run(2, drain_percent_s).drain_percent_s == pytest.approx(drain_percent_s)


@pytest.mark.parametrize("step_percent", [1, 5, 10])
def test_the_drain_is_learned_from_a_charge_that_comes_in_steps(step_percent):
    battery = Feed(Battery(None)).run(
        400, DRAIN, lambda percent: step_percent * round(percent / step_percent)
    )
    assert 0.9 * DRAIN < battery.drain_percent_s < 1.3 * DRAIN


@pytest.mark.parametrize("fields", [{"is_armed": False}, {"is_landed": True}])
def test_nothing_is_learned_on_the_ground(fields):
    battery = Feed(Battery(None), **fields).run(100, DRAIN)
    assert (battery.drain_percent_s, battery.charge_percent) == (0, pytest.approx(90, abs=0.2))


def test_the_sag_at_lift_off_is_no_drain():
    feed = Feed(Battery(None), is_landed=True)
    feed.run(10)
    feed.change(is_landed=False).run(4, 1.5)
    assert feed.run(40, DRAIN).drain_percent_s == pytest.approx(DRAIN)


def test_a_failing_cells_step_lowers_the_charge_and_is_no_drain():
    feed = learned()
    feed.percent -= 20
    battery = feed.run(10, DRAIN)
    assert battery.charge_percent == pytest.approx(feed.percent, abs=0.2)
    assert battery.drain_percent_s == pytest.approx(DRAIN, rel=0.05)


def test_a_drain_that_no_battery_has_is_not_learned():
    feed = Feed(Battery(None))
    assert feed.run(30, 50 / 30).drain_percent_s == 0
    assert feed.run(60).charge_percent == pytest.approx(50)


def test_a_rising_drain_is_followed_sooner_than_a_falling_one():
    harder, easier = learned(), learned(2 * DRAIN)
    risen = harder.run(90, 2 * DRAIN).drain_percent_s - DRAIN
    fallen = 2 * DRAIN - easier.run(90, DRAIN).drain_percent_s
    assert DRAIN > risen > 1.1 * fallen > 0


def test_a_charge_that_rises_gives_no_negative_drain():
    assert Feed(Battery(None), 50).run(100, -DRAIN).drain_percent_s == 0


def test_the_endurance_that_is_set_counts_at_first_and_gives_way_to_the_flight():
    feed = Feed(Battery(500))
    assert feed.model.drain_percent_s == 2 * DRAIN
    assert feed.run(15, DRAIN).drain_percent_s == pytest.approx(2 * DRAIN, rel=0.05)
    assert feed.run(120, DRAIN).drain_percent_s == pytest.approx(DRAIN, rel=0.05)


def test_a_charge_that_never_falls_leaves_the_endurance_that_is_set():
    assert Feed(Battery(1000)).run(200).drain_percent_s == DRAIN


def test_a_charge_that_is_lost_in_flight_is_reckoned_on_the_safe_side_until_it_is_back():
    feed = learned()
    lost_percent = feed.model.charge_percent
    assert lost_percent - feed.run(100, DRAIN, unknown).charge_percent == pytest.approx(14)
    assert feed.run(3, DRAIN).charge_percent == pytest.approx(feed.percent, abs=0.2)


def test_a_charge_that_is_lost_on_the_ground_does_not_fall():
    feed = Feed(Battery(1000), 70, is_armed=False)
    feed.run(5)
    assert feed.run(100, read=unknown).charge_percent == 70


def test_the_drain_outlasts_a_landing_and_a_new_battery():
    feed = learned()
    feed.change(is_armed=False).percent = 100.0
    battery = feed.run(60)
    assert (battery.charge_percent, battery.drain_percent_s) == (100, pytest.approx(DRAIN))
    assert feed.change(is_armed=True).run(20, DRAIN).drain_percent_s == pytest.approx(DRAIN)


def test_a_clock_that_steps_back_spoils_neither_the_charge_nor_the_drain():
    feed = learned()
    feed.time_s = 0.0
    battery = feed.run(20, DRAIN)
    assert battery.charge_percent == pytest.approx(feed.percent, abs=0.2)
    assert battery.drain_percent_s == pytest.approx(DRAIN)


def test_the_time_off_the_scale_does_not_flatten_the_drain():
    feed = Feed(Battery(None))
    feed.run(200, is_off_scale=True)
    assert feed.run(40, DRAIN).drain_percent_s == pytest.approx(DRAIN, rel=0.02)
