import json
from xml.etree import ElementTree as ET

import pytest
import shapely
from support.cities import SLAB, feature, hamlet_features, moved, write_features
from support.stripes import drawn_route

from los_relay_search.cli.main import main
from los_relay_search.resources import shipped
from los_relay_search.settings.schema import Settings
from los_relay_search.sim.moving_terminals import MovingTerminals
from los_relay_search.sim.placement import radios_for
from los_relay_search.world.load import load_city


@pytest.fixture
def world(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_features(tmp_path / "town.geojson", *hamlet_features())

    def run(line):
        status = main(["world", *line.split()])
        return status, *capsys.readouterr()

    return run


def report_of(result):
    status, out, _ = result
    assert status == 0
    return json.loads(out)


def test_info_gives_the_figures(world):
    report = report_of(world("info town.geojson --json"))

    assert (report["buildings"], report["max_height_m"]) == (3, 30)
    assert report["coverage"] == pytest.approx(3825 / (130 * 110), abs=1e-3)
    assert report["mean_height_m"] == pytest.approx(20.17)
    assert "floor area ratio   1.80" in world("info town.geojson")[1]


def test_info_says_what_was_filled_in_and_why(world, tmp_path):
    write_features(tmp_path / "bare.geojson", feature(SLAB, top=40))

    assert "7 m by default: no height: 1" in world("info bare.geojson --default-height 7")[1]
    assert "--height-key" in report_of(world("info bare.geojson --json"))["warnings"][0]
    in_feet = report_of(world("info bare.geojson --height-key top --feet --json"))
    assert in_feet["max_height_m"] == 12.192


def test_a_generated_city_loads_where_it_was_put(world):
    made = report_of(world("generate a.geojson --size 300 --centre -33.9,151.2 --seed 5 --json"))
    read = report_of(world("info a.geojson --json"))

    assert read["buildings"] == made["buildings"] > 10
    assert read["centre"] == pytest.approx({"lat": -33.9, "lon": 151.2}, abs=1e-3)


def test_export_crops_and_converts(world):
    assert world("export town.geojson part.geojson --centre 60.17,24.94 --radius 30")[0] == 0
    assert sorted(load_city("part.geojson").heights_m) == [18.5, 30]


def test_export_is_for_harmonic_unless_told_otherwise(world, tmp_path):
    terminals = "--terminal 60.17,24.94 --terminal 60.1701,24.94"
    report = report_of(world(f"export town.geojson new.sdf {terminals} --json"))
    assert world("export town.geojson old.world")[0] == 0

    assert report["take_off"] == pytest.approx({"lat": 60.17005, "lon": 24.94}, abs=1e-7)
    assert "gz-sim-physics-system" in (tmp_path / "new.sdf").read_text()
    assert "terminal_2" in (tmp_path / "new.sdf").read_text()
    assert "plugin" not in (tmp_path / "old.world").read_text()


def test_export_takes_terminals_from_the_nodes_settings(world, tmp_path):
    (tmp_path / "mine.yaml").write_bytes((shipped("sim_worlds") / "map_a.yaml").read_bytes())

    assert world("export map_a a.sdf --settings mine.yaml")[0] == 0
    assert "terminal_2" in (tmp_path / "a.sdf").read_text()


@pytest.mark.parametrize("ending", [".sdf", ".world"])
def test_a_world_of_two_terminals_is_the_shipped_one_to_the_byte(world, tmp_path, ending):
    folder = shipped("sim_worlds")
    (tmp_path / "mine.yaml").write_bytes((folder / "map_a.yaml").read_bytes())

    assert world(f"export map_a a{ending} --settings mine.yaml")[0] == 0
    assert (tmp_path / f"a{ending}").read_bytes() == (folder / f"map_a{ending}").read_bytes()


@pytest.mark.parametrize("count", [1, 8])
def test_each_terminal_has_a_colour_and_the_take_off_is_amid_them(world, tmp_path, count):
    terminals = "".join(f" --terminal {60.1701 - n * 2e-5},24.94" for n in range(count))
    report = report_of(world(f"export town.geojson a.sdf{terminals} --json"))
    models = ET.parse(tmp_path / "a.sdf").iter("model")  # noqa: S314
    colours = {m.findtext(".//diffuse") for m in models if m.get("name").startswith("terminal_")}

    assert len(colours) == count
    assert report["take_off"]["lat"] == pytest.approx(60.1701 - (count - 1) * 1e-5, abs=1e-7)


def test_the_drawn_route_is_the_one_that_the_simulation_walks(world, tmp_path):
    terminals = "--terminal 60.17,24.94 --terminal 60.1701,24.94"
    assert world(f"export town.geojson a.sdf {terminals} --move 2=walk --seed 3")[0] == 0
    city = load_city("town.geojson")
    places = {f"terminal_{n}.lon_deg": 24.94 for n in (1, 2)}
    places |= {"terminal_1.lat_deg": 60.17, "terminal_2.lat_deg": 60.1701}
    radios = radios_for(city, Settings.from_values({**places, "min_altitude_m": 40}), "ideal", 3)
    walked_m = MovingTerminals(city, radios, {2: "walk"}, 3).routes[1].places_enu_m

    drawn = drawn_route(tmp_path / "a.sdf", 2)
    walked = shapely.LineString(moved(walked_m, city, load_city("a.sdf")))
    assert shapely.hausdorff_distance(drawn, walked, densify=0.2) < 0.6


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info nowhere", "not a city"),
        ("info town.geojson --radius 100", "go together"),
        ("info town.geojson --centre 60,24 --radius 1e9", "too large"),
        ("info town.geojson --default-height 1e9", "too large"),
        ("generate a.txt", "end it in .geojson"),
        ("generate a.geojson --coverage 30", "out of range"),
        ("export town.geojson town.geojson", "the city being read"),
        ("export town.geojson absent/a.sdf", "does not exist"),
        ("export town.geojson a.sdf" + " --terminal 60.17,24.94" * 9, "8 at most"),
        ("export town.geojson a.sdf --terminal 60.17,24.94 --move 2=walk", "no terminal 2"),
        ("export town.geojson a.sdf --terminal 60.17,24.94 --move 1=fly", "no way to move"),
        ("export town.geojson a.geojson --terminal 60.17,24.94 --move 1=walk", "drop --move"),
        ("export town.geojson a.sdf --take-off 24.94,60.17", "latitude first"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(world, tmp_path, line, message):
    status, out, err = world(line)

    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["town.geojson"]
