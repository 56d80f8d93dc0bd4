"""Our client against pytak's own, and against a small server on loopback."""

import asyncio
import contextlib
import math
import shutil
import socket
import ssl
import subprocess
import sys
import time
from configparser import ConfigParser
from pathlib import Path
from xml.etree import ElementTree as ET

import pytest
import takproto
from support.rig import Rig
from support.team_map import event_xml, pytak
from support.town import FRAME, town_settings, write_town

from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.sim.processes import Simulation, free_ports
from los_relay_search.tak import client as client_module
from los_relay_search.tak.team_map import TeamMap

MESH_URL = "udp://239.2.3.1:6969"
NAME = 'Relay <1> & "2"'


@contextlib.contextmanager
def connected(url, **values):
    values = {"tak.url": url, "terminal_2.callsign": "ALPHA", **values}
    team_map = TeamMap(town_settings(values))
    team_map.start()
    with contextlib.closing(team_map):
        yield team_map


def until(condition):
    give_up_s = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < give_up_s
        time.sleep(0.02)
    return result


def east_of_next_fix(team_map):
    (fix,) = until(team_map.take_fixes)
    return round(FRAME.to_enu(GeoPoint(*fix[1:])).x)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(client_module, "_RETRY_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(60)
        yield listening


def url_of(server, scheme="tcp"):
    return f"{scheme}://127.0.0.1:{server.getsockname()[1]}"


def test_a_servers_xml_and_protobuf_are_read_in_any_pieces_and_after_a_bad_event(server):
    with connected(url_of(server)) as team_map, server.accept()[0] as peer:
        for east_m in (10, 20, 30):
            packet = event_xml(Vec3(east_m, 0, 0)) + b"\n"
            if east_m == 20:
                packet = bytes(takproto.xml2proto(packet, takproto.TAKProtoVer.STREAM))
            peer.sendall(b"<event>?</event>" + packet[:50])
            time.sleep(0.05)
            peer.sendall(packet[50:])
            assert east_of_next_fix(team_map) == east_m
        (line,) = team_map.warnings()
        assert line.startswith("an event from tak.url was ignored: it is not Cursor-on-Target")


@pytest.mark.parametrize(
    ("packet", "words"),
    [
        (b"", "the server closed the connection"),
        (b"<event>" + b"x" * 70_000, "an event of over 64 kB"),
        (b"\xbf\xff\xff\x7f", "an event of over 64 kB"),
    ],
    ids=["closed", "endless XML", "huge protobuf"],
)
def test_a_connection_that_fails_is_named_and_made_again(server, packet, words):
    with connected(url_of(server)) as team_map:
        with server.accept()[0] as peer:
            peer.sendall(packet)
            peer.shutdown(socket.SHUT_WR)
            until(lambda: words in str(team_map.warnings()))
        with server.accept()[0] as peer:
            peer.sendall(event_xml(Vec3(10, 0, 0)))
            assert (east_of_next_fix(team_map), team_map.warnings()) == (10, [])


def test_an_address_where_nothing_listens_is_named():
    with connected(url := f"tcp://127.0.0.1:{free_ports()[0]}") as team_map:
        until(lambda: team_map.warnings()[0].startswith(f"tak.url {url}: Connect call failed"))


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
@pytest.mark.parametrize("is_trusted", [True, False])
def test_tls_needs_a_server_that_the_authority_vouches_for(server, tmp_path, is_trusted):
    for name in ("server", "aircraft"):
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "-"]
        subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
        made = subprocess.run(
            ["openssl", "req", "-x509", *key, *subject], check=True, capture_output=True
        )
        (tmp_path / name).write_bytes(made.stdout)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=tmp_path / "aircraft")
    context.load_cert_chain(tmp_path / "server")
    context.verify_mode = ssl.CERT_REQUIRED
    files = {"tak.certificate_file": str(tmp_path / "aircraft")}
    files["tak.authority_file"] = str(tmp_path / ("server" if is_trusted else "aircraft"))
    with connected(url_of(server, "tls"), **files) as team_map:
        if is_trusted:
            with context.wrap_socket(server.accept()[0], server_side=True) as peer:
                peer.sendall(event_xml(Vec3(10, 0, 0)))
                assert east_of_next_fix(team_map) == 10
        else:
            with pytest.raises(ssl.SSLError):
                context.wrap_socket(server.accept()[0], server_side=True)
            until(lambda: "certificate verify failed" in str(team_map.warnings()))


@pytest.mark.parametrize("callsign", ["", "RELAY"])
def test_without_a_callsign_of_its_own_it_sends_nothing(server, callsign):
    rig = Rig({"tak.url": url_of(server), "tak.callsign": callsign})
    rig.run(5)
    with contextlib.closing(TeamMap(rig.settings)) as team_map:
        team_map.show(rig.supervisor, 0.0)
        team_map.start()
        with server.accept()[0] as peer:
            peer.shutdown(socket.SHUT_WR)  # It shows its markers before it first listens.
            assert bool(peer.recv(1)) == bool(callsign)


def test_a_flood_on_the_mesh_is_dropped_and_not_queued(monkeypatch):
    monkeypatch.setattr(client_module, "_MOST_EVENTS_PER_S", 1)
    address = "127.0.0.1", free_ports()[0]
    with (
        connected("udp://{}:{}".format(*address)) as team_map,
        socket.socket(type=socket.SOCK_DGRAM) as peer,
    ):

        def is_heard(east_m):
            peer.sendto(event_xml(Vec3(east_m, 0, 0)), address)
            fixes = team_map.take_fixes()
            return fixes and round(FRAME.to_enu(GeoPoint(*fixes[0][1:])).x) == east_m

        until(lambda: is_heard(10))
        for _ in range(100):  # Queued, they would outlast the wait for the next.
            is_heard(10)
        until(lambda: is_heard(20))


def test_a_simulation_stays_off_the_real_teams_map(tmp_path):
    values = {"tak.url": MESH_URL, "tak.callsign": "RELAY", "terminal_2.callsign": "ALPHA"}
    world, settings = write_town(tmp_path, values)
    told = Simulation(str(world), settings).nodes()["relay_search"]
    assert not any(told.get(name) for name in values)


def test_the_mesh_against_pytaks_own_client():
    """It multicasts, so it runs in a network namespace of its own."""
    isolated = ["unshare", "--map-root-user", "--net", "sh", "-c"]
    set_up = "ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo"
    if not shutil.which("unshare") or subprocess.run([*isolated, set_up], check=False).returncode:
        pytest.skip("no network namespace can be made here")
    run = f'{set_up} && PYTHONPATH="$1" exec "$0" "$2"'
    arguments = sys.executable, Path(__file__).parents[1], __file__
    done = subprocess.run(
        [*isolated, run, *arguments], capture_output=True, text=True, check=False, timeout=120
    )
    assert done.returncode == 0, done.stderr


async def talk_on_the_mesh():
    values = {"tak.url": MESH_URL, "tak.callsign": NAME, "budget.endurance_s": 1200}
    rig = Rig(values)
    rig.until("TRANSIT")
    config = ConfigParser()
    config["atak"] = {"COT_URL": MESH_URL}
    reader, writer = await pytak.protocol_factory(config["atak"])
    with connected(MESH_URL, **{"tak.callsign": NAME}) as team_map:
        packet = asyncio.ensure_future(reader.recv())
        while not packet.done():  # Markers lapse unless they are renewed, as the node does.
            team_map.show(rig.supervisor, 48.0)
            await asyncio.wait([packet], timeout=0.5)
        event = ET.fromstring(packet.result()[0])  # noqa: S314
        for east_m, encode in ((10, bytes), (20, takproto.xml2proto)):
            await asyncio.sleep(0.01)  # Protobuf rounds down to 1 ms, and an older fix is dropped.
            await writer.send(bytes(encode(event_xml(Vec3(east_m, 0, 0)))))
            assert east_of_next_fix(team_map) == east_m
        assert team_map.warnings() == []
    lat_deg, lon_deg, above_m = (float(event.find("point").get(k)) for k in ("lat", "lon", "hae"))
    shown_m = FRAME.to_enu(GeoPoint(lat_deg, lon_deg, above_m - 48 - rig.px4.start_amsl_m))
    assert math.dist(shown_m, rig.position_m) < 0.1
    assert event.find("detail/contact").get("callsign") == NAME
    assert event.findtext("detail/remarks").startswith("TRANSIT, SNR")
    assert event.findtext("detail/remarks").endswith("min left")


if __name__ == "__main__":
    asyncio.run(talk_on_the_mesh())
