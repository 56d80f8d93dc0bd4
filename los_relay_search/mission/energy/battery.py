"""The battery's charge, and how fast it drains, from the autopilot's percentages."""

import math
from collections import deque

import numpy as np

from los_relay_search.mission.signals import Vehicle

# Tune with: docs/tuning.md, "soak".

_READINGS, _READING_GAP_S = 5, 0.4  # The charge is the median of so many readings, this far apart.
_SAG_S = 6.0  # The drain is not learned for this long after lift-off, while the voltage sags.
# A larger step plus rate, such as a failing cell's, is left out of the drain.
_STEP_PERCENT, _FASTEST_PERCENT_S = 2.0, 0.5
# No battery empties in two minutes. PX4 SITL's default one falls to half in 30 s, and stays there.
_UNREAL_PERCENT_S = 0.9
_COARSEST_PERCENT = 12.0  # Some batteries report in steps of 5 or 10 points.
# After such a fall there may be no time to learn the drain. Until then it is a short battery's.
_COLLAPSE_PERCENT, _SHORT_ENDURANCE_S = 20.0, 600.0
# The memories of two trends, of which the faster drain counts. The short one follows a harder-
# working aircraft, and the long one is not fooled when the voltage recovers.
_MEMORIES_S = (45.0, 240.0)
# The drain is trusted after this much flight, or this much charge.
_LEARNED_S, _LEARNED_PERCENT = 30.0, 3.0
_BLIND_FACTOR = 1.4  # Scales the drain while no charge is reported, as the wind may rise.
_PRIOR_S = 30.0  # The configured endurance counts as this much flight.
_STALE_S = 10.0  # After a gap this long, earlier readings have no say in the median.
# A usual LiPo's charge, against a percentage that is linear in a cell's voltage over this range.
# The last reading covers all that is fuller.
_READ_RANGE_V = (3.6, 4.05)
FULL_CELL_V = 4.2  # A full pack that has stood reads a few points low, which is the safe side.
READ_PERCENTS = (0.0, 20.0, 29.0, 38.0, 44.0, 53.0, 60.0, 78.0, 100.0)
LIPO_PERCENTS = (4.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 82.0)


def percent_by_voltage(cell_v: float) -> float:
    """Return the percentage that is linear in a cell's voltage."""
    return float(np.interp(cell_v, _READ_RANGE_V, (0.0, 100.0)))


def lipo_percent(cell_v: float) -> float:
    """Return the charge of a usual LiPo that rests at a voltage."""
    curve_v = np.interp(READ_PERCENTS, (0.0, 100.0), _READ_RANGE_V)
    return float(np.interp(cell_v, (*curve_v, FULL_CELL_V), (*LIPO_PERCENTS, 100.0)))


class Battery:
    """The battery as of the last `update`.

    Attributes:
        charge_percent: What is left, or NaN. While none is reported, it falls by the drain.
        drain_percent_s: How fast it falls in flight; zero until that is known.
        is_unreal: Whether the last fall that was timed was faster than any battery's.
    """

    def __init__(self, endurance_s: float | None) -> None:
        self.charge_percent = math.nan
        self.drain_percent_s = 100 / endurance_s if endurance_s else 0.0
        self.is_unreal = False
        self._readings: deque[tuple[float, float]] = deque(maxlen=_READINGS)
        self._median_s = self._median_percent = self._changed_s = math.nan
        self._lifted_s = math.inf
        self._begin_learning()

    def update(self, time_s: float, vehicle: Vehicle, *, is_off_scale: bool = False) -> None:
        """Take this tick's telemetry. A charge off the scale says nothing of the drain."""
        if is_off_scale:
            self._begin_learning()
        if vehicle.is_airborne != (self._lifted_s < math.inf) or time_s < self._median_s:
            self._lifted_s = time_s if vehicle.is_airborne else math.inf
            self._begin_learning()
        readings = self._readings
        is_new = not readings or abs(vehicle.battery_s - readings[-1][0]) >= _READING_GAP_S
        if is_new and not math.isnan(vehicle.battery_percent):
            if readings and vehicle.battery_s - readings[-1][0] > _STALE_S:
                readings.clear()  # Or the fall during the gap would later pass for a step.
            readings.append((vehicle.battery_s, vehicle.battery_percent))
            if len(readings) > _READINGS // 2:
                self._take_median(time_s)
        self.charge_percent = self._median_percent
        if vehicle.is_airborne:
            blind_s = time_s - self._median_s
            self.charge_percent -= _BLIND_FACTOR * self.drain_percent_s * blind_s

    def _begin_learning(self) -> None:
        self._prior_percent_s, self._used_percent, self._learned_s = self.drain_percent_s, 0.0, 0.0
        self._trends = [_Trend(memory_s) for memory_s in _MEMORIES_S]

    def _take_median(self, time_s: float) -> None:
        percent = sorted(percent for _, percent in self._readings)[len(self._readings) // 2]
        elapsed_s, fall_percent = time_s - self._median_s, self._median_percent - percent
        steady_s = time_s - self._changed_s
        self._median_s, self._median_percent = time_s, percent
        if fall_percent != 0:
            self._changed_s = time_s
        if (
            fall_percent > _COLLAPSE_PERCENT
            and time_s > self._lifted_s
            and not self.drain_percent_s
        ):
            self.drain_percent_s = 100 / _SHORT_ENDURANCE_S
        if not (elapsed_s > 0 and time_s - self._lifted_s > _SAG_S):
            return
        most_percent = _STEP_PERCENT + _FASTEST_PERCENT_S * elapsed_s
        coarse_percent = min(_STEP_PERCENT + _FASTEST_PERCENT_S * steady_s, _COARSEST_PERCENT)
        if abs(fall_percent) <= max(most_percent, coarse_percent):
            self._used_percent += fall_percent
        self._learned_s += elapsed_s
        for trend in self._trends:
            trend.add(elapsed_s, self._used_percent)
        prior_percent_s, learned_s = self._prior_percent_s, self._learned_s
        has_learned = learned_s >= _LEARNED_S or self._used_percent >= _LEARNED_PERCENT
        learned_percent_s = max(0.0, *(trend.slope_per_s for trend in self._trends))
        if has_learned:
            self.is_unreal = learned_percent_s > _UNREAL_PERCENT_S
        # The drain keeps its last figure, since a failing pack looks the same as SITL's.
        if has_learned and self.is_unreal:
            self._begin_learning()
        elif self._used_percent > 0 and (prior_percent_s or has_learned):
            # A slope's variance falls as the cube of the time.
            share = learned_s**3 / (learned_s**3 + _PRIOR_S**3) if prior_percent_s else 1.0
            self.drain_percent_s = prior_percent_s + share * (learned_percent_s - prior_percent_s)


class _Trend:
    """The least-squares slope of a series, with weights that fade exponentially."""

    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._weight = self._mean_age_s = self._mean = self._variance_s2 = self._covariance_s = 0.0

    @property
    def slope_per_s(self) -> float:
        return self._covariance_s / self._variance_s2 if self._variance_s2 else 0.0

    def add(self, elapsed_s: float, value: float) -> None:
        self._weight = self._weight * math.exp(-elapsed_s / self._memory_s) + 1
        share, later_s, more = 1 / self._weight, self._mean_age_s + elapsed_s, value - self._mean
        self._mean_age_s, self._mean = (1 - share) * later_s, self._mean + share * more
        self._variance_s2 = (1 - share) * (self._variance_s2 + share * later_s**2)
        self._covariance_s = (1 - share) * (self._covariance_s + share * later_s * more)
