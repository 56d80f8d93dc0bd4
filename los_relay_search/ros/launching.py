"""What the launch files share. It imports no ROS, so it is tested without `launch`."""

from pathlib import Path
from typing import Any

from los_relay_search.declare import flatten
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.settings_file import load_settings, read_values
from los_relay_search.radios.catalog import new_driver


def node_parameters(settings_file: str | Path, overrides: dict[str, Any]) -> dict[str, Any]:
    """Return the node's parameters, checked before any process starts.

    An override that is an empty string is a launch argument that was not given.
    """
    path = Path(settings_file).expanduser()
    given = {name: value for name, value in overrides.items() if value != ""}
    load_settings(path, given)
    values = {**read_values(path), **given}
    # A ROS parameter can be neither empty nor a list of mixed types.
    return {
        name: [float(item) for item in value] if isinstance(value, list) else value
        for name, value in values.items()
        if value != []
    }


def driver_parameters(parameters: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the parameters of each `radio_driver` that the node's ask for, by its node's name."""
    drivers = {}
    for number, link in enumerate(Settings.from_values(parameters).links, 1):
        if link.has_driver:
            new_driver(link, f"link_{number}")  # A bad address or file stops the launch here.
            given = {name: value for name, value in flatten(link).items() if value}
            drivers[f"link_{number}_driver"] = given
    return drivers
