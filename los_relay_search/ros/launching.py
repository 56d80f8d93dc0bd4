"""What the launch files share. It imports no `launch`, so it is tested without."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from los_relay_search.errors import InputError
from los_relay_search.ros.startup import check_startable
from los_relay_search.settings.declare import flatten
from los_relay_search.settings.fence import with_flat_corners
from los_relay_search.settings.file import load_settings, read_settings_file, read_values
from los_relay_search.settings.schema import Settings
from los_relay_search.terminal_text import escaped


class _QuotingDumper(yaml.SafeDumper):
    def ignore_aliases(self, _: object) -> bool:
        return True  # ROS refuses them.


_QuotingDumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


def node_parameters(
    settings_file: str | Path, overrides: dict[str, Any], namespace: str = ""
) -> dict[str, Any]:
    """Return the node's parameters, checked before any process starts.

    An override that is an empty string is a launch argument that was not given.
    """
    path = Path(settings_file).expanduser()
    given = {name: value for name, value in overrides.items() if value != ""}
    settings = load_settings(path, given, namespace)
    try:
        check_startable(settings, namespace)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    values = with_flat_corners({**read_values(path, namespace), **given})
    # A ROS parameter can be neither empty nor a list of mixed types.
    return {
        name: [float(item) for item in value] if isinstance(value, list) else value
        for name, value in values.items()
        if value != []
    }


def settings_notes(settings_file: str | Path, namespace: str = "") -> list[str]:
    """Return what the operator should be told of the file's sections."""
    path = Path(settings_file).expanduser()
    return [escaped(f"{path}: {note}") for note in read_settings_file(path, namespace).notes]


def write_parameters(values: Mapping[str, Any], path: Path) -> Path:
    """Write a parameter file in which text stays text.

    `launch_ros` and PyYAML leave `y` and `1e3` bare, which ROS takes for true and for a number.
    """
    document = {"/**": {"ros__parameters": dict(values)}}
    path.write_text(yaml.dump(document, Dumper=_QuotingDumper, allow_unicode=True), "utf-8")
    return path


def parameter_file(values: Mapping[str, Any], folder: str | Path) -> str:
    """Write parameters to a new file in a launch's log folder, and return its path."""
    with tempfile.NamedTemporaryFile(
        dir=folder, prefix="parameters-", suffix=".yaml", delete=False
    ) as file:
        return str(write_parameters(values, Path(file.name)))


def driver_parameters(parameters: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the parameters of each `radio_driver` that the node's ask for, by its node's name."""
    return {
        f"link_{number}_driver": {name: value for name, value in flatten(link).items() if value}
        for number, link in enumerate(Settings.from_values(parameters).links, 1)
        if link.has_driver
    }
