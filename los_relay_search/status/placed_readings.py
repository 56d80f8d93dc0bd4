"""Each link's readings, placed where they were taken, and the level that they give a place.

The node's diagnostics and the report both ask here, so that one place has one level.
"""

import math
from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.position_messages import (
    LONGEST_GAP_S,
    is_plausible,
    plausible_attitude,
)
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.readings.placer import Placer
from los_relay_search.mission.signals import Inputs
from los_relay_search.settings.schema import Settings

NEARBY_M = 2.0  # Readings this near a place give its level.
_LATEST_READINGS = 100  # Enough to outvote fading, and the last seconds of a lost link.
_READING = np.dtype(
    [("time_s", "f8"), ("position_enu_m", "f8", 3), ("snr_db", "f8"), ("tilt_rad", "f8")]
)
_FIELDS = _READING.itemsize // 8


class PlacedReadings:
    """The readings at or above the floor, placed as `Sensing` places them, with no verdicts.

    Where silence means blocked, each reading that did not come is there as minus infinity.
    """

    def __init__(
        self, settings: Settings, keep: float = math.inf, ground: Ground | None = None
    ) -> None:
        """`keep` bounds the memory: only so many of each link's newest are sure to stay."""
        self._airspace, self._keep = Airspace(settings.min_altitude_m, ground=ground), keep
        self._placer, self._numbers = Placer(settings.links), [array("d") for _ in settings.links]

    def add(self, inputs: Inputs, terminals_enu_m: Sequence[Vec3]) -> None:
        """Take in a tick's position and readings."""
        time_s, vehicle, placer = inputs.time_s, inputs.vehicle, self._placer
        position_m = None if vehicle.position_fault else vehicle.position_enu_m
        if position_m and not (
            is_plausible(position_m) and self._airspace.is_above_floor(position_m)
        ):
            position_m = None
        if not 0 <= time_s - placer.time_s <= LONGEST_GAP_S:
            placer.move(time_s, None)  # Nobody knows the way in between.
        placer.move(time_s, position_m, plausible_attitude(vehicle.attitude))
        for link, each in placer.place(inputs.readings, terminals_enu_m):
            numbers = self._numbers[link]
            if not math.isnan(each.snr_db):
                numbers.extend((each.time_s, *each.position_enu_m, each.snr_db, each.tilt_rad))
            if len(numbers) >= 2 * _FIELDS * self._keep:
                del numbers[: _FIELDS * int(self._keep)]

    def of(self, link: int) -> NDArray[np.void]:
        """Return one link's readings, with fields named as in `Measurement`. It is a view."""
        return np.frombuffer(self._numbers[link], _READING)

    def levels_db(self, place_enu_m: Vec3) -> Floats:
        """Return each link's level near a place."""
        return np.array([level_db(self.of(n), place_enu_m) for n in range(len(self._numbers))])


def level_db(readings: NDArray[np.void], place_enu_m: Vec3) -> float:
    """Return the median SNR over the latest of some readings near a place, or NaN."""
    is_near = np.linalg.norm(readings["position_enu_m"] - place_enu_m, axis=1) <= NEARBY_M
    return median(readings["snr_db"][is_near][-_LATEST_READINGS:])


def median(values: Floats) -> float:
    """Return the lower median of those that are not NaN, or NaN. It is one of the values."""
    known = np.sort(values[~np.isnan(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else math.nan
