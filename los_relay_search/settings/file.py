"""Reads the settings YAML: a ROS parameter file, or the same settings with no wrapping."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os.path import expanduser
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from los_relay_search.errors import InputError
from los_relay_search.settings.declare import declarations
from los_relay_search.settings.schema import Settings
from los_relay_search.settings.sections import (
    NODE_NAME,
    WRAPPER,
    Section,
    choose,
    refuse_misspelt_wrapper,
    sections_of,
)
from los_relay_search.settings.yaml_file import Document, read_document, value_of, values_by_name

# Parameters that ROS gives every node, and that `ros2 param dump` therefore writes.
_ROS_SWITCHES = ("use_sim_time", "start_type_description_service")
ROS_OWN = (*_ROS_SWITCHES, "qos_overrides.")

_PATHS = (".file", "_file")  # A relative one counts from the settings file's folder.
_DECLARED = {each.name: each for each in declarations(Settings)}


class SettingsFile(NamedTuple):
    """What a file gives the node.

    Attributes:
        path: Where it was read from.
        values: By dotted name, unchecked.
        notes: What the user should know of sections that were or were not taken.
        unfit_for_ros: Why `ros2 run --params-file` cannot take this parameter file, or nothing.
    """

    path: Path
    values: dict[str, Any]
    notes: list[str]
    unfit_for_ros: str

    def checked(self, overrides: Mapping[str, Any] | None = None) -> Settings:
        """Return its settings. Overrides, by dotted name, win over it."""
        with blaming(self.path):
            return Settings.from_values({**self.values, **(overrides or {})})


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put a file's name before any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def load_settings(
    path: Path, overrides: Mapping[str, Any] | None = None, namespace: str = ""
) -> Settings:
    """Read and check a settings file. Overrides, by dotted name, win over it."""
    return read_settings_file(path, namespace).checked(overrides)


def read_values(path: Path, namespace: str = "") -> dict[str, Any]:
    """Return this node's values by dotted name, unchecked."""
    return read_settings_file(path, namespace).values


def read_settings_file(path: Path, namespace: str = "") -> SettingsFile:
    """Read what a file gives the node in a namespace. An empty one means that none was given."""
    document = read_document(path)
    if not document.entries:
        raise InputError(f"{path} holds no settings; write lines such as 'min_altitude_m: 60'")
    if not any(WRAPPER in entry.path for entry in document.entries):
        with blaming(path):
            refuse_misspelt_wrapper(document.entries)
        given = values_by_name(path, document.entries)
        return SettingsFile(path, _own_values(path, given), [], "")
    with blaming(path):
        sections = sections_of(document.entries)
        chosen, notes = choose(sections, namespace, _DECLARED.__contains__)
    given = {}
    for section in chosen:
        given |= values_by_name(path, section.entries, section.depth)
    if not given:
        raise InputError(f"{path} has no parameters for this node; put them under '{NODE_NAME}:'")
    unfit_for_ros = next(_objections(document, sections), "")
    return SettingsFile(path, _own_values(path, given), notes, unfit_for_ros)


def _own_values(path: Path, given: dict[str, Any]) -> dict[str, Any]:
    values = {}
    for name, value in given.items():
        if name in _ROS_SWITCHES and not isinstance(value, bool):
            raise InputError(f"{path}: {name} must be true or false")
        if name.startswith(ROS_OWN):
            continue
        if value is None:
            if name in _DECLARED and _DECLARED[name].is_optional:
                continue
            raise InputError(f"{path}: {name} has no value; give one, or remove the line")
        if name.endswith(_PATHS) and value and isinstance(value, str):
            if "\0" in value:
                raise InputError(f"{path}: {name} is no path; mend it")
            values[name] = str(path.absolute().parent / expanduser(value))  # noqa: PTH111
        else:
            values[name] = value
    return values


def _objections(document: Document, sections: list[Section]) -> Iterator[str]:
    """Yield what ROS's own parser refuses, in any node's section."""
    if document.has_aliases:
        yield "it has YAML aliases"
    for section in sections:
        if not section.is_valid:
            yield f"{section.name} is no node name"
        for name, entry in zip(section.parameters, section.entries, strict=True):
            if isinstance(entry.node, yaml.SequenceNode) and not _is_array(entry.node):
                yield f"{name} is not a flat list of one type, such as [60.0, 24.5]"


def _is_array(node: yaml.SequenceNode) -> bool:
    try:
        kinds = {type(item) for item in value_of("", node)}
    except InputError:
        return False
    return len(kinds) == 1 and list not in kinds
