"""Follows the position estimate, and decides when it can be flown by and measured at."""

import math

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.vehicle import guards

# Tune with: docs/tuning.md, "soak".

_SETTLE_AFTER_JUMP_S = 2.0  # Jumps this close together count as one.


class Estimate:
    """The estimate as of the last `update`.

    Attributes:
        fault: Why it cannot be trusted, or nothing.
        position_enu_m: The position, if it can.
        has_jumped: Whether it has just jumped from the last that could.
        is_settled: Whether it has not jumped lately.
        warning: Why it may be about to fail, or nothing.
        jumped_enu_m: The sum of its jumps. Those of an origin shift cancel.
    """

    def __init__(self) -> None:
        self.fault = self.warning = ""
        self.position_enu_m: Vec3 | None = None
        self.has_jumped, self.is_settled = False, True
        self.jumped_enu_m = ZERO
        self._last_trusted = Vehicle()
        self._jumped_s = -math.inf

    def update(self, time_s: float, vehicle: Vehicle) -> None:
        """Take this tick's word from the autopilot."""
        self.fault, self.warning = guards.position_fault(time_s, vehicle), vehicle.position_doubt
        self.position_enu_m = None if self.fault else vehicle.position_enu_m
        jump_m = None if self.fault else guards.jump_enu_m(self._last_trusted, vehicle)
        self.has_jumped = jump_m is not None
        if not self.fault:
            self._last_trusted = vehicle
        if jump_m:
            self._jumped_s = time_s
            self.jumped_enu_m = self.jumped_enu_m.moved(jump_m)
        self.is_settled = time_s - self._jumped_s >= _SETTLE_AFTER_JUMP_S

    def forget_jumps(self) -> None:
        """Count the jumps from here."""
        self.jumped_enu_m = ZERO

    @property
    def is_sound(self) -> bool:
        """Whether nothing at all speaks against moving by it."""
        return self.is_settled and not (self.fault or self.warning)

    @property
    def settled_enu_m(self) -> Vec3 | None:
        """The position, if a sample may be placed by it."""
        return self.position_enu_m if self.is_settled else None
