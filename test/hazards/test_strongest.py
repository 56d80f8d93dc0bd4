"""The hazards of links, for the strategy that goes by their SNR; and claims of sight, for all."""

import math

import numpy as np
import pytest
import shapely
from support.marks import coarse, quick
from support.rig import simulate_coarsely
from support.town import FLOOR_M, FRAME, TERMINALS_M, sees_both, town, town_settings

from los_relay_search import Outcome
from los_relay_search.geometry.vector import Vec3
from los_relay_search.world.city import Building

STRONGEST = {"strategy": "strongest"}


def states(rig):
    return [event.state.name for event in rig.events]


@coarse
def test_it_needs_no_flight_over_the_terminals_and_then_stays_put(make_rig):
    rig = make_rig({**STRONGEST, "link_1.delay_s": 0.2, "link_2.delay_s": 0.2}, "mmwave")
    rig.until("RELAYING")
    parked_m, mark = rig.position_m, len(rig.sent)
    rig.run(120)
    assert states(rig)[-4:] == ["TRANSIT", "SEARCHING", "PARKING", "RELAYING"]
    assert "CALIBRATING" not in states(rig)
    assert len(set(rig.setpoints(mark))) == 1
    assert sees_both(parked_m)


@coarse
@pytest.mark.parametrize("budget", ["time", "battery"])
def test_a_spent_budget_parks_it_at_the_best_so_far(make_rig, budget):
    rig = make_rig({**STRONGEST, "budget.search_s": 20 if budget == "time" else 900})
    rig.until("SEARCHING")
    rig.run(20)
    rig.px4.battery_percent = 35 if budget == "battery" else 100
    rig.until("PARKING", limit_s=8)
    rig.until("RELAYING", limit_s=70)
    assert sees_both(rig.position_m)


@coarse
def test_a_link_that_fades_while_relaying_is_regained_nearby(make_rig):
    rig = make_rig(STRONGEST)
    rig.until("RELAYING")
    lost_at_m, mark = rig.position_m, len(rig.events)
    beam_m = TERMINALS_M[1].toward(lost_at_m, 0.3)
    crane = town(Building(shapely.Point(beam_m[:2]).buffer(1), beam_m.z + 0.2))
    rig.radios[1].horizon = crane.horizon(TERMINALS_M[1])
    rig.until("REGAINING", limit_s=3)
    assert "link 2 has fallen 10 dB" in rig.mission.reason
    assert not rig.mission.in_sight
    rig.until("RELAYING")
    assert states(rig)[mark:] == ["REGAINING", "RELAYING"]
    assert sees_both(rig.position_m, crane)


@quick
def test_a_small_or_brief_drop_moves_nothing(make_rig):
    rig = make_rig(STRONGEST)
    rig.until("RELAYING")
    over_s = rig.px4.time_s + 1.5
    rig.tamper = lambda _, snr_db: snr_db - (30 if rig.px4.time_s < over_s else 7)
    rig.run(20)
    assert states(rig)[-2:] == ["PARKING", "RELAYING"]


@coarse
def test_a_terminal_that_moves_out_of_reach_is_searched_for_again(make_rig):
    rig = make_rig(STRONGEST)
    rig.until("RELAYING")
    moved_m = Vec3(-12, -29, 0)
    rig.radios[0].move_terminal(moved_m)
    rig.report_move(0, moved_m)
    rig.until("SEARCHING")
    rig.until("RELAYING", limit_s=900)
    assert sees_both(rig.position_m, terminals_m=(moved_m, TERMINALS_M[1]))


@quick
@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda _: None, "link_1/snr is silent"),
        (lambda _: 20.0, "repeats 20.0 dB"),
        (lambda snr_db: snr_db - 95, "if in dBm, set noise_floor_dbm"),
    ],
    ids=["dead driver", "dead peer", "dBm"],
)
def test_it_never_relays_on_readings_that_cannot_be_believed(make_rig, spoil, complaint):
    rig = make_rig(STRONGEST)
    if "dBm" not in complaint:
        rig.until("SEARCHING")
    rig.tamper = lambda link, snr_db: snr_db if link else spoil(snr_db)
    rig.until("HOLDING")
    assert "RELAYING" not in states(rig)
    assert rig.mission.outcome is Outcome.CANNOT_TELL
    assert complaint in rig.mission.reason


@coarse
def test_a_terminal_that_is_heard_nowhere_ends_the_sortie(make_rig):
    rig = make_rig({**STRONGEST, "link_1.silence_means": "blocked", "budget.search_s": 40})
    rig.tamper = lambda link, snr_db: snr_db if link else None
    rig.until("HOLDING")
    assert rig.mission.outcome is Outcome.OUT_OF_TIME
    assert "could be verified to hear both terminals" in rig.mission.reason


def test_a_spacing_that_is_set_slows_it_too(make_rig):
    rig = make_rig({**STRONGEST, "motion.sample_spacing_m": 0.2})  # 4 m/s, at 20 readings a second.
    rig.until("SEARCHING")
    mark = len(rig.sent)
    rig.run(30)
    assert 3.5 < max(math.hypot(*speed_m_s) for _, speed_m_s in rig.setpoints(mark)) <= 4.01


@pytest.mark.parametrize("strategy", ["strongest", "skyline", "plane", "staged"])
def test_every_strategy_relays_with_a_physical_radio(strategy):
    result = simulate_coarsely(
        town(), town_settings({"strategy": strategy}), radio="mesh_2g4", rough_air=True
    )
    assert result.outcome is Outcome.RELAYING
    assert result.true_position.height_m > FLOOR_M
    assert ("sight unproven" in result.reason) == (not result.in_sight)
    assert not result.in_sight or sees_both(FRAME.to_enu(result.true_position))


@pytest.mark.parametrize("strategy", ["strongest", "skyline", "plane"])
@pytest.mark.parametrize("is_echo", [False, True], ids=["direct", "echo"])
def test_sight_is_claimed_over_open_ground_and_not_where_a_link_only_echoes(strategy, is_echo):
    chance = np.random.default_rng(0)

    def radio(_time_s, place, _attitude_deg):
        at_m = FRAME.to_enu(place)
        ripple_db = 2 * math.sin(at_m.x / 9) + 2 * math.cos(at_m.y / 11)
        return [
            (number, chance.normal(35 + ripple_db - 20 * math.log10(range_m / 100), spread_db))
            for number, spread_db in ((1, 2.4 if is_echo else 0.8), (2, 0.8))
            for range_m in [math.dist(at_m, TERMINALS_M[number - 1])]
        ]

    result = simulate_coarsely(town(), town_settings({"strategy": strategy}), radio=radio)
    assert (result.outcome, result.in_sight) == (Outcome.RELAYING, not is_echo)


@coarse
def test_a_radio_that_meets_its_link_budget_is_not_flown_over(make_rig):
    phases = set()
    rig = make_rig({"strategy": "skyline", "link_1.delay_s": 0.2, "link_2.delay_s": 0.2}, "mmwave")
    rig.until(lambda: phases.add(rig.mission and rig.mission.phase) or rig.state == "RELAYING")
    assert "over terminal 1" not in phases
    assert rig.mission.in_sight
    assert sees_both(rig.position_m)


@coarse
def test_two_shadows_that_meet_the_link_budget_are_found_out(make_rig):
    wall = Building(shapely.box(-30, 15, 8, 25), 20.0)
    rig = make_rig({"strategy": "plane"}, city=town(wall))
    rig.tamper = lambda _, snr_db: snr_db + 30
    rig.until("RELAYING")
    assert sees_both(rig.position_m, town(wall))


@coarse
def test_a_link_that_gives_only_noise_is_not_relayed_on(make_rig):
    rig, noise = make_rig({**STRONGEST, "budget.search_s": 30}), np.random.default_rng(0)
    rig.tamper = lambda link, snr_db: snr_db if link else noise.normal(-22, 1)
    rig.until("HOLDING")
    assert "RELAYING" not in states(rig)
    assert "link 1 has only -22 dB" in rig.mission.reason


def test_a_terminal_that_moves_while_it_parks_restarts_the_search(make_rig):
    rig = make_rig({**STRONGEST, "follow.enabled": False})
    rig.until(lambda: rig.mission and rig.mission.phase == "dwell")
    moved_m = Vec3(60, -40, 0)
    rig.radios[0].move_terminal(moved_m)
    rig.report_move(0, moved_m)
    rig.until("TRANSIT", limit_s=10)
    assert rig.mission.reason == "a terminal has moved"


@quick
def test_fades_that_pass_are_waited_out_on_the_spot(make_rig):
    rig = make_rig(STRONGEST)
    rig.until("RELAYING")
    parked_m, began_s, mark = rig.position_m, rig.px4.time_s, len(rig.track_m)
    rig.tamper = lambda _, snr_db: snr_db - 30 * ((rig.px4.time_s - began_s) % 30 < 4)
    rig.run(110)
    assert (states(rig).count("REGAINING"), rig.state) == (4, "RELAYING")
    assert max(math.dist(parked_m, position_m) for position_m in rig.track_m[mark:]) < 0.5


@quick
def test_the_claim_of_sight_is_withdrawn_when_the_stronger_link_falls(make_rig):
    rig = make_rig(STRONGEST)
    rig.tamper = lambda link, snr_db: snr_db + 25 * link
    rig.until("RELAYING")
    assert rig.mission.in_sight
    rig.tamper = lambda link, snr_db: snr_db + 5 * link
    rig.run(3)
    assert (rig.state, rig.mission.in_sight) == ("RELAYING", False)


@coarse
def test_a_low_battery_leaves_out_the_flight_for_proof(make_rig):
    rig, phases = make_rig({"strategy": "plane"}, "mesh_2g4"), set()
    rig.until("PARKING")
    rig.px4.battery_percent = 35
    rig.until(lambda: phases.add(rig.mission.phase) or rig.state == "RELAYING")
    assert "prove sight" not in phases
