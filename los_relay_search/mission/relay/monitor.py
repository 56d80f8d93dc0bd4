"""Watches the links from the place where the aircraft has parked."""

import math
from collections.abc import Sequence

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT
from los_relay_search.link.samples import Sight
from los_relay_search.link.sensing import Sensing
from los_relay_search.link.terminals import TERMINAL_MOVED_M
from los_relay_search.search.parking import Spot

# Tune with: docs/tuning.md, "soak".

# A link this far under the level at parking is lost; gusts and fading take a few decibels.
_FALL_DB = 10.0
_NEWCOMER_DB = 3.0  # A terminal that returns may be this much weaker than the rest.
_WAVER_DB = 3.0  # A link that only just met its need may fall this far, or it would never stay.


class RelayMonitor:
    """Monitors the links for as long as the aircraft relays from one verified place.

    Attributes:
        spot: What was verified there.
        score_db: How good that was; NaN if the search was by verdicts.
        holds_needs: Whether the links have needs, and each had its own there.
        in_sight: Whether sight was proven there, and nothing has put that in doubt since.
    """

    def __init__(
        self, sensing: Sensing, spot: Spot, links: Sequence[int], time_s: float, *, in_sight: bool
    ) -> None:
        self._sensing, self.spot, self.in_sight = sensing, spot, in_sight
        self._terminals_enu_m = sensing.terminals.enu_m
        self._levels_db = dict(zip(links, spot.snrs_db, strict=False))
        objective = sensing.objective.of_links(links)
        self.score_db = objective.score_db(spot.snrs_db) if spot.snrs_db else math.nan
        self.holds_needs = bool(objective.needs_db) and self.score_db >= 0
        self._held_s = self._unchanged_s = time_s

    def is_enough(self, link: int) -> bool:
        """Tell whether a link that this place was not chosen for is strong enough here."""
        least_db = 0.0 if self.holds_needs else self.score_db - _NEWCOMER_DB
        return self._link_score_db(link) >= least_db

    @property
    def shortfall(self) -> str:
        """Which links were under their needs, and by how much; or nothing."""
        needs_db = self._sensing.objective.needs_db
        return ", and ".join(
            f"link {link + 1} is {math.ceil(needs_db[link] - level_db)} dB short of its need"
            for link, level_db in self._levels_db.items()
            if needs_db and level_db < needs_db[link]
        )

    @property
    def summary(self) -> str:
        """What was verified, for the log."""
        spot, margin = self.spot, f"with a margin of {self.spot.margin_m:g} m"
        if spot.snrs_db:
            sight = "every terminal is in sight" if self.in_sight else "sight unproven"
            level = self.shortfall or f"the weakest link is at {min(spot.snrs_db):.0f} dB"
            if self.holds_needs:
                level = f"every need is met by {math.floor(self.score_db)} dB or more"
            return f"{level}, {margin}; {sight}"
        if self.in_sight:
            return f"both links are clear, {margin}"
        return f"both links read as clear, {margin}; sight unproven"

    def watch(self, time_s: float, patience_s: float) -> str:
        """Say which link has been lost for that long, or nothing."""
        sensing = self._sensing
        own_levels = self._levels_db.items()
        if not any(sensing.snr_history.level_db(link) < db - _FALL_DB for link, db in own_levels):
            self._unchanged_s = time_s
        moved_m = max(map(math.dist, sensing.terminals.enu_m, self._terminals_enu_m))
        is_short_handed = len(sensing.served) < len(sensing.health)
        if time_s - self._unchanged_s > patience_s or moved_m > TERMINAL_MOVED_M or is_short_handed:
            self.in_sight = False
        if not (loss := self.loss()):
            self._held_s = time_s
        return loss if time_s - self._held_s >= patience_s else ""

    def loss(self) -> str:
        """Say which link is lost at this moment, or nothing."""
        for link in self._sensing.served:
            if not self.spot.snrs_db:
                if self._sensing.detectors[link].sight is Sight.BLOCKED:
                    return f"link {link + 1} is blocked"
            elif link in self._levels_db:
                if self.holds_needs:
                    if self._link_score_db(link) < min(self.score_db - _WAVER_DB, 0.0):
                        return f"link {link + 1} has fallen under its need"
                elif self._link_score_db(link) < self.score_db - _FALL_DB:
                    return f"link {link + 1} has fallen {_FALL_DB:g} dB under the level parked at"
            elif self.is_enough(link):
                self._levels_db[link] = self._sensing.snr_history.level_db(link)
            else:
                return f"link {link + 1} is back, and weaker here than the others"
        return ""

    def _link_score_db(self, link: int) -> float:
        return self._sensing.snr_history.level_db(link) - self._sensing.objective.need_db(link)


def weak_link(
    sensing: Sensing, spot: Spot, place_enu_m: Vec3, least_db: float
) -> tuple[int, str] | None:
    """Return the weakest served link if even here it is under a level at 100 m, and say so."""
    weak, needs_db = [], sensing.objective.needs_db
    for link, snr_db in zip(sensing.served, spot.snrs_db, strict=False):
        if needs_db and snr_db >= needs_db[link]:
            continue  # Its user knows better what this radio can do with.
        range_m = max(math.dist(place_enu_m, sensing.terminals.enu_m[link]), 1.0)
        if (level_db := snr_db + 10 * FREE_SPACE_EXPONENT * math.log10(range_m / 100)) < least_db:
            weak.append(
                (level_db, link, f"link {link + 1} has only {snr_db:.0f} dB at the best place")
            )
    return min(weak)[1:] if weak else None
