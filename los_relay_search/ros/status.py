"""Publishes what the mission is doing. Positions are ENU, in the frame `map`."""

import math
from collections.abc import Iterable

from geometry_msgs.msg import Point, Pose, PoseStamped
from rclpy.event_handler import PublisherEventCallbacks
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Float32, Header, String

from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.mission import Mission
from los_relay_search.mission.signals import Inputs, Outputs
from los_relay_search.mission.states import Outcome, State
from los_relay_search.recording.format import Standing
from los_relay_search.ros.qos import LATCHED

FRAME = "map"
_RELAY_STEP_M = 5.0  # While it follows a terminal.


def advertise(node: Node, kind: type, topic: str, qos: QoSProfile | int) -> Publisher:
    """Make a publisher with no event handler. The executor would poll each one at every wake."""
    no_handlers = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_publisher(kind, topic, qos, event_callbacks=no_handlers)


def header(node: Node, frame_id: str = FRAME) -> Header:
    """Stamp something now, by default in the map frame."""
    return Header(stamp=node.get_clock().now().to_msg(), frame_id=frame_id)


def fix(stamp: Header, place: GeoPoint) -> NavSatFix:
    """Convert a place. Its altitude is above the take-off point."""
    status = NavSatStatus(status=NavSatStatus.STATUS_FIX, service=NavSatStatus.SERVICE_GPS)
    lat_deg, lon_deg, height_m = map(float, place)
    return NavSatFix(
        header=stamp, status=status, latitude=lat_deg, longitude=lon_deg, altitude=height_m
    )


def point(position_enu_m: Vec3) -> Point:
    """Convert a position."""
    return Point(x=float(position_enu_m.x), y=float(position_enu_m.y), z=float(position_enu_m.z))


def pose(stamp: Header, position_enu_m: Vec3) -> PoseStamped:
    """Convert a position to a pose with no turn."""
    return PoseStamped(header=stamp, pose=Pose(position=point(position_enu_m)))


class Status:
    """The state, phase, outcome, sight, relay position, pose, setpoint and progress."""

    def __init__(self, node: Node, state: State = State.WAITING) -> None:
        self._node = node
        self._texts = {
            name: advertise(node, String, f"~/{name}", LATCHED)
            for name in ("state", "phase", "outcome", "sight", "unserved")
        }
        self._said: dict[str, str] = {}
        self._relay = advertise(node, NavSatFix, "~/relay", LATCHED)
        self._pose = advertise(node, PoseStamped, "~/pose", 10)
        self._setpoint = advertise(node, PoseStamped, "~/setpoint", 10)
        self._best = advertise(node, Float32, "~/best_distance_m", LATCHED)
        self._gap = advertise(node, Float32, "~/gap_m", LATCHED)
        self._best_snr = advertise(node, Float32, "~/best_snr_db", LATCHED)
        self._time_left = advertise(node, Float32, "~/time_left_s", 10)
        self._progress_m, self._best_snr_db = (math.inf, math.inf), -math.inf
        self._relay_enu_m = Vec3(math.inf, math.inf, math.inf)
        self._say("sight", "")
        self._say("state", state.name)

    def close(self) -> None:
        """Take the topics away, and with them all that is latched."""
        figures = self._best, self._gap, self._best_snr, self._time_left
        for each in (*self._texts.values(), self._relay, self._pose, self._setpoint, *figures):
            self._node.destroy_publisher(each)

    def publish(self, mission: Mission | None, inputs: Inputs, outputs: Outputs) -> None:
        """Publish one tick's worth."""
        setpoint_enu_m = outputs.setpoint.position_enu_m if outputs.setpoint else None
        positions_m = inputs.vehicle.position_enu_m, setpoint_enu_m
        for publisher, position_m in zip((self._pose, self._setpoint), positions_m, strict=True):
            if position_m and position_m.is_finite() and publisher.get_subscription_count():
                publisher.publish(pose(header(self._node), position_m))
        if mission is None:
            return
        # The state goes last, so that whoever hears RELAYING can read all the rest.
        standing = Standing.of(mission)
        self._say("phase", standing.phase)
        self._say("sight", standing.sight)
        self._say("outcome", standing.outcome)
        if mission.task:
            self.publish_progress(standing.best_distance_m, standing.least_distance_m)
        if standing.best_snr_db != self._best_snr_db:
            self._best_snr_db = standing.best_snr_db
            if math.isfinite(standing.best_snr_db):
                self._best_snr.publish(Float32(data=float(standing.best_snr_db)))
        if (relay_m := mission.relay_enu_m) and mission.outcome is Outcome.RELAYING:
            has_parked = any(event.state is State.RELAYING for event in outputs.events)
            if has_parked or math.dist(relay_m, self._relay_enu_m) > _RELAY_STEP_M:
                self._relay_enu_m = relay_m
                self._relay.publish(fix(header(self._node), mission.frame.to_geo(relay_m)))
        for event in outputs.events:
            self._say("state", event.state.name)

    def publish_unserved(self, numbers: Iterable[int]) -> None:
        """Publish the numbers of the terminals that are not served, with commas between."""
        self._say("unserved", ",".join(map(str, numbers)))

    def publish_time_left(self, time_left_s: float) -> None:
        """Publish how long the aircraft can stay where it is, if that is known."""
        if math.isfinite(time_left_s):
            self._time_left.publish(Float32(data=time_left_s))

    def publish_progress(self, best_m: float, least_m: float) -> None:
        """Publish the best distance so far and the bound on its gap, if either has changed."""
        progress_m = best_m, max(best_m - least_m, 0.0)
        if progress_m != self._progress_m:
            self._progress_m = progress_m
            self._best.publish(Float32(data=progress_m[0]))
            self._gap.publish(Float32(data=progress_m[1]))

    def _say(self, name: str, text: str) -> None:
        if self._said.get(name) != text:
            self._said[name] = text
            self._texts[name].publish(String(data=text))
