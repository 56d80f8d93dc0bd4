"""What makes one set of SNRs better than another. The search and the relay both ask here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from los_relay_search.geometry.vector import Floats


@dataclass(frozen=True)
class Objective:
    """The least margin of any link over its need. With no needs, that is the weakest link's SNR.

    Attributes:
        needs_db: One for each link, or none at all.
    """

    needs_db: tuple[float, ...] = ()

    def need_db(self, link: int) -> float:
        """Return the SNR at which a link scores zero."""
        return self.needs_db[link] if self.needs_db else 0.0

    def margins_db(self, snrs_db: ArrayLike) -> Floats:
        """Return each link's own score. The first axis is the links'."""
        margins_db: Floats = (np.asarray(snrs_db, dtype=float).T - (self.needs_db or 0.0)).T
        return margins_db

    def scores_db(self, snrs_db: ArrayLike) -> Floats:
        """Score many places at once: a row for each link, and a column for each place."""
        scores_db: Floats = self.margins_db(snrs_db).min(axis=0)
        return scores_db

    def score_db(self, snrs_db: Sequence[float]) -> float:
        """Score one place."""
        return float(self.scores_db(snrs_db))

    def of_links(self, links: Sequence[int]) -> Objective:
        """Return the same for some of the links."""
        return Objective(tuple(self.needs_db[link] for link in links)) if self.needs_db else self
