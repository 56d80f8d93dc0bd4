import itertools
import math

import pytest
from support.marks import both_kinds, coarse, quick
from support.town import FLOOR_M

QUICK = {"detector.mode": "threshold"}


def off_deg(first_deg, second_deg):
    return abs(math.remainder(first_deg - second_deg, 360))


def with_a_lobe(rig, towards_deg, gain_db):
    """The aircraft's antennas favour one heading."""
    vehicle = rig.px4.vehicle
    rig.tamper = lambda _, snr_db: (
        snr_db + gain_db * (math.cos(math.radians(vehicle.yaw_deg - towards_deg)) - 1)
    )


@both_kinds
@quick
def test_by_default_it_keeps_the_heading_that_the_pilot_left(make_rig):
    rig = make_rig(QUICK)
    rig.px4.vehicle.yaw_deg = 70.0
    rig.until("RELAYING")
    assert {outputs.heading_deg for outputs in rig.sent} == {None}
    assert rig.px4.vehicle.yaw_deg == 70


def test_it_faces_along_the_track_and_never_turns_fast_or_under_the_floor(make_wired_rig):
    rig = make_wired_rig({**QUICK, "heading": "track", "strategy": "strongest"})
    vehicle, offs_deg = rig.px4.vehicle, []
    vehicle.yaw_deg = 170.0
    rig.until(lambda: rig.position_m.z > FLOOR_M)
    assert vehicle.yaw_deg == 170
    for _ in range(900):
        rig.tick()
        east_m_s, north_m_s, _ = vehicle.velocity_enu_m_s
        if math.hypot(east_m_s, north_m_s) > 5:
            offs_deg.append(off_deg(vehicle.yaw_deg, math.degrees(math.atan2(east_m_s, north_m_s))))
    assert sorted(offs_deg)[len(offs_deg) // 2] < 10
    told_deg = [each.heading_deg for each in rig.sent if each.heading_deg is not None]
    assert off_deg(told_deg[0], 170) < 2.3
    assert max(itertools.starmap(off_deg, itertools.pairwise(told_deg))) < 2.3


@coarse
@pytest.mark.parametrize("strategy", ["strongest", "plane"])
def test_parked_it_turns_to_the_best_signal_and_again_after_a_pause(make_rig, strategy):
    rig = make_rig({**QUICK, "heading": "signal", "strategy": strategy, "budget.search_s": 40})
    rig.until("PARKING")
    with_a_lobe(rig, 135, 3)
    rig.until("RELAYING")
    best_deg = rig.px4.vehicle.yaw_deg
    assert off_deg(best_deg, 135) < 50
    rig.px4.set_mode("POSCTL")
    rig.px4.vehicle.yaw_deg = -20.0
    rig.run(3)
    rig.start()
    rig.until("RELAYING", 20)
    assert off_deg(rig.px4.vehicle.yaw_deg, best_deg) < 2


@both_kinds
@quick
def test_if_no_heading_is_better_it_turns_back(make_rig):
    rig = make_rig({**QUICK, "heading": "signal"})
    rig.px4.vehicle.yaw_deg = 70.0
    rig.until("RELAYING")
    assert rig.px4.vehicle.yaw_deg == pytest.approx(70, abs=1)
    assert len({round(each.heading_deg / 45) for each in rig.sent if each.heading_deg}) >= 8
