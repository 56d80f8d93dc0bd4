"""What RViz and Foxglove are given, and that their shipped layouts name it."""

import json
import math
import re

import pytest
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here")

from sensor_msgs.msg import NavSatFix
from support.town import FRAME, IN_THE_OPEN_M, write_town
from transforms3d.quaternions import rotate_vector
from visualization_msgs.msg import MarkerArray

from los_relay_search.geometry.attitude import Attitude
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.resources import shipped
from los_relay_search.sim.processes import Simulation, free_ports


def relay(station, tmp_path):
    values = {"terminal_1.name": "Base", "link_2.needed_snr_db": 90, "fence.radius_m": 150}
    values |= {"link_1.needed_snr_db": 0, "detector.mode": "threshold"}
    world, settings = write_town(tmp_path, values, terminals_m=IN_THE_OPEN_M)
    station.processes.start_all(Simulation(str(world), settings, speed=20.0, ports=free_ports()))
    station.until("RELAYING")


def test_the_fix_the_fence_and_each_links_state(station, tmp_path):
    relay(station, tmp_path)
    newest = station.watcher.newest
    station.watcher.watch(MarkerArray, "relay_search/site", 1)
    station.watcher.watch(NavSatFix, "relay_search/fix", 1)
    station.until(lambda: {"relay_search/site", "relay_search/fix"} <= newest.keys())
    fix = newest["relay_search/fix"]
    here_m = FRAME.to_enu(GeoPoint(fix.latitude, fix.longitude, fix.altitude))
    assert math.dist(here_m, station.relay_m()) < 1
    fence, links, *labels = newest["relay_search/site"].markers
    assert [math.hypot(p.x, p.y) for p in fence.points] == pytest.approx(
        [150] * len(fence.points), abs=1
    )
    assert (len(fence.points) > 16, len(links.points)) == (True, 4)
    assert links.colors[0] != links.colors[2]
    texts = "\n".join(label.text for label in labels)
    assert re.fullmatch(r"RELAYING\nBase: \d+ dB\nTerminal 2: \d+ dB, needs 90", texts)

    node = station.watcher.node
    offered = {
        name.removeprefix(node.get_namespace()) for name, _ in node.get_topic_names_and_types()
    }
    foxglove = json.loads((shipped("config") / "foxglove_layout.json").read_text())
    rviz = yaml.safe_load((shipped("config") / "relay_search.rviz").read_text())
    for layout in (foxglove, rviz):
        named = set(re.findall(r"'(/[\w/]+)", str(layout)))
        assert "/relay_search/site" in named <= offered
    assert set(re.findall(r"\w+!\w+", str(foxglove["layout"]))) == foxglove["configById"].keys()


def test_the_transform(station, tmp_path):
    messages = pytest.importorskip("tf2_msgs.msg", reason="rclpy's wheels lack tf2_msgs")
    relay(station, tmp_path)
    station.watcher.watch(messages.TFMessage, "/tf", 10)
    child = f"{station.watcher.node.get_namespace()[1:]}/base_link"

    def ours():
        told = station.watcher.newest.pop("/tf", None)
        found.extend(
            each for each in (told.transforms if told else ()) if each.child_frame_id == child
        )
        return found

    found = []
    station.until(ours)
    assert found[0].header.frame_id == "map"
    assert found[0].transform.translation.z == pytest.approx(station.relay_m().z, abs=0.5)


def test_the_turn_is_from_enu_to_forward_left_and_up():
    attitude = Attitude(roll_deg=10, pitch_deg=20, yaw_deg=90)
    assert rotate_vector((0, 0, 1), attitude.quaternion_enu) == pytest.approx(attitude.up_enu)
    nose = math.cos(math.radians(20)), 0, math.sin(math.radians(20))
    assert rotate_vector((1, 0, 0), attitude.quaternion_enu) == pytest.approx(nose, abs=1e-9)
