"""What the Gazebo launch file would start. test/gazebo/ runs the real programs."""

import pytest
import shapely
from support.stripes import drawn_route

from los_relay_search.errors import InputError
from los_relay_search.mission.settings_file import load_settings
from los_relay_search.resources import shipped
from los_relay_search.sim.gazebo import prepare
from los_relay_search.sim.scene import radios_for
from los_relay_search.sim.travellers import Travellers, parse_moves
from los_relay_search.world.load import load_city
from los_relay_search.world.sdf import Gazebo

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
    return lambda gazebo, path=SETTINGS, **more: prepare(
        "map_a", path, gazebo, tmp_path / "px4", tmp_path, **more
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
        return Travellers(city, radios, parse_moves(moves), 5).routes[1]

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
