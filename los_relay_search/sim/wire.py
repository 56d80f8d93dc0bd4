"""A MAVLink cable in memory, which can lose packets, be cut, or refuse a write."""

import random
from collections import deque
from collections.abc import Callable


class WireEnd:
    """A `Channel`. Its faults apply to what it sends.

    Attributes:
        loss: The share of packets that never arrive; 1 for a cut wire.
        is_blocked: Whether writes are refused, as when flow control has stopped a serial port.
        tap: Is shown every packet that is written, and whether it arrives.
        read_tap: Is shown every packet as it is read at this end.
    """

    def __init__(self, inbox: deque[bytes], outbox: deque[bytes], chance: random.Random) -> None:
        self._inbox, self._outbox, self._chance = inbox, outbox, chance
        self.loss, self.is_blocked = 0.0, False
        self.tap: Callable[[bytes, bool], None] | None = None
        self.read_tap: Callable[[bytes], None] | None = None

    def fileno(self) -> int:
        """There is nothing to wait on."""
        raise OSError("a wire in memory has no descriptor")

    def read(self) -> bytes:
        """Return the oldest packet, or nothing."""
        packet = self._inbox.popleft() if self._inbox else b""
        if packet and self.read_tap:
            self.read_tap(packet)
        return packet

    def write(self, packet: bytes) -> bool:
        """Send a packet. The sender cannot tell that it was lost."""
        if self.is_blocked:
            return False
        arrives = not self.loss or self._chance.random() >= self.loss
        if self.tap:
            self.tap(packet, arrives)
        if arrives:
            self._outbox.append(packet)
        return True

    def discard_unsent(self) -> None:
        """Nothing waits on this side."""

    def close(self) -> None:
        """Drop what has not been read."""
        self._inbox.clear()


def wire(chance: random.Random) -> tuple[WireEnd, WireEnd]:
    """Return both ends of a new wire."""
    one: deque[bytes] = deque()
    other: deque[bytes] = deque()
    return WireEnd(one, other, chance), WireEnd(other, one, chance)
