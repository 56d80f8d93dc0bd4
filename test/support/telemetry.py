"""Feeds `Battery` or `Energy` with made-up telemetry, with no sortie."""

import math

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import Vehicle

STEP_S = 0.5
FLYING = Vehicle(is_armed=True, position_enu_m=Vec3(0.0, 0.0, 30.0))


class Feed:
    """`percent` is the charge, and `vehicle` the rest of what PX4 reports."""

    def __init__(self, model, percent=100.0, **fields):
        self.model, self.percent, self.time_s = model, percent, 0.0
        self.vehicle = FLYING._replace(**fields)

    def change(self, **fields):
        self.vehicle = self.vehicle._replace(**fields)
        return self

    def run(self, seconds, drain_percent_s=0.0, read=float, **options):
        """Let time pass, and return the model. `read` makes a report of the charge."""
        for _ in range(round(seconds / STEP_S)):
            self.time_s += STEP_S
            self.percent -= drain_percent_s * STEP_S
            self.change(battery_percent=read(self.percent), battery_s=self.time_s)
            self.model.update(self.time_s, self.vehicle, **options)
        return self.model


def unknown(_percent):
    return math.nan
