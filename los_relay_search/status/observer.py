"""Judges the links along a path that somebody else flies, and keeps the best place on it."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.position_messages import LONGEST_GAP_S, plausible_attitude
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.detector.cusum import Verdict
from los_relay_search.link.readings.health import Reading
from los_relay_search.link.samples import Samples
from los_relay_search.link.sensing import Sensing
from los_relay_search.link.terminals import Terminals
from los_relay_search.mission.signals import TerminalFix
from los_relay_search.settings.schema import Settings


class LoggedTerminals(Terminals):
    """The terminals as a path that is already flown is scored against them.

    Attributes:
        since_s: When one last really moved, which outdates every sample before.
    """

    def __init__(self, settings: Settings, frame: LocalFrame, ground: Ground | None = None) -> None:
        super().__init__(settings, frame, ground)
        self.since_s, self._settled_enu_m = -math.inf, list(self.enu_m)

    def follow(self, time_s: float, fixes: Iterable[TerminalFix]) -> None:
        """Take in fixes."""
        for link, lat_deg, lon_deg in fixes:
            is_first = link in self.unplaced
            self.take_fix(link, lat_deg, lon_deg)
            if is_first:
                self._settled_enu_m[link] = self.enu_m[link]
            elif self.has_moved_from(self._settled_enu_m, [link]):
                self._settled_enu_m, self.since_s = list(self.enu_m), time_s

    def distance_m(self, position_enu_m: Vec3 | None) -> float:
        """Return the distance to the farthest terminal; infinite where there is no position."""
        if position_enu_m is None:
            return math.inf
        return max(math.dist(position_enu_m, terminal_m) for terminal_m in self.enu_m)

    def best_of(self, samples: Samples, ceiling_m: float) -> Vec3 | None:
        """Return the best sampled place under a ceiling that saw every terminal."""
        points_m = samples.positions_m
        is_under = Airspace(-math.inf, ceiling_m, ground=self.ground).contains(points_m)
        points_m = points_m[samples.both_clear & is_under]
        distances_m = np.linalg.norm(points_m[:, None] - np.array(self.enu_m), axis=2).max(axis=1)
        return Vec3.of(points_m[distances_m.argmin()]) if len(points_m) else None


class Observer:
    """Runs `Sensing` without a mission. Only samples at or above the floor count."""

    def __init__(self, settings: Settings, frame: LocalFrame, ground: Ground | None = None) -> None:
        self._airspace = Airspace(settings.min_altitude_m, ground=ground)
        self.terminals = LoggedTerminals(settings, frame, ground)
        self.sensing = Sensing(settings, self.terminals)
        self.best_enu_m: Vec3 | None = None
        self._settings = settings
        self._time_s = -math.inf

    @property
    def best_distance_m(self) -> float:
        """The cost of the best place so far, or infinity."""
        return self.terminals.distance_m(self.best_enu_m)

    @property
    def least_distance_m(self) -> float:
        """A cost that no place above the floor can beat."""
        places_m = self.terminals.enu_m
        rise_m = self._settings.min_altitude_m - max(place_m.z for place_m in places_m)
        rise_m *= self._airspace.ground is None
        pairs_m = itertools.combinations((place_m[:2] for place_m in places_m), 2)
        return math.hypot(max(itertools.starmap(math.dist, pairs_m), default=0.0) / 2, rise_m)

    def update(
        self,
        time_s: float,
        position_enu_m: Vec3 | None,
        readings: Iterable[Reading],
        fixes: Iterable[TerminalFix] = (),
        attitude: Attitude = LEVEL,
    ) -> list[Verdict]:
        """Advance to a position, with the readings since the last; return the new verdicts."""
        self.terminals.follow(time_s, fixes)
        if time_s - self._time_s > LONGEST_GAP_S:
            self.sensing.update(self._time_s, None, ())  # Nobody knows the way in between.
        self._time_s = time_s
        is_usable = position_enu_m is not None and self._airspace.is_above_floor(position_enu_m)
        verdicts = self.sensing.update(
            time_s, position_enu_m if is_usable else None, readings, plausible_attitude(attitude)
        )
        if samples := self.sensing.merger.take():
            newest_m = self.terminals.best_of(samples, self._settings.max_altitude_m)
            self.best_enu_m = min(self.best_enu_m, newest_m, key=self.terminals.distance_m)
        if self.terminals.since_s == time_s:
            self.best_enu_m = None
        return verdicts
