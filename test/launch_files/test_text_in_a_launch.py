"""Text from a settings file passes through real launch as text."""

import tempfile
import unittest
from pathlib import Path

import pytest
import yaml

launch_testing = pytest.importorskip("launch_testing", reason="ROS 2's launch_testing is absent")

from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest
from support.town import town_values

from launch import LaunchDescription
from los_relay_search.resources import shipped
from los_relay_search.sim.processes import free_ports


@pytest.mark.launch_test
def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    device = f"/dev/absent$(command 'touch {folder.name}/ran')$(env HOME)"
    values = town_values() | {"mavlink_url": f"udpin:127.0.0.1:{free_ports()[0]}"}
    values |= {"link_1.driver": "sik", "link_1.address": device}
    (settings := Path(folder.name, "$(env HOME).yaml")).write_text(yaml.safe_dump(values))
    launch = IncludeLaunchDescription(
        str(shipped("launch") / "aircraft.launch.py"),
        launch_arguments={"settings": str(settings), "namespace": "drone_8"}.items(),
    )
    return LaunchDescription([launch, ReadyToTest()]), {"folder": folder, "device": device}


class TestText(unittest.TestCase):
    def test_a_substitution_arrives_as_written(self, proc_output, folder, device):
        proc_output.assertWaitFor(device, timeout=120)
        assert not Path(folder.name, "ran").exists()
