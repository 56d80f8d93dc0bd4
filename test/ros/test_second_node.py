"""Only one node speaks for the aircraft: that with the port."""

import contextlib
import os
import socket

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here")

from support.town import town_values, write_town

from los_relay_search.sim.processes import Processes, Simulation, free_ports

ONE, NONE = {1}, {0}


@pytest.fixture
def second(station, tmp_path):
    (folder := tmp_path / "second").mkdir()
    processes = Processes(folder, station.namespace)
    yield processes
    processes.stop()


def offers(station):
    """How many nodes offer each service and each latched topic."""
    node, name = station.watcher.node, f"{station.namespace}/relay_search"
    services = (node.count_services(f"{name}/{each}") for each in ("start", "restart", "abort"))
    topics = (node.count_publishers(f"{name}/{each}") for each in ("state", "outcome", "relay"))
    return {*services, *topics}


def until_told(station, second, cause):
    station.until(lambda: cause in second.log("relay_search"))
    station.watcher.wait_for(lambda: False, 1.0)  # For discovery.


@contextlib.contextmanager
def plugged_in(path):
    master, slave = os.openpty()
    path.symlink_to(os.ttyname(slave))
    try:
        yield
    finally:
        path.unlink()
        os.close(slave)
        os.close(master)


def test_a_second_node_offers_nothing_until_it_gets_the_port(station, second, tmp_path):
    world, settings = write_town(tmp_path, {"detector.mode": "threshold"})
    simulation = Simulation(str(world), settings, speed=10.0, ports=free_ports())
    station.start_all(simulation)
    station.until("CLIMBING")
    second.start_node("relay_search", simulation.nodes()["relay_search"])
    until_told(station, second, "another process has it open")
    assert offers(station) == ONE
    assert station.watcher.text("state") != "WAITING"
    assert station.call("abort").success
    station.until(lambda: station.watcher.text("state") == "ABORTED")

    first = station.processes.running.pop("relay_search")
    first.terminate()
    assert first.wait(60) == 0
    station.until(lambda: station.watcher.text("state") == "WAITING" and offers(station) == ONE)
    # Until it has heard that the vehicle is armed, an abort only cancels its automatic start.
    station.until(
        lambda: station.call("abort").message == "no sortie is running; the state is WAITING"
    )


def test_a_node_whose_port_any_other_program_holds_is_silent(station, second):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        url = f"udpin:127.0.0.1:{holder.getsockname()[1]}"
        second.start_node("relay_search", town_values({"mavlink_url": url}))
        until_told(station, second, "another process has it open")
        assert (offers(station), station.watcher.newest) == (NONE, {})
    assert "no heartbeat" in station.call("start").message


def test_a_serial_port_that_is_absent_or_vanishes_leaves_one_node_to_say_so(
    station, second, tmp_path
):
    device = tmp_path / "ttyPX4"
    values = town_values({"mavlink_url": str(device)})
    station.processes.start_node("relay_search", values)
    station.until(lambda: "cannot open" in station.diagnostic("autopilot"))
    assert "no heartbeat" in station.call("start").message
    with plugged_in(device):
        station.until(lambda: "cannot open" not in station.diagnostic("autopilot"))
    station.until(lambda: "cannot open" in station.diagnostic("autopilot"))
    second.start_node("relay_search", values)
    until_told(station, second, "cannot open")
    assert offers(station) == ONE


def test_a_node_with_no_port_withdraws_for_one_that_has_its_own(station, second, tmp_path):
    second.start_node("relay_search", town_values({"mavlink_url": str(tmp_path / "absent")}))
    station.until(lambda: offers(station) == ONE)
    url = f"udpin:127.0.0.1:{free_ports()[0]}"
    station.processes.start_node("relay_search", town_values({"mavlink_url": url}))
    station.until(lambda: "offers nothing" in second.log("relay_search"), patience_s=30)
    station.until(lambda: offers(station) == ONE)
    assert url in station.call("start").message
