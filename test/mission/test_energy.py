"""When to park and when to turn home, from telemetry alone."""

import math

import pytest
from support.telemetry import Feed, unknown
from support.town import town_settings

from los_relay_search.geometry.attitude import Attitude
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.signals import ReturnProfile

ENDURANCE_S = 1000
DRAIN = 100 / ENDURANCE_S
FAR_M = Vec3(1000.0, 0.0, 30.0)
# 1000 m at 5 m/s, 20 m down at 1.5 m/s, 10 m at 0.7 m/s, and 15 s of delays. Leaning adds 2 %.
WAY_HOME_S = 200 * 1.017 + 20 / 1.5 + 10 / 0.7 + 15


def hovering(percent=100.0, overrides=None, **fields):
    settings = town_settings({"budget.endurance_s": ENDURANCE_S, **(overrides or {})})
    feed = Feed(Energy(settings), percent, **fields)
    feed.run(3)
    return feed


def far(percent=100.0, overrides=None, **fields):
    return hovering(percent, overrides, **{"position_enu_m": FAR_M, **fields})


def turn_percent(overrides=None, **fields):
    return far(100.0, overrides, **fields).model.turn_percent


@pytest.mark.parametrize(
    ("percent", "why_park", "why_turn_home"),
    [
        (41, "", ""),
        (40, "the battery is at 40 %", ""),
        (26, "the battery is at 26 %", ""),
        (25, "the battery is at 25 %", "the battery is at its reserve, 25 %"),
    ],
)
def test_over_home_the_levels_are_those_that_are_set(percent, why_park, why_turn_home):
    energy = hovering(percent).model
    assert (energy.why_park(), energy.why_turn_home()) == (why_park, why_turn_home)


def test_far_away_it_turns_with_the_landing_charge_and_the_way_home_and_a_margin():
    assert turn_percent() == pytest.approx(15 + 1.15 * DRAIN * WAY_HOME_S, abs=0.05)
    assert far(44).model.why_turn_home() == ""
    assert far(43).model.why_turn_home() == "the battery is at 43 %, which the way home needs"


def test_the_level_for_parking_rises_as_much_as_that_for_turning():
    park_percent = turn_percent() + 40 - 25
    assert far(park_percent + 0.1).model.why_park() == ""
    assert far(park_percent - 0.1).model.why_park() == "the battery is at 58 %"


def test_with_no_drain_known_only_the_reserve_counts_and_no_time_is_promised():
    energy = far(26, {"budget.endurance_s": None}).model
    assert (energy.turn_percent, energy.time_left_s, energy.why_turn_home()) == (25, math.inf, "")
    assert energy.trip_problem(ZERO, FAR_M) == ""
    assert far(25, {"budget.endurance_s": None}).model.time_left_s == 0


def test_a_charge_that_was_never_known_stops_nothing():
    energy = Feed(Energy(town_settings())).run(10, read=unknown)
    assert (energy.why_park(), energy.why_turn_home(), energy.time_left_s) == ("", "", math.inf)


def test_an_endurance_that_was_learned_counts_over_the_one_that_is_set():
    energy = Energy(town_settings({"budget.endurance_s": ENDURANCE_S}), 500)
    Feed(energy, position_enu_m=FAR_M).run(3)
    assert energy.turn_percent - 15 == pytest.approx(2 * (turn_percent() - 15))


@pytest.mark.parametrize(
    ("profile", "more_s"),
    [
        (ReturnProfile(wait_s=60), 60),
        (ReturnProfile(altitude_m=90), 1.3 * 60 / 3 + 60 / 1.5),
        (ReturnProfile(descent_m_s=0.5), 20 / 0.5 - 20 / 1.5),
        (ReturnProfile(landing_m_s=0.35), 10 / 0.7),
        (ReturnProfile(altitude_m=90, wait_s=60, diversion="a rally point"), 0),
    ],
    ids=["waits", "climbs", "descends slowly", "lands slowly", "is not to be used"],
)
def test_px4s_return_is_paid_for_as_it_is_set(profile, more_s):
    more_percent = turn_percent(return_profile=profile) - turn_percent()
    assert more_percent == pytest.approx(1.15 * DRAIN * more_s)


def test_it_lands_three_points_before_px4s_own_failsafe():
    critical = ReturnProfile(critical_percent=20)
    assert turn_percent(return_profile=critical) - turn_percent() == pytest.approx(20 + 3 - 15)


def test_the_way_is_to_where_px4_now_has_its_home():
    assert turn_percent(home_enu_m=FAR_M.at_height(0)) == 25


def test_an_aircraft_that_lands_where_it_is_needs_no_way_home():
    assert turn_percent({"on_finish": "land"}) == 25


def test_a_detour_is_paid_for():
    feed = far()
    feed.model.detour_s = 100
    more_percent = feed.run(1).turn_percent - turn_percent()
    assert more_percent == pytest.approx(1.15 * DRAIN * 100, rel=0.02)


def test_a_headwind_home_costs_charge_and_a_tailwind_is_not_counted_on():
    into_the_west, into_the_east = Attitude(roll_deg=-20), Attitude(roll_deg=20)
    assert turn_percent(attitude=into_the_west) > turn_percent() + 1
    assert turn_percent(attitude=into_the_east) == pytest.approx(turn_percent(), abs=0.5)


def test_a_gale_that_it_can_hardly_fly_into_turns_it_home_at_once():
    assert "the way home needs" in far(attitude=Attitude(roll_deg=-44)).model.why_turn_home()


@pytest.mark.parametrize("position_m", [None, Vec3(math.nan, 0, 30)])
def test_without_a_position_the_last_budget_stands(position_m):
    assert far().change(position_enu_m=position_m).run(5).turn_percent == turn_percent()


def test_the_budget_is_still_kept_after_the_clock_has_stepped_back():
    feed = hovering()
    feed.change(position_enu_m=FAR_M).time_s = -100.0
    assert feed.run(1).turn_percent == pytest.approx(turn_percent())


def test_the_time_left_comes_true():
    feed = far()
    energy = feed.run(60, DRAIN)
    promised_s = energy.time_left_s
    assert feed.run(promised_s - 2, DRAIN).why_turn_home() == ""
    assert "the way home needs" in feed.run(4, DRAIN).why_turn_home()
    assert energy.time_left_s == 0


@pytest.mark.parametrize(
    ("percent", "altitude_m", "can_afford"),
    [(60, 120, True), (45, 120, False), (20, 30, True)],
    ids=["enough", "too high", "no dearer than the node's own way"],
)
def test_a_return_is_too_dear_only_if_the_nodes_own_way_is_cheaper(percent, altitude_m, can_afford):
    energy = far(percent, return_profile=ReturnProfile(altitude_m=altitude_m)).model
    assert energy.can_afford_return is can_afford


def test_a_trip_is_the_way_out_a_minute_there_and_the_way_home():
    speeds, energy = town_settings().speeds, hovering(is_armed=False).model
    out_s = 30 / speeds.climb_m_s + 1000 / speeds.level_m_s
    assert energy.round_trip_s(ZERO, FAR_M) == pytest.approx(out_s + 60 + WAY_HOME_S, abs=0.5)


def test_a_trip_that_the_charge_cannot_pay_for_is_refused_with_the_figures():
    enough, short = (hovering(percent, is_armed=False).model for percent in (61, 60))
    assert enough.trip_problem(ZERO, FAR_M) == ""
    assert short.trip_problem(ZERO, FAR_M).startswith(
        "the trip to the terminals and back needs 60 % of a 17-minute battery, and 60 % is left;"
    )


def test_a_percentage_that_follows_the_voltage_turns_home_sooner():
    by_charge, by_voltage = far(90).model, far(90, is_charge_by_voltage=True).model
    assert by_voltage.turn_percent == pytest.approx(47, abs=0.1)  # A LiPo then holds 43 %.
    assert by_voltage.turn_percent > by_charge.turn_percent
    assert 0 < by_voltage.time_left_s < by_charge.time_left_s


def test_a_lipos_plateau_does_not_pass_for_a_slow_drain():
    turns_percent = {}
    for is_by_voltage in (False, True):
        feed = far(44, {"budget.endurance_s": None}, is_charge_by_voltage=is_by_voltage)
        turns_percent[is_by_voltage] = feed.run(100, 0.06).turn_percent
    # From 44 to 38 % by the voltage, a LiPo loses 10 points.
    assert turns_percent[False] == pytest.approx(15 + 1.15 * 0.06 * WAY_HOME_S, abs=0.1)
    assert turns_percent[True] == pytest.approx(47, abs=0.1)
