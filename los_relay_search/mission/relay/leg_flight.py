"""Flies one leg of a search with real radios, whose verdicts come late and at their own rate."""

from collections.abc import Callable

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.search.strategy import Leg, Until
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "parking" and "strongest".

# Between readings, for a search by verdicts and by SNR. More flies faster with a slow radio, but
# places edges less exactly. Verdicts must place one to within the parking margin.
VERDICT_SPACING_M, SNR_SPACING_M = 2.0, 5.0
_DWELL_READINGS = 14  # Of each link in a dwell. More verify a place better, but take longer.
_PIECE_WAYPOINTS = 200  # A ramp through more takes too much of one tick to plan.
# A leg does not wait for the samples of its last moments, in which the vehicle hardly moves. More
# starts the next leg sooner, but plans it on fewer samples.
_FINAL_BRAKING_S = 0.4


class LegFlight:
    """Keeps the promise made to strategies: when a leg is over, they have seen all its samples.

    `sampled_until_s` tells how far the samples have got. The leg's `spacing_m` must be finite.
    """

    def __init__(
        self,
        leg: Leg,
        time_s: float,
        settings: Settings,
        trajectory: Trajectory,
        sensing: Sensing,
        sampled_until_s: Callable[[], float],
    ) -> None:
        self.leg = leg
        self._settings, self._trajectory, self._sensing = settings, trajectory, sensing
        self._sampled_until_s = sampled_until_s
        self._began_s = time_s
        self._counts_on_arrival = [0] * len(sensing.health)
        self._unflown_m = leg.waypoints_m
        self.await_arrival()
        self._fly_a_piece()

    def await_arrival(self) -> None:
        """Count nothing of a dwell until the vehicle is at the end, for the first time or again."""
        self._arrived_s: float | None = None
        self._judge_until_s: float | None = None

    @property
    def end_enu_m(self) -> Vec3:
        """Where the leg ended, as its strategy should see it.

        That is its last waypoint even if narrower limits kept the aircraft from there. Otherwise
        the strategy would ask for that place again and again.
        """
        trajectory = self._trajectory
        return (
            trajectory.place_enu_m if trajectory.is_cut_short else Vec3.of(self.leg.waypoints_m[-1])
        )

    def speed_cap_m_s(self) -> float:
        """Return the speed at which the slowest radio gives the wanted spacing."""
        return self.leg.spacing_m / max(link.period_s for link in self._sensing.served_health)

    def observe(self, samples: Samples) -> None:
        """Brake if a sample meets the leg's condition."""
        if self.leg.until.met_by(samples).any():
            self._trajectory.cut_short()

    def is_over(self, time_s: float) -> bool:
        """Tell whether the vehicle has stopped, has dwelt if asked to, and has been judged."""
        sensing = self._sensing
        if self._arrived_s is None:
            if not self._trajectory.has_arrived:
                return False
            if len(self._unflown_m) and not self._trajectory.is_cut_short:
                self._fly_a_piece()
                return False
            self._arrived_s = time_s
            self._counts_on_arrival = [link.usable_count for link in sensing.health]
        if self._judge_until_s is None:
            if self.leg.until is not Until.DWELT:
                self._judge_until_s = max(time_s - _FINAL_BRAKING_S, self._began_s)
            elif self._has_dwelt(time_s, time_s - self._arrived_s):
                self._judge_until_s = time_s
            else:
                return False
        return self._sampled_until_s() >= self._judge_until_s

    def _fly_a_piece(self) -> None:
        piece_m, self._unflown_m = np.split(self._unflown_m, [_PIECE_WAYPOINTS])
        self._trajectory.fly(list(map(Vec3.of, piece_m)))

    def _has_dwelt(self, time_s: float, dwelt_s: float) -> bool:
        # A silent link here means blocked; where it means unknown, the mission has paused.
        health, before = self._sensing.health, self._counts_on_arrival
        return dwelt_s >= self._settings.parking.dwell_s and all(
            health[link].usable_count - before[link] >= _DWELL_READINGS
            or health[link].is_silent(time_s)
            for link in self._sensing.served
        )
