"""Puts a sortie's terminals, radios and take-off point in a city."""

from collections.abc import Sequence
from pathlib import Path

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, ground_distance_m
from los_relay_search.geometry.vector import Vec3, middle_of
from los_relay_search.settings.schema import FARTHEST_TERMINAL_M, Settings
from los_relay_search.sim.radio import Profile, Radio
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.sim.radios.physical import PhysicalRadio
from los_relay_search.sim.radios.radio_file import RadioFile
from los_relay_search.world.city import City


def terminals_in(city: City, settings: Settings) -> tuple[Vec3, ...]:
    """Return the terminals in the city's frame, or say why they cannot stand there."""
    centre = GeoPoint(city.frame.lat_deg, city.frame.lon_deg)
    reach_m = FARTHEST_TERMINAL_M + max(map(abs, city.bounds_m))
    terminals_enu_m = []
    for number, terminal in enumerate(settings.terminals, 1):
        if terminal.place is None:
            raise InputError(f"a simulation needs terminal_{number}.lat_deg and .lon_deg")
        if (away_m := ground_distance_m(centre, terminal.place)) > reach_m:
            swapped = GeoPoint(min(max(terminal.place.lon_deg, -90), 90), terminal.place.lat_deg)
            is_swapped = ground_distance_m(centre, swapped) <= reach_m
            raise InputError(
                f"terminal {number} is {away_m / 1000:.0f} km from {city.name}, whose centre is at"
                f" {centre.lat_deg:.5f},{centre.lon_deg:.5f};"
                f" {'give the latitude first' if is_swapped else 'choose a place in that city'}"
            )
        if terminal.height_m < 0:
            raise InputError(f"simulated ground is flat; give terminal_{number}.height_m 0 or more")
        terminals_enu_m.append(city.frame.to_enu(terminal.place))
        if city.is_indoors(terminals_enu_m[-1]):
            raise InputError(
                f"terminal {number} is inside a building; move it outdoors, or put it on the roof"
                f" with terminal_{number}.height_m in the settings"
            )
    return tuple(terminals_enu_m)


def take_off_point(city: City, settings: Settings) -> GeoPoint:
    """Return the open ground nearest to the midpoint between the terminals."""
    return city.frame.to_geo(city.clear_place_near(middle_of(terminals_in(city, settings))))


def radios_for(
    city: City, settings: Settings, radio: str | Path, seed: int
) -> Sequence[Radio | PhysicalRadio]:
    """Make each link's radio, from a radio's name or file."""
    kind = find_radio(radio)
    if not isinstance(kind, Profile):
        return physical_radios_for(city, settings, kind, seed)
    return [
        Radio(city, terminal_enu_m, kind, settings.channel, f"radio {link} {seed}")
        for link, terminal_enu_m in enumerate(terminals_in(city, settings))
    ]


def physical_radios_for(
    city: City, settings: Settings, radio: RadioFile, seed: int
) -> list[PhysicalRadio]:
    """Make each link's physical radio. The same seed gives the same scatter."""
    return [
        PhysicalRadio(city, terminal_enu_m, radio.link(link + 1), f"radio {link} {seed}")
        for link, terminal_enu_m in enumerate(terminals_in(city, settings))
    ]
