"""What the radios tell a strategy: at this place, each link was clear, blocked or unknown."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.vector import Bools, Floats


class Sight(IntEnum):
    """Whether a terminal is in sight. Unknown is never taken for either of the others."""

    BLOCKED = -1
    UNKNOWN = 0
    CLEAR = 1


@dataclass(frozen=True)
class Samples:
    """Samples in the order flown: positions as n x 3, and a Sight for each link as n x 2."""

    positions_m: Floats
    sight: NDArray[np.int8]

    @classmethod
    def join(cls, batches: Sequence[Samples]) -> Samples:
        """Put batches end to end."""
        if len(batches) == 1:
            return batches[0]
        return cls(
            np.concatenate([np.empty((0, 3)), *(batch.positions_m for batch in batches)]),
            np.concatenate([np.empty((0, 2), np.int8), *(batch.sight for batch in batches)]),
        )

    def __len__(self) -> int:
        return len(self.sight)

    def __getitem__(self, rows: slice | Bools) -> Samples:
        return Samples(self.positions_m[rows], self.sight[rows])

    @property
    def both_clear(self) -> Bools:
        """Where both terminals were in sight."""
        both: Bools = np.minimum(self.sight[:, 0], self.sight[:, 1]) > 0
        return both

    @property
    def any_blocked(self) -> Bools:
        """Where at least one terminal was hidden."""
        either: Bools = np.minimum(self.sight[:, 0], self.sight[:, 1]) < 0
        return either
