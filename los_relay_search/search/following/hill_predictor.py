"""Predicts one link's SNR among hills, whose shadows the elevation model knows wherever it goes."""

import math
from collections import deque

import numpy as np

from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import CellGrid, Cells
from los_relay_search.link.radio_map.hills import HillRadioMap, Paths, first_levels_db
from los_relay_search.link.terminal_track import TerminalState
from los_relay_search.search.belief import LinkPrior
from los_relay_search.search.following.predictor import LinkPredictor

# Tune with: docs/tuning.md, "hills".
_STAY_M, _STAYS = 15.0, 30  # A moving terminal's readings are kept for its last so many stretches.


class HillPredictor(LinkPredictor):
    """Fits one `HillRadioMap` to the readings from every place where the terminal has been."""

    def __init__(
        self,
        stood_at_m: Vec3,
        grid: CellGrid,
        link_prior: LinkPrior | None,
        ground: Ground,
        scale: float,
    ) -> None:
        super().__init__(stood_at_m, grid, link_prior)
        self._stood_at_m, self._ground, self._scale = stood_at_m, ground, scale
        self._stays: deque[tuple[Vec3, CellGrid]] = deque(maxlen=_STAYS)
        self._hills: HillRadioMap | None = None

    def __bool__(self) -> bool:
        return bool(self._grid or self._stays)

    def locate(self, terminal: TerminalState) -> None:
        """Update the terminal's position and velocity."""
        super().locate(terminal._replace(is_moving=False))  # It needs no model of streets.
        self.terminal = terminal

    def add(self, position_m: Vec3, snr_db: float, tilt_rad: float) -> None:
        """Take the next reading."""
        last_m, grid = self._stays[-1] if self._stays else (self._stood_at_m, self._grid)
        if math.dist(self.terminal.place_enu_m, last_m) > _STAY_M:
            self._stays.append((self.terminal.place_enu_m, grid := CellGrid(grid.sensitivity_db)))
        grid.add(position_m, snr_db, tilt_rad)

    def refit(self) -> None:
        """Update the link model."""
        stays = [(self._stood_at_m, self._grid), *self._stays]
        parts = [(at_m, grid.cells(self._scale)) for at_m, grid in stays if grid]
        cells = Cells.joined([part for _, part in parts])
        ends_m = np.vstack([np.tile(at_m, (len(part.snr_db), 1)) for at_m, part in parts])
        paths = Paths.of(self._ground, ends_m, cells.positions_m, cells.tilt_rad)
        (level_db,) = first_levels_db([cells], [paths])
        self._hills = HillRadioMap(self._ground, self.terminal.place_enu_m, cells, paths, level_db)

    def probability_above(self, levels_db: Floats, points_m: Floats, ahead_s: float) -> Floats:
        """Return the probability of exceeding each level (rows) at each place (columns)."""
        if self._hills is None:
            return np.ones((len(levels_db), len(points_m)))
        now_m, then_m = self.terminal.place_enu_m, self.place_m(ahead_s)
        rise_m = self._ground.height_m(*then_m[:2]) - self._ground.height_m(*now_m[:2])
        forecast = self._hills.forecast(points_m, then_m.at_height(now_m.z + rise_m))
        return forecast.probability_above(levels_db)
