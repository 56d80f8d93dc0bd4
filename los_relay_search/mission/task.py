"""The states of flight, from take-off to relaying. `Mission` guards them and ends them."""

import dataclasses
import math
from collections.abc import Callable, Iterator

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.link.sensing import Sensing
from los_relay_search.mission.calibration import Calibration
from los_relay_search.mission.helm import Helm
from los_relay_search.mission.legs import SNR_SPACING_M, VERDICT_SPACING_M, LegFlight
from los_relay_search.mission.proof import Proof, SightTest
from los_relay_search.mission.settings import Settings
from los_relay_search.mission.signals import Vehicle
from los_relay_search.mission.states import Ending, Outcome, State
from los_relay_search.mission.station import Station, weak_link
from los_relay_search.search.options import Tuning
from los_relay_search.search.parking import Spot
from los_relay_search.search.registry import find_strategy
from los_relay_search.search.runner import Search
from los_relay_search.search.strategy import Leg, Problem

AIRBORNE_M = 2.0
_SAMPLE_ERROR_M = 1.0
_SAMPLE_BATCH_S = 0.2
_MOVED = "a terminal has moved"
_MISJUDGING = "the links cannot be judged without a flight over the terminals"

Step = tuple[State, str] | Ending | None  # The next state and why, or the end, or no change.


class Task:
    """What the aircraft does while all is well. Each state's method is called every tick."""

    def __init__(self, settings: Settings, limits: Airspace, helm: Helm, sensing: Sensing) -> None:
        self._settings, self._helm, self._sensing = settings, helm, sensing
        self._airspace = limits.shrunk(settings.motion.altitude_margin_m, settings.fence.margin_m)
        self._time_s = self._observed_s = 0.0
        self._vehicle = Vehicle()
        self._search_began_s: float | None = None
        self._parked_s: float | None = None
        self._stopped_early: Ending | None = None
        self._has_retried = False
        self._calibration = Calibration(sensing, self._airspace)
        self._calibration_legs: Iterator[Leg] = iter(())
        self._proof: Proof | None = None
        self._station: Station | None = None
        self._searched_terminals_m = sensing.terminals_enu_m
        self.search = self._new_search()
        self.flight: LegFlight | None = None
        self.best_enu_m: Vec3 | None = None
        self._states: dict[State, Callable[[], Step]] = {
            State.TAKEOFF: self._takeoff,
            State.CLIMBING: self._climbing,
            State.TRANSIT: self._transit,
            State.CALIBRATING: self._calibrating,
            State.SEARCHING: self._searching,
            State.PARKING: self._parking,
            State.RELAYING: self._relaying,
            State.REGAINING: self._regaining,
        }
        helm.fly([])

    def step(self, state: State, time_s: float, vehicle: Vehicle) -> Step:
        """Run one state for one tick."""
        self._time_s, self._vehicle = time_s, vehicle
        if state is State.RELAYING:
            self._take_samples()  # Hours of samples from one spot would only fill memory.
        elif time_s - self._observed_s >= _SAMPLE_BATCH_S:
            self._observe()
        return self._states[state]()

    @property
    def in_sight(self) -> bool:
        """Whether it is parked, and claims line of sight to every terminal."""
        return self._station is not None and self._station.in_sight

    def speed_cap_m_s(self) -> float:
        """Return the speed at which the slower radio still samples the path finely enough."""
        if self.flight is None:
            return math.hypot(self._settings.speeds.level_m_s, self._settings.speeds.climb_m_s)
        return self.flight.speed_cap_m_s()

    def _takeoff(self) -> Step:
        position_m = self._vehicle.position_enu_m
        return (State.CLIMBING, "airborne") if position_m and position_m.z > AIRBORNE_M else None

    def _climbing(self) -> Step:
        return self._go_to_start("above the floor") if self._helm.has_arrived else None

    def _transit(self) -> Step:
        if not self._helm.has_arrived:
            return None
        if self._needs_levels and self._calibration.is_due:
            self._calibration_legs = self._calibration.legs(self._start_enu_m())
            return State.CALIBRATING, "learning each link's clear level"
        return self._begin_search()

    def _calibrating(self) -> Step:
        if spent := self._spent_budget():
            self._helm.cut_short()
            self._calibration_legs = iter(())
        if self._is_flying():
            return None
        sensing = self._sensing
        if leg := next(self._calibration_legs, None):
            self._fly(leg, self._calibration.sampled_until_s, SNR_SPACING_M)
            return None
        if (spent or self._calibration.has_overflown) and not sensing.levels_are_known:
            return spent or self._cannot_tell(sensing.doubt())
        return self._begin_search()

    def _searching(self) -> Step:
        self._stopped_early = self._stopped_early or self._spent_budget()
        outdated = self._why_outdated()
        if self._stopped_early or outdated:
            self._helm.cut_short()
        if self._is_flying():
            return None
        if self._stopped_early:
            self.search.wrap_up()
        elif outdated:
            return self._search_again(outdated)
        has_leg = self._fly_next_leg()
        if not self.search.is_parking:
            return None
        if not has_leg:
            return self._nothing_found()
        return State.PARKING, self._stopped_early.reason if self._stopped_early else "search over"

    def _parking(self) -> Step:
        if self._is_flying():
            return None
        # Verdicts are checked on the spot, wherever the terminals are now; the best level is not.
        outdated = self._why_outdated() if self.search.is_by_snr or self._is_misjudging else ""
        if outdated and not self._stopped_early:
            return self._search_again(outdated)
        if self._fly_next_leg():
            return None
        if self.search.spot:
            return self._relay(self.search.spot)
        # Levels, unlike verdicts, are never wrong enough to be worth forgetting.
        has_no_retry = self._has_retried or self.search.is_by_snr
        if self._stopped_early or (has_no_retry and not self._terminal_has_moved()):
            return self._nothing_found()
        self._has_retried = True
        doubt = "no candidate held up, so the samples may have been wrong"
        return self._search_again(_MOVED if self._terminal_has_moved() else doubt)

    def _relaying(self) -> Step:
        settings = self._settings
        relay_s = settings.budget.relay_s
        if relay_s and self._parked_s is not None and self._time_s - self._parked_s >= relay_s:
            return Ending(Outcome.FINISHED, f"relayed for {relay_s:g} s")
        patience_s = settings.parking.lost_after_s
        if self._station and (loss := self._station.watch(self._time_s, patience_s)):
            self._search_began_s, self._stopped_early, self._station = self._time_s, None, None
            self.search.regain(self._helm.place_enu_m)
            return State.REGAINING, loss
        return None

    def _regaining(self) -> Step:
        if self._is_flying() or self._fly_next_leg():
            return None
        if self.search.spot:
            return self._relay(self.search.spot)
        for link in range(len(self._sensing.health)):
            self._sensing.hearing.forget(link)
        return self._spent_budget() or self._search_again("no place nearby brings the link back")

    def _relay(self, spot: Spot) -> Step:
        """Fly what the claim of sight needs, and then begin to relay."""
        sensing, least_db = self._sensing, self._settings.detector.weakest_clear_db
        if self._proof is None and (
            weak := weak_link(sensing, spot, self._helm.place_enu_m, least_db)
        ):
            return self._cannot_tell(weak, "lower detector.weakest_clear_db")
        if not self.search.is_by_snr and (doubt := sensing.doubt()):
            return self._cannot_tell(doubt)
        self._proof = self._proof or self._new_proof()
        try:
            self._fly(next(self._proof), self._sampled_until_s, SNR_SPACING_M)
        except StopIteration as proved:
            self._proof = None
            self._station = Station(sensing, spot, self._time_s, in_sight=proved.value)
            if self._parked_s is None:
                self._parked_s = self._time_s
            return State.RELAYING, self._station.account
        return None

    def _new_proof(self) -> Proof:
        test = SightTest(self._sensing, self._airspace, self._helm.place_enu_m)
        if self._spent_budget() or self._settings.parking.margin_m == 0:
            return test.as_it_stands()
        # The other strategies are after sight, and so will give up a little distance for it.
        return test.by_approaching() if self.search.is_by_snr else test.by_climbing()

    def _begin_search(self) -> Step:
        self._observe()
        if self._search_began_s is None:
            self._search_began_s = self._time_s
        return State.SEARCHING, f"strategy {self._settings.strategy}"

    def _search_again(self, reason: str) -> Step:
        self._searched_terminals_m = self._sensing.terminals_enu_m
        self.search, self._proof = self._new_search(), None
        return self._go_to_start(reason)

    def _go_to_start(self, reason: str) -> Step:
        self._helm.fly([self._start_enu_m()])
        return State.TRANSIT, reason

    def _nothing_found(self) -> Step:
        if self._needs_levels and not self._stopped_early and self._calibration.insist():
            return self._search_again("a link has never been clear")
        goal = "hear" if self.search.is_by_snr else "see"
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

    def _spent_budget(self) -> Ending | None:
        budget, charge_percent = self._settings.budget, self._vehicle.battery_percent
        if charge_percent <= budget.park_battery_percent:
            return Ending(Outcome.LOW_BATTERY, f"the battery is at {charge_percent:.0f} %")
        began_s = self._time_s if self._search_began_s is None else self._search_began_s
        if self._time_s - began_s >= budget.search_s:
            return Ending(Outcome.OUT_OF_TIME, f"the search has had its {budget.search_s:g} s")
        return None

    @property
    def _needs_levels(self) -> bool:
        return self._settings.detector.mode == "learned" and not self.search.is_by_snr

    @property
    def _is_misjudging(self) -> bool:
        return self._needs_levels and self._calibration.is_overdue

    def _why_outdated(self) -> str:
        """Say why what the search has learned no longer holds, or nothing."""
        return _MOVED if self._terminal_has_moved() else _MISJUDGING if self._is_misjudging else ""

    def _terminal_has_moved(self) -> bool:
        return self._sensing.has_moved_from(self._searched_terminals_m)

    def _new_search(self) -> Search:
        settings, terminals_m = self._settings, self._searched_terminals_m
        pair = PairFrame(*terminals_m)
        problem = Problem(
            separation_m=pair.separation_m,
            heights_m=(terminals_m[0].z, terminals_m[1].z),
            airspace=self._airspace.in_pair_frame(pair),
            speeds=settings.speeds,
            margin_m=self._margin_m(),
            sample_error_m=_SAMPLE_ERROR_M,
            tuning=Tuning(settings.staged, settings.skyline),
        )
        return Search(find_strategy(settings.strategy)(problem), pair)

    def _margin_m(self) -> float:
        """With a slow radio, the estimate has time to wander between the ring and the parking."""
        margin_m = self._settings.parking.margin_m
        return margin_m + _SAMPLE_ERROR_M if self._sensing.is_slow and margin_m else margin_m

    def _start_enu_m(self) -> Vec3:
        return self.search.to_enu(self.search.strategy.problem.start_m)

    def _observe(self) -> None:
        self._observed_s = self._time_s
        samples = self._take_samples()
        if samples is not None:
            self.search.observe(samples)
            if self.flight:
                self.flight.observe(samples)

    def _take_samples(self) -> Samples | None:
        judged, heard = self._sensing.merger.take(), self._sensing.hearing.take()
        return heard if self.search.is_by_snr else judged

    def _is_flying(self) -> bool:
        if self.flight and self.flight.is_over(self._time_s):
            self._observe()
            self.flight = None
        return self.flight is not None

    def _fly_next_leg(self) -> bool:
        if self.search.spot:
            return False
        leg = self.search.next_leg(self._helm.place_enu_m)
        if leg:
            usual_m = SNR_SPACING_M if self.search.is_by_snr else VERDICT_SPACING_M
            self._fly(leg, self._sampled_until_s, usual_m)
        # Asked here and not by whoever displays it, so that looking cannot change the flight.
        best_m = next(self.search.strategy.candidates(), None)
        self.best_enu_m = best_m and self.search.to_enu(best_m)
        return leg is not None

    def _sampled_until_s(self) -> float:
        sensing = self._sensing
        if self.search.is_by_snr:
            return sensing.hearing.until_s
        is_stuck = any(each.needs_overflight and not each.is_judging for each in sensing.detectors)
        return math.inf if is_stuck else sensing.merger.merged_until_s

    def _fly(self, leg: Leg, sampled_until_s: Callable[[], float], usual_m: float) -> None:
        spacing_m = min(leg.spacing_m, self._settings.motion.sample_spacing_m or usual_m)
        leg = dataclasses.replace(leg, spacing_m=spacing_m)
        self.flight = LegFlight(
            leg, self._time_s, self._settings, self._helm, self._sensing, sampled_until_s
        )
