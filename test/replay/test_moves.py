"""A made-up sortie that hovers while terminal 2 walks east, from 20 s to 60 s, at 1.5 m/s."""

import json
import math
import random

import numpy as np
import pytest
import shapely
from support.bags import TEAM_M
from support.town import FRAME, town, town_settings

from los_relay_search.cli.sorties import add_truth
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.detector.cusum import Verdict
from los_relay_search.link.readings.health import Reading
from los_relay_search.link.samples import Sight
from los_relay_search.mission.signals import Inputs, TerminalFix, Vehicle
from los_relay_search.recording.format import RecordedEvent, Standing, Tick
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.replay.terminal_history import TerminalHistory
from los_relay_search.report import charts, maps, sentences
from los_relay_search.report.export import Export
from los_relay_search.report.page import page
from los_relay_search.report.summary import summarize
from los_relay_search.sim.vehicle import Wander
from los_relay_search.world.city import Building

HOVER_M = Vec3(30.0, 0.0, 30.0)
STATES = {5: "RELAYING", 32: "FOLLOWING", 90: "RELAYING"}


def walker_m(time_s):
    return TEAM_M[1]._replace(x=1.5 * min(max(time_s - 20, 0), 40))


def level_db(link, time_s):
    """Link 2 falls as it walks, and has 3 s of silence. Link 3 is weak from 45 s to 55 s."""
    if link == 1:
        return None if 25 <= time_s < 28 else 30 - walker_m(time_s).x / 6
    return 5 if link == 2 and 45 <= time_s < 55 else 25


def walked(seconds, states=STATES, overrides=None, every=1, lost=()):
    """Terminal 3 is not served from 50 s to 55 s."""
    log = FlightLog(town_settings({"strategy": "strongest", **(overrides or {})}, TEAM_M), FRAME)
    for step in (step for step in range(2 * seconds + 1) if step not in lost):
        time_s, is_whole = step / 2, step % 2 == 0
        heard = [(n, db) for n in range(3) if (db := level_db(n, time_s)) and step % every == 0]
        readings = tuple(Reading(time_s, n, db + step % 7 / 100) for n, db in heard)
        fixes = (TerminalFix(1, *FRAME.to_geo(walker_m(time_s))[:2]),) * is_whole
        events = (RecordedEvent(time_s, states[time_s], ""),) if time_s in states else ()
        standing = Standing(outcome="relaying", relay_enu_m=HOVER_M, is_by_snr=True)
        standing = standing._replace(unserved=((3, "weak"),) * (50 <= time_s < 55))
        inputs = Inputs(time_s, Vehicle(position_enu_m=HOVER_M), readings, None, fixes)
        verdicts = (Verdict(time_s, 1, Sight.CLEAR, HOVER_M, 20.0, 0.0),) * is_whole
        log.add(Tick(inputs, None, "", events, verdicts, standing))
    return Review("made up", log)


def test_the_outage_counts_silent_and_weak_seconds_of_served_links():
    summary = summarize(walked(100))
    assert summary["moves"] == [
        {"terminal": 2, "from_s": 20, "until_s": 60, "path_m": pytest.approx(60, abs=0.01)}
    ]
    assert summary["outage"] == {"from_s": 20, "counted_s": 80, "outage_s": 8, "least_snr_db": 10}
    assert "Outage       8 of the 80 s from 20 s on (10.0 %)" in sentences.verdict_text(summary)
    assert summarize(walked(100, overrides={"follow.least_snr_db": 4}))["outage"]["outage_s"] == 3


def test_a_lost_part_of_the_bag_is_no_outage():
    outage = summarize(walked(100, lost=range(141, 160)))["outage"]
    assert (outage["counted_s"], outage["outage_s"]) == (70, 8)


def test_a_radio_too_slow_for_the_rule_is_not_called_out():
    summary = summarize(walked(100, every=4))
    assert summary["outage"]["outage_s"] is None
    assert "Unknown: a radio reports less than once a second" in sentences.verdict_text(summary)


def test_what_a_terminal_does_after_the_sortie_is_no_part_of_its_result():
    review = walked(100, {5: "RELAYING", 15: "RETURNING"})
    summary = summarize(review)
    assert (summary["outage"], round(summary["links"][1]["snr_db"])) == (None, 30)
    assert review.log.places_enu_m[1] == pytest.approx(TEAM_M[1], abs=1e-3)
    assert summarize(walked(100, {5: "RELAYING", 40: "TAKEN_OVER"}))["outage"]["counted_s"] == 20


@pytest.mark.parametrize(("seconds", "east_m", "snr_db"), [(50, 0, 30), (100, 60, 20)])
def test_a_sky_has_only_the_readings_of_one_stay(monkeypatch, seconds, east_m, snr_db):
    monkeypatch.setattr("los_relay_search.report.page._image", lambda _: "")
    review = walked(seconds)
    sky, summary = review.log.learned.skies[1], summarize(review)
    assert sky.terminal_m == pytest.approx((east_m, 40, 0), abs=1e-3)
    assert sky.cells.snr_db == pytest.approx([snr_db], abs=0.1)
    assert summary["links"][1]["snr_db"] == pytest.approx(level_db(1, seconds), abs=0.5)
    has_map = "What the readings lead one to expect" in page(review, summary, Export(review))
    assert has_map == (seconds == 100)


def test_the_path_is_on_the_map_and_in_the_exports_and_following_in_the_timeline():
    review = walked(100)
    features = json.loads(Export(review).geojson())["features"]
    (path,) = (f["geometry"] for f in features if f["properties"]["kind"] == "terminal_2_path")
    east_m = [FRAME.to_enu(GeoPoint(lat, lon)).x for lon, lat, _ in path["coordinates"]]
    assert east_m == pytest.approx(range(0, 61, 6), abs=0.01)
    above = maps.track_figure(review, is_wide=True).axes[0]
    (drawn,) = (line for line in above.lines if line.get_label() == "terminal's path")
    assert drawn.get_xdata() == pytest.approx(east_m, abs=0.01)
    timeline = charts.links_figure(review, is_wide=True).axes[0]
    assert [text.get_text() for text in timeline.texts] == list(STATES.values())


def test_the_truth_goes_by_where_the_terminal_was():
    # Just south of the walk's second half: it hides the aircraft from 33.2 m east on.
    city, review = town(Building(shapely.box(33, 34, 100, 38), 20.0)), walked(100)
    add_truth(review, city)
    truth = summarize(review)["truth"]
    assert (truth["links"][1]["clear"], truth["links"][1]["false_clear"]) == (101, 58)
    add_truth(earlier := walked(40), city)
    assert (truth["sees_both"], summarize(earlier)["truth"]["sees_both"]) == (False, True)


def test_a_receiver_that_wanders_and_once_leaps_is_at_rest():
    trail, error = TerminalHistory(ZERO), Wander(Vec3(3.0, 3.0, 0.0), 30.0, random.Random(1))
    for time_s in range(1000):
        trail.add(time_s, Vec3(80.0, 0.0, 0.0) if time_s == 500 else error.advance(1.0))
    trail.ended_s = 1000
    assert (trail.moves, len(trail.stays)) == ([], 1)
    assert math.hypot(*trail.places_enu_m(np.array([500.0]))[0]) < 2
