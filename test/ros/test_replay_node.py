"""A bag's messages go to a live passive node, as `ros2 bag play --clock` would send them."""

import math
import os
import re
import socket

import pytest

pytest.importorskip("rclpy", reason="rclpy is missing")

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from support import bags
from support.town import FRAME, TERMINALS_M, town_values
from visualization_msgs.msg import MarkerArray

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.replay.playback import passive_parameters
from los_relay_search.ros.sources import message_class
from los_relay_search.sim.processes import Processes, free_ports
from los_relay_search.sim.watcher import Watcher

NAMESPACE = f"/passive_{os.getpid()}"


@pytest.fixture
def processes(tmp_path):
    processes = Processes(tmp_path, NAMESPACE)
    yield processes
    processes.stop()


@pytest.fixture
def watcher():
    watcher = Watcher(NAMESPACE)
    watcher.watch(MarkerArray, "relay_search/markers", 1)
    watcher.watch(DiagnosticArray, "diagnostics", 10)
    yield watcher
    watcher.close()


def play(watcher, messages):
    kinds = {topic: message_class(message.__msgtype__) for topic, _, message in messages}
    publishers = {
        topic: watcher.node.create_publisher(kind, topic.lstrip("/"), QoSProfile(depth=100))
        for topic, kind in {**kinds, "clock": Clock}.items()
    }
    assert watcher.wait_for(
        lambda: all(p.get_subscription_count() for p in publishers.values()), 60
    )
    watcher.wait_for(lambda: False, 0.5)  # The node learns of a match a moment after we do.
    for topic, time_s, message in messages:
        data = bytes(bags.STORE.serialize_cdr(message, message.__msgtype__))
        publishers[topic].publish(deserialize_message(data, kinds[topic]))
        if topic == "/where":
            publishers["clock"].publish(Clock(clock=Time(seconds=100 + time_s).to_msg()))
            watcher.wait_for(lambda: False, 0.015)


def test_the_passive_node_finds_the_best_sample_and_never_opens_mavlink(processes, watcher):
    port = free_ports()[0]
    values = {
        "position_topic": "where",
        "position_type": bags.FIX,
        "use_sim_time": True,
        "link_1.topic": "radio/a",
        "link_2.topic": "radio/b",
        **bags.THRESHOLD,
        "mavlink_url": f"udpin:127.0.0.1:{port}",
        "auto_start": True,
    }
    processes.start_node("relay_search", town_values(values))
    messages = bags.survey_messages(bags.FIX)
    play(watcher, messages[:30] + messages[600:900])
    with socket.socket(type=socket.SOCK_DGRAM) as unused:
        unused.bind(("127.0.0.1", port))
    services = watcher.node.get_service_names_and_types_by_node("relay_search", NAMESPACE)
    assert not [name for name, _ in services if name.endswith("/start")]

    def marked(name):
        array = watcher.newest.get("relay_search/markers", MarkerArray())
        return [
            (p.x, p.y, p.z) for marker in array.markers if marker.ns == name for p in marker.points
        ]

    assert watcher.wait_for(lambda: marked("best"), 10)
    assert math.dist(marked("best")[0], bags.SURVEY_BEST_M) < 1.5
    assert len(marked("terminals")) == 2 < len(marked("track"))
    assert watcher.newest["relay_search/best_distance_m"].data == pytest.approx(54.4, abs=0.6)

    def statuses():
        array = watcher.newest.get("diagnostics", DiagnosticArray())
        return {status.name: status.message for status in array.status}

    assert watcher.wait_for(
        lambda: "no NavSatFix" in statuses().get("relay_search: position", ""), 10
    )
    assert statuses()["relay_search: link 1"] == "clear"
    assert processes.stop() == {"relay_search": 0}
    logged = re.search(r"best sample: (\S+), (\S+) at (\S+) m", processes.log("relay_search"))
    best_m = FRAME.to_enu(GeoPoint(*map(float, logged.groups())))
    assert math.dist(best_m, marked("best")[0]) < 0.1


def test_the_passive_node_judges_a_third_link_and_takes_its_terminals_fix(processes, watcher):
    values = {"position_topic": "where", "position_type": bags.FIX, "use_sim_time": True}
    values |= {f"link_{number}.topic": f"radio/{name}" for number, name in enumerate("bca", 1)}
    values |= {**bags.THRESHOLD, "strategy": "strongest", "terminal_3.fix_topic": "rover"}
    processes.start_node("relay_search", town_values(values, TERMINALS_M[1:] * 2))
    survey = bags.survey_messages(bags.FIX)
    messages = [("/rover", 0.0, bags.position_message(bags.FIX, TERMINALS_M[0]))]
    for topic, time_s, message in survey[:15] + survey[720:840]:
        topics = (topic, "/radio/c") if topic == "/radio/b" else (topic,)
        messages += [(each, time_s, message) for each in topics]
    play(watcher, messages)

    def statuses():
        array = watcher.newest.get("diagnostics", DiagnosticArray())
        return {status.name: status.message for status in array.status}

    assert watcher.wait_for(lambda: statuses().get("relay_search: link 3") == "clear", 10)
    assert processes.stop() == {"relay_search": 0}
    logged = re.search(r"(\S+) m from the farthest terminal", processes.log("relay_search"))
    assert float(logged[1]) == pytest.approx(54.4, abs=0.6)


def test_a_recording_gives_the_launch_file_its_team_and_their_fixes(tmp_path):
    header, ticks = bags.flown_for_a_team()
    values = passive_parameters(str(bags.write_sortie(tmp_path, header, ticks[:200])), "", {})
    assert values["terminal_3.fix_topic"] == "/relay_search/terminal_3/fix"
    assert (values["link_3.topic"], "link_4.topic" in values) == ("link_3/snr", False)


def test_a_local_position_with_no_origin_is_refused(processes):
    processes.start_node("relay_search", town_values({"position_topic": "where"}))
    assert processes.running["relay_search"].wait(60) == 2
    assert "needs position_origin" in processes.log("relay_search")


def test_a_recording_gives_the_launch_file_its_settings_but_no_code_to_load(tmp_path):
    header, ticks = bags.as_records(bags.flown()[0], bags.flown()[1][:1])
    header["settings"] |= {"strategy": "theirs", "link_1.type": "theirs/Type", "link_1.scale": 2}
    values = passive_parameters(str(bags.write_records(tmp_path / "bag", header, ticks)), "", {})
    assert "theirs" not in str(values)
    assert (values["position_topic"], values["link_1.scale"]) == ("/relay_search/pose", 1)
    assert values["position_origin"] == (header["frame"]["lat_deg"], header["frame"]["lon_deg"])
    assert values["detector.mode"] == "threshold"
    with pytest.raises(InputError, match="bag:=BAG"):
        passive_parameters("", "", {})
