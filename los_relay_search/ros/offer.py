"""The node's services and status topics, which a second node of the same name must not offer.

It would refuse an abort that the first obeys, and latch a state that is not the aircraft's.
"""

import functools
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from rclpy.node import Node
from std_srvs.srv import Trigger

from los_relay_search.autopilot.port import Port
from los_relay_search.autopilot.transports import IN_USE
from los_relay_search.mission.signals import Command
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.ros.status import Status

if TYPE_CHECKING:
    from rclpy.service import Service

DISCOVERY_S = 3.0  # Before this, everything looks missing.


class Offer:
    """Comes and goes with the right to speak for the aircraft.

    Attributes:
        status: The topics, while they are offered.
        why_not: What to tell the operator while they are not.
    """

    def __init__(
        self, node: Node, ask: Callable[[Command, object, Trigger.Response], Trigger.Response]
    ) -> None:
        self.status: Status | None = None
        self.why_not = ""
        self._node, self._ask, self._began_s = node, ask, time.monotonic()
        self._services: list[Service] = []
        self._state_topic = node.resolve_topic_name("~/state")

    def update(self, port: Port, supervisor: Supervisor) -> None:
        """Offer all or nothing. A sortie can be aborted whatever becomes of the port."""
        is_ours = port.transport is not None or supervisor.is_busy or self._is_alone(port.problem)
        if is_ours and not self.status:
            self.status = Status(self._node, supervisor.state)
            self._services = [
                self._node.create_service(
                    Trigger, f"~/{command.value}", functools.partial(self._ask, command)
                )
                for command in (Command.START, Command.RESTART, Command.ABORT)
            ]
        elif self.status and not is_ours:
            for service in self._services:
                self._node.destroy_service(service)
            self.status.close()
            self.status = None

    def _is_alone(self, port_problem: str) -> bool:
        """A lone node whose port is merely absent stays, so that it can say why it cannot start."""
        others = self._node.count_publishers(self._state_topic) - (self.status is not None)
        is_second = port_problem.endswith(IN_USE) or others > 0
        if time.monotonic() - self._began_s < DISCOVERY_S:
            return self.status is not None and not is_second
        self.why_not = f"this node offers nothing until it has the port: {port_problem}"
        return not is_second
