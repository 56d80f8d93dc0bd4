import math
import subprocess
import sys
from pathlib import Path

import pytest
from support import bags
from support.bags import (
    FIX,
    FLOAT,
    ODOMETRY,
    ORIGIN_OPTION,
    POSE,
    STRING,
    SURVEY_OPTIONS,
    make,
    refusal,
    run_json,
)
from support.town import FRAME, TERMINALS_M, write_town

from los_relay_search.cli.main import main
from los_relay_search.geometry.vector import Vec3
from los_relay_search.replay.bag import open_bag


@pytest.fixture(scope="module")
def sortie(tmp_path_factory):
    return bags.write_sortie(tmp_path_factory.mktemp("sortie"), *bags.flown())


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    return bags.write_bag(tmp_path_factory.mktemp("survey") / "bag", bags.survey_messages())


def assert_found_the_surveys_best(result):
    assert bags.enu_of(result["best_sampled"]) == pytest.approx(bags.SURVEY_BEST_M, abs=0.4)


def test_replay_needs_no_ros(sortie):
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['rclpy', 'std_msgs', 'geometry_msgs']));"
        "from los_relay_search.cli.main import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", script, "replay", str(sortie)]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[0].startswith("Outcome      RELAYING: both links are clear")
    assert lines[-1].startswith(f"Replay       No difference: all {len(bags.flown()[1])} ticks")


def test_a_sortie_killed_halfway_gives_a_report_marked_partial(tmp_path, capsys):
    path = bags.write_sortie(tmp_path / "bag.mcap", *bags.flown())
    bags.cut(path, 0.5)
    page, table = tmp_path / "new" / "report.html", tmp_path / "track.csv"
    status, result = run_json(capsys, "replay", path, "--report", page, "--csv", table)
    assert (status, result["partial"], result["outcome"], result["relay"]) == (
        1,
        True,
        "unfinished",
        None,
    )
    assert result["replay"]["ticks_matched"] == result["replay"]["ticks"] > 100
    assert "<b>Partial result:</b> bag.mcap is cut short" in page.read_text()
    assert table.read_text().splitlines()[-1].split(",")[10] == "true"
    main(["replay", str(path)])
    assert capsys.readouterr().out.startswith("PARTIAL")


def test_a_difference_fails_unless_the_settings_were_changed(tmp_path, sortie, capsys):
    header, ticks = bags.flown()
    other = header._replace(settings=header.settings | {"speeds.climb_m_s": 2.0})
    status, result = run_json(capsys, "replay", bags.write_sortie(tmp_path, other, ticks))
    assert (status, result["outcome"]) == (1, "relaying")
    first = result["replay"]["first_difference"]
    status, result = run_json(capsys, "replay", sortie, "--set", "speeds.climb_m_s=2")
    assert (status, result["replay"]["first_difference"]) == (0, first)
    assert result["other_settings"]["changed_verdicts"] == 0


@pytest.mark.parametrize(("release", "status"), [("1.0.0", 0), ("1.10.0", 1), ("nightly", 1)])
def test_only_an_older_release_may_have_decided_otherwise(tmp_path, capsys, release, status):
    header, ticks = bags.flown()
    other = header._replace(release=release, settings=header.settings | {"speeds.climb_m_s": 2.0})
    got, result = run_json(capsys, "replay", bags.write_sortie(tmp_path, other, ticks))
    assert (got, result["replay"]["first_difference"]["decision"]) == (status, "setpoint")
    assert ("algorithms have changed" in result["notes"][-1]) == (status == 0)


def test_the_first_releases_bag_gets_a_note_no_warning_and_no_claim(tmp_path, capsys):
    bag, page = Path(__file__).parents[1] / "data" / "sortie_v1", tmp_path / "report.html"
    assert main(["replay", str(bag), f"--report={page}"]) == 0
    for text in (capsys.readouterr().out, page.read_text().partition("</style>")[2]):
        assert "Release 1.0.0 flew this sortie" in text
        for unfounded in ('"warning"', "First difference", "in sight", "In sight", "unproven"):
            assert unfounded not in text.partition("<details>")[0]
    assert run_json(capsys, "replay", bag)[1]["in_sight"] is None


@pytest.mark.parametrize(
    ("kind", "storage"), [(POSE, "mcap"), (ODOMETRY, "sqlite3"), (FIX, "mcap")]
)
def test_a_hand_flown_survey_gives_its_best_sample(tmp_path, capsys, kind, storage):
    messages = bags.survey_messages(kind)
    if kind == FIX:
        messages.insert(0, ("/where", -1.0, make(FIX, status={"status": -1}, latitude=1.0)))
    path = bags.write_bag(tmp_path / "bag", messages, storage)
    origin = [] if kind == FIX else [ORIGIN_OPTION]
    world = f"--world={write_town(tmp_path)[0]}"
    status, result = run_json(capsys, "replay", path, *SURVEY_OPTIONS, *origin, world)
    assert (status, result["outcome"], result["relay"], result["replay"]) == (
        0,
        "survey",
        None,
        None,
    )
    assert_found_the_surveys_best(result)
    assert (result["path_m"], result["time_s"]) == pytest.approx((76, 38), abs=0.3)
    assert result["truth"]["links"][0]["blocked"] > 100
    assert [link["false_clear"] + link["false_blocked"] for link in result["truth"]["links"]] == [
        0,
        0,
    ]


def test_a_survey_that_begins_in_the_air_takes_the_grounds_altitude(tmp_path, capsys):
    path = bags.write_bag(tmp_path / "bag", bags.survey_messages(FIX)[450:])
    status, result = run_json(capsys, "replay", path, *SURVEY_OPTIONS)
    assert (status, result["best_sampled"]) == (1, None)
    assert "the track reaches 0 m" in result["notes"][-1]
    origin = f"{ORIGIN_OPTION},{bags.GROUND_ALTITUDE_M}"
    assert_found_the_surveys_best(run_json(capsys, "replay", path, *SURVEY_OPTIONS, origin)[1])


def test_the_learned_detector_claims_nothing_without_proof_of_a_clear_level(survey, capsys):
    options = *SURVEY_OPTIONS, ORIGIN_OPTION, "--set=detector.mode=learned"
    # A steady level that agrees with the link budget is presumed clear, so this one must not agree.
    off_budget = "--set=channel.transmit_power_dbm=45"
    status, result = run_json(capsys, "replay", survey, *options, off_budget)
    assert (status, result["best_sampled"]) == (1, None)
    assert "link 2 never showed a level that must be clear" in result["notes"][-1]
    assert_found_the_surveys_best(run_json(capsys, "replay", survey, *options)[1])


def test_nothing_is_judged_across_a_gap_in_the_positions(tmp_path, capsys):
    messages = [m for m in bags.survey_messages() if m[0] != "/where" or not 23 < m[1] < 29]
    path = bags.write_bag(tmp_path / "bag", messages)
    _, result = run_json(capsys, "replay", path, *SURVEY_OPTIONS, ORIGIN_OPTION)
    assert bags.enu_of(result["best_sampled"]).x == pytest.approx(28)  # Where they come back.


def test_a_survey_takes_links_from_diagnostics_and_a_terminal_from_its_fixes(tmp_path, capsys):
    def diagnostics(snrs_db):
        values = [
            make("diagnostic_msgs/msg/KeyValue", key=key, value=f"{snr_db - 90} dBm")
            for key, snr_db in zip("ab", snrs_db, strict=True)
        ]
        status = make("diagnostic_msgs/msg/DiagnosticStatus", values=values)
        return make("diagnostic_msgs/msg/DiagnosticArray", status=[status])

    messages = [("/rover/fix", 0.0, bags.position_message(FIX, TERMINALS_M[1]))]
    for time_s, position_m, snrs_db in bags.survey_samples():
        messages.append(("/diagnostics", time_s, diagnostics(snrs_db)))
        messages.append(("/where", time_s, bags.position_message(FIX, position_m)))
    lat_deg, lon_deg, _ = FRAME.to_geo(TERMINALS_M[0])
    (tmp_path / "survey.yaml").write_text(
        f"""
        position_topic: where
        min_altitude_m: 22
        detector: {{mode: threshold}}
        terminal_1: {{lat_deg: {lat_deg}, lon_deg: {lon_deg}}}
        terminal_2: {{fix_topic: rover/fix}}
        link_1: {{topic: diagnostics, field: a, noise_floor_dbm: -90}}
        link_2: {{topic: diagnostics, field: b, noise_floor_dbm: -90}}
        """
    )
    path = bags.write_bag(tmp_path / "bag", messages)
    _, result = run_json(capsys, "replay", path, "--settings", tmp_path / "survey.yaml")
    assert_found_the_surveys_best(result)


@pytest.mark.parametrize("fly", [bags.flown, bags.flown_by_snr])
def test_a_bag_of_the_nodes_own_topics_needs_no_options(tmp_path, fly, capsys):
    sortie, frame = bags.write_sortie(tmp_path / "sortie", *fly()), fly()[0].frame
    _, recorded = run_json(capsys, "replay", sortie)
    ends = [frame.to_enu(FRAME.to_geo(end_m))._asdict() for end_m in TERMINALS_M]
    points = [make("geometry_msgs/msg/Point", **end) for end in ends]
    marker = make("visualization_msgs/msg/Marker", ns="terminals", points=points)
    live = ("pose", "setpoint", "state", "outcome", "relay", "sight", "best_snr_db")
    with open_bag(sortie) as bag:
        rows = list(
            bag.messages(["/link_1/snr", "/link_2/snr", *(f"/relay_search/{n}" for n in live)])
        )
    messages = [(f"/drone{topic}", (ns - rows[0][1]) / 1e9, message) for topic, ns, message in rows]
    markers = make("visualization_msgs/msg/MarkerArray", markers=[marker])
    path = bags.write_bag(
        tmp_path / "bag", [*messages, ("/drone/relay_search/markers", 1.0, markers)]
    )
    status, result = run_json(capsys, "replay", path)
    assert (status, result["outcome"]) == (0, "relaying")
    assert result["relay"] == pytest.approx(recorded["relay"], abs=1e-8)
    assert result["distance_m"] == pytest.approx(recorded["distance_m"], abs=0.1)
    assert result["path_m"] == pytest.approx(recorded["path_m"], rel=0.02)
    assert result["time_s"] == pytest.approx(recorded["time_s"], abs=0.2)
    assert result["in_sight"] is recorded["in_sight"] is not None
    assert result["objective"] == recorded["objective"]
    assert result["weakest_snr_db"] == pytest.approx(recorded["weakest_snr_db"], abs=1)
    assert "The floor is taken as 22.8 m" in result["notes"][1]  # With twice PX4's accuracy.


@pytest.mark.parametrize("links", [(1,), (1, 1, 0)])
def test_a_survey_judges_as_many_links_as_it_is_given(tmp_path, capsys, links):
    messages, options = [], [ORIGIN_OPTION, *SURVEY_OPTIONS[:2], *SURVEY_OPTIONS[6:10]]
    for time_s, position_m, snrs_db in bags.survey_samples():
        messages += [(f"/r{n}", time_s, make(FLOAT, data=snrs_db[k])) for n, k in enumerate(links)]
        messages.append(("/where", time_s, bags.position_message(POSE, position_m)))
    for index, link in enumerate(links):
        options += [f"--link-topic=/r{index}", SURVEY_OPTIONS[10 + link]]
    _, result = run_json(capsys, "replay", bags.write_bag(tmp_path / "bag", messages), *options)
    assert [link["margin_db"] > 0 for link in result["links"]] == [True] * len(links)
    # Terminal 2 alone is nearest from the floor, on the way up. The block hides only the other.
    best_m = bags.SURVEY_BEST_M if 0 in links else (0, 0, 22)
    assert math.dist(bags.enu_of(result["best_sampled"]), best_m) < 1.5


def test_the_nodes_own_topics_give_a_team_its_absences_and_its_moves(tmp_path, capsys):
    messages = [("/relay_search/unserved", 0.0, make(STRING, data="3"))]
    for step, (time_s, position_m, snrs_db) in enumerate(bags.survey_samples()):
        messages += [(f"/link_{n + 1}/snr", time_s, make(FLOAT, data=snrs_db[n])) for n in (0, 1)]
        messages.append(("/relay_search/pose", time_s, bags.position_message(POSE, position_m)))
        if step % 10 == 0:
            ends_m = (
                TERMINALS_M[0],
                TERMINALS_M[1]._replace(x=2 * max(time_s - 20, 0)),
                bags.TEAM_M[2],
            )
            points = [make("geometry_msgs/msg/Point", **end_m._asdict()) for end_m in ends_m]
            marker = make("visualization_msgs/msg/Marker", ns="terminals", points=points)
            markers = make("visualization_msgs/msg/MarkerArray", markers=[marker])
            messages.append(("/relay_search/markers", time_s, markers))
    options = ORIGIN_OPTION, "--min-altitude=22"
    _, result = run_json(capsys, "replay", bags.write_bag(tmp_path / "bag", messages), *options)
    assert [link["served"] for link in result["links"]] == [True, True, False]
    assert [(move["terminal"], round(move["from_s"])) for move in result["moves"]] == [(2, 20)]
    unexplained = bags.write_bag(tmp_path / "other", messages[1:])
    assert "no messages on link_3/snr" in refusal(capsys, "replay", unexplained, *options)


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (SURVEY_OPTIONS[-1:], "--terminal exactly twice"),
        (SURVEY_OPTIONS[-1:] * 9, "8 at most"),
        ([*SURVEY_OPTIONS[-1:] * 3, "--set=strategy=strongest"], "the sortie had 2"),
    ],
)
def test_a_replay_keeps_the_number_of_terminals(tmp_path, capsys, options, cure):
    sortie = bags.write_sortie(tmp_path, bags.flown()[0], bags.flown()[1][:3])
    assert cure in refusal(capsys, "replay", sortie, *options)


def test_a_bag_without_the_topics_gets_a_list_of_its_own(tmp_path, capsys):
    messages = [("/chatter", 0.0, make(STRING))] * 3 + [("/link_1/snr", 0.0, make(FLOAT))]
    said = refusal(capsys, "replay", bags.write_bag(tmp_path / "bag", messages))
    assert "no messages on relay_search/pose, link_2/snr" in said
    assert "/chatter (std_msgs/msg/String, 3), /link_1/snr (std_msgs/msg/Float32, 1)" in said


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        (SURVEY_OPTIONS, "--origin LAT,LON"),
        ([*SURVEY_OPTIONS[:6], ORIGIN_OPTION], "--min-altitude M"),
        ([*SURVEY_OPTIONS[:8], ORIGIN_OPTION], "--terminal LAT,LON twice"),
        ([*SURVEY_OPTIONS[:-1], ORIGIN_OPTION], "--terminal exactly twice"),
        ([*SURVEY_OPTIONS, "--origin=8.5,47.4"], "latitude first"),
        ([*SURVEY_OPTIONS, "--origin=47,8,high"], "LAT,LON,ALT"),
        ([*SURVEY_OPTIONS, "--position-topic=/radio/a"], "PoseStamped, Odometry, NavSatFix"),
        ([*SURVEY_OPTIONS, ORIGIN_OPTION, "--set=link_1.field=snr"], "no numeric field 'snr'"),
        ([*SURVEY_OPTIONS, ORIGIN_OPTION, "--world=helsinki"], "km from helsinki"),
        (["--set=detector.treshold_db=1"], "did you mean 'detector.threshold_db'"),
        (["--set=threshold"], "NAME=VALUE"),
        (["--report=flight.mcap"], "would overwrite"),
        (["--csv=out", "--geojson=out"], "same path"),
    ],
)
def test_bad_options_get_one_line_with_the_cure(
    survey, capsys, monkeypatch, tmp_path, options, cure
):
    monkeypatch.chdir(tmp_path)  # The tutorial leaves a folder `out` in the checkout.
    assert cure in refusal(capsys, "replay", survey, *options)


def test_positions_that_are_not_numbers_are_skipped(tmp_path, capsys):
    lost = bags.position_message(POSE, Vec3(math.nan, 0.0, math.inf))
    messages = [*bags.survey_messages(), ("/where", 20.01, lost)]
    path = bags.write_bag(tmp_path / "bag", messages)
    assert_found_the_surveys_best(
        run_json(capsys, "replay", path, *SURVEY_OPTIONS, ORIGIN_OPTION)[1]
    )
