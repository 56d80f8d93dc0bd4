"""The legs that let the detector learn what a clear link looks like."""

from collections.abc import Iterator

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.sensing import Sensing
from los_relay_search.search.strategy import Leg, Until

_CONTRAST_CLIMB_M = 100.0


class Calibration:
    """Listens at the start, and flies over the terminals only if that does not settle it.

    Attributes:
        has_overflown: Whether that flight has begun. A sortie makes it once.
    """

    def __init__(self, sensing: Sensing, airspace: Airspace) -> None:
        self._sensing, self._airspace = sensing, airspace
        self.has_overflown = self._is_wanted = False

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

    def legs(self, start_enu_m: Vec3) -> Iterator[Leg]:
        """Yield legs from the start of the search and back to it."""
        sensing = self._sensing
        # A slow radio takes longer to show that it is steady than the flight takes.
        while not (self._is_wanted or sensing.is_slow or self.is_overdue):
            if sensing.is_judging:
                return
            yield Leg.to(start_enu_m, "listen")
        self.has_overflown = True
        for number, terminal_m in enumerate(sensing.terminals_enu_m, 1):
            overhead_m = self._airspace.clamp_point(terminal_m)
            yield Leg.to(overhead_m, f"over terminal {number}", Until.DWELT)
        if not sensing.levels_are_known:
            high_m = self._airspace.clamp_point(start_enu_m.moved(Vec3(0, 0, _CONTRAST_CLIMB_M)))
            yield Leg(np.array([start_enu_m, high_m]), "climb for contrast", Until.BOTH_CLEAR)
        yield Leg.to(start_enu_m, "to the midpoint")
