"""Reads one MCAP or sqlite3 file of a bag from its start, for as long as it makes sense.

The files are read directly, because a bag's metadata may be missing or wrong, and readers that
rely on an index refuse a file that was cut short.
"""

import contextlib
import sqlite3
import struct
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import zstandard
from mcap.exceptions import McapError
from mcap.records import Channel, McapRecord, Message, Schema, Statistics

from los_relay_search.errors import InputError
from los_relay_search.recording import mcap_records, unpacking

# lz4 raises RuntimeError, and a length made of junk gives one of the last three.
_BROKEN_MCAP = (
    *(McapError, struct.error, zstandard.ZstdError, ValueError, KeyError, RuntimeError),
    *(OSError, OverflowError, MemoryError),
)
# A view is a program, which need never end.
_VIEWS_FOR_TABLES = (
    "SELECT 1 FROM sqlite_master WHERE type = 'view'"
    " AND lower(name) IN ('messages', 'topics', 'message_definitions')"
)


class Topic(NamedTuple):
    """A topic's name, its message type, and that type's .msg text if the bag has it."""

    name: str
    kind: str
    definition: bytes = b""


Raw = tuple[Topic, int, bytes]  # With the time of arrival in nanoseconds, and the encoded message.


class Storage(ABC):
    """One file. `is_broken` is set when reading finds that it does not end as it should."""

    def __init__(self, path: Path, packed: Path | None = None) -> None:
        """`packed` is the user's own file, if this one was unpacked from it."""
        self.is_broken = False
        self._path, self._name = path, path.name
        self._packed_bytes = (packed or path).stat().st_size

    @abstractmethod
    def counts(self) -> Counter[Topic]:
        """Count each topic's messages. A topic that has none is listed too."""

    @abstractmethod
    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        """Yield the messages of some topics, in the order stored."""


class McapStorage(Storage):
    """An MCAP file, with any compression of its chunks."""

    def counts(self) -> Counter[Topic]:
        """Take the counts from the summary; where there is none, read the whole file."""
        with self._path.open("rb") as stream, contextlib.suppress(*_BROKEN_MCAP):
            if counts := self._counts_in_summary(stream):
                return counts
        return Counter(topic for topic, _, _ in self._messages(None))

    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        """Yield the messages of some topics, in the order stored."""
        for raw in self._messages(names):
            unpacking.check_message(raw[0].name, len(raw[2]))
            yield raw

    def _counts_in_summary(self, stream: BinaryIO) -> Counter[Topic]:
        catalog, by_channel = _Catalog(), {}
        for record in mcap_records.in_summary(stream, self._name):
            if isinstance(record, Statistics):
                by_channel = record.channel_message_counts
            catalog.take(record)
        counts: Counter[Topic] = Counter()
        for number, topic in catalog.topics.items() if by_channel else ():
            counts[topic] += by_channel.get(number, 0)
        return counts

    def _messages(self, names: Collection[str] | None) -> Iterator[Raw]:
        catalog, limit = _Catalog(), unpacking.UnpackingLimit(self._name, self._packed_bytes)
        with self._path.open("rb") as stream:
            try:
                for record in mcap_records.from_start(stream, limit):
                    if not isinstance(record, Message):
                        catalog.take(record)
                        continue
                    topic = catalog.topics[record.channel_id]
                    if names is None or topic.name in names:
                        yield topic, record.log_time, record.data
            except InputError:
                raise
            except _BROKEN_MCAP:
                self.is_broken = True


class _Catalog:
    """The topics of an MCAP file, by the number of their channel."""

    def __init__(self) -> None:
        self.topics: dict[int, Topic] = {}
        self._schemas: dict[int, Schema] = {}

    def take(self, record: McapRecord) -> None:
        if isinstance(record, Schema):
            self._schemas[record.id] = record
        elif isinstance(record, Channel):
            schema = self._schemas.get(record.schema_id)
            text = schema.data if schema and schema.encoding == "ros2msg" else b""
            self.topics[record.id] = Topic(record.topic, schema.name if schema else "", text)


class SqliteStorage(Storage):
    """An sqlite3 file, of any schema version."""

    def counts(self) -> Counter[Topic]:
        """Count the rows that can be read."""
        counts: Counter[Topic] = Counter()
        with self._connection() as database:
            topics = _topics(database)
            counts.update(dict.fromkeys(topics.values(), 0))
            for (number,) in database.execute("SELECT topic_id FROM messages ORDER BY id"):
                counts[topics[number]] += 1
        return counts

    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        """Yield the messages of some topics. The data of the others is never loaded."""
        with self._connection() as database:
            topics = {n: topic for n, topic in _topics(database).items() if topic.name in names}
            marks = ",".join("?" * len(topics))
            query = (
                "SELECT topic_id, timestamp, length(data),"  # noqa: S608
                " CASE WHEN length(data) <= ? THEN data END"
                f" FROM messages WHERE topic_id IN ({marks}) ORDER BY id"
            )
            rows = database.execute(query, [unpacking.LARGEST_MESSAGE_BYTES, *topics])
            for number, time_ns, size_bytes, data in rows:
                unpacking.check_message(topics[number].name, size_bytes)
                yield topics[number], int(time_ns), bytes(memoryview(data))

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        # Immutable leaves no trace beside the file, but would ignore a write-ahead log.
        access = "mode=rw" if log_of(self._path).exists() else "immutable=1"
        uri = f"{self._path.resolve().as_uri()}?{access}"
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
            try:
                database.execute("PRAGMA writable_schema=ON")  # Else a short file is refused whole.
                yield database
            except InputError:
                raise
            except (sqlite3.DatabaseError, KeyError, TypeError, ValueError, OverflowError):
                self.is_broken = True


def log_of(database: Path) -> Path:
    """Return where an sqlite3 file keeps the rows that a killed writer had not yet merged."""
    return database.with_name(f"{database.name}-wal")


def torn_bytes(database: Path) -> int:
    """Return the length of an sqlite3 file's last page if it is not whole, or else zero.

    sqlite would fill such a page with zeros, and give them out as messages.
    """
    with database.open("rb") as stream:
        page_bytes = int.from_bytes(stream.read(18)[16:], "big")
    return database.stat().st_size % (page_bytes if page_bytes > 1 else 65536)


def _topics(database: sqlite3.Connection) -> dict[int, Topic]:
    if database.execute(_VIEWS_FOR_TABLES).fetchall():
        raise InputError("the file is a database but no ROS 2 bag; give a bag or its folder")
    definitions = {}
    if database.execute("PRAGMA table_info(message_definitions)").fetchall():
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(f"{query} WHERE encoding = 'ros2msg'"))
    return {
        number: Topic(str(name), str(kind), str(definitions.get(kind, "")).encode())
        for number, name, kind in database.execute("SELECT id, name, type FROM topics")
    }
