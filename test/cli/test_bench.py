import csv
import json
import math
import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from support.searching import FRAME, scene_of, walled_scene

from los_relay_search.cli.main import main
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.sim.flight import fly
from los_relay_search.study import output
from los_relay_search.world.geojson import write_geojson
from los_relay_search.world.routes import GroundRoute, write_gpx

HEADER = "pair,lat1,lon1,lat2,lon2,min_altitude_m\n"


def pair_line(name, y1_m=-50, y2_m=50, floor_m=50):
    first, second = (FRAME.to_geo(Vec3(0, y_m, 0)) for y_m in (y1_m, y2_m))
    return ",".join(map(str, [name, *first[:2], *second[:2], floor_m])) + "\n"


def groups_text(*groups_y_m):
    """Each group stands on the y axis, and is named after its size."""
    lines = ["pair,min_altitude_m,lat1,lon1,lat2,lon2,lat3,lon3"]
    for ys_m in groups_y_m:
        places = [degrees for y_m in ys_m for degrees in FRAME.to_geo(Vec3(0, y_m, 0))[:2]]
        lines.append(",".join(map(str, [len(ys_m), 50, *places])))
    return "\n".join(lines)


@pytest.fixture
def bench(tmp_path, monkeypatch, capsys):
    """Runs bench beside a wall that hides terminal 1 from the first pair's midpoint."""
    monkeypatch.chdir(tmp_path)
    write_geojson(
        scene_of([(-400, -40, 400, -38, 40), (-400, 300, 400, 302, 9)]).city,
        tmp_path / "wall.geojson",
    )
    (tmp_path / "pairs.csv").write_text(HEADER + pair_line("007") + pair_line("=1+1", y1_m=0))

    def run(words):
        status = main(["bench", "--world", "wall.geojson", *words.split()])
        return status, *capsys.readouterr()

    return run


def read_csv(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_csv_has_a_row_for_each_pair_and_strategy(bench, tmp_path):
    status, out, _ = bench("--pairs pairs.csv --strategy plane --strategy staged --csv out.csv")
    rows = read_csv(tmp_path / "out.csv")
    assert status == 0
    assert [line.split()[1] for line in out.splitlines()[2:]] == ["plane", "staged"]
    assert ",".join(rows[0]) == "pair,strategy,outcome,lat,lon,altitude_m,path_m,time_s"
    assert [(row["pair"], row["strategy"], row["outcome"]) for row in rows] == [
        (name, strategy, "relaying")
        for name in ("007", "'=1+1")
        for strategy in ("plane", "staged")
    ]
    assert len(rows[1]["lat"].partition(".")[2]) == 8
    relay_m = FRAME.to_enu(GeoPoint(*(float(rows[1][key]) for key in ("lat", "lon", "altitude_m"))))
    assert walled_scene().distance_m(relay_m) == pytest.approx(math.hypot(87.5, 50), abs=2)


def test_no_position_leaves_the_place_empty(bench, tmp_path):
    (tmp_path / "pairs.csv").write_text(HEADER + pair_line("a"))
    status, *_ = bench("--pairs pairs.csv --strategy plane --max-altitude 120 --csv out.csv")
    (row,) = read_csv(tmp_path / "out.csv")
    assert status == 1
    assert [row[key] for key in ("outcome", "lat", "lon", "altitude_m")] == [
        "no_position",
        "",
        "",
        "",
    ]


def test_a_relay_in_a_shadow_is_not_scored_as_one_in_sight(bench, tmp_path):
    (tmp_path / "pairs.csv").write_text(HEADER + pair_line("a"))
    walls = [(-3000, -40, 3000, -38, 40), (-3000, 38, 3000, 40, 40)]  # Both are seen from 200 m up.
    write_geojson(scene_of(walls).city, tmp_path / "wall.geojson")
    _, out, _ = bench("--pairs pairs.csv --strategy strongest --max-altitude 120 --json")
    summary = json.loads(out)["strongest"]
    assert (summary["relaying"], summary["mean_capacity_bit_s"]) == (1, 0)


def test_the_nodes_settings_apply(bench, tmp_path):
    (tmp_path / "node.yaml").write_text(
        "relay_search:\n  ros__parameters:\n    max_altitude_m: 60\n"
        "    power_transfer: {efficiency: 0.3}\n"
        "    speeds: {level_m_s: 5, climb_m_s: 1.5, descent_m_s: 0.75}\n"
    )
    words = "--pairs pairs.csv --strategy plane --json"
    usual, halved = (
        json.loads(bench(words + more)[1])["plane"] for more in ("", " --settings node.yaml")
    )
    assert halved["relaying"] == 2
    assert halved["mean_harvested_w"] == pytest.approx(usual["mean_harvested_w"] / 2)
    assert halved["mean_time_s"] == pytest.approx(usual["mean_time_s"] * 2)


def test_drawn_pairs_depend_on_the_seed_and_not_on_the_cores(bench):
    words = "--count 6 --strategy plane --json --seed "
    assert bench(words + "1 --jobs 1") == bench(words + "1 --jobs 2") != bench(words + "2")


def test_a_flight_keeps_its_margins_and_is_the_same_on_any_cores(bench, tmp_path):
    (tmp_path / "pairs.csv").write_text(HEADER + pair_line("a", y1_m=0) + pair_line("b", y1_m=0))
    for jobs in (1, 2):
        assert (
            bench(f"--pairs pairs.csv --strategy staged --flight --jobs {jobs} --csv {jobs}.csv")[0]
            == 0
        )
    first, second = rows = read_csv(tmp_path / "1.csv")
    assert rows == read_csv(tmp_path / "2.csv")
    assert all(row["outcome"] == "relaying" and 51 < float(row["altitude_m"]) < 57 for row in rows)
    assert first["lat"] != second["lat"]  # Each pair has weather of its own.


def test_a_flight_takes_groups_and_names_a_terminal_that_it_left_out(bench, tmp_path, monkeypatch):
    def fly_with_a_dead_third_radio(city, settings, conditions):
        def radio(*_):
            return [(number, 30 + noise.gauss(0, 1)) for number in (1, 2)[: len(settings.links)]]

        noise = random.Random(0)
        settings = replace(settings, budget=replace(settings.budget, search_s=20))
        return fly(city, settings, conditions._replace(radio=radio))

    monkeypatch.setattr("los_relay_search.study.bench.fly", fly_with_a_dead_third_radio)
    (tmp_path / "groups.csv").write_text(groups_text((50,), (0, 50, 100)))
    words = "--pairs groups.csv --strategy strongest --flight --max-altitude 60 --jobs 1"
    status, out, _ = bench(f"{words} --csv out.csv --json")
    rows, summary = read_csv(tmp_path / "out.csv"), json.loads(out)["strongest"]
    assert (status, summary["relaying"], summary["partial"]) == (0, 1, 1)
    assert [(row["terminals"], row["outcome"], row["unserved"]) for row in rows] == [
        ("1", "relaying", ""),
        ("3", "partial", "3"),
    ]


def test_a_few_seconds_behind_the_wall_are_outage(bench, tmp_path):
    places_m = np.array([(0, y_m, 0) for y_m in (50, 50, -40.5, -40.5, 50, 50)])
    route = GroundRoute(np.array([0, 4.9, 5, 8.9, 9, 40]), places_m)
    write_gpx(route, scene_of([]).city, tmp_path / "track.gpx")
    (tmp_path / "pairs.csv").write_text(HEADER + pair_line("a", y1_m=0))
    words = "--pairs pairs.csv --strategy plane --flight --radio ideal --move 2=track.gpx"
    status, out, _ = bench(f"{words} --csv out.csv")
    (row,) = read_csv(tmp_path / "out.csv")
    assert (status, list(row)[8:]) == (0, ["route_s", "moved_s", "outage_s"])
    assert (row["route_s"], row["outage_s"]) == ("40.0", "4.0")
    headings, _, cells = ([cell.strip() for cell in line.split("|")] for line in out.splitlines())
    assert float(cells[headings.index("outage %")]) == round(400 / float(row["moved_s"]), 1)


def test_a_terminal_that_is_shut_in_is_left_out_of_a_drive(bench, tmp_path, monkeypatch):
    monkeypatch.setattr("los_relay_search.world.routes.DURATION_S", 2.0)
    alley = [(-20, 40, 20, 49, 9), (-20, 51, 20, 60, 9)]
    write_geojson(scene_of(alley).city, tmp_path / "wall.geojson")
    words = "--pairs pairs.csv --strategy plane --flight --move 2=drive --jobs 1 --json"
    (tmp_path / "pairs.csv").write_text(HEADER + pair_line("in"))
    status, _, error = bench(words)
    assert (status, "pair 'in': terminal 2 cannot drive" in error) == (2, True)
    (tmp_path / "pairs.csv").write_text(HEADER + pair_line("in") + pair_line("out", y2_m=0))
    status, out, error = bench(words)
    assert (status, json.loads(out)["plane"]["pairs"]) == (0, 1)
    assert "warning: left out pair 'in'" in error


def test_the_study_reports_as_json(bench, monkeypatch):
    monkeypatch.setattr(output, "draw", lambda *_: None)
    status, out, _ = bench("--study out --pairs pairs.csv --json")
    schemes = json.loads(out)["wall"]
    assert status == 0
    assert schemes["plane"]["capacity_percent_of_optimum"] < 80
    assert schemes["staged"]["capacity_percent_of_optimum"] == pytest.approx(100, abs=1)
    assert schemes["true optimum"]["path_km"] is None


def test_a_floor_under_the_roofs_draws_a_warning(bench, tmp_path):
    (tmp_path / "pairs.csv").write_text(HEADER + pair_line("a", y1_m=0, floor_m=30))
    assert "under the tallest roof" in bench("--pairs pairs.csv --strategy plane")[2]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--count 1", "no strategy is named"),
        ("--count 0 --strategy plane", "whole number from 1"),
        ("--count 1 --strategy plain", "unknown strategy"),
        ("--count 1 --strategy plane --radio harsh", "add --flight"),
        ("--count 1 --strategy plane --world wall.geojson", "only a study"),
        ("--count 1 --strategy plane --max-altitude 20", "above the ceiling"),
        ("--count 1 --strategy plane --settings typo.yaml", "did you mean 'staged.step_m'"),
        ("--count 1 --strategy plane --csv nowhere/out.csv", "No such file"),
        ("--count 1 --study out --flight", "drop --flight"),
        ("--count 1 --study out --world wall.geojson", "two worlds are named"),
        ("--count 1 --study pairs.csv", "File exists"),
        ("--pairs pairs.csv --study out --world wall.geojson", "one --pairs for each"),
        ("--pairs pairs.csv --strategy plane --csv ./pairs.csv", "would overwrite"),
        ("--pairs swapped.csv --strategy plane", "order of lat and lon"),
        ("--pairs grounded.csv --strategy plane", "on the ground"),
        ("--pairs indoors.csv --strategy plane --flight", "pair 'a': terminal 1 is inside"),
        ("--pairs groups.csv --strategy strongest", "'3': plain bench takes exactly two"),
        ("--count 1 --terminals 1 --study out", "a study takes exactly two terminals, not 1"),
        ("--pairs groups.csv --flight --strategy strongest --strategy plane", "exactly two"),
        ("--pairs groups.csv --terminals 3 --flight --strategy strongest", "drop --terminals"),
        ("--count 1 --terminals 9 --flight --strategy strongest", "8 at most"),
        ("--count 1 --strategy plane --move 2=walk", "add --flight"),
        ("--count 1 --study out --move 2=walk", "drop --move"),
        ("--count 1 --strategy plane --flight --move 3=walk", "no terminal 3 to move"),
        ("--count 1 --strategy plane --flight --move 2=swim", "no way to move"),
        ("--count 1 --strategy plane --flight --move 2=pairs.csv --csv pairs.csv", "overwrite"),
    ],
)
def test_bad_input_gets_one_line(bench, tmp_path, words, cause):
    (tmp_path / "typo.yaml").write_text("staged: {step: 2}\n")
    (tmp_path / "swapped.csv").write_text(HEADER + "a,8,47,8.001,47,50\n")
    (tmp_path / "grounded.csv").write_text(HEADER + pair_line("a", floor_m=0))
    (tmp_path / "indoors.csv").write_text(HEADER + pair_line("a", y1_m=-39))
    (tmp_path / "groups.csv").write_text(groups_text((0, 50, 100)))
    status, out, error = bench(words)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert cause in error


def test_an_independent_judge_agrees(reference_data, tmp_path):
    city, pairs = reference_data / "cities/dense.geojson", tmp_path / "pairs.csv"
    lines = (reference_data / "cities/dense.pairs.csv").read_text().splitlines()
    pairs.write_text("\n".join(lines[:41]))
    files = ["--world", str(city), "--pairs", str(pairs), "--csv", str(tmp_path / "out.csv")]
    assert main(["bench", *files, "--strategy", "plane", "--strategy", "staged"]) == 0
    judge = [sys.executable, reference_data / "tools/judge", city, pairs, tmp_path / "out.csv"]
    scores = json.loads(subprocess.check_output(judge))
    assert all(s["blocked"] == s["under_floor"] == s["missing"] == 0 for s in scores.values())
    assert scores["plane"]["percent_of_plane"] >= 99.5
    assert scores["staged"]["percent_of_best"] >= 97
