import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from los_relay_search.geometry.attitude import Attitude
from los_relay_search.geometry.vector import Vec3

EASTWARD = Vec3(math.sin(math.radians(10)), 0, math.cos(math.radians(10)))


@pytest.mark.parametrize(
    ("yaw_deg", "roll_deg", "pitch_deg"), [(0, 10, 0), (90, 0, -10), (180, -10, 0), (-90, 0, 10)]
)
def test_pushing_east_has_px4s_signs(yaw_deg, roll_deg, pitch_deg):
    attitude = Attitude.along_thrust(EASTWARD, yaw_deg)
    assert attitude == pytest.approx((roll_deg, pitch_deg, yaw_deg))
    assert attitude.up_enu == pytest.approx(EASTWARD)


@given(st.floats(-60, 60), st.floats(-60, 60), st.floats(-180, 180))
def test_the_rotors_axis_gives_the_attitude_back(roll_deg, pitch_deg, yaw_deg):
    attitude = Attitude(roll_deg, pitch_deg, yaw_deg)
    assert Attitude.along_thrust(attitude.up_enu, yaw_deg) == pytest.approx(attitude, abs=1e-9)
