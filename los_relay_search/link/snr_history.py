"""Each link's raw SNR readings, available at once and without the detector's verdicts."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np

from los_relay_search.link.measurement import Measurement
from los_relay_search.link.samples import Samples
from los_relay_search.link.sky.cells import CellGrid

_LONGEST_QUEUE = 20_000
_RECENT_READINGS = 3  # The fewest whose median ignores one spike.


class SnrHistory:
    """Each link's newest readings, and all of them by place.

    Attributes:
        grids: For each link, what it has given in each cell of the airspace.
        muted: Links whose readings are kept out of the grids and the samples.
    """

    def __init__(self, link_count: int) -> None:
        self.grids = [CellGrid() for _ in range(link_count)]
        self.muted: set[int] = set()
        self._queue: deque[tuple[int, Measurement]] = deque(maxlen=_LONGEST_QUEUE)
        self._recent_db = [deque([math.nan], _RECENT_READINGS) for _ in range(link_count)]
        self._until_s = [-math.inf] * link_count

    def until_s(self, links: Sequence[int]) -> float:
        """Return the time up to which each of some links has been heard."""
        return min(self._until_s[link] for link in links)

    def add(self, link: int, measurement: Measurement) -> None:
        """Take in a reading, or the stand-in for one that did not come."""
        self._until_s[link] = measurement.time_s
        self._recent_db[link].append(measurement.snr_db)
        if not (math.isnan(measurement.snr_db) or link in self.muted):
            self._queue.append((link, measurement))
            self.grids[link].add(
                measurement.position_enu_m, measurement.snr_db, measurement.tilt_rad
            )

    def forget(self, link: int) -> None:
        """Drop what one link gave in each place, because that has changed."""
        self.grids[link] = CellGrid()

    def level_db(self, link: int) -> float:
        """Return a link's level now; NaN unless its last few readings came without a gap."""
        recent_db = self._recent_db[link]
        return math.nan if any(map(math.isnan, recent_db)) else statistics.median(recent_db)

    def take(self) -> Samples | None:
        """Hand over the readings since the last call, if any, as a sample each."""
        if not self._queue:
            return None
        links, heard = zip(*self._queue, strict=True)
        self._queue.clear()
        shape, rows = (len(heard), len(self.grids)), np.arange(len(heard))
        positions_m = np.array([each.position_enu_m for each in heard])
        samples = Samples(positions_m, np.zeros(shape, np.int8))
        samples.snr_db[rows, links] = [each.snr_db for each in heard]
        samples.tilt_rad[rows, links] = [each.tilt_rad for each in heard]
        return samples
