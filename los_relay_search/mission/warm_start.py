"""A prior as one sortie uses it: only for terminals that still stand there, until it fails."""

from dataclasses import replace

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.prior import Prior
from los_relay_search.search.belief import Belief, LinkPrior

_WORTH_S = 60.0  # An earlier sortie's readings, in seconds of searching.


class WarmStart:
    """Without a prior it is a cold one."""

    def __init__(self, prior: Prior | None, frame: LocalFrame, sensing: Sensing) -> None:
        self._prior, self._frame, self._sensing = prior, frame, sensing

    @property
    def has_a_map(self) -> bool:
        """Whether the search goes by one."""
        return any(told and told.chart for told in self.link_priors())

    def first_belief(self) -> Belief:
        """Return how the first search begins."""
        if self._prior is None:
            return Belief()
        places_m = [self._sensing.places_enu_m[link] for link in self._sensing.served]
        belief, link_priors = (
            self._prior.belief_for(self._frame, places_m),
            map(self.link_priors_at, places_m),
        )
        is_flown = all(told and len(told.sums) for told in link_priors)
        return replace(belief, searched_s=_WORTH_S * is_flown)

    def link_priors(self) -> list[LinkPrior | None]:
        """Return what is known of each terminal, where it is now."""
        return list(map(self.link_priors_at, self._sensing.places_enu_m))

    def link_priors_at(self, place_enu_m: Vec3) -> LinkPrior | None:
        """Return what is known of a terminal that stands at some place."""
        return self._prior.link_prior_for(self._frame, place_enu_m) if self._prior else None

    def give_up(self) -> None:
        """Go by this sortie's own readings from now on."""
        self._prior = None
