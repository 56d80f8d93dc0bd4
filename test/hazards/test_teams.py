"""One to eight terminals, of which some fail and come back."""

import math

import numpy as np
import pytest
from support.marks import coarse, quick
from support.rig import simulate_coarsely
from support.town import FRAME, TEAM_M, town, town_settings, town_values

from los_relay_search import InputError, Outcome, Settings, Vec3
from los_relay_search.mission.signals import TerminalFix

STRONGEST = {"strategy": "strongest", "auto_start": True, "detector.weakest_clear_db": -10}
BLOCKED = {f"link_{number}.silence_means": "blocked" for number in (1, 2, 3)}


def ring_m(count):
    angles_rad = np.arange(count) * math.tau / count
    return [Vec3(55 * math.cos(angle), 55 * math.sin(angle), 0.0) for angle in angles_rad]


def team(make_rig, overrides=None):
    return make_rig(STRONGEST | (overrides or {}), terminals_m=TEAM_M)


def silence(rig, *links):
    rig.tamper = lambda link, snr_db: None if link in links else snr_db


def news(rig):
    return [event.reason for event in rig.events if event.reason.startswith("terminal ")]


def levels_db(rig):
    return [radio.poll(rig.px4.time_s + 1, rig.position_m)[0] for radio in rig.radios]


@pytest.mark.parametrize("count", [1, 3, 8])
def test_it_parks_near_the_best_place_for_the_weakest_link(count):
    terminals_m = ring_m(count)
    settings = town_settings({"strategy": "strongest"}, terminals_m)
    result = simulate_coarsely(town(), settings)
    assert (result.outcome, result.unserved) == (Outcome.RELAYING, ())

    side_m = np.arange(-80.0, 81, 4)
    places_m = np.stack(np.meshgrid(side_m, side_m, np.arange(24.0, 80, 4)), -1).reshape(-1, 3)
    places_m = np.vstack([places_m, FRAME.to_enu(result.true_position)])
    is_in_sight = np.all([town().horizon(at_m).sees(places_m) for at_m in terminals_m], axis=0)
    ranges_m = np.linalg.norm(places_m[:, None] - terminals_m, axis=2).max(axis=1)
    assert is_in_sight[-1]
    assert (
        settings.channel.snr_db(ranges_m[-1])
        > settings.channel.snr_db(ranges_m[is_in_sight].min()) - 2
    )


def test_a_plan_for_six_goes_by_the_weakest_of_them_all(make_rig):
    rig = make_rig(settings=town_settings(STRONGEST | {"budget.search_s": 40}, ring_m(6)))
    rig.tamper = lambda link, snr_db: snr_db - 10 * (link == 5)
    rig.until("RELAYING")
    *others_db, last_db = levels_db(rig)
    assert rig.supervisor.unserved() == {}
    assert last_db > min(others_db) + 3  # It has gone towards the weak one.
    assert f"the weakest link is at {last_db - 10:.0f} dB" in rig.mission.reason


@pytest.mark.parametrize("strategy", ["plane", "staged", "skyline"])
@pytest.mark.parametrize("count", [1, 3])
def test_the_strategies_for_two_refuse_any_other_number(strategy, count):
    with pytest.raises(InputError, match=f"^{strategy} serves exactly two terminals, not {count};"):
        town_settings({"strategy": strategy}, ring_m(count))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"terminal_5.lat_deg": 47.4, "terminal_5.lon_deg": 8.5}, "terminal_4 needs lat_deg"),
        ({"link_4.delay_s": 1}, "terminal_4 needs lat_deg"),
        ({"terminal_9.lat_deg": 47.4}, "8 terminals at most"),
        ({"link_3.topic": "link_1/snr"}, "link_1 and link_3 read the same topic"),
        ({"terminal_3.lat_deg": 48}, "terminals 1 and 3 are 67 km apart"),
        ({"terminal_3.system_id": 1}, "the aircraft's own"),
        ({"terminal_2.system_id": 7, "terminal_3.system_id": 7}, "same system_id"),
        ({"terminal_3.system_id": 7, "terminal_3.fix_topic": "fix"}, "keep one"),
    ],
)
def test_a_team_that_makes_no_sense_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        Settings.from_values(town_values(STRONGEST | values, TEAM_M))


@quick
@pytest.mark.parametrize("overrides", [{}, BLOCKED], ids=["unknown", "blocked"])
def test_one_that_falls_silent_is_named_and_taken_back_and_the_aircraft_stays(make_rig, overrides):
    rig = team(make_rig, overrides)
    rig.until("RELAYING")
    parked_m, mark = rig.position_m, len(rig.track_m)
    silence(rig, 2)
    rig.run(400)  # Longer than it would wait for one of two.
    assert (rig.state, rig.supervisor.unserved()) == ("RELAYING", {3: "link_3/snr is silent"})
    assert not rig.mission.in_sight
    silence(rig)
    rig.run(10)
    assert news(rig) == [
        "terminal 3 is not served: link_3/snr is silent",
        "terminal 3 is served again",
    ]
    assert (rig.state, rig.supervisor.unserved()) == ("RELAYING", {})
    assert max(math.dist(at_m, parked_m) for at_m in rig.track_m[mark:]) < 1


@coarse
@pytest.mark.parametrize("overrides", [{}, BLOCKED], ids=["unknown", "blocked"])
def test_one_that_is_dead_from_the_start_holds_nobody_up_and_is_searched_for_later(
    make_rig, overrides
):
    rig = team(make_rig, overrides)
    silence(rig, 0)
    rig.until("RELAYING", limit_s=260)
    assert list(rig.supervisor.unserved()) == [1]
    without_db = levels_db(rig)
    assert without_db[0] < min(without_db[1:]) - 3  # So the place will not do for it.
    silence(rig)
    rig.until("SEARCHING", limit_s=20)
    rig.until("RELAYING")
    assert rig.supervisor.unserved() == {}
    assert min(levels_db(rig)) > without_db[0] + 1


@coarse
def test_one_that_dies_during_the_search_is_set_aside(make_rig):
    rig = team(make_rig, BLOCKED)
    rig.until("SEARCHING")
    rig.run(20)
    silence(rig, 1)
    rig.until("RELAYING", limit_s=300)
    assert list(rig.supervisor.unserved()) == [2]


@coarse
def test_one_that_is_never_heard_with_the_others_is_given_up_and_the_others_are_served(make_rig):
    rig = team(make_rig, BLOCKED | {"budget.search_s": 90})

    def only_from_its_own_side(link, snr_db):
        return snr_db if (rig.position_m.x > 35) == (link == 2) else None

    rig.tamper = only_from_its_own_side
    rig.until("RELAYING")
    assert rig.supervisor.unserved() == {3: "no place was found that hears it with the others"}
    mark = len(rig.events)
    rig.run(120)
    assert rig.events[mark:] == []


@pytest.mark.parametrize("rate_hz", [20, 10])
def test_one_that_gives_only_noise_is_given_up(make_rig, rate_hz):
    rig, noise = team(make_rig, {"budget.search_s": 40}), np.random.default_rng(0)
    rig.tick_s = 1 / rate_hz  # At 10 Hz it first parks where a sound link is in shadow.
    rig.tamper = lambda link, snr_db: noise.normal(-22, 1) if link == 2 else snr_db
    rig.until("RELAYING")
    assert "link 3 has only -22 dB" in rig.supervisor.unserved()[3]


@quick
def test_with_only_one_left_it_waits_as_for_one_of_two(make_rig):
    rig = team(make_rig, {"budget.unknown_relay_s": 40})
    rig.until("RELAYING")
    silence(rig, 0, 2)
    rig.until("HOLDING", limit_s=60)
    assert rig.mission.outcome is Outcome.CANNOT_TELL


def test_a_start_needs_two_terminals_and_names_what_it_lacks(make_rig):
    rig = team(make_rig, {"auto_start": False})
    silence(rig, 0, 2)
    rig.run(5)
    assert rig.supervisor.problems() == ["link_1/snr is silent", "link_3/snr is silent"]
    silence(rig, 2)
    rig.run(1)
    assert (rig.supervisor.problems(), list(rig.supervisor.unserved())) == ([], [3])


@quick
def test_one_without_a_position_joins_with_its_first_fix(make_rig):
    rig = team(make_rig)
    unplaced = {"terminal_3.lat_deg": None, "terminal_3.lon_deg": None, "terminal_3.fix_topic": "f"}
    rig.settings = town_settings(STRONGEST | unplaced, TEAM_M)
    rig.restart_node()
    rig.until("RELAYING")
    assert rig.supervisor.unserved() == {3: "it has no position yet"}
    rig.tick(fixes=(TerminalFix(2, *FRAME.to_geo(TEAM_M[2])[:2]),))
    rig.run(10)
    rig.until("RELAYING")
    assert rig.supervisor.unserved() == {}
    assert "FOLLOWING" not in [event.state.name for event in rig.events]


@coarse
def test_one_that_comes_and_goes_does_not_keep_it_from_relaying(make_rig):
    rig = team(make_rig)
    rig.tamper = lambda link, snr_db: None if link == 2 and rig.px4.time_s % 20 < 10 else snr_db
    rig.until("RELAYING", limit_s=300)
    assert news(rig).count("terminal 3 is served again") == 1


def test_one_that_walks_into_a_shadow_is_followed_and_warned_of(make_rig):
    rig = team(make_rig, BLOCKED)
    rig.until("RELAYING")
    rig.report_move(2, TEAM_M[2]._replace(x=61))
    silence(rig, 2)
    rig.run(20)
    assert (rig.state, rig.supervisor.unserved()) == ("FOLLOWING", {})
    of_it = [each for each in news(rig) if each.startswith("terminal 3")]
    assert of_it == ["terminal 3 is moving", "terminal 3 has not been heard for 10 s"]
