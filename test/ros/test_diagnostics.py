"""Diagnostics and a replay give one place one capacity."""

import math

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed: no ROS 2, and no wheel for here")

from support.bags import THRESHOLD, review_of, write_sortie
from support.marks import COARSE_TICK_S
from support.rig import Rig

from los_relay_search.recording.format import Header, Tick
from los_relay_search.report.summary import summarize
from los_relay_search.ros.diagnostics import search_status
from los_relay_search.status.weakest_snr import WeakestSnr


@pytest.mark.parametrize(("strategy", "radio"), [("plane", "mmwave"), ("strongest", "mesh_2g4")])
def test_diagnostics_and_replay_agree_on_a_parked_sortie(tmp_path, strategy, radio):
    rig, weakest_snr, ticks = (
        Rig(
            {**THRESHOLD, "strategy": strategy, "budget.search_s": 30}, radio, tick_s=COARSE_TICK_S
        ),
        WeakestSnr(),
        [],
    )

    def watch():
        if rig.mission:
            weakest_snr.update(rig.mission, rig.inputs)
            ticks.append(Tick.of(rig.mission, rig.inputs, rig.sent[-1]))

    rig.after_node = watch
    rig.until("RELAYING")
    rig.run(5)
    said = {
        each.key: each.value
        for each in search_status(rig.supervisor, [], weakest_snr.weakest_db).values
    }
    summary = summarize(review_of(write_sortie(tmp_path, Header.of(rig.mission), ticks)))
    assert float(said["weakest_snr_db"]) == summary["weakest_snr_db"]
    assert float(said["capacity_bit_s"]) == pytest.approx(summary["capacity_bit_s"], rel=1e-4)
    bits = math.log2(1 + 10 ** (summary["weakest_snr_db"] / 10))
    assert summary["capacity_bit_s"] == pytest.approx(
        rig.mission.settings.channel.bandwidth_hz * bits
    )
    assert said["sight"] == ("in sight" if summary["in_sight"] else "sight unproven")
    assert {"best_distance_m", "gap_m", "harvested_w"} <= said.keys()
