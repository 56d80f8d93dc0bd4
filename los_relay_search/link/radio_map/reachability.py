"""Finds the links to give up when no place was found that hears them all."""

from collections.abc import Sequence

import numpy as np

from los_relay_search.link.objective import Objective
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.radio_map.view import squared_distances


def unreachable_links(grids: Sequence[CellGrid], objective: Objective | None = None) -> list[int]:
    """At the place that heard most links, return those not heard, or else the weakest.

    The weakest has the least SNR over its need. `objective` has one need for each grid.
    """
    if unheard := [link for link, grid in enumerate(grids) if not grid]:
        return unheard
    cells = [grid.cells() for grid in grids]
    track_m = cells[0].positions_m
    rows = [(each, squared_distances(track_m, each.positions_m).argmin(axis=1)) for each in cells]
    is_heard = np.array([each.heard_share[row] > 0.5 for each, row in rows])
    levels_db = (objective or Objective()).margins_db([each.snr_db[row] for each, row in rows])
    best = np.lexsort((np.where(is_heard, levels_db, np.inf).min(axis=0), is_heard.sum(axis=0)))[-1]
    weakest_first: list[int] = np.argsort(levels_db[:, best], kind="stable").tolist()
    return [link for link in weakest_first if not is_heard[link, best]] or weakest_first[:1]
