"""ROS parameters from a group of declared settings."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from los_relay_search.errors import InputError
from los_relay_search.settings.declare import declarations, flatten
from los_relay_search.settings.file import ROS_OWN
from los_relay_search.settings.schema import Settings
from los_relay_search.settings.sections import Section, namespace_parts, sections_of
from los_relay_search.settings.yaml_file import check_not_octal, read_document, value_of


def given_values(node: Node) -> dict[str, Any]:
    """Return what the user set, whatever its name, so that a misspelt one can be refused."""
    given = node.get_parameters_by_prefix("")
    return {name: item.value for name, item in given.items() if not name.startswith(ROS_OWN)}


def check_arguments(node: Node, arguments: Sequence[str]) -> None:
    """Refuse a number that ROS has read as octal. Only the text that it was read from shows it."""
    namespace = namespace_parts(node.get_namespace())
    for flag, word in pairwise(arguments):
        if flag in ("-p", "--param"):
            name, _, text = word.partition(":=")
            check_not_octal(name, text)
        elif flag == "--params-file":
            for section in _sections_in(Path(word)):
                if section.applies_in(namespace, node.get_name()):
                    for name, entry in zip(section.parameters, section.entries, strict=True):
                        value_of(f"{word}: {name}", entry.node)


def _sections_in(path: Path) -> list[Section]:
    try:
        return sections_of(read_document(path).entries)
    except InputError:
        return []  # ROS has taken the file, and its word counts.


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
