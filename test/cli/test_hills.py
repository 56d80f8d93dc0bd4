"""The desk's commands over hills."""

import csv
import json
from xml.etree import ElementTree as ET

import numpy as np
import pytest
import shapely
import yaml
from support.bags import refusal, review_of, run_json
from support.cities import write_features
from support.hills import CEILING_M, ENDS_M, FLOOR_M, hill_values, ridge_m, write_model
from support.town import FRAME, town

from los_relay_search import InputError, load_city
from los_relay_search.cli.main import main
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.recording.parsing import parse_header
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.rerun import header_of
from los_relay_search.world.city import Building
from los_relay_search.world.geojson import write_geojson
from los_relay_search.world.hills import standing_on

HOME = f"{FRAME.lat_deg},{FRAME.lon_deg}"


def write_settings(folder, overrides=None, ends_m=ENDS_M):
    model = (
        folder / "ridge.tif"
        if (folder / "ridge.tif").exists()
        else write_model(folder / "ridge.tif")
    )
    (path := folder / "hills.yaml").write_text(
        yaml.safe_dump(hill_values(model.name, overrides, ends_m))
    )
    return model, path


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """A recorded sortie, whose elevation model has since been deleted."""
    folder = tmp_path_factory.mktemp("hills")
    model, settings = write_settings(folder, {"budget.search_s": 70})
    options = "--radio", "mesh_2g4", "--take-off", HOME, "--record", str(folder / "bag")
    assert main(["simulate", "--world", str(model), "--settings", str(settings), *options]) == 0
    model.unlink()
    return folder / "bag"


def test_a_bag_replays_exactly_with_no_other_file_and_its_report_has_the_ground(
    flown, tmp_path, capsys
):
    page = tmp_path / "report.html"
    status, told = run_json(capsys, "replay", flown, "--report", page)
    assert (status, told["replay"]["first_difference"]) == (0, None)
    assert told["replay"]["ticks_matched"] == told["replay"]["ticks"] > 1000
    assert FLOOR_M < told["relay"]["above_ground_m"] < CEILING_M < told["relay"]["altitude_m"]
    assert "The contours are the elevation model" in page.read_text()


def test_only_a_bag_with_ground_has_the_new_version(flown):
    with open_bag(flown) as bag:
        header = header_of(bag)
    assert json.loads(header.to_json())["format_version"] == 2
    assert json.loads(header._replace(ground=None).to_json())["format_version"] == 1


@pytest.mark.parametrize(
    "damage",
    [
        {"shape": [10**6, 10**6]},
        {"shape": [500, 500]},
        {"height_steps": "AAAA"},
        {"is_void": None},
        {"to_cell": [[float("nan")] * 6] * 2},
        {"datum_m": "x"},
    ],
    ids=str,
)
def test_damaged_ground_is_refused(flown, damage):
    with open_bag(flown) as bag:
        record = json.loads(header_of(bag).to_json())
    record["ground"] |= damage
    with pytest.raises(InputError, match="header is damaged"):
        parse_header(json.dumps(record))


def test_a_bag_warms_a_start_from_another_height(flown, tmp_path, capsys):
    before = review_of(flown).log
    model, settings = write_settings(tmp_path, {"prior_file": str(flown)})
    flank = "{},{}".format(*FRAME.to_geo(Vec3(300, 0, 0)))
    options = "--settings", settings, "--radio", "mesh_2g4", "--take-off", flank
    status, told = run_json(capsys, "simulate", "--world", model, *options)
    relay = told["relay"]
    assert (status, told["time_s"] < 20) == (0, True)
    assert FRAME.to_enu(
        GeoPoint(relay["lat"], relay["lon"], relay["altitude_m"] + ridge_m(300, 0))
    ) == (pytest.approx(before.relay_enu_m, abs=2))


def test_plan_gives_the_return_altitude_and_a_prior_that_is_flown(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, settings = write_settings(tmp_path)
    status, told = run_json(capsys, "plan", settings, "--world", model, "--take-off", HOME)
    assert (status, told["return_altitude_m"]) == (0, pytest.approx(120 + FLOOR_M + 14 + 3, abs=1))
    best = told["best"]
    assert abs(FRAME.to_enu(GeoPoint(best["lat_deg"], best["lon_deg"])).x - 450) < 100
    assert best["height_m"] > 120 > best["above_ground_m"]
    write_settings(tmp_path, {"prior_file": told["prior"], "budget.search_s": 1})
    options = "--settings", settings, "--radio", "mesh_2g4", "--take-off", HOME
    start = run_json(capsys, "simulate", "--world", model, *options)[1]["start"]
    assert start["altitude_m"] == pytest.approx(best["height_m"], abs=2)


def test_an_elevation_model_and_two_terminals_are_enough_to_simulate(tmp_path, capsys):
    ends = (f"--terminal={lat},{lon}" for lat, lon, _ in map(FRAME.to_geo, ENDS_M))
    status, told = run_json(capsys, "simulate", "--world", write_model(tmp_path / "a.tif"), *ends)
    assert status == 0
    assert 40 < told["relay"]["above_ground_m"] < 120


def test_a_town_stands_on_the_ground_and_its_roofs_hide_what_is_behind(tmp_path):
    tower = Building(shapely.box(440, -10, 460, 10), 50.0)
    world = standing_on(town(tower), str(write_model(tmp_path / "a.tif")))
    assert world.roofs_m == pytest.approx([20, 170], abs=1)
    horizon = world.horizon(world.standing(FRAME.to_geo(Vec3(420, 0, 2))))
    places_m = np.array([(500, 0, 160), (500, 100, 160), (900, 300, 20)], float)
    assert horizon.sees(places_m).tolist() == [False, True, False]


def test_it_searches_a_hilly_town_as_a_town(tmp_path, capsys):
    houses = [Building(shapely.box(x, -25, x + 30, -15), 20.0) for x in (250, 290)]
    write_geojson(town(*houses), world := tmp_path / "town.geojson")
    ends_m = Vec3(280, -40, 0), Vec3(330, 40, 0)
    _, settings = write_settings(tmp_path, {"fence.radius_m": 300, "budget.search_s": 40}, ends_m)
    options = "--settings", settings, "--radio", "mesh_2g4", "--report", tmp_path / "r.html"
    status, told = run_json(capsys, "simulate", "--world", world, *options)
    assert (status, told["outcome"]) == (0, "relaying")
    assert FLOOR_M + 14 < told["relay"]["above_ground_m"] < CEILING_M - 14
    assert (
        run_json(
            capsys,
            "plan",
            settings,
            "--world",
            world,
            "--out",
            tmp_path / "p.json",
            "--figure",
            tmp_path / "p.png",
        )[0]
        == 0
    )


@pytest.mark.parametrize(("slope", "is_warned"), [(0.0, False), (0.2, True)])
@pytest.mark.parametrize("eaves", [0, 1], ids=["at the foot", "at the eaves"])
def test_plan_warns_if_a_files_own_elevations_belie_a_level_floor(
    tmp_path, capsys, monkeypatch, slope, is_warned, eaves
):
    monkeypatch.chdir(tmp_path)
    features = []
    for number in range(20):
        east_m, height_m = 15 * number - 50, 8 + 12 * (number == 19)
        lat, lon, _ = FRAME.to_geo(Vec3(east_m, 200, 0))
        outline = shapely.force_3d(
            shapely.box(lon, lat, lon + 1e-4, lat + 1e-4), 400 + slope * east_m + eaves * height_m
        )
        geometry = shapely.geometry.mapping(outline)
        features.append(
            {"type": "Feature", "geometry": geometry, "properties": {"height": height_m}}
        )
    write_features(world := tmp_path / "village.geojson", *features)
    _, settings = write_settings(tmp_path, {"terrain.file": ""}, (Vec3(0, 0, 0), Vec3(0, 80, 0)))
    assert main(["plan", str(settings), "--world", str(world)]) == int(is_warned)  # A no-go.
    assert ("the ground is not level" in capsys.readouterr().err) == is_warned


def test_bench_draws_terminals_that_a_hill_parts(tmp_path, capsys):
    model, out = write_model(tmp_path / "a.tif", half_m=3000), tmp_path / "out.csv"
    command = "bench", "--world", model, "--count", 1, "--strategy", "strongest", "--jobs", 1
    assert "level ground" in refusal(capsys, *command)
    status, told = run_json(capsys, *command, "--flight", "--radio", "telemetry_900", "--csv", out)
    (row,) = csv.DictReader(out.read_text().splitlines())
    assert (status, told["strongest"]["relaying"], row["has_sight"]) == (0, 1, "1")
    assert 0 < float(row["shortfall_db"]) < 10


def test_a_gazebo_world_has_the_hills_as_a_solid_and_the_town_on_them(tmp_path, capsys):
    model, settings = write_settings(tmp_path)
    write_geojson(
        town(Building(shapely.box(440, -10, 460, 10), 50.0)), city := tmp_path / "t.geojson"
    )
    out, options = tmp_path / "hills.sdf", ("--settings", settings, "--take-off", HOME)
    assert run_json(capsys, "world", "export", city, out, *options)[0] == 0
    world = ET.parse(out).find("world")  # noqa: S314
    assert float(world.findtext("spherical_coordinates/elevation")) == 300

    def corners_m(name):
        mesh = tmp_path / world.findtext(f"model[@name='{name}']/link/collision/geometry/mesh/uri")
        facets = np.frombuffer(mesh.read_bytes(), [("all", "<f4", (4, 3)), ("_", "<u2")], offset=84)
        return facets["all"][:, 1:].reshape(-1, 3)

    east_m, north_m, up_m = corners_m("hills").T
    assert np.abs(up_m - ridge_m(east_m, north_m)).max() < 0.5
    assert np.abs([east_m.min(), north_m.max()]).min() > 1100
    assert corners_m("city")[:, 2].max() == pytest.approx(170, abs=1)
    assert load_city(out).heights_m.tolist() == [20, 50]
    assert run_json(capsys, "world", "export", model, out, *options)[0] == 0
    assert "has only hills" in refusal(capsys, "world", "info", out)
