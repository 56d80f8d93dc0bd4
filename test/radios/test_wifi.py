"""The Wi-Fi driver, on the bytes that a Linux kernel gave."""

import json
import math
import struct
from pathlib import Path

import pytest
from pyroute2.netlink.exceptions import NetlinkError
from pyroute2.netlink.nl80211 import nl80211cmd

from los_relay_search.radios import wifi
from los_relay_search.radios.catalog import new_driver
from los_relay_search.radios.driver import RadioError
from los_relay_search.settings.links import LinkOptions

DUMPS = json.loads((Path(__file__).parents[1] / "data/station_dumps.json").read_text())["dumps"]
DUMPS["empty"] = ""


def decoded(data):
    while data:
        (length,) = struct.unpack_from("I", data)
        (message := nl80211cmd(data[:length])).decode()
        yield message
        data = data[length:]


def attribute(kind, body):
    return struct.pack("HH", 4 + len(body), kind) + body + bytes(-len(body) % 4)


def channel(noise_dbm, is_in_use):
    """A reply to the survey dump, by the numbers of linux/nl80211.h."""
    info = attribute(2, struct.pack("b", noise_dbm)) + attribute(3, b"") * is_in_use
    body = bytes([51, 1, 0, 0]) + attribute(84, info)
    return struct.pack("IHHII", 16 + len(body), 32, 2, 0, 0) + body


class Kernel:
    def __init__(self):
        self.stations, self.channels = b"", b""

    def get_stations(self, _):
        if self.stations is None:
            raise NetlinkError(19)
        return decoded(self.stations)

    def survey(self, _):
        return decoded(self.channels)

    def close(self):
        pass


@pytest.fixture
def kernel(monkeypatch):
    monkeypatch.setattr(wifi, "IW", lambda: kernel)
    kernel = Kernel()
    return kernel


def levels(kernel, peer, dumps, interface="lo"):
    driver = new_driver(LinkOptions(driver="wifi", interface=interface, peer=peer, poll_hz=99), "")
    for name in dumps:
        kernel.stations = bytes.fromhex(DUMPS[name]) if name else None
        yield None if math.isnan(snr_db := driver.read()) else snr_db


def test_a_peer_that_is_cut_off_keeps_its_signal_in_the_table_and_gives_no_reading(kernel):
    story = "first", "heard", "heard", "weaker", "lost", "still_lost"
    assert list(levels(kernel, "02:00:00:00:01:00", story)) == [None, 65, None, 50, None, None]
    assert wifi.peer_in(list(decoded(kernel.stations)), [], "02:00:00:00:01:00").signal_dbm == -45
    assert list(levels(kernel, "02-00-00-00-02-00", story))[-1] == 65
    assert set(levels(kernel, "02:00:00:00:09:00", story)) == {None}


def test_the_noise_is_that_of_the_channel_in_use(kernel):
    kernel.channels = channel(-70, False) + channel(-89, True) + channel(-99, False)
    assert list(levels(kernel, "02:00:00:00:01:00", ["first", "heard"])) == [None, 59]


def test_an_interface_that_is_missing_or_gone_is_named(kernel):
    with pytest.raises(RadioError, match="there is no interface 'absent0'"):
        list(levels(kernel, "02:00:00:00:01:00", ["first"], "absent0"))
    with pytest.raises(RadioError, match="lo is no Wi-Fi interface that is up: No such device"):
        list(levels(kernel, "02:00:00:00:01:00", [None]))
    with pytest.raises(RadioError, match=r"lo is no Wi-Fi interface that is up$"):
        list(levels(kernel, "02:00:00:00:01:00", ["empty"]))
