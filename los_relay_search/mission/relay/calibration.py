"""The legs that let the detector learn what a clear link looks like."""

import math
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.relay.sensing_modes import ByVerdict
from los_relay_search.search.parking import ring
from los_relay_search.search.strategy import Leg, Until

# Tune with: docs/tuning.md, "detector".

_CONTRAST_CLIMB_M = 100.0  # The climb that is the last attempt at a clear level.
_WIDEST_CIRCLE_M = 60.0  # A wider circle would meet mostly shadow.
_CIRCLE_CHORDS = 36
# The spacing of readings for a graded link, which has no sharp edges to place.
_GRADED_SPACING_M = 4.0


class _Stage(Enum):
    BEGIN = auto()
    LISTEN = auto()
    TEST_LINK_BUDGET = auto()
    FINISH_IF_KNOWN = auto()
    OVER_TERMINAL = auto()
    ROUND_TERMINAL = auto()
    CONTRAST = auto()
    RETURN = auto()


class Calibration:
    """Listens at the start, and flies over the terminals only if that does not settle it.

    Attributes:
        has_overflown: Whether that flight has begun. A sortie makes it once.
    """

    def __init__(self, sensing: Sensing, airspace: Airspace) -> None:
        self._sensing, self._airspace = sensing, airspace
        self.has_overflown = self._has_listened = self._is_requested = False
        self._stages: list[tuple[_Stage, int]] = []  # Those to come, each with its terminal.

    @property
    def is_due(self) -> bool:
        """Whether there are legs to fly before a search."""
        return not self._has_listened or self._is_requested or self.is_overdue

    @property
    def is_overdue(self) -> bool:
        """Whether a link has turned out to need the flight that was left out."""
        return not self.has_overflown and any(
            detector.needs_overflight for detector in self._sensing.detectors
        )

    def request_overflight(self) -> bool:
        """Ask for the flight if a level is still unknown, and tell whether it will be made."""
        self._is_requested = not (self.has_overflown or self._sensing.levels_are_known)
        return self._is_requested

    def begin(self) -> None:
        """Have `next_leg` begin again."""
        self._stages = [(_Stage.BEGIN, 0)]

    def next_leg(self, start_enu_m: Vec3) -> Leg | None:
        """Return the next leg from the start of the search and back to it, if there is one."""
        while self._stages:
            stage, link = self._stages.pop(0)
            self._plan_after(stage)
            if leg := self._leg_of(stage, link, start_enu_m):
                is_graded = all(each.gradation.is_evident for each in self._sensing.detectors)
                return replace(
                    leg, spacing_m=_GRADED_SPACING_M if is_graded else ByVerdict.spacing_m
                )
        return None

    def _plan_after(self, stage: _Stage) -> None:
        sensing, self._has_listened = self._sensing, True
        # A slow radio takes longer to show that it is steady than the flight takes.
        if stage is _Stage.BEGIN and not (self._is_requested or sensing.is_slow):
            self._stages = [(_Stage.LISTEN, 0)]
        elif stage is _Stage.LISTEN:
            is_over = sensing.is_judging or self.is_overdue
            onward = [_Stage.TEST_LINK_BUDGET, _Stage.FINISH_IF_KNOWN] if is_over else [stage]
            self._stages = [(each, 0) for each in onward]
        elif stage is _Stage.FINISH_IF_KNOWN and not self.is_overdue:
            self._stages = [(_Stage.RETURN, 0)]
        elif stage in (_Stage.BEGIN, _Stage.FINISH_IF_KNOWN):
            self.has_overflown, self._is_requested = True, False
            visit, links = (_Stage.OVER_TERMINAL, _Stage.ROUND_TERMINAL), range(len(sensing.health))
            self._stages = [(each, link) for link in links for each in visit]
            self._stages += [(_Stage.CONTRAST, 0), (_Stage.RETURN, 0)]
        elif stage is _Stage.CONTRAST:
            for detector in sensing.detectors:
                detector.finish_calibration()

    def _leg_of(self, stage: _Stage, link: int, start_m: Vec3) -> Leg | None:
        sensing, detectors = self._sensing, self._sensing.detectors
        if stage is _Stage.LISTEN and not (sensing.is_judging or self.is_overdue):
            return Leg.to(start_m, "listen")
        # Two shadows of a louder radio would look the same; one terminal tests the link budget.
        is_test = stage is _Stage.TEST_LINK_BUDGET and all(each.is_presuming for each in detectors)
        if is_test or stage is _Stage.OVER_TERMINAL:
            overhead_m = self._airspace.clamp_point(sensing.terminals.enu_m[link])
            return Leg.to(overhead_m, f"over terminal {link + 1}", Until.DWELT)
        if stage is _Stage.ROUND_TERMINAL and any(d.gradation.is_suspected for d in detectors):
            circle_m = self._circle(sensing.terminals.enu_m[link], start_m)
            return Leg(circle_m, f"round terminal {link + 1}")
        if stage is _Stage.CONTRAST and not sensing.levels_are_known:
            high_m = self._airspace.clamp_point(start_m.moved(Vec3(0, 0, _CONTRAST_CLIMB_M)))
            return Leg(np.array([start_m, high_m]), "climb for contrast", Until.BOTH_CLEAR)
        return Leg.to(start_m, "to the midpoint") if stage is _Stage.RETURN else None

    def _circle(self, terminal_m: Vec3, start_m: Vec3) -> Floats:
        """Return a circle at 45 degrees of elevation or more, from the side facing the start."""
        radius_m = min(start_m.z - terminal_m.z, _WIDEST_CIRCLE_M)
        first_rad = math.atan2(start_m.y - terminal_m.y, start_m.x - terminal_m.x)
        return ring(terminal_m.at_height(start_m.z), radius_m, first_rad, _CIRCLE_CHORDS)
