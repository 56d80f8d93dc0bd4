"""Where the aircraft has just been, so that a late reading can be placed where it was taken."""

import math
from collections import deque

from los_relay_search.geometry.attitude import Attitude
from los_relay_search.geometry.vector import Vec3

_KEPT_S = 30.0  # Longer than any delay, and than the wait before silence counts.


class Track:
    """The last half minute of unbroken flight. It is false while it is empty."""

    def __init__(self) -> None:
        self._poses: deque[tuple[float, Vec3, Attitude]] = deque()

    def __bool__(self) -> bool:
        return bool(self._poses)

    @property
    def from_s(self) -> float:
        """The time of the oldest pose."""
        return self._poses[0][0]

    @property
    def until_s(self) -> float:
        """The time of the newest pose."""
        return self._poses[-1][0]

    def extend(self, time_s: float, position_enu_m: Vec3 | None, attitude: Attitude) -> None:
        """Add a pose. With no position the track is broken, and begins again."""
        if position_enu_m is None:
            self._poses.clear()
            return
        self._poses.append((time_s, position_enu_m, attitude))
        while self.from_s < time_s - _KEPT_S:
            self._poses.popleft()

    def pose_at(self, time_s: float) -> tuple[Vec3, Attitude] | None:
        """Return the position and the attitude at a time, unless that is before the track."""
        later_s, later_m = math.inf, None
        for earlier_s, earlier_m, attitude in reversed(self._poses):
            if earlier_s <= time_s:
                fraction = (time_s - earlier_s) / (later_s - earlier_s)
                return earlier_m.toward(later_m or earlier_m, fraction), attitude
            later_s, later_m = earlier_s, earlier_m
        return None
