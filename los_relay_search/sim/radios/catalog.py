"""Finds a radio by name or path, and says what the relay node may know about it."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.resources import shipped
from los_relay_search.settings.links import LinkOptions
from los_relay_search.settings.objectives import Channel
from los_relay_search.settings.schema import Settings
from los_relay_search.sim.radio import PROFILES, Profile
from los_relay_search.sim.radios.radio_file import RadioFile, read_radio

_OF_A_REAL_RADIO = ("driver", "type", "field", "scale", "noise_floor_dbm", "noise_field")


def find_radio(name_or_path: str | Path) -> Profile | RadioFile:
    """Return a two-level profile, a shipped physical radio, or the one in a YAML file."""
    name = str(name_or_path).lower()
    if name in PROFILES:
        return PROFILES[name]
    path = _shipped_files().get(name, Path(name_or_path))
    if path.parts[:1] == ("~",):  # A shell leaves it alone in a launch argument.
        path = path.expanduser()
    if not (path.suffix or len(path.parts) > 1 or path.is_file()):
        raise InputError(f"unknown radio {str(name_or_path)!r}; choose {radio_choices()}")
    return read_radio(path)


def radio_choices() -> str:
    """Say what may be given as a radio."""
    return f"{', '.join([*PROFILES, *_shipped_files()])}, or a radio's YAML file"


def told_link_options(radio: Profile | RadioFile, number: int, link: LinkOptions) -> dict[str, Any]:
    """Return what an operator would put under `link_N`: nothing of antennas or levels.

    What `link` sets holds, unless it describes a real radio's messages.
    """
    told: dict[str, Any]
    if isinstance(radio, Profile):
        told = {"delay_s": radio.delay_s}
    else:
        told = {"delay_s": radio.link(number).driver.delay_s, "silence_means": "blocked"}
    return told if is_for_a_real_radio(link) else told | _changed(link, told)


def is_for_a_real_radio(link: LinkOptions) -> bool:
    """Tell whether a link is set up for something other than a plain topic of SNRs in dB."""
    return bool(_changed(link, _OF_A_REAL_RADIO))


def _changed(link: LinkOptions, names: Iterable[str]) -> dict[str, Any]:
    values = {name: getattr(link, name) for name in names}
    return {name: value for name, value in values.items() if value != getattr(LinkOptions, name)}


def told_bandwidth_hz(radio: Profile | RadioFile, settings: Settings) -> float:
    """Return the bandwidth for capacities: the narrowest link's, unless the user has set one."""
    if isinstance(radio, Profile) or settings.channel.bandwidth_hz != Channel.bandwidth_hz:
        return settings.channel.bandwidth_hz
    return min(radio.link(number).bandwidth_hz for number, _ in enumerate(settings.links, 1))


def _shipped_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted((shipped("config") / "radios").glob("*.yaml"))}
