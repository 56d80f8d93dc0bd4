"""A terminal that moves. The town's one block is the only thing that can hide it."""

import math
import random

import pytest
from support.marks import coarse, quick
from support.town import FLOOR_M, FRAME

from los_relay_search import Outcome, Vec3
from los_relay_search.mission.signals import Command, TerminalFix
from los_relay_search.mission.states import Severity
from los_relay_search.sim.vehicle import Wander
from los_relay_search.status.text import severity_of


def relaying(make_rig, overrides=None, louder_db=0):
    rig = make_rig(overrides)
    rig.tamper = lambda _, snr_db: snr_db + louder_db
    rig.until("RELAYING")
    return rig


def move(rig, seconds, velocity_m_s=Vec3(0, 1.4, 0), error_m=2.0):  # noqa: B008
    """Move terminal 2, and return the weakest link's SNR in each second."""
    radio, error = rig.radios[1], Wander(Vec3(error_m, error_m, 0), 30, random.Random(1))
    weakest_db = []
    for _ in range(seconds):
        radio.move_terminal(radio.terminal_enu_m.moved(velocity_m_s))
        fix = FRAME.to_geo(radio.terminal_enu_m.moved(error.advance(1.0)))
        rig.tick(fixes=(TerminalFix(1, *fix[:2]),))
        rig.run(1 - rig.tick_s)
        weakest_db.append(min(link.snr_db for link in rig.supervisor.health))
    return weakest_db


def states(rig, since=0):
    return [event.state.name for event in rig.events[since:]]


def test_it_moves_before_a_link_fails_where_staying_loses_it(make_rig):
    least_db, outage_s = {}, {}
    for enabled in (True, False):
        rig = relaying(make_rig, {"follow.enabled": enabled, "follow.least_snr_db": 8})
        parked_db = rig.mission.plans.progress.best_snr_db
        behind_the_block_m_s = Vec3(-1.0, -0.5, 0)
        weakest_db = move(rig, 130, behind_the_block_m_s)
        least_db[enabled] = min(weakest_db) - parked_db
        outage_s[enabled] = sum(snr_db < 8 for snr_db in weakest_db)
        assert rig.state == "FOLLOWING" or not enabled
    assert outage_s[True] < outage_s[False] / 2
    assert least_db[True] > least_db[False] + 2


@quick
def test_gps_wander_moves_nothing(make_rig):
    rig = relaying(make_rig)
    parked_m, mark = rig.position_m, len(rig.events)
    move(rig, 300, velocity_m_s=Vec3(0, 0, 0), error_m=3.5)
    assert states(rig, mark) == []
    assert math.dist(rig.position_m, parked_m) < 0.5


@quick
def test_with_a_wide_margin_it_hardly_moves(make_rig):
    rig = relaying(make_rig, louder_db=60)
    path_m = rig.mission.trajectory.path_m
    move(rig, 60)
    assert rig.state == "FOLLOWING"
    assert rig.mission.trajectory.path_m - path_m < 20


@coarse
def test_once_all_are_at_rest_it_verifies_a_place_and_parks_with_what_it_knew(make_rig):
    rig = relaying(make_rig, {"follow.least_snr_db": 0})
    first_s, mark = rig.mission.odometer.time_s, len(rig.events)
    move(rig, 25)
    assert (rig.state, rig.mission.outcome, rig.mission.in_sight) == (
        "FOLLOWING",
        Outcome.RELAYING,
        False,
    )
    rig.until("TRANSIT", limit_s=45)
    rig.until("RELAYING", limit_s=first_s / 3)
    assert states(rig, mark) == ["FOLLOWING", "TRANSIT", "SEARCHING", "PARKING", "RELAYING"]


@coarse
def test_a_move_during_the_search_is_followed_and_then_searched_for(make_rig):
    rig = make_rig()
    rig.until("SEARCHING")
    move(rig, 30)
    assert (rig.state, rig.mission.outcome) == ("FOLLOWING", Outcome.RELAYING)
    rig.until(lambda: rig.mission.phase == "survey", limit_s=60)
    rig.until("RELAYING")


@quick
def test_it_keeps_its_limits_when_the_terminal_drives_out_of_the_fence(make_rig):
    rig = relaying(make_rig, {"fence.radius_m": 60, "max_altitude_m": 60}, louder_db=20)
    mark = len(rig.track_m)
    move(rig, 50, Vec3(6, 6, 0))
    track_m = rig.track_m[mark:]
    assert 50 < max(math.hypot(*at_m[:2]) for at_m in track_m) < 60
    assert all(FLOOR_M < at_m.z < 60 for at_m in track_m)


@quick
@pytest.mark.parametrize(
    ("overrides", "fault", "state"),
    [
        ({}, lambda rig: rig.px4.set_mode("POSCTL"), "TAKEN_OVER"),
        ({}, lambda rig: setattr(rig.px4, "battery_percent", 20.0), "RETURNING"),
        ({"budget.relay_s": 35, "on_finish": "return"}, lambda _: None, "RETURNING"),
    ],
    ids=["pilot", "battery", "relay_s"],
)
def test_following_ends_as_relaying_does(make_rig, overrides, fault, state):
    rig = relaying(make_rig, overrides)
    move(rig, 30)
    assert rig.state == "FOLLOWING"
    fault(rig)
    move(rig, 8)
    assert state in states(rig)
    mark = len(rig.sent)
    move(rig, 3)
    assert rig.setpoints(mark) == []


@quick
def test_it_follows_again_after_an_abort_and_a_start(make_rig):
    rig = relaying(make_rig)
    move(rig, 30)
    rig.tick(Command.ABORT)
    move(rig, 3)
    assert rig.start() == ""
    mark = len(rig.events)
    move(rig, 60)
    assert states(rig, mark)[-1] == "FOLLOWING"


@quick
def test_a_resume_after_following_has_its_time_to_search(make_rig):
    rig = relaying(make_rig, {"budget.search_s": 30})
    move(rig, 25)
    rig.run(3)
    rig.tick(Command.ABORT)
    rig.run(40)
    mission = rig.mission
    assert rig.start() == ""
    rig.until(lambda: rig.mission.phase == "survey", limit_s=60)
    assert rig.mission is mission


@quick
def test_a_link_under_its_need_is_warned_of_once_until_it_has_recovered(make_rig):
    rig = relaying(make_rig, {"budget.search_s": 30}, louder_db=30)
    move(rig, 20)
    mark = len(rig.events)
    for weak_s in (2, 20, 8):
        rig.tamper = lambda link, snr_db: 4 + snr_db % 0.4 if link else snr_db + 30
        move(rig, weak_s)
        rig.tamper = lambda _, snr_db: snr_db + 30
        move(rig, 7)
    told = [(each.reason, severity_of(each, None)) for each in rig.events[mark:]]
    assert told == [("terminal 2 is too weak: 4 dB, and needs 10", Severity.WARNING)] * 2
