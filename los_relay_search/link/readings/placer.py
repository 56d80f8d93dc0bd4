"""Places each reading where the aircraft was when it was taken."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.health import LinkHealth, Reading
from los_relay_search.link.readings.measurement import Measurement
from los_relay_search.settings.links import LinkOptions

_KEPT_S = 30.0  # Of the track, beyond the wait before silence counts: longer than any delay.
_SHORTEST_PERIOD_S = 0.05  # Of the stand-ins for readings that did not come.
_SILENCES_A_TICK = 40  # A long time-out leaves hundreds to make up, which would hold up one tick.


class Placer:
    """Call `move` and then `place` each tick.

    A reading that did not come is placed too: as minus infinity in a shadow, or else as NaN.
    """

    def __init__(self, links: Sequence[LinkOptions]) -> None:
        self.health = [LinkHealth(options) for options in links]
        self._poses: deque[tuple[float, Vec3, Attitude]] = deque()  # Of unbroken flight.
        self._placed_until_s = [-math.inf] * len(links)
        self.time_s = -math.inf

    def move(self, time_s: float, position_enu_m: Vec3 | None, attitude: Attitude = LEVEL) -> None:
        """Extend the track. With no position it is broken, and begins again."""
        self.time_s, poses = time_s, self._poses
        if position_enu_m is None:
            poses.clear()
            return
        poses.append((time_s, position_enu_m, attitude))
        oldest_s = time_s - _KEPT_S - max(health.timeout_s for health in self.health)
        while poses[0][0] < oldest_s:
            poses.popleft()

    def skip_to(self, time_s: float) -> None:
        """Skip a time in which the node was not listening, so that it is not taken for silence."""
        self._poses.clear()
        for health in self.health:
            health.skip(time_s - self.time_s)

    def place(
        self, readings: Iterable[Reading], terminals_enu_m: Sequence[Vec3]
    ) -> Iterator[tuple[int, Measurement]]:
        """Yield each link and measurement. Off the track, readings count for health alone."""
        for link, arrival_s, snr_db in self._arrivals(readings, terminals_enu_m):
            self._placed_until_s[link] = arrival_s
            taken_s = arrival_s - self.health[link].options.delay_s
            if pose := self._pose_at(taken_s):
                yield link, Measurement.of(taken_s, snr_db, terminals_enu_m[link], *pose)

    def _arrivals(
        self, readings: Iterable[Reading], terminals_enu_m: Sequence[Vec3]
    ) -> Iterator[tuple[int, float, float]]:
        time_s, here_m = self.time_s, self._poses[-1][1] if self._poses else None
        for reading in readings:
            range_m = math.dist(here_m, terminals_enu_m[reading.link]) if here_m else None
            if (snr_db := self.health[reading.link].take(reading, range_m)) is not None:
                yield reading.link, reading.time_s, snr_db
        for link, health in enumerate(self.health):
            if here_m and health.is_silent(time_s):
                snr_db = -math.inf if health.is_silence_a_shadow(time_s) else math.nan
                period_s = max(health.period_s, _SHORTEST_PERIOD_S)
                due_s = max(self._placed_until_s[link], self._poses[0][0]) + period_s
                until_s = min(time_s, due_s + _SILENCES_A_TICK * period_s)
                while due_s <= until_s:
                    yield link, due_s, snr_db
                    due_s += period_s

    def _pose_at(self, time_s: float) -> tuple[Vec3, Vec3] | None:
        """Return the position and the aircraft's up direction, unless that is before the track."""
        later_s, later_m = math.inf, None
        for earlier_s, earlier_m, attitude in reversed(self._poses):
            if earlier_s <= time_s:
                fraction = (time_s - earlier_s) / (later_s - earlier_s)
                return earlier_m.toward(later_m or earlier_m, fraction), attitude.up_enu
            later_s, later_m = earlier_s, earlier_m
        return None
