"""Subscribes to the links and the terminals' fixes, and collects what comes between ticks."""

import functools
from collections import deque
from collections.abc import Callable

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, NavSatStatus

from los_relay_search.errors import InputError
from los_relay_search.link.readings.fields import FieldWatch, reading_in
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.signals import TerminalFix
from los_relay_search.ros.log import Log
from los_relay_search.ros.qos import SENSOR_QOS
from los_relay_search.ros.startup import message_class
from los_relay_search.settings.schema import Settings

_MOST_WAITING = 1000  # In case ticks stop, as under use_sim_time with no clock.
_PATIENCE_S = 10.0  # For a key to turn up. Many drivers share /diagnostics, each once a second.


class Sources:
    """The node's subscriptions. `now_s` stamps each reading on arrival.

    A node that flies gives its `log`, because ROS's own logger may wait.
    """

    def __init__(
        self, node: Node, settings: Settings, now_s: Callable[[], float], log: Log | None = None
    ) -> None:
        self._node, self._links, self._now_s = node, settings.links, now_s
        self._log, self._has_misread = log or node.get_logger(), False
        self._readings: deque[Reading] = deque(maxlen=_MOST_WAITING)
        self._fixes: dict[int, TerminalFix] = {}
        self._watches = {link: FieldWatch(options) for link, options in enumerate(settings.links)}
        self._first_heard_s: dict[int, float] = {}
        for link, options in enumerate(settings.links):
            kind = message_class(options.type)
            reading_in(kind(), options, link, 0.0)  # A wrong field is an error now, not in flight.
            subscribe(node, kind, options.topic, functools.partial(self._on_reading, link))
        for index, terminal in enumerate(settings.terminals):
            if terminal.fix_topic:
                subscribe(
                    node, NavSatFix, terminal.fix_topic, functools.partial(self._on_fix, index)
                )

    def problems(self) -> list[str]:
        """Name each link that has no driver. Its silence would otherwise pass for a shadow."""
        resolve, count = self._node.resolve_topic_name, self._node.count_publishers
        return [
            f"nothing publishes {link.topic}; start that radio's driver"
            for link in self._links
            if link.silence_means == "blocked"
            and not (link.has_driver or count(resolve(link.topic)))
        ]

    def take_readings(self) -> tuple[Reading, ...]:
        """Hand over the readings that came since the last call."""
        readings = tuple(self._readings)
        self._readings.clear()
        return readings

    def take_fixes(self) -> tuple[TerminalFix, ...]:
        """Hand over each terminal's newest fix, if it has had one since the last call."""
        fixes, self._fixes = tuple(self._fixes.values()), {}
        return fixes

    def _on_reading(self, link: int, message: object) -> None:
        try:
            reading = reading_in(message, self._links[link], link, self._now_s())
        except InputError as error:
            if not self._has_misread:
                self._log.error(str(error))
            self._has_misread = True
            return
        if reading:
            self._readings.append(reading)
        if link in self._watches:
            self._watch(link, message)

    def _watch(self, link: int, message: object) -> None:
        """Only warn: a radio may leave out its key, or its peer, while it hears nothing."""
        watch, now_s = self._watches[link], self._now_s()
        watch.take(message)
        if now_s - self._first_heard_s.setdefault(link, now_s) >= _PATIENCE_S:
            del self._watches[link]
            if trouble := watch.problem or watch.ambiguity:
                self._log.warning(f"{self._links[link].topic} {trouble}")

    def _on_fix(self, terminal: int, fix: NavSatFix) -> None:
        if fix.status.status != NavSatStatus.STATUS_NO_FIX:
            self._fixes[terminal] = TerminalFix(terminal, fix.latitude, fix.longitude)


def subscribe(node: Node, kind: type, topic: str, callback: Callable[..., None]) -> None:
    """Subscribe to a topic that the user named."""
    try:
        no_handlers = SubscriptionEventCallbacks(use_default_callbacks=False)  # It matches all.
        node.create_subscription(kind, topic, callback, SENSOR_QOS, event_callbacks=no_handlers)
    except InvalidTopicNameException as error:
        raise InputError(f"{topic!r} is no topic name; use letters, digits, _ and /") from error
