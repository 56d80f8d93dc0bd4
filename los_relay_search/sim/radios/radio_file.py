"""Reads a radio's YAML file. A section such as `link_2` changes the rest for that link alone."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from los_relay_search.errors import InputError
from los_relay_search.settings.declare import build
from los_relay_search.settings.sections import WRAPPER
from los_relay_search.settings.yaml_file import read_document, values_by_name
from los_relay_search.sim.radios.spec import AntennaSpec, RadioSpec

_SECTIONS = {f"link_{number}": number for number in range(1, 9)}
_ANTENNAS = ("terminal_antenna", "aircraft_antenna")


class RadioFile(NamedTuple):
    """The radio of every link, and those of the links that differ, by number."""

    common: RadioSpec
    unequal: Mapping[int, RadioSpec]

    def link(self, number: int) -> RadioSpec:
        """Return the radio of a link, counted from 1."""
        return self.unequal.get(number, self.common)


def read_radio(path: Path) -> RadioFile:
    """Read and check a radio's file."""
    common, changes = _sections(path)
    return RadioFile(
        _checked(common, str(path)),
        {
            _SECTIONS[section]: _checked(_changed(common, its_own), f"{path}, {section}")
            for section, its_own in changes.items()
        },
    )


def _sections(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    """Return the values for all links, and those under each link's section."""
    sections: dict[str, dict[str, Any]] = {"": {}}
    entries = read_document(path).entries
    if not entries or any(WRAPPER in entry.path for entry in entries):
        raise InputError(f"{path} describes no radio; write lines such as 'frequency_hz: 2.4e9'")
    for written, value in values_by_name(path, entries).items():
        if value is None:
            raise InputError(f"{path}: {written} has no value; give one, or remove the line")
        section, name = "", written
        if written.startswith("link"):
            section, _, name = written.partition(".")
            if section not in _SECTIONS or not name:
                raise InputError(
                    f"{path}: cannot use {written}; put a link's changes under link_1 to link_8"
                )
        if name in _ANTENNAS:  # `terminal_antenna: patch` is short for its pattern.
            name += ".pattern"
        if name in sections.setdefault(section, {}):
            raise InputError(f"{path}: {name} is given twice; keep one")
        sections[section][name] = value
    return sections.pop(""), sections


def _changed(common: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply a link's changes. An antenna with a pattern of its own inherits nothing."""
    replaced = tuple(antenna for antenna in _ANTENNAS if f"{antenna}.pattern" in changes)
    kept = {name: value for name, value in common.items() if not name.startswith(replaced)}
    return {**kept, **changes}


def _checked(values: Mapping[str, Any], place: str) -> RadioSpec:
    try:
        spec = build(RadioSpec, values, "docs/radios.md")
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    if spec.bandwidth_hz > spec.frequency_hz:
        raise InputError(f"{place}: bandwidth_hz is more than frequency_hz; give both in Hz")
    for name in _ANTENNAS:
        if problem := _table_problem(getattr(spec, name)):
            raise InputError(f"{place}: {name} {problem}")
    return spec


def _table_problem(antenna: AntennaSpec) -> str:
    elevations, gains = len(antenna.elevations_deg), len(antenna.gains_dbi)
    if antenna.pattern != "table":
        has_table = elevations or gains
        return f"is a {antenna.pattern} with a table; write 'pattern: table'" if has_table else ""
    if elevations != gains or gains < 2:
        return (
            f"has {elevations} elevations_deg and {gains} gains_dbi;"
            " give two elevations or more, and a gain for each"
        )
    if any(low >= high for low, high in itertools.pairwise(antenna.elevations_deg)):
        return "has elevations_deg out of order; list them from the lowest up, each once"
    return ""
