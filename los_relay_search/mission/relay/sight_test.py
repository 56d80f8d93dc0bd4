"""Decides whether a parked aircraft may claim line of sight, and flies for evidence if it must.

A reflection can be as strong as the direct ray. But every direction above a clear one is clear
too, whereas a reflection fades out. So it measures in steeper directions: higher up, or nearer the
terminal.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.planner.client import Plans, Waiting
from los_relay_search.search.strategy import Leg, Until

# Tune with: docs/tuning.md, "sight".

_PROVEN = 2.35  # The log-odds that each link needs.
_HOPELESS = 0.0  # With lower log-odds, no approach is flown.
# So many stretches of flight are compared before a link is believed to have two levels.
_COMPARISONS = 3
_SIDESTEP_M = 23.0  # There and back gives that many.
# How much steeper an approach looks, and its greatest length.
_STEEPER_RAD, _LONGEST_APPROACH_M = math.radians(12), 40.0
_CLIMB_SHARE = 0.3  # A test climb is this share of the height, plus `_CLIMB_M`.
_CLIMB_M = 8.0
_CLIMB_STEPS = 8  # The number of heights judged on the way down.
_PHASE = "prove sight"

Proof = Generator[Leg | None, None, bool]  # Yields None while it waits for the planner.


@dataclass(frozen=True)
class SightTest:
    """Ways to test a place. Each yields legs in ENU, and returns whether sight is proven."""

    sensing: Sensing
    plans: Plans
    airspace: Airspace
    spot_enu_m: Vec3

    def skipped(self) -> Proof:
        """Claim nothing."""
        yield from ()
        return False

    def without_flying(self) -> Proof:
        """Judge without flying."""
        return self._is_proven(self.spot_enu_m)

    def by_climbing(self) -> Proof:
        """Climb, and come down only as far as sight is proven: to the spot, if it is nowhere."""
        yield from self._sidestep()
        spot_m = self.spot_enu_m
        if not any(each.gradation.is_suspected for each in self.sensing.detectors):
            return (yield from self._is_proven(spot_m))
        top_m = self.airspace.clamp_point(
            spot_m.at_height(spot_m.z * (1 + _CLIMB_SHARE) + _CLIMB_M)
        )
        yield Leg.to(top_m, _PHASE)
        yield from self._approach(top_m)
        downward_m = np.linspace(top_m, spot_m, _CLIMB_STEPS + 1)
        log_odds = yield from self._log_odds(downward_m)
        proven_steps = np.minimum.accumulate(log_odds.min(axis=0) >= _PROVEN).sum()
        if proven_steps:
            # A step short of the last, because that one may be on the very edge.
            place_m = Vec3.of(downward_m[max(proven_steps - 2, 0)])
            yield Leg.to(place_m, _PHASE, Until.DWELT)
            if Sight.BLOCKED not in self.sensing.sights and (yield from self._is_proven(place_m)):
                return True
        yield Leg.to(spot_m, _PHASE)
        return False

    def _sidestep(self) -> Iterator[Leg]:
        """See whether the level is graded, if the flight has been too short to show that."""
        if any(each.gradation.comparisons < _COMPARISONS for each in self.sensing.detectors):
            spot_m = np.array(self.spot_enu_m)
            ways_m = self.airspace.clamp(
                spot_m + _SIDESTEP_M * np.r_[np.eye(3)[:2], -np.eye(3)[:2]]
            )
            longest = np.linalg.norm(ways_m - spot_m, axis=1).round().argmax()
            yield Leg(np.array([ways_m[longest], spot_m]), _PHASE, spacing_m=1.0)

    def _approach(self, place_m: Vec3) -> Iterator[Leg | None]:
        log_odds = (yield from self._log_odds(np.array([place_m])))[:, 0]
        for terminal_m, its_log_odds in zip(
            self.sensing.terminals.places_enu_m, log_odds, strict=True
        ):
            if log_odds.min() > _HOPELESS and its_log_odds < _PROVEN:
                yield Leg(np.array([self._steeper_m(place_m, terminal_m), place_m]), _PHASE)

    def _steeper_m(self, spot_m: Vec3, terminal_m: Vec3) -> Vec3:
        range_m, rise_m = math.dist(spot_m[:2], terminal_m[:2]), spot_m.z - terminal_m.z
        elevation_rad = min(math.atan2(rise_m, range_m) + _STEEPER_RAD, math.pi / 2)
        way_m = min(range_m - rise_m / math.tan(elevation_rad), _LONGEST_APPROACH_M)
        nearer_m = spot_m.toward(terminal_m.at_height(spot_m.z), way_m / max(range_m, 1.0))
        return self.airspace.clamp_point(nearer_m)

    def _is_proven(self, place_m: Vec3) -> Waiting[bool]:
        return bool((yield from self._log_odds(np.array([place_m]))).min() >= _PROVEN)

    def _log_odds(self, points_m: Floats) -> Waiting[Floats]:
        """Return the log-odds of sight for each link (rows) at each point (columns)."""
        detectors, grids = self.sensing.detectors, self.sensing.snr_history.grids
        log_odds = np.full((len(detectors), len(points_m)), -np.inf)
        has_flown = [each.gradation.comparisons >= _COMPARISONS for each in detectors]
        # A slow radio's readings are too far apart to show that it is not graded.
        if not self.sensing.is_slow and all(
            each.level.is_known and not each.gradation.is_suspected for each in detectors
        ):
            # With two levels, the verdict where the aircraft is says it all.
            for link, each in enumerate(detectors):
                if each.sight is Sight.CLEAR and (has_flown[link] or each.has_seen_shadow):
                    log_odds[link] = np.inf
        elif all(has_flown) and all(grids):
            terminals_m = self.sensing.terminals.places_enu_m
            log_odds = yield from self.plans.weigh_sight(terminals_m, grids, points_m)
        return log_odds
