"""The rules that keep `mission/` and `link/` readable, and the seams that let new things in."""

import ast
import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from support.bags import as_records, review_of, write_records
from support.rig import Rig

import los_relay_search
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.autopilot import AutopilotTraits
from los_relay_search.mission.motion.gate import Gate
from los_relay_search.mission.signals import Command, Setpoint
from los_relay_search.mission.state_machine import StateMachine
from los_relay_search.mission.states import TRANSITIONS, State, Trigger
from los_relay_search.recording.format import Header, Tick

PACKAGE = Path(los_relay_search.__file__).parent


def test_nothing_assigns_to_another_objects_attribute():
    writes = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for folder in ("mission", "link", "status")
        for path in (PACKAGE / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", "") != "self"
    ]
    assert writes == []


def test_the_table_has_every_trigger_and_leads_to_every_state():
    assert set(TRANSITIONS) == set(Trigger)
    assert {target for _, target in TRANSITIONS.values()} == {*State, None}


def test_a_transition_that_the_table_lacks_is_refused():
    with pytest.raises(RuntimeError, match="VERIFIED leads nowhere from WAITING"):
        StateMachine().fire(Trigger.VERIFIED, "")


@dataclasses.dataclass(frozen=True)
class Slope(Airspace):
    def ground_m(self, x_m, _y_m):
        return x_m / 2


def test_an_airspace_over_a_slope_moves_the_floor_and_the_ceiling_for_the_gate_and_the_legs():
    airspace = Slope(20, 50)
    gate = Gate(airspace, 100, here_m := Vec3(0, 0, 25))
    assert gate.admit(Setpoint(Vec3(30, 0, 25)), here_m).position_enu_m == (30, 0, 35)
    assert gate.admit(Setpoint(Vec3(-60, 0, 35)), here_m).position_enu_m == (-60, 0, 20)
    points_m = np.array([(30.0, 0, 25), (30, 0, 60)])
    assert airspace.contains(points_m).tolist() == [False, True]
    assert airspace.shrunk(2, 0).clamp(points_m)[:, 2].tolist() == [37, 60]


def test_an_autopilot_with_other_traits_is_flown_named_and_replayed_by_them(tmp_path):
    traits = AutopilotTraits("Other", "GUIDED", "BRAKE", "HOMEWARD", stream_first_s=3.0)
    names = {"OFFBOARD": "GUIDED", "HOLD": "BRAKE", "RTL": "HOMEWARD"}
    rig, ticks = Rig(), []
    receive = rig.connection.receive

    def translated(*arguments, **options):
        vehicle = receive(*arguments, **options)
        return vehicle._replace(mode=names[vehicle.mode], autopilot=traits)

    rig.connection.receive = translated
    rig.after_node = lambda: (
        rig.mission and ticks.append(Tick.of(rig.mission, *rig.supervisor.last_tick))
    )
    rig.until("TRANSIT")
    rig.tick(Command.ABORT)
    rig.px4.battery_percent = 20
    rig.until("LANDING")
    assert rig.requests() == ["offboard", "arm", "hold", "return"]
    assert rig.events[1].time_s - rig.events[0].time_s > 3
    assert rig.events[-1].reason == "Other is coming down"
    header, records = as_records(Header.of(rig.mission), ticks)
    assert "PX4" not in json.dumps(records)
    assert review_of(write_records(tmp_path / "bag", header, records)).rerun.difference is None
