"""Where the nose points. The airframe and the antennas make a heading worth several decibels."""

import math

from los_relay_search.geometry.vector import Vec3

# Tune with: docs/tuning.md, "heading".

_TURN_DEG_S = 45.0  # Under the autopilot's own rate in automatic flight, so that it keeps up.
_TRAVELLING_M_S = 2.0  # Slower than this, the nose does not follow the track.


class Heading:
    """Slews the commanded heading, in degrees clockwise from north, towards a goal.

    Attributes:
        goal_deg: Where to face; None leaves the heading to the autopilot.
        actual_deg: Where the aircraft faces.
    """

    def __init__(self, *, faces_track: bool) -> None:
        self._faces_track = faces_track
        self.goal_deg: float | None = None
        self.actual_deg = 0.0
        self._commanded_deg: float | None = None

    @property
    def is_turning(self) -> bool:
        """Whether the commanded heading has yet to reach the goal."""
        return self.goal_deg is not None and self._commanded_deg != self.goal_deg

    def turn_to(self, goal_deg: float) -> None:
        """Set the goal."""
        self.goal_deg = goal_deg

    def let_go(self) -> None:
        """Begin the next turn from the actual heading, which a pilot may have changed."""
        self._commanded_deg = None

    def steer(
        self, elapsed_s: float, actual_deg: float, velocity_enu_m_s: Vec3, *, may_turn: bool
    ) -> float | None:
        """Return this tick's heading, if there is one to command."""
        self.actual_deg, (east_m_s, north_m_s, _) = actual_deg, velocity_enu_m_s
        if self._faces_track and math.hypot(east_m_s, north_m_s) > _TRAVELLING_M_S:
            self.goal_deg = math.degrees(math.atan2(east_m_s, north_m_s))
        if may_turn and self.goal_deg is not None:
            from_deg = actual_deg if self._commanded_deg is None else self._commanded_deg
            left_deg, step_deg = (
                math.remainder(self.goal_deg - from_deg, 360),
                _TURN_DEG_S * elapsed_s,
            )
            onward_deg = math.remainder(from_deg + math.copysign(step_deg, left_deg), 360)
            self._commanded_deg = self.goal_deg if abs(left_deg) <= step_deg else onward_deg
        return self._commanded_deg
