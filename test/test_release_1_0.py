"""What users of release 1.0 wrote and stored still works. `data/release_1_0` is as it shipped."""

import gzip
import json
from pathlib import Path

import pytest
import shapely
import yaml
from support.town import FRAME, sees_both, town, town_values

from los_relay_search import Outcome, Settings, load_city, simulate
from los_relay_search.cli.main import main
from los_relay_search.settings.file import load_settings

DATA = Path(__file__).parent / "data"
PLUG_IN = """
from los_relay_search import Leg, Strategy, Until


class StraightUp(Strategy):
    def search(self):
        start_m = self.problem.start_m
        flown = yield Leg.to(start_m.at_height(500), "climb", Until.BOTH_CLEAR)
        if not flown.ends_clear:
            yield Leg.to(flown.end_m._replace(x=100), "sidestep", Until.BOTH_CLEAR)
"""


@pytest.mark.parametrize("namespace", ["", "drone_1"])
@pytest.mark.parametrize("name", ["aircraft", "mavros_radio", "wifi_dbm"])
def test_its_settings_give_every_value_that_they_hold(name, namespace):
    path = DATA / "release_1_0" / f"{name}.yaml"
    values = load_settings(path, namespace=namespace).values
    written = yaml.safe_load(path.read_text())["relay_search"]["ros__parameters"]
    for key, value in written.items():
        for dotted, item in _flat(key, value):
            assert values[dotted] == (tuple(item) if isinstance(item, list) else item)
    assert len(written) > 3


def _flat(key, value):
    return [(f"{key}.{k}", v) for k, v in value.items()] if type(value) is dict else [(key, value)]


@pytest.mark.parametrize("ending", [".sdf", ".world"])
def test_its_worlds_open_whole(tmp_path, ending):
    packed = DATA / "release_1_0" / f"map_a{ending}.gz"
    (path := tmp_path / f"old{ending}").write_bytes(gzip.decompress(packed.read_bytes()))
    world, city = load_city(path), load_city("map_a")
    assert world.heights_m == pytest.approx(city.heights_m)
    areas_m2 = [shapely.area(each.footprints_enu_m) for each in (world, city)]
    assert areas_m2[0] == pytest.approx(areas_m2[1], abs=0.3)


def test_its_bag_replays_with_a_note_and_no_failure(capsys):
    assert main(["replay", str(DATA / "sortie_v1"), "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    assert told["outcome"] == "relaying"
    assert "Release 1.0.0 flew this sortie" in json.dumps(told)


def test_its_plug_in_is_found_by_its_entry_point_and_relays(tmp_path, monkeypatch):
    (tmp_path / "old_plug_in.py").write_text(PLUG_IN)
    (about := tmp_path / "old_plug_in-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: old_plug_in\nVersion: 1.0\n")
    entry = "[los_relay_search.strategies]\nold_climb = old_plug_in:StraightUp\n"
    (about / "entry_points.txt").write_text(entry)
    monkeypatch.syspath_prepend(tmp_path)

    result = simulate(town(), Settings.from_values(town_values() | {"strategy": "old_climb"}))

    assert result.outcome is Outcome.RELAYING
    assert sees_both(FRAME.to_enu(result.true_position))
