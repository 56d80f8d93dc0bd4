"""Follows a running relay node from outside, as an operator's tools would."""

import time
from collections.abc import Callable
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import Float32, String

from los_relay_search.ros.qos import LATCHED


class Watcher:
    """Keeps the newest message of each topic, by its name under the node's namespace."""

    def __init__(self, namespace: str) -> None:
        self._context = rclpy.Context()
        self._context.init(args=[])
        self.node = rclpy.create_node("watcher", namespace=namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self.newest: dict[str, Any] = {}
        for name in ("state", "phase", "outcome", "sight", "unserved"):
            self.watch(String, f"relay_search/{name}", LATCHED)
        self.watch(NavSatFix, "relay_search/relay", LATCHED)
        for name in ("best_distance_m", "best_snr_db"):
            self.watch(Float32, f"relay_search/{name}", LATCHED)

    def pose(self, timeout_s: float) -> PoseStamped | None:
        """Return the next pose. Following them all would slow a fast simulation down."""
        poses: list[PoseStamped] = []
        subscription = self.node.create_subscription(
            PoseStamped, "relay_search/pose", poses.append, qos_profile_sensor_data
        )
        self.wait_for(lambda: poses, timeout_s)
        self.node.destroy_subscription(subscription)
        return poses[-1] if poses else None

    def watch(self, kind: type, topic: str, qos: Any) -> None:  # noqa: ANN401
        """Follow one more topic."""

        def keep(message: object) -> None:
            self.newest[topic] = message

        self.node.create_subscription(kind, topic, keep, qos)

    def text(self, name: str) -> str:
        """Return one of the node's texts, such as `state`; nothing if none has come."""
        message = self.newest.get(f"relay_search/{name}")
        return str(message.data) if message else ""

    def wait_for(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Spin until the condition holds, and tell whether it did in time."""
        give_up_s = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > give_up_s:
                return False
            self._executor.spin_once(timeout_sec=0.05)
        return True

    def close(self) -> None:
        """Leave the ROS graph."""
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.try_shutdown()
