"""What a search by SNR knows beforehand, from earlier flights or from a map."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import TYPE_CHECKING

import numpy as np

from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import CellGrid

if TYPE_CHECKING:  # It would bring in SciPy, which `plane` and plug-ins can start without.
    from los_relay_search.link.radio_map.gain_table import GainTable


@dataclass(frozen=True, eq=False)
class LinkPrior:
    """What is known of one terminal from before this sortie.

    Attributes:
        place_m: Where it stood.
        sums: An earlier sortie's readings, as `CellGrid.sums`.
        sensitivity_db: The radio's sensitivity in that sortie.
        gain_table: The excess gain that a map predicts.
    """

    place_m: Vec3
    sums: Floats = field(default_factory=lambda: CellGrid().sums)
    sensitivity_db: float = math.inf
    gain_table: GainTable | None = None

    def shifted(self, shift_m: Vec3) -> LinkPrior:
        """Return the same from another origin."""
        sums = self.sums.copy()
        sums[:, 1:4] += sums[:, :1] * shift_m
        return replace(self, place_m=self.place_m.moved(shift_m), sums=sums)

    def add_to(self, grid: CellGrid) -> CellGrid:
        """Put the earlier readings in a grid, and return it."""
        grid.merge(self.sums, self.sensitivity_db)
        return grid


@dataclass(frozen=True)
class Belief:
    """In ENU until `in_frame`. Each tuple has an item for each link, or none at all.

    Attributes:
        grids: What each link has given in this sortie.
        start_m: Where to begin, if not over the middle of the terminals.
        expected_db: If known, the weakest link's SNR there. That place is then only verified.
        searched_s: The search time that this knowledge is equivalent to.
        link_priors: From before this sortie. `in_frame` moves them to `grids` and `gain_tables`.
        gain_tables: The excess gain that a map predicts.
    """

    grids: tuple[CellGrid, ...] = ()
    start_m: Vec3 | None = None
    expected_db: float = math.nan
    searched_s: float = 0.0
    link_priors: tuple[LinkPrior | None, ...] = ()
    gain_tables: tuple[GainTable | None, ...] = ()

    @property
    def has_a_place(self) -> bool:
        """Whether a relay position is known already, and only needs verifying."""
        return not math.isnan(self.expected_db)

    def in_frame(self, pair: PairFrame) -> Belief:
        """Return the same in a strategy's frame."""
        east = np.diff(pair.to_pair(np.array([[0.0, 0, 0], [1, 0, 0]])), axis=0)[0]
        grids, gain_tables = [], []
        for own, link_prior in zip_longest(self.grids, self.link_priors):
            grid = CellGrid() if own is None else own
            grids.append((link_prior.add_to(grid) if link_prior else grid).converted(pair.to_pair))
            gain_table = link_prior.gain_table if link_prior else None
            gain_tables.append(
                None
                if gain_table is None
                else replace(gain_table, turn_rad=math.atan2(east[1], east[0]))
            )
        start_m = None if self.start_m is None else Vec3.of(pair.to_pair(np.array(self.start_m)))
        return replace(
            self,
            grids=tuple(grids),
            start_m=start_m,
            link_priors=(),
            gain_tables=tuple(gain_tables),
        )
