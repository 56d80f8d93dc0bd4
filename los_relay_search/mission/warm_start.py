"""A prior as one sortie uses it: only for terminals that still stand there, until it fails."""

from dataclasses import replace

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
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
        belief, hearsay = (
            self._prior.belief_for(self._frame, places_m),
            map(self.hearsay_at, places_m),
        )
        is_flown = all(told and len(told.sums) for told in hearsay)
        return replace(belief, searched_s=_WORTH_S * is_flown)

    def hearsay(self) -> list[Hearsay | None]:
        """Return what is known of each terminal, where it is now."""
        return list(map(self.hearsay_at, self._sensing.places_enu_m))

    def hearsay_at(self, place_enu_m: Vec3) -> Hearsay | None:
        """Return what is known of a terminal that stands at some place."""
        return self._prior.hearsay_for(self._frame, place_enu_m) if self._prior else None

    def give_up(self) -> None:
        """Go by this sortie's own readings from now on."""
        self._prior = None
