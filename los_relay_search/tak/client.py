"""The connection to a mesh or a TAK server. It has a thread of its own, so no tick waits for it."""

import asyncio
import contextlib
import os
import threading
import time
from collections import deque
from collections.abc import Sequence
from configparser import ConfigParser
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.mission.signals import TerminalFix
from los_relay_search.mission.supervisor import Supervisor
from los_relay_search.settings.schema import Settings
from los_relay_search.tak import events
from los_relay_search.tak.events import LONGEST_EVENT, Event, Marker
from los_relay_search.tak.markers import markers_of
from los_relay_search.tak.positions import Positions

_MOST_EVENTS_PER_S = 200  # A flood must not keep the interpreter from the control loop.
_CONNECT_S, _RETRY_S = 10.0, 3.0
_SILENCE_S = 120.0  # A server that has gone without a word is dialled again after this long.
_SHOW_PERIOD_S, _STALE_AFTER_S = 3.0, 15
_COMPLAIN_FOR_S = 60.0


class TakClient:
    """Call `start`, `take_fixes` each tick, and `show` now and then. It obeys nothing it hears."""

    def __init__(self, settings: Settings) -> None:
        self._options, self._positions = settings.tak, Positions(settings)
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS_PER_S)
        self._markers: tuple[float, Sequence[Marker]] = 0.0, ()
        self._problem, self._misread = "", (0.0, "")
        self._is_closing = threading.Event()

    def start(self) -> None:
        """Connect, and again whenever the connection is lost."""
        threading.Thread(target=self._keep_connected, name="tak", daemon=True).start()

    def close(self) -> None:
        """Stop."""
        self._is_closing.set()

    def take_fixes(self) -> tuple[TerminalFix, ...]:
        """Hand over each terminal's newest fix, if it has had one since the last call."""
        heard = (self._events.popleft() for _ in range(len(self._events)))
        fixes = filter(None, (self._positions.take(event, time.time()) for event in heard))
        return tuple({fix.terminal: fix for fix in fixes}.values())

    def show(self, supervisor: Supervisor, geoid_m: float) -> None:
        """Put the sortie on the map, for as long as that is renewed."""
        self._markers = time.monotonic(), markers_of(supervisor, geoid_m)

    def warnings(self) -> list[str]:
        """Say what is wrong now, in a line each."""
        if self._problem:
            return [f"tak.url {self._options.url}: {self._problem}"]
        until_s, why = self._misread
        ignored = [f"an event from tak.url was ignored: {why}"] * (time.monotonic() < until_s)
        return [*self._positions.warnings(time.time()), *ignored]

    def _keep_connected(self) -> None:
        while not self._is_closing.is_set():
            try:
                asyncio.run(self._converse())
            except Exception as error:  # noqa: BLE001 - pytak raises SyntaxError, among others.
                self._problem = _cause(error)
            self._is_closing.wait(_RETRY_S)

    async def _converse(self) -> None:
        reader, writer = await asyncio.wait_for(events.connect(self._config()), _CONNECT_S)
        self._problem = ""
        hearing = asyncio.create_task(self._hear(reader))
        try:
            while not (hearing.done() or self._is_closing.is_set()):
                await self._show(writer)
                await asyncio.wait([hearing], timeout=_SHOW_PERIOD_S)
            if hearing.done():
                hearing.result()
        finally:
            for end in (reader, writer):
                with contextlib.suppress(AttributeError):  # A stream closes by its writer alone.
                    end.close()

    def _config(self) -> Any:  # noqa: ANN401
        options, parser = self._options, ConfigParser(interpolation=None)
        is_listening = options.url.startswith("udp:") and not options.callsign
        parser["tak"] = {
            "COT_URL": options.url.replace("udp:", "udp+ro:") if is_listening else options.url,
            "PYTAK_MULTICAST_LOCAL_ADDR": options.local_address or "0.0.0.0",  # noqa: S104
            "PYTAK_TLS_CLIENT_CERT": os.path.expanduser(options.certificate_file),  # noqa: PTH111
            "PYTAK_TLS_CLIENT_KEY": os.path.expanduser(options.certificate_file),  # noqa: PTH111
            "PYTAK_TLS_CLIENT_CAFILE": os.path.expanduser(options.authority_file),  # noqa: PTH111
        }
        return parser["tak"]

    async def _hear(self, reader: Any) -> None:  # noqa: ANN401
        if isinstance(reader, asyncio.StreamReader):
            with contextlib.suppress(asyncio.TimeoutError):
                while True:
                    self._take(await asyncio.wait_for(_next_in(reader), _SILENCE_S))
                    await asyncio.sleep(1 / _MOST_EVENTS_PER_S)
            return
        # A mesh cannot be made to wait, and pytak would queue its packets without limit.
        taken_s: deque[float] = deque(maxlen=_MOST_EVENTS_PER_S)
        while True:
            packet, _ = await reader.recv()
            if len(taken_s) < _MOST_EVENTS_PER_S or time.monotonic() - taken_s[0] > 1:
                taken_s.append(time.monotonic())
                self._take(packet)

    def _take(self, packet: bytes) -> None:
        try:
            self._events.append(events.parse(packet))
        except InputError as error:
            self._misread = time.monotonic() + _COMPLAIN_FOR_S, str(error)

    async def _show(self, writer: Any) -> None:  # noqa: ANN401
        renewed_s, markers = self._markers
        for marker in markers if time.monotonic() - renewed_s < _SHOW_PERIOD_S else ():
            packet = marker.as_xml(_STALE_AFTER_S)
            if isinstance(writer, asyncio.StreamWriter):
                writer.write(packet)
                await asyncio.wait_for(writer.drain(), _CONNECT_S)
            else:
                await writer.send(packet)


async def _next_in(stream: asyncio.StreamReader) -> bytes:
    """Cut the next event from a server's stream. pytak's own reader knows only XML's ending."""
    while (first := await stream.readexactly(1)).isspace():
        pass
    if first != events.PROTOBUF:
        return first + await stream.readuntil(b"</event>")
    length = 0
    for shift in (0, 7, 14):  # A varint.
        (byte,) = await stream.readexactly(1)
        length |= (byte & 0x7F) << shift
        if byte < 0x80 and length <= LONGEST_EVENT:
            return events.from_stream(await stream.readexactly(length))
    raise asyncio.LimitOverrunError("", 0)


def _cause(error: BaseException) -> str:
    error = error.__cause__ or error
    if isinstance(error, asyncio.LimitOverrunError):
        return f"the server sent an event of over {LONGEST_EVENT // 1024} kB"
    if isinstance(error, asyncio.IncompleteReadError):
        return "the server closed the connection"
    if isinstance(error, (TimeoutError, asyncio.TimeoutError, asyncio.CancelledError)):
        return "the server does not answer"
    return str(getattr(error, "strerror", None) or error)
