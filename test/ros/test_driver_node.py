import math

import pytest

rclpy = pytest.importorskip(
    "rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here"
)

from std_msgs.msg import Float32

from los_relay_search.link.readings.health import LinkHealth, Reading
from los_relay_search.radios.driver import RadioError
from los_relay_search.ros import driver_node
from los_relay_search.settings.links import LinkOptions

LINK = {"driver": "sik", "address": "/dev/never_opened", "topic": "snr"}
FAULT = RadioError("it does not answer")
LAST_DB = 99.0  # Once this has arrived, so has all before it.


class ScriptedDriver:
    options, caution = LinkOptions(**LINK), ""

    def __init__(self, answers):
        self._answers = iter(answers)

    def read(self):
        if isinstance(answer := next(self._answers, KeyboardInterrupt()), BaseException):
            raise answer
        return answer

    def close(self):
        pass


@pytest.fixture
def published(monkeypatch, station):
    """Run the node on a driver that gives these answers, and return what a subscriber gets."""
    monkeypatch.setattr(driver_node, "_RETRY_S", 0.0)
    listener, heard_db = station.watcher.node, []
    topic = listener.create_subscription(Float32, "snr", lambda m: heard_db.append(m.data), 10)
    node = rclpy.create_node(
        "radio_driver",
        namespace=station.namespace,
        context=listener.context,
        parameter_overrides=[rclpy.Parameter(name, value=value) for name, value in LINK.items()],
        automatically_declare_parameters_from_overrides=True,
    )

    def run(*answers):
        heard_db.clear()
        driver = ScriptedDriver([*answers, LAST_DB])
        monkeypatch.setattr(driver_node, "new_driver", lambda *_: driver)
        running = driver_node.DriverNode(node)
        station.until(lambda: all(each.get_subscription_count() for each in on_the_topic()))
        with pytest.raises(KeyboardInterrupt):
            running.run()
        station.until(lambda: LAST_DB in heard_db)
        running.close()
        return heard_db[:-1]

    def on_the_topic():
        return [each for each in node.publishers if each.topic_name == topic.topic_name]

    yield run
    node.destroy_node()


def test_a_radio_that_answers_only_now_and_then_is_no_shadow(published):
    assert published(math.nan, FAULT, math.nan, FAULT, math.nan, 20.0, FAULT, 21.0) == [20, 21]
    assert list(map(math.isnan, published(FAULT, math.nan, math.nan, 20.0))) == [True, False]


def test_a_drivers_fault_is_no_shadow_even_if_silence_means_blocked(published):
    health = LinkHealth(LinkOptions(**LINK, silence_means="blocked"))
    for time_s, snr_db in enumerate(published(20.0, 21.0, *[FAULT] * 9)):
        health.take(Reading(time_s, 0, snr_db))
    assert (health.is_unknown(10), health.is_silence_a_shadow(10)) == (True, False)
