"""The node's log: it reaches ROS as written, and a reader that stops holds nothing up."""

import os
import select
import termios

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here")

from rcl_interfaces.msg import Log as LogLine
from support.town import IN_THE_OPEN_M, write_town

from los_relay_search.ros.log import Log
from los_relay_search.ros.qos import LATCHED
from los_relay_search.sim.processes import Simulation, free_ports


@pytest.fixture
def terminal():
    """A terminal's two ends: the screen's, and the program's."""
    ends = os.openpty()
    yield ends
    for end in ends:
        os.close(end)


@pytest.mark.parametrize(("method", "level"), [("info", 20), ("warning", 30), ("error", 40)])
def test_a_line_reaches_rosout_as_text_with_its_level(station, method, level):
    node, heard = station.watcher.node, {}
    node.create_subscription(LogLine, "/rosout", lambda m: heard.update({m.name: m}), LATCHED)
    log = Log(node)

    getattr(log, method)("Töölö is at 100 %s %n\x1b[2J")
    log.close()

    station.until(lambda: node.get_logger().name in heard)
    line = heard[node.get_logger().name]
    assert (line.msg, line.level) == ("Töölö is at 100 %s %n\\u001b[2J", level)


def test_a_terminal_stopped_by_ctrl_s_stops_no_sortie_and_loses_no_line(
    station, tmp_path, terminal
):
    screen, program = terminal
    termios.tcflow(program, termios.TCOOFF)
    world, settings = write_town(
        tmp_path, {"detector.mode": "threshold"}, terminals_m=IN_THE_OPEN_M
    )
    simulation = Simulation(str(world), settings, speed=50.0, ports=free_ports())
    station.start_all(simulation, preexec_fn=lambda: os.dup2(program, 2))
    shown = bytearray()

    def on_screen():
        while select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 4096))
        return shown.decode()

    station.until(lambda: station.watcher.text("state") == "RELAYING")
    assert on_screen() == ""

    termios.tcflow(program, termios.TCOON)
    station.until(lambda: "RELAYING: " in on_screen())
    assert all(f"{state}: " in on_screen() for state in ("WAITING", "TAKEOFF", "SEARCHING"))
