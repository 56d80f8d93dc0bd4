"""The node for `ros2 bag play`: it judges the links along a path that it only hears about."""

import time
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node

from los_relay_search.elevation.site import read_terrain
from los_relay_search.geometry.position_messages import LONGEST_GAP_S, PACKAGES
from los_relay_search.link.readings.health import LinkHealth
from los_relay_search.link.samples import Sight
from los_relay_search.ros import diagnostics
from los_relay_search.ros.markers import RvizDisplay
from los_relay_search.ros.process import StopRequest
from los_relay_search.ros.sources import Sources, subscribe
from los_relay_search.ros.startup import message_class, passive_locator
from los_relay_search.ros.status import Status
from los_relay_search.settings.schema import Settings
from los_relay_search.status.naming import all_terminals, farthest_terminal
from los_relay_search.status.observer import Observer

_REPORT_PERIOD_S = 1.0


class PassiveNode:
    """Publishes verdicts, the track and the best place. It has no MAVLink and no services."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self._node, self._settings = node, settings
        self._uses_sim_time = bool(node.get_parameter("use_sim_time").value)
        self._locator = passive_locator(settings)
        self._observer: Observer | None = None
        self._position_s = 0.0
        self._heard_wall_s = -LONGEST_GAP_S
        self._sources = Sources(node, settings, self._now_s)
        self._status, self._rviz = Status(node), RvizDisplay(node)
        self._diagnostics = diagnostics.Diagnostics(node)
        kind = self._locator.kind
        position_class = message_class(f"{PACKAGES[kind]}/{kind}")
        subscribe(node, position_class, settings.position_topic, self._on_position)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(_REPORT_PERIOD_S, self._report, clock=steady)
        node.get_logger().info(f"passive: position from {settings.position_topic}, no MAVLink")

    def run(self) -> None:
        """Spin until a signal, which is heeded between messages."""
        stop, executor = StopRequest(), SingleThreadedExecutor()
        executor.add_node(self._node)
        while not stop.has_come:
            executor.spin_once(timeout_sec=0.1)

    def close(self) -> None:
        """Log the best place that was passed."""
        observer, frame = self._observer, self._locator.frame
        count = len(self._settings.links)
        verdict = f"no sample saw {all_terminals(count)}"
        if observer and frame and observer.best_enu_m:
            lat_deg, lon_deg, height_m = frame.to_geo(observer.best_enu_m)
            verdict = (
                f"best sample: {lat_deg:.7f}, {lon_deg:.7f} at {height_m:.1f} m,"
                f" {observer.best_distance_m:.1f} m from {farthest_terminal(count)}"
            )
        self._node.get_logger().info(verdict)

    def _now_s(self) -> float:
        if self._uses_sim_time:
            return float(self._node.get_clock().now().nanoseconds / 1e9)
        return time.monotonic()

    def _on_position(self, message: Any) -> None:  # noqa: ANN401
        time_s, position_enu_m = self._now_s(), self._locator.position_enu_m(message)
        readings, fixes = self._sources.take_readings(), self._sources.take_fixes()
        for fix in fixes:
            self._settings = self._settings.with_fix(fix)
        if time_s < self._position_s:  # The bag has begun again.
            self._node.get_logger().warning(
                f"the clock stepped back {self._position_s - time_s:.1f} s; judging starts again"
            )
            self._observer, readings = None, ()
            self._rviz.clear()
        self._position_s, self._heard_wall_s = time_s, time.monotonic()
        frame, settings = self._locator.frame, self._settings
        if self._observer is None and frame and all(end.place for end in settings.terminals):
            terrain = read_terrain(settings, frame)
            self._observer = Observer(settings, frame, terrain.ground if terrain else None)
        if observer := self._observer:
            observer.update(time_s, position_enu_m, readings, fixes)
            self._status.publish_progress(observer.best_distance_m, observer.least_distance_m)
            if position_enu_m:
                self._rviz.extend(position_enu_m, observer.sensing.sights)

    def _report(self) -> None:
        observer = self._observer
        health = observer.sensing.health if observer else map(LinkHealth, self._settings.links)
        sights = (
            observer.sensing.sights if observer else (Sight.UNKNOWN,) * len(self._settings.links)
        )
        links = [
            diagnostics.link_status(link, each, sights[link], self._position_s)
            for link, each in enumerate(health)
        ]
        self._diagnostics.publish([*links, diagnostics.part_status("position", self._problem())])
        if observer:
            self._rviz.publish_path()
            self._rviz.publish_markers(observer.terminals.enu_m, [], observer.best_enu_m)

    def _problem(self) -> str:
        settings = self._settings
        if time.monotonic() - self._heard_wall_s >= LONGEST_GAP_S:
            return f"no {self._locator.kind} is coming on {settings.position_topic}"
        if self._uses_sim_time and self._position_s == 0:
            return "use_sim_time is set, but /clock is silent; play the bag with --clock"
        whom = all_terminals(len(settings.links))
        return "" if self._observer else f"waiting for a fix of the vehicle and of {whom}"
