"""Holds a flight against a city: what was really in sight, and where the best place was."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.frames import FrameShift, GeoPoint
from los_relay_search.geometry.vector import ZERO, Floats, Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.replay.flight_log import FlightLog, Verdicts
from los_relay_search.world.city import City
from los_relay_search.world.horizon import Horizon

_LOOK_BACK_S = np.arange(20.0)


class VerdictErrors(NamedTuple):
    """How many of a link's readings were judged either way, and how many of those wrongly."""

    clear: int
    false_clear: int
    blocked: int
    false_blocked: int


class Truth:
    """A city as seen from a flight's terminals. Positions in and out are in the map frame."""

    def __init__(self, log: FlightLog, city: City, optimum: GeoPoint | None) -> None:
        self.city = city
        self.optimum_enu_m = None if optimum is None else log.frame.to_enu(optimum)
        shift = city.shift_from(log.frame)
        self._rise_m, self.to_city = shift(ZERO).z, shift.of_rows
        self.from_city = FrameShift(city.frame, log.frame, -self._rise_m).of_rows
        self._log = log

    def sees(self, link: int, point_enu_m: Vec3) -> bool:
        """Tell whether a terminal saw a point at the moment that the result is about."""
        places_m = self._log.trails[link].places_enu_m(self._log.answer_s - _LOOK_BACK_S)
        if link not in self._log.places_enu_m:
            return False
        place_m = next((m for m in places_m if self._can_be(link, m)), places_m[0])
        return bool(self._horizon(place_m).sees(self.to_city(np.array([point_enu_m])))[0])

    def lowest_altitude_m(self, terminal_enu_m: Vec3, points_enu_m: Floats) -> Floats:
        """Return the lowest altitude over each point that is in sight from a terminal's place."""
        horizon = self._horizon(np.array(terminal_enu_m))
        return horizon.lowest_altitude_m(self.to_city(points_enu_m)) - self._rise_m

    def roof_height_m(self, points_enu_m: Floats) -> Floats:
        """Return the height of the roof over each point, or else of the ground."""
        city, points_m = self.city, self.to_city(points_enu_m)[:, :2]
        return np.maximum(city.roof_height_m(points_m), city.ground_m(points_m)) - self._rise_m

    def mistakes(self, verdicts: Verdicts, link: int) -> VerdictErrors:
        """Test each verdict with a ray between where its two ends were then believed to be."""
        judged = verdicts.of(link)
        judged = judged[judged["sight"] != Sight.UNKNOWN]
        places_m = self._log.trails[link].places_enu_m(judged["time_s"])
        is_seen, is_tested = np.zeros((2, len(judged)), bool)
        firsts = np.flatnonzero(np.diff(places_m, axis=0, prepend=math.nan).any(axis=1)).tolist()
        for first, end in itertools.pairwise([*firsts, len(judged)]):
            if self._can_be(link, places_m[first]):
                points_m = self.to_city(judged["position_enu_m"][first:end])
                is_seen[first:end] = self._horizon(places_m[first]).sees(points_m)
                is_tested[first:end] = True
        judged, is_seen = judged[is_tested], is_seen[is_tested]
        clear, blocked = judged["sight"] == Sight.CLEAR, judged["sight"] == Sight.BLOCKED
        kinds = clear, clear & ~is_seen, blocked, blocked & is_seen
        return VerdictErrors(*(int(kind.sum()) for kind in kinds))

    def _horizon(self, place_enu_m: Floats) -> Horizon:
        return self.city.horizon(Vec3.of(self.to_city(place_enu_m[None])[0]))

    def _can_be(self, link: int, place_enu_m: Floats) -> bool:
        """The fixes of a terminal on the move stray into houses. The terminal did not."""
        if math.isnan(place_enu_m[0]):
            return False
        if any(stay.place_enu_m == Vec3.of(place_enu_m) for stay in self._log.trails[link].stays):
            return True
        return not self.city.is_indoors(Vec3.of(self.to_city(place_enu_m[None])[0]))
