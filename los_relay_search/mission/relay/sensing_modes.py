"""The two ways of sensing: by verdicts on line of sight, as the paper does, and by the SNR."""

import math

from los_relay_search.link.samples import Samples
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.planner.client import Plans

# Tune with: docs/tuning.md, "parking".


class ByVerdict:
    """Verdicts can be wrong, and need each link's clear level first.

    Attributes:
        spacing_m: Between readings. It must place a shadow's edge within the parking margin.
        errand_spacing_m: The same on the task's own legs, which look for no edge.
        verb: What a place must do to the terminals.
        can_misjudge: Whether it needs calibration, and a second search if the first finds nothing.
        outdates_parking: Whether a change voids the verifying too. Verdicts hold on the spot.
        climbs_for_sight: Whether it gives up a little distance to prove sight.
    """

    spacing_m, errand_spacing_m, verb = 2.0, 5.0, "see"
    can_misjudge, outdates_parking, climbs_for_sight = True, False, True

    def take(self, sensing: Sensing) -> Samples | None:
        """Hand over the new samples of this kind, and drop those of the other."""
        sensing.snr_history.take()
        return sensing.merger.take()

    def sampled_until_s(self, sensing: Sensing) -> float:
        """Return how far the samples have got. A leg need not wait for those that cannot come."""
        is_stuck = any(each.needs_overflight and not each.is_judging for each in sensing.detectors)
        return math.inf if is_stuck else sensing.merger.merged_until_s


class BySnr:
    """Each reading is a sample at once. Its attributes and methods are `ByVerdict`'s."""

    spacing_m, errand_spacing_m, verb = math.inf, math.inf, "hear"
    can_misjudge, outdates_parking, climbs_for_sight = False, True, False

    def take(self, sensing: Sensing) -> Samples | None:
        """Hand over the new samples of this kind, and drop those of the other."""
        sensing.merger.take()
        return sensing.snr_history.take()

    def sampled_until_s(self, sensing: Sensing) -> float:
        """Return how far the samples have got."""
        return sensing.snr_history.until_s(sensing.served)


def sensing_mode(plans: Plans) -> ByVerdict | BySnr:
    """Return the strategy's way. It is known from the planner's first answer."""
    return BySnr() if plans.progress.is_by_snr else ByVerdict()
