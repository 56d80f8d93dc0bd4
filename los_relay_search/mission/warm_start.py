"""A prior as one sortie uses it: only for terminals that still stand there, until it fails."""

from dataclasses import replace

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.prior import Prior
from los_relay_search.search.belief import Belief, Hearsay

_WORTH_S = 60.0  # An earlier sortie's readings, in seconds of searching.


class WarmStart:
    """Without a prior it is a cold one."""

    def __init__(self, prior: Prior | None, frame: LocalFrame, sensing: Sensing) -> None:
        self._prior, self._frame, self._sensing = prior, frame, sensing

    @property
    def has_a_map(self) -> bool:
        """Whether the search goes by one."""
        return any(told and told.chart for told in self.hearsay())

    def first_belief(self) -> Belief:
        """Return how the first search begins."""
        if self._prior is None:
            return Belief()
        places_m = [self._sensing.places_enu_m[link] for link in self._sensing.served]
        belief, hearsay = self._prior.belief_for(self._frame, places_m), self.hearsay()
        is_flown = all(told and len(told.sums) for told in hearsay)
        return replace(belief, searched_s=_WORTH_S * is_flown)

    def hearsay(self) -> list[Hearsay | None]:
        """Return what is known of each terminal, where it is now."""
        prior, places_m = self._prior, self._sensing.places_enu_m
        return [prior.hearsay_for(self._frame, place_m) if prior else None for place_m in places_m]

    def give_up(self) -> None:
        """Go by this sortie's own readings from now on."""
        self._prior = None
