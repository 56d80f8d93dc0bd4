import json

import pytest
from support.bags import enu_of, refusal, run_json
from support.town import FRAME, IN_THE_OPEN_M, TERMINALS_M, sees_both, write_town

from los_relay_search.cli.main import main

TERMINALS = [f"--terminal={end.lat_deg},{end.lon_deg}" for end in map(FRAME.to_geo, TERMINALS_M)]


@pytest.fixture
def command(tmp_path):
    world, settings = write_town(tmp_path, {"detector.mode": "threshold", "budget.search_s": 30})
    return ["simulate", f"--world={world}", f"--settings={settings}"]


@pytest.mark.parametrize("name", ["new/bag", "bag.mcap"])
def test_simulate_and_a_replay_of_its_bag_give_one_result(tmp_path, capsys, command, name):
    bag, track = tmp_path / name, tmp_path / "track.geojson"
    status, flown = run_json(
        capsys, *command, "--radio=mmwave", "--record", bag, "--geojson", track
    )
    assert (status, flown["outcome"]) == (0, "relaying")
    assert sees_both(enu_of(flown["relay"]))
    assert flown["files"] == {"bag": str(bag), "geojson": str(track)}
    assert json.loads(track.read_text())["partial"] is False
    status, replayed = run_json(capsys, "replay", bag, command[1])
    assert (status, replayed["replay"]["first_difference"]) == (0, None)
    assert replayed | {"replay": None, "files": flown["files"]} == flown
    assert "never overwritten" in refusal(capsys, *command, "--record", bag)


def test_with_no_terminals_it_takes_the_settings_beside_the_world(tmp_path, capsys):
    world, _ = write_town(tmp_path, {"detector.mode": "threshold"}, terminals_m=IN_THE_OPEN_M)
    assert main(["simulate", "--world", str(world)]) == 0
    assert "RELAYING" in capsys.readouterr().out


def test_with_terminals_alone_it_prints_the_verdict_and_writes_nothing(
    tmp_path, capsys, command, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.iterdir())
    assert main([*command[:2], *TERMINALS, "--strategy=plane"]) == 0
    labels = [line[:13].strip() for line in capsys.readouterr().out.splitlines()]
    assert labels[:10] == [
        *("Simulated", "Outcome", "Sight", "Position", "Link 1", "Link 2"),
        *("Capacity", "Gain", "Path", "Time"),
    ]
    assert set(tmp_path.iterdir()) == before


def test_a_followed_terminal_is_told_of_and_replays_exactly(tmp_path, capsys):
    world, settings = write_town(tmp_path, {"strategy": "strongest", "budget.search_s": 15})
    ends = (FRAME.to_geo(TERMINALS_M[1]._replace(x=east_m)) for east_m in (0.0, 42.0))
    points = "".join(f'<trkpt lat="{end.lat_deg}" lon="{end.lon_deg}"/>' for end in ends)
    (walk := tmp_path / "walk.gpx").write_text(f"<gpx><trk><trkseg>{points}</trkseg></trk></gpx>")
    options = f"--settings={settings}", f"--move=2={walk}", f"--record={tmp_path / 'bag'}"
    status, flown = run_json(capsys, "simulate", f"--world={world}", *options)
    assert (status, flown["state"], flown["reason"]) == (0, "FOLLOWING", "terminal 2 is moving")
    (move,) = flown["moves"]
    assert (move["terminal"], move["path_m"]) == (2, pytest.approx(42, abs=8))
    assert flown["outage"]["counted_s"] == pytest.approx(30, abs=5)
    status, replayed = run_json(capsys, "replay", tmp_path / "bag", f"--world={world}")
    assert (status, replayed["replay"]["ticks_matched"]) == (0, replayed["replay"]["ticks"])
    assert replayed | {"replay": None, "files": flown["files"]} == flown


def test_no_relay_position_is_exit_status_1(tmp_path, capsys, command):
    write_town(tmp_path, {"detector.mode": "threshold", "detector.threshold_db": 90})
    status, result = run_json(capsys, *command, "--max-altitude=30")
    assert (status, result["outcome"], result["relay"]) == (1, "no_position", None)


def test_a_sortie_that_cannot_start_leaves_no_bag(tmp_path, capsys, command):
    inside = FRAME.to_geo(TERMINALS_M[0]._replace(y=-20.0))
    terminals = f"--terminal={inside.lat_deg},{inside.lon_deg}", TERMINALS[1]
    assert "inside a building" in refusal(
        capsys, *command, *terminals, "--record", tmp_path / "bag"
    )
    assert not (tmp_path / "bag").exists()
    assert "give --terminal for each" in refusal(capsys, *command, TERMINALS[0])
