"""The real node and its drivers as processes, worked from a ground station."""

import contextlib
import math
import threading

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here")

from pymavlink.dialects.v20 import common as mavlink
from std_msgs.msg import Float32
from support.bags import review_of
from support.devices import MACS, OpenWrt
from support.ground import Ground
from support.town import FRAME, write_town

from los_relay_search.autopilot.ground_station import ABORT, START
from los_relay_search.geometry.vector import ZERO
from los_relay_search.ros.launching import LaunchSettings, driver_parameters
from los_relay_search.sim.processes import Simulation, free_ports
from los_relay_search.sim.standin.commander import StandIn
from los_relay_search.sim.standin.server import StandInServer

ACCEPTED, REJECTED = mavlink.MAV_RESULT_ACCEPTED, mavlink.MAV_RESULT_TEMPORARILY_REJECTED


def test_it_is_aborted_resumed_and_followed_over_mavlink_alone(station, tmp_path):
    world, settings = write_town(tmp_path, {"record_dir": str(tmp_path / "bags")})
    simulation = Simulation(str(world), settings, speed=10.0, ports=free_ports())
    station.processes.start_all(simulation)
    station.until("ENGAGING")
    ground = Ground(f"udpout:127.0.0.1:{simulation.ports[0]}")  # As through a MAVLink router.

    def read(words):
        station.until(lambda: ground.beat() or ground.has_read(words))

    def command(number):
        ground.results.clear()
        ground.command(number)
        station.until(lambda: ground.listen() or ground.results)
        return ground.results[0][1]

    read("Relay: auto_start is set")
    read("Relay: SEARCHING")
    assert command(START) == REJECTED
    read("Relay: start refused: a sortie is already running")
    assert command(ABORT) == ACCEPTED
    read("Relay: ABORTED: the operator aborted (outcome: aborted)")
    read("Relay: ready to resume")
    assert command(START) == ACCEPTED
    read("going on with all that it had learned")
    read("Relay: RELAYING")
    assert all(math.isfinite(ground.values[name]) for name in ("snr1_db", "snr2_db"))
    station.processes.stop()
    assert ground.has_read("Relay: the node is stopping")
    ground.port.close()
    review = review_of(tmp_path / "bags")
    assert (review.rerun.difference, review.rerun.obstacle, review.losses) == (None, "", [])


def test_a_driver_tells_a_lost_peer_from_a_lost_radio_and_keeps_the_password(station, tmp_path):
    with contextlib.closing(OpenWrt(tmp_path)) as radio:
        url = f"udpin:127.0.0.1:{free_ports()[0]}"
        _, settings = write_town(tmp_path, {**radio.settings(), "mavlink_url": url})
        parameters = LaunchSettings(settings).parameters({})
        for name, values in {"relay_search": parameters, **driver_parameters(parameters)}.items():
            station.processes.start_node(name, values)
        heard = []
        station.watcher.node.create_subscription(
            Float32, "link_1/snr", lambda m: heard.append(m.data), 10
        )
        station.until(lambda: station.diagnostic("link 1", "snr_db") == "32")
        radio.heard.discard(MACS[0])
        station.until(lambda: station.diagnostic("link 1").endswith("does not hear its peer"))
        radio.reply, count = (500, b""), len(heard)
        assert math.isnan(heard[-1])
        station.until(lambda: station.diagnostic("link 1").endswith("see its driver's log"))
        assert all(map(math.isnan, heard[count:]))
        radio.reply, radio.peers[MACS[0]]["signal"] = None, -70
        radio.heard.add(MACS[0])
        station.until(lambda: station.diagnostic("link 1", "snr_db") == "22")
        assert station.processes.stop() == dict.fromkeys(
            [*driver_parameters(parameters), "relay_search"], 0
        )
    assert "uhttpd-mod-ubus" in station.processes.log("link_1_driver")
    files = [path for path in tmp_path.rglob("*") if path.is_file() and path != radio.login_file]
    assert [path for path in files if b"s3cret" in path.read_bytes()] == []


def test_a_start_just_after_arming_is_not_refused_as_disarmed(station, tmp_path):
    port, done = free_ports()[0], threading.Event()
    _, settings = write_town(tmp_path, {"mavlink_url": f"udpin:127.0.0.1:{port}"})
    server = StandInServer(StandIn(), FRAME.to_geo(ZERO), [f"udpout:127.0.0.1:{port}"])
    server.ports[0].open()
    snrs = [station.watcher.node.create_publisher(Float32, f"link_{n}/snr", 10) for n in (1, 2)]

    def serve():
        while not done.wait(0.05):
            server.px4.advance(0.05)
            server.publish()
            server.receive()
            for snr in snrs:
                snr.publish(Float32(data=20 + server.px4.time_s % 1))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        station.processes.start_node("relay_search", LaunchSettings(settings).parameters({}))
        station.until(lambda: station.diagnostic("search") == "ready to start")
        assert "the vehicle is disarmed" in station.call("start").message
        # PX4 tells of arming only in its heartbeat, and the next never comes unasked.
        server.periods_s[server.ports[0]][mavlink.MAVLINK_MSG_ID_HEARTBEAT] = math.inf
        assert server.px4.set_armed(armed=True)
        assert station.call("start").message == "ENGAGING"
    finally:
        done.set()
        thread.join()
        server.close()
