"""Sorties whose links state what they need."""

import itertools
import math
import random

import pytest
from support.marks import coarse
from support.town import town, town_settings

from los_relay_search import simulate
from los_relay_search.errors import InputError
from los_relay_search.link.outage import outage_s
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.states import Severity, State


def needs(*needs_db):
    return {f"link_{n}.needed_snr_db": db for n, db in enumerate(needs_db, 1) if db is not None}


def parked(make_rig, *needs_db):
    rig = make_rig({"strategy": "strongest", **needs(*needs_db)})
    rig.until("RELAYING")
    return rig


def link_2_at(level_db):
    """With a little noise, or it would pass for a frozen reading."""
    chance = random.Random(0)
    return lambda link, snr_db: chance.gauss(level_db, 0.1) if link else snr_db


def levels_db(rig):
    rig.run(2)
    return [rig.mission.sensing.snr_history.level_db(link) for link in range(2)]


@coarse
def test_it_parks_sooner_when_less_is_needed_and_every_need_is_met_there(make_rig):
    best = parked(make_rig)
    best_s, need_db = best.px4.time_s, min(levels_db(best)) - 8
    rig = parked(make_rig, need_db, need_db)
    assert rig.px4.time_s < best_s - 20
    assert rig.events[-1].reason.startswith("every need is met by")
    assert rig.events[-1].severity is not Severity.WARNING
    assert min(levels_db(rig)) >= need_db


@coarse
@pytest.mark.parametrize("needy", [0, 1])
def test_with_a_need_that_no_place_meets_it_favours_that_link_and_says_how_short_it_is(
    make_rig, needy
):
    rig = parked(make_rig, *[60 if link == needy else -40 for link in range(2)])
    event, now_db = rig.events[-1], levels_db(rig)
    words = event.reason.split()
    assert words[:3] == ["link", str(needy + 1), "is"]
    assert int(words[3]) == pytest.approx(60 - now_db[needy], abs=2)
    assert event.severity is Severity.WARNING
    assert now_db[needy] > now_db[1 - needy] + 3
    assert rig.mission.plans.progress.best_snr_db == pytest.approx(min(now_db), abs=2)


@coarse
@pytest.mark.parametrize(("level_db", "is_lost"), [(-39.0, False), (-41.0, True)])
def test_a_link_is_lost_when_it_is_under_its_need_and_not_for_falling(make_rig, level_db, is_lost):
    rig = parked(make_rig, -40, -40)
    assert min(levels_db(rig)) > -28
    since, rig.tamper = len(rig.events), link_2_at(level_db)
    rig.run(rig.settings.parking.lost_after_s + 5)
    told = [(event.state, event.reason) for event in rig.events[since:]]
    assert told == [(State.REGAINING, "link 2 has fallen under its need")] * is_lost


@coarse
def test_it_is_back_only_once_it_has_its_need_again(make_rig):
    rig = parked(make_rig, -20, -20)
    rig.tamper = link_2_at(-22.0)
    rig.until("REGAINING")
    rig.run(15)
    assert rig.state == "REGAINING"
    rig.tamper = link_2_at(-16.5)
    rig.until("RELAYING", 60)
    assert rig.events[-1].reason.startswith("every need is met by 3 dB")


@coarse
def test_a_link_that_fades_under_its_need_a_third_of_the_time_does_not_end_the_search(make_rig):
    def park_s(fade_db):
        rig = make_rig({"strategy": "strongest", **needs(-20, -20)})
        fades_db, steady = itertools.cycle((fade_db, 0, 0)), link_2_at(-12)
        rig.tamper = lambda link, db: steady(link, db) - next(fades_db) if link else db
        rig.until("RELAYING")
        return rig.px4.time_s

    assert park_s(fade_db=12) > park_s(fade_db=0) + 20


def test_a_named_radio_keeps_the_needs():
    result = simulate(town(), town_settings({"strategy": "strongest", **needs(-20, -20)}))
    assert result.reason.startswith("every need is met")


def test_a_link_that_states_no_need_has_that_of_following():
    settings = town_settings({**needs(None, 25), "follow.least_snr_db": 7})
    assert (settings.has_needs, settings.needs_db) == (True, (7, 25))
    assert not town_settings({}).has_needs


@pytest.mark.parametrize("need_db", [101, math.nan, "video"])
def test_a_need_that_is_no_snr_is_refused_by_name(need_db):
    with pytest.raises(InputError, match=r"link_1\.needed_snr_db"):
        town_settings(needs(need_db))


def test_outage_goes_by_each_links_own_need():
    readings = [Reading(t, link, db) for t in (0.5, 1.5) for link, db in enumerate((5, 25 - 5 * t))]
    assert outage_s(readings, 2, 0, 2, (3, 20)) == 1
    assert outage_s(readings, 2, 0, 2, (20, 3)) == 2
