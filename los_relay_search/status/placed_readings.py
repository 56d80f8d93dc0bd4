"""Each link's readings, placed where they were taken, and the level that they give a place.

The node's diagnostics and the report both ask here, so that one place has one level.
"""

import math
from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.position_messages import (
    LONGEST_GAP_S,
    is_plausible,
    plausible_attitude,
)
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.readings.health import LinkHealth
from los_relay_search.link.readings.measurement import Measurement
from los_relay_search.link.readings.track import Track
from los_relay_search.mission.signals import Inputs
from los_relay_search.settings.schema import Settings

# Readings this near a place give its level. More has more readings, but blurs edges.
NEARBY_M = 2.0
_LATEST_READINGS = 100  # More outvote fading and the last seconds of a lost link, but are older.
_SHORTEST_PERIOD_S = 0.05
_READING = np.dtype(
    [("time_s", "f8"), ("position_enu_m", "f8", 3), ("snr_db", "f8"), ("tilt_rad", "f8")]
)
_FIELDS = _READING.itemsize // 8


class PlacedReadings:
    """The readings at or above the floor, placed as `Sensing` places them, with no verdicts.

    Where silence means blocked, each reading that did not come is there as minus infinity.
    """

    def __init__(self, settings: Settings, keep: float = math.inf) -> None:
        """`keep` bounds the memory: only so many of each link's newest are sure to stay."""
        self._floor_m, self._keep = settings.min_altitude_m, keep
        self._health = [LinkHealth(link) for link in settings.links]
        self._numbers = [array("d") for _ in settings.links]
        self._placed_until_s = [-math.inf for _ in settings.links]
        self._track = Track()

    def add(self, inputs: Inputs, terminals_enu_m: Sequence[Vec3]) -> None:
        """Take in a tick's position and readings."""
        self._extend_track(inputs)
        for reading in inputs.readings:
            if (snr_db := self._health[reading.link].take(reading)) is not None:
                self._place(reading.link, reading.time_s, snr_db, terminals_enu_m)
        for link, health in enumerate(self._health):
            is_blocked = health.is_silence_a_shadow(inputs.time_s)
            if self._track and is_blocked and health.is_silent(inputs.time_s):
                period_s = max(health.period_s, _SHORTEST_PERIOD_S)
                due_s = max(self._placed_until_s[link], self._track.from_s)
                while (due_s := due_s + period_s) <= inputs.time_s:
                    self._place(link, due_s, -math.inf, terminals_enu_m)

    def of(self, link: int) -> NDArray[np.void]:
        """Return one link's readings, with fields named as in `Measurement`. It is a view."""
        return np.frombuffer(self._numbers[link], _READING)

    def levels_db(self, place_enu_m: Vec3) -> Floats:
        """Return each link's level near a place."""
        return np.array([level_db(self.of(n), place_enu_m) for n in range(len(self._numbers))])

    def _extend_track(self, inputs: Inputs) -> None:
        time_s, vehicle, track = inputs.time_s, inputs.vehicle, self._track
        position_m = None if vehicle.position_fault else vehicle.position_enu_m
        is_usable = (
            position_m is not None and is_plausible(position_m) and position_m.z >= self._floor_m
        )
        if track and not 0 <= time_s - track.until_s <= LONGEST_GAP_S:
            track.extend(time_s, None, vehicle.attitude)  # Nobody knows the way in between.
        track.extend(time_s, position_m if is_usable else None, vehicle.attitude)

    def _place(
        self, link: int, arrival_s: float, snr_db: float, terminals_enu_m: Sequence[Vec3]
    ) -> None:
        self._placed_until_s[link] = arrival_s
        taken_s = arrival_s - self._health[link].options.delay_s
        if (pose := self._track.pose_at(taken_s)) is None:
            return
        position_m, up = pose[0], plausible_attitude(pose[1]).up_enu
        tilt_rad = Measurement.of(taken_s, snr_db, terminals_enu_m[link], position_m, up).tilt_rad
        numbers = self._numbers[link]
        numbers.extend((taken_s, *position_m, snr_db, tilt_rad))
        if len(numbers) >= 2 * _FIELDS * self._keep:
            del numbers[: _FIELDS * int(self._keep)]


def level_db(readings: NDArray[np.void], place_enu_m: Vec3) -> float:
    """Return the median SNR over the latest of some readings near a place, or NaN."""
    is_near = np.linalg.norm(readings["position_enu_m"] - place_enu_m, axis=1) <= NEARBY_M
    return median(readings["snr_db"][is_near][-_LATEST_READINGS:])


def median(values: Floats) -> float:
    """Return the lower median of those that are not NaN, or NaN. It is one of the values."""
    known = np.sort(values[~np.isnan(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else math.nan
