"""Flies legs with real radios, whose readings come late, and passes the samples to the planner."""

import dataclasses
import math
from typing import NamedTuple

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.planner.client import Plans, Waiting
from los_relay_search.mission.relay.sensing_modes import ByVerdict, sensing_mode
from los_relay_search.search.strategy import Leg, Until
from los_relay_search.settings.schema import Settings

# Tune with: docs/tuning.md, "parking".

_BATCH_S = 0.2  # Between batches of samples. The aircraft flies on past an edge for that long.
_DWELL_READINGS = 14  # Of each link in a dwell.
# A slow radio has this long for them, and gives no fewer than this. Verdicts need them all.
_LONGEST_DWELL_S, _LEAST_DWELL_READINGS = 8.0, 4
_PLAN_AHEAD_S = 0.5  # Before braking. With a later plan the aircraft slows down, and goes on.
_PIECE_WAYPOINTS = 200  # A ramp through more takes too much of one tick to plan.
_FINAL_BRAKING_S = 0.4  # The vehicle hardly moves then, so a leg does not wait for those samples.
_NEEDS_MET_S = 1.5  # A glimpse down a street is over sooner.


class _LegInFlight(NamedTuple):
    leg: Leg
    began_s: float
    unflown_m: Floats
    is_calibrating: bool


class Bookmark(NamedTuple):
    """Where flying was interrupted, and all that is needed to go on from there."""

    place_enu_m: Vec3
    rest_enu_m: tuple[Vec3, ...]
    is_cut_short: bool
    in_flight: _LegInFlight | None
    ended_enu_m: Vec3 | None


class Legs:
    """Keeps the promise made to strategies: when a leg is over, they have seen all its samples.

    A leg that `flows_on` gives that up for speed. The next is planned while it is flown.

    Attributes:
        goal_enu_m: Where the strategy's last leg was to end, in the limits as they were then.
    """

    def __init__(
        self, settings: Settings, trajectory: Trajectory, sensing: Sensing, plans: Plans
    ) -> None:
        self._settings, self._trajectory = settings, trajectory
        self._sensing, self._plans = sensing, plans
        self.goal_enu_m: Vec3 | None = None
        self._in_flight: _LegInFlight | None = None
        self._ended_enu_m: Vec3 | None = None  # Where the last leg ended, as its strategy sees it.
        self._before_errand: Bookmark | None = None
        self._time_s = self._observed_s = self._needs_unmet_s = 0.0
        self._arrival: tuple[float, list[int]] | None = None  # When, and each link's count then.
        self._judge_until_s: float | None = None

    @property
    def phase(self) -> str:
        """What the present leg is for, or nothing."""
        return self._in_flight.leg.phase if self._in_flight else ""

    def speed_cap_m_s(self) -> float:
        """Return the speed at which the slowest radio still samples the leg finely enough."""
        if self._in_flight is None or math.isinf(self._in_flight.leg.spacing_m):
            return math.hypot(self._settings.speeds.level_m_s, self._settings.speeds.climb_m_s)
        period_s = max(link.period_s for link in self._sensing.served_health)
        return self._in_flight.leg.spacing_m / period_s

    def tick(self, time_s: float, *, is_sampling: bool) -> None:
        """Pass on a batch of samples if one is due, or drop them."""
        self._time_s = time_s
        if not is_sampling:
            sensing_mode(self._plans).take(self._sensing)
        elif time_s - self._observed_s >= _BATCH_S:
            self.pass_on_samples()

    def pass_on_samples(self) -> None:
        """Give the planner the samples so far, and brake if one meets the leg's condition."""
        self._observed_s, plans = self._time_s, self._plans
        if plans.has_begun and (samples := sensing_mode(plans).take(self._sensing)) is not None:
            plans.observe((samples, self._sensing.terminals.states))
            if (in_flight := self._in_flight) and (
                in_flight.leg.until.met_by(samples).any() or self._has_met_needs(in_flight)
            ):
                self._trajectory.cut_short()

    def is_flying(self) -> bool:
        """Move the leg on, and tell whether it has yet to end."""
        self._flow_on()
        if (in_flight := self._in_flight) and self._is_over(in_flight):
            self.pass_on_samples()
            # Its last waypoint, even if narrower limits kept the aircraft from there. Otherwise the
            # strategy would ask for that place again and again.
            end_m, trajectory = Vec3.of(in_flight.leg.waypoints_m[-1]), self._trajectory
            self._ended_enu_m = trajectory.place_enu_m if trajectory.is_cut_short else end_m
            self._in_flight = None
        return self._in_flight is not None

    def begin_next(self) -> Waiting[bool]:
        """Hold until the strategy's next leg is planned, begin it, and tell whether it had one."""
        yield from self._plans.catch_up()
        if self._plans.progress.spot:
            return False
        leg = yield from self._plans.next_leg(self._ended_enu_m or self._trajectory.place_enu_m)
        if leg:
            self._note_goal(leg)
            self._begin(leg, sensing_mode(self._plans).spacing_m)
        return leg is not None

    def begin_calibration(self, leg: Leg) -> None:
        """Begin a leg that does not wait for verdicts while none can be given."""
        self._begin(leg, ByVerdict.errand_spacing_m, is_calibrating=True)

    def begin_errand(self, leg: Leg) -> None:
        """Begin a leg of the task's own. If interrupted, errands begin again from the first."""
        self._before_errand = self._before_errand or self._bookmark()
        self._begin(leg, sensing_mode(self._plans).errand_spacing_m)

    def go_to(self, place_enu_m: Vec3) -> None:
        """Fly somewhere at full speed."""
        self._trajectory.fly([place_enu_m])
        self._ended_enu_m, self._before_errand = place_enu_m, None

    def drop(self) -> None:
        """Give up the leg and the errands, so that the aircraft's place is where it stands."""
        self._in_flight = self._before_errand = None

    def forget_end(self) -> None:
        """Have the next leg planned from where the aircraft is."""
        self._ended_enu_m = None

    def interrupt(self) -> Bookmark:
        """Put the leg aside."""
        bookmark = self._before_errand or self._bookmark()
        self.drop()
        return bookmark

    def carry_on(self, bookmark: Bookmark) -> None:
        """Take the leg up again, from its bookmark's place. A dwell counts from its start."""
        _, rest_m, is_cut_short, self._in_flight, self._ended_enu_m = bookmark
        self._arrival = self._judge_until_s = None
        self._trajectory.fly(rest_m)
        if is_cut_short:
            self._trajectory.cut_short()

    def _flow_on(self) -> None:
        """Join the next leg on, if it comes in time. Otherwise this one ends with a stop."""
        in_flight, trajectory = self._in_flight, self._trajectory
        if not (in_flight and in_flight.leg.flows_on) or len(in_flight.unflown_m):
            return
        if trajectory.nears_end(_PLAN_AHEAD_S):
            leg = self._plans.leg_ahead(Vec3.of(in_flight.leg.waypoints_m[-1]))
            if leg and trajectory.fly_on(list(map(Vec3.of, leg.waypoints_m[:_PIECE_WAYPOINTS]))):
                self._plans.claim_leg()
                self._note_goal(leg)
                leg = self._spaced(leg, sensing_mode(self._plans).spacing_m)
                unflown_m = leg.waypoints_m[_PIECE_WAYPOINTS:]
                self._in_flight = in_flight._replace(leg=leg, unflown_m=unflown_m)

    def _note_goal(self, leg: Leg) -> None:
        self.goal_enu_m = self._trajectory.airspace.clamp_point(Vec3.of(leg.waypoints_m[-1]))
        self._before_errand = None

    def _spaced(self, leg: Leg, usual_spacing_m: float) -> Leg:
        spacing_m = min(leg.spacing_m, self._settings.motion.sample_spacing_m or usual_spacing_m)
        return dataclasses.replace(leg, spacing_m=spacing_m)

    def _has_met_needs(self, in_flight: _LegInFlight) -> bool:
        if in_flight.leg.until is not Until.NEEDS_MET:
            return False
        level_db, need_db = self._sensing.snr_history.level_db, self._sensing.objective.need_db
        if not all(level_db(link) >= need_db(link) for link in self._sensing.served):
            self._needs_unmet_s = self._time_s
        # The leg must first have failed them, or it would stop at the place that was just tried.
        return in_flight.began_s < self._needs_unmet_s <= self._time_s - _NEEDS_MET_S

    def _bookmark(self) -> Bookmark:
        path = self._trajectory
        rest_m = tuple(path.points_ahead_m)
        return Bookmark(
            path.place_enu_m, rest_m, path.is_cut_short, self._in_flight, self._ended_enu_m
        )

    def _begin(self, leg: Leg, usual_spacing_m: float, *, is_calibrating: bool = False) -> None:
        leg = self._spaced(leg, usual_spacing_m)
        self._arrival = self._judge_until_s = None
        self._fly_a_piece(_LegInFlight(leg, self._time_s, leg.waypoints_m, is_calibrating))

    def _fly_a_piece(self, in_flight: _LegInFlight) -> None:
        self._in_flight = in_flight._replace(unflown_m=in_flight.unflown_m[_PIECE_WAYPOINTS:])
        self._trajectory.fly(list(map(Vec3.of, in_flight.unflown_m[:_PIECE_WAYPOINTS])))

    def _is_over(self, in_flight: _LegInFlight) -> bool:
        """Tell whether the vehicle has stopped, has dwelt if asked to, and has been judged."""
        sensing, time_s = self._sensing, self._time_s
        if self._arrival is None:
            if not self._trajectory.has_arrived:
                return False
            if len(in_flight.unflown_m) and not self._trajectory.is_cut_short:
                self._fly_a_piece(in_flight)
                return False
            self._arrival = time_s, [link.usable_count for link in sensing.health]
        if self._judge_until_s is None:
            if in_flight.leg.until is not Until.DWELT:
                self._judge_until_s = max(time_s - _FINAL_BRAKING_S, in_flight.began_s)
            elif self._has_dwelt(*self._arrival):
                self._judge_until_s = time_s
            else:
                return False
        if in_flight.is_calibrating:
            return not sensing.is_judging or sensing.merger.merged_until_s >= self._judge_until_s
        return sensing_mode(self._plans).sampled_until_s(sensing) >= self._judge_until_s

    def _has_dwelt(self, arrived_s: float, counts: list[int]) -> bool:
        # A silent link here means blocked; where it means unknown, the mission has paused.
        health, time_s = self._sensing.health, self._time_s
        is_long = self._plans.progress.is_by_snr and time_s - arrived_s >= _LONGEST_DWELL_S
        readings = _LEAST_DWELL_READINGS if is_long else _DWELL_READINGS
        return time_s - arrived_s >= self._settings.parking.dwell_s and all(
            health[link].usable_count - counts[link] >= readings or health[link].is_silent(time_s)
            for link in self._sensing.served
        )
