"""Judges a recorded sortie's readings under other settings, along the path that was flown."""

import itertools
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.mission.vehicle.estimate import Estimate
from los_relay_search.recording.format import Tick
from los_relay_search.replay.flight_log import ENDED_NAMES, FlightLog, Verdicts
from los_relay_search.settings.schema import Settings
from los_relay_search.status.observer import Observer


class Change(NamedTuple):
    """A run of readings on one link, all of whose verdicts change in the same way."""

    link: int
    from_s: float
    until_s: float
    readings: int
    flown: Sight
    now: Sight


class Rejudged:
    """The verdicts that other settings give. Add every tick before reading any."""

    def __init__(self, settings: Settings, flown: FlightLog) -> None:
        self.settings, self.verdicts = settings, Verdicts(len(settings.links))
        self._flown, self._observer = flown, Observer(settings, flown.frame, flown.ground)
        self._estimate = Estimate()

    def add(self, tick: Tick) -> None:
        """Judge a tick's readings, if the mission did, and trust its position as it did."""
        if tick.standing.state in ENDED_NAMES:
            return
        time_s, vehicle, readings, _, fixes, *_ = tick.inputs
        self._estimate.update(time_s, vehicle)
        position_enu_m = self._estimate.settled_enu_m
        self.verdicts.add(
            self._observer.update(time_s, position_enu_m, readings, fixes, vehicle.attitude)
        )

    @property
    def best_enu_m(self) -> Vec3 | None:
        """The best place on the flown path where all links are now judged clear."""
        return self._observer.best_enu_m

    @property
    def best_distance_m(self) -> float:
        """Its distance to the farthest terminal."""
        return self._observer.best_distance_m

    @cached_property
    def changes(self) -> list[Change]:
        """Every run of changed verdicts, in order of time."""
        changes = []
        for link in self.verdicts.links:
            for (flown, now), run in itertools.groupby(self._pairs(link), lambda pair: pair[1:]):
                if flown is not now:
                    times_s = [time_s for time_s, _, _ in run]
                    changes.append(Change(link, times_s[0], times_s[-1], len(times_s), flown, now))
        return sorted(changes, key=lambda change: change.from_s)

    def _pairs(self, link: int) -> list[tuple[float, Sight, Sight]]:
        """Match verdicts by their readings' arrival. A reading that has none is unknown."""
        flown: dict[float, deque[Sight]] = defaultdict(deque)
        for arrival_s, sight in _by_arrival(self._flown.verdicts, self._flown.settings, link):
            flown[arrival_s].append(sight)
        pairs = [
            (arrival_s, flown[arrival_s].popleft() if flown[arrival_s] else Sight.UNKNOWN, sight)
            for arrival_s, sight in _by_arrival(self.verdicts, self.settings, link)
        ]
        pairs += [(time_s, left, Sight.UNKNOWN) for time_s in flown for left in flown[time_s]]
        return sorted(pairs, key=lambda pair: pair[0])


def _by_arrival(verdicts: Verdicts, settings: Settings, link: int) -> Iterator[tuple[float, Sight]]:
    delay_s = settings.links[link].delay_s
    for time_s, sight in verdicts.of(link)[["time_s", "sight"]].tolist():
        yield round(time_s + delay_s, 4), Sight(int(sight))
