"""The states of flight, from take-off to relaying. `Mission` guards them and ends them."""

import math
from collections.abc import Callable
from dataclasses import replace

from los_relay_search.mission.assignment import (
    FENCE_CHANGED,
    MOVED,
    SAMPLE_ERROR_M,
    TEAM_CHANGED,
    Assignment,
)
from los_relay_search.mission.calibration import Calibration
from los_relay_search.mission.energy import Energy
from los_relay_search.mission.heading import turn_for_signal
from los_relay_search.mission.helm import Helm
from los_relay_search.mission.plans import Plans, Waiting
from los_relay_search.mission.proof import Proof, SightTest
from los_relay_search.mission.pursuit import Pursuit
from los_relay_search.mission.roster import Cause, Roster
from los_relay_search.mission.sampler import Sampler
from los_relay_search.mission.search_budget import SearchBudget
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.states import Ending, Outcome, State
from los_relay_search.mission.station import Station, weak_link
from los_relay_search.mission.warm_start import WarmStart
from los_relay_search.search.belief import Belief
from los_relay_search.search.parking import Spot
from los_relay_search.search.strategy import Leg, Until

AIRBORNE_M = 2.0
_DISPLACED = "the limits have closed in, and the verified place is outside them"
_NOT_AS_TOLD = "the prior's place is not as good as it was"
_NOT_CONFIRMED = "the place that it followed to is not good enough"
_MISJUDGING = "the links cannot be judged without a flight over the terminals"
_RESUMES_AS = {
    State.CALIBRATING: State.CALIBRATING,
    State.SEARCHING: State.SEARCHING,
    State.PARKING: State.PARKING,
    State.RELAYING: State.PARKING,
    State.REGAINING: State.REGAINING,
}

_MAY_FOLLOW = frozenset({State.SEARCHING, State.PARKING, State.RELAYING, State.REGAINING})
# Where a terminal comes to rest, the aircraft stays if the weakest link has this much to spare
# and is not far under the last level parked at.
_SPARE_DB, _UNDER_PARKED_DB = 10.0, 6.0

Step = tuple[State, str] | Ending  # The next state and why, or the end.


class Task:
    """What the aircraft does while all is well.

    Each state is a generator, which yields to let a tick pass and returns the step out of it.
    That of an interrupted state waits, and goes on once the aircraft is back at the same place.
    """

    def __init__(
        self,
        settings: Settings,
        helm: Helm,
        roster: Roster,
        plans: Plans,
        energy: Energy,
        *,
        warm_start: WarmStart,
    ) -> None:
        self._settings, self._helm, self._roster = settings, helm, roster
        self._sensing = sensing = roster.sensing
        self._warm_start = warm_start
        self._plans, self._budget = plans, SearchBudget(settings.budget.search_s, energy)
        self.sampler = Sampler(settings, helm, sensing, plans)
        self._time_s, self._vehicle = 0.0, Vehicle()
        self._left_off_in = State.WAITING
        self._stopped_early: Ending | None = None
        self._has_retried = False
        self._calibration = Calibration(sensing, helm.airspace)
        self._proof: Proof | None = None
        self._station: Station | None = None
        self._pursuit: Pursuit | None = None
        self._parked_db, self._searched_s = math.nan, 0.0
        self._running: dict[State, Waiting[Step]] = {}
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
        self._assignment = self._assign(warm_start.first_belief(), keeps_samples=False)
        helm.fly([])

    def tick(self, elapsed_s: float, time_s: float, vehicle: Vehicle, state: State) -> None:
        """Let time pass, whether or not the state is to run."""
        self._time_s, self._vehicle = time_s, vehicle
        self._budget.clock_s += 0.0 if self.sampler.bookmark else elapsed_s
        self._searched_s += elapsed_s if state is State.SEARCHING else 0.0
        self.sampler.tick(time_s, is_parked=state is State.RELAYING)

    def step(self, state: State) -> Step | None:
        """Run one state for one tick."""
        if state in _MAY_FOLLOW and (moving := self._sensing.moving):
            self._running.pop(state, None)
            return State.FOLLOWING, f"terminal {moving[0] + 1} is moving"
        if state not in self._running:
            self._running[state] = self._states[state]()
        try:
            next(self._running[state])
        except StopIteration as left:
            del self._running[state]
            step: Step = left.value
            return step
        return None

    def interrupt(self, state: State) -> None:
        """Keep what the state was doing, for `resume`."""
        if state in _RESUMES_AS:
            self._left_off_in = state
            self.sampler.interrupt()
        self._running = {s: run for s, run in self._running.items() if _RESUMES_AS.get(s) is s}

    def resume(self, energy: Energy) -> None:
        """Climb again, and then go back to where it was interrupted."""
        self._budget.energy = energy
        self._helm.fly([])

    @property
    def in_sight(self) -> bool:
        """Whether it is parked, and claims line of sight to every terminal."""
        return self._station is not None and self._station.in_sight

    @property
    def enough_db(self) -> float | None:
        """As `Station.enough_db`, while it is parked."""
        return self._station.enough_db if self._station else None

    @property
    def is_relaying_on_the_move(self) -> bool:
        """Whether it follows a terminal, and has heard every link while it did."""
        return self._pursuit is not None and self._pursuit.has_heard_all

    def speed_cap_m_s(self) -> float:
        """Return the speed at which the slower radio still samples the path finely enough."""
        if self.sampler.flight is None:
            return math.hypot(self._settings.speeds.level_m_s, self._settings.speeds.climb_m_s)
        return self.sampler.flight.speed_cap_m_s()

    def _takeoff(self) -> Waiting[Step]:
        while not ((position_m := self._vehicle.position_enu_m) and position_m.z > AIRBORNE_M):
            yield
        return State.CLIMBING, "airborne"

    def _climbing(self) -> Waiting[Step]:
        while not self._helm.has_arrived:
            yield
        if bookmark := self.sampler.bookmark:
            self.sampler.go_to(bookmark.place_enu_m)
            return State.TRANSIT, "going back to where it left off"
        was = self._assignment
        if was.airspace is not self._helm.airspace or was.has_other_links or self._pursuit:
            belief = Belief() if was.has_moved else was.belief
            self._assignment = self._assign(belief, keeps_samples=not was.has_moved)
        return self._go_to_start("above the floor")

    def _transit(self) -> Waiting[Step]:
        while not self._helm.has_arrived:
            yield
        if bookmark := self.sampler.bookmark:
            self.sampler.carry_on(bookmark)
            missed_m = math.dist(bookmark.place_enu_m, self._helm.place_enu_m)
            if self._station and missed_m > SAMPLE_ERROR_M:
                return self._regain(_DISPLACED)
            return _RESUMES_AS[self._left_off_in], "going on with all that it had learned"
        yield from self._plans.catch_up()
        if self._needs_levels and self._calibration.is_due:
            return State.CALIBRATING, "learning each link's clear level"
        return self._begin_search()

    def _calibrating(self) -> Waiting[Step]:
        sensing, calibration = self._sensing, self._calibration
        legs, spent = calibration.legs(self._assignment.start_enu_m), None
        while True:
            if spent := spent or self._budget.spent():
                self._helm.cut_short()
            if not self.sampler.is_flying():
                if spent or (leg := next(legs, None)) is None:
                    break
                self.sampler.begin(leg, sampled_until_s=calibration.sampled_until_s)
            yield
        if (spent or calibration.has_overflown) and not sensing.levels_are_known:
            return spent or self._cannot_tell(sensing.doubt())
        return self._begin_search()

    def _searching(self) -> Waiting[Step]:
        while True:
            self._stopped_early = self._stopped_early or self._budget.spent()
            outdated = self._why_outdated()
            if self._stopped_early or outdated:
                self._helm.cut_short()
            if not self.sampler.is_flying():
                if outdated == TEAM_CHANGED or (outdated and not self._stopped_early):
                    return self._search_again(outdated)
                if self._stopped_early:
                    self._plans.wrap_up()
                elif (link := self._roster.overdue_link()) is not None:
                    yield from self._call(link)
                    continue
                if not (yield from self.sampler.begin_next_leg()):
                    return (yield from self._nothing_found())
                if self._plans.progress.is_parking:
                    early = self._stopped_early
                    return State.PARKING, early.reason if early else "search over"
            yield

    def _call(self, link: int) -> Waiting[None]:
        """Fly towards a terminal until it is heard. Overhead there is nothing in the way."""
        health, place_m = self._sensing.health[link], self._sensing.places_enu_m[link]
        count, overhead_m = health.usable_count, self._helm.airspace.clamp_point(place_m)
        for until in (Until.END, Until.DWELT):
            self.sampler.begin(Leg.to(overhead_m, f"call terminal {link + 1}", until))
            while self.sampler.is_flying():
                if health.usable_count > count or self._budget.spent():
                    self._helm.cut_short()
                yield
            if self._helm.is_cut_short:
                return
        reason = f"{health.options.topic} is silent even close to it"
        if self._roster.set_aside(link, Cause.SILENT, reason):
            self._sensing.hearing.forget(link)

    def _parking(self) -> Waiting[Step]:
        if station := self._station:
            return (yield from self._parking_again(station))
        while True:
            if not self.sampler.is_flying():
                # Verdicts are checked on the spot, wherever the terminals are; levels are not.
                outdated = self._why_outdated() if self._is_by_snr or self._is_misjudging else ""
                if outdated == TEAM_CHANGED or (outdated and not self._stopped_early):
                    return self._search_again(outdated)
                if not (yield from self._begin_verifying()):
                    spot = self._plans.progress.spot
                    if step := (
                        yield from (self._relay(spot) if spot else self._give_up_or_retry())
                    ):
                        return step
            yield

    def _parking_again(self, station: Station) -> Waiting[Step]:
        """Measure before it relays from a place that it has been away from."""
        while self._helm.heading.is_turning:
            yield
        self.sampler.begin(Leg.to(self._helm.place_enu_m, "dwell", Until.DWELT))
        while self.sampler.is_flying():
            yield
        if loss := station.loss():
            return self._regain(loss)
        self._station = self._new_station(station.spot, in_sight=station.in_sight)
        return State.RELAYING, self._station.account

    def _relaying(self) -> Waiting[Step]:
        patience_s, parked_m = self._settings.parking.lost_after_s, self._helm.place_enu_m
        airspace = None
        while not (self._station and (loss := self._station.watch(self._time_s, patience_s))):
            if self._helm.airspace is not airspace:
                airspace, loss = self._helm.airspace, _DISPLACED
                if math.dist(airspace.clamp_point(parked_m), parked_m) > SAMPLE_ERROR_M:
                    break
            yield
        self._sensing.advance_courses(must_follow=True)
        return self._regain(loss)

    def _following(self) -> Waiting[Step]:
        self.sampler.flight = self._station = None
        self.sampler.observe()
        self._pursuit = Pursuit(self._helm, self._sensing, self._roster, self._plans)
        yield from self._pursuit.run(self._settings, self._warm_start.hearsay(), self._clock_s)
        self._begin_budget_anew()
        belief = self._belief_from_here()
        if not math.isnan(self._parked_db):
            least_db = self._settings.follow.least_snr_db + _SPARE_DB
            belief = replace(belief, expected_db=max(least_db, self._parked_db - _UNDER_PARKED_DB))
        self._assignment = self._assign(belief, keeps_samples=True)
        return self._go_to_start("the terminals are at rest")

    def _regain(self, loss: str) -> Step:
        self._begin_budget_anew()
        if self._assignment.has_other_links:
            return self._search_again(TEAM_CHANGED, loss)
        self._station = None
        self._plans.regain(self._helm.place_enu_m)
        return State.REGAINING, loss

    def _begin_budget_anew(self) -> None:
        self._budget.begin(anew=True)
        self._stopped_early = None

    def _regaining(self) -> Waiting[Step]:
        lost_at_m, give_up_s = self._helm.place_enu_m, self._budget.clock_s
        give_up_s += self._settings.budget.unknown_relay_s

        def start_over() -> Step | None:
            if not (spent := self._budget.spent()):
                self._warm_start.give_up()
                for link in range(len(self._sensing.health)):
                    self._sensing.hearing.forget(link)
                return self._search_again("no place nearby brings the link back")
            self._plans.regain(lost_at_m)  # There is no charge for a search, but it may come back.
            return spent if self._budget.clock_s > give_up_s else None

        while True:
            if not self.sampler.is_flying():
                if self._assignment.has_other_links:
                    return self._search_again(TEAM_CHANGED)
                if not (yield from self._begin_verifying()):
                    spot = self._plans.progress.spot
                    if step := ((yield from self._relay(spot)) if spot else start_over()):
                        return step
            yield

    def _begin_verifying(self) -> Waiting[bool]:
        """Begin the strategy's next leg that verifies a place, and tell whether there was one."""
        return not self._proof and (yield from self.sampler.begin_next_leg())

    def _give_up_or_retry(self) -> Waiting[Step]:
        if self._assignment.belief.has_a_place:
            if math.isnan(self._parked_db):
                self._warm_start.give_up()
                return self._search_again(_NOT_AS_TOLD)
            return self._search_again(_NOT_CONFIRMED)
        # Levels, unlike verdicts, are never wrong enough to be worth forgetting.
        has_no_retry, has_moved = self._has_retried or self._is_by_snr, self._assignment.has_moved
        if self._stopped_early or (has_no_retry and not has_moved):
            return (yield from self._nothing_found())
        self._has_retried = True
        doubt = "no candidate held up, so the samples may have been wrong"
        return self._search_again(MOVED if has_moved else doubt)

    def _relay(self, spot: Spot) -> Waiting[Step | None]:
        """Fly what the claim of sight needs, and then begin to relay."""
        sensing, least_db = self._sensing, self._settings.detector.weakest_clear_db
        if self._assignment.has_other_links:
            return self._search_again(TEAM_CHANGED)
        if self._proof is None and (
            weak := weak_link(sensing, spot, self._helm.place_enu_m, least_db)
        ):
            if self._roster.set_aside(weak[0], Cause.OUT_OF_REACH, weak[1]):
                return self._search_again(TEAM_CHANGED)
            return self._cannot_tell(weak[1], "lower detector.weakest_clear_db")
        if not self._is_by_snr and (doubt := sensing.doubt()):
            return self._cannot_tell(doubt)
        self._proof = self._proof or self._new_proof()
        try:
            if leg := next(self._proof):
                self.sampler.begin(leg)
        except StopIteration as proved:
            self._proof, in_sight = None, proved.value
        else:
            return None
        if self._settings.heading == "signal" and not self._budget.energy.why_park():
            snrs_db = yield from turn_for_signal(self._helm.heading, sensing, self._clock_s)
            if len(spot.snrs_db) == len(snrs_db) and math.isfinite(sum(snrs_db)):
                spot = replace(spot, snrs_db=snrs_db)
        self._station = self._new_station(spot, in_sight=in_sight)
        return State.RELAYING, self._station.account

    def _clock_s(self) -> float:
        return self._budget.clock_s

    def _new_station(self, spot: Spot, *, in_sight: bool = False) -> Station:
        self._parked_db, links = min(spot.snrs_db, default=math.nan), self._assignment.links
        return Station(self._sensing, spot, links, self._time_s, in_sight=in_sight)

    def _new_proof(self) -> Proof:
        test = SightTest(self._sensing, self._plans, self._helm.airspace, self._helm.place_enu_m)
        if self._roster.unserved:
            return test.forgone()
        is_warm = self._assignment.belief.has_a_place or self._warm_start.has_a_map
        is_in_a_hurry = self._budget.spent() or is_warm
        if is_in_a_hurry or self._settings.parking.margin_m == 0:
            return test.as_it_stands()
        # The other strategies are after sight, and so will give up a little distance for it.
        return test.by_approaching() if self._is_by_snr else test.by_climbing()

    def _begin_search(self) -> Step:
        self.sampler.observe()
        self._budget.begin()
        return State.SEARCHING, f"strategy {self._settings.strategy}"

    def _search_again(self, cause: str, reason: str = "") -> Step:
        """Begin a new search, with all that the cause leaves standing."""
        # A followed terminal's grid is forgotten as it moves, and the other grids still hold.
        goes_on = cause in (TEAM_CHANGED, _NOT_CONFIRMED) or (
            cause == MOVED and self._sensing.courses
        )
        belief = self._belief_from_here() if goes_on else Belief()
        keeps_samples = bool(goes_on) or cause in (FENCE_CHANGED, _NOT_AS_TOLD)
        self._assignment = self._assign(belief, keeps_samples=keeps_samples)
        return self._go_to_start(reason or cause)

    def _belief_from_here(self) -> Belief:
        return Belief(start_m=self._helm.place_enu_m, searched_s=self._searched_s)

    def _go_to_start(self, reason: str) -> Step:
        self.sampler.go_to(self._assignment.start_enu_m)
        return State.TRANSIT, reason

    def _nothing_found(self) -> Waiting[Step]:
        if self._roster.can_spare:
            served, grids = self._sensing.served, self._sensing.hearing.grids
            for column in (yield from self._plans.odd_ones_out([grids[link] for link in served])):
                reason = "no place was found that hears it with the others"
                self._roster.set_aside(served[column], Cause.OUT_OF_REACH, reason)
            return self._search_again(TEAM_CHANGED)
        if self._needs_levels and not self._stopped_early and self._calibration.insist():
            return self._search_again("a link has never been clear")
        goal = "hear" if self._is_by_snr else "see"
        whom = "the terminal" if len(self._sensing.health) == 1 else "both terminals"
        reason = f"no place inside the limits could be verified to {goal} {whom}"
        if self._stopped_early:
            return Ending(
                self._stopped_early.outcome, f"{self._stopped_early.reason}, and {reason}"
            )
        return Ending(Outcome.NO_POSITION, reason)

    def _cannot_tell(self, doubt: str, or_else: str = "set detector.mode to threshold") -> Ending:
        complaints = filter(None, (link.complaint(self._time_s) for link in self._sensing.health))
        cure = f"check the terminal, or {or_else}"
        return Ending(Outcome.CANNOT_TELL, f"{doubt}; {next(complaints, cure)}")

    @property
    def _is_by_snr(self) -> bool:
        return self._plans.progress.is_by_snr

    @property
    def _needs_levels(self) -> bool:
        return self._settings.detector.mode == "learned" and not self._is_by_snr

    @property
    def _is_misjudging(self) -> bool:
        return self._needs_levels and self._calibration.is_overdue

    def _why_outdated(self) -> str:
        """Say why what the search has learned no longer holds, or nothing."""
        outdated = self._assignment.why_outdated()
        return _MISJUDGING if outdated != MOVED and self._is_misjudging else outdated

    def _assign(self, belief: Belief, *, keeps_samples: bool) -> Assignment:
        self.sampler.observe()  # The grids have these already, so they must go to the old search.
        assignment = Assignment(self._settings, self._helm, self._sensing, belief)
        assignment.begin(self._plans, self._warm_start.hearsay(), keeps_samples=keeps_samples)
        self._proof = self._station = self._pursuit = None
        return assignment
