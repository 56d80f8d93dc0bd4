"""What a flight's readings say of the places that it did not visit: each link's sky."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.radio_map.hills import HillRadioMap, fit_hill_maps
from los_relay_search.link.radio_map.model import Forecast, RadioMap
from los_relay_search.replay.terminal_history import Stay

_BATCH = 1000  # Places at a time; each takes a row of several matrices as wide as the cells.


class Learned:
    """The skies that `strongest` would fit to the whole flight, whatever strategy flew it.

    Attributes:
        skies: One for each link; None for a link that has no reading above the floor.
        is_far: Whether they are maps of hills, which have no skyline.
    """

    def __init__(
        self,
        readings: Sequence[NDArray[np.void]],
        stays: Sequence[Stay | None],
        ground: Ground | None = None,
        scale: float = 1.0,
    ) -> None:
        """Each link has a stay of its terminal, if it had a position, and the readings in that."""
        self._airspace, self.is_far = Airspace(-math.inf, ground=ground), scale > 1
        places_m, cells = {}, []
        for link, (placed, stay) in enumerate(zip(readings, stays, strict=True)):
            grid = CellGrid()
            for _, position_m, snr_db, tilt_rad in placed.tolist():
                grid.add(Vec3.of(position_m), snr_db, tilt_rad)
            if stay and grid:
                places_m[link] = stay.place_enu_m
                cells.append(grid.cells(scale))
        maps: Iterable[RadioMap | HillRadioMap] = map(RadioMap, places_m.values(), cells)
        if ground and cells and self.is_far:
            maps = fit_hill_maps(ground, list(places_m.values()), cells)
        by_link = dict(zip(places_m, maps, strict=True))
        self.skies = [by_link.get(link) for link in range(len(stays))]

    def forecast(self, link: int, points_enu_m: Floats) -> Forecast:
        """Say what one link would give at some places. With no sky, all of it is NaN."""
        if (sky := self.skies[link]) is None:
            return Forecast(*np.full((len(Forecast._fields) - 1, len(points_enu_m)), math.nan))
        batches = np.split(points_enu_m, range(_BATCH, len(points_enu_m), _BATCH))
        return Forecast(*np.hstack([sky.forecast(batch)[:-1] for batch in batches]))

    def strongest_enu_m(self, links: Sequence[int], ceiling_m: float) -> Vec3 | None:
        """Return the place on the track where the weakest of some links is strongest, if any."""
        cells = [sky.cells for link in links if (sky := self.skies[link])]
        if len(cells) < len(links):
            return None
        places_m = cells[0].positions_m
        is_fit = replace(self._airspace, ceiling_m=ceiling_m).contains(places_m)
        for each in cells:
            apart_m = np.linalg.norm(places_m[:, None] - each.positions_m, axis=2)
            is_fit &= each.heard_share[apart_m.argmin(axis=1)] > 0.5
        if not is_fit.any():
            return None
        places_m = places_m[is_fit]
        levels_db = [self.forecast(link, places_m).mean_db for link in links]
        return Vec3.of(places_m[np.min(levels_db, axis=0).argmax()])
