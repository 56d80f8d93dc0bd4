"""How much longer the search may take."""

from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.states import Ending, Outcome


class SearchBudget:
    """Its clock stands still while the search is interrupted.

    Attributes:
        energy: The battery, which may cut the search short too.
        clock_s: The time that the aircraft has spent on its task.
    """

    def __init__(self, search_s: float, energy: Energy) -> None:
        self._search_s, self.energy = search_s, energy
        self.clock_s = 0.0
        self._began_s: float | None = None

    def begin(self, *, anew: bool = False) -> None:
        """Count the search from now, unless it has begun already."""
        if anew or self._began_s is None:
            self._began_s = self.clock_s

    def spent(self) -> Ending | None:
        """Say why the search must stop, if it must."""
        if reason := self.energy.why_park():
            return Ending(Outcome.LOW_BATTERY, reason)
        if self._began_s is not None and self.clock_s - self._began_s >= self._search_s:
            return Ending(Outcome.OUT_OF_TIME, f"the search has had its {self._search_s:g} s")
        return None
