"""Which terminals are served. One that fails is named and set aside, and later taken back."""

import math
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple

from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Vec3, middle_of
from los_relay_search.link.sensing import TERMINAL_MOVED_M, Sensing
from los_relay_search.mission.signals import TerminalFix
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "soak".

QUORUM = 2  # With fewer there is nothing to relay, and the aircraft waits for the link instead.
# A link that is unknown this long is set aside. More forgives dropouts, but holds up the others.
_UNKNOWN_FOR_S = 5.0
_BACK_FOR_S = 3.0  # It is served again after this long. More flaps less, but serves it later.
# One that fails again this soon must be back for so many times longer. More keeps a loose cable
# from restarting every search, but serves a mended link later.
_RELAPSE_S, _LONGER = 120.0, 4
# After this much silence it flies towards the terminal, or sets it aside. More lets a search cross
# long shadows, but wastes longer on a dead radio.
_OVERDUE_S = 45.0


class Cause(Enum):
    """Why a terminal is not served, which decides what brings it back."""

    UNKNOWN = auto()  # Nothing can be said of its link, or of where it is.
    SILENT = auto()
    OUT_OF_REACH = auto()  # It is heard, but not from where the others are.


class _Absence(NamedTuple):
    cause: Cause
    reason: str
    place_enu_m: Vec3
    back_for_s: float


def sensing_for(settings: Settings, frame: LocalFrame) -> Sensing:
    """Make a sortie's sensing. A terminal that has had no fix stands amid the others for now."""
    places_m = [
        None if each.place is None else frame.to_enu(each.place) for each in settings.terminals
    ]
    known_m = [place_m for place_m in places_m if place_m]
    if len(known_m) < min(len(places_m), QUORUM):
        raise ValueError("a mission needs the positions of its terminals")
    terminals_enu_m = tuple(place_m or middle_of(known_m) for place_m in places_m)
    sensing = Sensing(settings.links, settings.detector, terminals_enu_m, settings.channel)
    sensing.unplaced = {link for link, place_m in enumerate(places_m) if place_m is None}
    if settings.follow.enabled and settings.is_for_any_team:
        sensing.follow_terminals()
    return sensing


def take_fixes(
    sensing: Sensing, settings: Settings, frame: LocalFrame, fixes: Iterable[TerminalFix]
) -> None:
    """Move the terminals to their new fixes. Their heights are the settings'."""
    for terminal, lat_deg, lon_deg in fixes:
        place = GeoPoint(lat_deg, lon_deg, settings.terminals[terminal].height_m)
        sensing.move_terminal(terminal, frame.to_enu(place))


class Roster:
    """Sets `Sensing.served`. Call `step` each tick."""

    def __init__(self, sensing: Sensing) -> None:
        self.sensing, self._time_s = sensing, -math.inf
        self._absences: dict[int, _Absence] = {}
        self._changing_since_s: dict[int, float] = {}
        self._returns: dict[int, tuple[float, float]] = {}  # When, and after what wait.
        self._listening_since_s = math.inf
        self._news: list[str] = []
        for link in sorted(sensing.unplaced):
            self.set_aside(link, Cause.UNKNOWN, "it has no position yet")

    @property
    def unserved(self) -> dict[int, str]:
        """The reason for each terminal that is not served, by its number from 1."""
        return {link + 1: self._absences[link].reason for link in sorted(self._absences)}

    @property
    def can_spare(self) -> bool:
        """Whether enough would be left without one more."""
        return len(self.sensing.served) > QUORUM

    def step(self, time_s: float, *, is_on_station: bool, enough_db: float | None) -> None:
        """Follow the links. `enough_db` is the level that would do where it is parked, if it is."""
        self._time_s, sensing = time_s, self.sensing
        self._listening_since_s = (
            min(self._listening_since_s, time_s) if is_on_station else math.inf
        )
        if not (self.can_spare or self._absences):
            return
        is_parked = enough_db is not None
        for link, health in enumerate(sensing.health):
            unknown = sensing.why_unknown(link, time_s, needs_a_stream=is_parked)
            if link in self._absences:
                is_back = not unknown and self._is_back(link, enough_db)
                if self._has_lasted(link, self._absences[link].back_for_s, holds=is_back):
                    self._take_back(link)
            elif self._has_lasted(link, _UNKNOWN_FOR_S, holds=bool(unknown)):
                self.set_aside(link, Cause.UNKNOWN, unknown)
            elif is_parked and not unknown and health.is_silent(time_s):
                if sensing.terminal_tracks and sensing.terminal_tracks[link].is_stirring:
                    # It has probably walked into a shadow.
                    sensing.terminal_tracks[link].advance(time_s, must_follow=True)
                else:
                    self.set_aside(link, Cause.SILENT, health.complaint(time_s))

    def set_aside(self, link: int, cause: Cause, reason: str) -> bool:
        """Stop serving a terminal, and tell whether it could be spared."""
        sensing = self.sensing
        if not self.can_spare or link in self._absences:
            return False
        returned_s, waited_s = self._returns.get(link, (-math.inf, 0.0))
        is_relapse = self._time_s < returned_s + _RELAPSE_S
        back_for_s = min(_LONGER * waited_s, _RELAPSE_S) if is_relapse else _BACK_FOR_S
        self._absences[link] = _Absence(cause, reason, sensing.places_enu_m[link], back_for_s)
        self._tell(link, f"is not served: {reason}")
        if cause is not Cause.OUT_OF_REACH:  # Its silence says nothing of the places flown.
            sensing.snr_history.muted.add(link)
        return True

    def overdue_link(self) -> int | None:
        """Return a link that has been silent for too long, if it stands and could be spared."""
        for link in self.sensing.served if self.can_spare else ():
            since_s = max(self.sensing.health[link].last_usable_s, self._listening_since_s)
            if self._time_s - since_s > _OVERDUE_S and link not in self.sensing.moving:
                return link
        return None

    def note(self, link: int, news: str) -> None:
        """Have something told of a terminal."""
        self._news.append(f"terminal {link + 1} {news}")

    def take_news(self) -> list[str]:
        """Hand over what has changed since the last call, in words."""
        news, self._news = self._news, []
        return news

    def _is_back(self, link: int, enough_db: float | None) -> bool:
        sensing, (cause, _, place_m, _) = self.sensing, self._absences[link]
        if cause is Cause.UNKNOWN:
            return link not in sensing.unplaced
        if cause is Cause.SILENT:
            is_moving = (
                bool(sensing.terminal_tracks) and sensing.terminal_tracks[link].now.is_moving
            )
            return is_moving or not sensing.health[link].is_silent(self._time_s)
        if math.dist(place_m, sensing.places_enu_m[link]) > TERMINAL_MOVED_M:
            return not sensing.health[link].is_silent(self._time_s)
        return enough_db is not None and sensing.snr_history.level_db(link) >= enough_db

    def _has_lasted(self, link: int, for_s: float, *, holds: bool) -> bool:
        if not holds:
            self._changing_since_s.pop(link, None)
        return (
            holds and self._time_s - self._changing_since_s.setdefault(link, self._time_s) >= for_s
        )

    def _take_back(self, link: int) -> None:
        self._returns[link] = self._time_s, self._absences.pop(link).back_for_s
        self.sensing.snr_history.muted.discard(link)
        self._tell(link, "is served again")

    def _tell(self, link: int, news: str) -> None:
        links = range(len(self.sensing.health))
        self.sensing.served = tuple(each for each in links if each not in self._absences)
        self._changing_since_s.pop(link, None)
        self.note(link, news)
