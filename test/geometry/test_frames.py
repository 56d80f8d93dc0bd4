import math

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from los_relay_search.geometry.frames import (
    FrameShift,
    GeoPoint,
    LocalFrame,
    PairFrame,
    ground_distance_m,
    swap_enu_ned,
)
from los_relay_search.geometry.vector import Vec3

metres = st.floats(-1000, 1000)


def test_east_is_x_and_north_is_y_with_known_distances():
    equator = LocalFrame(0.0, 0.0)
    assert equator.to_enu(GeoPoint(0.001, 0, 7)) == pytest.approx((0, 110.574, 7), abs=0.001)
    assert equator.to_enu(GeoPoint(0, 0.001)) == pytest.approx((111.319, 0, 0), abs=0.001)


def test_px4s_sphere_differs_from_wgs84_by_half_a_percent():
    north_m = LocalFrame(0.0, 0.0, on_px4_sphere=True).to_enu(GeoPoint(0.001, 0)).y
    assert north_m == pytest.approx(111.195, abs=0.001)


def test_ned_is_north_east_down():
    assert swap_enu_ned(Vec3(1, 2, 3)) == (2, 1, -3)


@given(st.floats(-80, 80), st.floats(-180, 180), metres, metres)
def test_local_frames_agree_with_proj(lat_deg, lon_deg, east_m, north_m):
    place = LocalFrame(lat_deg, lon_deg).to_geo(Vec3(east_m, north_m, 0))
    project = pyproj.Proj(proj="aeqd", lat_0=lat_deg, lon_0=lon_deg, ellps="WGS84")
    assert math.dist(project(place.lon_deg, place.lat_deg), (east_m, north_m)) < 0.005


@given(st.floats(-70, 70), metres, metres, metres, metres)
def test_a_frame_shift_matches_the_exact_conversion(lat_deg, away_x_m, away_y_m, x_m, y_m):
    source = LocalFrame(lat_deg, 10.0, on_px4_sphere=True)
    target = LocalFrame(*source.to_geo(Vec3(away_x_m, away_y_m, 0))[:2])
    point_m = Vec3(x_m, y_m, 5.0)
    exact_m = target.to_enu(source.to_geo(point_m))
    assert math.dist(FrameShift(source, target)(point_m), exact_m) < 0.01


@given(st.floats(-75, 75), st.floats(-180, 180), metres, metres)
def test_the_quick_conversion_is_within_a_millimetre(lat_deg, lon_deg, east_m, north_m):
    frame, point_m = LocalFrame(lat_deg, lon_deg), Vec3(east_m, north_m, 5.0)
    place = frame.to_geo_quickly(point_m)
    assert ground_distance_m(place, frame.to_geo(point_m)) < 0.001
    assert (abs(place.lon_deg) <= 180, place.height_m) == (True, 5.0)


def test_distance_across_the_date_line_is_short():
    assert ground_distance_m(GeoPoint(0, 179.9995), GeoPoint(0, -179.9995)) == pytest.approx(
        111.3, abs=0.1
    )


def test_the_pair_frame_has_y_towards_terminal_2_and_x_to_its_right():
    pair = PairFrame(Vec3(10, 5, 0), Vec3(110, 5, 3))
    assert pair.separation_m == 100
    assert pair.to_pair(np.array([110.0, 5, 3])) == pytest.approx((0, 50, 3))
    assert pair.to_pair(np.array([60.0, -15, 80])) == pytest.approx((20, 0, 80))
    assert pair.to_enu(np.array([20.0, 0, 80])) == pytest.approx((60, -15, 80))
