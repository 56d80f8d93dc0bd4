"""A planner that is late. The real process is tested in test/ros."""

import math
import random

import pytest
from support.bags import review_of, write_sortie
from support.marks import coarse
from support.town import ALL_STRATEGIES, sees_both

from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.states import Outcome
from los_relay_search.recording.format import Header, Tick
from los_relay_search.search.parking import ring
from los_relay_search.search.registry import register_strategy
from los_relay_search.search.strategy import Leg, Strategy


@coarse
@pytest.mark.parametrize("strategy", ALL_STRATEGIES)
def test_late_plans_delay_no_setpoint_and_the_sortie_replays_exactly(make_rig, tmp_path, strategy):
    rig, chance, ticks = make_rig({"strategy": strategy}, "mmwave"), random.Random(0), []

    def keep():
        rig.plans_ready = int(chance.random() < 1.2 * rig.tick_s)
        if rig.mission:
            ticks.append(Tick.of(rig.mission, rig.inputs, rig.sent[-1]))

    rig.after_node = keep
    rig.until("RELAYING")
    assert sees_both(rig.position_m)
    assert all(tick.setpoint for tick in ticks)
    header = Header.of(rig.mission)
    rerun = review_of(write_sortie(tmp_path / "late", header, ticks)).rerun
    assert (rerun.difference, rerun.tick_count) == (None, len(ticks))
    prompt = [tick._replace(inputs=tick.inputs._replace(plans_ready=math.inf)) for tick in ticks]
    assert review_of(write_sortie(tmp_path / "prompt", header, prompt)).rerun.difference


@coarse
def test_with_no_plan_it_finishes_its_leg_holds_and_in_the_end_gives_up(make_rig):
    rig = make_rig({"strategy": "strongest"})
    rig.until_cruising()
    rig.plans_ready, end_m = 0, rig.mission.trajectory.points_ahead_m[-1]
    rig.run(40)
    assert (rig.state, rig.position_m) == ("SEARCHING", pytest.approx(end_m, abs=0.1))
    rig.run(45)
    assert (rig.mission.outcome, rig.px4.mode) == (Outcome.INTERNAL_ERROR, "HOLD")
    assert "has not answered for 60 s" in rig.mission.reason


def test_a_leg_of_very_many_waypoints_is_flown_to_its_end(make_rig):
    ends_m = []

    class FineCircle(Strategy):
        def search(self):
            flown = yield Leg(ring(Vec3(0, 0, 30), 20, chords=1000), "circle")
            ends_m.append(flown.end_m)

    register_strategy("fine_circle", FineCircle)
    rig = make_rig({"strategy": "fine_circle", "detector.mode": "threshold"})
    rig.until(lambda: ends_m)
    assert rig.position_m == pytest.approx((20, 0, 30), abs=1.5)
    assert min(at_m.x for at_m in rig.track_m) == pytest.approx(-20, abs=1)
