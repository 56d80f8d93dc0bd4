"""Walks the records of an MCAP file within the limits. The library alone would load any size."""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, McapRecord, Message, Schema
from mcap.stream_reader import StreamReader
from mcap.writer import MCAP0_MAGIC

from los_relay_search.errors import InputError
from los_relay_search.recording import unpacking

_RECORD, _MESSAGE, _FOOTER = map(struct.Struct, ("<BQ", "<HIQQ", "<B8xQ12x8s"))
_MOST_RECORDS_A_BYTE = 20  # A real message's own time costs a byte or more.
_MOST_ZERO_READS = 10_000


def from_start(stream: BinaryIO, limit: unpacking.UnpackingLimit) -> Iterator[McapRecord]:
    """Yield every record, with those of each chunk in its place."""
    for record in _records(stream, limit.name, validate_crcs=True):
        if isinstance(record, Chunk):
            yield from _inside(record, limit)
        else:
            yield record


def in_summary(stream: BinaryIO, name: str) -> Iterator[McapRecord]:
    """Yield the records of the summary, if the file has one."""
    stream.seek(-_FOOTER.size, os.SEEK_END)
    opcode, summary_start, magic = _FOOTER.unpack(stream.read())
    if opcode == Opcode.FOOTER and summary_start and magic == MCAP0_MAGIC:
        stream.seek(summary_start)
        yield from _records(stream, name, skip_magic=True)


def _records(stream: BinaryIO, name: str, **options: bool) -> Iterator[McapRecord]:
    guarded: Any = _Guarded(stream, name)
    return StreamReader(guarded, emit_chunks=True, record_size_limit=None, **options).records


def _inside(record: Chunk, limit: unpacking.UnpackingLimit) -> Iterator[McapRecord]:
    data = limit.unpack_chunk(record.data, record.compression, record.uncompressed_size)
    if record.uncompressed_crc and zlib.crc32(data) != record.uncompressed_crc:
        raise ValueError("the chunk's checksum is wrong")
    end, spare_records = 0, _MOST_RECORDS_A_BYTE * len(record.data)
    while end < len(data):
        if (spare_records := spare_records - 1) < 0:
            raise InputError(
                f"{limit.name} has over {_MOST_RECORDS_A_BYTE} messages in each packed byte,"
                " which no recorder writes; give another bag"
            )
        opcode, length = _RECORD.unpack_from(data, end)
        start, end = end + _RECORD.size, end + _RECORD.size + length
        if not opcode or end > len(data):
            raise ValueError("the chunk does not hold records")
        if opcode == Opcode.MESSAGE:
            channel, sequence, log_ns, publish_ns = _MESSAGE.unpack_from(data, start)
            yield Message(channel, log_ns, data[start + _MESSAGE.size : end], publish_ns, sequence)
        elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL):
            kind = Schema if opcode == Opcode.SCHEMA else Channel
            yield kind.read(ReadDataStream(io.BytesIO(data[start:end])))


class _Guarded:
    """A file that refuses to read more than it has, or more than the limit, at once."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self._name = stream, name
        self._size_bytes = os.fstat(stream.fileno()).st_size
        self._zero_reads = 0

    def read(self, size_bytes: int) -> bytes:
        if not 0 <= size_bytes <= self._size_bytes:
            raise ValueError("a length is longer than the file")
        unpacking.check_chunk(self._name, size_bytes)
        data = self._stream.read(size_bytes)
        # A power cut can leave gigabytes of zeros, which would all pass for empty records.
        self._zero_reads = 0 if any(data[:8]) else self._zero_reads + 1
        if self._zero_reads > _MOST_ZERO_READS:
            raise ValueError("the rest of the file is blank")
        return data
