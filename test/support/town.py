"""A town small enough to work out by hand.

The terminals are at (0, -40) and (0, 40). One block, 20 m high, stands 15 m in front of terminal 1
and hides it from the midpoint up to 53.3 m. On the middle plane its shadow ends 21.3 m east.
"""

import dataclasses

import shapely
import yaml

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.sensing import Sensing
from los_relay_search.link.terminals import Terminals
from los_relay_search.settings.schema import Settings
from los_relay_search.world.city import Building, City
from los_relay_search.world.geojson import write_geojson

FRAME = LocalFrame(47.397742, 8.545594)
TERMINALS_M = (Vec3(0.0, -40.0, 0.0), Vec3(0.0, 40.0, 0.0))
TEAM_M = (*TERMINALS_M, Vec3(50.0, 10.0, 0.0))
# Clear of the block, so that a search for sight is over as soon as it has begun.
IN_THE_OPEN_M = tuple(end_m._replace(x=60.0) for end_m in TERMINALS_M)
FLOOR_M = 22.0
BLOCK = Building(shapely.box(-30, -25, 8, -15), 20.0)
STRATEGIES = ("plane", "staged", "skyline")  # Those that seek the nearest place in sight.
ALL_STRATEGIES = (*STRATEGIES, "strongest")


def town(*more_buildings, frame=FRAME):
    return City("town", frame, (BLOCK, *more_buildings))


def town_values(overrides=None, terminals_m=TERMINALS_M, frame=FRAME):
    values = {"min_altitude_m": FLOOR_M, "strategy": "plane", "record_dir": ""}
    for number, terminal_m in enumerate(terminals_m, 1):
        lat_deg, lon_deg, _ = frame.to_geo(terminal_m)
        values |= {f"terminal_{number}.lat_deg": lat_deg, f"terminal_{number}.lon_deg": lon_deg}
    return values | (overrides or {})


def town_settings(overrides=None, terminals_m=TERMINALS_M):
    return Settings.from_values(town_values(overrides, terminals_m))


def write_town(folder, overrides=None, frame=FRAME, terminals_m=TERMINALS_M):
    """Write the town and its settings, and return both paths."""
    world, settings = folder / "town.geojson", folder / "town.yaml"
    write_geojson(town(frame=frame), world)
    settings.write_text(yaml.safe_dump(town_values(overrides, terminals_m, frame)))
    return world, settings


def sees_both(position_m, city=None, terminals_m=TERMINALS_M):
    return all((city or town()).horizon(end_m).sees_point(position_m) for end_m in terminals_m)


def sensing_of(links, detector, terminals_m):
    """A `Sensing` for two links, whatever the rest of the settings."""
    settings = town_settings(terminals_m=terminals_m)
    settings = dataclasses.replace(settings, link_1=links[0], link_2=links[1], detector=detector)
    return Sensing(settings, Terminals(settings, FRAME))
