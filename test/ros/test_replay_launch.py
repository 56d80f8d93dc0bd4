"""The replay launch file under real `launch`, with the kept bag's messages sent to it."""

import math
import time
import unittest
from pathlib import Path

import pytest

pytest.importorskip("launch_testing", reason="launch_testing is not installed")

from geometry_msgs.msg import PoseStamped
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing import post_shutdown_test
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float32

from launch import LaunchDescription
from los_relay_search.recording.storage import McapStorage
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.rerun import replay
from los_relay_search.ros.qos import LATCHED
from los_relay_search.sim.watcher import Watcher

ROOT = Path(__file__).parents[2]
BAG = ROOT / "test" / "data" / "sortie_v1"
KINDS = {"/link_1/snr": Float32, "/link_2/snr": Float32, "/relay_search/pose": PoseStamped}
RATE = 5.0


@pytest.mark.launch_test
def generate_test_description():
    source = PythonLaunchDescriptionSource(str(ROOT / "launch" / "replay.launch.py"))
    node = IncludeLaunchDescription(source, launch_arguments=[("bag", str(BAG))])
    return LaunchDescription([node, ReadyToTest()])


class TestPlaying(unittest.TestCase):
    def test_the_live_node_finds_the_best_sample_of_the_flight(self):
        watcher = Watcher("/")
        self.addCleanup(watcher.close)
        watcher.watch(Float32, "relay_replay/best_distance_m", LATCHED)
        publishers = {
            topic: watcher.node.create_publisher(kind, topic, 100)
            for topic, kind in {**KINDS, "/clock": Clock}.items()
        }
        assert watcher.wait_for(
            lambda: all(p.get_subscription_count() for p in publishers.values()), 60
        )
        last_ns = math.inf
        for topic, time_ns, data in McapStorage(BAG / "sortie_v1_0.mcap").messages(KINDS):
            time.sleep(max(time_ns - last_ns, 0) / 1e9 / RATE)
            last_ns = time_ns
            publishers["/clock"].publish(Clock(clock=Time(nanoseconds=time_ns).to_msg()))
            publishers[topic.name].publish(data)
        watcher.wait_for(lambda: False, 2)
        with open_bag(BAG) as bag:
            log = replay(bag, {}).log
        flown_m = log.terminals.distance_m(log.best_sampled_enu_m)
        assert watcher.newest["relay_replay/best_distance_m"].data == pytest.approx(
            flown_m, abs=1.0
        )


@post_shutdown_test()
class TestStopping(unittest.TestCase):
    def test_it_exits_cleanly(self, proc_info):
        assertExitCodes(proc_info)
