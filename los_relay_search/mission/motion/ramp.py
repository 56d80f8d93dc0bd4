"""Moves the setpoint along a polyline within speed and acceleration limits.

PX4 does not smooth offboard setpoints: it flies at a far one with full tilt.
"""

import itertools
import math
from collections.abc import Sequence

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.signals import Setpoint
from los_relay_search.settings.speeds import Speeds

# Tune with: docs/tuning.md, "soak".

_SHORTEST_STEP_M = 1e-4
_CORNER_CUT_M = 0.15  # A corner is taken at the speed of an arc that would cut it by this much.
# The share of the vertical speed limits that is used. The rest is for catching up.
_VERTICAL_SHARE = 0.95


class Ramp:
    """The setpoint's progress from the first point, at some speed, to rest at the last."""

    def __init__(
        self,
        points_m: Sequence[Vec3],
        speeds: Speeds,
        acceleration_m_s2: float,
        speed_m_s: float = 0.0,
    ) -> None:
        self._points_m = [points_m[0]]
        for point_m in points_m[1:]:
            if math.dist(point_m, self._points_m[-1]) > _SHORTEST_STEP_M:
                self._points_m.append(point_m)
        steps = list(itertools.pairwise(self._points_m))
        self._lengths_m = [math.dist(*step) for step in steps]
        self._directions = [
            ZERO.moved(end_m.moved(start_m, -1.0), 1 / length_m)
            for (start_m, end_m), length_m in zip(steps, self._lengths_m, strict=True)
        ]
        self._acceleration_m_s2 = acceleration_m_s2
        self._top_speeds_m_s = [_top_speed_m_s(direction, speeds) for direction in self._directions]
        self._exit_speeds_m_s = self._plan_exit_speeds()
        self._step = 0
        self._into_step_m = 0.0
        self.speed_m_s = speed_m_s if steps else 0.0
        self.setpoint = Setpoint(points_m[0])

    @property
    def is_at_end(self) -> bool:
        """Whether the setpoint rests at the last point."""
        return self._step == len(self._lengths_m)

    @property
    def points_ahead_m(self) -> list[Vec3]:
        """The points not yet reached."""
        return self._points_m[self._step + 1 :]

    def stop_m(self, braking_m_s2: float) -> Vec3:
        """Return where on the path it would come to rest."""
        ahead_m = self._into_step_m + self.speed_m_s**2 / (2 * braking_m_s2)
        for step in range(self._step, len(self._lengths_m)):
            if ahead_m <= self._lengths_m[step]:
                return self._points_m[step].moved(self._directions[step], ahead_m)
            ahead_m -= self._lengths_m[step]
        return self._points_m[-1]

    def brakes_within(self, time_s: float) -> bool:
        """Tell whether it is moving, and must begin to brake for the last point within a time."""
        left_m, speed_m_s = sum(self._lengths_m[self._step :]) - self._into_step_m, self.speed_m_s
        return left_m < speed_m_s * (time_s + speed_m_s / (2 * self._acceleration_m_s2))

    def advance(self, elapsed_s: float, speed_cap_m_s: float) -> Setpoint:
        """Move on. A cap under the present speed brakes along the path."""
        if self.is_at_end:
            return self.setpoint
        step, change_m_s = self._step, self._acceleration_m_s2 * elapsed_s
        left_m = self._lengths_m[step] - self._into_step_m
        # The greatest speed that still lets us brake for the end of the step after this tick.
        room_m2_s2 = self._exit_speeds_m_s[step] ** 2 + 2 * self._acceleration_m_s2 * left_m
        self.speed_m_s = min(
            max(speed_cap_m_s, self.speed_m_s - change_m_s),
            self.speed_m_s + change_m_s,
            self._top_speeds_m_s[step],
            math.sqrt(change_m_s**2 + room_m2_s2) - change_m_s,
        )
        self._into_step_m += self.speed_m_s * elapsed_s
        while self._into_step_m >= self._lengths_m[self._step] - _SHORTEST_STEP_M:
            self._into_step_m = max(self._into_step_m - self._lengths_m[self._step], 0.0)
            self._step += 1
            if self._step == len(self._lengths_m):
                self.speed_m_s, self.setpoint = 0.0, Setpoint(self._points_m[-1])
                return self.setpoint
        direction = self._directions[self._step]
        self.speed_m_s = min(self.speed_m_s, self._top_speeds_m_s[self._step])
        self.setpoint = Setpoint(
            self._points_m[self._step].moved(direction, self._into_step_m),
            ZERO.moved(direction, self.speed_m_s),
        )
        return self.setpoint

    def _plan_exit_speeds(self) -> list[float]:
        """Work back from the final stop, so that every corner can be braked for."""
        exits_m_s = [0.0] * len(self._lengths_m)
        for step in reversed(range(len(exits_m_s) - 1)):
            braking_m2_s2 = 2 * self._acceleration_m_s2 * self._lengths_m[step + 1]
            exits_m_s[step] = min(
                math.sqrt(exits_m_s[step + 1] ** 2 + braking_m2_s2),
                self._top_speeds_m_s[step + 1],
                math.sqrt(self._acceleration_m_s2 * self._corner_radius_m(step)),
            )
        return exits_m_s

    def _corner_radius_m(self, step: int) -> float:
        half_turn_sine = min(math.dist(self._directions[step], self._directions[step + 1]) / 2, 1.0)
        half_turn_cosine = math.sqrt(1 - half_turn_sine**2)
        if half_turn_cosine >= 1:
            return math.inf
        cutting_m = _CORNER_CUT_M * half_turn_cosine / (1 - half_turn_cosine)
        # Short chords stand for a curve, whose own radius may be tighter.
        curve_m = max(self._lengths_m[step : step + 2]) / (2 * half_turn_sine)
        return min(cutting_m, curve_m)


def _top_speed_m_s(direction: Vec3, speeds: Speeds) -> float:
    vertical_m_s = _VERTICAL_SHARE * (speeds.climb_m_s if direction.z > 0 else speeds.descent_m_s)
    level = math.hypot(direction.x, direction.y)
    return 1 / max(level / speeds.level_m_s, abs(direction.z) / vertical_m_s)
