import math
import random

import pytest

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.terminal_track import TerminalTrack
from los_relay_search.sim.vehicle import Wander


def follow(place_at, seconds, error_m=2.0, period_s=1.0, seed=0):
    """Return what the track says after each fix."""
    terminal_track, error = (
        TerminalTrack(ZERO),
        Wander(Vec3(error_m, error_m, 0), 30, random.Random(seed)),
    )
    said = []
    for step in range(round(seconds / period_s)):
        terminal_track.take(place_at(step * period_s).moved(error.advance(period_s)))
        terminal_track.advance(step * period_s)
        said.append(terminal_track.now)
    return said


@pytest.mark.parametrize("seed", range(3))
def test_an_hour_of_wander_is_no_move(seed):
    said = follow(lambda _: ZERO, 3600, error_m=3.0, seed=seed)
    assert not any(now.is_moving for now in said)
    assert max(math.hypot(*now.place_enu_m) for now in said) < 6


def test_one_wild_fix_is_no_move_and_shifts_nothing():
    said = follow(lambda time_s: Vec3(80.0 * (time_s == 20), 0, 0), 40, error_m=0)
    assert {(now.is_moving, now.place_enu_m) for now in said} == {(False, ZERO)}


@pytest.mark.parametrize("period_s", [0.1, 1.0, 3.0])
def test_a_walk_is_noticed_and_so_is_its_end(period_s):
    said = follow(lambda t: Vec3(1.4 * min(max(t - 60, 0), 100), 0, 0), 240, period_s=period_s)
    moving_s = [step * period_s for step, now in enumerate(said) if now.is_moving]
    assert 60 < moving_s[0] < 82
    assert 160 < moving_s[-1] < 195
    assert len(moving_s) == round((moving_s[-1] - moving_s[0]) / period_s) + 1
    speeds_m_s = [
        now.velocity_enu_m_s.x for now in said[round(90 / period_s) : round(160 / period_s)]
    ]
    assert sum(speeds_m_s) / len(speeds_m_s) == pytest.approx(1.4, abs=0.2)
    assert math.dist(said[-1].place_enu_m, (140, 0, 0)) < 6


def test_a_single_fix_from_elsewhere_is_a_move_with_no_speed():
    terminal_track = TerminalTrack(ZERO)
    terminal_track.take(Vec3(60, 0, 0))
    said = [terminal_track.advance(float(time_s)) or terminal_track.now for time_s in range(40)]
    assert said[5] == (Vec3(60, 0, 0), ZERO, True)
    assert said[-1] == (Vec3(60, 0, 0), ZERO, False)
