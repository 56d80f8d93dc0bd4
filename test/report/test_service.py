"""A rehearsal to the landing, the service that it gave, and its page in a real browser."""

import csv
import io
import shutil

import numpy as np
import pytest
from support.bags import refusal, review_of
from support.town import FRAME, TEAM_M, town, town_settings, write_town

from los_relay_search import InputError, Outcome, simulate
from los_relay_search.cli.main import main
from los_relay_search.cli.sorties import add_truth, fly_in_process
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.report import sentences
from los_relay_search.report.export import Export
from los_relay_search.report.page import page
from los_relay_search.report.summary import summarize

ATTACK = "=</script><img src=//x>$$a$$"
NEEDS = {f"link_{n}.needed_snr_db": need_db for n, need_db in enumerate((20, 15, 10), 1)}
VALUES = {"strategy": "strongest", "budget.endurance_s": 300, "parking.lost_after_s": 600, **NEEDS}
WEAK_S = (100, 130)


def radio(time_s, place, _):
    """Link 2 is 1 dB under its need for 30 s. At 17 dB, link 1 would be short of its own."""
    levels_db = 25, 14 if WEAK_S[0] <= time_s < WEAK_S[1] else 17, 12
    wobble_db = 0.3 * np.sin(7 * time_s + place.height_m)
    is_due = round(time_s * 20) % 4 == 0
    return [(n, level_db + wobble_db) for n, level_db in enumerate(levels_db, 1) if is_due]


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("rehearsal") / "bag"
    settings = town_settings(
        VALUES | {"terminal_1.name": "Base", "terminal_3.name": ATTACK}, TEAM_M
    )
    fly_in_process(town(), settings, radio, 0, path, rehearse=True)
    return path


@pytest.fixture(scope="module")
def review(bag):
    add_truth(review := review_of(bag), town())
    return review


def test_the_bag_runs_to_the_landing_and_replays(review):
    summary = summarize(review)
    assert (summary["simulated"], summary["partial"]) == (True, False)
    assert summary["replay"]["ticks_matched"] == summary["replay"]["ticks"]
    assert summary["landing"]["from_take_off_m"] < 2
    assert 15 < summary["landing"]["battery_percent"] < 40
    assert review.log.track[-1, 3] < 0.5


def test_each_terminal_is_counted_against_its_own_need(review):
    service = summarize(review)["service"]
    (relaying,) = (each for each in review.log.states if each.state == "RELAYING")
    assert relaying.from_s < WEAK_S[0] < WEAK_S[1] < relaying.until_s
    whole_s = service["duration_s"]
    assert whole_s == pytest.approx(relaying.until_s - relaying.from_s, abs=1)
    served_s = [each["served_s"] for each in service["terminals"]]
    assert served_s == [whole_s, pytest.approx(whole_s - 30, abs=1), whole_s]
    assert service["all_served_s"] == served_s[1]
    said = sentences.verdict_text(summarize(review))
    assert said.index("Simulated") < said.index("Relayed for") < said.index("LOW_BATTERY")
    assert "at most" in said.partition("Capacity")[2]


def test_the_csv_has_the_snrs_last_and_a_name_stays_text(review):
    rows = list(csv.DictReader(io.StringIO(Export(review).csv())))
    assert list(rows[0])[-3:] == ["snr_1_db", "snr_2_db", "snr_3_db"]
    assert [row["name"] for row in rows[:3]] == ["Base", "", f"'{ATTACK}"]
    second_db = {round(float(row["time_s"])): row["snr_2_db"] for row in rows if row["time_s"]}
    assert [round(float(second_db[time_s])) for time_s in (90, 115, 140)] == [17, 14, 17]


def test_python_gets_the_track_and_the_readings():
    settings = town_settings(VALUES | {"link_3.offset_db": 4, "budget.relay_s": 5}, TEAM_M)
    result = simulate(town(), settings, radio=radio)
    end, readings = result.track[-1], result.readings
    assert result.outcome is Outcome.RELAYING
    place = GeoPoint(end["lat_deg"], end["lon_deg"], end["altitude_m"])
    assert FRAME.to_enu(place) == pytest.approx(FRAME.to_enu(result.true_position), abs=0.01)
    assert readings["snr_db"][readings["link"] == 3].mean() == pytest.approx(16, abs=0.1)
    assert len(readings) == pytest.approx(15 * end["time_s"], abs=6)
    whole = simulate(town(), settings, radio=radio, rehearse=True)
    assert whole.outcome is Outcome.FINISHED
    assert whole.track[-1]["altitude_m"] < 0.5
    assert 15 < whole.track[-1]["battery_percent"] < 40  # It waited in Hold for the reserve.


def test_a_rehearsal_needs_a_battery_and_a_name_has_a_limit(tmp_path, capsys):
    world, settings = write_town(tmp_path)
    command = "simulate", "--world", world, "--settings", settings, "--rehearse"
    assert "budget.endurance_s" in refusal(capsys, *command)
    assert main([*map(str, command), "--endurance", "240"]) == 0
    assert "It landed at home" in " ".join(capsys.readouterr().out.split())
    with pytest.raises(InputError, match="over 40 characters"):
        town_settings({"terminal_1.name": "x" * 41})


@pytest.fixture(scope="module")
def report(review, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    path.write_text(page(review, summarize(review), Export(review)), "utf-8")
    return path


MAP_SPAN = """() => {
  const range = Bokeh.documents.flatMap((d) => d.roots()).find((root) => root.match_aspect).x_range;
  return [range.start, range.end];
}"""
LINKS = "Bokeh.documents.map((d) => d.get_model_by_name('links')).find(Boolean).data"


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
@pytest.mark.parametrize(("width", "height"), [(1280, 800), (360, 740)], ids=["desk", "phone"])
def test_the_page_works_in_chromium_and_asks_for_nothing(report, width, height):
    from playwright.sync_api import sync_playwright  # noqa: PLC0415

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        tab, urls, errors = browser.new_page(viewport={"width": width, "height": height}), [], []
        tab.on("request", lambda request: urls.append(request.url))
        tab.on("pageerror", errors.append)
        tab.on("console", lambda said: said.type == "error" and errors.append(said.text))
        tab.goto(report.as_uri())
        tab.wait_for_selector("#now:not(:empty)", timeout=120_000)
        assert tab.inner_text("h1").startswith("Relayed for")
        assert "Simulated" in tab.inner_text("h1")
        assert tab.locator(".service dt").all_inner_texts() == ["Base", "Terminal 2", ATTACK]
        assert tab.locator(".service b").first.bounding_box()["y"] < height
        assert "dB" not in tab.inner_text("header") + tab.inner_text(".service")
        assert tab.evaluate("document.documentElement.scrollWidth") <= width

        assert (tab.inner_text("#level_1"), len(set(tab.evaluate(LINKS)["state"]))) == ("17 dB", 1)
        tab.evaluate("showMinute(115 / 60)")
        assert tab.inner_text("#level_1") == "14 dB, too weak"
        assert len(set(tab.evaluate(LINKS)["state"])) == 2
        tab.locator("#moment").fill("0")
        assert tab.inner_text("#now").startswith("0:00")
        assert tab.evaluate(LINKS)["aircraft_east"][0] == pytest.approx(0, abs=0.1)
        tab.locator("#timeline").hover(position={"x": 200, "y": 100})
        tab.wait_for_selector("#now:not(:has-text('0:00'))")

        tab.locator("#map").hover()
        (west_m, east_m), box = tab.evaluate(MAP_SPAN), tab.locator("#map").bounding_box()
        tab.mouse.down()
        tab.mouse.move(box["x"] + 70, box["y"] + 200, steps=5)
        tab.mouse.up()
        assert tab.evaluate(MAP_SPAN)[0] > west_m + 5
        tab.keyboard.down("Control")
        tab.mouse.wheel(0, -400)
        tab.wait_for_function(f"(([a, b]) => b - a < {0.9 * (east_m - west_m)})(({MAP_SPAN})())")
        assert [url for url in urls if not url.startswith("data:")] == [report.as_uri()]
        assert errors == []
