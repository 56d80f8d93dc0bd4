"""Terminals with no position. The settings' own place the simulated radios, and nothing else."""

import math

import pytest
from support.bags import as_records, review_of, write_records
from support.marks import coarse
from support.rig import Rig
from support.town import FRAME, TEAM_M, TERMINALS_M, town, town_settings

from los_relay_search import InputError, Settings, simulate
from los_relay_search.geometry.vector import Vec3
from los_relay_search.mission.signals import Command
from los_relay_search.mission.states import Outcome, Severity
from los_relay_search.recording.format import Header, Tick
from los_relay_search.report.sentences import verdict_text
from los_relay_search.report.summary import summarize
from los_relay_search.sim.flight import for_simulated_radios

SOUGHT = {"terminal_2.locate": True, "fence.radius_m": 300, "link_2.silence_means": "blocked"}
APART_M = TERMINALS_M[0], Vec3(120, 90, 0)


def told(rig):
    return [event for event in rig.events if "is probably within" in event.reason]


def test_it_is_located_served_told_of_reported_and_replayed(tmp_path):
    values = {"strategy": "strongest", **SOUGHT}
    settings = for_simulated_radios(town_settings(values, APART_M), "mesh_2g4")
    rig, ticks, grids = Rig(settings=settings, radio="mesh_2g4", tick_s=0.1), [], []

    def watch():
        if rig.mission:
            ticks.append(Tick.of(rig.mission, *rig.supervisor.last_tick))
            grids.append(rig.mission.sensing.snr_history.grids[1])

    rig.after_node = watch
    rig.until("RELAYING")
    rig.run(1)
    place_m, radius_m = rig.mission.sensing.terminals.located[1]
    assert math.dist(place_m, APART_M[1]) < min(radius_m, 100)
    assert radius_m < 300  # It is about 400 m before any reading.
    assert len({tick.standing.located for tick in ticks}) > 10
    assert len(set(map(id, grids))) == 1  # No better estimate has wiped the readings.
    assert [event.state.name for event in rig.events if event.trigger].count("TRANSIT") == 1
    lat_deg, lon_deg, _ = FRAME.to_geo(place_m)
    words = f"within {math.ceil(radius_m)} m of {lat_deg:.5f}, {lon_deg:.5f}"
    assert (told(rig)[-1].reason.endswith(words), told(rig)[-1].severity) == (True, Severity.NOTICE)
    assert len(told(rig)) <= 2 + rig.px4.time_s / 30
    review = review_of(write_records(tmp_path / "bag", *as_records(Header.of(rig.mission), ticks)))
    assert review.rerun.difference is None
    summary = summarize(review)
    assert (summary["moves"], summary["located"][0]["radius_m"]) == ([], radius_m)
    assert words in " ".join(verdict_text(summary).split())


def test_the_flight_does_not_depend_on_the_place_that_only_the_radios_are_to_know():
    def radio(_time_s, place, _attitude):
        here_m = FRAME.to_enu(place)
        return [
            (n, 80 - 20 * math.log10(math.dist(here_m, at_m))) for n, at_m in enumerate(APART_M, 1)
        ]

    both = {"terminal_1.locate": True, **SOUGHT, "strategy": "strongest", "budget.search_s": 25}
    with_places = town_settings(both, APART_M)
    without = Settings.from_values({k: v for k, v in with_places.values.items() if "_deg" not in k})
    first, second = (simulate(town(), each, radio=radio) for each in (with_places, without))
    assert (first, first.outcome, set(first.located)) == (second, Outcome.RELAYING, {1, 2})


@coarse
def test_the_last_estimate_is_told_before_an_abort(make_rig):
    rig = make_rig(SOUGHT, terminals_m=APART_M)
    rig.until(lambda: told(rig))
    first = rig.mission.sensing.terminals.located[1]
    rig.until(lambda: rig.mission.sensing.terminals.located[1] != first)
    rig.tick(Command.ABORT)
    assert (rig.events[-2:-1], rig.state) == (told(rig)[1:], "ABORTED")


@coarse
def test_one_that_is_out_of_earshot_is_found_by_looking_outwards(make_rig):
    far_m = Vec3(-230, 60, 0)
    rig = make_rig(SOUGHT | {"budget.search_s": 260}, terminals_m=(TERMINALS_M[0], far_m))
    rig.tamper = lambda link, db: (
        None if link and math.dist(rig.position_m[:2], far_m[:2]) > 150 else db
    )
    rig.until(lambda: rig.mission and rig.mission.phase == "look outwards")
    rig.until("RELAYING")
    assert (rig.supervisor.unserved(), len(told(rig)) > 0) == ({}, True)


@coarse
@pytest.mark.parametrize(
    ("terminals_m", "search_s"), [(TERMINALS_M, 60), (TEAM_M, 60), (TERMINALS_M, 900)]
)
def test_one_that_is_never_heard_is_named_and_the_rest_are_served(make_rig, terminals_m, search_s):
    values = SOUGHT | {"budget.search_s": search_s, "fence.radius_m": 200}
    rig = make_rig(values, terminals_m=terminals_m)
    rig.tamper = lambda link, snr_db: None if link == 1 else snr_db
    rig.until("RELAYING")
    assert rig.supervisor.unserved() == {2: "it was not heard wherever it was looked for"}
    assert 100 < max(math.hypot(*at_m[:2]) for at_m in rig.track_m) < 200
    assert rig.mission.odometer.time_s < min(search_s + 110, 400)  # With the way down to park.
    rig.tamper = lambda _, snr_db: snr_db
    rig.until(lambda: not rig.supervisor.unserved(), 30)
    rig.until(lambda: rig.state == "RELAYING" and told(rig))


@coarse
def test_if_nobody_is_ever_heard_the_search_fails(make_rig):
    both = {"terminal_1.locate": True, "link_1.silence_means": "blocked", "budget.search_s": 30}
    rig = make_rig(SOUGHT | both)
    rig.tamper = lambda *_: None
    rig.until("HOLDING")
    assert rig.mission.outcome is Outcome.OUT_OF_TIME


@pytest.mark.parametrize(
    ("values", "words"),
    [
        *(
            ({"strategy": name}, f"^{name} cannot locate terminal_2; use")
            for name in ("plane", "staged", "skyline")
        ),
        ({"terminal_2.fix_topic": "/fix"}, "has both a fix_topic and locate; keep one"),
    ],
)
def test_what_cannot_locate_says_so(values, words):
    with pytest.raises(InputError, match=words):
        town_settings({"strategy": "strongest", **SOUGHT, **values})
