"""Flies the follower's hops for as long as a terminal moves."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from itertools import starmap

from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.helm import Helm
from los_relay_search.mission.plans import Plans, Waiting
from los_relay_search.mission.roster import Cause, Roster
from los_relay_search.mission.settings import Settings
from los_relay_search.search.belief import Hearsay
from los_relay_search.search.following.follower import Follower
from los_relay_search.search.following.outlook import Outlook

_STAY_S = 1.5


class Pursuit:
    """One spell of following.

    Attributes:
        has_heard_all: Whether there has been a moment in which every served link was heard.
    """

    def __init__(self, helm: Helm, sensing: Sensing, roster: Roster, plans: Plans) -> None:
        self._helm, self._sensing, self._roster, self._plans = helm, sensing, roster, plans
        self.has_heard_all = False

    def run(
        self, settings: Settings, hearsay: Sequence[Hearsay | None], clock_s: Callable[[], float]
    ) -> Waiting[None]:
        """Follow until every served terminal is at rest."""
        helm, sensing, plans = self._helm, self._sensing, self._plans
        outlooks = list(starmap(self._outlook, enumerate(hearsay)))
        plans.follow(Follower(outlooks, settings.speeds, settings.follow.least_snr_db))
        helm.cut_short()
        stay_until_s = clock_s()
        while True:
            self._watch_links()
            if helm.has_arrived and clock_s() >= stay_until_s:
                if not sensing.moving:
                    return
                hop_m = yield from plans.next_hop(helm.place_enu_m, sensing.served, helm.airspace)
                helm.fly([hop_m] if hop_m else [])
                stay_until_s = clock_s() + _STAY_S
            yield

    def _outlook(self, link: int, told: Hearsay | None) -> Outlook:
        sensing = self._sensing
        terminal, grid = sensing.courses[link].now, sensing.hearing.grids[link]
        place_m = terminal.place_enu_m
        if terminal.is_moving:
            place_m, grid = sensing.left_behind.get(link, (place_m, grid))
        return Outlook(place_m, copy(grid), told)

    def _watch_links(self) -> None:
        sensing = self._sensing
        levels_db = map(sensing.hearing.level_db, sensing.served)
        self.has_heard_all = self.has_heard_all or all(map(math.isfinite, levels_db))
        if (link := self._roster.overdue_link()) is not None:
            topic = sensing.health[link].options.topic
            self._roster.set_aside(link, Cause.SILENT, f"{topic} has long been silent")
