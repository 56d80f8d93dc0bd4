"""Joins the links' verdicts, which come at their own times, into samples."""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.detector.cusum import Verdict
from los_relay_search.link.samples import Samples, Sight

# Tune with: docs/tuning.md, "detector".

_SIMULTANEOUS_S = 0.02  # Readings this close share a sample.
_LONGEST_QUEUE = 20_000


class Merger:
    """Makes a sample of every verdict.

    Each other link takes the verdict that it had both before and after. If those differ, an edge
    lies somewhere between, and it is unknown. It has an SNR only if it was read at that moment.
    """

    def __init__(self, link_count: int = 2) -> None:
        self.merged_until_s = -math.inf
        self._queues: list[deque[Verdict]] = [
            deque(maxlen=_LONGEST_QUEUE) for _ in range(link_count)
        ]
        self._previous = [Sight.UNKNOWN] * link_count
        self._positions_m: list[Vec3] = []
        self._sights: list[list[Sight]] = []
        self._snrs_db: list[list[float]] = []

    def add(self, verdicts: Iterable[Verdict]) -> None:
        """Queue verdicts, and merge as far as all links have been judged."""
        queues, previous = self._queues, self._previous
        for verdict in verdicts:
            queues[verdict.link].append(verdict)
        while all(queues):
            first = min(queue[0] for queue in queues)
            sights, snrs_db = [], [math.nan] * len(queues)
            for link, queue in enumerate(queues):
                sight = queue[0].sight
                if queue[0].time_s - first.time_s <= _SIMULTANEOUS_S:
                    previous[link], snrs_db[link] = sight, queue.popleft().snr_db
                sights.append(sight if sight is previous[link] else Sight.UNKNOWN)
            self._positions_m.append(first.position_enu_m)
            self._sights.append(sights)
            self._snrs_db.append(snrs_db)
            self.merged_until_s = first.time_s

    def take(self) -> Samples | None:
        """Hand over the samples made since the last call, if there are any."""
        if not self._sights:
            return None
        sights = np.array(self._sights, dtype=np.int8)
        samples = Samples(np.array(self._positions_m), sights, np.array(self._snrs_db))
        self._positions_m, self._sights, self._snrs_db = [], [], []
        return samples
