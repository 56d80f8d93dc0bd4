"""UDP, TCP and serial, held exclusively and never blocking once open.

pymavlink's own connections share their port with any other process, and wait in a write.
"""

import contextlib
import errno
import fcntl
import os
import re
import socket
import struct
import termios
from collections import deque
from typing import Protocol

import serial

from los_relay_search.errors import InputError

IN_USE = "another process has it open; stop that one, or share the port through a MAVLink router"

_NETWORK = re.compile(r"(udp|udpin|udpout|tcp|tcpin):([\w.-]+):(\d{1,5})")
_SERIAL = re.compile(r"(/[^,:]+)(?:[,:](\d+))?")
_DEFAULT_BAUD = 57600
_READ_BYTES = 65535
_CONNECT_S = 2.0
_MOST_PEERS = 8
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Transport(Protocol):
    """Carries bytes. Each method raises OSError once the transport is lost."""

    def fileno(self) -> int:
        """Return the descriptor to wait on."""

    def read(self) -> bytes:
        """Return some of what has come, or nothing."""

    def write(self, packet: bytes) -> bool:
        """Send a packet, or else drop it whole and return False."""

    def discard_unsent(self) -> None:
        """Drop what the system has queued, so that it cannot arrive late."""

    def close(self) -> None:
        """Let go of the port."""


def check_url(url: str, name: str = "mavlink_url") -> None:
    """Refuse what is not an address."""
    network = _NETWORK.fullmatch(url)
    if not (0 < int(network[3]) < 65536 if network else _SERIAL.fullmatch(url)):
        raise InputError(
            f"{name} {url!r} is not an address; use udpin:HOST:PORT, udpout:HOST:PORT,"
            " tcp:HOST:PORT or /dev/PORT,BAUD"
        )


def open_transport(url: str) -> Transport:
    """Open an address, which may block."""
    try:
        if device := _SERIAL.fullmatch(url):
            return _Serial(device[1], int(device[2] or _DEFAULT_BAUD))
        scheme, host, port = url.split(":")
        address = socket.gethostbyname(host), int(port)
        if scheme == "tcp":
            return _Tcp(socket.create_connection(address, _CONNECT_S))
        if scheme == "tcpin":
            return _TcpServer(address)
        return _Udp(address, listens=scheme != "udpout")
    except OSError as error:
        if error.errno in (errno.EADDRINUSE, errno.EBUSY, errno.EWOULDBLOCK):
            raise OSError(error.errno, IN_USE) from error
        raise


class _Udp:
    def __init__(self, address: tuple[str, int], *, listens: bool) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._listens = listens
        self._peers = deque([] if listens else [address], _MOST_PEERS)
        if listens:
            try:
                self._socket.bind(address)  # Without SO_REUSEADDR, so that nobody else can.
            except OSError:
                self.close()
                raise

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self) -> bytes:
        try:
            data, peer = self._socket.recvfrom(_READ_BYTES)
        except BlockingIOError:
            return b""
        if self._listens and peer not in self._peers:
            self._peers.append(peer)
        return data

    def write(self, packet: bytes) -> bool:
        is_sent = False
        for peer in tuple(self._peers):
            with contextlib.suppress(OSError):  # A full buffer or a pulled cable may pass.
                is_sent = self._socket.sendto(packet, peer) > 0
        return is_sent

    def discard_unsent(self) -> None:
        pass

    def close(self) -> None:
        self._socket.close()


class _Stream:
    """A descriptor that may take half a packet. The other half then goes before any new one."""

    def __init__(self, descriptor: int) -> None:
        os.set_blocking(descriptor, False)
        self._descriptor, self._unsent = descriptor, b""

    def fileno(self) -> int:
        return self._descriptor

    def read(self) -> bytes:
        try:
            data = os.read(self._descriptor, _READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionResetError("closed by the other end")
        return data

    def write(self, packet: bytes) -> bool:
        with contextlib.suppress(BlockingIOError):
            if self._unsent:
                self._unsent = self._unsent[os.write(self._descriptor, self._unsent) :]
            if not self._unsent:
                self._unsent = packet[os.write(self._descriptor, packet) :]
                return True
        return False


class _Serial(_Stream):
    def __init__(self, device: str, baud: int) -> None:
        # The lock binds root, and programs that ask for it. TIOCEXCL binds everyone else.
        # The timeout makes an empty read raise, so that no bytes can mean a port that is gone.
        self._serial = serial.Serial(device, baud, exclusive=True, inter_byte_timeout=0)
        super().__init__(self._serial.fileno())
        fcntl.ioctl(self._descriptor, termios.TIOCEXCL)

    def discard_unsent(self) -> None:
        self._unsent = b""
        with contextlib.suppress(termios.error):
            termios.tcflush(self._descriptor, termios.TCOFLUSH)

    def close(self) -> None:
        self.discard_unsent()  # Or closing would wait for it.
        with contextlib.suppress(OSError):
            fcntl.ioctl(self._descriptor, termios.TIOCNXCL)
        self._serial.close()


class _Tcp(_Stream):
    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super().__init__(connection.fileno())

    def discard_unsent(self) -> None:
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        raise ConnectionAbortedError("reset, to drop setpoints that would come too late")

    def close(self) -> None:
        self._socket.close()


class _TcpServer:
    """Talks to the first that connects."""

    def __init__(self, address: tuple[str, int]) -> None:
        self._listener = socket.create_server(address)
        self._listener.setblocking(False)  # noqa: FBT003
        self._peer: _Tcp | None = None

    def fileno(self) -> int:
        return (self._peer or self._listener).fileno()

    def read(self) -> bytes:
        with contextlib.suppress(BlockingIOError):
            self._peer = self._peer or _Tcp(self._listener.accept()[0])
        return self._peer.read() if self._peer else b""

    def write(self, packet: bytes) -> bool:
        return self._peer is not None and self._peer.write(packet)

    def discard_unsent(self) -> None:
        if self._peer:
            self._peer.discard_unsent()

    def close(self) -> None:
        if self._peer:
            self._peer.close()
        self._listener.close()
