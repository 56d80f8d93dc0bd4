import base64
import csv
import io
import json
import math
import re
from collections import Counter
from html.parser import HTMLParser

import matplotlib as mpl
import numpy as np
import pytest
import shapely
from support.bags import (
    as_records,
    enu_of,
    flown,
    flown_by_snr,
    review_of,
    write_records,
    write_sortie,
)
from support.town import FRAME, TERMINALS_M, sees_both, town

from los_relay_search.cli.sorties import add_truth
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.link.samples import Sight
from los_relay_search.report import charts, maps, sentences, style
from los_relay_search.report.export import Export
from los_relay_search.report.page import page, save_picture
from los_relay_search.report.summary import summarize
from los_relay_search.world.city import Building, City

ATTACK = '=1+1"><script>alert(1)</script>$\\frac$\x1b[2J\ud800'


class Page(HTMLParser):
    def __init__(self, review):
        super().__init__()
        self.tags, self.urls, self.text = Counter(), [], ""
        self.feed(page(review, summarize(review), Export(review)))

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self.urls += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += "" if self.cdata_elem == "script" else data


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_sortie(tmp_path_factory.mktemp("bag"), *flown())


@pytest.fixture(scope="module")
def review(bag):
    review = review_of(bag)
    add_truth(review, town())
    return review


def test_the_verdict_agrees_with_the_geometry_and_the_readings(review):
    summary, relay_m = summarize(review), review.log.relay_enu_m
    distances_m = [math.dist(relay_m, end_m) for end_m in review.log.terminals.enu_m]
    assert summary["distance_m"] == max(distances_m)
    dwell_began_s = review.log.ended_s - review.log.settings.parking.dwell_s
    readings = [r for tick in flown()[1] for r in tick.inputs.readings if r.time_s > dwell_began_s]
    for index, (link, distance_m) in enumerate(zip(summary["links"], distances_m, strict=True)):
        heard_db = [reading.value for reading in readings if reading.link == index]
        assert link["snr_db"] == pytest.approx(np.median(heard_db), abs=1)  # The radio's step.
        assert link["threshold_db"] == pytest.approx(
            -3 - 20 * math.log10(distance_m / 100), abs=0.3
        )
        assert link["margin_db"] == link["snr_db"] - link["threshold_db"]
    weaker_db = min(link["snr_db"] for link in summary["links"])
    assert summary["capacity_bit_s"] == pytest.approx(1e9 * math.log2(1 + 10 ** (weaker_db / 10)))
    truth = summary["truth"]
    # On the floor, at the edge of the shadow, a little towards terminal 1: see the town.
    assert 49 < truth["optimum_distance_m"] <= math.hypot(21.34, 40, 22)
    assert truth["gap_m"] == pytest.approx(summary["distance_m"] - truth["optimum_distance_m"])
    assert truth["sees_both"] is True
    assert 90 < truth["percent_of_optimum"] < 100


def test_false_verdicts_are_counted_against_the_city_given(bag):
    review = review_of(bag)
    sights = [review.log.verdicts.of(link)["sight"] for link in (0, 1)]
    clear, blocked = (
        [int((s == sight).sum()) for s in sights] for sight in (Sight.CLEAR, Sight.BLOCKED)
    )
    assert min(clear[0], blocked[0]) > 50
    add_truth(review, City("open", FRAME, (Building(shapely.box(200, 200, 210, 210), 5.0),)))
    assert summarize(review)["truth"]["links"][0] == {
        "clear": clear[0],
        "false_clear": 0,
        "blocked": blocked[0],
        "false_blocked": blocked[0],
    }
    add_truth(review, town(Building(shapely.box(-500, 35, 500, 38), 20.0)))
    truth = summarize(review)["truth"]
    assert (truth["links"][1]["false_clear"], truth["sees_both"]) == (clear[1], False)
    assert truth["hidden"] == [2]


def test_the_page_needs_nothing_else_and_leads_with_the_verdict(bag):
    review = review_of(bag, {"detector.threshold_db": 4})
    add_truth(review, town())
    shown, summary = Page(review), summarize(review)
    assert len(shown.urls) == 14
    assert all(url.startswith("data:") for url in shown.urls)
    assert not shown.tags.keys() & {"link", "iframe"}
    texts = [
        *("Relaying", f"{summary['relay']['lat']:.7f}", "Link 2 SNR", "Capacity", "Path", "Time"),
        *(
            "The best place in town",
            "detector.threshold_db from -3 to 4",
            "Where it flew",
            "Events",
        ),
    ]
    places = [shown.text.index(text) for text in texts]
    assert places == sorted(places)
    table = next(url for url in shown.urls if url.startswith("data:text/csv"))
    assert base64.b64decode(table.partition(",")[2]).decode() == Export(review).csv()


def test_dollar_signs_in_a_picture_are_not_taken_for_a_formula(tmp_path):
    """Each text is a broken formula, which matplotlib would refuse to draw."""
    words_of_a_user = r"From $5^^ to $9, \$2 and $\frac$ " * 9
    header, ticks = as_records(flown()[0], flown()[1][:200])
    ticks[1]["events"] = [{"time_s": ticks[1]["time_s"], "state": "$x^^$", "reason": "$y^^$"}]
    review = review_of(write_records(tmp_path / "$bag^^$", header, ticks))
    add_truth(review, City("$city^^$", FRAME, town().buildings, credit=words_of_a_user))
    save_picture(review, tmp_path / "track.png")
    with mpl.rc_context(style.RC):
        figure = charts.links_figure(review, is_wide=True)
        figure.savefig(io.BytesIO(), format="svg")
    assert "$x^^$" in [text.get_text() for axes in figure.axes for text in axes.texts]
    assert (tmp_path / "track.png").read_bytes().startswith(b"\x89PNG")


def test_text_from_a_bag_or_a_city_stays_text(tmp_path):
    header, ticks = as_records(flown()[0], flown()[1][:300])
    header["release"] = header["settings"]["mavlink_url"] = header["settings"][ATTACK] = ATTACK
    ticks[50]["events"] = [{"time_s": ticks[50]["time_s"], "state": ATTACK, "reason": ATTACK}]
    ticks[-1]["standing"] |= {"outcome": ATTACK, "state": ATTACK}
    review = review_of(write_records(tmp_path / "<b>bag", header, ticks))
    add_truth(review, City(ATTACK, FRAME, town().buildings, credit=ATTACK))
    shown = Page(review)
    assert shown.tags["script"] == 3  # The flight's data, Bokeh, and ours.
    assert shown.text.count("<script>alert(1)</script>") >= 7
    assert "<b>bag" in shown.text
    assert "".join(sentences.verdict_text(summarize(review)).split("\n")).isprintable()
    states = {row["state"] for row in csv.DictReader(io.StringIO(Export(review).csv()))}
    assert [state[:5] for state in states if "script" in state] == ["'=1+1"]


def test_a_sortie_with_no_position_and_no_reading_still_has_a_page(tmp_path):
    header, ticks = as_records(flown()[0], flown()[1][:1])
    ticks[0] |= {"vehicle": {}, "readings": []}
    review = review_of(write_records(tmp_path / "bag", header, ticks))
    add_truth(review, town())
    text = Page(review).text
    assert "no sample inside the limits" in text
    assert "Nothing was learned" in text


def test_a_page_shows_the_one_sky_that_has_readings(tmp_path):
    header, ticks = as_records(flown()[0], flown()[1][:300])
    for tick in ticks:
        tick["readings"] = [each for each in tick.get("readings", ()) if each["link"] == 0]
    text = Page(review_of(write_records(tmp_path / "bag", header, ticks))).text
    assert "The learned level in each direction" in text
    assert "What the readings lead one to expect" not in text


@pytest.mark.parametrize(
    ("claim", "in_sight", "badge"),
    [("in sight", True, "In sight"), ("sight unproven", False, "Sight unproven"), ("", None, "")],
)
def test_the_claim_outlasts_the_sortie_and_heads_the_engineers_part(
    tmp_path, monkeypatch, claim, in_sight, badge
):
    monkeypatch.setattr("los_relay_search.report.page._image", lambda _: "")
    header, ticks = as_records(flown()[0], flown()[1][-2:])
    ticks[0]["standing"] = ticks[1]["standing"] | {"sight": claim}
    ticks[1]["standing"] |= {"sight": "", "outcome": "finished"}
    review = review_of(write_records(tmp_path / "bag", header, ticks))
    summary = summarize(review)
    assert summary["in_sight"] is in_sight
    assert (f"\nSight        {claim}" in sentences.verdict_text(summary)) == bool(claim)
    heading = re.search("engineer(.*?)</h2>", page(review, summary, Export(review)), re.DOTALL)[1]
    assert re.sub("<.*?>", "", heading).split() == badge.split()


def test_a_search_by_snr_is_not_spoken_of_in_distances_and_thresholds(tmp_path):
    review = review_of(write_sortie(tmp_path, *flown_by_snr()), {"detector.threshold_db": 4})
    add_truth(review, town())
    summary, shown = summarize(review), Page(review).text.partition("Events")[0]
    for text in (sentences.verdict_text(summary), shown):
        assert sentences.gain(summary)[0] in text
        for misleading in ("farther", "its threshold", "ptimum", "Detector", "verdicts"):
            assert misleading not in text
    assert (summary["objective"], summary["truth"]["optimum"]) == ("snr", None)
    assert [link["margin_db"] for link in summary["links"]] == [None, None]
    assert summary["truth"]["sees_both"] == sees_both(enu_of(summary["relay"]))


def test_a_claim_that_the_city_refutes_is_called_false(review):
    summary = summarize(review) | {"objective": "snr", "in_sight": True}
    assert "false" not in sentences.verdict_text(summary)
    summary["truth"] |= {"sees_both": False, "hidden": [2]}
    words = " ".join(sentences.verdict_text(summary).split())
    assert "does not see terminal 2, so the claim of sight is false" in words


def test_the_exports_hold_the_track_and_the_position(review):
    export, summary = Export(review), summarize(review)
    rows = list(csv.DictReader(io.StringIO(export.csv())))
    relay = next(row for row in rows if row["kind"] == "relay")
    assert [float(relay[name]) for name in summary["relay"]][:2] == pytest.approx(
        [summary["relay"]["lat"], summary["relay"]["lon"]], abs=1e-8
    )
    track = [row for row in rows if row["kind"] == "track"]
    points_m = np.array(
        [[float(row[n]) for n in ("east_m", "north_m", "altitude_m")] for row in track]
    )
    assert np.linalg.norm(np.diff(points_m, axis=0), axis=1).max() < 2.5
    assert (track[0]["link_1"], track[-1]["link_1"], track[-1]["state"]) == (
        "unknown",
        "clear",
        "RELAYING",
    )
    features = json.loads(export.geojson())["features"]
    places = {feature["properties"]["kind"]: feature["geometry"] for feature in features}
    lon_deg, lat_deg, _ = places["terminal_1"]["coordinates"]
    assert FRAME.to_enu(GeoPoint(lat_deg, lon_deg)) == pytest.approx(TERMINALS_M[0], abs=0.01)
    lines = [f["geometry"]["coordinates"] for f in features if f["properties"]["kind"] == "track"]
    assert sum(len(line) - 1 for line in lines) == len(track) - 1


def test_the_track_is_coloured_by_what_was_in_sight(review):
    above = maps.track_figure(review, is_wide=True).axes[0]
    lines = {line.get_label(): line.get_xydata() for line in above.lines}
    assert np.isnan(lines["both blocked"]).all()  # Nothing hides terminal 2.
    assert np.nanmax(lines["one blocked"][:, 0]) < 25 < 1.2 * np.nanmax(lines["both clear"][:, 0])
    assert tuple(lines["relay"][0]) == review.log.relay_enu_m[:2]


def test_the_measured_skylines_bracket_the_true_ones(tmp_path):
    review = review_of(write_sortie(tmp_path, *flown()))
    add_truth(review, town())
    first, second = charts.skylines_figure(review, is_wide=True).axes
    right_deg, true_deg = first.lines[0].get_data()
    # Facing north from terminal 1, the block ends 8 m to the right, 15 m away.
    assert right_deg[true_deg > 0].max() == pytest.approx(math.degrees(math.atan2(8, 15)), abs=0.3)
    blocked = first.collections[0].get_paths()[0].vertices
    clear = first.collections[1].get_paths()[0].vertices
    assert blocked[:, 1].max() == pytest.approx(math.degrees(math.atan2(20, 15)), abs=2)
    assert clear[clear[:, 1] < 40, 0].min() > 25
    seen = second.collections[1].get_paths()[0].vertices
    assert seen[seen[:, 1] < 30, 0].min() < -20  # From terminal 2, east is on the left.
