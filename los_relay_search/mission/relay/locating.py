"""Takes the planner's estimates of the terminals that have no position, and tells the operator."""

import math
from collections.abc import Iterable

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.link.samples import Located
from los_relay_search.mission.relay.roster import Roster
from los_relay_search.mission.states import Severity

_LEAST_APART_S = 30.0  # A ground station reads each one aloud.


def in_words(located: Located, frame: LocalFrame) -> str:
    """Say where a terminal is, as a search team would write it down."""
    lat_deg, lon_deg, _ = frame.to_geo(located.place_m)
    return f"is probably within {math.ceil(located.radius_m)} m of {lat_deg:.5f}, {lon_deg:.5f}"


class Locating:
    """While it searches, an estimate is told only if it is much better; afterwards, always."""

    def __init__(self, roster: Roster, frame: LocalFrame) -> None:
        self._roster, self._frame = roster, frame
        self._told: dict[int, tuple[float, Located]] = {}

    def take(self, time_s: float, estimates: Iterable[tuple[int, Located]]) -> None:
        """Call it each tick."""
        terminals = self._roster.sensing.terminals
        for link, located in estimates:
            if located != terminals.located.get(link):
                terminals.take_estimate(link, located)
            told_s, told = self._told.get(link, (-math.inf, located._replace(radius_m=math.inf)))
            is_other = math.dist(located.place_m, told.place_m) > told.radius_m
            is_news = is_other or located.radius_m < told.radius_m / 2
            if is_news and time_s - told_s > _LEAST_APART_S:
                self._tell(time_s, link, located)

    def conclude(self, time_s: float) -> None:
        """Tell each estimate that has changed at all. Call it when a search is over."""
        for link, located in self._roster.sensing.terminals.located.items():
            if link not in self._told or located != self._told[link][1]:
                self._tell(time_s, link, located)

    def _tell(self, time_s: float, link: int, located: Located) -> None:
        self._told[link] = time_s, located
        self._roster.tell(link, in_words(located, self._frame), Severity.NOTICE)
