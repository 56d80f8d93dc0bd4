"""What the launch files share. It imports no ROS, so it is tested without `launch`."""

from pathlib import Path
from typing import Any

from los_relay_search.mission.settings_file import load_settings, read_values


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
