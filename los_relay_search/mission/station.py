"""Whether the links are fit to begin relaying, and to go on."""

import math

from los_relay_search.link.samples import Sight
from los_relay_search.link.sensing import Sensing
from los_relay_search.search.parking import Spot

# Under the weakest link's level at parking. Gusts and fading are worth a few decibels at most.
LOST_UNDER_DB = 10.0


def doubt(sensing: Sensing, *, by_snr: bool) -> str:
    """Say why a place that was verified may be no use, or nothing."""
    if not by_snr:
        return sensing.doubt()
    for number, link in enumerate(sensing.health, 1):
        if link.looks_like_dbm:
            return f"link {number} is too weak to be a link"
    return ""


def loss(sensing: Sensing, spot: Spot | None) -> str:
    """Say which link is lost at this moment, or nothing."""
    for link, sight in enumerate(sensing.sights):
        if spot is None or math.isnan(spot.snr_db):
            if sight is Sight.BLOCKED:
                return f"link {link + 1} is blocked"
        elif sensing.hearing.level_db(link) < spot.snr_db - LOST_UNDER_DB:
            return f"link {link + 1} has fallen {LOST_UNDER_DB:g} dB under the level parked at"
    return ""


def account(spot: Spot, *, in_sight: bool) -> str:
    """Say what was verified, for the log."""
    margin = f"with a margin of {spot.margin_m:g} m"
    if math.isnan(spot.snr_db):
        if in_sight:
            return f"both links are clear, {margin}"
        return f"both links read as clear, {margin}; sight unproven"
    sight = "every terminal is in sight" if in_sight else "sight unproven"
    return f"the weakest link is at {spot.snr_db:.0f} dB, {margin}; {sight}"
