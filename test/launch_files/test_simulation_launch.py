"""Runs simulation.launch.py under real launch. The package must be installed, as by colcon."""

import os
import tempfile
import unittest

import pytest

launch_testing = pytest.importorskip("launch_testing", reason="ROS 2's launch_testing is absent")

from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes

from launch import LaunchDescription
from los_relay_search.resources import shipped
from los_relay_search.sim.processes import free_ports


@pytest.mark.launch_test
def generate_test_description():
    os.environ["ROS_DOMAIN_ID"] = "91"
    onboard, ground = map(str, free_ports())
    arguments = {"speed": "20", "record_dir": tempfile.mkdtemp()}
    arguments |= {"onboard_port": onboard, "ground_port": ground, "strategy": "plane"}
    path = str(shipped("launch") / "simulation.launch.py")
    return LaunchDescription(
        [IncludeLaunchDescription(path, launch_arguments=arguments.items()), ReadyToTest()]
    )


class TestFlight(unittest.TestCase):
    def test_it_flies_the_shipped_district_to_relaying(self, proc_output):
        proc_output.assertWaitFor("SEARCHING: strategy plane", timeout=300)
        proc_output.assertWaitFor("RELAYING: both links are clear", timeout=300)


@launch_testing.post_shutdown_test()
class TestShutdown(unittest.TestCase):
    def test_every_process_exits_cleanly(self, proc_info):
        assertExitCodes(proc_info)
