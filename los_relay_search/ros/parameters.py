"""ROS parameters from a group of declared settings."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from los_relay_search.declare import declarations, flatten
from los_relay_search.mission.settings import Settings

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def given_values(node: Node) -> dict[str, Any]:
    """Return what the user set, whatever its name, so that a misspelt one can be refused."""
    given = node.get_parameters_by_prefix("")
    return {name: item.value for name, item in given.items() if not name.startswith(_ROS_OWN)}


def declare(node: Node, group: object) -> None:
    """Declare every setting, read-only, with the value in force."""
    values = group.values if isinstance(group, Settings) else flatten(group)
    for declared in (each for each in declarations(type(group)) if each.name in values):
        if node.has_parameter(declared.name):
            node.undeclare_parameter(declared.name)
        descriptor = ParameterDescriptor(
            description=declared.description,
            additional_constraints=declared.allowed,
            read_only=True,
            dynamic_typing=True,
        )
        value = values[declared.name]
        value = (list(value) or None) if isinstance(value, tuple) else value
        node.declare_parameter(declared.name, value, descriptor, ignore_override=True)
