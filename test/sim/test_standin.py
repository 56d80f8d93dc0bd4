"""The stand-in against what was measured on PX4 SITL."""

import math

import numpy as np
import pytest
from support.recordings import VERSIONS, messages
from support.town import FRAME

from los_relay_search.geometry.frames import swap_enu_ned
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.signals import Setpoint
from los_relay_search.sim.standin.commander import StandIn
from los_relay_search.sim.standin.server import StandInServer
from los_relay_search.sim.vehicle import LOW_DRAG_PER_S, SIH_DRAG_PER_S, Multicopter

HOVER_M = Vec3(0.0, 0.0, 50.0)


def run(px4, seconds, setpoint_at=None):
    for tick in range(round(seconds * 20)):
        if setpoint_at:
            px4.take_setpoint(setpoint_at(tick / 20))
        px4.advance(0.05)


def hovering(drag_per_s=LOW_DRAG_PER_S):
    px4 = StandIn(Multicopter(drag_per_s))
    run(px4, 3, lambda _: Setpoint(HOVER_M))
    assert px4.set_mode("OFFBOARD")
    assert px4.set_armed(armed=True)
    run(px4, 30, lambda _: Setpoint(HOVER_M))
    return px4


@pytest.mark.parametrize(("feed_forward_m_s", "lag_m"), [(0, 5.4), (5, 0.2)])
def test_the_lag_at_5_m_s(feed_forward_m_s, lag_m):
    px4 = hovering()
    run(px4, 30, lambda t: Setpoint(Vec3(5 * t, 0, 50), Vec3(feed_forward_m_s, 0, 0)))
    assert 150 - px4.estimate_enu_m.x == pytest.approx(lag_m, abs=0.3)


@pytest.mark.parametrize(
    ("drag_per_s", "target_m", "velocity_m_s"),
    [
        (LOW_DRAG_PER_S, (900, 0, 50), (11.9, 0, 0)),
        (SIH_DRAG_PER_S, (900, 0, 50), (9.8, 0, 0)),
        (LOW_DRAG_PER_S, (0, 0, 900), (0, 0, 3)),
        (LOW_DRAG_PER_S, (0, 0, 1), (0, 0, -1.5)),
    ],
)
def test_the_speed_caps(drag_per_s, target_m, velocity_m_s):
    px4 = hovering(drag_per_s)
    run(px4, 20, lambda _: Setpoint(Vec3(*target_m)))
    assert px4.vehicle.velocity_enu_m_s == pytest.approx(velocity_m_s, abs=0.15)


def test_without_setpoints_offboard_is_entered_on_the_ground_but_cannot_be_armed():
    px4 = StandIn()
    run(px4, 3)
    assert px4.set_mode("OFFBOARD")
    assert not px4.set_armed(armed=True)


def test_without_setpoints_offboard_is_refused_in_flight_and_so_is_disarming():
    px4 = hovering()
    px4.set_mode("HOLD")
    run(px4, 2)
    assert not px4.set_mode("OFFBOARD")
    assert not px4.set_armed(armed=False)


@pytest.mark.parametrize(("action", "mode"), [(0, "POSCTL"), (3, "RTL"), (5, "HOLD")])
def test_setpoint_loss_starts_a_failsafe_that_setpoints_cancel_unless_hold_was_asked(action, mode):
    px4 = hovering()
    px4.parameters["COM_OBL_RC_ACT"] = action
    run(px4, 0.85)
    assert px4.mode == "OFFBOARD"
    run(px4, 0.3)
    assert (px4.mode, px4.in_failsafe) == (mode, True)
    run(px4, 0.2, lambda _: Setpoint(HOVER_M))
    assert (px4.mode, px4.in_failsafe) == ("OFFBOARD", False)
    run(px4, 2)
    px4.set_mode("HOLD")
    run(px4, 2, lambda _: Setpoint(HOVER_M))
    assert (px4.mode, px4.in_failsafe) == ("HOLD", False)


def test_a_setpoint_with_one_nan_brakes_and_stays_offboard():
    px4 = hovering()
    run(px4, 5, lambda _: Setpoint(Vec3(math.nan, 100, 50)))
    assert px4.mode == "OFFBOARD"
    assert math.dist(px4.estimate_enu_m, HOVER_M) < 0.1


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("name", "drag_per_s"), [("sortie", SIH_DRAG_PER_S), ("low-drag", LOW_DRAG_PER_S)]
)
def test_given_px4s_setpoints_it_flies_px4s_track(reference_data, version, name, drag_per_s):
    px4 = StandIn(Multicopter(drag_per_s))
    server = StandInServer(px4, FRAME.to_geo(ZERO), ["udpout:127.0.0.1:9"])  # Never opened.
    errors_m = []
    for message in messages(reference_data, f"{version}-{name}"):
        if message.get_srcComponent() != 1:
            server.handle(server.ports[0], message)
        elif message.get_type() == "LOCAL_POSITION_NED":
            while (behind_s := message.time_boot_ms / 1000 - px4.time_s) > 1e-6:
                px4.advance(min(behind_s, 0.05))
            real_m = swap_enu_ned(Vec3(message.x, message.y, message.z))
            if px4.mode == "OFFBOARD" and px4.is_armed:
                errors_m.append(math.dist(real_m, swap_enu_ned(server.position_ned_m)))
    assert len(errors_m) > 2000
    assert np.median(errors_m) < 0.7
    # While both fly at a speed cap nothing pulls them together, and 0.5 s apart is 6 m.
    assert max(errors_m) < 6.0
