"""What is asked of the autopilot when a sortie ends, with no sortie."""

import pytest
from support.fences import circle
from support.town import FRAME, town_settings

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.control.closing import Closing
from los_relay_search.mission.energy.budget import Energy
from los_relay_search.mission.motion.limits import Limits
from los_relay_search.mission.motion.trajectory import Trajectory
from los_relay_search.mission.planner.client import Plans
from los_relay_search.mission.planner.worker import InlineWorker
from los_relay_search.mission.signals import Geofence, Request, ReturnProfile, Vehicle
from los_relay_search.mission.state_machine import StateMachine
from los_relay_search.mission.states import ENDED, Ending, Outcome, Severity, State, Trigger

HIGH_M, LOW_M, OVER_HOME_M = Vec3(80, 0, 30), Vec3(80, 0, 10), Vec3(1, 0, 10)
RETURNS = {"on_finish": "return", "on_failure": "return"}
RALLY = {"return_profile": ReturnProfile(diversion="it has a rally point")}


class End:
    """An aircraft in offboard mode whose sortie has just come to an outcome."""

    def __init__(self, outcome, place_m=HIGH_M, values=None, zones=(), **fields):
        settings = town_settings(values)
        self.vehicle = Vehicle(mode="OFFBOARD", is_armed=True, position_enu_m=place_m, **fields)
        limits, self.machine = Limits(settings, FRAME, Geofence(zones)), StateMachine()
        limits.update(0.0, self.vehicle)
        self.energy, self.time_s = Energy(settings), 0.0
        self.machine.begin_tick(0.0)
        self.machine.fire(Trigger.START, "")
        self.machine.fire(Trigger.AIRBORNE, "")
        self.trajectory = Trajectory(settings, limits, place_m or HIGH_M)
        self.closing = Closing(settings, limits, self.energy, self.machine)
        self.closing.end(
            Ending(outcome, "why"), self.vehicle, self.trajectory, Plans(InlineWorker())
        )
        self.events = list(self.machine.events)

    def run(self, seconds, **fields):
        """Return the requests of that time."""
        requests = []
        for _ in range(round(seconds * 10)):
            self.time_s = now_s = self.time_s + 0.1
            fresh = dict.fromkeys(("heard_s", "heartbeat_s", "position_s", "battery_s"), now_s)
            self.vehicle = self.vehicle._replace(**fresh, **fields)
            self.energy.update(now_s, self.vehicle)
            self.machine.begin_tick(now_s)
            requests.append(self.closing.step(0.1, self.vehicle, None, 0, self.trajectory))
            self.events += self.machine.events
        return list(filter(None, requests))

    def obey(self, mode="HOLD"):
        assert len(self.run(0.3)) == 1
        self.run(0.2, mode=mode, mode_changes=1)
        return self


@pytest.mark.parametrize(
    ("outcome", "place_m", "values", "state", "asked"),
    [
        (Outcome.FINISHED, HIGH_M, {}, State.HOLDING, Request.HOLD),
        (Outcome.FINISHED, HIGH_M, RETURNS, State.RETURNING, Request.RETURN),
        (Outcome.FINISHED, HIGH_M, {"on_finish": "land"}, State.LANDING, Request.LAND),
        (Outcome.NO_POSITION, HIGH_M, {"on_finish": "return"}, State.HOLDING, Request.HOLD),
        (Outcome.NO_POSITION, HIGH_M, RETURNS, State.RETURNING, Request.RETURN),
        (Outcome.NO_POSITION, LOW_M, RETURNS, State.HOLDING, Request.HOLD),
        (Outcome.ABORTED, HIGH_M, RETURNS, State.ABORTED, Request.HOLD),
        (Outcome.POSITION_LOST, HIGH_M, RETURNS, State.HOLDING, Request.HOLD),
        (Outcome.INTERNAL_ERROR, HIGH_M, RETURNS, State.HOLDING, Request.HOLD),
        (Outcome.LOW_BATTERY, HIGH_M, {}, State.RETURNING, Request.RETURN),
        (Outcome.LOW_BATTERY, OVER_HOME_M, {}, State.LANDING, Request.LAND),
        (Outcome.LOW_BATTERY, None, {}, State.HOLDING, Request.HOLD),
    ],
)
def test_each_outcome_asks_once_for_its_mode(outcome, place_m, values, state, asked):
    end = End(outcome, place_m, values)
    assert (end.machine.state, end.machine.outcome, end.run(2)) == (state, outcome, [asked])


@pytest.mark.parametrize("outcome", Outcome)
def test_every_outcome_ends_the_sortie(outcome):
    assert End(outcome).machine.state in ENDED


def test_after_a_takeover_nothing_is_asked():
    end = End(Outcome.TAKEN_OVER)
    assert (end.run(5, battery_percent=10.0), end.closing.handover.is_streaming) == ([], False)


@pytest.mark.parametrize(
    "obstacle",
    [{"place_m": LOW_M}, {"zones": (circle(40, 0, 10),)}, RALLY],
    ids=["under the floor", "keep-out", "rally point"],
)
def test_a_return_that_is_not_safe_is_put_off(obstacle):
    end = End(Outcome.LOW_BATTERY, **obstacle)
    assert (end.machine.state, end.machine.outcome, end.closing.handover) == (
        State.HOMING,
        None,
        None,
    )
    assert end.events[-1].severity is Severity.WARNING


def test_an_aircraft_that_is_stuck_goes_home_through_hold_at_once():
    end = End(Outcome.STUCK, values=RETURNS, **RALLY).obey()
    assert end.machine.state is State.RETURNING
    assert end.closing.target_enu_m == Vec3(0, 0, 30)


def test_our_hold_keeps_the_reserve_until_somebody_steps_in():
    ends = [End(Outcome.ABORTED).obey() for _ in range(3)]
    assert [end.run(5, battery_percent=80.0) for end in ends] == [[], [], []]
    stepped_in = {}, {"mode_changes": 3}, {"repositions": 1}
    requests = [
        end.run(5, battery_percent=20.0, **it) for end, it in zip(ends, stepped_in, strict=True)
    ]
    assert requests == [[Request.RETURN], [], []]


def test_a_request_that_is_ignored_is_told_as_critical_and_not_repeated():
    end = End(Outcome.ABORTED)
    assert end.run(20, battery_percent=80.0) == [Request.HOLD]
    assert (end.events[-1].severity, end.closing.handover.is_streaming) == (Severity.CRITICAL, True)
