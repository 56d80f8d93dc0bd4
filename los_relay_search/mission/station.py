"""Watches the links from the place where the aircraft has parked."""

import math

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.measurement import FREE_SPACE_EXPONENT
from los_relay_search.link.samples import Sight
from los_relay_search.link.sensing import Sensing
from los_relay_search.search.parking import Spot

_FALL_DB = 10.0  # Gusts and fading are worth a few decibels at most.


class Station:
    """One stay at one verified place.

    Attributes:
        spot: What was verified there.
        in_sight: Whether sight was proven there, and nothing has put that in doubt since.
    """

    def __init__(self, sensing: Sensing, spot: Spot, time_s: float, *, in_sight: bool) -> None:
        self._sensing, self.spot, self.in_sight = sensing, spot, in_sight
        self._terminals_enu_m = sensing.terminals_enu_m
        self._held_s = self._unchanged_s = time_s

    @property
    def account(self) -> str:
        """What was verified, for the log."""
        spot, margin = self.spot, f"with a margin of {self.spot.margin_m:g} m"
        if spot.snrs_db:
            sight = "every terminal is in sight" if self.in_sight else "sight unproven"
            return f"the weakest link is at {min(spot.snrs_db):.0f} dB, {margin}; {sight}"
        if self.in_sight:
            return f"both links are clear, {margin}"
        return f"both links read as clear, {margin}; sight unproven"

    def watch(self, time_s: float, patience_s: float) -> str:
        """Say which link has been lost for that long, or nothing."""
        sensing = self._sensing
        own_levels = enumerate(self.spot.snrs_db)
        if not any(sensing.hearing.level_db(link) < db - _FALL_DB for link, db in own_levels):
            self._unchanged_s = time_s
        if time_s - self._unchanged_s > patience_s or sensing.has_moved_from(self._terminals_enu_m):
            self.in_sight = False
        if not (loss := self.loss()):
            self._held_s = time_s
        return loss if time_s - self._held_s >= patience_s else ""

    def loss(self) -> str:
        """Say which link is lost at this moment, or nothing."""
        snrs_db = self.spot.snrs_db
        for link, sight in enumerate(self._sensing.sights):
            if not snrs_db and sight is Sight.BLOCKED:
                return f"link {link + 1} is blocked"
            if snrs_db and self._sensing.hearing.level_db(link) < min(snrs_db) - _FALL_DB:
                return f"link {link + 1} has fallen {_FALL_DB:g} dB under the level parked at"
        return ""


def weak_link(sensing: Sensing, spot: Spot, place_enu_m: Vec3, least_db: float) -> str:
    """Name a link that is under a level at 100 m even at the best place, or nothing."""
    for link, snr_db in enumerate(spot.snrs_db):
        range_m = max(math.dist(place_enu_m, sensing.terminals_enu_m[link]), 1.0)
        if snr_db + 10 * FREE_SPACE_EXPONENT * math.log10(range_m / 100) < least_db:
            return f"link {link + 1} has only {snr_db:.0f} dB at the best place"
    return ""
