"""Predicts one link's SNR anywhere, a few seconds ahead, whether its terminal stands or moves."""

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.radio_map.model import RadioMap, exceedance_probability
from los_relay_search.link.radio_map.moving import MovingRadioMap
from los_relay_search.link.terminal_track import TerminalState
from los_relay_search.search.belief import LinkPrior

# Tune with: docs/tuning.md, "following".

_PLANS_PER_FIT = 6  # A full refit is too slow to do for every plan.
# The probability that the terminal turns a corner before the aircraft can react. More keeps the
# aircraft close enough for the next crossing, but gives up good places far down a straight street.
_TURN_PROBABILITY = 0.7


class LinkPredictor:
    """Starts from the readings taken while the terminal stood at `stood_at_m`."""

    def __init__(
        self, stood_at_m: Vec3, grid: CellGrid, link_prior: LinkPrior | None = None
    ) -> None:
        self.terminal, self._link_prior = TerminalState(stood_at_m), link_prior
        self._grid, self._plans = grid, 0
        self._map: RadioMap | MovingRadioMap | None = None

    def __bool__(self) -> bool:
        return bool(self._map if isinstance(self._map, MovingRadioMap) else self._grid)

    def locate(self, terminal: TerminalState) -> None:
        """Update the terminal's position and velocity."""
        if self._link_prior:  # Not in `__init__`, which runs in the control loop.
            self._grid, self._link_prior = self._link_prior.add_to(self._grid), None
        if terminal.is_moving and not isinstance(self._map, MovingRadioMap):
            self._map = MovingRadioMap(self.terminal.place_enu_m, self._grid)
        self.terminal = terminal

    def add(self, position_m: Vec3, snr_db: float, tilt_rad: float) -> None:
        """Take the next reading."""
        if isinstance(self._map, MovingRadioMap):
            self._map.add(self.terminal, position_m, snr_db, tilt_rad)
        else:
            self._grid.add(position_m, snr_db, tilt_rad)

    def refit(self) -> None:
        """Update the link model. Its slow part is fitted only every `_PLANS_PER_FIT` calls."""
        is_due, self._plans = self._plans % _PLANS_PER_FIT == 0, self._plans + 1
        if isinstance(self._map, MovingRadioMap):
            self._map.refit(with_antennas=is_due)
        elif is_due:
            self._map = RadioMap(self.terminal.place_enu_m, self._grid.cells())

    def place_m(self, ahead_s: float) -> Vec3:
        """Return where the terminal will be at its present velocity."""
        return self.terminal.place_enu_m.moved(self.terminal.velocity_enu_m_s, ahead_s)

    def probability_above(self, levels_db: Floats, points_m: Floats, ahead_s: float) -> Floats:
        """Return the probability of exceeding each level (rows) at each place (columns)."""
        if isinstance(self._map, MovingRadioMap):
            predicted = self.terminal._replace(place_enu_m=self.place_m(ahead_s))
            straight = exceedance_probability(levels_db, *self._map.forecast(predicted, points_m))
            turned = exceedance_probability(
                levels_db, *self._map.forecast_after_turn(predicted[0], points_m)
            )
            return straight + _TURN_PROBABILITY * self.terminal.is_moving * (turned - straight)
        if self._map is None:
            return np.ones((len(levels_db), len(points_m)))
        return self._map.forecast(points_m).probability_above(levels_db)
