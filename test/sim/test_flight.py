import math

import numpy as np
import pytest
from support.rig import simulate_coarsely
from support.town import (
    FLOOR_M,
    FRAME,
    STRATEGIES,
    TERMINALS_M,
    sees_both,
    town,
    town_settings,
)

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.states import Outcome
from los_relay_search.search.registry import register_strategy
from los_relay_search.search.strategy import Leg, Strategy
from los_relay_search.settings.objectives import Channel
from los_relay_search.sim.flight import simulate
from los_relay_search.sim.radio import PROFILES, Radio

CLEAR_M, BLOCKED_M = Vec3(0, -40, 100), Vec3(0, 56, 28)  # Both 100 m from terminal 1.


def listen(profile, position_m, seconds, seed=0):
    radio = Radio(town(), TERMINALS_M[0], PROFILES[profile], Channel(), str(seed))
    ticks = range(round(seconds * 10))
    return np.array([snr_db for tick in ticks for snr_db in radio.poll(tick / 10, position_m)])


def test_the_ideal_radio_is_the_papers_model():
    assert listen("ideal", CLEAR_M, 1) == pytest.approx([6.6] * 10)
    assert listen("ideal", BLOCKED_M, 1) == pytest.approx([-26.4] * 10)


@pytest.mark.parametrize(
    ("profile", "rate_hz", "spreads_db", "drop_db", "missing"),
    [("mmwave", 10, (2, 5), 20, (0.02, 0.1)), ("harsh", 1, (4, 5), 12, (0.05, 0.3))],
)
def test_the_noisy_radios_have_their_profiles(profile, rate_hz, spreads_db, drop_db, missing):
    clear, blocked = (listen(profile, at_m, 5000 / rate_hz) for at_m in (CLEAR_M, BLOCKED_M))
    assert (clear.std(), blocked.std()) == pytest.approx(spreads_db, abs=0.2)
    assert clear.mean() - blocked.mean() == pytest.approx(drop_db, abs=0.4)
    assert (1 - len(clear) / 5000, 1 - len(blocked) / 5000) == pytest.approx(missing, rel=0.4)
    assert (clear == clear.round()).all()
    gains_db = [listen(profile, CLEAR_M, 100 / rate_hz, seed).mean() - 6.6 for seed in range(12)]
    assert 3 < max(map(abs, gains_db)) < 6.5


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("radio", ["mmwave", "harsh"])
def test_in_rough_air_it_parks_clear_with_its_margin(strategy, radio):
    settings = town_settings({"strategy": strategy})
    result = simulate_coarsely(town(), settings, radio=radio, rough_air=True)
    assert result.outcome is Outcome.RELAYING
    relay_m = FRAME.to_enu(result.relay)
    assert sees_both(FRAME.to_enu(result.true_position))
    assert sees_both(relay_m.moved(Vec3(-0.75, 0, 0)))
    assert relay_m.z > FLOOR_M
    assert max(math.dist(relay_m, end_m) for end_m in TERMINALS_M) < 60  # The optimum is 50.4.


def test_a_wider_margin_parks_farther_from_the_edge():
    result = simulate(town(), town_settings({"parking.margin_m": 6}))
    relay_m = FRAME.to_enu(result.relay)
    for angle_rad in np.linspace(0, math.tau, 16):
        assert sees_both(relay_m.moved(Vec3(math.cos(angle_rad), math.sin(angle_rad), 0), 5.7))


def test_path_and_time_count_from_the_floor_above_the_midpoint():
    terminals_m = (Vec3(100, -40, 0), Vec3(100, 40, 0))
    overrides = {"detector.mode": "threshold", "parking.margin_m": 0, "parking.dwell_s": 2}
    result = simulate(town(), town_settings(overrides, terminals_m))
    assert result.path_m == pytest.approx(0, abs=0.01)
    assert 2 <= result.time_s < 4
    assert FRAME.to_enu(result.relay) == pytest.approx((100, 0, FLOOR_M + 2), abs=0.01)


def test_a_strategy_is_told_which_terminal_is_which():
    told = []

    class Curious(Strategy):
        def search(self):
            flown = yield Leg.to(Vec3(0, self.problem.terminals_m[1].y, 30), "over terminal 2")
            told.append((self.problem.heights_m, flown.samples.sight[-1].tolist()))

    register_strategy("curious", Curious)
    overrides = {"strategy": "curious", "terminal_2.height_m": 7, "detector.mode": "threshold"}
    simulate(town(), town_settings(overrides))
    assert told == [((0, 7), [-1, 1])]


def test_the_seed_decides_the_sortie():
    first, again, other = (
        simulate_coarsely(town(), town_settings(), radio="mmwave", seed=seed, rough_air=True)
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_terminal_indoors_or_under_the_ground_is_refused():
    with pytest.raises(InputError, match="world is level"):
        simulate(town(), town_settings({"terminal_1.height_m": -3}))
    with pytest.raises(InputError, match="terminal 2 is inside a building"):
        simulate(town(), town_settings({}, (TERMINALS_M[0], Vec3(0, -20, 0))))
