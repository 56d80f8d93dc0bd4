import importlib.util
import json
import math
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread
from support.bags import review_of

from los_relay_search import Settings, load_city
from los_relay_search.cli import demo
from los_relay_search.cli.demo import _pick_terminals
from los_relay_search.cli.main import main
from los_relay_search.geometry.vector import middle_of
from los_relay_search.sim import placement
from los_relay_search.sim.radios.catalog import find_radio

TWO_LEVELS = ("--strategy=plane", "--radio=mmwave", "--seed=1")  # A short search.
needs_ros = pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="rclpy is missing")


def start_demo(folder, *options):
    return subprocess.Popen(
        [sys.executable, "-m", "los_relay_search.cli", "demo", *options],
        cwd=folder,
        env={**os.environ, "HOME": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def assert_no_process_is_left(process):
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)


def test_the_demos_pair_is_well_inside_the_map():
    city = load_city("helsinki")
    settings = Settings.from_values(_pick_terminals(city, 0, find_radio("mesh_2g4")))
    middle_m = middle_of(placement.terminals_in(city, settings))
    assert max(abs(middle_m.x), abs(middle_m.y)) < min(map(abs, city.bounds_m)) - 190


@needs_ros
def test_the_default_demo_finds_a_far_stronger_place_than_its_start(tmp_path):
    process = start_demo(tmp_path, "--json")
    printed, progress = process.communicate(timeout=600)
    assert_no_process_is_left(process)
    assert process.returncode == 0, progress
    result = json.loads(printed)
    assert (result["outcome"], result["strategy"]) == ("relaying", "strongest")
    assert result["gain_db"] > 6
    assert result["capacity_bit_s"] < 20e6 * math.log2(1e6)  # The mesh's 20 MHz, at under 60 dB.
    assert result["replay"]["ticks_matched"] == result["replay"]["ticks"] > 1000
    assert re.search(r"SEARCHING .* best SNR +[\d.]+ dB", progress)


@needs_ros
def test_the_demo_over_hills_relays_and_replays(tmp_path):
    process = start_demo(tmp_path, "--world", "hills", "--json")
    printed, progress = process.communicate(timeout=600)
    assert process.returncode == 0, progress
    result = json.loads(printed)
    assert (result["outcome"], result["truth"]["sees_both"]) == ("relaying", True)
    assert result["replay"]["ticks_matched"] == result["replay"]["ticks"] > 1000


@needs_ros
def test_the_demo_relays_and_the_nodes_own_bag_replays(tmp_path):
    process = start_demo(tmp_path, *TWO_LEVELS, "--json")
    printed, progress = process.communicate(timeout=300)
    assert_no_process_is_left(process)
    assert process.returncode == 0, progress
    assert "SEARCHING" in progress
    result = json.loads(printed)
    assert (result["outcome"], result["partial"]) == ("relaying", False)
    assert result["reason"].startswith("both links are clear")
    assert result["truth"]["sees_both"]
    assert result["replay"]["ticks_matched"] == result["replay"]["ticks"] > 1000
    assert all((tmp_path / path).exists() for path in result["files"].values())
    assert not (tmp_path / ".ros" / "los_relay_search").exists()


@needs_ros
def test_ctrl_c_leaves_no_process_and_a_closed_bag(tmp_path):
    process = start_demo(tmp_path, *TWO_LEVELS)
    assert any("CLIMBING" in line for line in process.stderr)
    os.killpg(process.pid, signal.SIGINT)
    _, said = process.communicate(timeout=60)
    assert_no_process_is_left(process)
    assert (process.returncode, said.splitlines()[-1]) == (130, "los-relay: interrupted")
    review = review_of(next((tmp_path / "sorties").iterdir()))
    assert (review.losses, review.rerun.difference) == ([], None)


def test_without_ros_it_flies_in_process_and_ends_the_same_way(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr(demo.signal, "signal", lambda *_: None)
    assert main(["demo", *TWO_LEVELS]) == 0
    printed = capsys.readouterr()
    assert "without ROS" in printed.err
    for text in ("RELAYING", "Position", "Link 1       SNR", "Link 2       SNR", "Path", "Time"):
        assert text in printed.out
    (folder,) = Path("sorties").iterdir()
    assert str(folder / "track.png") in printed.out
    assert imread(folder / "track.png").std() > 0.05
    assert "OpenStreetMap" in (folder / "report.html").read_text()
