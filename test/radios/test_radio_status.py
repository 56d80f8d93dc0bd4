"""SiK and wfb-ng, as bytes on a pseudo-terminal."""

import math
import os
import tty
from types import SimpleNamespace

import pytest
from pymavlink.dialects.v10 import common as mavlink_1
from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.errors import InputError
from los_relay_search.radios import radio_status
from los_relay_search.radios.catalog import new_driver
from los_relay_search.radios.driver import RadioError
from los_relay_search.settings.links import LinkOptions

SIK, WFB_NG = (51, 68), (3, 68)


class Modem:
    """Sends one report a second of a clock of its own, and returns what the driver makes of it."""

    def __init__(self, name, monkeypatch, **options):
        self.end, self._other = os.openpty()
        tty.setraw(self._other)
        self.time_s = 0.0
        monkeypatch.setattr(radio_status, "time", SimpleNamespace(monotonic=lambda: self.time_s))
        address = f"{os.ttyname(self._other)},57600"
        self.driver = new_driver(LinkOptions(driver=name, address=address, **options), "link_1")
        self.driver._port.open()  # noqa: SLF001 - opening drops what has come before.

    def close(self):
        self.driver.close()
        os.close(self.end)
        os.close(self._other)

    def report(self, sender, rssi, noise, remrssi, remnoise, dialect=mavlink):
        self.time_s += 1
        status = dialect.MAVLink_radio_status_message(rssi, remrssi, 100, noise, remnoise, 0, 0)
        os.write(self.end, b"other traffic" + status.pack(dialect.MAVLink(None, *sender)))
        snr_db = self.driver.read()
        return None if math.isnan(snr_db) else round(snr_db, 1)


@pytest.fixture
def make_modem(monkeypatch):
    modems = []
    yield lambda name, **more: modems.append(Modem(name, monkeypatch, **more)) or modems[-1]
    for modem in modems:
        modem.close()


@pytest.mark.parametrize("dialect", [mavlink_1, mavlink])
def test_sik_gives_raw_steps_of_a_1_9th_of_a_decibel_and_is_sent_heartbeats(make_modem, dialect):
    modem = make_modem("sik")
    assert [modem.report(SIK, 135, 40, 130, n, dialect) for n in (41, 42, 40)] == [None, 50, 50]
    sent = mavlink.MAVLink(None).parse_buffer(os.read(modem.end, 999))
    assert {(each.get_type(), each.type) for each in sent} == {("HEARTBEAT", 0)}


def test_a_set_noise_floor_is_taken_from_siks_dbm(make_modem):
    modem = make_modem("sik", noise_floor_dbm=-110)
    assert [modem.report(SIK, 95, 40, 130, n) for n in (41, 42)] == [None, 33]


def test_siks_frozen_and_then_sliding_level_after_a_loss_is_never_a_reading(make_modem):
    modem = make_modem("sik")
    assert [modem.report(SIK, 135, 40, 130, n) for n in (41, 42)][-1] == 50
    frozen = [modem.report(SIK, 135, noise, 130, 42) for noise in (40, 43, 39)]
    sliding = [modem.report(SIK, rssi, 40, 0, 0) for rssi in (135, 110, 80, 55, 44, 41)]
    assert frozen + sliding == [None] * 9
    assert modem.report(SIK, 97, 40, 90, 44) == 30


def test_if_siks_remote_fields_stand_still_for_long_that_is_no_shadow_and_no_reading(make_modem):
    modem = make_modem("sik")
    assert [modem.report(SIK, 100 + step, 40, 130, 42) for step in range(4)] == [None] * 4
    with pytest.raises(RadioError, match="stand still"):
        modem.report(SIK, 135, 40, 130, 42)
    assert modem.report(SIK, 135, 40, 131, 42) == 50


@pytest.mark.parametrize(
    ("signal_dbm", "noise_dbm", "flags", "snr_db"),
    [
        (-55, -88, 0, 33),
        (-55, -88, 2, 33),
        (-55, -55, 0, 40),
        (-128, -128, 1, None),
        (-128, 0, 0, None),
    ],
)
def test_wfb_ng_gives_signed_dbm_and_says_when_the_link_is_lost(
    make_modem, signal_dbm, noise_dbm, flags, snr_db
):
    raw = signal_dbm % 256
    assert make_modem("wfb_ng").report(WFB_NG, raw, noise_dbm % 256, raw, flags) == snr_db


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("sik", (SIK, 255, 40, 130, 41)),
        ("sik", (SIK, 0, 40, 130, 41)),
        ("wfb_ng", (WFB_NG, 0, 0, 0, 0)),
        ("wfb_ng", (WFB_NG, 128, 128, 128, 0)),
        ("wfb_ng", (WFB_NG, 255, 255, 255, 0)),
    ],
)
def test_a_peer_that_is_heard_with_no_signal_level_is_no_shadow(make_modem, name, fields):
    with pytest.raises(RadioError, match="hears its peer, but gives no signal level"):
        make_modem(name).report(*fields)


def test_one_is_never_read_on_the_others_scale(make_modem):
    with pytest.raises(RadioError, match="use wfb_ng"):
        make_modem("sik").report(WFB_NG, 201, 168, 201, 0)
    with pytest.raises(RadioError, match="use the driver sik"):
        make_modem("wfb_ng").report(SIK, 201, 40, 201, 40)


def test_a_bad_address_a_missing_port_and_a_silent_one_are_named(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="link_2: address 'COM3' is not an address"):
        new_driver(LinkOptions(driver="sik", address="COM3"), "link_2")
    with pytest.raises(RadioError, match="cannot open"):
        new_driver(LinkOptions(driver="sik", address=str(tmp_path / "tty")), "link_2").read()
    monkeypatch.setattr(radio_status, "_PATIENCE_S", 0.01)
    end, other = os.openpty()
    driver = new_driver(LinkOptions(driver="sik", address=os.ttyname(other)), "link_2")
    with pytest.raises(RadioError, match="no RADIO_STATUS comes"):
        driver.read()
    driver.close()
    os.close(end)
    os.close(other)
