"""One fix from somewhere else changes nothing, and a real move is still followed."""

import math

import pytest
from support.bags import review_of
from support.marks import both_kinds, coarse
from support.town import FRAME, TERMINALS_M, town_settings

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import Command, TerminalFix
from los_relay_search.recording.recorder import Recorder

STRONGEST = {"strategy": "strongest", "budget.search_s": 30}
THRESHOLD = {"detector.mode": "threshold"}
PLANE = {"strategy": "plane", **THRESHOLD}


def report(rig, *easts_m, repeats=1):
    """Send a fix of terminal 2 each second, that far east of its place."""
    for east_m in easts_m:
        fix = TerminalFix(1, *FRAME.to_geo(TERMINALS_M[1].moved(Vec3(east_m, 0, 0)))[:2])
        for _ in range(repeats):
            rig.tick(fixes=(fix,))
            rig.run(1 / repeats - rig.tick_s)


def believed_east_m(rig):
    return FRAME.to_enu(rig.supervisor.settings.terminals[1].place).x


@coarse
@pytest.mark.parametrize("values", [PLANE, STRONGEST], ids=["plane", "strongest"])
def test_a_stray_fix_while_parked_does_not_withdraw_sight(make_rig, values):
    rig = make_rig(values)
    rig.until("RELAYING")
    mark = len(rig.events)
    report(rig, 0, 11, 0, 0)
    report(rig, 11, 0, repeats=5)
    assert (rig.mission.in_sight, rig.events[mark:]) == (True, [])


@coarse
@pytest.mark.parametrize("values", [PLANE, STRONGEST], ids=["plane", "strongest"])
def test_a_stray_fix_in_the_search_changes_nothing_though_it_is_the_last(make_rig, values):
    rigs = make_rig(values), make_rig(values)
    for rig, easts_m in zip(rigs, [(0, 0), (0, 700)], strict=True):
        rig.until("SEARCHING")
        report(rig, *easts_m)
        rig.until("RELAYING")
    assert rigs[1].events == rigs[0].events
    assert rigs[1].track_m == rigs[0].track_m


@coarse
def test_a_stray_last_fix_does_not_turn_a_fade_into_following(make_rig):
    rig = make_rig(STRONGEST)
    rig.until("RELAYING")
    report(rig, 0, 7)
    rig.tamper = lambda _, snr_db: snr_db - 15
    rig.until("REGAINING")
    rig.run(2)
    assert rig.state == "REGAINING"


@both_kinds
def test_a_stray_fix_before_a_resume_keeps_the_search(make_rig):
    rig = make_rig(THRESHOLD)
    rig.until("SEARCHING")
    rig.tick(Command.ABORT)
    mission = rig.mission
    report(rig, 0, 0, 13)
    assert (rig.start(), rig.mission is mission) == ("", True)


def test_a_stray_fix_before_the_first_start_does_not_misplace_the_terminal(make_rig):
    rig = make_rig(THRESHOLD)
    report(rig, 700)
    rig.until("ENGAGING")
    assert math.dist(rig.mission.sensing.terminals.places_enu_m[1], TERMINALS_M[1]) < 0.5


@pytest.mark.parametrize(
    ("easts_m", "believed_m"),
    [
        ((1.4, 2.8, 4.2), (1.4, 2.8, 4.2)),
        ((8, 16, 24, 32), (0, 16, 24, 32)),
        ((60, 60, 60), (0, 60, 60)),
        ((8, 16, 700, 32, 40, 48), (0, 16, 16, 32, 40, 48)),
        ((8, 16, -700, 32, 40, 48), (0, 16, 16, 16, 32, 48)),
        ((8, 700, 24, 32), (0, 8, 24, 32)),
    ],
    ids=["walk", "drive", "jump", "stray ahead", "stray behind", "stray on setting off"],
)
def test_a_real_move_counts_by_its_second_fix(make_rig, easts_m, believed_m):
    rig = make_rig({"auto_start": False})
    seen_m = [report(rig, east_m) or believed_east_m(rig) for east_m in easts_m]
    assert seen_m == pytest.approx(believed_m, abs=0.01)


def test_a_first_fix_places_a_terminal_and_two_more_correct_it(make_rig):
    rig = make_rig({"auto_start": False})
    unplaced = {"terminal_2.lat_deg": None, "terminal_2.lon_deg": None, "terminal_2.fix_topic": "f"}
    rig.settings = town_settings(STRONGEST | unplaced)
    rig.restart_node()
    seen_m = [report(rig, east_m) or believed_east_m(rig) for east_m in (700, 0, 0)]
    assert seen_m == pytest.approx((700, 700, 0), abs=0.01)


def test_a_sortie_with_stray_fixes_and_a_move_replays_exactly(make_rig, tmp_path):
    rig, recorder = make_rig(STRONGEST), Recorder(str(tmp_path))
    rig.after_node = lambda: rig.mission and recorder.record(rig.mission, *rig.supervisor.last_tick)
    rig.until("SEARCHING")
    report(rig, 0, 700, 0, 8, 16, 24, -300, 40, 48)
    recorder.close()
    rerun = review_of(tmp_path).rerun
    assert (rig.state, rerun.difference, rerun.obstacle) == ("FOLLOWING", None, "")
