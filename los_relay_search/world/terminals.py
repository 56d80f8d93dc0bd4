"""Finds the terminals in the node's settings, for a world's markers and take-off place."""

from pathlib import Path

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.mission.settings_file import load_settings


def read_terminals(settings_path: Path, namespace: str = "") -> list[GeoPoint]:
    """Check a settings file, and return where each terminal stands."""
    places = []
    for number, terminal in enumerate(load_settings(settings_path, None, namespace).terminals, 1):
        if terminal.place is None:
            raise InputError(
                f"{settings_path} must place terminal_{number}; give lat_deg and lon_deg"
            )
        places.append(terminal.place)
    return places
