"""Sorties for one terminal and for many, of which some are not served."""

import csv
import io
import json
import math

import numpy as np
import pytest
from support.bags import TEAM_M, as_records, flown_for_a_team, review_of, write_records
from support.town import FRAME, sees_both, town, town_settings

from los_relay_search.cli.sorties import add_truth
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.signals import Inputs, Vehicle
from los_relay_search.recording.format import RecordedEvent, Standing, Tick
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.report import charts, levels, maps, sentences, skies
from los_relay_search.report.export import Export
from los_relay_search.report.page import page
from los_relay_search.report.summary import summarize

RELAY_M = Vec3(10.0, 0.0, 30.0)
RING_M = [Vec3(60 * math.sin(n), 60 * math.cos(n), 0.0) for n in range(8)]


def made_up(count, unserved=(), overrides=None):
    """Link N gives 10 + N dB. It parks at 5 s, and at 6 s some terminals are set aside."""
    placed_m = RING_M[: count - bool(overrides)]
    log = FlightLog(town_settings({"strategy": "strongest", **(overrides or {})}, placed_m), FRAME)
    events = {0: ("SEARCHING", ""), 50: ("RELAYING", "parked"), 60: ("RELAYING", "news")}
    for step in range(80):
        time_s, standing = step / 10, Standing(is_by_snr=True, unserved=unserved * (step >= 60))
        if step >= 50:
            standing = standing._replace(outcome="relaying", relay_enu_m=RELAY_M)
        readings = tuple(Reading(time_s, n, 11 + n + step % 3 / 100) for n in range(count))
        vehicle = Vehicle(position_enu_m=RELAY_M._replace(x=min(2 * time_s, RELAY_M.x)))
        notes = (RecordedEvent(time_s, *events[step]),) if step in events else ()
        log.add(Tick(Inputs(time_s, vehicle, readings), None, "", notes, (), standing))
    add_truth(review := Review("made up", log), town())
    return review


def test_a_terminal_that_comes_late_drops_out_and_returns_replays_exactly(tmp_path):
    header, ticks = as_records(*flown_for_a_team())
    review = review_of(write_records(tmp_path / "bag", header, ticks))
    assert (review.rerun.difference, review.rerun.tick_count) == (None, len(ticks))
    add_truth(review, town())
    summary = summarize(review)
    late, dropped = summary["unserved"]
    assert (late["terminal"], late["from_s"], late["reason"]) == (3, 0, "it has no position yet")
    assert late["until_s"] < dropped["from_s"] < dropped["until_s"] - 3
    assert "link_3/snr is silent" in dropped["reason"]
    assert [link["served"] for link in summary["links"]] == [True] * 3
    assert (summary["moves"], summary["outage"]) == ([], None)
    assert summary["truth"]["sees_both"] == sees_both(review.log.relay_enu_m, terminals_m=TEAM_M)
    assert review.log.learned.skies[2].terminal_m == pytest.approx(TEAM_M[2], abs=1e-3)


def test_serving_other_terminals_is_a_difference(tmp_path):
    header, ticks = as_records(flown_for_a_team()[0], flown_for_a_team()[1][:5])
    assert ticks[3]["standing"].pop("unserved") == {"3": "it has no position yet"}
    difference = review_of(write_records(tmp_path / "bag", header, ticks)).rerun.difference
    assert difference[1:] == ("unserved terminals", "none", "3")


def test_the_result_is_for_those_that_are_served_and_names_the_others():
    review = made_up(8, ((1, "<b>far</b>"), (2, "silent")))
    summary = summarize(review)
    assert (summary["reason"], round(summary["weakest_snr_db"])) == ("parked", 13)
    assert review.log.track_weakest_db[[55, 65]] == pytest.approx([11, 13], abs=0.1)
    assert summary["unserved"][1] == {
        "terminal": 2,
        "from_s": 6,
        "until_s": None,
        "reason": "silent",
    }
    text = sentences.verdict_text(summary)
    assert "Link 2       SNR 12.0 dB, not served" in text
    assert "Unserved     Terminal 2, from 6 s to the end: silent." in text
    rows = list(csv.DictReader(io.StringIO(Export(review).csv())))
    assert list(rows[0])[7:-9] == [
        *("link_1", "link_2", "state", "partial"),
        *(f"link_{number}" for number in range(3, 9)),
        "unserved",
    ]
    assert [row["kind"] for row in rows[:8]] == [f"terminal_{n}" for n in range(1, 9)]
    assert [row["unserved"] for row in rows if row["time_s"] in ("5.0", "6.0")] == ["", "1 2"]
    assert json.loads(Export(review).geojson())["features"][-1]["properties"]["unserved"] == "1 2"
    above = maps.track_figure(review, is_wide=True).axes[0]
    (marks,) = (line.get_xydata() for line in above.lines if line.get_label() == "not served")
    assert marks == pytest.approx(np.array(RING_M)[:2, :2], abs=1e-3)
    titles = [axes.get_title() for axes in levels.weakest_figure(review, is_wide=True).axes]
    assert sorted(t for t in titles if t[:4] == "Link") == [f"Link {n}" for n in range(3, 9)]
    assert charts.links_figure(review, is_wide=True).axes[-1].get_ylabel() == "link 8 SNR (dB)"


def test_a_terminal_that_never_had_a_position_is_put_nowhere(monkeypatch):
    monkeypatch.setattr("los_relay_search.report.page._image", lambda _: "")
    review = made_up(3, ((3, "<b>no fix</b>"),), {"terminal_3.fix_topic": "rover/fix"})
    export = Export(review)
    assert "terminal_3" not in export.geojson()
    third = skies.skies_figure(review, is_wide=True).axes[2]
    assert third.get_title() == "From terminal 3: no position"
    html = page(review, summarize(review), export)
    assert "<b>Not served:</b> terminal 3." in html
    assert "&lt;b&gt;no fix" in html


def test_one_terminal_is_not_spoken_of_as_two(monkeypatch):
    monkeypatch.setattr("los_relay_search.report.page._image", lambda _: "")
    review = made_up(1)
    summary, export = summarize(review), Export(review)
    shown = page(review, summary, export).partition("<details>")[0]
    assert "the relay sees the terminal." in shown
    assert not [word for word in ("both", "Both", "weaker", "Link 2") if word in shown]
    assert {row["link_2"] for row in csv.DictReader(io.StringIO(export.csv()))} == {""}
