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
from typing import NamedTuple

import zstandard
from mcap.exceptions import McapError
from mcap.reader import SeekingReader
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader

# lz4 raises RuntimeError, and a length made of junk gives one of the last three.
_BROKEN_MCAP = (
    *(McapError, struct.error, zstandard.ZstdError, ValueError, KeyError, RuntimeError),
    *(OSError, OverflowError, MemoryError),
)


class Topic(NamedTuple):
    """A topic's name, its message type, and that type's .msg text if the bag has it."""

    name: str
    kind: str
    definition: bytes = b""


Raw = tuple[Topic, int, bytes]  # With the time of arrival in nanoseconds, and the encoded message.


class Storage(ABC):
    """One file. `is_broken` is set when reading finds that it does not end as it should."""

    def __init__(self, path: Path) -> None:
        self.is_broken = False
        self._path = path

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
            summary = SeekingReader(stream).get_summary()
            if summary and summary.statistics and summary.channels:
                counts: Counter[Topic] = Counter()
                for number, channel in summary.channels.items():
                    count = summary.statistics.channel_message_counts.get(number, 0)
                    counts[_topic(channel, summary.schemas)] += count
                return counts
        return Counter(topic for topic, _, _ in self._all_messages())

    def messages(self, names: Collection[str]) -> Iterator[Raw]:
        """Yield the messages of some topics, in the order stored."""
        return (raw for raw in self._all_messages() if raw[0].name in names)

    def _all_messages(self) -> Iterator[Raw]:
        schemas: dict[int, Schema] = {}
        topics: dict[int, Topic] = {}
        size_bytes = self._path.stat().st_size
        with self._path.open("rb") as stream:
            reader = StreamReader(stream, validate_crcs=True, record_size_limit=size_bytes)
            try:
                for record in reader.records:
                    if isinstance(record, Message):
                        yield topics[record.channel_id], record.log_time, record.data
                    elif isinstance(record, Channel):
                        topics[record.id] = _topic(record, schemas)
                    elif isinstance(record, Schema):
                        schemas[record.id] = record
            except _BROKEN_MCAP:
                self.is_broken = True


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
            query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks})"  # noqa: S608
            for number, time_ns, data in database.execute(f"{query} ORDER BY id", list(topics)):
                yield topics[number], int(time_ns), bytes(data)

    @contextlib.contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        # Immutable leaves no trace beside the file, but would ignore a write-ahead log.
        access = "mode=rw" if log_of(self._path).exists() else "immutable=1"
        uri = f"{self._path.resolve().as_uri()}?{access}"
        with contextlib.closing(sqlite3.connect(uri, uri=True)) as database:
            try:
                database.execute("PRAGMA writable_schema=ON")  # Else a short file is refused whole.
                yield database
            except (sqlite3.DatabaseError, KeyError, TypeError, ValueError):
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


def _topic(channel: Channel, schemas: dict[int, Schema]) -> Topic:
    schema = schemas.get(channel.schema_id)
    if schema is None:
        return Topic(channel.topic, "")
    return Topic(channel.topic, schema.name, schema.data if schema.encoding == "ros2msg" else b"")


def _topics(database: sqlite3.Connection) -> dict[int, Topic]:
    definitions = {}
    if database.execute("PRAGMA table_info(message_definitions)").fetchall():
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(f"{query} WHERE encoding = 'ros2msg'"))
    return {
        number: Topic(str(name), str(kind), str(definitions.get(kind, "")).encode())
        for number, name, kind in database.execute("SELECT id, name, type FROM topics")
    }
