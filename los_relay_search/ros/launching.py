"""What the launch files share. It imports no `launch`, so it is tested without."""

from pathlib import Path
from typing import Any

from los_relay_search.declare import flatten
from los_relay_search.errors import InputError
from los_relay_search.mission.fence_options import with_flat_corners
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.settings_file import load_settings, read_settings_file, read_values
from los_relay_search.ros.startup import check_startable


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
    return [f"{path}: {note}" for note in read_settings_file(path, namespace).notes]


def driver_parameters(parameters: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the parameters of each `radio_driver` that the node's ask for, by its node's name."""
    return {
        f"link_{number}_driver": {name: value for name, value in flatten(link).items() if value}
        for number, link in enumerate(Settings.from_values(parameters).links, 1)
        if link.has_driver
    }
