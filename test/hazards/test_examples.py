"""Every shipped settings file flies a sortie. Those for real radios meet a full shadow."""

import math
from dataclasses import replace
from types import SimpleNamespace

import pytest
from support.marks import coarse
from support.rig import simulate_coarsely
from support.town import FLOOR_M, TEAM_M, town, town_settings

from los_relay_search import Outcome, load_city
from los_relay_search.link.readings.fields import reading_in
from los_relay_search.resources import shipped
from los_relay_search.settings.file import load_settings


class DiagnosticArray(SimpleNamespace):
    """As a bag's reader gives it; test/ros has the live type."""


def wifi_diagnostics(snr_db):
    entry = SimpleNamespace(key="Signal level", value=f"{snr_db - 95 if snr_db else 0:.0f} dBm")
    return DiagnosticArray(status=[SimpleNamespace(name="wlan0", values=[entry])])


def sik_status(snr_db):
    signal, noise = (round((dbm + 127) * 1.9) for dbm in (-100 + (snr_db or 0), -100))
    return SimpleNamespace(remrssi=signal * bool(snr_db), remnoise=noise * bool(snr_db))


def wifi_topic(snr_db):
    return snr_db and SimpleNamespace(data=round(snr_db - 95))


def plain_topic(snr_db):
    return snr_db and SimpleNamespace(data=snr_db)


def our_driver(snr_db):
    return SimpleNamespace(data=snr_db or math.nan)


# What each link's driver publishes, given the SNR, or None for a peer that cannot be heard.
DRIVERS = {
    "aircraft.yaml": (plain_topic, plain_topic),
    "drivers.yaml": (our_driver, our_driver),
    "wifi_dbm.yaml": (wifi_diagnostics, wifi_topic),
    "team.yaml": (our_driver, our_driver, our_driver),
    "mavros_radio.yaml": (sik_status, sik_status),
}


@coarse
@pytest.mark.parametrize("path", sorted(shipped("config").glob("*.yaml")), ids=lambda p: p.name)
@pytest.mark.parametrize("hidden", [0, 1])
def test_a_radio_example_relays_from_a_start_in_full_shadow(make_rig, path, hidden):
    ends = town_settings().terminals[:: 1 - 2 * hidden]
    example = load_settings(path)
    third = town_settings({"strategy": "strongest"}, TEAM_M).terminal_3
    settings = replace(
        example,
        terminal_1=ends[0],
        terminal_2=ends[1],
        terminal_3=third if len(example.terminals) == 3 else example.terminal_3,
        min_altitude_m=FLOOR_M,
        auto_start=True,
    )
    rig = make_rig(settings=settings, radio="mmwave")

    def drive(link, snr_db):
        is_heard = rig.radios[link].horizon.sees_point(rig.position_m)
        message = DRIVERS[path.name][link](snr_db + 30 if is_heard else None)
        return message and reading_in(message, settings.links[link], link, rig.px4.time_s)

    rig.tamper = drive
    rig.until("TAKEOFF", limit_s=10)
    rig.until(lambda: rig.mission.outcome)
    assert rig.mission.outcome is Outcome.RELAYING, rig.mission.reason
    assert all(
        town().horizon(each.terminal_enu_m).sees_point(rig.position_m) for each in rig.radios
    )


@pytest.mark.parametrize("path", sorted(shipped("sim_worlds").glob("*.yaml")), ids=lambda p: p.name)
def test_a_shipped_world_is_flown_with_its_own_settings(path):
    assert simulate_coarsely(load_city(path.stem), load_settings(path)).outcome is Outcome.RELAYING
