"""Our reading of a parameter file, held against that of a real rclpy node."""

import contextlib
import math

import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

rclpy = pytest.importorskip("rclpy", reason="rclpy is not installed")

from rclpy.expand_topic_name import expand_topic_name
from rclpy.validate_full_topic_name import validate_full_topic_name

from los_relay_search.errors import InputError
from los_relay_search.ros.launching import write_parameters
from los_relay_search.ros.startup import resolve_topic
from los_relay_search.settings.file import ROS_OWN, read_settings_file

NAMESPACES = ["/", "/uav1", "/uav2", "/fleet/uav1"]
PARAMETERS = ["system_id", "max_altitude_m", "fence.radius_m", "link_1.scale", "budget.search_s"]
patterns = st.builds(
    lambda slash, above, node: slash + "/".join([*above, node]),
    st.sampled_from(["", "/"]),
    st.lists(st.sampled_from(["uav1", "uav2", "fleet", "*", "**"]), max_size=2),
    st.sampled_from(["relay_search", "relay_search", "**", "**", "*", "mavros"]),
)
sections = st.tuples(patterns, st.lists(st.sampled_from(PARAMETERS), min_size=1, unique=True))


@pytest.fixture(scope="module")
def ros_reads():
    context = rclpy.Context()
    rclpy.init(args=[], context=context)

    def read(path, namespace="/"):
        node = rclpy.create_node(
            "relay_search",
            namespace=namespace,
            context=context,
            cli_args=["--ros-args", "--params-file", str(path)],
            automatically_declare_parameters_from_overrides=True,
            start_parameter_services=False,
            enable_rosout=False,
        )
        given = node.get_parameters_by_prefix("")
        node.destroy_node()
        return {name: each.value for name, each in given.items() if not name.startswith(ROS_OWN)}

    yield read
    context.try_shutdown()


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("settings") / "site.yaml"


def written(number, pattern, names, is_nested):
    """A section whose values are its number. Nested, a namespace is a key of its own."""
    keys = pattern.rsplit("/", 1) if is_nested and "/" in pattern[1:] else [pattern]
    lines = [f"{'  ' * depth}'{key}':" for depth, key in enumerate([*keys, "ros__parameters"])]
    for name in names:
        group, _, last = name.rpartition(".")
        line = f"{group}: {{{last}: {number}}}" if group and is_nested else f"{name}: {number}"
        lines.append("  " * (len(keys) + 1) + line)
    return "\n".join(lines) + "\n"


@settings(max_examples=300)
@given(st.lists(sections, max_size=6), st.sampled_from(NAMESPACES), st.booleans(), st.data())
def test_the_sections_and_their_precedence_are_ros_own(
    ros_reads, path, others, namespace, is_nested, data
):
    own = (f"{namespace.rstrip('/')}/relay_search", ["system_id"])
    ordered = data.draw(st.permutations([own, *others]))
    path.write_text("".join(written(n, *each, is_nested) for n, each in enumerate(ordered)))
    assert read_settings_file(path, namespace).values == ros_reads(path, namespace)


@settings(max_examples=300)
@given(st.lists(sections, min_size=1, max_size=4), st.sampled_from(NAMESPACES))
def test_a_file_that_does_not_name_the_node_is_never_read_otherwise_in_silence(
    ros_reads, path, ordered, namespace
):
    path.write_text("".join(written(n, *each, is_nested=False) for n, each in enumerate(ordered)))
    with contextlib.suppress(InputError):
        _, values, notes, _ = read_settings_file(path, namespace)
        is_announced = any("ROS by itself would not" in note for note in notes)
        assert values == ros_reads(path, namespace) or is_announced


@settings(max_examples=400)
@given(
    st.text("0123456789.eE+-_:x", min_size=1, max_size=6)
    | st.sampled_from(["y", "N", "on", "Off", "tRue", ".inf", "-.INF", "nan", "'075'", "!!str 5"])
)
@example("075")
@example("089")
@example("1:30")
@example("00:11:22:33:44:55")
@example("2026-05-01")
def test_a_value_is_what_ros_makes_of_it_or_is_refused(ros_reads, path, text):
    path.write_text(f"relay_search:\n  ros__parameters:\n    record_dir: {text}\n")
    try:
        ours = read_settings_file(path).values["record_dir"]
    except InputError as error:
        if "octal" in str(error):
            assert ros_reads(path)["record_dir"] != int(text)
        else:
            assert text == "-" or text.endswith(":")  # Not YAML.
        return
    theirs = ros_reads(path)["record_dir"]
    if ours != theirs and isinstance(ours, float) and not math.isnan(ours):
        assert ours == float(theirs) in (0, math.inf, -math.inf)  # Out of a double's range.
    else:
        assert repr(ours) == repr(theirs)


@given(
    st.lists(st.sampled_from([*"a_1/~ -é{}", "{node}", "{ns}", "snr"]), max_size=5).map("".join),
    st.sampled_from(NAMESPACES),
)
@settings(max_examples=1000)
def test_a_topic_is_valid_when_ros_says_so(topic, namespace):
    assume(topic not in ("~a", "~_", "~1"))  # ROS's check of what follows ~ skips a last character.
    try:
        theirs = expand_topic_name(topic, "relay_search", namespace)
        validate_full_topic_name(theirs)
    except (ValueError, RuntimeError, rclpy.exceptions.NameValidationException):
        theirs = ""
    assert resolve_topic(topic, namespace) == theirs


@settings(max_examples=60)
@given(st.text(st.characters(exclude_categories=("Cc", "Cs")), max_size=200))
@example("y")
@example("1e3")
@example("089")
@example("$(command id) {a: *b} # c")
@example("a\nauto_start: true")
def test_text_that_we_write_for_ros_stays_that_text(ros_reads, path, text):
    values = {"record_dir": text, "link_1.unknown_values": (0.0, 1e-5), "system_id": 7}
    theirs = ros_reads(write_parameters(values, path))
    assert theirs | {"link_1.unknown_values": tuple(theirs["link_1.unknown_values"])} == values
