"""Publishes where the aircraft is, for viewers: its transform, and its own fix."""

import math

from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.vehicle.guards import position_fault
from los_relay_search.ros.status import advertise, fix, header

try:
    from tf2_msgs.msg import TFMessage
except ImportError:  # Every install of ROS has it, but rclpy's wheels lack it.
    TFMessage = None

_PERIOD_S = 0.1


class Whereabouts:
    """Publishes ten times a second, and only while somebody listens."""

    def __init__(self, node: Node) -> None:
        self._node, self._published_s = node, -math.inf
        self._child = f"{node.get_namespace()}/base_link".strip("/")
        self._fix = advertise(node, NavSatFix, "~/fix", 10)
        self._tf = advertise(node, TFMessage, "/tf", 10) if TFMessage else None

    def publish(self, time_s: float, vehicle: Vehicle, frame: LocalFrame | None) -> None:
        """Take this tick's telemetry. A position that is stale or not trusted is not passed on."""
        here_m, is_due = vehicle.position_enu_m, abs(time_s - self._published_s) >= 0.9 * _PERIOD_S
        if not (is_due and frame and here_m and here_m.is_finite()) or position_fault(
            time_s, vehicle
        ):
            return
        self._published_s = time_s
        if self._fix.get_subscription_count():
            self._fix.publish(fix(header(self._node, self._child), frame.to_geo_quickly(here_m)))
        if self._tf and self._tf.get_subscription_count():
            x, y, z = map(float, here_m)
            turn = dict(zip("wxyz", vehicle.attitude.quaternion_enu, strict=True))
            move = Transform(translation=Vector3(x=x, y=y, z=z), rotation=Quaternion(**turn))
            stamped = TransformStamped(
                header=header(self._node), child_frame_id=self._child, transform=move
            )
            self._tf.publish(TFMessage(transforms=[stamped]))
