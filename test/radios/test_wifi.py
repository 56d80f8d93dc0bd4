"""The Wi-Fi driver, on the bytes that a Linux kernel gave."""

import json
import math
import struct
from pathlib import Path

import pytest
from pyroute2.netlink.exceptions import NetlinkError
from pyroute2.netlink.nl80211 import nl80211cmd

from los_relay_search.radios import driver as drivers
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


def reply(command, attributes):
    body = bytes([command, 1, 0, 0]) + attributes
    return struct.pack("IHHII", 16 + len(body), 32, 2, 0, 0) + body


def channel(noise_dbm, is_in_use, frequency_mhz=None):
    """A reply to the survey dump, by the numbers of linux/nl80211.h."""
    info = attribute(1, struct.pack("I", frequency_mhz)) if frequency_mhz else b""
    info += attribute(2, struct.pack("b", noise_dbm)) + attribute(3, b"") * is_in_use
    return reply(51, attribute(84, info))


class Kernel:
    def __init__(self):
        self.stations, self.channels, self.frequency_mhz = b"", b"", None

    def get_interface_by_ifindex(self, _):
        if self.frequency_mhz is None:
            raise NetlinkError(95)
        return tuple(decoded(reply(7, attribute(38, struct.pack("I", self.frequency_mhz)))))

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


@pytest.mark.parametrize(
    ("in_use_mhz", "frequency_mhz", "snr_db"),
    [
        ((2412, 5180, 6215), 5180, 59),  # One chip for three bands.
        ((2412, 5180, 6215), 2412, 40),
        ((6215,), 5180, 59),  # Away on a scan.
        ((6215,), 5200, 65),  # Its own is not surveyed, so the usual noise.
        ((2412, 5180, 6215), None, 65),
    ],
)
def test_the_noise_of_another_channel_is_never_taken(kernel, in_use_mhz, frequency_mhz, snr_db):
    noises_dbm = {2412: -70, 5180: -89, 6215: -80}
    kernel.channels = b"".join(channel(n, mhz in in_use_mhz, mhz) for mhz, n in noises_dbm.items())
    kernel.frequency_mhz = frequency_mhz
    assert list(levels(kernel, "02:00:00:00:01:00", ["first", "heard"])) == [None, snr_db]


def test_a_channels_noise_is_forgotten_when_the_interface_leaves_it(kernel):
    kernel.channels, kernel.frequency_mhz = channel(-70, True, 2412), 2412
    story = levels(kernel, "02:00:00:00:01:00", ["first", "heard", "weaker"])
    assert [next(story), next(story)] == [None, 40]
    kernel.channels, kernel.frequency_mhz = channel(0, True, 5180), 5180
    assert next(story) == 50


@pytest.mark.parametrize("signal", [attribute(7, b"\0"), attribute(0x3F00, b"\0")])
def test_a_peer_that_is_heard_with_no_signal_level_is_no_shadow(kernel, monkeypatch, signal):
    monkeypatch.setattr(drivers, "_FRESH_S", 0.8)
    unmeasured = DUMPS["heard"].replace(attribute(7, struct.pack("b", -30)).hex(), signal.hex())
    monkeypatch.setitem(DUMPS, "unmeasured", unmeasured)
    with pytest.raises(RadioError, match="hears its peer, but gives no signal level"):
        list(levels(kernel, "02:00:00:00:01:00", ["first", "unmeasured"]))


def test_an_interface_that_is_missing_or_gone_is_named(kernel):
    with pytest.raises(RadioError, match="there is no interface 'absent0'"):
        list(levels(kernel, "02:00:00:00:01:00", ["first"], "absent0"))
    with pytest.raises(RadioError, match="lo is no Wi-Fi interface that is up: No such device"):
        list(levels(kernel, "02:00:00:00:01:00", [None]))
    with pytest.raises(RadioError, match=r"lo is no Wi-Fi interface that is up$"):
        list(levels(kernel, "02:00:00:00:01:00", ["empty"]))
