"""Where Return goes, and the way home that the node flies in its place."""

import math

import pytest
import shapely
from support.fences import corners_deg, polygon, track
from support.marks import coarse, px4_only, quick
from support.rig import WiredRig
from support.town import FLOOR_M, TERMINALS_M

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.signals import Command
from los_relay_search.mission.states import Severity
from los_relay_search.status.text import severity_of
from los_relay_search.status.warnings import battery_warnings

AWAY_M = tuple(end_m.moved(Vec3(150, 0, 0)) for end_m in TERMINALS_M)
ACROSS_THE_WAY = shapely.box(70, -20, 76, 20)
BEFORE_THE_RALLY_POINT = shapely.box(110, 60, 200, 70)
LOW_MISSION_M = [Vec3(0, 90, 12), Vec3(120, 90, 12)]
PX4S = {
    "rally beyond a keep-out": ({}, [Vec3(150, 100, 0)], []),
    "type 1, rally 600 m off": ({"RTL_TYPE": 1}, [Vec3(150, 600, 0)], []),
    "type 2, mission at 12 m": ({"RTL_TYPE": 2}, [], LOW_MISSION_M),
    "never lands": ({"RTL_LAND_DELAY": -1.0}, [], []),
    "over the ceiling": ({"RTL_RETURN_ALT": 150.0}, [], []),
}


def out_over_the_terminals(make, px4="", **overrides):
    rig = make({"detector.mode": "threshold", **overrides}, terminals_m=AWAY_M)
    parameters, rally_m, mission_m = PX4S.get(px4, ({}, [], []))
    rig.px4.parameters.update(parameters)
    rig.px4.rally_enu_m, rig.px4.mission_enu_m = rally_m, mission_m
    if isinstance(rig, WiredRig):  # Only that one downloads a fence.
        rig.server.fence.load([polygon(ACROSS_THE_WAY), polygon(BEFORE_THE_RALLY_POINT)])
    rig.until("SEARCHING")
    return rig


def in_our_hold(rig):
    rig.tick(Command.ABORT)
    rig.run(8)
    return rig


def assert_comes_home(rig):
    rig.until(lambda: not rig.px4.is_armed, 200)
    assert math.dist(rig.position_m, ZERO) < 2
    assert all(math.hypot(*at_m[:2]) < 2 for at_m in rig.track_m if at_m.z < FLOOR_M)


@coarse
@pytest.mark.parametrize("start", ["offboard", "hold", "hold ignored"])
@pytest.mark.parametrize("px4", PX4S)
def test_if_return_would_not_go_straight_home_the_node_flies_there(make_wired_rig, px4, start):
    rig = out_over_the_terminals(make_wired_rig, px4)
    rig.px4.ignored_modes = {"HOLD"} if start == "hold ignored" else set()
    if start != "offboard":
        in_our_hold(rig)
    rig.px4.battery_percent = 24
    assert_comes_home(rig)
    assert (rig.requests()[-1], "return" in rig.requests()) == ("land", False)
    assert track(rig).distance(ACROSS_THE_WAY | BEFORE_THE_RALLY_POINT) > 2
    assert rig.connection.dangers(rig.settings)[0 if rig.is_ardupilot else 3 :]  # PX4's defaults.


@coarse
@pytest.mark.parametrize(("px4", "lands_m"), [(0, None), (1, (150, 600)), (2, (0, 0))])
@px4_only
def test_the_stand_ins_return_goes_wrong_as_px4s_does(make_wired_rig, px4, lands_m):
    rig = out_over_the_terminals(make_wired_rig, list(PX4S)[px4])
    rig.px4.parameters["GF_ACTION"] = 0 if lands_m else 2
    rig.px4.set_mode("RTL")
    rig.until(lambda: rig.px4.is_landing or rig.px4.in_failsafe)
    if lands_m is None:
        assert (rig.px4.mode, BEFORE_THE_RALLY_POINT.intersects(track(rig))) == ("HOLD", True)
    else:
        assert math.dist(rig.position_m[:2], lands_m) < 2
        assert (px4 == 2) == any(at_m.z < 14 and at_m.y > 80 for at_m in rig.track_m)


@quick
@pytest.mark.parametrize("ending", ["finish", "failure"])
@px4_only
def test_the_end_actions_come_home_past_a_rally_point_too(make_rig, ending):
    values = {"budget.relay_s": 2, "on_finish": "return", "on_failure": "return"}
    rig = out_over_the_terminals(make_rig, "rally beyond a keep-out", **values)
    if ending == "failure":
        rig.tamper = lambda *_: None
    rig.until("HOMING")
    assert rig.mission.reason.endswith(
        f"{rig.autopilot} has a rally point, so the node flies home itself"
    )
    assert_comes_home(rig)


@coarse
def test_a_rally_point_that_is_uploaded_in_flight_is_noticed(make_wired_rig):
    rig = in_our_hold(out_over_the_terminals(make_wired_rig))
    rig.px4.rally_enu_m, rig.px4.battery_percent = [Vec3(160, 0, 0)], 24
    assert_comes_home(rig)


@coarse
def test_a_return_that_the_charge_cannot_pay_for_is_not_asked_for(make_rig):
    rig = out_over_the_terminals(make_rig, **{"budget.endurance_s": 900})
    rig.px4.parameters["RTL_RETURN_ALT"] = 115.0
    if rig.is_ardupilot:  # It announces a change, and PX4's rig has no cable to wait for.
        rig.server.send_parameter(rig.server.ports[0], "RTL_ALT")
    rig.px4.battery_percent = 22
    assert_comes_home(rig)
    assert max(at_m.z for at_m in rig.track_m) < 60


@coarse
def test_a_home_in_the_fences_margin_is_landed_on(make_rig):
    fence = {"fence.polygon_deg": corners_deg(shapely.box(-1, -90, 250, 90))}
    rig = out_over_the_terminals(make_rig, "type 2, mission at 12 m", **fence)
    rig.px4.battery_percent = 24
    assert_comes_home(rig)


@coarse
@pytest.mark.parametrize("trouble", ["hold ignored", "go-to ignored"])
@px4_only
def test_it_never_counts_on_a_return_through_a_keep_out(make_wired_rig, trouble):
    rig = out_over_the_terminals(make_wired_rig)
    if trouble == "hold ignored":
        rig.px4.ignored_modes = {"HOLD"}
    else:
        rig.px4.go_to = lambda _: None
    in_our_hold(rig).px4.battery_percent = 24
    rig.run(60)
    assert track(rig).distance(ACROSS_THE_WAY) > 2
    if trouble == "hold ignored":
        assert_comes_home(rig)
    else:
        assert (rig.px4.mode, rig.mission.reason[-9:]) == ("HOLD", "take over")


def test_a_start_that_is_cut_off_from_home_is_refused(make_rig):
    wall = {"fence.keep_out_polygons_deg": corners_deg(shapely.box(-1500, 15, 1500, 20))}
    rig = make_rig({"auto_start": False, **wall})
    rig.hover_by_hand(Vec3(0, 50, 30))
    assert rig.start() == "no way from here to home stays inside the fence"


@coarse
@pytest.mark.parametrize("when", ["braking", "holding", "on the way home"])
@pytest.mark.parametrize("move_m", [Vec3(0, 40, 0), Vec3(0, 0, 40)], ids=["sideways", "up"])
def test_a_go_to_in_our_hold_is_a_takeover(make_wired_rig, when, move_m):
    rig = out_over_the_terminals(make_wired_rig, "type 2, mission at 12 m")
    rig.until_cruising()
    rig.tick(Command.ABORT)
    rig.until(lambda: rig.px4.mode == "HOLD")
    rig.run(0.3 if when == "braking" else 8)
    if when == "on the way home":
        rig.px4.battery_percent = 24
        rig.until(lambda: rig.requests()[-1] == "go_to")
        rig.run(2)
    rig.px4.go_to(place_m := rig.position_m.moved(move_m))
    rig.px4.battery_percent, sent = 24, len(rig.sent)
    rig.run(30)
    assert (rig.state, rig.requests(sent)) == ("TAKEN_OVER", [])
    assert math.dist(rig.position_m, place_m) < 1
    assert "needs the aircraft home now" in battery_warnings(rig.supervisor)[0]


def test_a_go_to_while_it_engages_is_a_takeover(make_wired_rig):
    rig = in_our_hold(out_over_the_terminals(make_wired_rig))
    assert rig.start() == ""
    rig.px4.go_to(rig.position_m.moved(Vec3(0, 5, 0)))
    rig.run(5)
    assert (rig.state, rig.px4.mode) == ("TAKEN_OVER", "HOLD")


@coarse
@pytest.mark.parametrize("px4", ["", "type 2, mission at 12 m"])
@pytest.mark.parametrize("is_holding", [True, False])
def test_the_turn_home_is_a_warning(make_rig, px4, is_holding):
    rig = out_over_the_terminals(make_rig, px4)
    if is_holding:
        in_our_hold(rig)
    rig.px4.battery_percent, told = 24, len(rig.events)
    rig.until(lambda: rig.state in ("HOMING", "RETURNING"))
    event = rig.events[-1]
    assert len(rig.events) > told
    assert severity_of(event, rig.mission.outcome) is Severity.WARNING
