"""Surveys with PX4's and MAVROS's own types, and names that match nothing."""

import math
from pathlib import Path

import numpy as np
import pytest
from support import bags
from support.bags import FIX, FLOAT, ORIGIN_OPTION, SURVEY_OPTIONS, make, refusal, run_json
from support.px4_msgs import NAMES, RADIO_STATUS, RELEASES, drop_definitions, px4_message, store_of
from support.town import FRAME

from los_relay_search.cli.main import main
from los_relay_search.errors import InputError
from los_relay_search.geometry.position_messages import Locator
from los_relay_search.geometry.vector import Vec3
from los_relay_search.recording.storage import Topic
from los_relay_search.replay.decoding import decoder_for

SAMPLES = bags.survey_samples()[::5]
PLACE_M = Vec3(30.0, -12.0, 25.0)
ORIGIN = FRAME.lat_deg, FRAME.lon_deg, bags.GROUND_ALTITUDE_M


def survey(path, position, link=lambda _n, snr_db: make(FLOAT, data=snr_db), topic="/where"):
    messages = []
    for time_s, position_m, snrs_db in SAMPLES:
        messages.append((topic, time_s, position(time_s, position_m)))
        messages += [
            (f"/radio/{n}", time_s, link(n, db)) for n, db in zip("ab", snrs_db, strict=True)
        ]
    return bags.write_bag(path / "bag", messages, "sqlite3", store=store_of(16))


def fix(_time_s, position_m):
    return bags.position_message(FIX, position_m)


def assert_is_the_survey(result):
    assert bags.enu_of(result["best_sampled"]) == pytest.approx((22, 0, 30), abs=0.6)
    assert (result["path_m"], result["partial"]) == (pytest.approx(75, abs=0.3), False)


def located(name, release, *, defined_by=None, padding=0, **fields):
    kind, store = f"px4_msgs/msg/{name}", store_of(release)
    data = bytes(store.serialize_cdr(px4_message(name, release, 0, PLACE_M, **fields), kind))
    text = store_of(defined_by).generate_msgdef(kind, ros_version=2)[0] if defined_by else ""
    data += bytes(padding and -len(data) % 4)
    decoder = decoder_for(Topic("/where", kind, text.encode()), data)
    return Locator(kind, ORIGIN).position_enu_m(decoder.decode(data)), decoder.note


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", NAMES)
def test_each_releases_layout_gives_east_north_and_up(name, release):
    for options in ({"defined_by": release}, {}, {"padding": 1}):
        position_m, note = located(name, release, **options)
        assert position_m == pytest.approx(PLACE_M, abs=0.02)
        assert ("has no definition" in note) == ("defined_by" not in options)
        if name != "VehicleGlobalPosition" or release >= 16:
            assert located(name, release, is_valid=False, **options)[0] is None


@pytest.mark.parametrize(("release", "defined_by"), [(14, 16), (16, 14)])
@pytest.mark.parametrize("name", ["VehicleLocalPosition", "SensorGps", "VehicleGlobalPosition"])
def test_a_definition_from_another_release_than_the_autopilots_is_not_believed(
    name, release, defined_by
):
    position_m, note = located(name, release, defined_by=defined_by)
    assert position_m == pytest.approx(PLACE_M, abs=0.02)
    assert "does not fit the bag's definition" in note


def test_a_local_position_goes_by_px4s_origin_and_not_the_take_off_point():
    lat_deg, lon_deg, _ = FRAME.to_geo(Vec3(100.0, 50.0, 0.0))
    moved = {"ref_lat": lat_deg, "ref_lon": lon_deg, "ref_alt": bags.GROUND_ALTITUDE_M + 7}
    position_m, _ = located("VehicleLocalPosition", 16, **moved)
    assert position_m == pytest.approx((130, 38, 32), abs=0.4)


@pytest.mark.parametrize("name", NAMES)
def test_a_px4_survey_is_found_under_its_versioned_topic(tmp_path, capsys, name):
    def position(time_s, position_m):
        is_lost = time_s == 5
        return px4_message(
            name, 16, time_s, PLACE_M if is_lost else position_m, is_valid=not is_lost
        )

    bag = drop_definitions(survey(tmp_path, position, topic="/where_v1"))
    origin = [ORIGIN_OPTION] * (name == "VehicleOdometry")
    _, result = run_json(capsys, "replay", bag, *SURVEY_OPTIONS, *origin)
    assert_is_the_survey(result)
    assert "it is read as from PX4 1.1" in result["notes"][-1]


@pytest.mark.parametrize(
    ("position", "cure"),
    [
        (lambda s, m: px4_message("VehicleOdometry", 16, s, m, is_valid=False), "the NED frame"),
        (lambda s, m: px4_message("VehicleLocalPosition", 16, s, m, xy_global=False), "--origin"),
        (lambda *_: ("px4_msgs/msg/SensorGps", b"\0\1\0\0" + bytes(150)), "sends it in 154 bytes"),
    ],
)
def test_px4_positions_that_cannot_be_placed_are_refused(tmp_path, capsys, position, cure):
    bag = drop_definitions(survey(tmp_path, position))
    assert cure in refusal(capsys, "replay", bag, *SURVEY_OPTIONS)


def test_mavros_radio_status_needs_no_definition(tmp_path, capsys):
    def status(_name, snr_db):
        fields = {"header": {"frame_id": "radio"}, "remrssi": round(120 + snr_db), "remnoise": 120}
        return make(RADIO_STATUS, store_of(16), rssi=7, rxerrors=999, **fields)

    bag = drop_definitions(survey(tmp_path, fix, status))
    fields = [
        f"--set=link_{n}.{f}" for n in (1, 2) for f in ("field=remrssi", "noise_field=remnoise")
    ]
    assert_is_the_survey(run_json(capsys, "replay", bag, *SURVEY_OPTIONS, *fields)[1])
    said = refusal(capsys, "replay", bag, *SURVEY_OPTIONS)
    assert "link 1, /radio/a: RadioStatus has no numeric field 'data'" in said
    assert "rssi, remrssi, txbuf, noise, remnoise, rxerrors, fixed, rssi_dbm, remrssi_dbm" in said


def test_a_definition_that_cannot_be_parsed_gets_one_line(capsys):
    with pytest.raises(InputError, match=r"no usable \.msg definition of acme/msg/Link"):
        decoder_for(Topic("/snr", "acme/msg/Link", b"std_msgs/eader h"), bytes(8))
    assert capsys.readouterr().err == ""


def diagnostics(_name, snr_db):
    def status(name, **values):
        entries = [make("diagnostic_msgs/msg/KeyValue", key=k, value=v) for k, v in values.items()]
        return make("diagnostic_msgs/msg/DiagnosticStatus", name=name, values=entries)

    statuses = [status("radio", snr=f"{snr_db} dB", mode="mesh"), status("spare", snr="0")]
    return make("diagnostic_msgs/msg/DiagnosticArray", status=statuses)


@pytest.mark.parametrize(
    "change", ["field=SNR", "field=mode", "field=spare/SNR", "noise_field=dbm"]
)
def test_a_key_that_matches_nothing_gets_a_list_of_the_keys(tmp_path, capsys, change):
    fields = (f"--set=link_{each}" for each in ("1.field=snr", "2.field=snr", f"2.{change}"))
    said = refusal(capsys, "replay", survey(tmp_path, fix, diagnostics), *SURVEY_OPTIONS, *fields)
    assert f"link 2: /radio/b has no key {change.partition('=')[2]!r}" in said
    assert said.endswith("It has: radio/snr, spare/snr\n")


def test_a_key_that_two_radios_share_gets_a_note(tmp_path, capsys):
    fields = "--set=link_1.field=snr", "--set=link_2.field=radio/snr"
    _, result = run_json(
        capsys, "replay", survey(tmp_path, fix, diagnostics), *SURVEY_OPTIONS, *fields
    )
    assert_is_the_survey(result)
    assert [note for note in result["notes"] if "more than once" in note] == [
        (
            "In doubt, link 1: /radio/a has that key more than once, as radio/snr, spare/snr;"
            " name one in full."
        )
    ]


def test_an_index_that_never_exists_is_refused(tmp_path, capsys):
    def chains(_name, snr_db):
        return make("sensor_msgs/msg/ChannelFloat32", values=np.full(2, snr_db, "f4"))

    bag, first = survey(tmp_path, fix, chains), "--set=link_1.field=values[1]"
    said = refusal(capsys, "replay", bag, *SURVEY_OPTIONS, first, "--set=link_2.field=values[2]")
    assert "no field 'values[2]'" in said
    assert "It has: values[0], values[1]" in said


def test_a_topic_of_the_wrong_type_gets_a_list_of_the_topics(tmp_path, capsys):
    bag = survey(tmp_path, fix)
    for wrong in ("--position-topic=/radio/a", "--set=terminal_1.fix_topic=/radio/a"):
        assert f"/where ({FIX}, 76)" in refusal(capsys, "replay", bag, *SURVEY_OPTIONS, wrong)


def test_the_reported_bags(reference_data, capsys):
    inputs = reference_data / "inputs"
    if not inputs.is_dir():
        pytest.skip(f"{inputs} is absent")
    common = ["--terminal=60.1700,24.9397", "--terminal=60.1700,24.9408", "--min-altitude=35"]
    common += ["--set=detector.mode=threshold", "--position-topic=/gps/fix"]
    options = *common, "--link-topic=/a/snr", "--link-topic=/b/snr"
    for name in ("survey_good", "clockback_a", "clockforward_a"):
        _, result = run_json(capsys, "replay", inputs / f"{name}.mcap", *options)
        assert math.dist(result["best_sampled"].values(), (60.1702694, 24.94, 40)) < 1e-7
        assert (round(result["path_m"]), round(result["time_s"])) == (99, 42)
        assert ("clock" in result["notes"][-1]) == name.startswith("clock")
    options += "--set=link_1.field=SNR", "--set=link_2.field=SNR"
    assert "radio/snr" in refusal(capsys, "replay", inputs / "diagkey_a.mcap", *options)
    options = *common, "--position-topic=/mavros/global_position/global"
    settings = f"--settings={Path(__file__).parents[2]}/config/mavros_radio.yaml"
    _, result = run_json(capsys, "replay", inputs / "humble_radio_a.db3", *options, settings)
    assert math.dist(result["best_sampled"].values(), (60.1702605, 24.94, 40)) < 1e-7
    assert main(["replay", str(inputs / "unpack_a.db3.zstd")]) == 2
