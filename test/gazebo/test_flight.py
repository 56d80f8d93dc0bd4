"""A whole sortie over Helsinki with real PX4 in Gazebo Classic, in real time: about five minutes.

It runs when LOS_RELAY_PX4 names a PX4 build folder that has Classic's plugins. PX4 and Gazebo use
their usual ports, so run it in a network namespace; docs/simulation.md says how.
"""

import math
import os
import subprocess
from pathlib import Path

import pytest

from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.resources import shipped
from los_relay_search.sim.gazebo import prepare
from los_relay_search.sim.processes import Simulation
from los_relay_search.world.load import load_city
from los_relay_search.world.sdf import Gazebo
from los_relay_search.world.terminals import read_terminals

BUILD = os.environ.get("LOS_RELAY_PX4")


@pytest.mark.skipif(not BUILD, reason="LOS_RELAY_PX4 does not name a built PX4")
def test_px4_parks_where_gazebos_city_shows_it_both_terminals(station, tmp_path):
    settings = shipped("sim_worlds") / "helsinki.yaml"
    flight = prepare("helsinki", settings, Gazebo.CLASSIC, Path(BUILD).parents[1], tmp_path)
    for name, command, environment in (flight.server, flight.px4):
        station.processes.start(name, command, cwd=tmp_path, env=os.environ | environment)
    overrides = {"record_dir": str(tmp_path / "bags")}
    station.processes.start_all(
        Simulation(str(flight.world_file), settings, overrides, is_sitl=True)
    )

    station.until("RELAYING", 1200)
    station.until(lambda: "relay_search/relay" in station.watcher.newest)

    pose = subprocess.check_output(["gz", "model", "-m", "iris", "-p"], text=True, timeout=60)
    true_m, city = Vec3(*map(float, pose.split()[:3])), load_city(flight.world_file)
    fix = station.watcher.newest["relay_search/relay"]
    reported_m = city.frame.to_enu(GeoPoint(fix.latitude, fix.longitude))
    assert math.dist(true_m[:2], reported_m[:2]) < 3
    assert true_m.z > city.max_height_m
    for terminal in read_terminals(settings):
        assert city.horizon(city.frame.to_enu(terminal)).sees_point(true_m)
