"""Whole sorties over Helsinki with real PX4 in Gazebo, in real time: about five minutes each.

They run when LOS_RELAY_PX4 names a PX4 build folder that was built for that Gazebo. PX4 and Gazebo
use their usual ports, so run them in a network namespace; docs/simulation.md says how.
"""

import math
import os
import subprocess
import time
from pathlib import Path

import pytest
import shapely
import yaml
from support import harmonic
from support.cities import read_terminals
from support.hills import CEILING_M, FLOOR_M, heights_m, hill_values, write_model
from support.sitl import BUILD, needs_px4
from support.town import FRAME

from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.resources import shipped
from los_relay_search.ros.launching import LaunchSettings
from los_relay_search.settings.file import read_values
from los_relay_search.sim.gazebo import prepare
from los_relay_search.sim.processes import Simulation
from los_relay_search.world.gazebo.sdf import Gazebo
from los_relay_search.world.load import load_city

pytestmark = needs_px4


def start(station, folder, gazebo, settings, radio="ideal", moves=""):
    """Start what the launch file starts, and return the city as Gazebo has it."""
    flight = prepare(
        "helsinki", LaunchSettings(settings), gazebo, Path(BUILD).parents[1], folder, moves=moves
    )
    for name, command, environment in (flight.server, flight.px4):
        station.processes.start(name, command, cwd=folder, env=os.environ | environment)
    overrides, world = {"record_dir": str(folder / "bags")}, str(flight.world_file)
    station.processes.start_all(
        Simulation(world, settings, overrides, radio, is_sitl=True, moves=flight.moves)
    )
    return load_city(flight.world_file)


def true_place_m(gazebo):
    if gazebo is Gazebo.HARMONIC:
        return harmonic.places_m("helsinki", os.environ | {"GZ_IP": "127.0.0.1"})[1]["x500_0"]
    pose = subprocess.check_output(["gz", "model", "-m", "iris", "-p"], text=True, timeout=60)
    return Vec3(*map(float, pose.split()[:3]))


def test_px4_parks_where_gazebos_city_shows_it_both_terminals(gazebo, station, tmp_path):
    settings = shipped("sim_worlds") / "helsinki.yaml"
    city = start(station, tmp_path, gazebo, settings)

    station.until("RELAYING", 1200)
    station.until(lambda: "relay_search/relay" in station.watcher.newest)

    true_m, fix = true_place_m(gazebo), station.watcher.newest["relay_search/relay"]
    reported_m = city.frame.to_enu(GeoPoint(fix.latitude, fix.longitude, fix.altitude))
    print(f"{gazebo.value}: Gazebo has it at {true_m}, and the node at {reported_m}")  # noqa: T201
    assert math.dist(true_m[:2], reported_m[:2]) < 3
    assert true_m.z > city.max_height_m
    for terminal in read_terminals(settings):
        assert city.horizon(city.frame.to_enu(terminal)).sees_point(true_m)


@pytest.mark.parametrize("gazebo", [Gazebo.HARMONIC], indirect=True, ids=["harmonic"])
def test_it_serves_three_and_follows_one_and_keeps_out_of_their_middle(gazebo, station, tmp_path):
    middle = GeoPoint(60.16792, 24.94034)
    values = read_values(shipped("config") / "team.yaml")
    values["fence.keep_out_circles"] = [middle.lat_deg, middle.lon_deg, 20.0]
    (settings := tmp_path / "team.yaml").write_text(yaml.safe_dump(values))
    city = start(station, tmp_path, gazebo, settings, "mesh_2g4", "2=walk")
    track_m = []

    def has_followed():
        if pose := station.watcher.pose(1.0):
            track_m.append((pose.pose.position.x, pose.pose.position.y))
        return "FOLLOWING: " in station.log()

    station.until(has_followed, 1200)

    assert station.watcher.text("unserved") == ""
    assert (track := shapely.LineString(track_m)).length > 50
    assert track.distance(shapely.Point(city.frame.to_enu(middle)[:2])) > 20
    assert true_place_m(gazebo).z > city.max_height_m


@pytest.mark.parametrize("gazebo", [Gazebo.HARMONIC], indirect=True, ids=["harmonic"])
def test_it_relays_beyond_a_solid_ridge_and_lands_at_home(gazebo, station, tmp_path):
    model, environment = write_model(tmp_path / "ridge.tif"), os.environ | {"GZ_IP": "127.0.0.1"}
    overrides = {"record_dir": str(tmp_path / "bags"), "budget.relay_s": 10, "on_finish": "return"}
    values = hill_values(model, overrides, (Vec3(850, -300, 0), Vec3(850, 300, 0)))
    (settings := tmp_path / "hills.yaml").write_text(yaml.safe_dump(values))
    px4_dir, home = Path(BUILD).parents[1], (FRAME.lat_deg, FRAME.lon_deg)
    flight = prepare(str(model), LaunchSettings(settings), gazebo, px4_dir, tmp_path, near=home)
    flight.px4.environment["PX4_PARAM_SIM_BAT_DRAIN"] = "3000"
    for name, command, more in (flight.server, flight.px4):
        station.processes.start(name, command, cwd=tmp_path, env=os.environ | more)
    station.processes.start_all(
        Simulation(flight.radios_world, settings, {}, "mesh_2g4", is_sitl=True)
    )
    track_m = []

    def is_down():
        assert "outcome: refused" not in station.log()
        if station.watcher.text("state") not in ("", "WAITING"):
            track_m.append(harmonic.places_m("ridge", environment)[1]["x500_0"])
            time.sleep(1)
        return "down and disarmed" in station.log()

    station.until(is_down, 1800)
    low_m, high_m = heights_m(track_m).min(), heights_m(track_m).max()
    print(station.log(), f"{low_m:.1f} to {high_m:.1f} m; down at {track_m[-1]}")  # noqa: T201
    assert "RELAYING" in station.log()
    assert max(at_m.x for at_m in track_m) > 700
    assert FLOOR_M < low_m < high_m < CEILING_M
    assert math.hypot(*track_m[-1]) < 3
