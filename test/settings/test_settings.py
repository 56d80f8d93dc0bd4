import pytest
from support.town import town_settings, town_values

from los_relay_search.errors import InputError
from los_relay_search.resources import shipped
from los_relay_search.ros.launching import LaunchSettings
from los_relay_search.settings.declare import declarations, flatten
from los_relay_search.settings.file import load_settings
from los_relay_search.settings.schema import Settings

SIK = {"link_1.driver": "sik", "link_1.address": "/dev/ttyUSB0"}
SQUARE_DEG = [47.39, 8.54, 47.39, 8.55, 47.40, 8.55, 47.40, 8.54]
CLEAN = """\
relay_search:
  ros__parameters:
    terminal_1: {lat_deg: 47.1, lon_deg: 8.1}
    terminal_2.lat_deg: 47.101
    terminal_2.lon_deg: 8.1
    min_altitude_m: 80  # Zürich
"""


def test_the_defaults_that_the_interface_promises():
    values = town_values()
    del values["strategy"]
    settings = Settings.from_values(values)
    assert settings.mavlink_url == "udpin:127.0.0.1:14540"
    assert (settings.max_altitude_m, settings.auto_start) == (120.0, False)
    assert (settings.strategy, settings.link_2.topic) == ("strongest", "link_2/snr")


def test_whole_numbers_are_as_good_as_floats_and_values_survive_a_round_trip():
    settings = town_settings({"max_altitude_m": 80, "link_1.unknown_values": [0, 255.0]})
    assert repr(settings.max_altitude_m) == "80.0"
    assert Settings.from_values(flatten(settings)) == settings


def test_every_number_has_a_range_that_holds_its_default():
    numbers = [each for each in declarations(Settings) if each.kind in (int, float)]
    assert len(numbers) > 40
    for each in numbers:
        assert each.limits, each.name
        assert (
            not isinstance(each.default, float) or each.limits[0] <= each.default <= each.limits[1]
        )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"min_altitude_m": None}, "min_altitude_m is required"),
        ({"min_altitud_m": 50}, "did you mean 'min_altitude_m'"),
        ({"terminal1.lat_deg": 50}, "did you mean 'terminal_1.lat_deg'"),
        ({"terminal_1.lat_deg": 139.6}, "is 139.6; it must be from -90 to 90 deg"),
        ({"terminal_1.lat_deg": None}, "terminal_1 needs lat_deg and lon_deg, or a fix_topic"),
        ({"terminal_2.height_m": 30}, "must be under min_altitude_m"),
        ({"max_altitude_m": 23}, "must be at least 26"),
        ({"max_altitude_m": "80,5"}, "must be a number such as 12.5, not '80,5'"),
        ({"max_altitude_m": True}, "must be a number"),
        ({"max_altitude_m": float("nan")}, "must be a number"),
        ({"system_id": 1.5}, "whole number"),
        ({"auto_start": "no"}, "must be true or false"),
        ({"on_finish": "explode"}, "one of hold, return, land"),
        ({"strategy": "skylin"}, "choose one of .*skyline"),
        ({"link_2.topic": "link_1/snr"}, "same topic and field"),
        ({"link_1.noise_field": "n", "link_1.noise_floor_dbm": -90}, "keep one"),
        ({"fence.polygon_deg": SQUARE_DEG[:-1]}, "pairs of latitude"),
        ({"fence.polygon_deg": SQUARE_DEG[:4]}, "three corners or more"),
        ({"fence.polygon_deg": [*SQUARE_DEG, 47.395, 8.56, 47.396, 8.545]}, "crosses itself"),
        ({"fence.keep_out_circles": [47.39, 8.54]}, "must be threes"),
        ({"fence.keep_out_circles": [8.54, 47.39, 20]}, "far from the terminals"),
        ({"fence.file": "absent.plan"}, "absent.plan does not exist"),
        ({"link_1.driver": "wifi"}, "link_1.interface is required by the wifi driver"),
        ({"link_1.peer": "00:30:1a"}, "link_1.peer is no MAC address"),
        ({"link_1.address": "http://root:s3cret@radio"}, "^(?!.*s3cret).*may hold no login"),
        ({**SIK, "link_1.scale": 2}, "link_1.scale does not apply"),
        ({**SIK, "mavlink_url": "/dev/ttyUSB0"}, "link_1.address is mavlink_url"),
        ({**SIK, "link_2.driver": "sik", "link_2.address": "/dev/ttyUSB0"}, "the same radio"),
        ({"fence.radius_m": 20, "fence.margin_m": 30}, "too narrow"),
    ],
)
def test_a_bad_setting_is_named(overrides, message):
    with pytest.raises(InputError, match=message):
        town_settings(overrides)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("node", ["relay_search", "/**", "/drone_1/relay_search"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, node):
    path = tmp_path / "site.yaml"
    path.write_bytes(CLEAN.replace("relay_search", node).replace("\n", "\r\n").encode(encoding))
    settings = load_settings(path)
    assert (settings.terminal_2.lat_deg, settings.min_altitude_m) == (47.101, 80)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "    min_altitude_m: 8\n", "line 7: min_altitude_m is given twice"),
        (CLEAN + "    terminal_1.lat_deg: 47.2\n", "terminal_1.lat_deg is given twice"),
        (CLEAN + "  max_altitude_m: 90\n", "max_altitude_m is outside ros__parameters"),
        (CLEAN + "    max_altitude_m:\n", "max_altitude_m has no value"),
        (CLEAN + "\tstrategy: plane\n", "line 7"),
        (CLEAN.replace("relay_search", "other_node"), "no parameters for this node"),
        (CLEAN.encode("cp1252"), "line 6, is not Unicode"),
        ("", "holds no settings"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, content, message):
    path = tmp_path / "site.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=message):
        load_settings(path)


@pytest.mark.parametrize("path", sorted(shipped("config").glob("*.yaml")), ids=lambda p: p.name)
def test_the_examples_are_valid_and_never_arm(path):
    assert not load_settings(path).auto_start


def test_launch_arguments_override_the_file_unless_they_are_empty():
    overrides = {"strategy": "plane", "mavlink_url": ""}
    parameters = LaunchSettings(shipped("config") / "aircraft.yaml").parameters(overrides)
    assert (parameters["strategy"], parameters["mavlink_url"]) == ("plane", "udpin:127.0.0.1:14540")
