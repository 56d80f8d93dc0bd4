"""Decides whether a parked aircraft may claim line of sight, and flies for evidence if it must.

A reflection can be as loud as sight. But above sight there is only sight, whereas a reflection
ends, and it fades more. Each link's sky weighs all that the flight has heard in that way.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.link.sensing import Sensing
from los_relay_search.link.sky.model import Sky
from los_relay_search.search.strategy import Leg, Until

# The sky's chance of sight that makes a claim. It trades false claims for unclaimed sight;
# `los-relay bench --flight` counts both. The sky is too sure of itself, hence so near to 1.
_SURE = 0.99
_HOPELESS = 0.3
_COMPARISONS = 4  # Of stretches of flight, before a radio is believed to have two levels.
_SIDESTEP_M = 20.0  # There and back gives that many.
_STEEPER_RAD, _LONGEST_APPROACH_M = math.radians(12), 40.0
_CLIMB_SHARE, _LEAST_CLIMB_M, _CLIMB_STEPS = 0.3, 15.0, 12

Proof = Generator[Leg, None, bool]


@dataclass(frozen=True)
class Witness:
    """Weighs the evidence for one place."""

    sensing: Sensing
    airspace: Airspace
    spot_enu_m: Vec3

    def as_it_stands(self) -> Proof:
        """Judge without flying."""
        yield from ()
        return self._is_proven(self.spot_enu_m)

    def by_approaching(self) -> Proof:
        """Fly a little towards each terminal that is in doubt, to look above, and come back."""
        yield from self._sidestep()
        spot_m = self.spot_enu_m
        chances = self._chances(np.array([spot_m]))[:, 0]
        if chances.min() < _HOPELESS:
            return self._is_proven(spot_m)
        for terminal_m, chance in zip(self.sensing.terminals_enu_m, chances, strict=True):
            if chance < _SURE:
                yield Leg(np.array([self._steeper_m(terminal_m), spot_m]), "prove sight")
        return self._is_proven(spot_m)

    def by_climbing(self) -> Proof:
        """Climb, and come down only as far as sight is proven: to the spot, if it is nowhere."""
        yield from self._sidestep()
        spot_m = self.spot_enu_m
        if self._is_proven(spot_m):
            return True
        climb_m = max(_CLIMB_SHARE * spot_m.z, _LEAST_CLIMB_M)
        top_m = self.airspace.clamp_point(spot_m.at_height(spot_m.z + climb_m))
        yield Leg.to(top_m, "prove sight")
        column_m = np.linspace(spot_m, top_m, _CLIMB_STEPS + 1)
        is_proven = self._chances(column_m).min(axis=0) >= _SURE
        place_m = Vec3.of(column_m[is_proven.argmax()])
        yield Leg.to(place_m, "dwell", Until.DWELT)
        if Sight.BLOCKED in self.sensing.sights and place_m != spot_m:
            yield Leg.to(place_m := spot_m, "dwell", Until.DWELT)
        return self._is_proven(place_m)

    def _sidestep(self) -> Generator[Leg, None, None]:
        """See whether the level is graded, if the flight has been too short to show that."""
        if any(each.gradation.comparisons < _COMPARISONS for each in self.sensing.detectors):
            aside_m = [self.spot_enu_m.moved(Vec3(side * _SIDESTEP_M, 0, 0)) for side in (1, -1)]
            inside_m = self.airspace.clamp(np.array(aside_m))
            farther_m = inside_m[
                np.linalg.norm(inside_m - self.spot_enu_m, axis=1).round().argmax()
            ]
            yield Leg(np.array([farther_m, self.spot_enu_m]), "prove sight")

    def _steeper_m(self, terminal_m: Vec3) -> Vec3:
        spot_m = self.spot_enu_m
        range_m, rise_m = math.dist(spot_m[:2], terminal_m[:2]), spot_m.z - terminal_m.z
        elevation_rad = min(math.atan2(rise_m, range_m) + _STEEPER_RAD, math.pi / 2)
        way_m = min(range_m - rise_m / math.tan(elevation_rad), _LONGEST_APPROACH_M)
        nearer_m = spot_m.toward(terminal_m.at_height(spot_m.z), way_m / max(range_m, 1.0))
        return self.airspace.clamp_point(nearer_m)

    def _is_proven(self, place_m: Vec3) -> bool:
        return bool(self._chances(np.array([place_m])).min() >= _SURE)

    def _chances(self, points_m: Floats) -> Floats:
        """Return the chance of sight for each link (rows) at each point (columns)."""
        sensing, chances = self.sensing, []
        for detector, grid, terminal_m in zip(
            sensing.detectors, sensing.hearing.grids, sensing.terminals_enu_m, strict=True
        ):
            gradation = detector.gradation
            if gradation.is_evident or gradation.is_likely or not detector.is_judging:
                has_flown = grid and gradation.comparisons >= _COMPARISONS
                chance = Sky(terminal_m, grid.cells()).forecast(points_m).sight if has_flown else 0
            else:  # With two levels, the verdict where the aircraft is says all.
                is_believed = gradation.comparisons >= _COMPARISONS or detector.has_seen_shadow
                chance = is_believed and detector.sight is Sight.CLEAR
            chances.append(np.broadcast_to(chance, len(points_m)))
        return np.array(chances, dtype=float)
