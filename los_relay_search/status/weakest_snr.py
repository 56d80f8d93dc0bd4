"""The weakest served link's measured SNR in flight, worked out as a replay of the bag will."""

import math

import numpy as np

from los_relay_search.mission.mission import Mission
from los_relay_search.mission.signals import Inputs
from los_relay_search.mission.states import State
from los_relay_search.status.placed_readings import PlacedReadings

_KEPT_READINGS = 6000  # Of each link: ten minutes at 10 Hz, in under a megabyte.


class WeakestSnr:
    """Follows the present or the last sortie. Silence that means blocked is minus infinity."""

    def __init__(self) -> None:
        self._sortie: tuple[Mission, PlacedReadings] | None = None

    def update(self, mission: Mission, inputs: Inputs) -> None:
        """Take the tick that has just run."""
        if self._sortie is None or self._sortie[0] is not mission:
            self._sortie = mission, PlacedReadings(mission.settings, _KEPT_READINGS, mission.ground)
        if not mission.is_over:
            self._sortie[1].add(inputs, mission.sensing.terminals.enu_m)

    @property
    def weakest_db(self) -> float:
        """The level where it parked; while it is still looking or follows, the level now."""
        if self._sortie:
            mission, readings = self._sortie
            if mission.outcome and mission.relay_enu_m and mission.state is not State.FOLLOWING:
                levels_db = readings.levels_db(mission.relay_enu_m)
                return float(levels_db[list(mission.sensing.served)].min())
        return self.weakest_now_db

    @property
    def weakest_now_db(self) -> float:
        """The level where the aircraft is, or NaN."""
        if self._sortie is None or self._sortie[0].is_over:
            return math.nan
        sensing = self._sortie[0].sensing
        return float(np.min([*map(sensing.snr_history.level_db, sensing.served)]))
