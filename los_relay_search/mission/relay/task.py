"""The states of flight, from take-off to relaying. `Piloting` runs them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.planner.client import Plans, Waiting
from los_relay_search.mission.relay.following import Following
from los_relay_search.mission.relay.heading_sweep import turn_for_signal
from los_relay_search.mission.relay.legs import Bookmark, Legs
from los_relay_search.mission.relay.monitor import RelayMonitor, weak_link
from los_relay_search.mission.relay.roster import Cause, Roster
from los_relay_search.mission.relay.search_job import SAMPLE_ERROR_M, Restart
from los_relay_search.mission.relay.searches import SearchBudget, Searches
from los_relay_search.mission.relay.sensing_modes import sensing_mode
from los_relay_search.mission.relay.sight_test import Proof, SightTest
from los_relay_search.mission.relay.warm_start import WarmStart
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.states import (
    TRANSITIONS,
    Ending,
    Outcome,
    Severity,
    State,
    Step,
    Transition,
    Trigger,
)
from los_relay_search.search.parking import Spot
from los_relay_search.search.strategy import Leg, Until
from los_relay_search.settings.schema import Settings

AIRBORNE_M = 2.0  # The height at which TAKEOFF becomes CLIMBING.
_DISPLACED = "the limits have closed in, and the verified place is outside them"
# What takes each state up again, once the aircraft is back at its place.
_RESUMED_BY = {
    State.CALIBRATING: Trigger.LEVELS_NEEDED,
    State.SEARCHING: Trigger.READY_TO_SEARCH,
    State.PARKING: Trigger.READY_TO_PARK,
    State.RELAYING: Trigger.READY_TO_PARK,
    State.REGAINING: Trigger.PLACE_LOST,
}


class Checkpoint(NamedTuple):
    """All that an interruption keeps. With no bookmark, the sortie resumes with a new search."""

    state: State
    bookmark: Bookmark | None = None


class Task:
    """What the aircraft does while all is well.

    Each state is a generator, which yields to let a tick pass and returns the step out of it. None
    outlives its state: after an interruption a fresh one begins from the `Checkpoint`.

    Attributes:
        monitor: Watches the verified place, for as long as there is one.
        has_given_up: Whether a state has ended the sortie, so that there is nothing to resume.
    """

    def __init__(
        self,
        settings: Settings,
        trajectory: Trajectory,
        roster: Roster,
        plans: Plans,
        energy: Energy,
        warm_start: WarmStart,
    ) -> None:
        self._settings, self.trajectory, self._roster = settings, trajectory, roster
        self._sensing, self._plans, self._warm_start = roster.sensing, plans, warm_start
        self._budget = SearchBudget(settings.budget.search_s, energy)
        self.legs = Legs(settings, trajectory, roster.sensing, plans)
        self._searches = Searches(settings, trajectory, roster, plans, self.legs, warm_start)
        self.checkpoint: Checkpoint | None = None
        self.monitor: RelayMonitor | None = None
        self.following: Following | None = None
        self.has_given_up = False
        self._time_s, self._vehicle = 0.0, Vehicle()
        self._loss: tuple[Vec3, float] | None = None  # Where it lost its place, and the clock then.
        self._running: Waiting[Step] | None = None
        self._states: dict[State, Callable[[], Waiting[Step]]] = {
            State.TAKEOFF: self._takeoff,
            State.CLIMBING: self._climbing,
            State.TRANSIT: self._transit,
            State.CALIBRATING: self._calibrating,
            State.SEARCHING: self._searching,
            State.PARKING: self._parking,
            State.RELAYING: self._relaying,
            State.REGAINING: self._regaining,
            State.FOLLOWING: self._following,
        }

    def tick(
        self, elapsed_s: float, time_s: float, vehicle: Vehicle, state: State, energy: Energy
    ) -> None:
        """Let time pass, whether or not the state is to run."""
        self._time_s, self._vehicle = time_s, vehicle
        is_away = bool(self.checkpoint and self.checkpoint.bookmark)
        self._budget.tick(0.0 if is_away else elapsed_s, energy)
        self._searches.count_searching(elapsed_s if state is State.SEARCHING else 0.0)
        # Hours of samples from one spot would only fill memory, and the way back is no leg's.
        self.legs.tick(time_s, is_sampling=not (is_away or state is State.RELAYING))

    def step(self, state: State) -> Step | None:
        """Run one state for one tick."""
        if state in TRANSITIONS[Trigger.TERMINAL_MOVES][0] and (moving := self._sensing.moving):
            self.legs.drop()
            self.monitor = self._running = self.following = None
            return Transition(Trigger.TERMINAL_MOVES, f"terminal {moving[0] + 1} is moving")
        self._running = self._running or self._states[state]()
        try:
            next(self._running)
        except StopIteration as left:
            step: Step = left.value
            self._running, self.has_given_up = None, isinstance(step, Ending)
            return step
        return None

    def interrupt(self, state: State) -> None:
        """Drop the running state. On the way to an earlier checkpoint, that one stands."""
        self._running = None
        if state in _RESUMED_BY:
            self.checkpoint = Checkpoint(state, self.legs.interrupt())
        elif state is State.FOLLOWING:
            self.checkpoint = Checkpoint(state)

    def _takeoff(self) -> Waiting[Step]:
        height_of = self.trajectory.airspace.height_of
        while not ((here_m := self._vehicle.position_enu_m) and height_of(here_m) > AIRBORNE_M):
            yield
        return Transition(Trigger.AIRBORNE, "airborne")

    def _climbing(self) -> Waiting[Step]:
        while not self.trajectory.has_arrived:
            yield
        if (checkpoint := self.checkpoint) and checkpoint.bookmark:
            self.legs.go_to(checkpoint.bookmark.place_enu_m)
            return Transition(Trigger.BACK_TO_CHECKPOINT, "going back to where it left off")
        if checkpoint:
            self.checkpoint = None
            self._renew_budget()
        return self._searches.from_the_floor(is_void=checkpoint is not None)

    def _transit(self) -> Waiting[Step]:
        while not self.trajectory.has_arrived:
            yield
        checkpoint, self.checkpoint = self.checkpoint, None
        if checkpoint and (bookmark := checkpoint.bookmark):
            missed_m = math.dist(bookmark.place_enu_m, self.trajectory.place_enu_m)
            if self.monitor and missed_m > SAMPLE_ERROR_M:
                self.legs.forget_end()
                return self._lose_place(_DISPLACED)
            self.legs.carry_on(bookmark)
            return Transition(
                _RESUMED_BY[checkpoint.state], "going on with all that it had learned"
            )
        yield from self._plans.catch_up()
        if self._searches.needs_levels and self._searches.calibration.is_due:
            self._searches.calibration.begin()
            return Transition(Trigger.LEVELS_NEEDED, "learning each link's clear level")
        return self._begin_search()

    def _calibrating(self) -> Waiting[Step]:
        calibration, spent = self._searches.calibration, None
        while True:
            if spent := spent or self._budget.spent():
                self.trajectory.cut_short()
            if not self.legs.is_flying():
                if spent or not (leg := calibration.next_leg(self._searches.job.start_enu_m)):
                    break
                self.legs.begin_calibration(leg)
            yield
        if (spent or calibration.has_overflown) and not self._sensing.levels_are_known:
            return spent or self._cannot_tell(self._sensing.why_unreliable())
        return self._begin_search()

    def _searching(self) -> Waiting[Step]:
        searches = self._searches
        while True:
            spent, outdated = searches.stop_early(self._budget.spent()), searches.why_outdated()
            # Among hills a link is silent for minutes, and its terminal is minutes away.
            overdue_link = None if searches.job.is_far else self._roster.overdue_link()
            if spent or outdated or overdue_link is not None:
                self.trajectory.cut_short()
            if not self.legs.is_flying():
                if restart := searches.restart_for(outdated):
                    return restart
                if spent:
                    self._plans.wrap_up()
                elif overdue_link is not None:
                    yield from self._seek_terminal(overdue_link)
                    continue
                if not (yield from self.legs.begin_next()):
                    return (yield from searches.after_finding_nothing())
            if self._plans.progress.is_parking:
                return Transition(Trigger.READY_TO_PARK, spent.reason if spent else "search over")
            yield

    def _parking(self) -> Waiting[Step]:
        if self.monitor:
            return (yield from self._verify_again(self.monitor))
        searches = self._searches
        while True:
            if not self.legs.is_flying():
                if restart := self._restart_if_outdated():
                    return restart
                if not (yield from self.legs.begin_next()):
                    if spot := self._plans.progress.spot:
                        return (yield from self._arrive(spot, self._restart_if_outdated))
                    return (yield from searches.after_failed_parking())
            yield

    def _relaying(self) -> Waiting[Step]:
        patience_s, parked_m = self._settings.parking.lost_after_s, self.trajectory.place_enu_m
        airspace = None
        while not (self.monitor and (loss := self.monitor.watch(self._time_s, patience_s))):
            if self.trajectory.airspace is not airspace:
                airspace, loss = self.trajectory.airspace, _DISPLACED
                if self._is_outside_limits(parked_m):
                    break
            yield
        self._sensing.advance_terminals(must_follow=True)
        return self._lose_place(loss)

    def _regaining(self) -> Waiting[Step]:
        self._loss = self._loss or (self.trajectory.place_enu_m, self._budget.clock_s)
        lost_at_m, lost_s = self._loss
        while True:
            if not self.legs.is_flying():
                if restart := self._restart_if_team_changed():
                    return restart
                if not (yield from self.legs.begin_next()):
                    if spot := self._plans.progress.spot:
                        return (yield from self._arrive(spot, self._restart_if_team_changed))
                    if not (spent := self._budget.spent()):
                        return self._searches.restart(Restart.NOTHING_NEARBY)
                    if self._budget.clock_s > lost_s + self._settings.budget.unknown_relay_s:
                        return spent
                    self._plans.regain(lost_at_m)  # No charge for a search, but it may come back.
            yield

    def _following(self) -> Waiting[Step]:
        self.legs.pass_on_samples()
        self.following = Following(self._settings, self.trajectory, self._roster, self._plans)
        yield from self.following.run(self._warm_start, lambda: self._budget.clock_s)
        self._renew_budget()
        return self._searches.after_following()

    def _begin_search(self) -> Transition:
        self.legs.pass_on_samples()
        self._budget.begin()
        return Transition(Trigger.READY_TO_SEARCH, f"strategy {self._settings.strategy}")

    def _renew_budget(self) -> None:
        self._budget.begin(anew=True)
        self._searches.allow_to_finish()

    def _restart_if_outdated(self) -> Transition | None:
        searches = self._searches
        matters = sensing_mode(self._plans).outdates_parking or searches.is_misjudging
        return searches.restart_for(searches.why_outdated() if matters else None)

    def _restart_if_team_changed(self) -> Transition | None:
        has_changed = self._searches.job.has_other_links
        return self._searches.restart(Restart.TEAM_CHANGED) if has_changed else None

    def _seek_terminal(self, link: int) -> Waiting[None]:
        """Fly towards a terminal until it is heard. Overhead there is nothing in the way."""
        health, place_m = self._sensing.health[link], self._sensing.terminals.places_enu_m[link]
        count, overhead_m = health.usable_count, self.trajectory.airspace.clamp_point(place_m)
        for until in (Until.END, Until.DWELT):
            self.legs.begin_errand(Leg.to(overhead_m, f"call terminal {link + 1}", until))
            while self.legs.is_flying():
                if health.usable_count > count or self._budget.spent():
                    self.trajectory.cut_short()
                yield
            if self.trajectory.is_cut_short:
                return
        reason = f"{health.options.topic} is silent even close to it"
        if self._roster.set_aside(link, Cause.SILENT, reason):
            self._sensing.snr_history.forget(link)

    def _arrive(self, spot: Spot, restart_if_due: Callable[[], Transition | None]) -> Waiting[Step]:
        """Make the last checks between a verified spot and relaying: level, sight and heading."""
        if objection := self._restart_if_team_changed() or self._object_to_level(spot):
            return objection
        proof = self._sight_proof()
        while not (objection := self._object_to_verdicts()):
            try:
                leg = next(proof)
            except StopIteration as proved:
                spot = yield from self._turn_for_signal(spot)
                if (goal_m := self.legs.goal_enu_m) and self._is_outside_limits(goal_m):
                    return self._lose_place(_DISPLACED)
                return self._relay(spot, in_sight=proved.value)
            if leg:
                self.legs.begin_errand(leg)
            yield
            while self.legs.is_flying():
                yield
            if restart := restart_if_due() or self._restart_if_team_changed():
                return restart
        return objection

    def _object_to_level(self, spot: Spot) -> Step | None:
        least_db = self._settings.detector.weakest_clear_db
        if not (weak := weak_link(self._sensing, spot, self.trajectory.place_enu_m, least_db)):
            return None
        link, reason = weak
        if self._roster.set_aside(link, Cause.OUT_OF_REACH, reason):
            return self._searches.restart(Restart.TEAM_CHANGED)
        spent = self._searches.stopped_early
        if spent and not self._sensing.health[link].complaint(self._time_s):
            # The link is sound, and a longer search might have left its shadow.
            return Ending(spent.outcome, f"{spent.reason}, and {reason}")
        return self._cannot_tell(reason, "lower detector.weakest_clear_db")

    def _object_to_verdicts(self) -> Ending | None:
        reason = sensing_mode(self._plans).can_misjudge and self._sensing.why_unreliable()
        return self._cannot_tell(reason) if reason else None

    def _sight_proof(self) -> Proof:
        path = self.trajectory
        test = SightTest(self._sensing, self._plans, path.airspace, path.place_enu_m)
        # A search that stops for the needs has mostly seen too little, and would claim falsely.
        if self._roster.unserved or (self._settings.has_needs and self._plans.progress.is_by_snr):
            return test.skipped()
        if self._searches.job.is_far:  # The signs of sight were fitted in cities.
            return test.skipped()
        is_hurried = self._budget.spent() or self._settings.parking.margin_m == 0
        climbs = sensing_mode(self._plans).climbs_for_sight and not is_hurried
        return test.by_climbing() if climbs else test.without_flying()

    def _turn_for_signal(self, spot: Spot) -> Waiting[Spot]:
        if self._settings.heading != "signal" or self._budget.is_battery_low:
            return spot
        heading, budget = self.trajectory.heading, self._budget
        snrs_db = yield from turn_for_signal(heading, self._sensing, lambda: budget.clock_s)
        is_whole = len(spot.snrs_db) == len(snrs_db) and math.isfinite(sum(snrs_db))
        return replace(spot, snrs_db=snrs_db) if is_whole else spot

    def _verify_again(self, monitor: RelayMonitor) -> Waiting[Step]:
        """Measure before it relays from a place that it has been away from."""
        parked_m = self.trajectory.place_enu_m
        while self.trajectory.heading.is_turning:
            yield
        self.legs.begin_errand(Leg.to(parked_m, "dwell", Until.DWELT))
        while self.legs.is_flying():
            yield
        if loss := _DISPLACED if self._is_outside_limits(parked_m) else monitor.loss():
            return self._lose_place(loss)
        return self._relay(monitor.spot, in_sight=monitor.in_sight)

    def _is_outside_limits(self, place_m: Vec3) -> bool:
        return math.dist(self.trajectory.airspace.clamp_point(place_m), place_m) > SAMPLE_ERROR_M

    def _relay(self, spot: Spot, *, in_sight: bool) -> Transition:
        links = self._searches.job.links
        self.monitor = RelayMonitor(self._sensing, spot, links, self._time_s, in_sight=in_sight)
        self._searches.note_parked(self.monitor.score_db)
        self.legs.drop()
        severity = Severity.WARNING if self.monitor.shortfall else None
        return Transition(Trigger.VERIFIED, self.monitor.summary, severity)

    def _lose_place(self, loss: str) -> Transition:
        self._renew_budget()
        self.legs.drop()
        self.monitor = self._loss = None
        if self._searches.job.has_other_links:
            return self._searches.restart(Restart.TEAM_CHANGED, loss)
        self._plans.regain(self.trajectory.place_enu_m)
        return Transition(Trigger.PLACE_LOST, loss)

    def _cannot_tell(self, reason: str, cure: str = "set detector.mode to threshold") -> Ending:
        """End a sortie whose links cannot be judged, with the likeliest cure."""
        complaints = filter(None, (link.complaint(self._time_s) for link in self._sensing.health))
        advice = next(complaints, f"check the terminal, or {cure}")
        return Ending(Outcome.CANNOT_TELL, f"{reason}; {advice}")
