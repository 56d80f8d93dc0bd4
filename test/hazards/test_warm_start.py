"""A second battery, and a start from a map. Either way the aircraft measures before it parks."""

import json
import math
import shutil

import pytest
import shapely
from support.bags import review_of
from support.marks import COARSE_TICK_S
from support.rig import simulate_coarsely
from support.town import FRAME, TERMINALS_M, sees_both, town, town_settings, write_town

from los_relay_search import InputError, Outcome, Vec3
from los_relay_search.cli.main import main
from los_relay_search.cli.sorties import fly_in_process
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.recording.priors import load_prior
from los_relay_search.sim.flight import Conditions, Flight
from los_relay_search.status.warnings import prior_warning
from los_relay_search.world.city import Building

STRONGEST = {"strategy": "strongest"}
RADIO = "mesh_2g4"


def warm(path, terminals_m=TERMINALS_M, **more):
    return town_settings({**STRONGEST, "prior_file": str(path), **more}, terminals_m)


def fly(settings, city=None, radio="ideal"):
    """Return the mission, and each state's reason and each leg's phase."""
    flight, said = Flight(city or town(), settings, Conditions(radio, tick_s=COARSE_TICK_S)), set()
    while not flight.is_done:
        flight.tick()
        if mission := flight.supervisor.mission:
            said |= {mission.phase, mission.reason}
    return mission, said


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("bags") / "first"
    fly_in_process(town(), town_settings(STRONGEST), "ideal", 0, path)
    return path


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    world, settings = write_town(folder, STRONGEST)
    files = "--out", folder / "prior.json", "--figure", folder / "coverage.png"
    assert main(["plan", "--world", *map(str, (world, settings, *files))]) == 0
    return folder / "prior.json"


def test_a_new_node_flies_to_the_place_and_listens_and_relays(bag):
    mission, said = fly(warm(bag))
    assert mission.outcome is Outcome.RELAYING
    assert math.dist(mission.relay_enu_m, load_prior(warm(bag)).place_enu_m) < 0.5
    assert 3 <= mission.odometer.time_s < 30
    assert "dwell" in said
    assert "survey" not in said


def test_the_terminals_may_be_numbered_anew_and_the_take_off_may_be_elsewhere(bag):
    prior, frame = load_prior(warm(bag)), LocalFrame(*FRAME.to_geo(Vec3(300, -200, 0))[:2])
    places_m = [frame.to_enu(FRAME.to_geo(at_m)) for at_m in TERMINALS_M[::-1]]
    start_m = prior.belief_for(frame, places_m).start_m
    assert math.dist(start_m, prior.place_enu_m.moved(Vec3(-300, 200, 0))) < 0.5
    told, was = prior.link_prior_for(frame, places_m[0]), prior.terminals[1]
    shifts_m = (told.sums - was.sums)[:, 1:4] / was.sums[:, :1]
    assert abs(shifts_m - (-300, 200, 0)).max() < 0.5


def test_a_place_that_is_now_in_shadow_is_not_parked_at(bag):
    city = town(Building(shapely.box(-20, 20, 60, 28), 21.0))
    assert not sees_both(load_prior(warm(bag)).place_enu_m, city)
    mission, said = fly(warm(bag), city)
    assert "the prior's place is not as good as it was" in said
    assert sees_both(
        mission.relay_enu_m.moved(mission.frame.to_enu(FRAME.to_geo(Vec3(0, 0, 0))), -1), city
    )


def test_a_prior_for_other_terminals_is_ignored_with_a_warning(bag):
    elsewhere_m = Vec3(60, -40, 0), Vec3(60, 40, 0)
    settings = warm(bag, elsewhere_m)
    supervisor = Supervisor(settings, prior=load_prior(settings))
    assert prior_warning(supervisor) == "prior_file is for other terminals, and is ignored"
    assert simulate_coarsely(town(), settings) == simulate_coarsely(
        town(), town_settings(STRONGEST, elsewhere_m)
    )


def test_what_it_says_of_a_terminal_that_has_not_moved_is_kept(bag):
    settings = warm(bag, (TERMINALS_M[0], Vec3(60, 40, 0)))
    supervisor = Supervisor(settings, prior=load_prior(settings))
    assert "ignored for terminal 2" in prior_warning(supervisor)
    mission, said = fly(settings)
    assert (mission.outcome, "survey" in said) == (Outcome.RELAYING, True)
    assert mission.prior.link_prior_for(FRAME, TERMINALS_M[0]).sums[:, 0].sum() > 100


def test_the_place_is_for_the_very_team_that_is_served(bag, make_rig):
    beside_m = (*TERMINALS_M, TERMINALS_M[1]._replace(x=12))
    assert load_prior(warm(bag)).belief_for(FRAME, beside_m).start_m is None

    rig = make_rig(settings=warm(bag, (*TERMINALS_M, Vec3(50, 10, 0)), auto_start=True))
    rig.supervisor = Supervisor(rig.settings, prior=load_prior(rig.settings))
    rig.tamper = lambda link, snr_db: None if link == 2 else snr_db
    rig.until("RELAYING")
    assert rig.mission.odometer.time_s < 30


def test_a_warm_sortie_replays_without_the_file_and_warms_the_next(bag, tmp_path):
    first = shutil.copytree(bag, tmp_path / "gone")
    fly_in_process(town(), warm(first), "ideal", 0, tmp_path / "second")
    shutil.rmtree(first)
    rerun = review_of(tmp_path / "second").rerun
    assert (rerun.difference, rerun.obstacle) == (None, "")
    older, newer = (load_prior(warm(path)) for path in (bag, tmp_path / "second"))
    assert newer.terminals[0].sums[:, 0].sum() > older.terminals[0].sums[:, 0].sum()


def test_of_a_folder_it_takes_the_newest_sortie_that_relayed_even_if_the_power_was_cut(
    bag, tmp_path
):
    settings = warm(tmp_path / "bags", record_dir=str(tmp_path / "bags"))
    assert load_prior(settings) is None
    assert "starts from nothing" in prior_warning(Supervisor(settings))
    for name, share in (("cut", 0.999), ("never relayed", 0.3)):
        file = next(shutil.copytree(bag, tmp_path / "bags" / name).glob("*.mcap"))
        file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert load_prior(settings).text == load_prior(warm(bag)).text
    with pytest.raises(InputError, match="never relayed"):
        load_prior(warm(tmp_path / "bags" / "never relayed"))


def test_with_a_map_the_search_is_shorter_and_still_measures(plan):
    cold, _ = fly(town_settings(STRONGEST), radio=RADIO)
    mission, said = fly(warm(plan), radio=RADIO)
    assert {"probe", "dwell"} <= said
    assert mission.odometer.time_s < 0.7 * cold.odometer.time_s
    assert mission.plans.progress.best_snr_db > cold.plans.progress.best_snr_db - 3


def test_a_map_that_lacks_a_building_is_overruled(plan):
    city = town(Building(shapely.box(-20, 25, 90, 33), 21.0))
    cold, _ = fly(town_settings(STRONGEST), city, RADIO)
    mission, _ = fly(warm(plan), city, RADIO)
    assert mission.plans.progress.best_snr_db > cold.plans.progress.best_snr_db - 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda record: record.update(prior_version=3), "upgrade los_relay_search"),
        (lambda record: record.update(terminals=[]), "damaged"),
        (lambda record: record.update(place_enu_m=[math.nan, 0, 30]), "damaged"),
        (lambda record: record["terminals"][0]["excess_db"].pop(), "damaged"),
        (lambda record: record["frame"].update(lat_deg=91), "damaged"),
    ],
)
def test_a_bad_file_is_refused(plan, tmp_path, change, cause):
    record = json.loads(plan.read_text())
    change(record)
    (tmp_path / "bad.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=cause):
        load_prior(warm(tmp_path / "bad.json"))


def test_a_missing_file_and_a_strategy_for_two_are_refused(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        load_prior(warm(tmp_path / "none.json"))
    with pytest.raises(InputError, match="plane takes no prior_file"):
        warm("prior.json", strategy="plane")
