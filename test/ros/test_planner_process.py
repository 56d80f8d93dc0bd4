"""The real node with plug-ins that hang or crash, and with its planner killed."""

import os
import signal
from pathlib import Path

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here")

from support.bags import review_of
from support.town import IN_THE_OPEN_M, write_town

from los_relay_search.sim.processes import Simulation, free_ports

PLUG_INS = """
import ctypes, os
from los_relay_search import Strategy

class Hangs(Strategy):
    def search(self):
        # A deadlock in C, which heeds no signal and never lets go of the interpreter's lock.
        lock, mutex = ctypes.PyDLL(None).pthread_mutex_lock, ctypes.create_string_buffer(64)
        yield lock(mutex) + lock(mutex)

class Crashes(Strategy):
    def search(self):
        yield os.abort()
"""
ENTRY_POINTS = "[los_relay_search.strategies]\nhangs = bad:Hangs\ncrashes = bad:Crashes\n"


def launch(station, folder, strategy):
    (folder / "bad.py").write_text(PLUG_INS)
    (metadata := folder / "bad-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: bad\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    world, settings = write_town(folder, {"detector.mode": "threshold"})
    simulation = Simulation(str(world), settings, speed=50.0, ports=free_ports())
    path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    env = {**os.environ, "PYTHONPATH": path}
    station.start_all(simulation, {"strategy": strategy}, env=env, cwd=folder)
    station.until("HOLDING")
    station.until(lambda: station.diagnostic("autopilot", "mode") == "HOLD")
    assert station.diagnostic("autopilot", "failsafe") == "False"


def planner_of(node):
    (pid,) = Path(f"/proc/{node.pid}/task/{node.pid}/children").read_text().split()
    return int(pid)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_a_plan_that_never_comes_delays_no_setpoint_and_leaves_no_process(station, tmp_path, end):
    launch(station, tmp_path, "hangs")
    assert "the strategy has not answered" in station.log()
    node = station.processes.running.pop("relay_search")
    planner = planner_of(node)
    assert is_running(planner)
    getattr(node, end)()
    node.wait(60)
    station.until(lambda: not is_running(planner))


def test_a_plug_in_that_crashes_its_process_ends_in_hold_and_refuses_a_new_start(station, tmp_path):
    launch(station, tmp_path, "crashes")
    assert "HOLDING: the planner has exited" in station.log()
    assert "the planner has exited" in station.call("start").message
    assert "the planner has exited" in station.diagnostic("planner")


@pytest.mark.parametrize(("state", "speed"), [("CLIMBING", 4.0), ("RELAYING", 30.0)])
def test_a_killed_planner_means_hold_at_once_and_the_bag_replays(station, tmp_path, state, speed):
    world, settings = write_town(
        tmp_path, {"detector.mode": "threshold"}, terminals_m=IN_THE_OPEN_M
    )
    told = {"record_dir": str(tmp_path / "bags")}
    station.start_all(Simulation(str(world), settings, told, speed=speed, ports=free_ports()))
    station.until(state)
    os.kill(planner_of(station.processes.running["relay_search"]), signal.SIGKILL)
    station.until("HOLDING", patience_s=10)
    assert "HOLDING: the planner has exited" in station.log()
    station.until(lambda: station.diagnostic("autopilot", "mode") == "HOLD")
    assert station.diagnostic("autopilot", "failsafe") == "False"
    station.processes.stop()
    review = review_of(next((tmp_path / "bags").iterdir()))
    assert [event.state for event in review.log.events][-2:] == [state, "HOLDING"]
    assert (review.rerun.difference, review.rerun.tick_count) == (None, review.log.tick_count)
