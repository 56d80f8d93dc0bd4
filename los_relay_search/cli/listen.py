"""Listens to every link at once for `check`: to our drivers' radios directly, or else over ROS."""

import contextlib
import importlib.util
import time
from concurrent.futures import ThreadPoolExecutor

from los_relay_search.link.readings.health import Reading
from los_relay_search.link.readings.listening import Reception, summarize_reception
from los_relay_search.radios.catalog import new_driver
from los_relay_search.radios.driver import Driver, RadioError
from los_relay_search.settings.schema import Settings

_NO_ROS = "not heard, because rclpy is missing; source ROS 2"


class Listening:
    """Begins in the background. A bad driver setting is refused before anything is opened."""

    def __init__(self, settings: Settings, listen_s: float, namespace: str = "") -> None:
        self._namespace = namespace
        # A thread for each link: the default has too few on a small companion.
        self._links, self._pool = settings.links, ThreadPoolExecutor(len(settings.links) + 1)
        drivers = {
            index: new_driver(link, f"link_{index + 1}")
            for index, link in enumerate(settings.links)
            if link.has_driver
        }
        self._by_driver = {
            index: self._pool.submit(_to_driver, driver, index, listen_s)
            for index, driver in drivers.items()
        }
        topics = [index for index in range(len(settings.links)) if index not in drivers]
        self._by_topic = self._pool.submit(self._to_topics, topics, listen_s)

    def finish(self) -> list[Reception]:
        """Wait, and return what each link gave."""
        with self._pool:
            heard = self._by_topic.result() | {i: f.result() for i, f in self._by_driver.items()}
        return [heard[index] for index in range(len(self._links))]

    def _to_topics(self, indices: list[int], listen_s: float) -> dict[int, Reception]:
        if not (indices and importlib.util.find_spec("rclpy")):
            return dict.fromkeys(indices, Reception(trouble=_NO_ROS))
        from los_relay_search.ros.listener import listen  # noqa: PLC0415 - it needs rclpy.

        return listen({index: self._links[index] for index in indices}, listen_s, self._namespace)


def _to_driver(driver: Driver, link: int, listen_s: float) -> Reception:
    readings, end_s = [], time.monotonic() + listen_s
    with contextlib.closing(driver):
        try:
            while time.monotonic() < end_s:
                snr_db = driver.read()
                readings.append(Reading(time.monotonic(), link, snr_db))
        except RadioError as error:
            # No levels beside it: those read before the fault showed may be another radio's.
            return Reception(trouble=str(error), has_failed=True)
    return summarize_reception(driver.options, readings, driver.caution)
