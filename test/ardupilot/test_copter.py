"""Flights on real ArduPilot Copter SITL, in real time: minutes each.

They run when LOS_RELAY_ARDUPILOT names ArduPilot's source folder, with Copter built for SITL.
It listens on every interface, so run them in a network namespace; docs/simulation.md says how.
"""

import contextlib
import json
import math
import random
import subprocess
import sys
import time

import numpy as np
import pytest
import yaml
from support.bags import review_of
from support.copter_sitl import (
    BRAKE,
    GROUND_M,
    GUIDED,
    LAND,
    LOITER,
    RTL,
    SET_UP,
    needs_ardupilot,
    start_copter,
)
from support.hills import CEILING_M, heights_m, hill_values, write_model
from support.hills import FLOOR_M as HILL_FLOOR_M
from support.sitl import PATIENCE_S, start_nodes
from support.town import FLOOR_M, TERMINALS_M, write_town

from los_relay_search.autopilot.ground_station import ABORT, START
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.sim.processes import Simulation

pytestmark = needs_ardupilot
ACCEPTED, REJECTED = 0, 1
FAR_M = tuple(end_m._replace(x=1500.0) for end_m in TERMINALS_M)


def wait(station, seconds):
    station.watcher.wait_for(lambda: False, seconds)


def replays(station, tmp_path):
    station.processes.stop()
    review = review_of(tmp_path / "bags")
    return (review.rerun.difference, review.rerun.obstacle, review.losses) == (None, "", [])


@pytest.mark.parametrize("is_set_up", [False, True])
def test_check_requires_the_watchdog(station, operator, tmp_path, is_set_up):
    start_copter(station, tmp_path, SET_UP if is_set_up else {})
    station.until(lambda: any("is using GPS" in text for text in operator.texts))
    settings = write_town(tmp_path, {"mavlink_url": "udpin:127.0.0.1:14540"})[1]
    program = [sys.executable, "-m", "los_relay_search.cli", "check", "--json", "--listen", "0.1"]
    done = subprocess.run([*program, settings], capture_output=True, text=True, check=False)
    print(done.stdout)
    named = {line.split()[0] for line in json.loads(done.stdout)["problems"]}
    named -= {"link"}
    assert named <= SET_UP.keys()
    assert len(named) == (0 if is_set_up else 7)
    wait(station, 8)
    assert "GCS Failsafe" not in str(operator.texts)  # It has not set the watchdog running.


def test_a_stock_client_starts_pauses_resumes_and_aborts(station, operator, tmp_path):
    pytest.importorskip("mavsdk", minversion="4", reason="MAVSDK 4 is not installed")
    from support.stock_client import StockClient  # noqa: PLC0415

    def read(words):
        assert station.watcher.wait_for(lambda: client.has_read(words), PATIENCE_S), client.texts

    start_copter(station, tmp_path)
    values = {"strategy": "strongest", "record_dir": str(tmp_path / "bags")}
    world, settings = write_town(tmp_path, values)
    nodes = Simulation(str(world), settings, radio="mesh_2g4", is_sitl=True).nodes()
    nodes["relay_search"] |= {"use_sim_time": False, "auto_start": False}
    for name, parameters in nodes.items():
        station.processes.start_node(name, parameters)
    with contextlib.closing(StockClient(14551)) as client:
        read("Relay: ready to start")
        assert client.command(START) == REJECTED
        read("Relay: start refused: the vehicle is disarmed")
        wait(station, 5)
        client.action.set_takeoff_altitude(6)
        client.action.arm()
        client.action.takeoff()
        station.until(lambda: operator.position_m.z > 5)
        assert client.command(START) == ACCEPTED
        read("Relay: SEARCHING")
        wait(station, 8)
        client.action.hold()
        read("Relay: TAKEN_OVER: someone changed the mode to BRAKE")
        read("Relay: ready to resume")
        wait(station, 5)
        assert client.command(START) == ACCEPTED
        read("going on with all that it had learned")
        read("Relay: RELAYING: the weakest link is at")
        wait(station, 3)
        assert all(math.isfinite(client.values[name]) for name in ("snr1_db", "snr2_db"))
        assert client.command(ABORT) == ACCEPTED
        read("Relay: ABORTED")
        held_m = operator.position_m
        wait(station, 12)
        assert math.dist(held_m, operator.position_m) < 1
    assert operator.modes[-3:] == [GUIDED, BRAKE, GUIDED]
    assert replays(station, tmp_path)


def test_no_takeover_is_undone(station, operator, fly, tmp_path):
    """In one flight, because the boot takes most of a minute. Only the operator resumes it."""
    fly({"FENCE_TYPE": 1, "FENCE_ALT_MAX": 200}, FAR_M, **{"fence.radius_m": 2000})

    def take_over(act, mode, words, undo=lambda: None, watch_s=10):
        station.until(lambda: operator.east_m_s > 7)
        modes, logged = len(operator.modes), len(station.log())
        act()
        station.until(lambda: words in station.log()[logged:], 30)
        wait(station, 3)
        undo()
        wait(station, watch_s)
        assert operator.modes[modes:] == [mode] * (mode != GUIDED)
        assert "ENGAGING" not in station.log()[logged:]

    def resume():
        assert (answer := station.call("start")).success, answer.message

    def switch_to(mode):
        return lambda: setattr(operator, "switch", mode)

    def setting(**values):
        return lambda: [operator.set(name, value) for name, value in values.items()]

    for mode, name in ((LOITER, "LOITER"), (BRAKE, "BRAKE")):
        take_over(switch_to(mode), mode, f"TAKEN_OVER: someone changed the mode to {name}")
        resume()
    station.until(lambda: operator.east_m_s > 7)
    place_m = operator.position_m.moved(Vec3(0, 40, 5))
    take_over(lambda: operator.go_to(place_m), GUIDED, "mode to GUIDED_GO_TO", watch_s=20)
    assert math.dist(operator.position_m, place_m) < 2
    resume()
    failsafe = "TAKEN_OVER: an ArduPilot failsafe"
    take_over(setting(SIM_RC_FAIL=1), RTL, failsafe, setting(SIM_RC_FAIL=0), 5)
    resume()
    take_over(
        setting(SYSID_MYGCS=7, MAV_GCS_SYSID=7, FS_GCS_TIMEOUT=0.3),
        RTL,
        failsafe,
        setting(FS_GCS_TIMEOUT=5),
        5,
    )
    resume()
    breach = setting(FENCE_ALT_MAX=15, FENCE_ENABLE=1)
    take_over(breach, RTL, "TAKEN_OVER", setting(FENCE_ENABLE=0), 5)
    resume()
    take_over(setting(BATT_LOW_MAH=19_900), RTL, failsafe, setting(BATT_LOW_MAH=0), 5)
    assert "failsafe" in station.call("start").message
    assert replays(station, tmp_path)


def test_the_landing_that_follows_a_loss_of_gps_is_not_undone(station, operator, fly):
    fly(terminals_m=FAR_M, **{"fence.radius_m": 2000})
    station.until(lambda: operator.east_m_s > 7)
    for name, lost in (("SIM_GPS_DISABLE", 1), ("SIM_GPS1_ENABLE", 0)):
        operator.set(name, lost)
    station.until(lambda: operator.modes[-1] == LAND, 30)
    for name, found in (("SIM_GPS_DISABLE", 0), ("SIM_GPS1_ENABLE", 1)):
        operator.set(name, found)
    station.until(lambda: not operator.is_armed)
    assert operator.modes[-2:] == [GUIDED, LAND]
    assert "PAUSED: GPS has no fix" in station.log()


def test_nor_is_a_pilots_landing_when_the_node_dies(station, operator, fly):
    fly(terminals_m=FAR_M, **{"fence.radius_m": 2000})
    station.until(lambda: operator.east_m_s > 7)
    operator.command(176, 1, LAND)
    station.until("TAKEN_OVER")
    station.kill_node()
    station.until(lambda: not operator.is_armed)
    assert "GCS Failsafe" in str(operator.texts)
    assert operator.modes[-2:] == [GUIDED, LAND]


def test_go_tos_at_random_moments_of_flight_are_flown(station, operator, fly):
    """One that lands in the few milliseconds before a setpoint leaves no trace, and is lost."""
    fly(terminals_m=FAR_M, **{"fence.radius_m": 2000, "speeds.level_m_s": 2})
    station.until("TRANSIT", PATIENCE_S)
    chance, lost, tries = random.Random(1), 0, 100
    for _ in range(tries):
        time.sleep(chance.uniform(1.5, 2))
        logged, place_m = len(station.log()), operator.position_m.moved(Vec3(0, 1, 0))
        operator.go_to(place_m := place_m.at_height(FLOOR_M + 6))
        if not station.watcher.wait_for(lambda at=logged: "GO_TO" in station.log()[at:], 2):
            lost += 1
            continue
        wait(station, 0.6)
        operator.newest.pop("POSITION_TARGET_GLOBAL_INT", None)
        operator.command(512, 87)
        station.until(lambda: "POSITION_TARGET_GLOBAL_INT" in operator.newest, 3)
        target_m = operator.newest["POSITION_TARGET_GLOBAL_INT"].alt - GROUND_M
        assert target_m == pytest.approx(place_m.z, abs=0.5)
        logged = len(station.log())
        operator.command(START, component=191)
        station.until(lambda at=logged: "TRANSIT" in station.log()[at:], 20)
    print(f"{lost} of {tries} were lost")
    assert lost <= 5


def test_a_node_killed_at_full_speed_leaves_it_inside_and_it_gets_home(station, operator, fly):
    """It dies at the worst moment: just before it would have braked for the fence's margin."""
    fence_m, ends_m = 200, [Vec3(199, y, 0) for y in (-15, 15)]
    fly(terminals_m=ends_m, **{"fence.radius_m": fence_m})
    station.until(
        lambda: operator.track and operator.position_m.x > fence_m - 5 - 42 - 2, PATIENCE_S
    )
    station.kill_node()
    died_s, died_m, speed_m_s = *operator.track[-1][:2], operator.east_m_s
    station.until(lambda: not operator.is_armed, PATIENCE_S)
    track_m = np.array([at_m for time_s, at_m, _ in operator.track if time_s > died_s])
    away_m = np.hypot(track_m[:, 0], track_m[:, 1])
    rtl_s = next(time_s for time_s, _, mode in operator.track if mode == RTL) - died_s
    print(
        f"{speed_m_s:.1f} m/s; coasted {away_m.max() - died_m.x:.1f} m to {away_m.max():.1f} m",
        f"RTL after {rtl_s:.1f} s",
    )
    assert speed_m_s > 9.5
    assert away_m.max() < fence_m
    assert track_m[away_m > 3, 2].min() > FLOOR_M
    assert math.dist(operator.position_m, ZERO) < 2


@pytest.mark.parametrize("relay_s", [None, 5], ids=["by setpoints", "from hold"])
def test_a_ten_minute_battery_gets_it_home_over_a_ridge(station, operator, tmp_path, relay_s):
    """SITL's ground is level, so the ridge is judged from the track. It hovers on 28 A."""
    return_m, capacity_mah = 170, 4700
    parameters = {"RTL_ALT": 100 * return_m, "RTL_ALT_M": return_m, "BATT_CAPACITY": capacity_mah}
    start_copter(station, tmp_path, SET_UP | parameters)
    model = write_model(tmp_path / "ridge.tif", _ridge_m, plain_m=GROUND_M)
    overrides = {"record_dir": str(tmp_path / "bags"), "budget.search_s": 30}
    overrides |= {"budget.relay_s": relay_s} if relay_s else {}
    values = hill_values(model, overrides, [Vec3(700, y, 0) for y in (-100, 100)])
    (settings := tmp_path / "hills.yaml").write_text(yaml.safe_dump(values))
    start_nodes(station, model, settings, "mesh_2g4")
    station.until(lambda: operator.is_armed)
    station.until(lambda: not operator.is_armed, 700)
    track_m = [at_m for _, at_m, _ in operator.track]
    over_m = heights_m(track_m, _ridge_m)
    left_percent, far_m = operator.newest["SYS_STATUS"].battery_remaining, max(m.x for m in track_m)
    print(
        f"{far_m:.0f} m out; {over_m.min():.1f} to {over_m.max():.1f} m up; {left_percent} % left"
    )
    assert "RELAYING" in station.log()
    assert "the battery is at" in station.log()
    assert far_m > 600
    assert HILL_FLOOR_M < over_m.min() < over_m.max() < CEILING_M
    assert (left_percent >= 10, math.dist(track_m[-1], ZERO) < 3) == (True, True)
    assert operator.modes[-2:] == [GUIDED, LAND]
    assert replays(station, tmp_path)


def _ridge_m(east_m, north_m):
    """80 m high, half way to the terminals."""
    return 40 * (1 + np.cos(np.pi * np.clip(np.abs(east_m - 300) / 250, 0, 1))) + 0 * north_m
