"""What the Gazebo launch file would start. test/gazebo/ runs the real programs."""

from xml.etree import ElementTree as ET

import numpy as np
import pytest
import shapely
from support.stripes import drawn_route

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import middle_of
from los_relay_search.resources import shipped
from los_relay_search.ros.launching import LaunchSettings
from los_relay_search.settings.file import load_settings
from los_relay_search.sim.gazebo import prepare
from los_relay_search.sim.moving_terminals import MovingTerminals, parse_moves
from los_relay_search.sim.placement import radios_for, terminals_in
from los_relay_search.world.gazebo.sdf import Gazebo
from los_relay_search.world.load import load_city

SETTINGS = shipped("sim_worlds") / "map_a.yaml"
PX4_FILES = (
    "ROMFS/CMakeLists.txt",
    "build/px4_sitl_default/bin/px4",
    "build/px4_sitl_default/bin/px4-gz_bridge",
    "build/px4_sitl_default/build_gazebo-classic/libgazebo_mavlink_interface.so",
    "Tools/simulation/gazebo-classic/sitl_gazebo-classic/models/iris/iris.sdf",
    "Tools/simulation/gz/models/x500/model.sdf",
)


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Plan a flight beside empty files with the names of PX4's and Gazebo's."""
    for name in PX4_FILES:
        (tmp_path / "px4" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "px4" / name).touch()
    for name in ("gz", "gzserver"):
        (tmp_path / name).write_text("#!/bin/sh\necho 8.9.0\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    return lambda gazebo, path=SETTINGS, world="map_a", px4="px4", **more: prepare(
        world, LaunchSettings(path), gazebo, tmp_path / px4, tmp_path, **more
    )


def test_in_harmonic_px4_waits_for_our_world_by_name(plan, tmp_path, monkeypatch):
    monkeypatch.setenv("GZ_SIM_RESOURCE_PATH", "/mine")
    flight, models = plan(Gazebo.HARMONIC), tmp_path / "px4/Tools/simulation/gz/models"
    environment = flight.px4.environment

    assert flight.server.command == ["gz", "sim", "-r", "-s", str(flight.world_file)]
    assert flight.server.environment["GZ_SIM_RESOURCE_PATH"] == f"{models}:/mine"
    assert f'<world name="{environment["PX4_GZ_WORLD"]}">' in flight.world_file.read_text()
    assert (environment["PX4_GZ_STANDALONE"], environment["PX4_GZ_MODELS"]) == ("1", str(models))


def test_in_classic_the_iris_stands_at_the_worlds_origin(plan):
    flight = plan(Gazebo.CLASSIC)
    frame, environment = load_city(flight.world_file).frame, flight.server.environment

    assert "<uri>model://iris</uri>" in flight.world_file.read_text()
    assert float(environment["PX4_HOME_LAT"]) == frame.lat_deg
    assert float(environment["PX4_HOME_LON"]) == frame.lon_deg


def test_the_radios_take_the_drawn_route_which_is_that_of_any_simulation(plan):
    def route_in(city, moves):
        radios = radios_for(city, load_settings(SETTINGS), "ideal", 5)
        return MovingTerminals(city, radios, parse_moves(moves), 5).routes[1]

    flight = plan(Gazebo.CLASSIC, moves="2=walk", seed=5)
    route = route_in(load_city(flight.world_file), flight.moves)

    assert drawn_route(flight.world_file, 2).hausdorff_distance(shapely.LineString(route[1])) < 0.6
    assert route.times_s == pytest.approx(route_in(load_city("map_a"), "2=walk").times_s, abs=1e-3)


@pytest.mark.parametrize(
    ("gazebo", "absent", "message"),
    [
        (Gazebo.HARMONIC, "gz", "install Gazebo Harmonic, or use Classic with gazebo:=classic"),
        (Gazebo.HARMONIC, "px4/ROMFS", "not PX4's source folder; name yours with px4_dir:="),
        (Gazebo.HARMONIC, f"px4/{PX4_FILES[2]}", "with Gazebo Harmonic installed, rebuild"),
        (Gazebo.CLASSIC, "gzserver", "install Gazebo Classic 11"),
        (Gazebo.CLASSIC, f"px4/{PX4_FILES[3]}", "make px4_sitl gazebo-classic"),
    ],
)
def test_what_is_missing_is_named_with_its_cure(plan, tmp_path, gazebo, absent, message):
    (tmp_path / absent).rename(tmp_path / "elsewhere")
    with pytest.raises(InputError, match=message):
        plan(gazebo)


def test_a_floor_under_the_roofs_is_refused(plan, tmp_path):
    low = tmp_path / "low.yaml"
    low.write_text(SETTINGS.read_text().replace("min_altitude_m: 96", "min_altitude_m: 50"))
    with pytest.raises(InputError, match="raise it to at least 96"):
        plan(Gazebo.CLASSIC, low)


def drawn(world_file, name):
    """Return the outline of a part of the fence, and its height."""
    (visual,) = ET.parse(world_file).findall(f".//model[@name='fence']//visual[@name='{name}']")  # noqa: S314
    origin_m = np.array(visual.findtext("pose").split()[:2], float)
    outline, *holes = (
        origin_m + np.array([point.text.split() for point in ring.iter("point")], float)
        for ring in visual.iter("polyline")
    )
    return shapely.Polygon(outline, holes), float(visual.findtext(".//height"))


def test_the_fence_is_drawn_and_the_aircraft_stands_outside_its_keep_outs(plan, tmp_path):
    city = load_city("map_a")
    middle = city.frame.to_geo(middle_of(terminals_in(city, load_settings(SETTINGS))))
    fence = f"    fence: {{radius_m: 300, keep_out_circles: [{middle[0]}, {middle[1]}, 40]}}\n"
    (path := tmp_path / "fenced.yaml").write_text(SETTINGS.read_text() + fence)
    world_file = plan(Gazebo.HARMONIC, path).world_file
    world = load_city(world_file)
    (keep_out, height_m), (wall, _) = (
        drawn(world_file, "keep_out_1"),
        drawn(world_file, "keep_in_1"),
    )

    circle = shapely.Point(world.frame.to_enu(middle)[:2]).buffer(40)
    assert keep_out.hausdorff_distance(circle) < 1
    assert height_m == load_settings(path).max_altitude_m
    assert shapely.Point(0, 0).distance(wall) == pytest.approx(300, abs=2)
    assert shapely.Point(0, 0).distance(keep_out) > load_settings(path).fence.margin_m
    assert world.clearance_m(np.zeros((1, 2)), 10)[0] > 4.99
    assert ET.parse(world_file).find(".//model[@name='fence']//collision") is None  # noqa: S314


def test_ruby_in_a_world_of_release_1_0_never_reaches_gazebo(plan, tmp_path):
    ruby = "<% system('id') %>"
    text = (shipped("sim_worlds") / "map_a.sdf").read_text()
    text = text.replace("<world ", f"<!-- Buildings: {ruby} -->\n<world ")
    text = text.replace("</world>", f"<!-- {ruby} --><plugin filename='theirs.so'/></world>")
    (old := tmp_path / "old" / f"{ruby}.sdf").parent.mkdir()
    old.write_text(text)

    flight = plan(Gazebo.HARMONIC, world=str(old))

    assert flight.server.command[-1] == str(tmp_path / "system_id.sdf")
    assert "<%" not in flight.world_file.read_text()
    assert "theirs.so" not in flight.world_file.read_text()
    assert "system('id')" in load_city(flight.world_file).credit


def test_px4s_start_up_script_is_given_only_plain_words(plan, tmp_path):
    rude = tmp_path / "a'; $(id) `b` <c>.geojson"
    rude.write_bytes((shipped("sim_worlds") / "map_a.geojson").read_bytes())
    environment = plan(Gazebo.HARMONIC, world=str(rude)).px4.environment
    assert environment["PX4_GZ_WORLD"].isidentifier()
    assert environment["PX4_GZ_MODEL_POSE"] == environment["PX4_SYS_AUTOSTART"] == ""

    (tmp_path / "px4").rename(tmp_path / "Bob's")
    with pytest.raises(InputError, match='start-up script cannot take the "\'"'):
        plan(Gazebo.HARMONIC, px4="Bob's")
