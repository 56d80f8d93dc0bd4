import contextlib
import math
import shutil
import subprocess
import time

import pytest
from support.devices import MACS, PASSWORD, OpenWrt

from los_relay_search.errors import InputError
from los_relay_search.radios import driver as drivers
from los_relay_search.radios.catalog import new_driver
from los_relay_search.radios.driver import RadioError
from los_relay_search.settings.links import LinkOptions


@pytest.fixture
def radio(tmp_path):
    with contextlib.closing(OpenWrt(tmp_path)) as radio:
        yield radio


@pytest.fixture
def connect():
    with contextlib.ExitStack() as stack:

        def make(radio, **more):
            driver = new_driver(LinkOptions(**radio.link(poll_hz=100, **more)), "link_1")
            return stack.enter_context(contextlib.closing(driver))

        yield make


def levels(driver, count):
    return [None if math.isnan(db := driver.read()) else db for _ in range(count)]


def test_it_reads_its_own_peers_last_frame_over_the_noise(radio, connect):
    radio.peers[MACS[1]]["signal"] = -80
    assert levels(connect(radio), 12) == [None, *[32] * 11]  # The first may be minutes old.
    assert levels(connect(radio, peer=MACS[1].lower().replace(":", "-")), 2) == [None, 12]


def test_a_lost_peer_that_stays_in_the_table_is_never_a_reading(radio, connect):
    levels(driver := connect(radio), 2)
    radio.heard.clear()  # Its inactive time stays low too, as acknowledgements can keep it.
    assert levels(driver, 5) == [None] * 5
    radio.hear(1, 11)
    assert levels(driver, 2) == [11, None]
    del radio.peers[MACS[0]]
    assert levels(driver, 1) == [None]


def test_a_frame_that_came_while_the_radio_could_not_be_asked_is_too_old(radio, connect):
    levels(driver := connect(radio), 2)
    radio.heard.clear()
    radio.hear(1, 11)
    radio.reply = 500, b""
    with pytest.raises(RadioError):
        driver.read()
    radio.reply = None
    assert levels(driver, 2) == [None, None]


def test_without_a_packet_count_the_inactive_time_decides(radio, connect):
    radio.heard.clear()
    row = radio.peers[MACS[0]]
    del row["rx"]
    driver, row["inactive"] = connect(radio), 0
    assert levels(driver, 2) == [32, 32]
    row["inactive"] = 250_000
    assert levels(driver, 2) == [None, None]
    del row["inactive"]
    with pytest.raises(RadioError, match="to tell a lost peer by"):
        driver.read()


@pytest.mark.parametrize(
    ("noise", "floor_dbm", "snr_db"),
    [("-90", None, 30), (0, None, 35), ("unknown", None, 35), (None, None, 35), (-90, -100, 40)],
)
def test_noise_may_be_text_or_unknown_and_a_set_floor_wins(
    radio, connect, noise, floor_dbm, snr_db
):
    radio.peers[MACS[0]]["noise"] = noise
    driver = connect(radio, noise_floor_dbm=floor_dbm)
    assert levels(driver, 2)[1] == snr_db
    assert ("set noise_floor_dbm" in driver.caution) == (snr_db == 35)


@pytest.mark.parametrize("signal", [0, None, "unknown", 47, -256])
def test_a_peer_that_is_heard_with_no_signal_level_is_no_shadow(
    radio, connect, monkeypatch, signal
):
    monkeypatch.setattr(drivers, "_FRESH_S", 0.3)
    radio.peers[MACS[0]]["signal"] = signal
    levels(driver := connect(radio), 1)
    with pytest.raises(RadioError, match="hears its peer, but gives no signal level"):
        driver.read()
    radio.peers[MACS[0]]["signal"] = -60
    assert levels(driver, 1) == [32]


def test_the_polls_between_beacons_with_no_level_are_no_shadow_but_a_lost_peer_is(radio, connect):
    radio.heard.clear()
    levels(driver := connect(radio), 1)
    radio.hear(1, 92)  # Which is a signal of 0.
    with pytest.raises(RadioError, match="no signal level"):
        driver.read()
    time.sleep(1.6)
    assert levels(driver, 2) == [None, None]


def test_one_frame_with_no_level_is_neither_a_fault_nor_a_shadow(radio, connect, monkeypatch):
    levels(driver := connect(radio), 1)
    answer, signals = radio.answer, iter([-60, 0, -70])

    def vary(*call):
        radio.peers[MACS[0]]["signal"] = next(signals)
        return answer(*call)

    monkeypatch.setattr(radio, "answer", vary)
    assert levels(driver, 2) == [32, 22]


@pytest.mark.parametrize("mode", ["Mesh Point", "Master", "Ad-Hoc", "Unknown"])
def test_a_downed_interface_is_no_shadow(radio, connect, mode):
    levels(driver := connect(radio), 2)
    radio.heard.clear()
    radio.peers.clear()
    assert levels(driver, 2) == [None, None]  # Still on its channel.
    radio.info = {"mode": mode}
    with pytest.raises(RadioError, match=r"wlan0 on .* is down; run `wifi up`"):
        driver.read()


def test_a_client_that_has_lost_its_access_point_and_so_its_channel_is_in_a_shadow(radio, connect):
    radio.heard, radio.peers, radio.info = set(), {}, {"mode": "Client"}
    assert levels(connect(radio), 2) == [None, None]


def test_a_user_who_may_not_ask_if_it_is_up_is_warned_and_gets_no_false_shadow(radio, connect):
    radio.info = None
    driver = connect(radio)
    assert levels(driver, 2) == [None, 32]
    assert "iwinfo info" in driver.caution
    radio.heard, radio.peers = set(), {}
    with pytest.raises(RadioError, match="allow it in rpcd's ACLs"):
        driver.read()


@pytest.mark.parametrize(("size_bytes", "size"), [(108_320, "108 kB"), (100_001, "100,001 bytes")])
def test_an_oversize_certificate_file_is_measured_in_a_unit_that_shows_it(
    radio, connect, tmp_path, size_bytes, size
):
    (bundle := tmp_path / "bundle.pem").write_bytes(b"A" * size_bytes)
    with pytest.raises(InputError, match=f"is {size}, over the limit of 100 kB; cut"):
        connect(radio, certificate_file=str(bundle))


def test_it_logs_in_once_and_again_when_the_session_has_expired(radio, connect):
    levels(driver := connect(radio), 8)
    radio.sessions.clear()
    assert levels(driver, 2) == [32, 32]
    assert radio.requests.count(("session", "login")) == 2


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((200, f'{{"error": {{"code": 6, "message": {PASSWORD!r}}}}}'.encode()), "as ubus does"),
        ((200, b'{"result": [6]}'), "refused the login in"),
        ((200, b"[" * 100_000), "as ubus does"),
        ((200, b" " * 2_000_000), "as ubus does"),
        ((404, PASSWORD.encode()), "uhttpd-mod-ubus"),
        ((307, b""), "redirects"),
    ],
)
def test_a_bad_answer_is_one_line_without_the_password(radio, connect, reply, cause):
    radio.reply = reply
    with pytest.raises(RadioError, match=cause) as raised:
        connect(radio).read()
    assert "s3cret" not in f"{raised.value!r}{raised.value.__cause__!r}"


def test_a_wrong_interface_and_a_dead_radio_are_named(radio, connect):
    with pytest.raises(RadioError, match="no wireless interface 'wlan9'"):
        connect(radio, interface="wlan9").read()
    radio.close()
    with pytest.raises(RadioError, match="does not answer: Connection refused"):
        connect(radio).read()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_login_file_may_come_from_windows(radio, connect, encoding):
    radio.login_file.write_bytes(f"relay:{PASSWORD}\r\n\r\n".encode(encoding))
    assert levels(connect(radio), 2)[1] == 32


def test_bad_addresses_and_files_are_refused_before_anything_is_sent(radio, connect):
    for address in ("192.168.1.1", "ftp://radio", "http://radio:port/", "http://[", "http://a b"):
        with pytest.raises(InputError, match=r"link_1: address .* is no URL"):
            connect(radio, address=address)
    with pytest.raises(InputError, match="holds no certificate"):
        connect(radio, certificate_file=str(radio.login_file))
    radio.login_file.write_text("s3cret\n")
    with pytest.raises(InputError, match=r"must hold one line, USER:PASSWORD$"):
        connect(radio)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is needed to make a certificate")
def test_over_https_the_login_goes_only_to_the_radio_whose_certificate_was_given(tmp_path, connect):
    def make(name):
        files = tmp_path / f"{name}.pem", tmp_path / f"{name}.key"
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=x"
        arguments = [*command.split(), "-out", files[0], "-keyout", files[1]]
        subprocess.run(arguments, check=True, capture_output=True)
        return files

    own, other = make("own"), make("other")
    with contextlib.closing(OpenWrt(tmp_path, own)) as radio:
        with pytest.raises(RadioError, match="set certificate_file"):
            connect(radio).read()
        with pytest.raises(RadioError, match="another certificate"):
            connect(radio, certificate_file=str(other[0])).read()
        assert radio.requests == []
        assert levels(connect(radio, certificate_file=str(own[0])), 8)[1:] == [32] * 7
