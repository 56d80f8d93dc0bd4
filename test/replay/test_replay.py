import json
import math
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.bags import (
    THRESHOLD,
    as_records,
    cut,
    flown,
    flown_by_snr,
    review_of,
    write_records,
    write_sortie,
)
from support.rig import Rig
from support.town import STRATEGIES, sees_both

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.health import Reading
from los_relay_search.link.samples import Sight
from los_relay_search.mission.signals import Command, Inputs, TerminalFix, Vehicle
from los_relay_search.recording.format import Header, Standing, Tick
from los_relay_search.recording.parsing import parse_tick
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.rerun import replay
from los_relay_search.report.summary import summarize
from los_relay_search.search.plane import PlaneSearch
from los_relay_search.settings import strategy_names

VERSION_1 = Path(__file__).parents[1] / "data" / "sortie_v1"


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_sortie(tmp_path_factory.mktemp("bag"), *flown())


@pytest.fixture
def records():
    header, ticks = flown()
    return as_records(header, ticks[:300])


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_noisy_sortie_replays_with_no_difference(tmp_path, strategy):
    header, ticks = flown(strategy, "learned")
    review = review_of(write_sortie(tmp_path, header, ticks))
    assert (review.rerun.difference, review.rerun.tick_count) == (None, len(ticks))
    assert (review.losses, review.notes, review.rejudged) == ([], [], None)
    assert review.log.standing == ticks[-1].standing
    assert review.log.standing.outcome == "relaying"


@pytest.mark.parametrize(
    ("decision", "name", "value"),
    [(None, "mood", 1), ("best SNR", "best_snr_db", 99.0), ("claim of sight", "sight", "perhaps")],
)
def test_a_search_by_snr_replays_with_its_best_snr_and_its_claim(tmp_path, decision, name, value):
    header, ticks = as_records(*flown_by_snr())
    assert ticks[-1]["standing"]["sight"] in ("in sight", "sight unproven")
    assert {tick["standing"]["sight"] for tick in ticks[:-1]} == {""}
    ticks[-1]["standing"][name] = value
    rerun = review_of(write_records(tmp_path / "bag", header, ticks)).rerun
    assert (rerun.difference and rerun.difference.decision) == decision
    assert rerun.tick_count == len(ticks) - bool(decision)


def test_judging_a_leaning_aircraft_again_gives_the_verdicts_that_were_flown(tmp_path):
    header, ticks = flown("strongest", "learned")
    assert len({tick.inputs.vehicle.attitude for tick in ticks}) > 100
    review = review_of(write_sortie(tmp_path, header, ticks), {"budget.relay_s": 999})
    assert review.rejudged.changes == []
    assert all(len(review.rejudged.verdicts.of(link)) > 100 for link in (0, 1))


@given(st.lists(st.floats(), min_size=6, max_size=6), st.floats(0, 1e10))
def test_every_input_comes_back_to_the_bit(numbers, time_s):
    numbers = [math.nan if math.isnan(number) else number for number in numbers]

    def tick_of(x, y, z, heard_s, value, noise):
        vehicle = Vehicle(heard_s=heard_s, position_enu_m=Vec3(x, y, z))
        readings, fixes = (Reading(time_s, 1, value, noise),), (TerminalFix(1, 1 / 3, -2 / 3),)
        return Tick(
            Inputs(time_s, vehicle, readings, Command.ABORT, fixes), None, "", (), (), Standing()
        )

    number, back = parse_tick(tick_of(*numbers).to_json(7))
    vehicle, reading = back.inputs.vehicle, back.inputs.readings[0]
    got = *vehicle.position_enu_m, vehicle.heard_s, reading.value, reading.noise
    assert struct.pack("6d", *got) == struct.pack("6d", *numbers)
    assert (number, repr(back)) == (7, repr(tick_of(*numbers)))


def test_the_kept_version_1_bag_opens_whole():
    with open_bag(VERSION_1) as opened:
        counts = opened.counts
    review = review_of(VERSION_1)
    summary = summarize(review)
    expected = json.loads(VERSION_1.with_suffix(".json").read_text())
    assert (review.losses, review.log.tick_count) == ([], counts["/relay_search/tick"])
    assert len(review.log.snr(0)) == counts["/link_1/snr"]
    assert summary["outcome"] == expected.pop("outcome")
    assert summary["relay"] == pytest.approx(expected.pop("relay"), abs=1e-8)
    assert [event["state"] for event in summary["events"]] == expected.pop("states")
    assert [len(review.log.verdicts.of(link)) for link in (0, 1)] == expected.pop("verdicts")
    assert {name: summary[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("decision", "spoil"),
    [
        ("setpoint", lambda tick: tick["setpoint"]["position_enu_m"].__setitem__(2, 1.0)),
        ("request", lambda tick: tick.update(request="land")),
        ("state", lambda tick: tick["standing"].update(state="LOITERING")),
        ("verdict", lambda tick: tick["verdicts"][0].update(sight=-tick["verdicts"][0]["sight"])),
    ],
)
def test_the_first_difference_is_named_and_the_flight_still_shown(
    tmp_path, records, decision, spoil
):
    header, ticks = records
    first, second = [tick for tick in ticks if tick.get("verdicts")][10:12]
    spoil(first)
    spoil(second)
    review = review_of(write_records(tmp_path / "bag", header, ticks))
    difference = review.rerun.difference
    assert (difference.time_s, difference.decision) == (first["time_s"], decision)
    assert difference.flown != difference.replayed
    assert review.rerun.tick_count == first["number"]
    assert review.has_failed_to_replay
    assert len(review.log.track) == len(ticks)


@pytest.mark.parametrize(("error_m", "differs"), [(1e-9, False), (1e-4, True)])
def test_another_processors_rounding_is_no_difference(tmp_path, records, error_m, differs):
    header, ticks = records
    ticks[200]["setpoint"]["position_enu_m"][0] += error_m
    assert review_of(write_records(tmp_path / "bag", header, ticks)).has_failed_to_replay == differs


def test_another_releases_names_are_skipped_or_defaulted(tmp_path, records):
    header, ticks = records
    header |= {"release": "9.0.0", "pilot": "nobody"}
    header["settings"] |= {"wind.limit_m_s": 9.0, "on_finish": "orbit"}
    del header["settings"]["budget.search_s"]
    for tick in ticks:
        tick["wind"] = tick["vehicle"]["wind_enu_m_s"] = tick["standing"]["mood"] = [1, 2, 3]
        del tick["vehicle"]["refusal"], tick["standing"]["phase"]
    review = review_of(write_records(tmp_path / "bag", header, ticks))
    assert (review.losses, review.rerun.tick_count) == ([], len(ticks))
    ignored, defaulted, release = review.notes
    assert "on_finish, wind.limit_m_s" in ignored
    assert "on_finish, budget.search_s" in defaulted
    assert "9.0.0" in release


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 3}, "version 3.*upgrade"), ({"frame": {"lat_deg": 99}}, "damaged")],
)
def test_a_header_that_cannot_be_used_is_refused(tmp_path, records, change, message):
    with pytest.raises(InputError, match=message):
        review_of(write_records(tmp_path / "bag", records[0] | change, records[1][:3]))


def test_a_review_can_stop_at_the_first_outcome(tmp_path, records):
    header, ticks = records
    ticks[200]["standing"]["outcome"] = "relaying"
    with open_bag(write_records(tmp_path / "bag", header, ticks)) as opened:
        review = replay(opened, {}, until_outcome=True)
    assert (review.log.tick_count, review.log.standing.outcome) == (201, "relaying")
    assert review.losses == []


def test_two_sorties_in_one_bag_are_refused(tmp_path, records):
    with pytest.raises(InputError, match="more than one sortie"):
        review_of(write_records(tmp_path / "bag", records[0], records[1][:3] * 2))


@pytest.mark.parametrize(
    "junk",
    [
        {"time_s": math.inf},
        {"vehicle": 3},
        {"readings": [{"link": 2, "value": 0, "time_s": 0}]},
        {"fixes": [{"terminal": 2, "lat_deg": 47, "lon_deg": 8}]},
        {"standing": {"unserved": {"3": "there is no such terminal"}}},
        {"standing": {"unserved": {"1": "nobody", "2": "is left"}}},
    ],
)
def test_a_tick_that_cannot_be_read_ends_the_rerun_but_not_the_report(tmp_path, records, junk):
    header, ticks = records
    ticks[100] |= junk
    review = review_of(write_records(tmp_path / "bag", header, ticks))
    assert (review.rerun.tick_count, review.rerun.difference) == (100, None)
    assert (review.losses, review.log.tick_count) == (["1 of its ticks cannot be read"], 299)


def test_a_file_cut_anywhere_replays_as_far_as_it_goes(tmp_path):
    header, ticks = flown()
    path, counts = write_sortie(tmp_path / "bag.mcap", header, ticks[:60]), []
    for _ in range(12):
        cut(path, 0.9)
        review = review_of(path)
        assert review.losses
        assert review.rerun.tick_count == review.log.tick_count
        counts.append(review.log.tick_count)
    assert counts == sorted(counts, reverse=True)
    assert counts[0] > 40 > counts[-1] > 0


def test_a_bag_cannot_choose_a_plug_in_to_run(tmp_path, records, monkeypatch):
    def plug_in(problem):
        (tmp_path / "it ran").touch()
        return PlaneSearch(problem)

    monkeypatch.setitem(strategy_names.registered, "mine", plug_in)
    header, ticks = records
    header["settings"]["strategy"] = "mine"
    path = write_records(tmp_path / "bag", header, ticks)
    review = review_of(path, {"detector.threshold_db": 1})
    assert "--set strategy=mine" in review.rerun.obstacle
    assert ((tmp_path / "it ran").exists(), review.log.tick_count) == (False, len(ticks))
    assert review_of(path, {"strategy": "mine"}).rerun.tick_count == len(ticks)


def test_a_threshold_above_every_reading_turns_every_clear_verdict(bag):
    review = review_of(bag, {"detector.threshold_db": 40})
    assert review.rerun.changes == {"detector.threshold_db": (-3.0, 40.0)}
    clear = sum((review.log.verdicts.of(link)["sight"] == Sight.CLEAR).sum() for link in (0, 1))
    turned = [change for change in review.rejudged.changes if change.flown is Sight.CLEAR]
    assert sum(change.readings for change in turned) == clear > 0
    assert review.rejudged.best_enu_m is None
    assert review.rerun.difference.decision in ("setpoint", "state")
    assert not review.has_failed_to_replay
    assert review.log.standing == flown()[1][-1].standing


def test_other_settings_offer_only_places_that_were_flown(bag):
    review = review_of(bag, {"detector.threshold_db": -40})
    best_m = review.rejudged.best_enu_m
    assert np.linalg.norm(review.log.track[:, 1:] - best_m, axis=1).min() < 0.5
    assert not sees_both(best_m)  # So low a threshold is fooled, and that must show.
    assert {change.now for change in review.rejudged.changes} <= {Sight.CLEAR, Sight.UNKNOWN}


def test_judging_again_agrees_with_the_mission_through_a_jump_and_a_moved_terminal(tmp_path):
    rig, ticks = Rig(THRESHOLD, radio="mmwave"), []
    rig.after_node = lambda: (
        rig.mission and ticks.append(Tick.of(rig.mission, rig.inputs, rig.sent[-1]))
    )
    rig.until("SEARCHING")
    rig.run(5)
    rig.px4.estimate_error_m = Vec3(8.0, 0.0, 0.0)
    rig.run(5)
    rig.report_move(1, Vec3(0.0, 60.0, 0.0))
    moved_s = rig.inputs.time_s
    rig.run(5)
    assert any("jumped" in event.reason for event in rig.events)
    path = write_sortie(tmp_path, Header.of(rig.mission), ticks)
    review = review_of(path, {"power_transfer.efficiency": 0.5})
    assert review.rerun.tick_count == len(ticks)
    for link in (0, 1):
        assert len(review.log.verdicts.of(link)) > 100
        assert review.rejudged.verdicts.of(link).tobytes() == review.log.verdicts.of(link).tobytes()
    assert review.rejudged.changes == []
    assert review.log.terminals.since_s == moved_s
    assert review.log.terminals.enu_m[1] == pytest.approx((0, 60, 0), abs=1e-3)


@pytest.mark.parametrize(
    "forged",
    [{"vertical_accuracy_m": math.inf}, {"home_enu_m": [0, 0, math.inf]}],
    ids=lambda forged: next(iter(forged)),
)
def test_a_vehicle_that_cannot_be_stops_the_rerun_and_the_rest_is_read(tmp_path, forged):
    header, ticks = flown()
    header, records = as_records(header, ticks[:200])
    for record in records[100:]:
        record["vehicle"] |= forged
    review = review_of(write_records(tmp_path / "bag", header, records))
    assert review.log.tick_count == 200
    assert "no autopilot gives" in review.rerun.obstacle
