import re
import time

import pytest
import takproto
from hypothesis import given
from hypothesis import strategies as st
from support.team_map import event_xml
from support.town import FRAME, town_settings

from los_relay_search import InputError
from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.tak.events import parse
from los_relay_search.tak.positions import Positions

MESH = {"tak.url": "udp://239.2.3.1:6969", "terminal_2.callsign": "ALPHA"}
HERE_M = Vec3(30, 40, 0)


def as_protobuf(xml):
    return bytes(takproto.xml2proto(xml, takproto.TAKProtoVer.MESH))


class Team:
    def __init__(self, **values):
        self.positions = Positions(town_settings(MESH | values))

    def hear(self, packet, after_s=0):
        fix = self.positions.take(parse(packet), time.time() + after_s)
        return fix and tuple(round(m) for m in FRAME.to_enu(GeoPoint(*fix[1:]))[:2])

    def warnings(self, after_s=0):
        return "".join(self.positions.warnings(time.time() + after_s))


@pytest.mark.parametrize("encode", [bytes, as_protobuf])
@pytest.mark.parametrize("name", ["ALPHA", "ANDROID-1"])
@pytest.mark.parametrize("point", [{}, {"ce": 9999999, "hae": 9999999}])
def test_a_callsign_or_a_uid_places_its_terminal(encode, name, point):
    team = Team(**{"terminal_2.callsign": name})
    assert (team.hear(encode(event_xml(HERE_M, **point))), team.warnings()) == ((30, 40), "")


@pytest.fixture
def _east_of_utc():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    "time_text", [b"%s+00:00", b"%sZ", b"%s.1Z", b"%s.123456789Z", b"%s"], ids=repr
)
@pytest.mark.usefixtures("_east_of_utc")
def test_times_and_details_as_other_programs_write_them(time_text):
    xml = re.sub(rb"(\d\d:\d\d:\d\d)[^\"]*", lambda m: time_text % m[1], event_xml(HERE_M))
    assert Team().hear(xml.replace(b"<detail>", b'<detail><status battery="87.5"/>')) == (30, 40)


@pytest.mark.parametrize("encode", [bytes, as_protobuf])
@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"lat": 0, "lon": 0}, "has no position"),
        ({"lat": 9999999, "lon": 9999999}, "has no position"),
        ({"lat": 91}, "not on Earth"),
        ({"stale": -5}, "stale already; check its clock"),
        ({"ce": 300}, "only to 300 m, over tak.worst_accuracy_m"),
        (
            {"callsign": "Alpha"},
            "'ALPHA' is no callsign or UID that has been heard; heard: 'Alpha'",
        ),
        ({"kind": "b-t-f"}, "heard: nobody"),
    ],
)
def test_a_bad_event_moves_nothing_and_gets_one_line(encode, event, words):
    team = Team()
    assert team.hear(encode(event_xml(HERE_M, **event))) is None
    assert words in team.warnings()
    assert (team.hear(event_xml(HERE_M)), team.warnings()) == ((30, 40), "")


def test_a_position_that_is_not_renewed_is_called_stale():
    team = Team()
    team.hear(event_xml(HERE_M))
    assert (team.warnings(50), "has gone stale" in team.warnings(70)) == ("", True)


def test_an_event_that_comes_late_is_dropped():
    team, older = Team(), event_xml(Vec3(0, 0, 0))
    time.sleep(0.01)
    assert (team.hear(event_xml(HERE_M)), team.hear(older)) == ((30, 40), None)


def test_a_rough_fix_moves_it_only_by_more_than_its_error():
    team = Team()
    places = [team.hear(event_xml(Vec3(x, 0, 0), ce=30)) for x in (0, 25, -20, 45)]
    assert places == [(0, 0), (0, 0), (0, 0), (45, 0)]


def test_a_second_device_with_the_callsign_counts_only_once_the_first_is_stale():
    team, second = Team(), event_xml(Vec3(0, 0, 0), uid="ANDROID-2", stale=300)
    team.hear(event_xml(HERE_M))
    assert (team.hear(second), "two devices" in team.warnings()) == (None, True)
    assert team.hear(second, after_s=70) == (0, 0)


@pytest.mark.parametrize(
    "packet",
    [
        b"",
        b"<event/>",
        b"\xbf\x02\xbf",
        b'<!DOCTYPE e [<!ENTITY a "b">]>' + event_xml(HERE_M).partition(b"\n")[2],
        event_xml(HERE_M).decode().replace("UTF-8", "UTF-16").encode("utf-16"),
    ],
    ids=["empty", "bare", "version 2", "entities", "UTF-16, which could hide them"],
)
def test_what_is_no_event_is_refused(packet):
    with pytest.raises(InputError, match="not Cursor-on-Target"):
        parse(packet)


@given(st.sampled_from([bytes, as_protobuf]), st.data())
def test_a_damaged_event_gives_a_place_on_earth_or_nothing(encode, data):
    packet = bytearray(encode(event_xml(HERE_M)))
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, 420)) % len(packet)
        words = st.sampled_from([b"nan", b"inf", b"-", b"9e999", b'"'])
        packet[at : at + data.draw(st.integers(0, 9))] = data.draw(st.binary(max_size=4) | words)
    try:
        fix = Team().positions.take(parse(bytes(packet)), 0.0)
    except InputError:
        return
    assert fix is None or (abs(fix.lat_deg) <= 90 and abs(fix.lon_deg) <= 180)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"tak.url": ""}, "tak.url must be udp://239.2.3.1:6969 for ATAK's mesh"),
        ({"tak.url": "tls://me:s3cret@host:8089"}, "with no login$"),
        ({"tak.url": "file://log:1"}, "tak.url must be"),
        ({"tak.url": "tcp://host:99999"}, "tak.url must be"),
        ({"tak.url": "tls://host:8089"}, "needs tak.certificate_file"),
        ({"tak.local_address": "wlan0"}, "are IPv4"),
        ({"tak.url": "udp://127.0.0.1:4242", "tak.callsign": "R"}, "needs a multicast group or a"),
        ({"tak.callsign": "ALPHA"}, "given twice"),
        ({"terminal_1.callsign": "A" * 101}, "up to 100 characters"),
        ({"terminal_2.system_id": 9}, "has both a system_id and a callsign"),
    ],
)
def test_bad_settings_get_one_line(values, words):
    with pytest.raises(InputError, match=words):
        town_settings(MESH | values)
