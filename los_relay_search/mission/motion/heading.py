"""Where the nose points. The airframe and the antennas make a heading worth several decibels."""

import math
from collections.abc import Callable

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.health import LinkHealth
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.planner.client import Waiting

# Tune with: docs/tuning.md, "heading".

_TURN_DEG_S = 45.0  # Under PX4's own rate in automatic flight, so that it keeps up.
# Slower than this, the nose does not follow the track. More yaws less in corners and parking rings,
# but ignores slow legs.
_TRAVELLING_M_S = 2.0
_HEADINGS = 8  # Headings tried. More find a narrower lobe, but take longer.
_LISTEN_S, _LEAST_READINGS = 1.5, 3  # At each heading. More average out fading, but take longer.
_SETTLE_S = 0.5  # Waited after a turn. More lets the yaw catch up, but takes longer.
_LONGEST_LISTEN_S = 10.0  # More waits for a slower radio, but also for a silent one.
# The gain that a new heading must show. More chases less noise, but gains less.
_WORTH_A_TURN_DB = 1.0
_OWN_WEIGHT = 4  # Of a heading, against 1 for each neighbour. More is sharper, but noisier.


class Heading:
    """Slews the commanded heading, in degrees clockwise from north, towards a goal.

    Attributes:
        goal_deg: Where to face; None leaves the heading to PX4.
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


def turn_for_signal(
    heading: Heading, sensing: Sensing, clock_s: Callable[[], float]
) -> Waiting[tuple[float, ...]]:
    """Listen all round, face where the weakest link is best, and return each link's SNR there."""
    goals_deg = [
        math.remainder(heading.actual_deg + 360 * step / _HEADINGS, 360)
        for step in range(_HEADINGS)
    ]
    links, levels_db = sensing.served_health, []
    for heading.goal_deg in goals_deg:
        levels_db.append((yield from _listen(heading, links, clock_s)))
    # A lobe is wider than one step, so its neighbours average some of the fading away.
    around_db = np.roll(levels_db, 1, axis=0) + np.roll(levels_db, -1, axis=0)
    weakest_db = ((_OWN_WEIGHT * np.array(levels_db) + around_db) / (_OWN_WEIGHT + 2)).min(axis=1)
    weakest_db[0] += _WORTH_A_TURN_DB
    heading.goal_deg = goals_deg[weakest_db.argmax()]
    return (yield from _listen(heading, links, clock_s))


def _listen(
    heading: Heading, links: list[LinkHealth], clock_s: Callable[[], float]
) -> Waiting[tuple[float, ...]]:
    while heading.is_turning:
        yield
    from_s = clock_s() + _SETTLE_S + max(link.options.delay_s for link in links)
    while clock_s() < from_s:
        yield
    heard_db: list[dict[int, float]] = [{link.usable_count: math.nan} for link in links]
    while (spent_s := clock_s() - from_s) < _LONGEST_LISTEN_S:
        for link, by_count_db in zip(links, heard_db, strict=True):
            by_count_db.setdefault(link.usable_count, link.snr_db)
        if spent_s >= _LISTEN_S and min(map(len, heard_db)) > _LEAST_READINGS:
            break
        yield
    readings_db = [list(by_count_db.values())[1:] for by_count_db in heard_db]
    return tuple(sum(each) / len(each) if each else -math.inf for each in readings_db)
