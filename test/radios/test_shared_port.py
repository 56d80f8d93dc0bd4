"""Several radios' RADIO_STATUS on one port, and one radio that must not be taken for several."""

import itertools
import math
import random
import time
from collections import deque

import pytest
from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot.port import Port
from los_relay_search.cli.listen import Listening
from los_relay_search.radios.catalog import new_driver
from los_relay_search.radios.driver import RadioError
from los_relay_search.settings.links import LinkOptions

ADDRESS = "/dev/never_opened"
SIK = 51, 68


def sik(snr_db, turn):
    return SIK, round(40 + 1.9 * snr_db), 130, 40, 41 + turn % 3


def wfb_ng(snr_db, _, sender=(3, 68)):
    return sender, 161 + snr_db, 161 + snr_db, 161, 0


def mlrs(snr_db, turn, sender=SIK):
    return sender, 73 + turn % 3, 80 - turn % 3, 10 - snr_db, 255


def express_lrs(*_):
    return (255, 68), 204, 70, 9, 0


KINDS = {"sik": sik, "wfb_ng": wfb_ng}


def reports(kind, snrs_db, numbers=0, period_s=1.0, first_s=0.0, last_s=30):
    """One radio's, each with its time. `numbers` are the sequence numbers, or the first of them."""
    snrs_db = itertools.repeat(snrs_db) if isinstance(snrs_db, int) else snrs_db
    numbers = itertools.count(numbers) if isinstance(numbers, int) else numbers
    timed = []
    for turn, snr_db, number in zip(range(round(last_s / period_s)), snrs_db, numbers):  # noqa: B905
        sender, rssi, remrssi, noise, remnoise = kind(snr_db, turn)
        codec = mavlink.MAVLink(None, *sender)
        codec.seq = number % 256
        packet = codec.radio_status_encode(rssi, remrssi, 100, noise, remnoise, 0, 0).pack(codec)
        timed.append((first_s + turn * period_s, mavlink.MAVLink(None).decode(bytearray(packet))))
    return timed


class Air:
    """Stands in for the port and for the clock, so that a minute of reports takes no time."""

    def __init__(self, monkeypatch):
        self.time_s, self.queue = 0.0, deque()
        monkeypatch.setattr(time, "monotonic", lambda: self.time_s)
        monkeypatch.setattr(Port, "open", lambda _: True)
        monkeypatch.setattr(Port, "wait", self.wait)
        monkeypatch.setattr(Port, "drain", lambda _: list(self.due()))

    def wait(self, timeout_s):
        next_s = self.queue[0][0] if self.queue else math.inf
        self.time_s = max(min(next_s, self.time_s + timeout_s), self.time_s) + 1e-6

    def due(self):
        while self.queue and self.queue[0][0] <= self.time_s:
            yield self.queue.popleft()[1]

    def load(self, *radios):
        self.time_s, self.queue = 0.0, deque(sorted(itertools.chain(*radios), key=lambda r: r[0]))

    def read(self, name, *radios):
        """Return all that a driver gives: whole decibels, None for a shadow, or its error."""
        self.load(*radios)
        driver, given = new_driver(LinkOptions(driver=name, address=ADDRESS), "link_1"), []
        while self.queue:
            try:
                given.append(None if math.isnan(snr_db := driver.read()) else round(snr_db))
            except RadioError as error:  # noqa: PERF203
                given.append(str(error))
        return given


@pytest.fixture
def air(monkeypatch):
    return Air(monkeypatch)


def errors(given):
    return [each for each in given if isinstance(each, str)]


def before_the_refusal(given):
    """Check that two radios are refused for good, and return what was given until then."""
    assert errors(given)
    first = given.index(errors(given)[0])
    assert all("carries the status of two radios" in str(each) for each in given[first:])
    return given[:first]


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("other_db", [11, 52])
@pytest.mark.parametrize("phase_s", [0, 0.05, 0.5])
def test_two_radios_on_one_port_are_refused_however_their_numbers_lie(air, name, other_db, phase_s):
    ours = reports(KINDS[name], 53, 250, last_s=8)
    for offset in range(256):
        other = reports(KINDS[name], other_db, 250 + offset, first_s=phase_s, last_s=8)
        assert len(before_the_refusal(air.read(name, ours, other))) <= 3


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("period_s", [0.1, 0.5, 0.9, 2, 5])
def test_a_second_radio_at_another_rate_is_refused_before_its_level_is_given(air, name, period_s):
    ours, other = reports(KINDS[name], 53), reports(KINDS[name], 11, 97, period_s, first_s=4.3)
    assert set(before_the_refusal(air.read(name, ours, other))) - {None} == {53}


def test_a_dead_link_never_reads_as_strong_as_the_radio_that_px4_forwards(air):
    ours = reports(lambda *_: (SIK, 44, 0, 40, 0), 0, last_s=5)  # Then it stops altogether.
    assert before_the_refusal(air.read("sik", ours, reports(sik, 53, 97, first_s=0.5))) == [None]


def test_three_radios_and_two_with_different_ids_are_refused_too(air):
    three = [reports(sik, 20 + n, 80 * n, first_s=n / 3) for n in range(3)]
    assert before_the_refusal(air.read("sik", *three)) == [None]
    other = reports(lambda *given: wfb_ng(*given, (4, 68)), 11, first_s=0.5)
    assert before_the_refusal(air.read("wfb_ng", reports(wfb_ng, 34), other)) == [34]


def test_check_shows_no_level_of_a_port_with_two_radios(air):
    air.load(reports(wfb_ng, 53), reports(wfb_ng, 11, 97, first_s=0.5))
    links = [LinkOptions(driver="wfb_ng", address=ADDRESS)]
    (heard,) = Listening(type("Settings", (), {"links": links}), 5).finish()
    assert (heard.snr_db, heard.has_failed, "two radios" in str(heard)) == (None, True, True)


@pytest.mark.parametrize("phase_s", [0, 0.5])
def test_a_sik_and_a_wfb_ng_radio_on_one_port_are_each_read_by_their_own_driver(air, phase_s):
    both = reports(sik, 53), reports(wfb_ng, 34, 97, first_s=phase_s)
    assert air.read("sik", *both)[:30] == [None, *[53] * 29]
    assert air.read("wfb_ng", *both, reports(mlrs, 3), reports(express_lrs, 0)) == [34] * 30


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("kind", [mlrs, lambda *given: mlrs(*given, (52, 68)), express_lrs])
def test_a_lookalike_is_named_as_no_sik_radio_and_gives_no_level(air, name, kind):
    given = air.read(name, reports(kind, 3))
    assert given
    assert all("no SiK radio" in str(e) or "neither a SiK radio's" in str(e) for e in given)


def test_a_sik_radio_beside_a_lookalike_is_not_read_in_its_place(air):
    given = air.read("sik", reports(mlrs, 3), reports(sik, 53, 97, first_s=0.5))
    assert (errors(given), "two radios" in given[-1]) == (given, True)


def test_wfb_ng_that_is_set_to_siks_ids_is_still_wfb_ng(air):
    radio = reports(lambda *given: wfb_ng(*given, SIK), 34)
    assert air.read("wfb_ng", radio) == [34] * 30
    assert all("use wfb_ng" in str(each) for each in air.read("sik", radio))


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("period_s", [0.1, 1, 2.5])
def test_one_radio_is_never_refused_however_its_level_swings(air, name, period_s):
    levels_db = [53, 11] * 100 + [*range(60, 0, -3)] + random.Random(1).choices(range(1, 60), k=99)
    radio = reports(KINDS[name], levels_db, 200, period_s, last_s=999)
    assert air.read(name, radio)[1:] == levels_db[1:]


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    "numbers",
    [
        [*range(0, 90, 3)],
        [*range(100, 115), *range(15)],
        [*range(3), *range(12), *range(15)],
        [*range(10), 40, 80, *range(120, 138)],
        [*range(10), 11, 10, *range(12, 30)],
        [0] * 30,
    ],
    ids=["lossy", "restarted", "restarted twice", "outages", "overtaken", "unnumbered"],
)
def test_one_radio_is_never_refused_for_gaps_in_its_numbers(air, name, numbers):
    given = air.read(name, reports(KINDS[name], range(10, 40), numbers))
    assert (errors(given), given[-1]) == ([], 39)
    assert len(given) >= 30 - 2 * 3  # Two jumps at most, and each costs three reports at most.


def test_the_reports_held_back_after_a_restart_make_no_shadow(air):
    radio = reports(sik, 53, 100, last_s=5), reports(sik, 40, 0, first_s=6.5, last_s=6)
    assert air.read("sik", *radio) == [None, *[53] * 4, *[40] * 3]


def test_reports_that_a_router_delivers_twice_are_neither_two_radios_nor_a_shadow(air):
    twice = [reports(sik, 53, 7, first_s=delay_s) for delay_s in (0, 0.01)]
    assert air.read("sik", *twice)[:30] == [None, *[53] * 29]
