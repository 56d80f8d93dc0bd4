"""Counts outage, from the readings alone and whatever the node believes.

An outage is a whole second in which some link gives no reading, or its mean reading is under
its need. It takes radios that report more than once a second.
"""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from los_relay_search.link.readings.health import Reading

LEAST_SNR_DB = 10.0


def outage_s(
    readings: Iterable[Reading],
    link_count: int,
    from_s: float,
    until_s: float,
    least_snr_db: float | Sequence[float] = LEAST_SNR_DB,
) -> int:
    """Return the seconds of outage between two times, by one need for all or one for each."""
    needs_db = np.broadcast_to(least_snr_db, link_count).tolist()
    heard_db: dict[tuple[int, int], list[float]] = defaultdict(list)
    for reading in readings:
        heard_db[int((reading.time_s - from_s + 1e-6) // 1), reading.link].append(reading.value)
    return sum(
        not all(_is_up(heard_db[second, link], need_db) for link, need_db in enumerate(needs_db))
        for second in range(int(until_s - from_s + 1e-6))
    )


def _is_up(snrs_db: list[float], least_snr_db: float) -> bool:
    return bool(snrs_db) and statistics.fmean(snrs_db) >= least_snr_db
