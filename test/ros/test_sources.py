"""The live subscriptions, on a real node."""

import itertools
import os

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.executors import SingleThreadedExecutor
from support.town import town_settings

from los_relay_search.ros.sources import Sources


def test_a_key_that_never_comes_gets_one_warning_with_the_keys(capfd):
    context, topic, values = rclpy.Context(), f"/diagnostics_{os.getpid()}", {}
    for number, key in ((1, "snr"), (2, "SNR")):
        link = {"topic": topic, "type": "diagnostic_msgs/msg/DiagnosticArray", "field": key}
        values |= {f"link_{number}.{name}": value for name, value in link.items()}
    status = DiagnosticStatus(name="radio", values=[KeyValue(key="snr", value="7 dB")])
    context.init()
    try:
        node = rclpy.create_node("sources", context=context)
        sources, readings = Sources(node, town_settings(values), itertools.count().__next__), []
        publisher = node.create_publisher(DiagnosticArray, topic, 10)
        (executor := SingleThreadedExecutor(context=context)).add_node(node)
        for _ in range(200):
            publisher.publish(DiagnosticArray(status=[status]))
            executor.spin_once(timeout_sec=0.05)
            if len(readings := readings + list(sources.take_readings())) >= 20:
                break
    finally:
        context.shutdown()
    assert {(reading.link, reading.value) for reading in readings} == {(0, 7.0)}
    (warning,) = (line for line in capfd.readouterr().err.splitlines() if topic in line)
    assert warning.endswith("'SNR' with a number; correct the link's field. It has: radio/snr")
