"""Scores strategies over many pairs or groups: one result for each, and each strategy."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, ground_distance_m
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.states import Outcome
from los_relay_search.settings.schema import HIGHEST_CEILING_M, Settings
from los_relay_search.sim.flight import Conditions, SortieResult, fly
from los_relay_search.sim.moving_terminals import Moves
from los_relay_search.sim.placement import physical_radios_for, take_off_point, terminals_in
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.sim.radios.radio_file import RadioFile
from los_relay_search.study import hill_groups
from los_relay_search.study.escaping import as_text
from los_relay_search.study.scene import Scene, Setup
from los_relay_search.study.shortfall import Score, WeakestLink, summarise_scores
from los_relay_search.world.city import City
from los_relay_search.world.hills import HELD_AT_M
from los_relay_search.world.pairs import Group
from los_relay_search.world.routes import GroundRoute, find_routes

COLUMNS = ("pair", "strategy", "outcome", "lat", "lon", "altitude_m", "path_m", "time_s")

_TEAM_COLUMNS = ("terminals", "unserved")
_PARTIAL = "partial"  # The outcome of a sortie that relays with some terminal set aside.
FLIGHT_GROUPS = {
    "staged",
    "skyline",
    "speeds",
    "channel",
    "motion",
    "parking",
    "follow",
    "detector",
    "terrain",
}
TICK_S = 0.1  # Half the node's rate, and so half the work; no simulated radio is faster.
_ROOM_ABOVE_FLOOR_M = 60.0  # With a physical radio, whose best place is seldom high.
_BEYOND_M = 400.0  # Over terrain, the least from a terminal to the fence.
_UNBOUNDED = {"fence.radius_m": 100_000, "budget.search_s": 1e6}


class RouteOutage(NamedTuple):
    """The longest route's time, how long the sortie went on from its start, and the outage."""

    route_s: float
    moved_s: float
    outage_s: float

    @property
    def scored_s(self) -> float:
        """The route's time, and that of a search that was still going on at its end."""
        return max(self.route_s, self.moved_s)

    @property
    def lost_s(self) -> float:
        """The outage, and whatever was left of the route when the sortie ended."""
        return self.outage_s + self.scored_s - self.moved_s


class Result(NamedTuple):
    """How one strategy did on one group.

    The distance is infinite unless every link is served and clear. Only a physical radio gives a
    score. Where terminals move there is an outage instead of either.
    """

    pair: str
    strategy: str
    outcome: str
    relay: GeoPoint | None
    distance_m: float
    path_m: float
    time_s: float
    score: Score | None = None
    outage: RouteOutage | None = None
    terminals: int = 2
    unserved: tuple[int, ...] = ()

    def cells(self) -> dict[str, str]:
        """Return every cell that it has, by column."""
        place = ["", "", ""]
        if self.relay:
            lat_deg, lon_deg, altitude_m = self.relay
            place = [f"{lat_deg:.8f}", f"{lon_deg:.8f}", f"{altitude_m:.3f}"]
        names = as_text(self.pair), as_text(self.strategy)
        effort = f"{self.path_m:.1f}", f"{self.time_s:.1f}"
        team = str(self.terminals), " ".join(map(str, self.unserved))
        row = *names, self.outcome, *place, *effort, *team
        cells = dict(zip(COLUMNS + _TEAM_COLUMNS, row, strict=True))
        if self.score:
            cells |= zip(Score._fields, self.score.cells(), strict=True)
        if self.outage:
            cells |= {name: f"{time_s:.1f}" for name, time_s in self.outage._asdict().items()}
        return cells


@dataclass(frozen=True)
class Bench:
    """The paper's setting: exact flight, and perfect samples."""

    city: City
    strategies: Sequence[str]
    setup: Setup
    ceiling_m: float = math.inf

    def run(self, pair: Group) -> list[Result]:
        """Fly every strategy for one group of two."""
        scene = Scene(self.city, pair.as_pair(), self.ceiling_m)
        results = []
        for strategy in self.strategies:
            sortie = scene.fly(strategy, self.setup)
            relay = (
                None if sortie.relay_enu_m is None else self.city.frame.to_geo(sortie.relay_enu_m)
            )
            outcome = "relaying" if relay else "no_position"
            figures = scene.clear_distance_m(sortie.relay_enu_m), sortie.path_m, sortie.time_s
            results.append(Result(pair.name, strategy, outcome, relay, *figures))
        return results


@dataclass(frozen=True)
class FlightBench:
    """The whole mission in rough air. `values` are the node's settings, by dotted name."""

    city: City
    strategies: Sequence[str]
    values: Mapping[str, Any]
    ceiling_m: float
    radio: str
    seed: int
    moves: Moves = field(default_factory=dict)

    @cached_property
    def physical_radio(self) -> RadioFile | None:
        """The radio, unless it is a two-level one."""
        radio = find_radio(self.radio)
        return radio if isinstance(radio, RadioFile) else None

    def columns(self, groups: Sequence[Group]) -> list[str]:
        """Return the CSV's header."""
        figures = (
            RouteOutage._fields if self.moves else Score._fields if self.physical_radio else ()
        )
        are_pairs = all(len(group.terminals) == 2 for group in groups)
        return [*COLUMNS, *figures, *(() if are_pairs else _TEAM_COLUMNS)]

    def check(self, group: Group) -> None:
        """Refuse, before any work is done, a group that the node would refuse."""
        try:
            for strategy in self.strategies:
                terminals_in(self.city, self._settings(group, strategy))
        except InputError as error:
            raise InputError(f"pair {group.name!r}: {error}") from error

    def routes(self, group: Group) -> dict[int, GroundRoute]:
        """Return the routes that a group's terminals will take."""
        return find_routes(self.city, group.terminals, self.moves, self._seed(group))

    def run(self, group: Group) -> list[Result]:
        """Fly every strategy for one group, in the same weather. Positions are the true ones."""
        take_off = group.terminals[0][:2] if self._is_bare else None
        conditions = Conditions(self.radio, self._seed(group), True, TICK_S, self.moves, take_off)  # noqa: FBT003
        lift_m = self._take_off_m(group, take_off).z
        weakest = None if self.moves else self._weakest_link(group)
        route_s = max((route.duration_s for route in self.routes(group).values()), default=0.0)
        results = []
        for strategy in self.strategies:
            sortie = fly(self.city, self._settings(group, strategy), conditions)
            relay = sortie.true_position if sortie.outcome is Outcome.RELAYING else None
            place_m = relay and self.city.frame.to_enu(relay).moved(Vec3(0.0, 0.0, lift_m))
            result = Result(
                group.name,
                strategy,
                _PARTIAL if relay and sortie.unserved else sortie.outcome.value,
                relay,
                self._clear_distance_m(group, sortie, place_m),
                sortie.path_m,
                sortie.time_s,
                weakest.score(place_m, claims_sight=sortie.in_sight) if weakest else None,
                RouteOutage(route_s, sortie.moved_s, sortie.outage_s) if self.moves else None,
                len(group.terminals),
                sortie.unserved,
            )
            results.append(result)
        return results

    def _seed(self, group: Group) -> int:
        return self.seed << 32 | zlib.crc32(group.name.encode())

    @property
    def _is_bare(self) -> bool:
        return not self.city.buildings

    def _take_off_m(self, group: Group, take_off: tuple[float, float] | None) -> Vec3:
        settings = self._settings(group, self.strategies[0])
        return self.city.standing(take_off_point(self.city, settings, take_off))

    def _clear_distance_m(self, group: Group, sortie: SortieResult, place_m: Vec3 | None) -> float:
        if place_m is None or sortie.unserved or self.moves:
            return math.inf
        ends_m = terminals_in(self.city, self._settings(group, self.strategies[0]))
        is_clear = all(self.city.horizon(end_m).sees_point(place_m) for end_m in ends_m)
        return max(math.dist(place_m, end_m) for end_m in ends_m) if is_clear else math.inf

    def _weakest_link(self, group: Group) -> WeakestLink | None:
        if self.physical_radio is None:
            return None
        settings = self._settings(group, self.strategies[0])
        radios = physical_radios_for(self.city, settings, self.physical_radio, self._seed(group))
        allowance_m = settings.terrain.allowance_m
        floor_m, ceiling_m = (
            settings.min_altitude_m + allowance_m,
            settings.max_altitude_m - allowance_m,
        )
        fence_m = (radios[0].terminal_enu_m, settings.fence.radius_m) if self._is_bare else None
        return WeakestLink(radios, floor_m, ceiling_m, self.city.ground, fence_m)

    def _settings(self, group: Group, strategy: str) -> Settings:
        values = {k: v for k, v in self.values.items() if k.partition(".")[0] in FLIGHT_GROUPS}
        for number, terminal in enumerate(group.terminals, 1):
            values |= {f"terminal_{number}.{k}": v for k, v in terminal._asdict().items()}
        ceiling_m = min(self.ceiling_m, HIGHEST_CEILING_M)
        if (self.physical_radio or self.city.ground) and math.isinf(self.ceiling_m):
            ceiling_m = max(Settings.max_altitude_m, group.min_altitude_m + _ROOM_ABOVE_FLOOR_M)
        limits = {"min_altitude_m": group.min_altitude_m, "max_altitude_m": ceiling_m}
        values |= limits | _UNBOUNDED
        if self.city.ground:  # A fence may not reach far past an elevation model.
            spread_m = max(ground_distance_m(group.terminals[0], end) for end in group.terminals)
            radius_m = max(hill_groups.FENCE_M * self._is_bare, spread_m + _BEYOND_M)
            values |= {"terrain.file": str(self.city.ground_file), "fence.radius_m": radius_m}
            for number, terminal in enumerate(group.terminals, 1):
                values[f"terminal_{number}.height_m"] = terminal.height_m or HELD_AT_M
        return Settings.from_values({**values, "strategy": strategy})


def summarise(results: Sequence[Result], setup: Setup) -> dict[str, float | None]:
    """Return the means over one strategy's results. A blocked or missing place is worth zero."""
    outcomes = [result.outcome for result in results]
    summary: dict[str, float | None] = {
        "pairs": len(results),
        "relaying": outcomes.count(Outcome.RELAYING.value),
    }
    if any(result.terminals != 2 for result in results):
        summary[_PARTIAL] = outcomes.count(_PARTIAL)
    if outages := [result.outage for result in results if result.outage]:
        lost_s, scored_s = np.array([(each.lost_s, each.scored_s) for each in outages]).T
        summary["mean_route_s"] = float(np.mean([each.route_s for each in outages]))
        summary["outage_percent"] = float(100 * lost_s.sum() / scored_s.sum())
        summary["worst_outage_percent"] = float((100 * lost_s / scored_s).max())
    else:
        distances_m = np.array([result.distance_m for result in results])
        summary["mean_capacity_bit_s"] = float(setup.channel.capacity_bit_s(distances_m).mean())
        summary["mean_harvested_w"] = float(setup.power_transfer.harvested_w(distances_m).mean())
    summary["mean_path_m"] = float(np.mean([result.path_m for result in results]))
    summary["mean_time_s"] = float(np.mean([result.time_s for result in results]))
    # However near the best it came, leaving a terminal out ranks with not relaying.
    scores = [
        result.score._replace(shortfall_db=math.inf) if result.unserved else result.score
        for result in results
        if result.score
    ]
    return summary | (summarise_scores(scores) if scores else {})
