"""Holds a flight against a city: what was really in sight, and where the best place was."""

from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.frames import FrameShift, GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Bools, Floats, Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.sortie.log import Log, Verdicts
from los_relay_search.world.city import City

_AXES_M = (Vec3(0.0, 0.0, 0.0), Vec3(1.0, 0.0, 0.0), Vec3(0.0, 1.0, 0.0))


class Mistakes(NamedTuple):
    """How many of a link's readings were judged either way, and how many of those wrongly."""

    clear: int
    false_clear: int
    blocked: int
    false_blocked: int


class Truth:
    """A city as seen from a flight's terminals. Positions in and out are in the map frame."""

    def __init__(self, log: Log, city: City, optimum: GeoPoint | None) -> None:
        self.city = city
        self.optimum_enu_m = optimum and log.frame.to_enu(optimum)
        self.to_city = _Shift(log.frame, city.frame)
        self.from_city = _Shift(city.frame, log.frame)
        terminals_m = self.to_city(np.array(log.terminals.enu_m))
        self._horizons = [city.horizon(Vec3.of(terminal_m)) for terminal_m in terminals_m]
        self._since_s = log.terminals.since_s

    def sees(self, link: int, points_enu_m: Floats) -> Bools:
        """Tell which points one terminal sees."""
        return self._horizons[link].sees(self.to_city(points_enu_m))

    def lowest_altitude_m(self, link: int, points_enu_m: Floats) -> Floats:
        """Return the lowest altitude over each point that one terminal sees."""
        return self._horizons[link].lowest_altitude_m(self.to_city(points_enu_m))

    def roof_height_m(self, points_enu_m: Floats) -> Floats:
        """Return the height of the roof over each point, or zero."""
        return self.city.roof_height_m(self.to_city(points_enu_m)[:, :2])

    def mistakes(self, verdicts: Verdicts, link: int) -> Mistakes:
        """Test each verdict with a ray to where the aircraft believed itself to be."""
        judged = verdicts.of(link)
        judged = judged[judged["time_s"] >= self._since_s]
        is_seen = self.sees(link, judged["position_enu_m"])
        clear, blocked = judged["sight"] == Sight.CLEAR, judged["sight"] == Sight.BLOCKED
        kinds = clear, clear & ~is_seen, blocked, blocked & is_seen
        return Mistakes(*(int(kind.sum()) for kind in kinds))


class _Shift:
    """A `FrameShift` for rows of east, north and perhaps up."""

    def __init__(self, source: LocalFrame, target: LocalFrame) -> None:
        images_m = np.array(list(map(FrameShift(source, target), _AXES_M)))[:, :2]
        self._origin_m, self._turn = images_m[0], images_m[1:] - images_m[0]

    def __call__(self, points_m: Floats) -> Floats:
        return np.hstack([points_m[:, :2] @ self._turn + self._origin_m, points_m[:, 2:]])
