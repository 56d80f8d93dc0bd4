"""Tells a terminal that moves from one whose GPS only wanders."""

import math
from collections import deque
from typing import NamedTuple

from los_relay_search.geometry.vector import ZERO, Vec3

# Tune with: docs/tuning.md, "following".

# A terminal has set off once its fix is this far away for this long. A receiver at rest among
# houses strays some 10 m, and briefly much farther.
_LEFT_M, _LEFT_FOR_S = 15.0, 2.0
_STIRRED_M = 6.0  # This far is enough if the link is lost too.
_RESTING_M, _RESTING_S = 10.0, 30.0  # It is at rest after staying within this for this long.
# The span over which the position at rest is averaged.
_FIRST_MEMORY_S, _LONGEST_MEMORY_S = 10.0, 120.0
_LONGEST_GAP_S = 5.0  # An older fix gives no velocity.
_VELOCITY_OVER_S = 4.0  # The span over which the velocity is measured.
_RECKONING_S = 2.0  # The longest dead reckoning.
_FASTEST_M_S = 40.0  # Anything faster is a jump of the fix.


class TerminalState(NamedTuple):
    """Where a terminal is taken to be, and how it moves."""

    place_enu_m: Vec3
    velocity_enu_m_s: Vec3 = ZERO
    is_moving: bool = False


class TerminalTrack:
    """One terminal's fixes. At rest it is at their mean, and on the move at the newest."""

    def __init__(self, place_enu_m: Vec3) -> None:
        self.now = TerminalState(place_enu_m)
        self._mean_m, self._memory_s = place_enu_m, _FIRST_MEMORY_S
        self._fixes: deque[tuple[float, Vec3]] = deque([(-math.inf, place_enu_m)], maxlen=200)
        self._untimed_m: Vec3 | None = None
        self._away_since_s = self._near_since_s = math.inf

    @property
    def is_stirring(self) -> bool:
        """Whether it may have set off, though that cannot be told from wander yet."""
        return math.dist(self._fixes[-1][1], self.now.place_enu_m) > _STIRRED_M

    def take(self, fix_enu_m: Vec3) -> None:
        """Take in a fix, which counts from the next `advance`."""
        self._untimed_m = fix_enu_m

    def advance(self, time_s: float, *, must_follow: bool = False) -> None:
        """Bring `now` up to date. With `must_follow`, `is_stirring` counts as setting off."""
        if self._untimed_m:
            self._take_at(time_s, self._untimed_m)
        is_moving, self._untimed_m = self.now.is_moving, None
        if is_moving:
            is_moving = time_s - self._near_since_s < _RESTING_S
        elif time_s - self._away_since_s >= _LEFT_FOR_S or (must_follow and self.is_stirring):
            is_moving = True
            self._look_for_rest(time_s)
        self.now = self._on_the_move(time_s) if is_moving else TerminalState(self._mean_m)

    def _take_at(self, time_s: float, fix_enu_m: Vec3) -> None:
        fixes = self._fixes
        gap_s = min(max(time_s - fixes[-1][0], 0.0), _LONGEST_GAP_S)
        fixes.append((time_s, fix_enu_m))
        while len(fixes) > 2 and time_s - fixes[1][0] >= _VELOCITY_OVER_S:
            fixes.popleft()
        if math.dist(fix_enu_m, self._mean_m) <= (_RESTING_M if self.now.is_moving else _LEFT_M):
            self._memory_s = min(self._memory_s + gap_s, _LONGEST_MEMORY_S)
            self._mean_m = self._mean_m.toward(fix_enu_m, gap_s / self._memory_s)
            self._away_since_s = math.inf
        elif self.now.is_moving:
            self._look_for_rest(time_s)
        else:
            self._away_since_s = min(self._away_since_s, time_s)

    def _look_for_rest(self, time_s: float) -> None:
        self._mean_m, self._memory_s = self._fixes[-1][1], 1.0
        self._away_since_s, self._near_since_s = math.inf, time_s

    def _on_the_move(self, time_s: float) -> TerminalState:
        (first_s, first_m), (last_s, last_m) = self._fixes[0], self._fixes[-1]
        span_s, age_s = last_s - first_s, time_s - last_s
        velocity_m_s = ZERO
        if math.dist(first_m, last_m) < _FASTEST_M_S * span_s and age_s < _LONGEST_GAP_S:
            velocity_m_s = ZERO.moved(last_m.moved(first_m, -1.0), 1 / span_s)
        place_m = last_m.moved(velocity_m_s, min(max(age_s, 0.0), _RECKONING_S))
        return TerminalState(place_m, velocity_m_s, is_moving=True)
