"""Flies legs, and passes what is measured on the way to the planner."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.planner.client import Plans, Waiting
from los_relay_search.mission.relay.leg_flight import SNR_SPACING_M, VERDICT_SPACING_M, LegFlight
from los_relay_search.search.strategy import Leg
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "parking".

_BATCH_S = 0.2  # Between batches of samples. More makes fewer jobs, but stops later at an edge.


class Bookmark(NamedTuple):
    """Where a leg was interrupted, and what was left of it."""

    place_enu_m: Vec3
    rest_enu_m: list[Vec3]
    is_cut_short: bool
    flight: LegFlight | None
    ended_enu_m: Vec3 | None


class Sampler:
    """Gives a strategy the samples that it reads: raw SNR readings, or else verdicts.

    Attributes:
        flight: The leg being flown, if any.
        bookmark: Where to go on from, while the search is interrupted.
        goal_enu_m: Where the strategy's last leg was to end, in the limits as they were then.
    """

    def __init__(
        self, settings: Settings, trajectory: Trajectory, sensing: Sensing, plans: Plans
    ) -> None:
        self.settings, self.trajectory = settings, trajectory
        self._sensing, self.plans = sensing, plans
        self.flight: LegFlight | None = None
        self.bookmark: Bookmark | None = None
        self.goal_enu_m: Vec3 | None = None
        self.time_s = self._observed_s = 0.0
        self._ended_enu_m: Vec3 | None = None

    def tick(self, time_s: float, *, is_parked: bool) -> None:
        """Pass on a batch of samples, if one is due."""
        self.time_s = time_s
        # Hours of samples from one spot would only fill memory, and the way back is no leg's.
        if is_parked or self.bookmark:
            self._take()
        elif time_s - self._observed_s >= _BATCH_S:
            self.observe()

    def observe(self) -> None:
        """Pass on the samples so far."""
        self._observed_s = self.time_s
        if self.plans.has_begun and (samples := self._take()) is not None:
            self.plans.observe((samples, tuple(each.now for each in self._sensing.terminal_tracks)))
            if self.flight:
                self.flight.observe(samples)

    def is_flying(self) -> bool:
        """Tell whether a leg has yet to end."""
        if self.flight and self.flight.is_over(self.time_s):
            self.observe()
            self._ended_enu_m, self.flight = self.flight.end_enu_m, None
        return self.flight is not None

    def begin_next_leg(self) -> Waiting[bool]:
        """Hold until the search's next leg is planned, begin it, and tell whether there was one."""
        yield from self.plans.catch_up()
        if self.plans.progress.spot:
            return False
        leg = yield from self.plans.next_leg(self._ended_enu_m or self.trajectory.place_enu_m)
        if leg:
            self.goal_enu_m = self.trajectory.airspace.clamp_point(Vec3.of(leg.waypoints_m[-1]))
            self.begin(leg, SNR_SPACING_M if self.plans.progress.is_by_snr else VERDICT_SPACING_M)
        return leg is not None

    def begin(
        self,
        leg: Leg,
        usual_spacing_m: float = SNR_SPACING_M,
        sampled_until_s: Callable[[], float] | None = None,
    ) -> None:
        """Begin a leg."""
        spacing_m = min(leg.spacing_m, self.settings.motion.sample_spacing_m or usual_spacing_m)
        self.flight = LegFlight(
            dataclasses.replace(leg, spacing_m=spacing_m),
            self.time_s,
            self.settings,
            self.trajectory,
            self._sensing,
            sampled_until_s or self._sampled_until_s,
        )

    def go_to(self, place_enu_m: Vec3) -> None:
        """Fly somewhere at full speed."""
        self.trajectory.fly([place_enu_m])
        self._ended_enu_m = place_enu_m

    def interrupt(self) -> None:
        """Put the leg aside."""
        trajectory = self.trajectory
        place_m, rest_m = trajectory.place_enu_m, trajectory.points_ahead_m
        self.bookmark = Bookmark(
            place_m, rest_m, trajectory.is_cut_short, self.flight, self._ended_enu_m
        )
        self.flight = None

    def carry_on(self, bookmark: Bookmark) -> None:
        """Take the leg up again, from its bookmark's place."""
        _, rest_m, is_cut_short, self.flight, self._ended_enu_m = bookmark
        self.bookmark = None
        self.trajectory.fly(rest_m)
        if is_cut_short:
            self.trajectory.cut_short()
        if self.flight:
            self.flight.await_arrival()

    def drop_bookmark(self) -> None:
        """Give up the leg that was put aside."""
        self.bookmark, self._ended_enu_m = None, None

    def _take(self) -> Samples | None:
        judged, heard = self._sensing.merger.take(), self._sensing.snr_history.take()
        return heard if self.plans.progress.is_by_snr else judged

    def _sampled_until_s(self) -> float:
        sensing = self._sensing
        if self.plans.progress.is_by_snr:
            return sensing.snr_history.until_s(sensing.served)
        is_stuck = any(each.needs_overflight and not each.is_judging for each in sensing.detectors)
        return math.inf if is_stuck else sensing.merger.merged_until_s
