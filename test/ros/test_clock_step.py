"""The node in real time, as on an aircraft, while libfaketime steps the wall clock under it."""

import contextlib
import os
import re
import shutil
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here")

from geometry_msgs.msg import PoseStamped
from rclpy.qos import qos_profile_sensor_data
from support.processes import Station
from support.town import write_town

from los_relay_search.sim.processes import Simulation, free_ports

pytestmark = pytest.mark.skipif(not shutil.which("faketime"), reason="faketime is not installed")

TRIES = 4
# A machine that stalls for a second rightly ends a flight in real time. The clock's gap is an hour.
STALL = re.compile(r"(run|sent) for \d\.\d s|autopilot (fell silent|has stopped hearing)")


def start(station, folder):
    """Start a sortie with a long climb, and return the file that sets the node's wall clock."""
    world, settings = write_town(folder, {"min_altitude_m": 110})
    simulation = Simulation(str(world), settings, ports=free_ports())
    offset = folder / "offset"
    offset.write_text("+0")
    faked = {
        "LD_PRELOAD": str(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))),
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_CACHE_DURATION": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    station.start_all(simulation, {"use_sim_time": False}, env={**os.environ, **faked})
    return offset


def climb_through_steps(station, offset):
    """Set the clock an hour fast, then an hour slow. Return the steps in the poses' stamps."""
    station.watcher.watch(PoseStamped, "relay_search/pose", qos_profile_sensor_data)

    def pose():
        return station.watcher.newest.get("relay_search/pose")

    def reaches(goal):
        station.until(lambda: "outcome" in station.log() or goal())
        return "outcome" not in station.log()

    def step(offset_s):
        before = pose()
        (fresh := offset.with_name("next")).write_text(f"{offset_s:+}")
        fresh.replace(offset)  # So that it is never read half written.
        if reaches(lambda: pose().pose.position.z > before.pose.position.z + 10):
            yield pose().header.stamp.sec - before.header.stamp.sec

    if not reaches(lambda: station.watcher.text("state") == "CLIMBING" and pose()):
        return []
    return [*step(3600), *step(-3600)]


def test_the_wall_clock_stepping_by_an_hour_ends_nothing(tmp_path):
    for number in range(TRIES):
        (folder := tmp_path / str(number)).mkdir()
        with contextlib.closing(Station(folder)) as station:
            steps_s = climb_through_steps(station, start(station, folder))
            log, state = station.log(), station.watcher.text("state")
        if not STALL.search(log):
            break

    assert "outcome" not in log, log
    assert steps_s == pytest.approx([3600, -7200], abs=600)
    assert state == "CLIMBING"
