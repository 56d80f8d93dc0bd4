"""Text from a file steers neither the terminal nor matplotlib."""

import json
import subprocess
import sys
from dataclasses import replace

import pytest
from support.town import town, write_town

from los_relay_search.cli.main import main
from los_relay_search.world.geojson import write_geojson

CLEAR_SCREEN = "\x1b[2J\x9b2J\r\u202e"


def is_inert(text):
    return not set(text) & set("\x1b\x9b\r\u202e")


@pytest.mark.parametrize("as_json", [False, True])
def test_the_command_line_writes_escapes_for_control_characters(tmp_path, capsys, as_json):
    world, _ = write_town(tmp_path)
    out = tmp_path / f"{CLEAR_SCREEN}.geojson"
    assert main(["world", "export", str(world), str(out), *["--json"] * as_json]) == 0
    assert main(["check", str(out.with_suffix(".yaml"))]) == 2
    said, complained = capsys.readouterr()

    assert is_inert(said + complained)
    assert r"\u001b[2J" in said
    assert r"\u001b[2J" in complained
    assert not as_json or json.loads(said)["written"] == str(out)


def test_the_node_writes_escapes_too(tmp_path):
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    path = tmp_path / f"{CLEAR_SCREEN}.yaml"
    path.write_text("/**: {ros__parameters: {min_altitude_m: 075}}")
    node = [sys.executable, "-m", "los_relay_search.ros.main", "--ros-args", "--params-file", path]
    said = subprocess.run(node, capture_output=True, timeout=120, check=False).stderr.decode()
    assert is_inert(said)
    assert r"\u001b[2J" in said


def test_dollar_signs_in_a_citys_name_and_credit_are_not_mathematics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, settings = write_town(tmp_path, {"strategy": "strongest", "fence.radius_m": 200})
    bad = r"$\frac$"  # Matplotlib raises if it parses this.
    write_geojson(replace(town(), name=bad, credit=bad), world := tmp_path / f"{bad}.geojson")
    assert main(["plan", "--world", str(world), str(settings)]) == 0
    assert (tmp_path / "town.coverage.png").read_bytes().startswith(b"\x89PNG")
