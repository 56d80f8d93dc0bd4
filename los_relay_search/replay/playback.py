"""The parameters of the passive node, for the replay launch file. It imports no ROS."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.recording.parsing import usable_values
from los_relay_search.recording.topics import POSE_TOPIC, TERMINAL_TOPIC
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.rerun import header_of, is_recording
from los_relay_search.settings.file import read_values
from los_relay_search.settings.schema import MOST_TERMINALS, Settings

# A recording's link topics hold the SNR in dB, whatever the radios sent: only these still apply.
_LINK_TIMING = ("delay_s", "silence_means", "timeout_s", "saturation_db")
_CHOSEN_BY_THE_USER = ("strategy", "fence.file", "prior_file")


def passive_parameters(
    bag: str, settings_file: str, overrides: Mapping[str, str]
) -> dict[str, Any]:
    """Merge and check the three sources of settings. An empty string is one that was not given."""
    if not (bag or settings_file):
        raise InputError("give bag:=BAG for a recorded sortie, or settings:=FILE for a survey")
    values = _recorded_values(Path(bag).expanduser()) if bag else {}
    values |= read_values(Path(settings_file).expanduser()) if settings_file else {}
    values |= {name: value for name, value in overrides.items() if value}
    values["position_topic"] = values.get("position_topic") or POSE_TOPIC
    # A ROS parameter cannot be empty, and needs one type throughout a list.
    checked = Settings.from_values(values).values
    return {name: value for name, value in checked.items() if value not in (None, (), "")}


def _recorded_values(path: Path) -> dict[str, Any]:
    with open_bag(path) as bag:
        if not is_recording(bag):
            raise InputError(f"{path} holds no settings; leave out bag:= and give settings:=FILE")
        header, counts = header_of(bag), bag.counts
    values = {
        name: value
        for name, value in usable_values(header.settings)[0].items()
        # A bag may not choose what is read: a strategy, a file, or a message package.
        if name not in _CHOSEN_BY_THE_USER
        and (not name.startswith("link_") or name.endswith(_LINK_TIMING))
    }
    for number in range(1, MOST_TERMINALS + 1):
        if header.settings.get(f"link_{number}.driver", "none") != "none":
            values[f"link_{number}.silence_means"] = "blocked"
        if counts[topic := TERMINAL_TOPIC.format(number=number)]:
            values[f"terminal_{number}.fix_topic"] = topic
            values.pop(f"terminal_{number}.system_id", None)
    return {**values, "position_origin": (header.frame.lat_deg, header.frame.lon_deg)}
