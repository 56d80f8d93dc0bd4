"""The `relay_search` program."""

import sys
from typing import TYPE_CHECKING

from los_relay_search.ros.process import Program, run_node

if TYPE_CHECKING:
    from rclpy.node import Node


def main() -> int:
    """Run the node, and return the exit status."""
    return run_node("relay_search", _make)


def _make(node: "Node") -> Program:
    # Imported here, so that run_node can first say if ROS is missing.
    from los_relay_search.mission.settings import Settings  # noqa: PLC0415
    from los_relay_search.ros import parameters, passive_node, relay_node  # noqa: PLC0415

    settings = Settings.from_values(parameters.given_values(node))
    parameters.declare(node, settings)
    if settings.position_topic:
        return passive_node.PassiveNode(node, settings)
    return relay_node.RelayNode(node, settings)


if __name__ == "__main__":
    sys.exit(main())
