"""A table of the gain over free space that a map predicts for one link, by direction and height."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from los_relay_search.geometry.vector import Floats
from los_relay_search.link.radio_map.view import View

# Tune with: docs/tuning.md, "warm start".

SECTORS, BANDS = 180, 36  # Part of the format of a prior file, and so not for tuning.
AZIMUTHS_RAD = (np.arange(SECTORS) + 0.5) * (math.tau / SECTORS)
ELEVATIONS_RAD = (np.arange(BANDS) + 0.5) * (math.pi / 2 / BANDS)
# Gaussian blurs, in sectors and in bands, for a map that is right, rough, or of no use. A wider
# one tolerates a worse map, but hides its narrow openings.
BLUR_SIGMAS = ((0.6, 0.5), (1.5, 2.5), (SECTORS / 2, 4.0))


@dataclass(frozen=True, eq=False)
class GainTable:
    """Directions are from the terminal, with the azimuth anticlockwise from x.

    Attributes:
        rises_m: The two heights over the terminal.
        excess_db: By height, sector and band; negative in a shadow.
        turn_rad: Where the azimuth is zero, in the frame that it is used in.
    """

    rises_m: tuple[float, float]
    excess_db: Floats
    turn_rad: float = 0.0

    def look_up(self, view: View, rises_m: Floats, blur: int) -> tuple[Floats, Floats]:
        """Return the excess gain's local mean and deviation, for one of `BLUR_SIGMAS`."""
        low_m, high_m = self.rises_m
        at = [
            ((rises_m - low_m) / max(high_m - low_m, 1.0)).clip(0, 1),
            (view.azimuth_rad - self.turn_rad) * (SECTORS / math.tau) - 0.5,
            (view.elevation_rad * (BANDS / (math.pi / 2)) - 0.5).clip(0, BANDS - 1),
        ]
        mean_db, spread_db = (
            ndimage.map_coordinates(table_db, at, order=1, mode="grid-wrap")
            for table_db in self._blurred_db[blur]
        )
        return mean_db, spread_db

    @cached_property
    def _blurred_db(self) -> list[tuple[Floats, Floats]]:
        tables_db = []
        for blur in BLUR_SIGMAS:
            mean_db, square_db2 = (
                ndimage.gaussian_filter(each, (0, *blur), mode=("nearest", "wrap", "nearest"))
                for each in (self.excess_db, self.excess_db**2)
            )
            tables_db.append((mean_db, np.sqrt(np.maximum(square_db2 - mean_db**2, 0.0))))
        return tables_db
