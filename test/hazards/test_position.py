"""Position and motion."""

import itertools
import math

import pytest
import shapely
from pymavlink.dialects.v20 import common as mavlink
from support.marks import DEFAULT_STRATEGY, both_kinds, by_sight, coarse, px4_only, quick
from support.town import ALL_STRATEGIES, FLOOR_M, FRAME, STRATEGIES, sees_both, town, town_settings

from los_relay_search.autopilot.datum import Datum
from los_relay_search.autopilot.px4.telemetry import Px4Telemetry
from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.states import Outcome
from los_relay_search.world.city import Building

BY_HAND = {"auto_start": False}
THRESHOLD = {"detector.mode": "threshold"}


def origin_at(rig, east_m, north_m, up_m):
    lat_deg, lon_deg, _ = FRAME.to_geo(Vec3(east_m, north_m, 0))
    frame = LocalFrame(round(lat_deg, 7), round(lon_deg, 7), on_px4_sphere=True)
    return Datum(frame, rig.server.ground.altitude_amsl_m + up_m)


@px4_only
def test_the_packet_is_north_east_down(make_wired_rig):
    terminals_m = (Vec3(100, 10, 0), Vec3(100, 90, 0))
    rig = make_wired_rig(THRESHOLD, terminals_m=terminals_m)
    rig.until_cruising(8)
    moving = rig.targets()[-1]
    assert moving.vy == pytest.approx(2 * moving.vx, rel=0.01)
    assert moving.vx > 3
    rig.until("SEARCHING")
    there = rig.targets()[-1]
    assert (there.x, there.y, there.z) == pytest.approx((50.0, 99.7, -24.0), abs=0.1)
    assert there.coordinate_frame == 1


@px4_only
def test_yaw_is_masked_and_velocity_is_not(make_wired_rig):
    rig = make_wired_rig()
    rig.until("CLIMBING")
    assert {packet.type_mask for packet in rig.targets()} == {0xDC0}


@coarse
@both_kinds
def test_an_origin_away_from_home_and_a_drifting_home_move_nothing(
    make_rig, make_wired_rig, strategy
):
    rig = make_wired_rig(THRESHOLD)
    rig.server.move_origin(origin_at(rig, 30, 0, -5))
    rig.until("CLIMBING")
    rig.server.home = Datum(rig.server.home.frame, rig.server.home.altitude_amsl_m - 4)
    rig.until("RELAYING")
    assert math.dist(rig.position_m, rig.mission.relay_enu_m) < 0.3
    assert sees_both(rig.position_m)
    if strategy == "plane":  # Any small change sends `strongest` to another place that is as good.
        (plain := make_rig(THRESHOLD)).until("RELAYING")
        assert math.dist(rig.position_m, plain.position_m) < 0.3
    assert rig.targets()[-1].z == pytest.approx(-(rig.position_m.z + 5), abs=0.2)


def test_with_the_origin_1_km_away_the_position_agrees_with_px4s_sphere():
    telemetry = Px4Telemetry(1)
    codec = mavlink.MAVLink(None, 1, 1)
    for message in (
        mavlink.MAVLink_gps_global_origin_message(470000000, 80000000, 0),
        mavlink.MAVLink_home_position_message(470063000, 80092000, 0, 0, 0, 0, [0] * 4, 0, 0, 0),
        mavlink.MAVLink_local_position_ned_message(0, 700, 700, -50, 0, 0, 0),
    ):
        message.pack(codec)
        telemetry.take(message, 0.0)
    lat_deg, lon_deg, _ = telemetry.take_off.frame.to_geo(telemetry.vehicle().position_enu_m)
    pyproj = pytest.importorskip("pyproj")
    sphere = pyproj.Proj(proj="aeqd", lat_0=47, lon_0=8, R=6_371_000)
    assert math.dist(sphere(lon_deg, lat_deg), (700, 700)) < 0.02


@both_kinds
@quick
def test_an_origin_moved_in_flight_does_not_move_the_vehicle(make_wired_rig):
    rig = make_wired_rig(THRESHOLD)
    rig.until("RELAYING")
    where_m, mark = rig.position_m, len(rig.track_m)
    rig.server.move_origin(origin_at(rig, 22, 0, 3))
    rig.run(15)
    assert rig.state == "RELAYING"
    assert max(math.dist(where_m, position_m) for position_m in rig.track_m[mark:]) < 0.5


@coarse
@pytest.mark.parametrize("strategy", ALL_STRATEGIES)
def test_a_jump_of_the_estimate_is_held_through_and_the_search_goes_on(make_rig, strategy):
    rig = make_rig({"strategy": strategy})
    rig.until("SEARCHING")
    where_m = rig.position_m
    rig.px4.estimate_error_m = Vec3(0, 10, 0)
    rig.run(1.9)
    assert (rig.state, rig.mission.reason) == ("PAUSED", "the position estimate jumped")
    assert math.dist(where_m, rig.position_m) < 1.0
    rig.until("RELAYING")
    assert sees_both(rig.position_m)


@both_kinds
@pytest.mark.parametrize("jump_m", [10, 2.5, -10])
def test_a_jump_of_the_height_ends_in_hold_because_the_floor_is_in_doubt(make_rig, jump_m):
    rig = make_rig()
    rig.until_cruising()
    rig.px4.estimate_error_m, mark = Vec3(0, 0, jump_m), len(rig.track_m)
    rig.run(10)
    assert (rig.mission.outcome, rig.px4.mode) == (Outcome.POSITION_LOST, "HOLD")
    assert min(position_m.z for position_m in rig.track_m[mark:]) > FLOOR_M


def test_a_start_at_speed_under_the_floor_is_refused(make_rig):
    rig = make_rig(BY_HAND)
    rig.hover_by_hand(Vec3(0, 0, 8))
    rig.px4.vehicle.velocity_enu_m_s = Vec3(6, 0, 0)
    assert "under the floor; hover first" in rig.start()


def off_the_budget(_link, snr_db):
    """A radio that is too loud to be presumed clear, so that the terminals are flown over."""
    return snr_db + 15


@by_sight
@px4_only
def test_a_low_battery_cuts_the_calibration_short(make_rig):
    rig = make_rig()
    rig.tamper = off_the_budget
    rig.until_cruising()
    rig.px4.battery_percent = 35
    rig.until("RETURNING", limit_s=8)
    assert rig.mission.outcome is Outcome.LOW_BATTERY


@both_kinds
@quick
def test_an_estimate_that_comes_back_elsewhere_after_a_gps_gap_moves_nothing(make_rig):
    rig = make_rig(THRESHOLD)
    rig.until("RELAYING")
    where_m = rig.position_m
    rig.px4.gps_lost_s = rig.px4.time_s
    rig.run(1)
    rig.px4.gps_lost_s, rig.px4.estimate_error_m = math.inf, Vec3(0, 10, 0)
    rig.run(10)
    assert rig.state == "RELAYING"
    assert math.dist(where_m, rig.position_m) < 0.5


def test_a_reset_count_with_no_jump_is_harmless(make_wired_rig):
    rig = make_wired_rig()
    rig.until_cruising()
    for count in (11, 12):
        still = [0.0] * 3, [1, 0, 0, 0], [0.0] * 6, [[0.0] * 21] * 2
        odometry = mavlink.MAVLink_odometry_message(
            0, 1, 1, *still[0], still[1], *still[2], *still[3], count
        )
        rig.server.ports[0].send(odometry)
        rig.run(1)
    assert "PAUSED" not in [event.state.name for event in rig.events]


def test_it_refuses_to_start_without_a_position_to_trust(make_rig):
    rig = make_rig(BY_HAND)
    rig.hover_by_hand(Vec3(0, 0, 10))
    rig.px4.gps_lost_s = rig.px4.time_s
    rig.run(1)
    assert rig.start() == "GPS has no fix"
    assert rig.requests() == []


@px4_only
def test_without_gps_it_stops_at_once_and_leaves_the_rest_to_px4(make_wired_rig):
    rig = make_wired_rig()
    rig.until_cruising()
    rig.px4.gps_lost_s, mark = rig.px4.time_s, len(rig.packets)
    rig.run(1)
    assert (rig.state, rig.mission.reason) == ("PAUSED", "GPS has no fix")
    rig.run(3.8)
    assert math.hypot(*rig.px4.vehicle.velocity_enu_m_s) < 0.5
    rig.run(1)
    assert (rig.mission.outcome, rig.px4.in_failsafe) == (Outcome.TAKEN_OVER, True)
    assert rig.commands(mark) == []


@pytest.mark.parametrize("fault", ["nan", "stale"])
def test_a_position_that_fails_in_flight_holds_and_no_nan_is_sent(make_wired_rig, fault):
    rig = make_wired_rig()
    rig.until_cruising()
    port, send = rig.server.ports[0], rig.server.ports[0].send

    def spoil(message):
        if message.get_type() != "LOCAL_POSITION_NED":
            send(message)
        elif fault == "nan":
            message.x = math.nan
            send(message)

    port.send = spoil
    rig.run(1)
    assert rig.state == "PAUSED"
    rig.run(3.8)
    assert (rig.mission.outcome, rig.px4.mode) == (Outcome.POSITION_LOST, "HOLD")
    assert all(math.isfinite(p.x + p.y + p.z + p.vx + p.vy + p.vz) for p in rig.targets())


@by_sight
def test_setpoints_are_ramped_and_their_velocity_is_their_motion(make_rig):
    rig = make_rig({"speeds.level_m_s": 8, "motion.acceleration_m_s2": 1.5})
    rig.tamper = off_the_budget
    rig.until("CLIMBING")
    mark = len(rig.sent)
    rig.until("SEARCHING")
    setpoints = rig.setpoints(mark)
    assert max(math.hypot(*velocity[:2]) for _, velocity in setpoints) == pytest.approx(8, abs=0.01)
    for (from_m, before_m_s), (to_m, velocity_m_s) in itertools.pairwise(setpoints):
        assert math.dist(before_m_s, velocity_m_s) <= 1.5 * 0.05 * 1.6
        assert math.dist(from_m.moved(velocity_m_s, 0.05), to_m) < 0.01


@both_kinds
def test_a_vehicle_stalled_by_wind_is_never_led_far_and_the_sortie_ends(make_rig):
    rig = make_rig()
    rig.until_cruising()
    stalled_m, mark = rig.position_m, len(rig.sent)
    rig.px4.vehicle.velocity_enu_m_s = Vec3(0, 0, 0)
    rig.px4.vehicle.fly = lambda *_: None
    rig.until("HOLDING", limit_s=40)
    leads_m = [math.dist(position_m, stalled_m) for position_m, _ in rig.setpoints(mark)]
    assert 5 < max(leads_m) <= 8.05
    assert rig.mission.outcome is Outcome.STUCK


@both_kinds
@quick
def test_every_setpoint_passes_the_gate_even_while_a_gust_carries_the_vehicle_off(make_rig):
    rig = make_rig(THRESHOLD)
    rig.until("RELAYING")
    rig.px4.vehicle.wind_enu_m_s = Vec3(90, 0, 0)
    leads_m = []
    for _ in range(100):
        rig.tick()
        told_m = rig.inputs.vehicle.position_enu_m  # MAVLink rounds the true one.
        leads_m.append(math.dist(rig.setpoints(-1)[0].position_enu_m, told_m))
    assert max(leads_m) == pytest.approx(8)


@pytest.mark.parametrize("strategy", ALL_STRATEGIES)
def test_the_vehicle_itself_goes_straight_up_and_then_stays_above_the_floor(make_rig, strategy):
    rig = make_rig({"strategy": strategy, "link_1.delay_s": 0.2, "link_2.delay_s": 0.2}, "mmwave")
    rig.until("RELAYING")
    above = next(row for row, position_m in enumerate(rig.track_m) if position_m.z >= FLOOR_M)
    assert max(math.hypot(*position_m[:2]) for position_m in rig.track_m[:above]) < 0.05
    assert min(position_m.z for position_m in rig.track_m[above:]) >= FLOOR_M


@both_kinds
def test_a_start_from_under_the_floor_climbs_before_any_sideways_move(make_rig, strategy):
    rig = make_rig(BY_HAND)
    rig.hover_by_hand(Vec3(60, 20, 8))
    mark = len(rig.track_m)
    assert rig.start() == ""
    rig.until("CALIBRATING" if strategy == "plane" else "SEARCHING")
    low_m = [position_m for position_m in rig.track_m[mark:] if position_m.z < FLOOR_M]
    assert len(low_m) > 50
    assert max(math.dist(position_m[:2], (60, 20)) for position_m in low_m) < 0.05
    assert rig.requests() == ["offboard"]


@coarse
@pytest.mark.parametrize("strategy", ALL_STRATEGIES)
def test_the_search_carries_on_inside_a_tight_fence_and_under_a_low_ceiling(make_rig, strategy):
    corners_m = [(-15, -55), (35, -55), (35, 55), (-15, 55)]
    polygon_deg = [
        deg for east, north in corners_m for deg in FRAME.to_geo(Vec3(east, north, 0))[:2]
    ]
    rig = make_rig({"strategy": strategy, "max_altitude_m": 40, "fence.polygon_deg": polygon_deg})
    rig.until("RELAYING")
    assert sees_both(rig.position_m)
    assert all(-15 < x < 35 and abs(y) < 55 and z < 40 for x, y, z in rig.track_m)


@coarse
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_with_no_clear_point_under_the_ceiling_it_says_so_and_holds(make_rig, strategy):
    wells = [
        Building(shapely.Point(0, north_m).buffer(9) - shapely.Point(0, north_m).buffer(4), 20.0)
        for north_m in (-40, 40)
    ]
    limits = {"strategy": strategy, "max_altitude_m": 35, "fence.radius_m": 60}
    rig = make_rig(limits, city=town(*wells))
    rig.until("HOLDING")
    rig.run(1)
    assert (rig.mission.outcome, rig.px4.mode) == (Outcome.NO_POSITION, "HOLD")


@coarse
@pytest.mark.parametrize("strategy", ALL_STRATEGIES)
def test_at_the_first_battery_level_it_parks_and_at_the_reserve_it_returns(make_rig, strategy):
    rig = make_rig({"strategy": strategy, "on_finish": "return", **THRESHOLD})
    rig.until(lambda: rig.state == "SEARCHING" and rig.mission.best_enu_m)
    if strategy == "strongest":  # Its first best is wherever it is, even in a shadow.
        rig.until(lambda: sees_both(rig.mission.best_enu_m))
    rig.px4.battery_percent = 39
    rig.until("PARKING", limit_s=10)
    assert rig.mission.reason == "the battery is at 39 %"
    rig.until("RELAYING")
    assert sees_both(rig.position_m)
    rig.px4.battery_percent = 25
    rig.run(2)
    assert (rig.state, rig.mission.outcome) == ("RETURNING", Outcome.LOW_BATTERY)
    assert rig.px4.mode == "RTL"


@both_kinds
@coarse
def test_a_time_budget_spent_before_any_find_ends_as_configured(make_rig):
    rig = make_rig({"budget.search_s": 3, "on_failure": "land", **THRESHOLD})
    rig.until("LANDING")
    rig.run(1)
    assert (rig.mission.outcome, rig.px4.mode) == (Outcome.OUT_OF_TIME, "LAND")


def test_from_under_the_floor_above_home_it_lands_and_does_not_return(make_rig):
    rig = make_rig({"on_finish": "return"})
    rig.until("CLIMBING")
    rig.px4.battery_percent = 20
    rig.run(2)
    assert (rig.mission.outcome, rig.px4.mode) == (Outcome.LOW_BATTERY, "LAND")


@both_kinds
@quick
def test_relaying_finishes_after_the_set_time(make_rig):
    rig = make_rig({"budget.relay_s": 5, **THRESHOLD})
    rig.until("RELAYING")
    rig.run(4.5)
    assert rig.state == "RELAYING"
    rig.run(1.5)
    assert (rig.mission.outcome, rig.px4.mode) == (Outcome.FINISHED, "HOLD")


@pytest.mark.parametrize(
    ("place", "cause"),
    [((8.5456, 47.3977), "latitude and longitude swapped"), ((47.8477, 8.5456), "50 km from")],
)
def test_terminals_that_are_swapped_or_far_away_are_refused_with_the_cause(make_rig, place, cause):
    rig = make_rig(BY_HAND)
    names = [f"terminal_{number}.{part}_deg" for number in (1, 2) for part in ("lat", "lon")]
    rig.settings = town_settings(
        {"strategy": DEFAULT_STRATEGY, **dict(zip(names, place * 2, strict=True))}
    )
    rig.restart_node()
    rig.hover_by_hand(Vec3(0, 0, 10))
    assert cause in rig.start()
    with pytest.raises(InputError, match=r"km apart.*swapped"):
        town_settings(dict(zip(names[:2], place, strict=True)))


@coarse
@pytest.mark.parametrize("strategy", ALL_STRATEGIES)
def test_terminals_on_one_spot_are_served_from_the_floor_above_it(make_rig, strategy):
    spot_m = Vec3(30, 30, 0)
    rig = make_rig({"strategy": strategy}, terminals_m=(spot_m, spot_m))
    rig.until("RELAYING")
    most_m = 8 if strategy == "strongest" else 1.5  # 8 m aside costs under 0.5 dB.
    assert math.dist(rig.position_m, spot_m.at_height(FLOOR_M + 2)) < most_m
