"""A team on real PX4 SITL, and a second battery. See test_sitl.py for how to run these."""

import time

import yaml
from support.sitl import PATIENCE_S, needs_px4, start_nodes, start_px4

from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.outage import outage_of
from los_relay_search.replay.rerun import replay
from los_relay_search.resources import shipped
from los_relay_search.settings.file import load_settings, read_values
from los_relay_search.sim import placement
from los_relay_search.world.load import load_city

pytestmark = needs_px4
WALK_S = 180


def fly(station, folder, moves="", **more):
    """Start PX4 and the nodes, for the example team in Helsinki."""
    values = {**read_values(shipped("config") / "team.yaml"), **more}
    (path := folder / "team.yaml").write_text(yaml.safe_dump(values))
    lat_deg, lon_deg, _ = placement.take_off_point(load_city("helsinki"), load_settings(path))
    start_px4(station, folder, PX4_HOME_LAT=f"{lat_deg:.7f}", PX4_HOME_LON=f"{lon_deg:.7f}")
    start_nodes(station, "helsinki", path, "mesh_2g4", moves)


def test_it_follows_one_of_three_whose_position_comes_through_px4(
    station, tmp_path, record_property
):
    fly(station, tmp_path, "3=walk", record_dir=str(tmp_path / "bags"))
    station.until("RELAYING", PATIENCE_S)
    station.until("FOLLOWING", 60)
    station.watcher.wait_for(lambda: False, WALK_S)
    assert station.watcher.text("outcome") == "relaying", station.log()
    station.processes.stop()
    with open_bag(tmp_path / "bags") as bag:
        review = replay(bag, {})
    assert review.rerun.difference is None
    record_property("outage", outage := outage_of(review.log))
    assert outage.outage_s < 0.2 * WALK_S, station.log()


def test_the_next_battery_relays_within_30_s_of_arriving(station, tmp_path, record_property):
    bags = str(tmp_path / "bags")
    for battery in ("first", "second"):
        (tmp_path / battery).mkdir()
        fly(station, tmp_path / battery, record_dir=bags, prior_file=bags)
        station.until("SEARCHING", PATIENCE_S)
        arrived_s = time.monotonic()
        station.until("RELAYING", PATIENCE_S)
        record_property(f"{battery}_s", took_s := time.monotonic() - arrived_s)
        station.watcher.wait_for(lambda: False, 3)
        station.cut_the_power()
    assert took_s < 30
