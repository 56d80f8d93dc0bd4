"""Each link's raw SNR readings, available at once and without the detector's verdicts."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.readings.measurement import Measurement
from los_relay_search.link.samples import Samples

# Tune with: docs/tuning.md, "strongest".

_LONGEST_QUEUE = 20_000
_RECENT_READINGS = 3  # The fewest whose median ignores one spike.
_WILD_DB = 20.0  # A reading this far from both its neighbours is wild,
_NEIGHBOUR_M = 15.0  # if it was taken this near the last. A slow radio's may leap a street.


class SnrHistory:
    """Each link's newest readings, and all of them by place.

    Attributes:
        grids: For each link, what it has given in each cell of the airspace.
    """

    def __init__(self, link_count: int) -> None:
        self.grids = [CellGrid() for _ in range(link_count)]
        self._muted: set[int] = set()
        self._queue: deque[tuple[int, Measurement]] = deque(maxlen=_LONGEST_QUEUE)
        self._recent_db = [deque([math.nan], _RECENT_READINGS) for _ in range(link_count)]
        self._until_s = [-math.inf] * link_count
        self._kept_db = [math.nan] * link_count  # The last that was heard, and not wild.
        self._heard_db = [math.nan] * link_count  # The last that was heard at all.
        self._last_m: dict[int, Vec3] = {}
        self._held: dict[int, Measurement] = {}

    def until_s(self, links: Sequence[int]) -> float:
        """Return the time up to which each of some links has been heard."""
        return min(self._until_s[link] for link in links)

    def add(self, link: int, measurement: Measurement) -> None:
        """Take in a reading, or the stand-in for one that did not come.

        One that leaps from the level so far is held back, and kept only if the next bears it out.
        """
        snr_db, place_m = measurement.snr_db, measurement.position_enu_m
        is_far = math.dist(self._last_m.get(link, place_m), place_m) > _NEIGHBOUR_M
        self._last_m[link], wild_db = place_m, math.inf if is_far else _WILD_DB
        self._recent_db[link].append(snr_db)
        if (held := self._held.pop(link, None)) and abs(snr_db - held.snr_db) <= wild_db:
            self._keep(link, held)
        before_db = self._kept_db[link], self._heard_db[link]
        if math.isfinite(snr_db):
            self._heard_db[link] = snr_db
        if math.isfinite(snr_db) and not any(abs(snr_db - db) <= wild_db for db in before_db):
            self._held[link] = measurement
            if held:  # Or a link that only leaps would hold up its leg for good.
                self._until_s[link] = held.time_s
        else:
            self._keep(link, measurement)

    def mute(self, link: int, *, is_muted: bool) -> None:
        """Keep a link's readings out of the grids and the samples, or let them in again."""
        self._muted = self._muted | {link} if is_muted else self._muted - {link}

    def forget(self, link: int) -> None:
        """Drop what one link gave in each place, because that has changed."""
        self.grids[link] = CellGrid()
        self._held.pop(link, None)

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

    def _keep(self, link: int, measurement: Measurement) -> None:
        self._until_s[link], snr_db = measurement.time_s, measurement.snr_db
        if math.isfinite(snr_db):
            self._kept_db[link] = snr_db
        if not (math.isnan(snr_db) or link in self._muted):
            self._queue.append((link, measurement))
            self.grids[link].add(measurement.position_enu_m, snr_db, measurement.tilt_rad)
