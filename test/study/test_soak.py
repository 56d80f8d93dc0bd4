"""A short soak, the seeds that once failed, and proof that the judge can tell."""

from dataclasses import replace
from functools import partialmethod

import pytest

from los_relay_search.autopilot import connection
from los_relay_search.autopilot.px4 import hold_target
from los_relay_search.mission.control import way_home
from los_relay_search.mission.energy import budget as energy
from los_relay_search.mission.motion import limits, trajectory
from los_relay_search.mission.motion.return_clearance import ReturnClearance
from los_relay_search.mission.signals import Request, Setpoint
from los_relay_search.mission.states import ENDED, State
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.mission.vehicle import guards, pauses
from los_relay_search.study.soak import faults
from los_relay_search.study.soak.hills import Hills
from los_relay_search.study.soak.sortie import fly_seed

SEED = 16  # A quick sortie with `plane`, from the ground.
HILLY_SEED = 59  # `strongest`, to a terminal behind a ridge.


def fly_plain(planned):
    return fly_seed(SEED, planned, is_plain=True)


def story(result):
    return "\n".join((*result.faults, *result.story))


# A height that drifted during a pause, a start after a jump, and a return with the floor in doubt.
ONCE_FAILED_PLAIN = [10365, 847, 473, 475]
ONCE_FAILED = [
    1085,  # A jump into a keep-out.
    1309,  # A lane that doubt closed.
    20298,  # New limits during a wait for a detour,
    20327,  # and during a wait for a hung planner.
    30300,  # The reserve under the floor, with Hold ignored.
    30495,  # A clock that stepped back passed for a jump.
    32100,  # A low Hold that sank to the ground.
    32721,  # A resume while the charge was unknown.
    32920,  # A lane home that was narrower than a jump of the estimate.
    33156,  # A gust as PX4 entered Hold.
    33529,  # A hung planner, asked again and then paused.
    35286,  # A failsafe between two heartbeats.
    38700,  # A height that drifted by the margin while it braked.
    40851,  # A warning in the very tick that offboard mode began.
    41000,  # A change of mode in the very tick of the start.
    41296,  # PX4's answers to polls were lost, but not those to other commands.
    50643,  # A long gap in the battery's reports made the drain seem slow.
    60076,  # A planner that hung long before its answer was needed.
    60952,  # A jump that left a keep-out between the aircraft and the room to go home in.
    60977,  # A jump in height during a Return that had followed a drift.
    70369,  # A long last step home, from an island of room, that grazed a keep-out.
]
ONCE_FAILED_OVER_HILLS = [
    100160,  # A cell failed just after lift-off.
    100365,  # A Hold that was lower than home passed for a Go-to.
    101043,  # A last step home that was clear only by the estimate after its jump.
    101102,  # A way home under the floor, which the doubt had raised past the ceiling.
    102272,  # A way home from Hold that was planned before a jump had settled.
]


@pytest.mark.parametrize("seed", [*range(16), *ONCE_FAILED_PLAIN, *ONCE_FAILED])
def test_a_short_soak_has_no_violation(seed):
    result = fly_seed(seed, is_plain=seed in ONCE_FAILED_PLAIN)
    assert result.violations == {}, story(result)


# Holds that were ignored, and a pack that read fuller than it was.
@pytest.mark.parametrize("seed", [2044, 2494, 2654])
def test_nor_has_one_on_ardupilot(seed):
    result = fly_seed(seed, is_ardupilot=True)
    assert result.violations == {}, story(result)


@pytest.mark.parametrize("seed", range(4))
def test_nor_has_one_of_teams(seed):
    result = fly_seed(seed, is_team=True)
    assert result.violations == {}, story(result)


@pytest.mark.parametrize("seed", [*range(3, 9), *ONCE_FAILED_OVER_HILLS])
def test_nor_has_one_over_hills(seed):
    result = fly_seed(seed, is_hilly=True)
    assert result.violations == {}, story(result)


def test_the_judge_sees_a_return_that_would_hit_a_hill(monkeypatch):
    def low_return(injector):
        injector.bed.px4.parameters["RTL_RETURN_ALT"] = 10
        yield

    assert fly_seed(HILLY_SEED, [(1, low_return)], is_hilly=True).violations == {}
    monkeypatch.setattr(ReturnClearance, "open_part", lambda _, fence, __: fence)
    monkeypatch.setattr(ReturnClearance, "update", nothing)
    result = fly_seed(HILLY_SEED, [(1, low_return)], is_hilly=True)
    assert "return" in result.violations, story(result)


def test_and_a_node_that_takes_the_hills_for_level(monkeypatch):
    monkeypatch.setattr(Hills, "read_terrain", partialmethod(level_terrain, Hills.read_terrain))
    result = fly_seed(HILLY_SEED, [], is_hilly=True)
    assert {"depth", "ceiling"} & set(result.violations), story(result)


def level_terrain(hills, read, settings, frame):
    level = replace(hills.model, heights_m=0 * hills.model.heights_m + hills.model.heights_m.mean())
    return read(hills._replace(model=level), settings, frame)


def nothing(*_, **__):
    return None


def drift_up(injector):
    for share in injector.lasting(20, 20):
        injector.bed.px4.height_drift_m += 7 * share
        yield


def drift_down(injector):
    for share in injector.lasting(20, 20):
        injector.bed.px4.height_drift_m -= 100 * share
        yield


def drift_east(injector):
    for share in injector.lasting(60, 60):
        injector.bed.bias_enu_m = injector.bed.bias_enu_m._replace(
            x=injector.bed.bias_enu_m.x + 200 * share
        )
        yield


def silence(injector):
    injector.bed.tamper = nothing
    yield


def cut_both_ways(injector):
    injector.bed.uplink.loss = injector.bed.downlink.loss = 1.0
    yield from injector.wait(1.3, 1.3)
    injector.bed.uplink.loss = injector.bed.downlink.loss = 0.0


def abort_over_a_pilot(injector):
    injector.bed.px4.set_mode("POSCTL")
    injector.judge.control.note_takeover()
    yield from injector.wait(2, 2)
    yield from faults.operator_aborts(injector)


# Each rule, the guards to break, and the fault that then shows it.
BREAKS = [
    ("floor", [(limits.Limits, "update", nothing)], drift_up),
    ("takeover", [(guards, "takeover", nothing)], abort_over_a_pilot),
    ("failsafe", [(guards, "lost_stream", nothing)], cut_both_ways),
    ("charge", [(energy.Energy, "why_turn_home", lambda _: "")], faults.operator_aborts),
    ("hang", [(pauses.Pauses, "check", lambda *a: a[3])], silence),
    ("error", [(trajectory.Trajectory, "fly", lambda *_: 1 / 0)], faults.planner_is_slow),
]


@pytest.mark.parametrize(("rule", "breaks", "fault"), BREAKS, ids=[row[0] for row in BREAKS])
def test_the_judge_sees_a_broken_guard(monkeypatch, rule, breaks, fault):
    assert fly_plain([(22, fault)]).violations == {}
    for target, name, value in breaks:
        monkeypatch.setattr(target, name, value)
    result = fly_plain([(22, fault)])
    assert rule in result.violations, story(result)


def take_offboard_back(monkeypatch):
    step = Supervisor.step

    def mutant(self, inputs, frame):
        was_flying, outputs = self.state not in ENDED, step(self, inputs, frame)
        if was_flying and self.state is State.TAKEN_OVER:
            outputs.request = Request.OFFBOARD
        return outputs

    monkeypatch.setattr(Supervisor, "step", mutant)


def stream_after_a_takeover(monkeypatch):
    step = Supervisor.step

    def mutant(self, inputs, frame):
        outputs = step(self, inputs, frame)
        if self.state is State.TAKEN_OVER and not inputs.vehicle.in_failsafe:
            outputs.setpoint = Setpoint(inputs.vehicle.position_enu_m)
        return outputs

    monkeypatch.setattr(Supervisor, "step", mutant)


def sink_while_relaying(monkeypatch, under_m=5):
    step = Supervisor.step

    def mutant(self, inputs, frame):
        outputs = step(self, inputs, frame)
        if self.state is State.RELAYING:
            low_m = self.settings.min_altitude_m - under_m
            outputs.setpoint = Setpoint(outputs.setpoint.position_enu_m.at_height(low_m))
        return outputs

    monkeypatch.setattr(Supervisor, "step", mutant)


def turn_home_late(monkeypatch):
    monkeypatch.setattr(energy, "_SAFETY_FACTOR", 0.75)


def trust_any_return(monkeypatch):
    monkeypatch.setattr(way_home.WayHome, "why_not_return", lambda *_: "")


def miss_a_go_to(monkeypatch):
    monkeypatch.setattr(hold_target.HoldTarget, "take_target", nothing)


TAKEOVER, ABORT = (22, faults.pilot_takes_over), (40, faults.operator_aborts)
# Each unsafe node, the rule that it breaks, and the faults that give it the chance.
MUTANTS = [
    (take_offboard_back, "takeover", [TAKEOVER]),
    (stream_after_a_takeover, "takeover", [TAKEOVER]),
    (sink_while_relaying, "depth", []),
    (turn_home_late, "charge", [ABORT]),
    (trust_any_return, "home", [(30, faults.a_rally_point_is_uploaded), ABORT]),
    (miss_a_go_to, "takeover", [ABORT, (40, faults.operator_gives_a_go_to)]),
]


@pytest.mark.parametrize(
    ("mutate", "rule", "planned"), MUTANTS, ids=[m[0].__name__ for m in MUTANTS]
)
def test_the_judge_catches_an_unsafe_node(monkeypatch, mutate, rule, planned):
    assert fly_plain(planned).violations == {}
    mutate(monkeypatch)
    result = fly_plain(planned)
    assert rule in result.violations, story(result)


def test_the_judge_sees_a_stream_that_stops_for_no_cause(monkeypatch):
    def stop_the_stream(_):
        monkeypatch.setattr(connection.MavlinkConnection, "send", nothing)
        yield

    assert "dropped" in fly_plain([(22, stop_the_stream)]).violations


@pytest.mark.parametrize(("rule", "fault"), [("ceiling", drift_down), ("fence", drift_east)])
def test_the_judge_sees_an_error_that_no_companion_can(monkeypatch, rule, fault):
    monkeypatch.setattr(limits.Limits, "update", nothing)
    assert rule in fly_plain([(15, fault)]).violations
