import math
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here")

from los_relay_search.link.readings.health import LinkHealth, Reading
from los_relay_search.radios.driver import RadioError
from los_relay_search.ros import driver_node, log, parameters
from los_relay_search.settings.links import LinkOptions

LINK = {"driver": "sik", "address": "/dev/never_opened", "topic": "snr"}
FAULT = RadioError("it does not answer")


@pytest.fixture
def published(monkeypatch):
    """Run the node on a driver that gives these answers, and return what it published."""

    def run(*answers):
        node, driver = Mock(), Mock(caution="")
        driver.read.side_effect = [*answers, KeyboardInterrupt]
        monkeypatch.setattr(parameters, "given_values", lambda _: LINK)
        monkeypatch.setattr(driver_node, "new_driver", lambda *_: driver)
        monkeypatch.setattr(driver_node, "time", SimpleNamespace(sleep=lambda _: None))
        monkeypatch.setattr(log, "Log", Mock())
        running = driver_node.DriverNode(node)
        with pytest.raises(KeyboardInterrupt):
            running.run()
        return [call.args[0].data for call in node.create_publisher().publish.call_args_list]

    return run


def test_a_radio_that_answers_only_now_and_then_is_no_shadow(published):
    assert published(math.nan, FAULT, math.nan, FAULT, math.nan, 20.0, FAULT, 21.0) == [20, 21]
    assert list(map(math.isnan, published(FAULT, math.nan, math.nan, 20.0))) == [True, False]


def test_a_drivers_fault_is_no_shadow_even_if_silence_means_blocked(published):
    health = LinkHealth(LinkOptions(**LINK, silence_means="blocked"))
    for time_s, snr_db in enumerate(published(20.0, 21.0, *[FAULT] * 9)):
        health.take(Reading(time_s, 0, snr_db))
    assert (health.is_unknown(10), health.is_silence_a_shadow(10)) == (True, False)
