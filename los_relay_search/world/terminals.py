"""Finds the terminals in the node's settings, for a world's markers and take-off place."""

from pathlib import Path

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.settings_file import read_values


def read_terminals(settings_path: Path) -> list[GeoPoint]:
    """Check a settings file, and return both terminals."""
    settings = Settings.from_values(read_values(settings_path))
    places = [place for place in (settings.terminal_1.place, settings.terminal_2.place) if place]
    if len(places) != 2:
        raise InputError(f"{settings_path} must place both terminals; give lat_deg and lon_deg")
    return places
