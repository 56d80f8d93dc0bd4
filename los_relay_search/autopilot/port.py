"""A MAVLink 2 port that never blocks a reader or a writer, and can be reopened."""

import contextlib
import select
import threading
import time
from collections.abc import Callable
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mavlink  # The common set, and more.

from los_relay_search.autopilot.transports import Transport, check_url, open_transport

_READS_PER_DRAIN = 5000  # A flood must not keep the caller from its tick.


class Port:
    """Any thread may send. One thread drains, and one reopens.

    Attributes:
        transport: What carries the bytes, while the port is open.
        problem: Why the port is closed, or nothing while it is open.
    """

    def __init__(
        self,
        url: str,
        system_id: int,
        component_id: int,
        connect: Callable[[str], Transport] = open_transport,
    ) -> None:
        check_url(url)
        self.url, self._connect, self._system_id = url, connect, system_id
        self.transport: Transport | None = None
        self.problem = "not opened yet"
        self._lock = threading.RLock()  # A descriptor must not be closed under another thread.
        self._codec = mavlink.MAVLink(None, system_id, component_id)
        self._codec.robust_parsing = True

    def open(self) -> bool:
        """Open the port if it is closed, which may block, and tell whether it is open."""
        if self.transport is None:
            try:
                self.transport, self.problem = self._connect(self.url), ""
            except (OSError, ValueError) as error:
                self.problem = f"cannot open {self.url}: {getattr(error, 'strerror', '') or error}"
        return self.transport is not None

    def close(self, problem: str = "closed") -> None:
        """Close the port."""
        with self._lock:
            transport, self.transport, self.problem = self.transport, None, problem
            if transport is not None:
                with contextlib.suppress(OSError):
                    transport.close()

    def send(self, message: Any, as_system: int = 0) -> bool:  # noqa: ANN401
        """Send a message, and tell whether it left. A closed or full port drops it."""
        with self._lock:
            self._codec.srcSystem = as_system or self._system_id
            packet, self._codec.seq = message.pack(self._codec), (self._codec.seq + 1) % 256
            return bool(self._use(lambda transport: transport.write(packet)))

    def forward(self, message: Any) -> None:  # noqa: ANN401
        """Pass on somebody else's message as it came."""
        self._use(lambda transport: transport.write(bytes(message.get_msgbuf())))

    def discard_unsent(self) -> None:
        """Drop what is still queued on this side."""
        self._use(lambda transport: transport.discard_unsent())

    def drain(self) -> list[Any]:
        """Return every message that is waiting, oldest first."""
        messages: list[Any] = []
        for _ in range(_READS_PER_DRAIN):
            if not (data := self._use(lambda transport: transport.read())):
                break
            messages += self._codec.parse_buffer(data) or ()
        return messages

    def wait(self, timeout_s: float) -> None:
        """Sleep until there may be something to drain."""
        if self.transport is None:
            time.sleep(timeout_s)
        else:
            select.select([self.transport], [], [], timeout_s)

    def _use(self, action: Callable[[Transport], object]) -> object:
        with self._lock:
            try:
                return None if self.transport is None else action(self.transport)
            except OSError as error:
                self.close(f"lost {self.url}: {error}")
                return None


def payload(message: Any) -> bytes:  # noqa: ANN401
    """Return a received message's fields as bytes, with those that pymavlink does not know."""
    packet = message.get_msgbuf()
    is_v2 = packet[0] == mavlink.PROTOCOL_MARKER_V2
    return bytes(packet[mavlink.HEADER_LEN_V2 if is_v2 else mavlink.HEADER_LEN_V1 :][: packet[1]])


def command(system_id: int, number: int, *parameters: float) -> object:
    """Make a COMMAND_LONG for a system's autopilot."""
    padded = (*parameters, *[0.0] * (7 - len(parameters)))
    component = mavlink.MAV_COMP_ID_AUTOPILOT1
    return mavlink.MAVLink_command_long_message(system_id, component, number, 0, *padded)


def heartbeat(kind: int, custom_mode: int = 0) -> object:
    """Make the HEARTBEAT of something that is not an autopilot."""
    return mavlink.MAVLink_heartbeat_message(
        kind, mavlink.MAV_AUTOPILOT_INVALID, 0, custom_mode, mavlink.MAV_STATE_ACTIVE, 3
    )
