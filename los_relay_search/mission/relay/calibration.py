"""The legs that let the detector learn what a clear link looks like."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.relay.leg_flight import VERDICT_SPACING_M
from los_relay_search.search.parking import ring
from los_relay_search.search.strategy import Leg, Until

# Tune with: docs/tuning.md, "detector".

# The last attempt at a clear level. More finds one more often, but takes longer.
_CONTRAST_CLIMB_M = 100.0
_WIDEST_CIRCLE_M = 60.0  # More measures lower elevations, but takes longer and meets more shadow.
_CIRCLE_CHORDS = 36
# Between readings of a graded link, which has no sharp edges to place. More flies faster, but
# averages less.
_GRADED_SPACING_M = 4.0


class Calibration:
    """Listens at the start, and flies over the terminals only if that does not settle it.

    Attributes:
        has_overflown: Whether that flight has begun. A sortie makes it once.
    """

    def __init__(self, sensing: Sensing, airspace: Airspace) -> None:
        self._sensing, self._airspace = sensing, airspace
        self.has_overflown = self._has_listened = self._is_wanted = False

    @property
    def is_due(self) -> bool:
        """Whether there are legs to fly before a search."""
        return not self._has_listened or self._is_wanted or self.is_overdue

    @property
    def is_overdue(self) -> bool:
        """Whether a link has turned out to need the flight that was left out."""
        return not self.has_overflown and any(
            detector.needs_overflight for detector in self._sensing.detectors
        )

    def insist(self) -> bool:
        """Ask for the flight if a level is still unknown, and tell whether it will be made."""
        self._is_wanted = not (self.has_overflown or self._sensing.levels_are_known)
        return self._is_wanted

    def sampled_until_s(self) -> float:
        """Return how far the samples have got. A leg need not wait for those that cannot come."""
        return self._sensing.merger.merged_until_s if self._sensing.is_judging else math.inf

    def legs(self, start_enu_m: Vec3) -> Iterator[Leg]:
        """Yield legs from the start of the search and back to it."""
        for leg in self._legs(start_enu_m):
            is_graded = all(each.gradation.is_evident for each in self._sensing.detectors)
            yield replace(leg, spacing_m=_GRADED_SPACING_M if is_graded else VERDICT_SPACING_M)

    def _legs(self, start_enu_m: Vec3) -> Iterator[Leg]:
        sensing, self._has_listened = self._sensing, True
        # A slow radio takes longer to show that it is steady than the flight takes.
        if not (self._is_wanted or sensing.is_slow):
            while not (sensing.is_judging or self.is_overdue):
                yield Leg.to(start_enu_m, "listen")
            if all(each.is_presuming for each in sensing.detectors):
                # Two shadows of a louder radio would look the same; one terminal tests the budget.
                yield self._overhead(1)
            if not self.is_overdue:
                yield Leg.to(start_enu_m, "to the midpoint")
                return
        self.has_overflown, self._is_wanted = True, False
        for number, terminal_m in enumerate(sensing.terminals_enu_m, 1):
            yield self._overhead(number)
            if any(each.gradation.is_suspected for each in sensing.detectors):
                circle_m = self._circle(terminal_m, start_enu_m)
                yield Leg(circle_m, f"round terminal {number}")
        for detector in sensing.detectors:
            detector.make_do()
        if not sensing.levels_are_known:
            high_m = self._airspace.clamp_point(start_enu_m.moved(Vec3(0, 0, _CONTRAST_CLIMB_M)))
            yield Leg(np.array([start_enu_m, high_m]), "climb for contrast", Until.BOTH_CLEAR)
        yield Leg.to(start_enu_m, "to the midpoint")

    def _overhead(self, number: int) -> Leg:
        overhead_m = self._airspace.clamp_point(self._sensing.terminals_enu_m[number - 1])
        return Leg.to(overhead_m, f"over terminal {number}", Until.DWELT)

    def _circle(self, terminal_m: Vec3, start_m: Vec3) -> Floats:
        """Return a circle at 45 degrees of elevation or more, from the side facing the start."""
        radius_m = min(start_m.z - terminal_m.z, _WIDEST_CIRCLE_M)
        first_rad = math.atan2(start_m.y - terminal_m.y, start_m.x - terminal_m.x)
        return ring(terminal_m.at_height(start_m.z), radius_m, first_rad, _CIRCLE_CHORDS)
