import re
from pathlib import Path

import numpy as np
import pytest
from support.town import town, town_settings

from los_relay_search import InputError
from los_relay_search.settings.declare import declarations
from los_relay_search.sim import placement
from los_relay_search.sim.flight import for_simulated_radios
from los_relay_search.sim.radio import PROFILES
from los_relay_search.sim.radios.catalog import find_radio
from los_relay_search.sim.radios.spec import AntennaSpec, RadioSpec

MANUAL = Path(__file__).parents[2] / "docs" / "radios.md"
LEAST = "frequency_hz: 2.4e9\nbandwidth_hz: 20e6\ntransmit_power_dbm: 20\n"
TABLE = "terminal_antenna: {pattern: table, elevations_deg: %s, gains_dbi: %s}\n"


@pytest.fixture
def write(tmp_path):
    def written(text, encoding="utf-8"):
        (tmp_path / "mine.yaml").write_text(text, encoding)
        return tmp_path / "mine.yaml"

    return written


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_three_lines_are_a_radio(write, encoding):
    assert find_radio(write(LEAST, encoding)).link(1) == RadioSpec(2.4e9, 20e6, 20.0)


def test_names_ignore_case_and_paths_may_start_at_home(write, monkeypatch):
    monkeypatch.setenv("HOME", str(write(LEAST).parent))
    assert find_radio("~/mine.yaml").link(1).frequency_hz == 2.4e9
    assert find_radio("MMWAVE") is PROFILES["mmwave"]
    assert find_radio("Steered_28G").link(2).frequency_hz == 28e9


def test_a_link_can_have_a_radio_of_its_own(write):
    changes = "link_2: {transmit_power_dbm: 8, bandwidth_hz: 2e6, driver: {latency_s: 1}}\n"
    equal, unequal = (
        [
            radio.mean_snr_db(np.array([[50.0, 0, 60]]))[0]
            for radio in placement.radios_for(town(), town_settings(), write(LEAST + more), seed=0)
        ]
        for more in ("", changes)
    )
    assert np.subtract(unequal, equal) == pytest.approx([0, -2])
    told = for_simulated_radios(town_settings(), write(LEAST + changes))
    assert (told.link_1.delay_s, told.link_2.delay_s, told.channel.bandwidth_hz) == (0, 1, 2e6)


def test_a_links_own_pattern_replaces_the_whole_antenna(write):
    text = LEAST + TABLE % ([0, 90], [3, -9]) + "link_2: {terminal_antenna: patch}\n"
    radio = find_radio(write(text))
    assert radio.link(1).terminal_antenna.gains_dbi == (3, -9)
    assert radio.link(2).terminal_antenna == AntennaSpec("patch")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "write lines such as 'frequency_hz: 2.4e9'"),
        ("{}", "describes no radio"),
        ("frequency_hz: [1\n", "line 2"),
        ("frequency_hz: 2.4e9\n", "bandwidth_hz is required"),
        (LEAST.replace("2.4e9", "2.4"), "frequency_hz is 2.4; it must be from 1e+08"),
        (LEAST.replace("2.4e9", "2.4 GHz"), "frequency_hz must be a number"),
        (LEAST.replace("20e6", "5e9"), "bandwidth_hz is more than frequency_hz"),
        (LEAST + "frequency_hz: 9e8\n", "given twice"),
        (LEAST + "terminal_antenna: patch\nterminal_antenna.pattern: dipole\n", "given twice"),
        (LEAST + "driver: {rate: 2}\n", "did you mean 'driver.rate_hz'"),
        (LEAST + "zzz: 2\n", "see docs/radios.md"),
        (LEAST + "link_0: {airframe_db: 2}\n", "link_1 to link_8"),
        (LEAST + "link_2: mesh_2g4\n", "link_1 to link_8"),
        (LEAST + "aircraft_antenna: yagi\n", "must be one of isotropic, dipole"),
        (LEAST + "aircraft_antenna: {gains_dbi: [1, 2]}\n", "write 'pattern: table'"),
        (LEAST + TABLE % ([0, 90], [3]), "2 elevations_deg and 1 gains_dbi"),
        (LEAST + TABLE % ([90, 0], [3, 3]), "from the lowest up"),
        (LEAST + "link_2: {airframe_db: -1}\n", "link_2: airframe_db is -1"),
    ],
)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(write, text, cause):
    with pytest.raises(InputError, match=rf"\A\S*mine\.yaml.*{re.escape(cause)}.*\Z"):
        find_radio(write(text))


def test_an_unknown_radio_gets_the_choices():
    with pytest.raises(
        InputError, match="harsh, lora_868, mesh_2g4, steered_28g, telemetry_900, wifi_5g8"
    ):
        find_radio("mesh")
    with pytest.raises(InputError, match=r"mesh\.yaml does not exist"):
        find_radio("mesh.yaml")


def test_the_manual_has_every_field_and_its_example_is_a_radio(write):
    manual = MANUAL.read_text("utf-8")
    names = {re.sub(r"^\w+_antenna", "ANTENNA", field.name) for field in declarations(RadioSpec)}
    assert [name for name in names if f"| `{name}` |" not in manual] == []
    radio = find_radio(write(re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]))
    assert [radio.link(number).transmit_power_dbm for number in (1, 2)] == [27, 17]
