import math

import numpy as np
import pytest
from support.town import FRAME, TERMINALS_M, sees_both, town, town_settings

from los_relay_search import InputError, Outcome, simulate


def test_a_function_gets_the_truth_and_its_readings_are_converted_as_the_links_say():
    horizons, calls = [town().horizon(end_m) for end_m in TERMINALS_M], []

    def radio_in_dbm(time_s, place, attitude_deg):
        at_m = FRAME.to_enu(place)
        calls.append((time_s, *at_m, *attitude_deg))
        return [
            (number, (-20 if horizon.sees_point(at_m) else -65) - 20 * math.log10(range_m))
            for number, horizon in enumerate(horizons, 1)
            for range_m in [math.dist(at_m, horizon.terminal_enu_m)]
        ]

    settings = town_settings({"link_1.noise_floor_dbm": -95, "link_2.noise_floor_dbm": -95})
    result = simulate(town(), settings, radio=radio_in_dbm)
    assert (result.outcome, result.in_sight) == (Outcome.RELAYING, True)
    assert sees_both(FRAME.to_enu(result.true_position))
    times_s, east_m, north_m, _, roll_deg, pitch_deg, _ = np.array(calls).T
    assert np.diff(times_s) == pytest.approx(0.05)
    # Facing north, it rolls right to speed up eastwards, and dips its nose to speed up northwards.
    assert np.corrcoef(np.diff(east_m, 2), roll_deg[2:])[0, 1] > 0.5
    assert np.corrcoef(np.diff(north_m, 2), pitch_deg[2:])[0, 1] < -0.5


@pytest.mark.parametrize("answer", [None, [20.0], [(0, 20.0)], [(3, 20.0)], [(1, "loud")]])
def test_a_function_that_returns_something_else_is_told_what_is_wanted(answer):
    with pytest.raises(InputError, match="pairs of a link's number, from 1 to 2"):
        simulate(town(), town_settings(), radio=lambda *_: answer)
