import json
import re
from xml.etree import ElementTree as ET

import pyogrio
import pytest
import shapely
from support.bags import refusal, run_json
from support.town import FRAME, TEAM_M, TERMINALS_M, sees_both, town, write_town

from los_relay_search.cli.main import main
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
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
        (("--geojson", "town.geojson"), "no file that the plan is made from"),
        (("--kml", "plan.txt"), "must end in .kml"),
        (("--figure", "town.geojson"), "must end in .png or"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(command, tmp_path, capsys, more, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in refusal(capsys, *command, *more)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def plan(folder, capsys, overrides, *more, terminals_m=TERMINALS_M, buildings=()):
    values = {"strategy": "strongest", "fence.radius_m": 200, **overrides}
    world, settings = write_town(folder, values, terminals_m=terminals_m)
    write_geojson(town(*buildings), world)
    outputs = "--out", folder / "prior.json", "--figure", folder / "plan.png"
    return run_json(capsys, "plan", "--world", world, settings, *outputs, *more)


def needing(*needs_db):
    return {f"link_{n}.needed_snr_db": need_db for n, need_db in enumerate(needs_db, 1)}


def test_the_verdict_follows_the_margin(tmp_path, capsys):
    status, told = plan(tmp_path, capsys, {})
    assert (status, told["verdict"], told["on_station_min"]) == (0, "go", None)
    best_db = min(told["best"]["snrs_db"])
    for spare_db, expected in ((15, (0, "go")), (2, (0, "marginal")), (-15, (1, "no-go"))):
        status, told = plan(tmp_path, capsys, needing(best_db - spare_db, best_db - spare_db))
        assert (status, told["verdict"]) == expected
        least_db = min(link["margin_db"] for link in told["links"])
        assert least_db == pytest.approx(spare_db, abs=0.2)


def test_a_link_under_its_radios_sensitivity_is_no_go_with_no_need_set(tmp_path, capsys):
    (radio := tmp_path / "weak.yaml").write_text(
        "{frequency_hz: 2.4e9, bandwidth_hz: 2e7, transmit_power_dbm: -35}"
    )
    status, told = plan(tmp_path, capsys, {}, "--radio", radio)
    assert (status, told["verdict"], told["left_out"]) == (1, "no-go", [1, 2])
    assert "too weak" in told["links"][1]["in_the_way"]


@pytest.mark.parametrize(("endurance_s", "verdict"), [(120, "no-go"), (480, "marginal")])
def test_a_short_battery_lowers_it(tmp_path, capsys, endurance_s, verdict):
    status, told = plan(tmp_path, capsys, {}, "--endurance", endurance_s)
    assert (status, told["verdict"]) == (int(verdict == "no-go"), verdict)
    assert "battery" in told["reason"]


def test_the_minutes_on_station_are_those_of_a_rehearsal(tmp_path, capsys):
    _, told = plan(tmp_path, capsys, {"budget.endurance_s": 600})
    site = "--world", tmp_path / "town.geojson", "--settings", tmp_path / "town.yaml"
    _, flown = run_json(capsys, "simulate", *site, "--radio", "mesh_2g4", "--rehearse")
    assert told["on_station_min"] == pytest.approx(flown["service"]["duration_s"] / 60, abs=1.2)


def test_it_says_who_is_left_out_and_what_is_in_the_way(tmp_path, capsys):
    well = shapely.box(138, -12, 162, 12).difference(shapely.box(148, -2, 152, 2))
    values = needing(30, 30, 30) | {"terminal_3.name": "Cellar", "fence.radius_m": 100}
    status, told = plan(
        tmp_path,
        capsys,
        values,
        *("--take-off", f"{FRAME.lat_deg},{FRAME.lon_deg}"),
        terminals_m=(*TERMINALS_M, Vec3(150, 0, 0)),
        buildings=[Building(well, 20.0)],
    )
    assert (status, told["left_out"]) == (1, [3])
    assert told["reason"].endswith("leaves out Cellar")
    assert re.match("a building [23] m from it stands", told["links"][2]["in_the_way"])


def test_launch_places_are_outdoors_and_the_first_gives_most_time(tmp_path, capsys):
    _, told = plan(tmp_path, capsys, {"budget.endurance_s": 900})
    minutes = [each["on_station_min"] for each in told["launches"]]
    assert len(minutes) >= 2
    assert minutes == sorted(minutes, reverse=True)
    for each in told["launches"]:
        assert not town().is_indoors(FRAME.to_enu(GeoPoint(each["lat_deg"], each["lon_deg"])))


def test_the_exports_open_in_gdal_and_a_name_stays_text(tmp_path, capsys):
    name, geojson, kml = "<b>]]></name>&$\\frac$", tmp_path / "a.geojson", tmp_path / "a.kml"
    values = needing(30, 30, 30) | {"terminal_1.name": name}
    _, told = plan(tmp_path, capsys, values, "--geojson", geojson, "--kml", kml, terminals_m=TEAM_M)
    best = shapely.Point(told["best"]["lon_deg"], told["best"]["lat_deg"])
    for path in (geojson, kml):
        meta, _, shapes, fields = pyogrio.raw.read(path)
        names = fields[[field.lower() for field in meta["fields"]].index("name")]
        by_name = dict(zip(names, shapely.from_wkb(shapes), strict=True))
        assert {name, "Terminal 3", "Take-off"} < by_name.keys()
        assert by_name["Best place"].distance(best) < 1e-6
        assert by_name["Every need is met"].intersects(best)
        assert by_name["Every need is met"].area < 0.9 * by_name["Fence"].area
    balloons = ET.parse(kml).iterfind(".//{*}BalloonStyle/{*}text")  # noqa: S314
    assert not any("<" in balloon.text for balloon in balloons)
