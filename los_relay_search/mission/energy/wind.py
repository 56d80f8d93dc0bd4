"""What the wind will cost, learned from how the aircraft leans.

PX4 estimates no wind for a multicopter unless its drag has been calibrated. But the lean that
does not accelerate the aircraft is balancing drag, which we take as proportional to airspeed.
Horizontal vectors here are complex numbers, east + north * 1j. A lean is thrust over weight.
"""

import math

from los_relay_search.mission.signals import Vehicle

# Tune with: docs/tuning.md, "soak".

_GRAVITY_M_S2 = 9.81
_WIND_MEMORY_S = 20.0  # Long enough to average out gusts.
_LOAD_MEMORY_S = 90.0  # The mean age of what the battery's quicker trend is made of.
_DRAG_MEMORY_S = 300.0  # The drag hardly changes in a flight.
_USUAL_DRAG_S_M, _DRAG_LIMITS_S_M = 0.03, (0.005, 0.2)  # Lean for each m/s of airspeed.
_PRIOR_M2_S = 100.0  # The usual drag counts as one second at 10 m/s.
_SLOWEST_M_S = 1.0  # The least ground speed assumed into wind.
_LEAST_UP = 0.1  # The cosine of the tilt; beyond it the lean is too large to compute.


def load(lean: complex) -> float:
    """Return the power that a lean takes, over that of a calm hover, by momentum theory."""
    return math.pow(1 + abs(lean) ** 2, 0.75)


class Wind:
    """Update it about twice a second.

    Attributes:
        recent_load: The `load` at which the battery's drain was learned.
    """

    def __init__(self) -> None:
        self.recent_load = 1.0
        self._last: tuple[float, complex, complex] | None = None
        self._flown_s = self._covariance_m = self._variance_m2_s = 0.0
        self._mean_lean = self._mean_velocity_m_s = 0j

    def update(self, time_s: float, vehicle: Vehicle) -> None:
        """Learn from the flight since the last update."""
        up, velocity_m_s = vehicle.attitude.up_enu, complex(*vehicle.velocity_enu_m_s[:2])
        is_usable = (
            vehicle.is_airborne and vehicle.velocity_enu_m_s.is_finite() and up.z > _LEAST_UP
        )
        last, self._last = self._last, None
        if not is_usable:
            return
        lean = complex(up.x, up.y) / up.z
        self._last = time_s, velocity_m_s, lean
        if last is None or (elapsed_s := time_s - last[0]) <= 0:
            return
        drag_lean = (lean + last[2]) / 2 - (velocity_m_s - last[1]) / elapsed_s / _GRAVITY_M_S2
        self._learn(elapsed_s, (velocity_m_s + last[1]) / 2, drag_lean)
        self.recent_load += self._share(elapsed_s, _LOAD_MEMORY_S) * (load(lean) - self.recent_load)

    def lean(self, velocity_m_s: complex) -> complex:
        """Return the lean that holds a velocity over the ground."""
        return self._mean_lean + self._drag_s_m * (velocity_m_s - self._mean_velocity_m_s)

    def top_speed_m_s(self, heading: complex, tilt_deg: float) -> float:
        """Return the ground speed along a unit vector at which the tilt limit is reached."""
        hovering = self.lean(0j) / heading  # Its real part is along the heading.
        room = math.tan(math.radians(tilt_deg)) ** 2 - hovering.imag**2
        return max((math.sqrt(max(room, 0.0)) - hovering.real) / self._drag_s_m, _SLOWEST_M_S)

    @property
    def _drag_s_m(self) -> float:
        prior_m = _USUAL_DRAG_S_M * _PRIOR_M2_S
        drag_s_m = (self._covariance_m + prior_m) / (self._variance_m2_s + _PRIOR_M2_S)
        return min(max(drag_s_m, _DRAG_LIMITS_S_M[0]), _DRAG_LIMITS_S_M[1])

    def _learn(self, elapsed_s: float, velocity_m_s: complex, drag_lean: complex) -> None:
        self._flown_s += elapsed_s
        share = self._share(elapsed_s, _WIND_MEMORY_S)
        self._mean_velocity_m_s += share * (velocity_m_s - self._mean_velocity_m_s)
        self._mean_lean += share * (drag_lean - self._mean_lean)
        faster_m_s, steeper = velocity_m_s - self._mean_velocity_m_s, drag_lean - self._mean_lean
        kept = math.exp(-elapsed_s / _DRAG_MEMORY_S)
        together_m_s = (faster_m_s.conjugate() * steeper).real
        self._covariance_m = kept * self._covariance_m + together_m_s * elapsed_s
        self._variance_m2_s = kept * self._variance_m2_s + abs(faster_m_s) ** 2 * elapsed_s

    def _share(self, elapsed_s: float, memory_s: float) -> float:
        return min(elapsed_s / min(self._flown_s, memory_s), 1.0)
