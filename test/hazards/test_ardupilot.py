"""Where ArduPilot differs. `pytest --ardupilot test/hazards` flies the other hazards on it too."""

import math

import pytest
from pymavlink.dialects.v20 import common as mavlink
from support.hills import HillRig, write_model
from support.marks import coarse, quick
from support.town import FLOOR_M, FRAME, TERMINALS_M

from los_relay_search.autopilot.port import Port, heartbeat
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.geometry.zones import Zone
from los_relay_search.mission.signals import Command
from los_relay_search.mission.states import Outcome

pytestmark = pytest.mark.ardupilot
BY_HAND = {"auto_start": False}
FAR_M = [end_m._replace(x=300.0) for end_m in TERMINALS_M]
SET_MODE, GUIDED, RTL = mavlink.MAV_CMD_DO_SET_MODE, 4, 6


def modes_asked(rig):
    return [packet.param2 for packet in rig.commands() if packet.command == SET_MODE]


def named(rig):
    rig.run(8)
    return [line.split()[0] for line in rig.connection.dangers(rig.settings)]


@quick
@pytest.mark.parametrize("has_new_names", [False, True], ids=["4.6", "4.7"])
def test_it_takes_off_relays_and_returns_with_one_request_for_guided(make_wired_rig, has_new_names):
    rig = make_wired_rig({"budget.relay_s": 20, "on_finish": "return"})
    rig.server.has_new_names = has_new_names
    rig.until("RELAYING")
    assert rig.connection.dangers(rig.settings) == []
    assert rig.inputs.vehicle.return_profile[:2] == (30, 5)
    rig.run(2)
    mark = len(rig.packets)
    rig.run(10)
    assert rig.targets(mark) == []  # At rest nothing can overwrite a Go-to.
    rig.until("WAITING")
    assert modes_asked(rig) == [GUIDED, RTL]
    assert math.dist(rig.position_m, ZERO) < 1


def test_a_lost_request_for_guided_is_not_repeated(make_wired_rig):
    rig = make_wired_rig()
    handle = rig.server.handle
    rig.server.handle = lambda port, m: getattr(m, "command", 0) == SET_MODE or handle(port, m)
    rig.run(20)
    assert (rig.mission.outcome, modes_asked(rig)) == (Outcome.REFUSED, [GUIDED])


@coarse
@pytest.mark.parametrize("state", ["TAKEOFF", "TRANSIT", "SEARCHING", "ABORTED"])
def test_a_go_to_is_a_takeover_and_is_flown(make_wired_rig, state):
    rig = make_wired_rig(terminals_m=FAR_M)
    rig.until("TRANSIT" if state == "ABORTED" else state)
    rig.run(4)
    rig.tick(Command.ABORT if state == "ABORTED" else None)
    rig.run(0.5)
    rig.px4.go_to(place_m := Vec3(-20, 30, 40))
    rig.run(1)
    rig.px4.battery_percent = 15  # Which would send it home.
    rig.run(80)
    assert (rig.state, modes_asked(rig)) == ("TAKEN_OVER", [GUIDED])
    assert math.dist(rig.position_m, place_m) < 1


@pytest.mark.parametrize("command", [None, Command.ABORT], ids=["a setpoint", "our hold"])
def test_a_go_to_that_something_of_ours_crosses_is_given_again(make_wired_rig, command):
    rig = make_wired_rig(terminals_m=FAR_M)
    rig.until_cruising()
    place_m, handle = Vec3(-20, 30, 40), rig.server.handle

    def cross(port, packet):
        is_hold = getattr(packet, "command", 0) == mavlink.MAV_CMD_DO_REPOSITION
        if is_hold if command else packet.get_type().startswith("SET_POSITION"):
            rig.server.handle = handle
            rig.px4.go_to(place_m)
            rig.server.send(port, mavlink.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT)
        handle(port, packet)

    rig.server.handle = cross
    rig.tick(command)
    rig.until(lambda: rig.server.handle == handle, 1)
    assert rig.px4.hold_enu_m != place_m
    rig.run(40)
    assert rig.state == "TAKEN_OVER"
    assert math.dist(rig.position_m, place_m) < 1


def test_a_go_to_is_no_switch_to_guided_and_nothing_is_streamed_between_sorties(make_wired_rig):
    rig = make_wired_rig({**BY_HAND, "start_on_offboard": True})
    rig.hover_by_hand(Vec3(0, 0, 30))
    rig.px4.go_to(Vec3(20, 0, 30))
    rig.run(15)
    assert (rig.state, rig.targets(), round(rig.position_m.x)) == ("WAITING", [], 20)
    rig.px4.set_mode("POSCTL")
    rig.run(2)
    rig.px4.set_mode("OFFBOARD")
    rig.until("SEARCHING", 30)
    assert rig.commands() == []


def test_a_start_from_rtl_does_not_take_its_target_for_a_go_to(make_wired_rig):
    rig = make_wired_rig(BY_HAND)
    rig.hover_by_hand(Vec3(60, 0, 30))
    rig.px4.set_mode("RTL")
    rig.run(2)
    assert rig.start() == ""
    rig.until("TRANSIT", 5)


@coarse
@pytest.mark.parametrize("fault", ["dies", "restarts", "keeps restarting", "stalls", "goes deaf"])
@pytest.mark.parametrize("is_holding", [False, True], ids=["at speed", "in our hold"])
def test_without_the_node_rtl_brings_it_home(make_wired_rig, fault, is_holding):
    rig = make_wired_rig(terminals_m=FAR_M)
    rig.until_cruising(9.5)
    if is_holding:
        rig.tick(Command.ABORT)
        rig.run(10)
    if fault == "goes deaf":
        rig.server.publish = rig.server.send = lambda *_: False
    for second in range(9):
        if fault == "keeps restarting" or (fault, second) == ("restarts", 0):
            rig.restart_node()
        is_stalled = fault == "stalls" and second < (6 if is_holding else 2)
        rig.run(1, node_runs=fault != "dies" and not is_stalled)
    assert rig.px4.mode == "RTL"
    rig.run(100, node_runs=fault != "dies")
    assert (rig.px4.is_armed, modes_asked(rig)) == (False, [GUIDED])
    assert math.dist(rig.position_m, ZERO) < 1


@coarse
@pytest.mark.parametrize("fault", ["stalls", "goes deaf"])
def test_rtl_also_follows_a_request_for_guided_that_the_node_never_follows_up(
    make_wired_rig, fault
):
    rig = make_wired_rig(BY_HAND)
    rig.hover_by_hand(Vec3(60, 0, 30))
    assert rig.start() == ""
    rig.until(lambda: modes_asked(rig), 5)
    if fault == "goes deaf":
        rig.server.publish = rig.server.send = lambda *_: False
    rig.run(2, node_runs=fault != "stalls")
    rig.run(10)
    assert (rig.px4.mode, modes_asked(rig)) == ("RTL", [GUIDED])


@coarse
@pytest.mark.parametrize(("options", "mode"), [(24, "LAND"), (16, "RTL")])
def test_a_landing_goes_on_without_the_node_only_if_set_up_to(make_rig, options, mode):
    rig = make_rig(BY_HAND)
    rig.px4.parameters["FS_OPTIONS"] = options
    rig.hover_by_hand(Vec3(60, 0, 30))
    rig.px4.set_mode("LAND")
    rig.run(7, node_runs=False)
    assert rig.px4.mode == mode


@coarse
@pytest.mark.parametrize("bend_m", [Vec3(300, 0, 24), Vec3(300, 40, 44)], ids=["level", "turn"])
def test_a_hold_just_before_a_gentle_bend_is_on_the_path(make_rig, bend_m):
    rig = make_rig(terminals_m=FAR_M)
    rig.until("TRANSIT")
    path_m = [Vec3(0, 0, 44), Vec3(150, 0, bend_m.z), bend_m]
    rig.mission.trajectory.fly(path_m)
    rig.until(lambda: rig.mission.trajectory.place_enu_m.x > 147)
    rig.tick(Command.ABORT)
    rig.run(15)
    assert (rig.state, rig.position_m.x > 155) == ("ABORTED", True)
    assert rig.position_m.z == pytest.approx(bend_m.z, abs=0.3)
    assert rig.position_m.y == pytest.approx((rig.position_m.x - 150) * bend_m.y / 150, abs=0.3)


@coarse
def test_the_watchdog_is_fed_after_a_takeover_and_on_the_ground(make_rig):
    rig = make_rig()
    rig.until_cruising()
    rig.px4.go_to(Vec3(0, 0, 30))
    rig.run(30)
    assert rig.px4.mode == "HOLD"
    rig.px4.set_mode("LAND")
    rig.until("WAITING")
    rig.run(10)
    assert not rig.px4.is_critical


@coarse
def test_a_pause_that_changes_no_mode_is_never_ended_by_a_return(make_wired_rig):
    rig = make_wired_rig({"on_failure": "return"}, terminals_m=FAR_M)
    rig.until_cruising()
    rig.px4.is_paused = True
    rig.run(60)
    assert (rig.mission.outcome, modes_asked(rig)) == (Outcome.STUCK, [GUIDED])


@pytest.mark.parametrize("charge_percent", [95, 100, 90, 60])
def test_a_pack_that_was_not_full_is_not_taken_for_one(make_rig, charge_percent):
    rig = make_rig(BY_HAND)
    rig.px4.battery_percent = charge_percent
    rig.run(8)
    assert rig.px4.reported_percent == 100
    assert charge_percent - 15 < rig.supervisor.inputs.vehicle.battery_percent <= charge_percent


def test_a_pack_that_is_nearly_flat_is_refused(make_rig):
    rig = make_rig()
    rig.px4.battery_percent = 30
    rig.run(10)
    assert "too low to search" in rig.start()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("SYSID_MYGCS", 255),
        ("FS_GCS_ENABLE", 5),
        ("FS_GCS_TIMEOUT", 60),
        ("FS_OPTIONS", 8),
        ("FS_OPTIONS", 16),
        ("SYSID_ENFORCE", 1),
        ("MAV_OPTIONS", 1),
        ("FENCE_AUTOENABLE", 1),
        ("FS_THR_ENABLE", 3),
        ("GUID_TIMEOUT", 3),
        ("GUID_OPTIONS", 16),
        ("FLTMODE_CH", 0),
        ("RTL_ALT", 1500),
        ("RTL_ALT", 15000),
        ("RTL_ALT_TYPE", 1),
        ("RTL_ALT_FINAL", 500),
        ("RTL_CLIMB_MIN", 500),
        ("RTL_CONE_SLOPE", 3),
        ("BATT_FS_LOW_ACT", 0),
        ("BATT_FS_LOW_ACT", 3),
        ("BATT_FS_CRT_ACT", 5),
        ("BATT_LOW_VOLT", 10.5),
        ("MOT_BAT_VOLT_MAX", 0),
        ("WPNAV_SPEED", 500),
    ],
)
def test_each_unsafe_parameter_is_named_as_this_aircraft_calls_it(make_rig, name, value):
    rig = make_rig(BY_HAND)
    rig.px4.parameters[name] = value
    assert named(rig) == [name]


@pytest.mark.parametrize(
    ("name", "value"), [("FENCE_ACTION", 2), ("FENCE_TYPE", 15), ("FENCE_ALT_MAX_TP", 0)]
)
@pytest.mark.parametrize("is_on", [False, True])
def test_the_fences_parameters_are_named_only_while_it_is_on(make_rig, name, value, is_on):
    rig = make_rig(BY_HAND)
    rig.px4.parameters |= {name: value, "FENCE_ENABLE": is_on}
    assert named(rig) == [name] * is_on


def test_4_7s_names_are_read_in_metres(make_rig):
    rig = make_rig(BY_HAND)
    rig.server.has_new_names = True
    rig.px4.parameters |= {"RTL_RETURN_ALT": FLOOR_M, "SYSID_MYGCS": 255, "WPNAV_SPEED": 500}
    assert named(rig) == ["MAV_GCS_SYSID", "RTL_ALT_M", "WP_SPD"]
    assert rig.connection.dangers(rig.settings)[1].startswith("RTL_ALT_M is 22:")


@pytest.mark.parametrize(
    ("kind", "component"),
    [(mavlink.MAV_TYPE_GIMBAL, 154), (mavlink.MAV_TYPE_ONBOARD_CONTROLLER, 191)],
    ids=["a gimbal", "MAVROS"],
)
def test_what_would_feed_the_watchdog_is_named_and_another_id_cures_it(
    make_wired_rig, kind, component
):
    rig = make_wired_rig(BY_HAND)
    rig.run(8)
    ours = [each for each in rig.packets if each.get_type() == "HEARTBEAT"]
    rig.server.ports[0].forward(ours[-1])  # As a router may.
    assert named(rig) == []
    rig.server.ports[0].forward(_packed(heartbeat(kind), 1, component))
    rig.run(8)
    (danger,) = rig.connection.dangers(rig.settings)
    assert f"system 1, component {component}, sends heartbeats too" in danger
    rig.px4.parameters["SYSID_MYGCS"] = 77
    rig.server.send_parameter(rig.server.ports[0], "SYSID_MYGCS")
    assert named(rig) == []
    assert not rig.px4.is_critical
    rig.run(6, node_runs=False)
    assert rig.px4.is_critical


def _packed(message, system_id, component_id):
    message.pack(mavlink.MAVLink(None, system_id, component_id))
    return message


def test_the_fence_counts_only_while_it_is_on(make_wired_rig):
    rig = make_wired_rig(BY_HAND)
    rig.server.fence.load(
        [Zone(is_keep_out=True, points_deg=(FRAME.to_geo(Vec3(50, 0, 0))[:2],), radius_m=9)]
    )
    rig.px4.parameters |= {"FENCE_ENABLE": 0, "FENCE_TYPE": 7}
    assert named(rig) == ["ArduPilot's"]
    assert rig.connection.geofence == ((), 0, 0, "")
    rig.px4.parameters["FENCE_ENABLE"] = 1
    rig.run(1)
    assert (len(rig.connection.geofence.zones), *rig.connection.geofence[1:]) == (1, 300, 100, "")


def test_a_return_altitude_is_told_in_centimetres_where_it_is_set_in_them(tmp_path):
    rig = HillRig(write_model(tmp_path / "ridge.tif"))
    rig.px4.parameters["RTL_RETURN_ALT"] = 15
    rig.run(9)
    rig.until(lambda: "RTL_ALT is 1500 cm" in str(rig.supervisor.problems()), 5)
    assert "00 cm to open the whole site" in str(rig.supervisor.problems())


@pytest.mark.parametrize(
    ("autopilot", "kind", "words"),
    [
        (mavlink.MAV_AUTOPILOT_PPZ, 2, "the autopilot is PPZ, and the node flies only"),
        (mavlink.MAV_AUTOPILOT_GENERIC, 2, "the autopilot is GENERIC"),
        (mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 1, "the vehicle's type is FIXED_WING"),
        (mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 20, "the vehicle's type is VTOL"),
        (mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA, 2, "does not answer as Copter does"),
    ],
)
def test_any_other_autopilot_is_refused_by_name_and_never_steered(
    make_wired_rig, autopilot, kind, words
):
    rig = make_wired_rig()
    rig.is_cable_in, other = False, Port(f"udpout:127.0.0.1:{rig.port}", 1, 1)
    assert other.open()
    heard = []
    for _ in range(60):
        other.send(mavlink.MAVLink_heartbeat_message(kind, autopilot, 129, GUIDED, 4, 3))
        rig.run(0.5)
        heard += other.drain()
    other.close()
    assert words in rig.start()
    assert {getattr(each, "command", 512) for each in heard} == {511, 512}
    assert not any(each.get_type().startswith("SET_") for each in heard)
