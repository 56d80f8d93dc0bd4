"""Every setting of the node, declared once. The dotted field names are the ROS parameter names."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.settings.declare import build, flatten, setting
from los_relay_search.settings.fence import FenceOptions, with_flat_corners
from los_relay_search.settings.links import MAVLINK_DRIVERS, DetectorOptions, LinkOptions
from los_relay_search.settings.objectives import Channel, PowerTransfer
from los_relay_search.settings.speeds import Speeds
from los_relay_search.settings.strategies import SkylineOptions, StagedOptions
from los_relay_search.settings.strategy_names import (
    DEFAULT_STRATEGY,
    is_for_any_team,
    strategy_name,
)
from los_relay_search.settings.tak import TakOptions

MOST_TERMINALS = 8
FARTHEST_TERMINAL_M, _FARTHEST_OVER_TERRAIN_M = 5000.0, 20_000.0
HIGHEST_CEILING_M = 50_000.0
ENDURANCES_S = (30.0, 1e6)
_ACTIONS = ("hold", "return", "land")
_LONGEST_NAME = 40
_SOURCES = {
    "fix_topic": "a fix_topic",
    "system_id": "a system_id",
    "callsign": "a callsign",
    "locate": "locate",
}


@dataclass(frozen=True)
class Terminal:
    """A ground terminal, at a set place or wherever a topic or its own autopilot says."""

    lat_deg: float | None = setting(None, "Latitude, WGS84.", "deg", (-90, 90))
    lon_deg: float | None = setting(None, "Longitude, WGS84.", "deg", (-180, 180))
    height_m: float = setting(
        0.0,
        "Antenna height above the take-off point; with `terrain.file`, above its own ground.",
        "m",
        (-500, 1000),
    )
    fix_topic: str = setting("", "NavSatFix topic that gives or moves the latitude and longitude.")
    system_id: int | None = setting(
        None, "MAVLink system on mavlink_url whose position does so instead.", "", (1, 255)
    )
    callsign: str = setting("", "Callsign or UID on `tak.url` whose position does so instead.")
    name: str = setting("", "What plans, reports and markers call it, in up to 40 characters.")
    locate: bool = setting(
        default=False, description="It has no position, and is found by its signal."
    )

    @property
    def fix_source(self) -> str:
        """Where its fixes come from, in words, or nothing."""
        if self.callsign:
            return f"callsign {self.callsign!r}"
        return f"MAVLink system {self.system_id}" if self.system_id else self.fix_topic

    @property
    def place(self) -> GeoPoint | None:
        """Where it is, if the node knows."""
        return None if self.locate else self.true_place

    @property
    def true_place(self) -> GeoPoint | None:
        """Where a simulated radio stands. With `locate`, nothing else may read this."""
        if self.lat_deg is None or self.lon_deg is None:
            return None
        return GeoPoint(self.lat_deg, self.lon_deg, self.height_m)


@dataclass(frozen=True)
class TerrainOptions:
    """The ground, where it is not level."""

    file: str = setting(
        "", "An elevation model. The floor and the ceiling then count from the ground beneath."
    )
    error_m: float = setting(
        14.0,
        "The most that its ground may be wrong by, counted from the take-off point's. The aircraft"
        " keeps that much from the floor and the ceiling.",
        "m",
        (0, 200),
    )

    @property
    def allowance_m(self) -> float:
        """What the floor and the ceiling are drawn in by."""
        return self.error_m if self.file else 0.0


@dataclass(frozen=True)
class Motion:
    """How setpoints move."""

    acceleration_m_s2: float = setting(2.0, "Setpoint acceleration.", "m/s²", (0.3, 6))
    max_lead_m: float = setting(8.0, "Farthest the setpoint may be from the vehicle.", "m", (3, 50))
    altitude_margin_m: float = setting(
        2.0, "Legs keep this far above the floor and under the ceiling.", "m", (0.5, 50)
    )
    sample_spacing_m: float | None = setting(
        None,
        "Slow down so that readings are at most this far apart. Unset: 2; none for `strongest`.",
        "m",
        (0.2, 50),
    )


@dataclass(frozen=True)
class ParkingOptions:
    """How the relay position is verified and kept."""

    margin_m: float = setting(
        1.5,
        "Distance kept from the edges of shadows; 1 m more if a radio is slower than 2 Hz.",
        "m",
        (0, 30),
    )
    dwell_s: float = setting(3.0, "The links are measured at rest for this long.", "s", (0.5, 120))
    lost_after_s: float = setting(
        2.0,
        "While relaying, a link is lost when it has been blocked this long; with `strongest`, 10 dB"
        " under the level parked at.",
        "s",
        (0, 600),
    )


@dataclass(frozen=True)
class FollowOptions:
    """How `strongest` serves a terminal that moves."""

    enabled: bool = setting(
        default=True,
        description="Follow a terminal that moves, or else stay until a link is lost.",
    )
    least_snr_db: float = setting(
        10.0,
        "The need of a link with no `needed_snr_db`. The aircraft moves to keep each link over it.",
        "dB",
        (-30, 60),
    )


@dataclass(frozen=True)
class Budget:
    """When to stop searching, and when to stop altogether."""

    search_s: float = setting(
        900.0, "After searching this long, park at the best so far.", "s", (1, 1e6)
    )
    relay_s: float | None = setting(None, "Finish after relaying for this long.", "s", (1, 1e6))
    park_battery_percent: float = setting(
        40.0,
        "At this charge, park at the best place so far; sooner if the way home is long.",
        "%",
        (0, 100),
    )
    reserve_battery_percent: float = setting(
        25.0, "At this charge, turn home; sooner if the way home needs more.", "%", (0, 100)
    )
    landing_battery_percent: float = setting(
        15.0, "Turn home in time to land with this charge.", "%", (0, 100)
    )
    endurance_s: float | None = setting(
        None,
        "Flight time of a full battery, to check the trip by before the drain has been learned.",
        "s",
        ENDURANCES_S,
    )
    unknown_link_s: float = setting(
        30.0, "Before it first parks, wait this long for an unknown link.", "s", (1, 3600)
    )
    unknown_relay_s: float = setting(
        300.0,
        "Once it has parked, wait this long for an unknown link, or unknown_link_s if longer.",
        "s",
        (1, 1e6),
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All the settings. Make them with `from_values`, which checks them."""

    terminal_1: Terminal = Terminal()
    terminal_2: Terminal = Terminal()
    terminal_3: Terminal = Terminal()
    terminal_4: Terminal = Terminal()
    terminal_5: Terminal = Terminal()
    terminal_6: Terminal = Terminal()
    terminal_7: Terminal = Terminal()
    terminal_8: Terminal = Terminal()
    min_altitude_m: float = setting(
        MISSING, "The floor, above every roof and tree in the area.", "m", (2, 5000)
    )
    max_altitude_m: float = setting(120.0, "The ceiling.", "m", (2, HIGHEST_CEILING_M))
    strategy: str = setting(
        DEFAULT_STRATEGY, "`strongest`, `skyline`, `staged`, `plane` or a plug-in's name."
    )
    mavlink_url: str = setting(
        "udpin:127.0.0.1:14540",
        "`udpin:HOST:PORT`, `udpout:HOST:PORT`, `tcp:HOST:PORT` or `/dev/PORT,BAUD`.",
    )
    system_id: int = setting(
        1, "The vehicle's MAVLink system id. Others are ignored.", "", (1, 255)
    )
    auto_start: bool = setting(default=False, description="Arm and start unasked, for simulation.")
    start_on_offboard: bool = setting(
        default=False, description="Start when the pilot switches the armed aircraft to Offboard."
    )
    record_dir: str = setting(
        "~/.ros/los_relay_search", "Folder for each sortie's bag. Empty: no recording."
    )
    prior_file: str = setting(
        "",
        "For a warm start: a sortie's bag, a folder of them for the newest, or a file from `plan`.",
    )
    position_topic: str = setting(
        "", "For replay: take the position from this topic, never open MAVLink, and only judge."
    )
    position_type: str = setting(
        "geometry_msgs/msg/PoseStamped", "Its type; or Odometry, NavSatFix or a px4_msgs position."
    )
    position_origin: tuple[float, ...] = setting(
        (), "Take-off point of position_topic: latitude, longitude and, for NavSatFix, altitude."
    )
    on_finish: str = setting(
        "hold",
        "What to do after relay_s. At the reserve it goes home, unless this is `land`.",
        choices=_ACTIONS,
    )
    on_failure: str = setting("hold", "What to do when the search fails.", choices=_ACTIONS)
    heading: str = setting(
        "hold",
        "Keep the heading, face along the `track`, or turn for the best `signal` once parked.",
        choices=("hold", "track", "signal"),
    )
    fence: FenceOptions = FenceOptions()
    terrain: TerrainOptions = TerrainOptions()
    tak: TakOptions = TakOptions()
    speeds: Speeds = Speeds()
    motion: Motion = Motion()
    parking: ParkingOptions = ParkingOptions()
    follow: FollowOptions = FollowOptions()
    budget: Budget = Budget()
    link_1: LinkOptions = LinkOptions(topic="link_1/snr")
    link_2: LinkOptions = LinkOptions(topic="link_2/snr")
    link_3: LinkOptions = LinkOptions(topic="link_3/snr")
    link_4: LinkOptions = LinkOptions(topic="link_4/snr")
    link_5: LinkOptions = LinkOptions(topic="link_5/snr")
    link_6: LinkOptions = LinkOptions(topic="link_6/snr")
    link_7: LinkOptions = LinkOptions(topic="link_7/snr")
    link_8: LinkOptions = LinkOptions(topic="link_8/snr")
    detector: DetectorOptions = DetectorOptions()
    staged: StagedOptions = StagedOptions()
    skyline: SkylineOptions = SkylineOptions()
    channel: Channel = Channel()
    power_transfer: PowerTransfer = PowerTransfer()

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> Settings:
        """Make settings from values by dotted name, or say what is wrong with them."""
        if beyond := [name for name in values if number_in(name) > MOST_TERMINALS]:
            raise InputError(f"{beyond[0]} is one too many: {MOST_TERMINALS} terminals at most")
        settings = build(cls, with_flat_corners(values))
        settings = replace(settings, strategy=strategy_name(settings.strategy))
        if settings.prior_file and not settings.is_for_any_team:
            raise InputError(f"{settings.strategy} takes no prior_file; use strategy strongest")
        _check_altitudes(settings)
        _check_terminals(settings)
        _check_links(settings)
        settings.tak.check([each.callsign for each in settings.terminals])
        terminal = next(filter(None, (each.place for each in settings.terminals)), None)
        return replace(settings, fence=settings.fence.checked(terminal))

    @cached_property
    def terminals(self) -> tuple[Terminal, ...]:
        """All up to the last terminal or link that has any setting; two if no terminal has."""
        terminals, links = (self._last_set(kind) for kind in ("terminal", "link"))
        return self._numbered("terminal", max(terminals or 2, links))

    @cached_property
    def links(self) -> tuple[LinkOptions, ...]:
        """One for each terminal."""
        return self._numbered("link", len(self.terminals))

    @cached_property
    def has_needs(self) -> bool:
        """Whether a link states its need. If none does, the stronger the better."""
        return any(link.needed_snr_db is not None for link in self.links)

    @cached_property
    def needs_db(self) -> tuple[float, ...]:
        """The SNR under which each link counts as down."""
        stated_db = (link.needed_snr_db for link in self.links)
        return tuple(self.follow.least_snr_db if db is None else db for db in stated_db)

    @cached_property
    def service_needs_db(self) -> tuple[float, ...]:
        """The SNR at which each link counts as served. With no needs, being heard is enough."""
        return self.needs_db if self.has_needs else (-math.inf,) * len(self.links)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """What to call each terminal."""
        terminals = enumerate(self.terminals, 1)
        return tuple(each.name.strip() or f"Terminal {number}" for number, each in terminals)

    @cached_property
    def is_for_any_team(self) -> bool:
        """Whether the strategy serves any number of terminals, and can be told what is known."""
        return is_for_any_team(self.strategy)

    @property
    def farthest_terminal_m(self) -> float:
        """How far a terminal may be from the take-off point. A farther one is a mistake."""
        return _FARTHEST_OVER_TERRAIN_M if self.terrain.file else FARTHEST_TERMINAL_M

    @property
    def values(self) -> dict[str, Any]:
        """The values by dotted name, without those of a third or later terminal that is not set."""
        count = max(len(self.terminals), 2)
        return {name: value for name, value in flatten(self).items() if number_in(name) <= count}

    def with_fix(self, fix: tuple[int, float, float]) -> Settings:
        """Return the settings with one terminal placed: its index, latitude and longitude."""
        index, lat_deg, lon_deg = fix
        placed = replace(self.terminals[index], lat_deg=lat_deg, lon_deg=lon_deg)
        changes: dict[str, Any] = {f"terminal_{index + 1}": placed}
        return replace(self, **changes)

    def airspace(self, frame: LocalFrame) -> Airspace:
        """Return these settings' own limits, in a frame whose origin is the take-off point."""
        return Airspace(self.min_altitude_m, self.max_altitude_m, self.fence.build(frame))

    def _numbered(self, kind: str, count: int) -> tuple[Any, ...]:
        return tuple(getattr(self, f"{kind}_{number}") for number in range(1, count + 1))

    def _last_set(self, kind: str) -> int:
        groups = enumerate(self._numbered(kind, MOST_TERMINALS), 1)
        return max((n for n, each in groups if each != getattr(Settings, f"{kind}_{n}")), default=0)


def number_in(name: str) -> int:
    """Return which terminal a dotted name is about, from 1; zero for none."""
    found = re.match(r"(?:terminal|link)_([0-9]{1,9})\.", name)
    return int(found[1]) if found else 0


def _check_altitudes(settings: Settings) -> None:
    margin_m = settings.motion.altitude_margin_m + settings.terrain.allowance_m
    least_m = settings.min_altitude_m + 2 * margin_m
    if settings.max_altitude_m < least_m:
        raise InputError(
            f"max_altitude_m is {settings.max_altitude_m:g}, which leaves no room above"
            f" min_altitude_m {settings.min_altitude_m:g}; it must be at least {least_m:g}"
            + ", with terrain.error_m at each end"
            * bool(settings.terrain.allowance_m)
        )


def _check_terminals(settings: Settings) -> None:
    for number, terminal in enumerate(settings.terminals, 1):
        name = f"terminal_{number}"
        _check_source(name, terminal, settings)
        if len(terminal.name) > _LONGEST_NAME:
            raise InputError(f"{name}.name is over {_LONGEST_NAME} characters; shorten it")
        if terminal.system_id == settings.system_id:
            raise InputError(f"{name}.system_id is the aircraft's own; give the terminal's")
        if terminal.height_m >= settings.min_altitude_m:
            raise InputError(f"{name}.height_m must be under min_altitude_m; raise the floor")
        if terminal.height_m < 0 and settings.terrain.file:
            raise InputError(f"with terrain.file, {name}.height_m counts from its own ground")
    _check_team(settings)


def _check_source(name: str, terminal: Terminal, settings: Settings) -> None:
    sources = [key for key in _SOURCES if getattr(terminal, key)]
    if not (terminal.place or sources):
        raise InputError(
            f"{name} needs lat_deg and lon_deg, or a fix_topic or system_id, a callsign, or locate"
        )
    if len(sources) > 1:
        raise InputError(
            f"{name} has both {' and '.join(map(_SOURCES.__getitem__, sources[:2]))}; keep one"
        )
    if terminal.locate and not settings.is_for_any_team:
        raise InputError(f"{settings.strategy} cannot locate {name}; use strategy strongest")


def _check_team(settings: Settings) -> None:
    sources = [each.fix_source for each in settings.terminals if each.system_id]
    if len(set(sources)) < len(sources):
        raise InputError("two terminals have the same system_id; give each its own")
    count = len(settings.terminals)
    if count != 2 and not settings.is_for_any_team:
        raise InputError(
            f"{settings.strategy} serves exactly two terminals, not {count}; use strategy strongest"
        )
    placed = [(n, each.place) for n, each in enumerate(settings.terminals, 1) if each.place]
    widest_m = 2 * _FARTHEST_OVER_TERRAIN_M if settings.terrain.file else FARTHEST_TERMINAL_M
    for (first, here), (second, there) in combinations(placed, 2):
        if (apart_m := ground_distance_m(here, there)) > widest_m:
            which = "the terminals" if count == 2 else f"terminals {first} and {second}"
            raise InputError(
                f"{which} are {apart_m / 1000:.0f} km apart;"
                " check that neither has lost a sign, or has its latitude and longitude swapped"
            )


def _check_links(settings: Settings) -> None:
    for number, link in enumerate(settings.links, 1):
        link.check(f"link_{number}")
        if link.driver in MAVLINK_DRIVERS and link.address == settings.mavlink_url:
            raise InputError(
                f"link_{number}.address is mavlink_url, and only one process can hold that;"
                " give the radio a port of its own, apart from the autopilot's"
            )
    for (first, one), (second, other) in combinations(enumerate(settings.links, 1), 2):
        both = f"link_{first} and link_{second}"
        if one.source and one.source == other.source:
            raise InputError(f"{both} read the same radio and peer; give each its own")
        if (one.topic, one.field) == (other.topic, other.field):
            raise InputError(f"{both} read the same topic and field; give each its own")
