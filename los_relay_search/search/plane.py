"""Algorithm 1 of Zheng and Chen (arXiv 2209.15161): the best point on the middle plane.

On the plane y = 0 the cost grows with the radius about the midpoint, and whatever is above a clear
point is clear. So descend while both links are clear, and follow the circle while they are not.
"""

import math
from collections.abc import Generator

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.strategy import Flown, Leg, Legs, Problem, Strategy, Until

# Tune with: docs/tuning.md, "paper".

_HIGHEST_CLIMB_M = 50_000.0  # Ends the first climb where there is no ceiling.
_LEAST_SHRINK_M = 0.1  # Each descent shrinks the circle by at least this, so the search ends.
_CHORD_SAG_M = 0.02  # How far a chord may cut inside the arc.


class PlaneSearch(Strategy):
    """Climbs to a first clear point, then works down each side of the middle plane."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._centre_z_m = min(problem.heights_m)  # On this plane the lower terminal is farther.
        self._floor_m = problem.airspace.floor_m
        self._top_m = min(problem.airspace.ceiling_m, _HIGHEST_CLIMB_M)
        self._radius_m = math.inf

    def search(self) -> Legs:
        """Fly the first climb and the two sides."""
        start_m = self.problem.start_m
        flown = yield Leg.to(start_m, "start")
        if flown.ends_clear:
            return
        flown = yield Leg.to(start_m.at_height(self._top_m), "first climb", Until.BOTH_CLEAR)
        # With no clear point overhead, the circle is a wide one whose top the ceiling cuts off.
        self._radius_m = math.hypot(self._top_m + self.problem.separation_m, self._top_m)
        yield from self._sweep(flown, +1, "side 1")
        top_of_circle_m = self._centre_z_m + self._radius_m
        if top_of_circle_m > self._floor_m:
            flown = yield Leg.to(start_m.at_height(min(top_of_circle_m, self._top_m)), "transit")
            yield from self._sweep(Flown(flown.end_m, flown.samples[-1:]), -1, "side 2")

    def _sweep(self, flown: Flown, side: int, name: str) -> Legs:
        """Alternate descents and arcs on one side until the floor or the fence is reached."""
        here_m = flown.end_m
        while True:
            if flown.samples.both_clear.any():
                here_m = yield from self._descend(flown, f"descend, {name}")
            arc_m = self._arc(side * here_m.x, side)
            if not len(arc_m):
                return
            flown = yield Leg(arc_m, f"arc, {name}", Until.BOTH_CLEAR)
            if not flown.samples.both_clear.any():
                return

    def _descend(self, flown: Flown, phase: str) -> Generator[Leg, Flown, Vec3]:
        """Go down from the clear place just found, and shrink the circle to where that ends."""
        if not flown.ends_clear:
            # A real aircraft can cross a narrow opening before it has stopped.
            opening_m = flown.samples.positions_m[flown.samples.both_clear]
            x_m, _, z_m = opening_m[len(opening_m) // 2]
            flown = yield Leg.to(Vec3(x_m, flown.end_m.y, z_m), phase)
        flown = yield Leg.to(flown.end_m.at_height(self._floor_m), phase, Until.ANY_BLOCKED)
        reached_m = math.hypot(flown.end_m.x, flown.end_m.z - self._centre_z_m)
        self._radius_m = min(reached_m, self._radius_m - _LEAST_SHRINK_M)
        return flown.end_m

    def _arc(self, from_offset_m: float, side: int) -> Floats:
        """Return the rest of the circle outwards from an offset, down to the floor or fence."""
        radius_m = self._radius_m
        at_floor_m = math.sqrt(max(radius_m**2 - (self._floor_m - self._centre_z_m) ** 2, 0.0))
        y_m = self.problem.start_m.y
        span = self.problem.airspace.span(Vec3(0, y_m, 0), Vec3(side * at_floor_m, y_m, 0))
        to_offset_m = at_floor_m * span[1] if span else -math.inf
        if to_offset_m <= max(from_offset_m, 0.0) + 1e-3:
            return np.empty((0, 3))
        first_rad, last_rad = np.arcsin(np.array([from_offset_m, to_offset_m]).clip(0) / radius_m)
        chords = math.ceil((last_rad - first_rad) / math.sqrt(8 * _CHORD_SAG_M / radius_m))
        angles_rad = first_rad + (last_rad - first_rad) / chords * np.arange(1, chords + 1)
        arc_m = np.full((chords, 3), y_m)
        arc_m[:, 0] = side * radius_m * np.sin(angles_rad)
        arc_m[:, 2] = self._centre_z_m + radius_m * np.cos(angles_rad)
        return arc_m
