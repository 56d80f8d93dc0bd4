"""What a search by SNR is told of earlier flying. None of it spares it from measuring."""

import math
from dataclasses import dataclass, replace

import numpy as np

from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.sky.cells import CellGrid


@dataclass(frozen=True)
class Belief:
    """In ENU until `in_frame`.

    Attributes:
        grids: What each link has given so far; or none at all.
        start_m: Where to begin, if not over the middle of the terminals.
        expected_db: If known, the weakest link's SNR there. That place is then only verified.
        searched_s: How much searching the grids are worth.
    """

    grids: tuple[CellGrid, ...] = ()
    start_m: Vec3 | None = None
    expected_db: float = math.nan
    searched_s: float = 0.0

    @property
    def has_a_place(self) -> bool:
        """Whether there is nothing to search for, unless the place fails."""
        return not math.isnan(self.expected_db)

    def in_frame(self, pair: PairFrame) -> "Belief":
        """Return the same in a strategy's frame."""
        return replace(
            self,
            grids=tuple(grid.converted(pair.to_pair) for grid in self.grids),
            start_m=self.start_m and Vec3.of(pair.to_pair(np.array(self.start_m))),
        )
