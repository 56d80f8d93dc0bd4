"""Runs one strategy from its first leg to a verified spot, for a driver that thinks in ENU."""

import dataclasses
from collections.abc import Generator

import numpy as np

from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.search import parking
from los_relay_search.search.strategy import Flown, Leg, Strategy


class Search:
    """Hands out legs in ENU, all inside the airspace: the strategy's first, then parking's."""

    def __init__(self, strategy: Strategy, pair: PairFrame) -> None:
        self.strategy = strategy
        self.pair = pair
        self.is_parking = False
        self.spot: parking.Spot | None = None
        self._legs: Generator[Leg, Flown, parking.Spot | None] = strategy.search()
        self._leg_is_out = False
        self._leg_samples: list[Samples] = []

    def observe(self, samples_enu: Samples) -> None:
        """Pass on samples taken anywhere at or above the floor."""
        samples = Samples(self.pair.to_pair(samples_enu.positions_m), samples_enu.sight)
        self._leg_samples.append(samples)
        self.strategy.observe(samples)

    def next_leg(self, here_enu_m: Vec3) -> Leg | None:
        """Report where the last leg stopped and get the next. After the last, see `spot`."""
        flown = Flown(self.to_pair(here_enu_m), Samples.join(self._leg_samples))
        self._leg_samples = []
        try:
            leg = self._legs.send(flown) if self._leg_is_out else next(self._legs)
        except StopIteration as finished:
            if self.is_parking:
                self.spot = finished.value
                return None
            self.wrap_up()
            return self.next_leg(here_enu_m)
        self._leg_is_out = True
        if not (len(leg.waypoints_m) and np.isfinite(leg.waypoints_m).all()):
            raise ValueError(f"the strategy's leg {leg.phase!r} is empty or not finite")
        waypoints_m = self.strategy.problem.airspace.clamp(leg.waypoints_m)
        return dataclasses.replace(leg, waypoints_m=self.pair.to_enu(waypoints_m))

    def wrap_up(self) -> None:
        """Stop searching; the legs that follow park at the best candidate so far."""
        if not self.is_parking:
            self._switch_to(parking.park(self.strategy))

    def regain(self, lost_at_enu_m: Vec3) -> None:
        """Make the legs that follow look for both links near where one was lost."""
        self._switch_to(parking.regain(self.strategy.problem, self.to_pair(lost_at_enu_m)))

    def to_pair(self, point_enu_m: Vec3) -> Vec3:
        """Convert one point into the strategy's frame."""
        return Vec3.of(self.pair.to_pair(np.array(point_enu_m)))

    def to_enu(self, point_pair_m: Vec3) -> Vec3:
        """Convert one of the strategy's points."""
        return Vec3.of(self.pair.to_enu(np.array(point_pair_m)))

    def _switch_to(self, legs: parking.Parking) -> None:
        self._legs.close()
        self._legs, self._leg_is_out = legs, False
        self.is_parking, self.spot = True, None
