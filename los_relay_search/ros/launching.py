"""What the launch files share. It imports no `launch`, so it is tested without."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from los_relay_search.ros.startup import check_startable
from los_relay_search.settings.declare import flatten
from los_relay_search.settings.fence import with_flat_corners
from los_relay_search.settings.file import blaming, read_settings_file
from los_relay_search.settings.schema import Settings
from los_relay_search.terminal_text import escaped


class _QuotingDumper(yaml.SafeDumper):
    def ignore_aliases(self, _: object) -> bool:
        return True  # ROS refuses them.


_QuotingDumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"')
)


class LaunchSettings:
    """A settings file, read once, for the nodes of one launch."""

    def __init__(self, settings_file: str | Path, namespace: str = "") -> None:
        self._file = read_settings_file(Path(settings_file).expanduser(), namespace)
        self.path, self._namespace = self._file.path, namespace

    @property
    def notes(self) -> list[str]:
        """What the operator should be told of the file's sections."""
        return [escaped(f"{self._file.path}: {note}") for note in self._file.notes]

    def checked(self, overrides: Mapping[str, Any]) -> Settings:
        """Return the settings. An empty override is a launch argument that was not given."""
        return self._file.checked(_given(overrides))

    def parameters(self, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Return the node's parameters, checked before any process starts."""
        settings = self.checked(overrides)
        with blaming(self._file.path):
            check_startable(settings, self._namespace)
        values = with_flat_corners(self._file.values | _given(overrides))
        # A ROS parameter can be neither empty nor a list of mixed types.
        return {
            name: [float(item) for item in value] if isinstance(value, list) else value
            for name, value in values.items()
            if value != []
        }


def _given(overrides: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in overrides.items() if value != ""}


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
