"""The states of flight, from take-off to relaying. `Piloting` runs them."""

import math
from collections.abc import Callable

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.planner.client import Plans, Waiting
from los_relay_search.mission.relay.arrival import Arrival, cannot_tell
from los_relay_search.mission.relay.following import Pursuit
from los_relay_search.mission.relay.legs import Sampler
from los_relay_search.mission.relay.monitor import RelayMonitor
from los_relay_search.mission.relay.roster import Cause, Roster
from los_relay_search.mission.relay.search_budget import SearchBudget
from los_relay_search.mission.relay.search_job import SAMPLE_ERROR_M, TEAM_CHANGED
from los_relay_search.mission.relay.searches import SearchManager
from los_relay_search.mission.relay.warm_start import WarmStart
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.states import Ending, State, Step
from los_relay_search.search.parking import Spot
from los_relay_search.search.strategy import Leg, Until
from los_relay_search.settings.schema import Settings

AIRBORNE_M = 2.0  # The height at which TAKEOFF becomes CLIMBING.
_DISPLACED = "the limits have closed in, and the verified place is outside them"
_RESUMES_AS = {
    State.CALIBRATING: State.CALIBRATING,
    State.SEARCHING: State.SEARCHING,
    State.PARKING: State.PARKING,
    State.RELAYING: State.PARKING,
    State.REGAINING: State.REGAINING,
}

_MAY_FOLLOW = frozenset({State.SEARCHING, State.PARKING, State.RELAYING, State.REGAINING})


class Task:
    """What the aircraft does while all is well.

    Each state is a generator, which yields to let a tick pass and returns the step out of it.
    That of an interrupted state waits, and goes on once the aircraft is back at the same place.

    Attributes:
        has_given_up: Whether a state has ended the sortie, so that there is nothing to resume.
    """

    def __init__(
        self,
        settings: Settings,
        trajectory: Trajectory,
        roster: Roster,
        plans: Plans,
        energy: Energy,
        *,
        warm_start: WarmStart,
    ) -> None:
        self.settings, self.trajectory, self.roster = settings, trajectory, roster
        self._sensing, self.plans = roster.sensing, plans
        self._budget = SearchBudget(settings.budget.search_s, energy)
        self.sampler = Sampler(settings, trajectory, roster.sensing, plans)
        self._searches = SearchManager(self.sampler, roster, self._budget, warm_start)
        self.has_given_up = False
        self._time_s, self._vehicle = 0.0, Vehicle()
        self._left_off_in = State.WAITING
        self._monitor: RelayMonitor | None = None
        self._pursuit: Pursuit | None = None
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
        trajectory.fly([])

    def tick(self, elapsed_s: float, time_s: float, vehicle: Vehicle, state: State) -> None:
        """Let time pass, whether or not the state is to run."""
        self._time_s, self._vehicle = time_s, vehicle
        self._budget.clock_s += 0.0 if self.sampler.bookmark else elapsed_s
        self._searches.searched_s += elapsed_s if state is State.SEARCHING else 0.0
        self.sampler.tick(time_s, is_parked=state is State.RELAYING)

    def step(self, state: State) -> Step | None:
        """Run one state for one tick."""
        if state in _MAY_FOLLOW and (moving := self._sensing.moving):
            self.sampler.flight = self._monitor = None
            self._pursuit = Pursuit(self.trajectory, self._sensing, self.roster, self.plans)
            self._running = {State.FOLLOWING: self._following(self._pursuit)}
            return State.FOLLOWING, f"terminal {moving[0] + 1} is moving"
        if state not in self._running:
            if not self.sampler.bookmark:  # No way leads back into a state that was left half done.
                self._running.clear()
            self._running[state] = self._states[state]()
        try:
            next(self._running[state])
        except StopIteration as left:
            del self._running[state]
            step: Step = left.value
            self.has_given_up |= isinstance(step, Ending)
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
        self.trajectory.fly([])

    @property
    def energy(self) -> Energy:
        """The battery, since the last start."""
        return self._budget.energy

    @property
    def in_sight(self) -> bool:
        """Whether it is parked, and claims line of sight to every terminal."""
        return self._monitor is not None and self._monitor.in_sight

    @property
    def enough_db(self) -> float | None:
        """As `RelayMonitor.enough_db`, while it is parked."""
        return self._monitor.enough_db if self._monitor else None

    @property
    def is_relaying_on_the_move(self) -> bool:
        """Whether it follows a terminal, and has heard every link while it did."""
        return self._pursuit is not None and self._pursuit.has_heard_all

    def speed_cap_m_s(self) -> float:
        """Return the speed at which the slower radio still samples the path finely enough."""
        if self.sampler.flight is None:
            return math.hypot(self.settings.speeds.level_m_s, self.settings.speeds.climb_m_s)
        return self.sampler.flight.speed_cap_m_s()

    def _takeoff(self) -> Waiting[Step]:
        while not ((position_m := self._vehicle.position_enu_m) and position_m.z > AIRBORNE_M):
            yield
        return State.CLIMBING, "airborne"

    def _climbing(self) -> Waiting[Step]:
        while not self.trajectory.has_arrived:
            yield
        if bookmark := self.sampler.bookmark:
            self.sampler.go_to(bookmark.place_enu_m)
            return State.TRANSIT, "going back to where it left off"
        has_followed, self._pursuit = self._pursuit is not None, None
        return self._searches.from_the_floor(is_void=has_followed)

    def _transit(self) -> Waiting[Step]:
        while not self.trajectory.has_arrived:
            yield
        if bookmark := self.sampler.bookmark:
            missed_m = math.dist(bookmark.place_enu_m, self.trajectory.place_enu_m)
            if self._monitor and missed_m > SAMPLE_ERROR_M:
                self.sampler.drop_bookmark()
                return self._regain(_DISPLACED)
            self.sampler.carry_on(bookmark)
            return _RESUMES_AS[self._left_off_in], "going on with all that it had learned"
        yield from self.plans.catch_up()
        if self._searches.needs_levels and self._searches.calibration.is_due:
            return State.CALIBRATING, "learning each link's clear level"
        return self._begin_search()

    def _calibrating(self) -> Waiting[Step]:
        sensing, calibration = self._sensing, self._searches.calibration
        legs, spent = calibration.legs(self._searches.job.start_enu_m), None
        while True:
            if spent := spent or self._budget.spent():
                self.trajectory.cut_short()
            if not self.sampler.is_flying():
                if spent or (leg := next(legs, None)) is None:
                    break
                self.sampler.begin(leg, sampled_until_s=calibration.sampled_until_s)
            yield
        if (spent or calibration.has_overflown) and not sensing.levels_are_known:
            return spent or cannot_tell(sensing, self._time_s, sensing.doubt())
        return self._begin_search()

    def _searching(self) -> Waiting[Step]:
        searches = self._searches
        while True:
            early = searches.stopped_early = searches.stopped_early or self._budget.spent()
            outdated = searches.why_outdated()
            if early or outdated:
                self.trajectory.cut_short()
            if not self.sampler.is_flying():
                if searches.must_begin_again(outdated):
                    return searches.again(outdated)
                if early:
                    self.plans.wrap_up()
                elif (link := self.roster.overdue_link()) is not None:
                    yield from self._seek_terminal(link)
                    continue
                if not (yield from self.sampler.begin_next_leg()):
                    return (yield from searches.after_finding_nothing())
                if self.plans.progress.is_parking:
                    return State.PARKING, early.reason if early else "search over"
            yield

    def _seek_terminal(self, link: int) -> Waiting[None]:
        """Fly towards a terminal until it is heard. Overhead there is nothing in the way."""
        health, place_m = self._sensing.health[link], self._sensing.places_enu_m[link]
        count, overhead_m = health.usable_count, self.trajectory.airspace.clamp_point(place_m)
        for until in (Until.END, Until.DWELT):
            self.sampler.begin(Leg.to(overhead_m, f"call terminal {link + 1}", until))
            while self.sampler.is_flying():
                if health.usable_count > count or self._budget.spent():
                    self.trajectory.cut_short()
                yield
            if self.trajectory.is_cut_short:
                return
        reason = f"{health.options.topic} is silent even close to it"
        if self.roster.set_aside(link, Cause.SILENT, reason):
            self._sensing.snr_history.forget(link)

    def _parking(self) -> Waiting[Step]:
        searches, arrival = self._searches, Arrival(self.sampler, self.roster, self._searches)
        if monitor := self._monitor:
            return (yield from self._parking_again(monitor, arrival))
        while True:
            if not self.sampler.is_flying():
                # Verdicts are checked on the spot, wherever the terminals are; levels are not.
                outdated = (
                    searches.why_outdated() if searches.is_by_snr or searches.is_misjudging else ""
                )
                if searches.must_begin_again(outdated):
                    return searches.again(outdated)
                if not (yield from arrival.has_a_leg_to_verify()):
                    if (spot := self.plans.progress.spot) is None:
                        return (yield from searches.after_failed_parking())
                    if step := (yield from self._arrive(arrival, spot)):
                        return step
            yield

    def _parking_again(self, monitor: RelayMonitor, arrival: Arrival) -> Waiting[Step]:
        """Measure before it relays from a place that it has been away from."""
        parked_m = self.trajectory.place_enu_m
        while self.trajectory.heading.is_turning:
            yield
        self.sampler.begin(Leg.to(parked_m, "dwell", Until.DWELT))
        while self.sampler.is_flying():
            yield
        if loss := _DISPLACED if self._is_outside_limits(parked_m) else monitor.loss():
            return self._regain(loss)
        return self._relay(arrival.monitor_at(monitor.spot, in_sight=monitor.in_sight))

    def _arrive(self, arrival: Arrival, spot: Spot) -> Waiting[Step | None]:
        if objection := arrival.objection_to(spot):
            return objection
        if not (monitor := (yield from arrival.prove(spot))):
            return None
        if (verified_m := self.sampler.goal_enu_m) and self._is_outside_limits(verified_m):
            return self._regain(_DISPLACED)
        return self._relay(monitor)

    def _is_outside_limits(self, place_m: Vec3) -> bool:
        return math.dist(self.trajectory.airspace.clamp_point(place_m), place_m) > SAMPLE_ERROR_M

    def _relay(self, monitor: RelayMonitor) -> Step:
        self._monitor = monitor
        return State.RELAYING, monitor.account

    def _relaying(self) -> Waiting[Step]:
        patience_s, parked_m = self.settings.parking.lost_after_s, self.trajectory.place_enu_m
        airspace = None
        while not (self._monitor and (loss := self._monitor.watch(self._time_s, patience_s))):
            if self.trajectory.airspace is not airspace:
                airspace, loss = self.trajectory.airspace, _DISPLACED
                if self._is_outside_limits(parked_m):
                    break
            yield
        self._sensing.advance_terminal_tracks(must_follow=True)
        return self._regain(loss)

    def _following(self, pursuit: Pursuit) -> Waiting[Step]:
        self.sampler.observe()
        warm_start = self._searches.warm_start
        yield from pursuit.run(self.settings, warm_start, lambda: self._budget.clock_s)
        self._pursuit = None
        return self._searches.after_following()

    def _regain(self, loss: str) -> Step:
        self._searches.renew_budget()
        self._monitor = None
        if self._searches.job.has_other_links:
            return self._searches.again(TEAM_CHANGED, loss)
        self.plans.regain(self.trajectory.place_enu_m)
        return State.REGAINING, loss

    def _regaining(self) -> Waiting[Step]:
        searches, arrival = self._searches, Arrival(self.sampler, self.roster, self._searches)
        lost_at_m, give_up_s = self.trajectory.place_enu_m, self._budget.clock_s
        give_up_s += self.settings.budget.unknown_relay_s
        while True:
            if not self.sampler.is_flying():
                if searches.job.has_other_links:
                    return searches.again(TEAM_CHANGED)
                if (yield from arrival.has_a_leg_to_verify()):
                    pass
                elif spot := self.plans.progress.spot:
                    if step := (yield from self._arrive(arrival, spot)):
                        return step
                elif not (spent := self._budget.spent()):
                    return searches.from_nothing("no place nearby brings the link back")
                elif self._budget.clock_s > give_up_s:
                    return spent
                else:  # There is no charge for a search, but the link may come back.
                    self.plans.regain(lost_at_m)
            yield

    def _begin_search(self) -> Step:
        self.sampler.observe()
        self._budget.begin()
        return State.SEARCHING, f"strategy {self.settings.strategy}"
