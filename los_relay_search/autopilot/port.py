"""A MAVLink 2 port over UDP, TCP or serial that never blocks a reader, and can be reopened."""

import contextlib
import re
import select
import threading
import time
from typing import Any

from pymavlink import mavutil
from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.errors import InputError

_NETWORK = re.compile(r"(udp|udpin|udpout|tcp|tcpin):([\w.-]+):(\d{1,5})")
_SERIAL = re.compile(r"(/[^,:]+)(?:[,:](\d+))?")
_DEFAULT_BAUD = 57600
_READS_PER_DRAIN = 5000  # A flood must not keep the caller from its tick.


class _Tcp(mavutil.mavtcp):  # type: ignore[misc]
    """pymavlink would print, sleep and reconnect inside the read."""

    def handle_eof(self) -> None:
        raise ConnectionResetError("closed by the other end")

    handle_disconnect = handle_eof


def check_url(url: str) -> None:
    """Refuse what is not an address. pymavlink would open a file of that name, or even run it."""
    network = _NETWORK.fullmatch(url)
    if not (0 < int(network[3]) < 65536 if network else _SERIAL.fullmatch(url)):
        raise InputError(
            f"mavlink_url {url!r} is not an address; use udpin:HOST:PORT, udpout:HOST:PORT,"
            " tcp:HOST:PORT or /dev/PORT,BAUD"
        )


class Port:
    """Any thread may send. One thread drains, and one reopens.

    Attributes:
        problem: Why the port is closed, or nothing while it is open.
    """

    def __init__(self, url: str, system_id: int, component_id: int) -> None:
        check_url(url)
        self.url = url
        self.problem = "not opened yet"
        self._connection: Any = None
        self._lock = threading.Lock()
        self._codec = mavlink.MAVLink(self, system_id, component_id)
        self._codec.robust_parsing = True

    def open(self) -> bool:
        """Open the port if it is closed, which may block, and tell whether it is open."""
        if self._connection is None:
            try:
                self._connection, self.problem = self._connect(), ""
            except (OSError, ValueError) as error:
                self.problem = f"cannot open {self.url}: {getattr(error, 'strerror', '') or error}"
        return self._connection is not None

    def close(self, problem: str = "closed") -> None:
        """Close the port."""
        connection, self._connection, self.problem = self._connection, None, problem
        if connection is not None:
            with contextlib.suppress(OSError):
                connection.close()

    def send(self, message: object) -> None:
        """Send a message, or drop it if the port is closed."""
        with self._lock:
            self._codec.send(message)

    def write(self, packet: bytes) -> None:
        """Take a packet from the codec."""
        if (connection := self._connection) is not None:
            try:
                connection.write(packet)
            except OSError as error:
                self.close(f"lost {self.url}: {error}")

    def drain(self) -> list[Any]:
        """Return every message that is waiting, oldest first."""
        messages: list[Any] = []
        connection = self._connection
        try:
            for _ in range(_READS_PER_DRAIN):
                if connection is None or not (data := connection.recv(65535)):
                    break
                messages += self._codec.parse_buffer(data) or ()
        except OSError as error:
            self.close(f"lost {self.url}: {error}")
        return messages

    def wait(self, timeout_s: float) -> None:
        """Sleep until there may be something to drain."""
        if (connection := self._connection) is None or connection.fd is None:
            time.sleep(timeout_s)
        else:
            select.select([connection.fd], [], [], timeout_s)

    def _connect(self) -> object:
        if serial := _SERIAL.fullmatch(self.url):
            return mavutil.mavserial(serial[1], baud=int(serial[2] or _DEFAULT_BAUD))
        if self.url.startswith("tcp:"):
            return _Tcp(self.url.removeprefix("tcp:"), retries=1)
        return mavutil.mavlink_connection(self.url)


def command(system_id: int, number: int, *parameters: float) -> object:
    """Make a COMMAND_LONG for a system's autopilot."""
    padded = (*parameters, *[0.0] * (7 - len(parameters)))
    component = mavlink.MAV_COMP_ID_AUTOPILOT1
    return mavlink.MAVLink_command_long_message(system_id, component, number, 0, *padded)


def heartbeat(kind: int) -> object:
    """Make the HEARTBEAT of something that is not an autopilot."""
    return mavlink.MAVLink_heartbeat_message(
        kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, mavlink.MAV_STATE_ACTIVE, 3
    )
