"""Settings files as people write them."""

import json
import subprocess
import sys

import pytest
import yaml

from los_relay_search.cli.main import main
from los_relay_search.errors import InputError
from los_relay_search.ros.launching import LaunchSettings
from los_relay_search.settings.file import load_settings, read_settings_file
from los_relay_search.settings.schema import Settings
from los_relay_search.sim.processes import free_ports

SITE = (
    "terminal_1: {lat_deg: 47.1, lon_deg: 8.1}",
    "terminal_2: {lat_deg: 47.101, lon_deg: 8.1}",
    "min_altitude_m: 80",
)
CORNERS = [[47.09, 8.09], [47.09, 8.11], [47.11, 8.11], [47.11, 8.09]]
BOLD = "auto_start: true", "max_altitude_m: 300"


def section(name, *lines):
    return f"{name}:\n  ros__parameters:\n" + "".join(f"    {line}\n" for line in lines)


@pytest.fixture
def saved(tmp_path):
    def save(*parts):
        (path := tmp_path / "site.yaml").write_text("".join(parts))
        return path

    return save


@pytest.fixture
def check(capsys):
    def run(path, *options):
        status = main(["check", str(path), "--wait", "0.01", "--listen", "0.01", *options])
        output = capsys.readouterr()
        return status, output.out + output.err

    return run


@pytest.mark.parametrize("typo", ["ros_parameters", "ros__params", "ROS__parameters"])
@pytest.mark.parametrize("others", [(), (section("camera", "rate: 5"),)])
def test_a_misspelt_wrapper_is_named_and_not_the_settings_under_it(saved, typo, others):
    path = saved(section("relay_search", *SITE).replace("ros__parameters", typo), *others)
    with pytest.raises(InputError, match=f"two underscores, in place of {typo}"):
        load_settings(path)


@pytest.mark.parametrize("own", ["relay_search", "/**"])
@pytest.mark.parametrize("other", ["/uav2/relay_search", "/uav2/**", "/uav2/*"])
def test_another_aircrafts_section_gives_nothing_and_is_mentioned(saved, own, other):
    path = saved(section(own, *SITE), section(other, *BOLD))
    settings = load_settings(path)
    assert (settings.auto_start, settings.max_altitude_m) == (False, 120)
    assert LaunchSettings(path).notes == [
        f"{path}: the section {other} does not apply to /relay_search"
    ]


def test_other_programs_sections_are_no_concern(saved):
    others = section("/mavros/**", "system_id: 255", "mode: 0644"), section("relay", "lazy: true")
    file = read_settings_file(saved(section("relay_search", *SITE), *others))
    assert ("system_id" in file.values, file.notes, file.unfit_for_ros) == (False, [], "")


def test_the_namespace_chooses_between_aircraft(saved):
    path = saved(
        section("/**", *SITE),
        section("/uav1/relay_search", "system_id: 3"),
        section("/uav2/relay_search", "system_id: 4", "min_altitude_m: 90"),
    )
    one, two = (LaunchSettings(path, namespace).parameters({}) for namespace in ("uav1", "/uav2/"))
    assert [(each["system_id"], each["min_altitude_m"]) for each in (one, two)] == [
        (3, 80),
        (4, 90),
    ]
    with pytest.raises(InputError, match="/uav1/relay_search, /uav2/relay_search; choose one"):
        load_settings(path)


@pytest.mark.parametrize(
    ("name", "namespace"),
    [("relay_search", "uav1"), ("/uav1/relay_search", ""), ("/*/relay_search", "")],
)
def test_a_file_for_one_aircraft_still_serves_a_launch_that_ros_would_not_match(
    saved, name, namespace
):
    path = saved(section("/**", "use_sim_time: false"), section(name, *SITE))
    assert LaunchSettings(path, namespace).parameters({})["min_altitude_m"] == 80
    assert "ROS by itself would not" in LaunchSettings(path, namespace).notes[0]


@pytest.mark.parametrize(
    ("parts", "namespace", "message"),
    [
        *(
            ([section("/**", *SITE), section(name, "max_altitude_m: 90")], "", f"section {name};")
            for name in ("relay-search", "Relay_Search", "relay_search_node", "/uav1/relay", "uav")
        ),
        (
            [section("relay_search", *SITE), section("relay_serach", "on_finish: return")],
            "",
            "section relay_serach; name it relay_search",
        ),
        (
            [section("/**", *SITE), section("relay_search", "max_altitude_m: 90")],
            "uav1",
            "relay_search does not apply to /uav1/relay_search",
        ),
        ([section("/uav1/relay_search", *SITE)], "uav2", "it has /uav1/relay_search"),
        ([section("relay_search", *SITE)], "uav 1", "'uav 1' is no namespace"),
        ([section("/**", *SITE, "max_altitude_m: 0100")], "", "line 6: .* octal: 64; write 100"),
        ([section("/**", *SITE, "link_1.unknown_values: [0, 0255]")], "", "octal: 173"),
        ([section("/**", *SITE, "budget.search_s: 5:00")], "", "not '5:00'"),
        ([section("/**", *SITE, "max_altitude_m: null")], "", "has no value"),
        ([section("/**", *SITE, "record_dir: !env HOME")], "", "the tag !env"),
        ([section("/**", *SITE, "use_sim_time: 1")], "", "use_sim_time must be true or false"),
        ([section("/**", *SITE, "fence.polygon_deg: [[1, 2, 3]]")], "", r"\[latitude, longitude\]"),
        (["a: &a [*a]\n"], "", "an alias holds itself"),
        (["a: " + "[" * 5000], "", "nested over 32 deep"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(saved, parts, namespace, message):
    with pytest.raises(InputError, match=message):
        load_settings(saved(*parts), namespace=namespace)


@pytest.mark.parametrize("level", ["[{}]", "{{<<: [{}]}}"])
def test_aliases_cannot_swell(saved, level):
    lines = (f"a{n}: &a{n} " + level.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 12))
    with pytest.raises(InputError, match="over 20,000 values"):
        load_settings(saved("a0: &a0 {k: 1}\n", "\n".join(lines)))


def test_modest_aliases_work_through_a_launch_file_and_check_says_so(saved, check):
    links = "link_1: &radio {scale: 2, delay_s: 0.5}", "link_2: {<<: *radio, scale: 3}"
    url = f"mavlink_url: udpin:127.0.0.1:{free_ports()[0]}"
    link = load_settings(path := saved(section("/**", *SITE, *links, url))).link_2
    assert (link.scale, link.delay_s) == (3, 0.5)
    status, said = check(path)
    assert status == 0
    assert "--params-file cannot, as it has YAML aliases" in said


def test_a_name_in_capitals_and_corners_in_pairs_mean_what_they_say(saved):
    holes = [
        [[lat + d, lon] for lat, lon in ([47.1, 8.101], [47.1, 8.102], [47.1005, 8.102])]
        for d in (0, 0.002)
    ]
    path = saved(
        section(
            "relay_search",
            *SITE,
            "strategy: PLANE",
            f"fence.polygon_deg: {CORNERS}",
            f"fence.keep_out_polygons_deg: {holes}",
            "fence.keep_out_circles: [[47.105, 8.095, 30]]",
        )
    )
    settings = Settings.from_values(parameters := LaunchSettings(path).parameters({}))
    assert parameters["fence.polygon_deg"] == [deg for corner in CORNERS for deg in corner]
    assert settings.strategy == "plane"
    assert [zone.points_deg for zone in settings.fence.keep_outs] == [
        *(tuple(map(tuple, hole)) for hole in holes),
        ((47.105, 8.095),),
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"fence.polygon_deg: {[corner[::-1] for corner in CORNERS]}", "latitude first"),
        (f"fence.polygon_deg: {[[a + 0.1, b] for a, b in CORNERS]}", "outside the fence"),
        ("link_1.type: Float32", "write it as std_msgs/msg/Float32"),
        ("link_1.type: std_msgs/msg/Float33", "no message type"),
        ("link_1.field: snr", "link_1: .*snr"),
        ("link_1.topic: radio-1/snr", "link_1.topic: 'radio-1/snr' is no topic name"),
        ("link_1.topic: /link_2/snr", "the same topic and field"),
        ("terminal_1.fix_topic: link_1/snr", "with two types"),
        ("mavlink_url: COM3", "is not an address"),
        ("prior_file: absent.json", "does not exist"),
        ("position_topic: /pose", "needs position_origin"),
        ("link_1: {driver: sik, address: ttyUSB0}", "is not an address"),
    ],
)
def test_check_and_the_launch_refuse_what_the_file_alone_shows(saved, check, line, message):
    pytest.importorskip("rclpy", reason="only ROS knows its message types")
    path = saved(section("relay_search", *SITE, line))
    with pytest.raises(InputError, match=message) as refusal:
        LaunchSettings(path).parameters({})
    assert check(path) == (2, f"los-relay: {refusal.value}\n")


def test_check_takes_a_namespace(saved, check):
    url = f"mavlink_url: udpin:127.0.0.1:{free_ports()[0]}"
    path = saved(section("/a/relay_search", *SITE, url), section("/b/relay_search", url))
    assert check(path, "--namespace", "a")[0] == 0
    assert "min_altitude_m is required" in check(path, "--namespace", "b")[1]


def test_a_dump_of_the_running_node_is_the_same_settings_to_us_and_to_the_node(station, saved):
    from rcl_interfaces.srv import GetParameters, ListParameters  # noqa: PLC0415
    from rclpy.parameter import parameter_value_to_python  # noqa: PLC0415

    url = f"mavlink_url: udpin:127.0.0.1:{free_ports()[0]}"
    settings = load_settings(path := saved(section("/**", *SITE, url)))
    station.processes.start_node("relay_search", LaunchSettings(path).parameters({}))
    names = station.ask(ListParameters, "list_parameters").result.names
    values = station.ask(GetParameters, "get_parameters", names=names).values
    dump = dict(zip(names, map(parameter_value_to_python, values), strict=True))
    assert dump["budget.relay_s"] is None
    assert "use_sim_time" in dump
    assert load_settings(saved(yaml.dump({"/relay_search": {"ros__parameters": dump}}))) == settings
    station.processes.stop()
    station.processes.start_node("relay_search", dump)
    assert station.ask(GetParameters, "get_parameters", names=names).values == values


@pytest.mark.parametrize("way", ["file", "argument"])
def test_the_node_refuses_a_floor_that_ros_has_read_as_octal(saved, way):
    pytest.importorskip("rclpy", reason="rclpy is not installed")
    path = saved(section("/**", *SITE).replace("80", "075" if way == "file" else "80"))
    more = ["-p", "min_altitude_m:=075"] if way == "argument" else []
    node = [sys.executable, "-m", "los_relay_search.ros.main", "--ros-args", "--params-file", path]
    ran = subprocess.run([*node, *more], capture_output=True, text=True, timeout=120, check=False)
    assert (ran.returncode, "octal: 61; write 75" in ran.stderr) == (2, True)


@pytest.mark.parametrize(
    "arguments",
    [
        ["bench", "--world", "map_a", "--strategy", "plane", "--count", "1000000000"],
        ["bench", "--world", "map_a", "--strategy", "plane", "--count", "1", "--jobs", "99999"],
        ["check", "site.yaml", "--listen", "1e9"],
    ],
)
def test_a_number_beyond_all_need_is_refused(arguments, capsys):
    assert main(arguments) == 2
    assert "over the limit" in capsys.readouterr().err


def test_json_is_yaml_too(saved):
    values = yaml.safe_load("\n".join(SITE))
    assert load_settings(saved(json.dumps(values))).terminal_2.lat_deg == 47.101


@pytest.mark.parametrize("own", ["relay_search", "/**"])
def test_a_node_with_a_like_name_and_a_common_parameter_is_left_alone(saved, own):
    others = section("mavlink_relay", "system_id: 255"), section("area_search", "strategy: spiral")
    assert load_settings(saved(section(own, *SITE), *others)).system_id == 1


def test_a_tab_may_stand_between_words_as_in_ros(saved):
    lines = "max_altitude_m:\t90\t# m", "record_dir: 'a\tb'"
    settings = load_settings(saved(section("/**", *SITE, *lines)))
    assert (settings.max_altitude_m, settings.record_dir) == (90, "a\tb")
