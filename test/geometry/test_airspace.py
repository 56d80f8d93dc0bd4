import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace, Fence
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Vec3
from los_relay_search.settings.speeds import Speeds

BOX = Airspace(20, 100, Fence(np.array([(0.0, 0), (100, 0), (100, 50), (0, 50)])))
points = st.builds(Vec3, *[st.floats(-500, 500)] * 3)


@given(points)
def test_clamping_gives_an_allowed_point_and_leaves_an_allowed_one_alone(point_m):
    clamped_m = BOX.clamp_point(point_m)
    assert -1e-9 <= clamped_m.x <= 100 + 1e-9
    assert -1e-9 <= clamped_m.y <= 50 + 1e-9
    assert 20 <= clamped_m.z <= 100
    is_inside = 0 < point_m.x < 100 and 0 < point_m.y < 50 and 20 < point_m.z < 100
    assert clamped_m == point_m or not is_inside


def test_the_span_of_a_segment():
    assert BOX.span(Vec3(-100, 25, 0), Vec3(300, 25, 0)) == pytest.approx((0.25, 0.5))
    assert BOX.span(Vec3(-100, 60, 0), Vec3(300, 60, 0)) is None
    assert BOX.span(Vec3(-20, 40, 0), Vec3(10, 70, 0)) is None


def test_margins_draw_every_limit_in():
    inner = BOX.shrunk(2, 5)
    probes_m = np.array([(6.0, 6, 23), (4, 25, 50), (50, 46, 50), (50, 25, 21), (50, 25, 99)])
    assert inner.contains(probes_m).tolist() == [True, False, False, False, False]


def test_the_fence_turns_with_the_pair_frame():
    turned = BOX.in_pair_frame(PairFrame(Vec3(10, 25, 0), Vec3(90, 25, 0)))
    assert turned.contains(np.array([(0.0, 49, 50), (26, 0, 50)])).tolist() == [True, False]


def test_a_round_fence_is_never_outside_its_radius():
    fence = Fence.circle(100)
    assert fence.holds(Vec3(70, 70, 0))
    assert not fence.holds(Vec3(71, 71, 0))


def test_a_fence_with_no_area_is_refused():
    with pytest.raises(InputError, match="encloses no area"):
        Fence(np.array([(0.0, 0), (1, 1), (2, 2)]))


def test_time_is_set_by_the_slower_of_level_and_vertical_motion():
    path = Polyline(np.array([(0.0, 0, 0), (100, 0, 0), (100, 0, 30), (130, 40, 0)]))
    assert Speeds().times_s(path).tolist() == [0, 10, 20, 40]
    assert path.at(np.array([110.0])).tolist() == [[100, 0, 10]]
