"""A pair of terminals set down in a city, and the settings under which strategies are scored."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import GeoPoint, PairFrame, ground_distance_m
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.registry import find_strategy
from los_relay_search.search.runner import Search
from los_relay_search.search.strategy import Problem
from los_relay_search.settings.declare import build, declarations
from los_relay_search.settings.objectives import Channel, PowerTransfer
from los_relay_search.settings.schema import FARTHEST_TERMINAL_M, Settings
from los_relay_search.settings.speeds import Speeds
from los_relay_search.settings.strategies import SkylineOptions, StagedOptions, Tuning
from los_relay_search.sim.exact import ExactSortie, fly_exactly
from los_relay_search.world.city import City
from los_relay_search.world.horizon import Horizon
from los_relay_search.world.pairs import Group, Pair


@dataclass(frozen=True)
class Setup:
    """The groups of the node's settings that apply to a benchmark."""

    staged: StagedOptions = StagedOptions()
    skyline: SkylineOptions = SkylineOptions()
    speeds: Speeds = Speeds()
    channel: Channel = Channel()
    power_transfer: PowerTransfer = PowerTransfer()

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "Setup":
        """Take these groups from the node's settings. A name that the node lacks is an error."""
        build(Settings, {"min_altitude_m": 100, **values})
        names = {declaration.name for declaration in declarations(cls)}
        return build(cls, {name: value for name, value in values.items() if name in names})


class World(NamedTuple):
    """A city and its pairs. `source` says where those came from, such as "seed 1"."""

    city: City
    pairs: list[Pair]
    source: str


class Scene:
    """One pair in one city. Positions are in the pair frame unless their names say otherwise."""

    def __init__(self, city: City, pair: Pair, ceiling_m: float = math.inf) -> None:
        self.city = city
        self.floor_m = pair.min_altitude_m
        first, second = city.frame.to_enu(pair.terminal_1), city.frame.to_enu(pair.terminal_2)
        self.terminals_enu_m = first, second
        self.frame = PairFrame(first, second)
        self.problem = Problem(
            self.frame.separation_m, (first.z, second.z), Airspace(self.floor_m, ceiling_m)
        )

    @cached_property
    def horizons(self) -> tuple[Horizon, Horizon]:
        """What each terminal sees, in ENU."""
        first, second = map(self.city.horizon, self.terminals_enu_m)
        return first, second

    @cached_property
    def first_clear_m(self) -> Vec3 | None:
        """The lowest place above the midpoint that sees both. A terminal indoors has none."""
        altitude_m = float(self.lowest_altitude_m(np.zeros((1, 2)))[0])
        return Vec3(0.0, 0.0, altitude_m) if math.isfinite(altitude_m) else None

    def lowest_altitude_m(self, points_xy_m: Floats) -> Floats:
        """Return the lowest altitude over each point that sees both and keeps the floor."""
        points_enu_m = self.frame.to_enu(np.column_stack([points_xy_m, np.zeros(len(points_xy_m))]))
        first, second = (horizon.lowest_altitude_m(points_enu_m) for horizon in self.horizons)
        return np.maximum(np.maximum(first, second), self.floor_m)

    def distance_m(self, relay_enu_m: Vec3 | None) -> float:
        """Return the distance to the farther terminal; infinite where there is no relay."""
        if relay_enu_m is None:
            return math.inf
        return max(math.dist(relay_enu_m, terminal) for terminal in self.terminals_enu_m)

    def clear_distance_m(self, relay_enu_m: Vec3 | None) -> float:
        """Return that distance, but infinite in a shadow too, where `strongest` may park."""
        if relay_enu_m and all(horizon.sees_point(relay_enu_m) for horizon in self.horizons):
            return self.distance_m(relay_enu_m)
        return math.inf

    def fly(self, strategy: str, setup: Setup) -> ExactSortie:
        """Fly a strategy in the paper's setting."""
        tuning = Tuning(setup.staged, setup.skyline)
        problem = dataclasses.replace(self.problem, speeds=setup.speeds, tuning=tuning)
        search = Search(find_strategy(strategy)(problem), self.frame)
        sees = self.horizons[0].sees, self.horizons[1].sees
        return fly_exactly(search, sees, channel=setup.channel)


def check_groups(city: City, groups: list[Group], ceiling_m: float = math.inf) -> None:
    """Refuse, before any work is done, a group that cannot be flown."""
    centre = GeoPoint(city.frame.lat_deg, city.frame.lon_deg)
    reach_m = FARTHEST_TERMINAL_M + max(map(abs, city.bounds_m))
    for group in groups:
        ends = group.terminals
        if group.min_altitude_m <= max(end.height_m for end in ends):
            problem = "its floor is on the ground; give a min_altitude_m above every roof"
        elif group.min_altitude_m > ceiling_m:
            problem = (
                f"its floor of {group.min_altitude_m:g} m is above the ceiling;"
                " raise --max-altitude"
            )
        elif max(ground_distance_m(centre, end) for end in ends) > reach_m:
            problem = f"it is far outside {city.name}; check the city, and the order of lat and lon"
        else:
            continue
        raise InputError(f"pair {group.name!r}: {problem}")
