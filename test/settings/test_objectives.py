import numpy as np
import pytest

from los_relay_search.errors import InputError
from los_relay_search.settings.declare import build
from los_relay_search.settings.objectives import Channel, PowerTransfer


def test_the_link_budget_at_100_m():
    # 30 dBm sent, -79 dBm of noise, 61.4 + 40 dB lost in sight and 72 + 58.4 dB out of it.
    assert Channel().snr_db(100.0, in_sight=True) == pytest.approx(6.6)
    assert Channel().snr_db(100.0, in_sight=False) == pytest.approx(-26.4)
    assert Channel().capacity_bit_s(100.0) == pytest.approx(2.478e9, rel=1e-3)
    assert Channel().capacity_bit_s(100.0, in_sight=False) == pytest.approx(3.301e6, rel=1e-3)


def test_harvested_power_at_100_m():
    assert PowerTransfer().harvested_w(100.0) == pytest.approx(0.6 * 10 * 1e-3 / 100**3)


@pytest.mark.parametrize(
    "objective", [Channel().snr_db, Channel().capacity_bit_s, PowerTransfer().harvested_w]
)
def test_floats_and_arrays_agree_and_fall_with_distance(objective):
    distances_m = [1.0, 2.0, 80.0, 5000.0]
    values = [objective(distance_m) for distance_m in distances_m]
    assert all(type(value) is float for value in values)
    assert objective(np.array(distances_m)) == pytest.approx(values)
    assert (np.diff(values) < 0).all()
    assert objective(0.0) == objective(np.zeros(1))[0] == values[0]


def test_no_position_is_worth_nothing():
    assert Channel().capacity_bit_s(np.inf) == 0
    assert PowerTransfer().harvested_w(np.inf) == 0


def test_constants_are_settable_and_checked():
    narrow = build(Channel, {"bandwidth_hz": "1e8", "transmit_power_dbm": 20})
    assert narrow.capacity_bit_s(100.0) == pytest.approx(Channel().capacity_bit_s(100.0) / 10)
    with pytest.raises(InputError, match="efficiency is 60"):
        build(PowerTransfer, {"efficiency": 60})
