"""The service that a sortie gave, by the readings alone and whatever the node believed."""

import math
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.replay.flight_log import SERVING_NAMES, FlightLog
from los_relay_search.replay.outage import spans_in_charge_s

# A slow radio's level is over this many of its periods, so that jitter is no gap.
_WINDOW_PERIODS = 1.5


class Service(NamedTuple):
    """From when relaying first began until it last ended. Searching again in between counts.

    Attributes:
        began_s: When that was.
        duration_s: The whole seconds of it that the node was in charge.
        served_s: For each link, those in which it was at its need.
        all_served_s: Those in which every link was.
    """

    began_s: float
    duration_s: int
    served_s: list[int]
    all_served_s: int


def service_of(log: FlightLog) -> Service | None:
    """Count it second by second, if the aircraft ever relayed."""
    if not log.last_relaying:
        return None
    began_s = next(each.from_s for each in log.states if each.state in SERVING_NAMES)
    times_s = np.arange(began_s + 0.5, log.last_relaying.until_s - 0.5, 1.0)
    counts = np.zeros(len(times_s), bool)
    for from_s, until_s in spans_in_charge_s(log, began_s):
        counts |= (times_s >= from_s) & (times_s < until_s)
    is_up = levels_db(log, times_s[counts]) >= np.array(log.settings.service_needs_db)[:, None]
    return Service(
        began_s, int(counts.sum()), is_up.sum(axis=1).tolist(), int(is_up.all(axis=0).sum())
    )


def levels_db(log: FlightLog, times_s: Floats) -> Floats:
    """Return each link's mean SNR (rows) over a second about each time; NaN with no reading."""
    means_db = np.full((len(log.links), len(times_s)), math.nan)
    for link in log.links:
        rows = log.snr(link)[np.isfinite(log.snr(link)).all(axis=1)]
        taken_s, snr_db = rows[rows[:, 0].argsort(kind="stable")].T
        period_s = float(np.median(np.diff(taken_s))) if len(taken_s) > 1 else 0.0
        half_s = max(_WINDOW_PERIODS * period_s, 1.0) / 2
        # The last readings were still on their way when the record ended.
        middles_s = np.minimum(times_s, log.ended_s - log.settings.links[link].delay_s - half_s)
        firsts, ends = np.searchsorted(taken_s, [middles_s - half_s, middles_s + half_s])
        sums_db = np.r_[0.0, snr_db.cumsum()]
        np.divide(
            sums_db[ends] - sums_db[firsts], ends - firsts, means_db[link], where=ends > firsts
        )
    return means_db
