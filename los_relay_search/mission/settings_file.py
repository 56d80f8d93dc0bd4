"""Reads the settings YAML: a ROS parameter file, or the same settings with no wrapping."""

from collections.abc import Iterator, Mapping
from os.path import expanduser
from pathlib import Path
from typing import Any

import yaml

from los_relay_search.errors import InputError
from los_relay_search.mission.settings import Settings
from los_relay_search.textfile import read_text

NODE_NAME = "relay_search"
_WRAPPER = "ros__parameters"
_SIZE_LIMIT_BYTES = 1_000_000
_DEEPEST = 8
_PATHS = (".file", "_file")  # A relative one counts from the settings file's folder.

_Entry = tuple[tuple[str, ...], Any]


class _Loader(yaml.SafeLoader):
    """Refuses a key that is given twice, where plain YAML would quietly keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:  # noqa: FBT001, FBT002
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value} is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def load_settings(path: Path, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read and check a settings file. Overrides, by dotted name, win over it."""
    values = {**read_values(path), **(overrides or {})}
    try:
        return Settings.from_values(values)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read_values(path: Path) -> dict[str, Any]:
    """Return this node's values by dotted name, unchecked."""
    text = read_text(path, _SIZE_LIMIT_BYTES)
    try:
        document = yaml.load(text, _Loader)  # noqa: S506
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: {error.problem}; mend the YAML there") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not YAML: {error}") from error
    if not isinstance(document, dict):
        raise InputError(f"{path} holds no settings; write lines such as 'min_altitude_m: 60'")
    values: dict[str, Any] = {}
    for name, value in _own_entries(path, list(_entries(document, ()))):
        if name in values:
            raise InputError(f"{path}: {name} is given twice; keep one")
        if value is None:
            raise InputError(f"{path}: {name} has no value; give one, or remove the line")
        is_path = name.endswith(_PATHS) and value and isinstance(value, str)
        values[name] = str(path.absolute().parent / expanduser(value)) if is_path else value  # noqa: PTH111
    if not values:
        raise InputError(f"{path} has no parameters for this node; put them under '{NODE_NAME}:'")
    values.pop("use_sim_time", None)  # ROS's own, and no setting of the mission.
    return values


def _own_entries(path: Path, entries: list[_Entry]) -> Iterator[tuple[str, Any]]:
    """Strip ROS's wrapping, if there is any, and skip other nodes' sections."""
    is_wrapped = any(_WRAPPER in keys for keys, _ in entries)
    for keys, value in entries:
        if not is_wrapped:
            yield ".".join(keys), value
            continue
        if _WRAPPER not in keys:
            raise InputError(f"{path}: {'.'.join(keys)} is outside {_WRAPPER}; indent it")
        split = keys.index(_WRAPPER)
        if "/".join(keys[:split]).rpartition("/")[2] in (NODE_NAME, "*", "**"):
            yield ".".join(keys[split + 1 :]), value


def _entries(tree: dict[Any, Any], above: tuple[str, ...]) -> Iterator[_Entry]:
    for key, value in tree.items():
        keys = (*above, str(key))
        if isinstance(value, dict) and len(keys) < _DEEPEST:
            yield from _entries(value, keys)
        else:
            yield keys, value
