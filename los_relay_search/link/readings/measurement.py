"""One reading, placed where it was taken."""

from __future__ import annotations

import math
from typing import NamedTuple

from los_relay_search.geometry.vector import Vec3

# Tune with: docs/tuning.md, "detector".

FREE_SPACE_EXPONENT = 2.0
# Within this it is above the terminal, and taken to be in sight. More tolerates GPS error, but may
# include a nearby roof's shadow.
_OVERHEAD_RADIUS_M = 2.5


class Measurement(NamedTuple):
    """An SNR, and how the terminal and the aircraft stood to one another.

    Attributes:
        time_s: When it was taken.
        position_enu_m: Where.
        snr_db: NaN is unknown, minus infinity is surely blocked, and infinity is surely clear.
        range_db: 10 log10(distance / 100 m).
        is_overhead: Whether the aircraft was straight above the terminal.
        elevation_rad: How steeply the terminal looked up at it.
        tilt_rad: How much steeper than that the aircraft's own antenna looked down.
        azimuth_rad: Which way the terminal looked, anticlockwise from east.
    """

    time_s: float
    position_enu_m: Vec3
    snr_db: float
    range_db: float
    is_overhead: bool = False
    elevation_rad: float = math.pi / 4
    tilt_rad: float = 0.0
    azimuth_rad: float = 0.0

    @classmethod
    def of(
        cls, time_s: float, snr_db: float, terminal_m: Vec3, position_m: Vec3, up: Vec3
    ) -> Measurement:
        """Work out the geometry. `up` is the aircraft's own up direction, in ENU like the rest."""
        x_m, y_m, z_m = position_m.moved(terminal_m, -1.0)
        flat_m, range_m = math.hypot(x_m, y_m), max(math.hypot(x_m, y_m, z_m), 1.0)
        elevation_rad = math.atan2(z_m, flat_m)
        along_up = (x_m * up.x + y_m * up.y + z_m * up.z) / range_m
        tilt_rad = math.asin(min(max(along_up, -1.0), 1.0)) - elevation_rad
        range_db = 10 * math.log10(range_m / 100)
        angles_rad = elevation_rad, tilt_rad, math.atan2(y_m, x_m)
        return cls(time_s, position_m, snr_db, range_db, flat_m <= _OVERHEAD_RADIUS_M, *angles_rad)

    @property
    def at_100_m_db(self) -> float:
        """The SNR, had the terminal been 100 m away in free space."""
        return self.snr_db + FREE_SPACE_EXPONENT * self.range_db
