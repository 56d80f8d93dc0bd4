"""The states of flight, from take-off to relaying. `Mission` guards them and ends them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.calibration import Calibration
from los_relay_search.mission.energy import Energy
from los_relay_search.mission.heading import turn_for_signal
from los_relay_search.mission.helm import Helm
from los_relay_search.mission.plans import Plans, Waiting
from los_relay_search.mission.proof import Proof, SightTest
from los_relay_search.mission.sampler import Sampler
from los_relay_search.mission.search_budget import SearchBudget
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.states import Ending, Outcome, State
from los_relay_search.mission.station import Station, weak_link
from los_relay_search.search.options import Tuning
from los_relay_search.search.parking import Spot
from los_relay_search.search.strategy import Leg, Problem, Until

AIRBORNE_M = 2.0
_SAMPLE_ERROR_M = 1.0
_MOVED = "a terminal has moved"
_DISPLACED = "the limits have closed in, and the verified place is outside them"
_FENCE_CHANGED = "PX4's geofence has changed"
_MISJUDGING = "the links cannot be judged without a flight over the terminals"
_RESUMES_AS = {
    State.CALIBRATING: State.CALIBRATING,
    State.SEARCHING: State.SEARCHING,
    State.PARKING: State.PARKING,
    State.RELAYING: State.PARKING,
    State.REGAINING: State.REGAINING,
}

Step = tuple[State, str] | Ending  # The next state and why, or the end.


class Task:
    """What the aircraft does while all is well.

    Each state is a generator, which yields to let a tick pass and returns the step out of it.
    That of an interrupted state waits, and goes on once the aircraft is back at the same place.
    """

    def __init__(
        self, settings: Settings, helm: Helm, sensing: Sensing, plans: Plans, energy: Energy
    ) -> None:
        self._settings, self._helm, self._sensing = settings, helm, sensing
        self._plans, self._budget = plans, SearchBudget(settings.budget.search_s, energy)
        self.sampler = Sampler(settings, helm, sensing, plans)
        self._time_s, self._vehicle = 0.0, Vehicle()
        self._left_off_in = State.WAITING
        self._stopped_early: Ending | None = None
        self._has_retried = False
        self._calibration = Calibration(sensing, helm.airspace)
        self._proof: Proof | None = None
        self._station: Station | None = None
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
        }
        self._new_search()
        helm.fly([])

    def tick(self, elapsed_s: float, time_s: float, vehicle: Vehicle, state: State) -> None:
        """Let time pass, whether or not the state is to run."""
        self._time_s, self._vehicle = time_s, vehicle
        self._budget.clock_s += 0.0 if self.sampler.bookmark else elapsed_s
        self.sampler.tick(time_s, is_parked=state is State.RELAYING)

    def step(self, state: State) -> Step | None:
        """Run one state for one tick."""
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
        if self._searched_airspace is not self._helm.airspace:
            self._new_search(keeps_samples=not self._terminal_has_moved())
        return self._go_to_start("above the floor")

    def _transit(self) -> Waiting[Step]:
        while not self._helm.has_arrived:
            yield
        if bookmark := self.sampler.bookmark:
            self.sampler.carry_on(bookmark)
            missed_m = math.dist(bookmark.place_enu_m, self._helm.place_enu_m)
            if self._station and missed_m > _SAMPLE_ERROR_M:
                return self._regain(_DISPLACED)
            return _RESUMES_AS[self._left_off_in], "going on with all that it had learned"
        yield from self._plans.catch_up()
        if self._needs_levels and self._calibration.is_due:
            return State.CALIBRATING, "learning each link's clear level"
        return self._begin_search()

    def _calibrating(self) -> Waiting[Step]:
        sensing, calibration = self._sensing, self._calibration
        legs, spent = calibration.legs(self._start_enu_m), None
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
                if self._stopped_early:
                    self._plans.wrap_up()
                elif outdated:
                    return self._search_again(outdated)
                if not (yield from self.sampler.begin_next_leg()):
                    return self._nothing_found()
                if self._plans.progress.is_parking:
                    early = self._stopped_early
                    return State.PARKING, early.reason if early else "search over"
            yield

    def _parking(self) -> Waiting[Step]:
        if station := self._station:
            return (yield from self._parking_again(station))
        while True:
            if not self.sampler.is_flying():
                # Verdicts are checked on the spot, wherever the terminals are; levels are not.
                outdated = self._why_outdated() if self._is_by_snr or self._is_misjudging else ""
                if outdated and not self._stopped_early:
                    return self._search_again(outdated)
                if step := (yield from self._verify(self._give_up_or_retry)):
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
        self._station = self._new_station(station.spot, in_sight=self.in_sight)
        return State.RELAYING, self._station.account

    def _relaying(self) -> Waiting[Step]:
        patience_s, parked_m = self._settings.parking.lost_after_s, self._helm.place_enu_m
        airspace = None
        while not (self._station and (loss := self._station.watch(self._time_s, patience_s))):
            if self._helm.airspace is not airspace:
                airspace, loss = self._helm.airspace, _DISPLACED
                if math.dist(airspace.clamp_point(parked_m), parked_m) > _SAMPLE_ERROR_M:
                    break
            yield
        return self._regain(loss)

    def _regain(self, loss: str) -> Step:
        self._budget.begin(anew=True)
        self._stopped_early = self._station = None
        self._plans.regain(self._helm.place_enu_m)
        return State.REGAINING, loss

    def _regaining(self) -> Waiting[Step]:
        lost_at_m, give_up_s = self._helm.place_enu_m, self._budget.clock_s
        give_up_s += self._settings.budget.unknown_relay_s

        def start_over() -> Step | None:
            if not (spent := self._budget.spent()):
                for link in range(len(self._sensing.health)):
                    self._sensing.hearing.forget(link)
                return self._search_again("no place nearby brings the link back")
            self._plans.regain(lost_at_m)  # There is no charge for a search, but it may come back.
            return spent if self._budget.clock_s > give_up_s else None

        while self.sampler.is_flying() or not (step := (yield from self._verify(start_over))):
            yield
        return step

    def _verify(self, on_failure: Callable[[], Step | None]) -> Waiting[Step | None]:
        """Begin the next leg that verifies a place, or else leave the state."""
        if not self._proof and (yield from self.sampler.begin_next_leg()):
            return None
        spot = self._plans.progress.spot
        return (yield from self._relay(spot)) if spot else on_failure()

    def _give_up_or_retry(self) -> Step:
        # Levels, unlike verdicts, are never wrong enough to be worth forgetting.
        has_no_retry = self._has_retried or self._is_by_snr
        if self._stopped_early or (has_no_retry and not self._terminal_has_moved()):
            return self._nothing_found()
        self._has_retried = True
        doubt = "no candidate held up, so the samples may have been wrong"
        return self._search_again(_MOVED if self._terminal_has_moved() else doubt)

    def _relay(self, spot: Spot) -> Waiting[Step | None]:
        """Fly what the claim of sight needs, and then begin to relay."""
        sensing, least_db = self._sensing, self._settings.detector.weakest_clear_db
        if self._proof is None and (
            weak := weak_link(sensing, spot, self._helm.place_enu_m, least_db)
        ):
            return self._cannot_tell(weak, "lower detector.weakest_clear_db")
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
            if spot.snrs_db and math.isfinite(sum(snrs_db)):
                spot = replace(spot, snrs_db=snrs_db)
        self._station = self._new_station(spot, in_sight=in_sight)
        return State.RELAYING, self._station.account

    def _clock_s(self) -> float:
        return self._budget.clock_s

    def _new_station(self, spot: Spot, *, in_sight: bool = False) -> Station:
        return Station(self._sensing, spot, self._time_s, in_sight=in_sight)

    def _new_proof(self) -> Proof:
        test = SightTest(self._sensing, self._plans, self._helm.airspace, self._helm.place_enu_m)
        if self._budget.spent() or self._settings.parking.margin_m == 0:
            return test.as_it_stands()
        # The other strategies are after sight, and so will give up a little distance for it.
        return test.by_approaching() if self._is_by_snr else test.by_climbing()

    def _begin_search(self) -> Step:
        self.sampler.observe()
        self._budget.begin()
        return State.SEARCHING, f"strategy {self._settings.strategy}"

    def _search_again(self, reason: str) -> Step:
        self._new_search(keeps_samples=reason == _FENCE_CHANGED)
        return self._go_to_start(reason)

    def _go_to_start(self, reason: str) -> Step:
        self.sampler.go_to(self._start_enu_m)
        return State.TRANSIT, reason

    def _nothing_found(self) -> Step:
        if self._needs_levels and not self._stopped_early and self._calibration.insist():
            return self._search_again("a link has never been clear")
        goal = "hear" if self._is_by_snr else "see"
        reason = f"no place inside the limits could be verified to {goal} both terminals"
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
        if self._terminal_has_moved():
            return _MOVED
        if self._is_misjudging:
            return _MISJUDGING
        return _FENCE_CHANGED if self._helm.limits.geofence != self._searched_geofence else ""

    def _terminal_has_moved(self) -> bool:
        return self._sensing.has_moved_from(self._searched_terminals_m)

    def _new_search(self, *, keeps_samples: bool = False) -> None:
        settings, terminals_m = self._settings, self._sensing.terminals_enu_m
        pair = PairFrame(*terminals_m)
        problem = Problem(
            separation_m=pair.separation_m,
            heights_m=(terminals_m[0].z, terminals_m[1].z),
            airspace=self._helm.airspace.in_pair_frame(pair),
            speeds=settings.speeds,
            margin_m=self._margin_m(),
            sample_error_m=_SAMPLE_ERROR_M,
            tuning=Tuning(settings.staged, settings.skyline),
        )
        self._searched_terminals_m, self._searched_airspace = terminals_m, self._helm.airspace
        self._start_enu_m, self._proof = Vec3.of(pair.to_enu(np.array(problem.start_m))), None
        self._searched_geofence = self._helm.limits.geofence
        self._plans.begin(settings.strategy, problem, pair, keeps_samples=keeps_samples)

    def _margin_m(self) -> float:
        """With a slow radio, the estimate has time to wander between the ring and the parking."""
        margin_m = self._settings.parking.margin_m
        return margin_m + _SAMPLE_ERROR_M if self._sensing.is_slow and margin_m else margin_m
