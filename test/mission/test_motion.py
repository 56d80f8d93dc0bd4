import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from los_relay_search.geometry.airspace import Airspace, Fence
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.motion.gate import Gate
from los_relay_search.mission.motion.ramp import Ramp
from los_relay_search.mission.signals import Setpoint
from los_relay_search.settings.speeds import Speeds

LIMITS = Airspace(20, 100, Fence.circle(50))
EAST = Vec3(3.0, 0.0, 0.0)


@given(st.lists(st.builds(Vec3, *[st.floats(-15, 15)] * 3), min_size=1, max_size=5))
def test_a_ramp_keeps_every_speed_limit_and_comes_to_rest_at_the_end(points_m):
    ramp, setpoints = Ramp(points_m, Speeds(4, 2, 1), 2.0), []
    while not ramp.is_at_end:
        setpoints.append(ramp.advance(0.05, math.inf))
        assert len(setpoints) < 5000
    assert math.dist(ramp.setpoint.position_enu_m, points_m[-1]) < 1e-3
    assert ramp.setpoint.velocity_enu_m_s == ZERO
    for (_, before), (_, velocity) in itertools.pairwise([Setpoint(ZERO), *setpoints]):
        assert math.hypot(velocity.x, velocity.y) <= 4 + 1e-9
        assert -1 <= velocity.z <= 2
        assert math.dist(before, velocity) < 1.7  # A sharp corner is taken at under 1 m/s.


def test_a_hundred_metres_take_the_time_of_a_trapezoid():
    ramp, ticks = Ramp([ZERO, Vec3(100, 0, 0)], Speeds(), 2.0), 0
    while not ramp.is_at_end:
        ramp.advance(0.05, math.inf)
        ticks += 1
    assert ticks * 0.05 == pytest.approx(15, abs=0.3)


def test_a_cap_of_zero_brakes_along_the_path():
    ramp = Ramp([ZERO, Vec3(500, 0, 0)], Speeds(), 2.0)
    for _ in range(200):
        at_m = ramp.advance(0.05, math.inf).position_enu_m
    for _ in range(101):
        stopped = ramp.advance(0.05, 0.0)
    assert stopped.velocity_enu_m_s == ZERO
    assert stopped.position_enu_m.x - at_m.x == pytest.approx(25, abs=0.5)


@pytest.mark.parametrize(
    ("last_m", "wanted_m", "admitted_m"),
    [
        ((0, 0, 99), (0, 0, 103), (0, 0, 100)),
        ((0, 0, 21), (2, 0, 17), (2, 0, 20)),
        ((0, 0, 5), (3, 3, 8), (0, 0, 8)),
        ((48, 0, 50), (53, 0, 50), (50, 0, 50)),
        ((0, 0, 50), (0, 40, 50), (0, 8, 50)),
        ((1, 2, 50), (math.nan, 2, 50), (1, 2, 50)),
        ((1, 2, 50), (1, math.inf, 50), (1, 2, 50)),
    ],
)
def test_the_gate_stops_at_each_limit_with_no_velocity(last_m, wanted_m, admitted_m):
    gate = Gate(LIMITS, 8, Vec3(*last_m))
    admitted = gate.admit(Setpoint(Vec3(*wanted_m), EAST), Vec3(*last_m))
    assert admitted.position_enu_m == pytest.approx(admitted_m)
    assert admitted.velocity_enu_m_s == ZERO


def test_the_gate_passes_a_good_setpoint_but_no_sideways_speed_under_the_floor():
    above, below = Setpoint(Vec3(1, 0, 50), EAST), Setpoint(Vec3(0, 0, 6), Vec3(3, 0, 2))
    assert Gate(LIMITS, 8, Vec3(0, 0, 50)).admit(above, Vec3(0, 0, 50)) == above
    assert Gate(LIMITS, 8, Vec3(0, 0, 5)).admit(below, Vec3(0, 0, 5))[1] == (0, 0, 2)
