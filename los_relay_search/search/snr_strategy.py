"""The interface of a strategy that searches by the links' SNR, and not by verdicts on it."""

from abc import abstractmethod

from los_relay_search.geometry.vector import Vec3
from los_relay_search.search.parking import Parking
from los_relay_search.search.strategy import Strategy


class SnrStrategy(Strategy):
    """Gets each reading as soon as it is placed, needs no clear level, and parks by itself.

    Its samples have an SNR for one link each, and no verdicts. It serves the one to eight
    terminals of `problem.all_terminals_m`, and may use `problem.belief`.
    """

    serves_any_team = True

    @abstractmethod
    def park(self) -> Parking:
        """Yield the legs that verify the best place so far, and end there."""

    @abstractmethod
    def regain(self, lost_at_m: Vec3) -> Parking:
        """Yield the legs that look nearby for the level that was lost."""

    @property
    @abstractmethod
    def best_snr_db(self) -> float:
        """The weakest link's SNR at the best place so far, or NaN. Keep it cheap."""
