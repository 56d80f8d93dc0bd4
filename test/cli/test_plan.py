import json

import pytest
import shapely
from support.bags import refusal
from support.town import FRAME, sees_both, town, write_town

from los_relay_search.cli.main import main
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.world.city import Building, HeightFrom
from los_relay_search.world.geojson import write_geojson


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    world, settings = write_town(tmp_path, {"strategy": "strongest", "fence.radius_m": 200})
    return "plan", "--world", str(world), str(settings)


def test_it_writes_a_prior_and_a_figure_and_finds_a_place_in_sight(command, tmp_path, capsys):
    assert main([*command, "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    assert (told["floor_m"], told["buildings"], told["guessed_heights"]) == (20, 1, 0)
    best = told["best"]
    assert sees_both(FRAME.to_enu(GeoPoint(best["lat_deg"], best["lon_deg"], best["height_m"])))
    assert json.loads((tmp_path / "town.prior.json").read_text())["prior_version"] == 1
    assert (tmp_path / "town.coverage.png").read_bytes().startswith(b"\x89PNG")


def test_the_floor_is_that_of_the_fence_and_a_lower_one_fails(command, tmp_path, capsys):
    guessed = Building(shapely.box(100, 100, 120, 120), 33.0, "Mill", HeightFrom.STOREYS)
    outside = Building(shapely.box(400, 0, 420, 20), 90.0)
    write_geojson(town(guessed, outside), tmp_path / "town.geojson")
    assert main(list(command)) == 1
    out, error = capsys.readouterr()
    assert "demands a floor of 33 m, for 'Mill' of 33 m (from its storeys)" in out
    assert "guessed for 1 of the 2 buildings" in out
    assert "raise it to 33" in error


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (("--radio", "ideal"), "no antennas"),
        (("--out", "town.yaml"), "must end in .json"),
        (("--figure", "town.geojson"), "must end in one of"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(command, tmp_path, capsys, more, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in refusal(capsys, *command, *more)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
