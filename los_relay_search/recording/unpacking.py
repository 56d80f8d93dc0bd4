"""Unpacks zstd and lz4 within stated limits, so that a small file cannot fill memory or a disk."""

import contextlib
import shutil
from pathlib import Path
from typing import BinaryIO

import lz4.frame  # type: ignore[import-untyped]
import zstandard

from los_relay_search.errors import InputError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
LARGEST_MESSAGE_BYTES = 16_000_000  # On a topic that is read; images may be as large as a chunk.
_LARGEST_CHUNK_BYTES = 256_000_000  # rosbag2's are 0.8 MB, or else one large message.
_MOST_GROWTH = 1000  # Real data packs 2 to 30 times smaller, and zeros 30,000 times.
_ALWAYS_ALLOWED_BYTES = 256_000_000
_SPARE_DISK_BYTES = 100_000_000
_BLOCK_BYTES = 512  # zstd can make 16 MB of this.
_CURE = "copy only the position and link topics to a new bag with `ros2 bag convert`"


def check_message(topic: str, size_bytes: int) -> None:
    """Refuse a message that is too large to decode."""
    if size_bytes > LARGEST_MESSAGE_BYTES:
        raise InputError(
            f"a message on {topic!r} is over the limit of {LARGEST_MESSAGE_BYTES / 1e6:.0f} MB;"
            " name another topic"
        )


def check_chunk(name: str, size_bytes: int) -> None:
    """Refuse a part of an MCAP file that is too large to hold in memory."""
    if size_bytes > _LARGEST_CHUNK_BYTES:
        raise InputError(
            f"{name} has a chunk over the limit of {_LARGEST_CHUNK_BYTES / 1e6:.0f} MB; {_CURE}"
        )


def first_bytes(packed: Path, count: int) -> bytes:
    """Return how a zstd file begins once unpacked; nothing if even that is damaged."""
    with packed.open("rb") as source, contextlib.suppress(zstandard.ZstdError):
        reader = zstandard.ZstdDecompressor().stream_reader(source, read_across_frames=True)
        return reader.read(count)
    return b""


class UnpackingLimit:
    """How much may still be unpacked from something of a given size."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self.name = name
        self._limit_bytes = max(_MOST_GROWTH * packed_bytes, _ALWAYS_ALLOWED_BYTES)
        self._spent_bytes = 0

    def unpack_file(self, packed: Path, copy: Path) -> bool:
        """Unpack as much of a zstd file as there is, and tell whether that was all."""
        with packed.open("rb") as source, copy.open("wb") as target:
            try:
                return self._unpack_frames(source, target, shutil.disk_usage(copy).free)
            except zstandard.ZstdError:
                return False

    def unpack_chunk(self, data: bytes, compression: str, size_bytes: int) -> bytes:
        """Unpack an MCAP chunk, to no more than the size that it declares."""
        if not compression:
            return data
        check_chunk(self.name, size_bytes)
        self._spend(size_bytes)
        if compression == "zstd":
            data = _unzstd(data, size_bytes + 1)
        elif compression == "lz4":
            data = lz4.frame.LZ4FrameDecompressor().decompress(data, size_bytes + 1)
        if len(data) != size_bytes:
            raise ValueError("the chunk is not of the size that it declares")
        return data

    def unpack_message(self, topic: str, data: bytes) -> bytes:
        """Unpack a message that was compressed by itself."""
        data = _unzstd(data, LARGEST_MESSAGE_BYTES + 1)
        check_message(topic, len(data))
        self._spend(len(data))
        return data

    def _unpack_frames(self, source: BinaryIO, target: BinaryIO, free_bytes: int) -> bool:
        unpacker, block = zstandard.ZstdDecompressor().decompressobj(), b""
        while block := block or source.read(_BLOCK_BYTES):
            if unpacker.eof:  # pzstd writes many frames, and so does joining files.
                unpacker = zstandard.ZstdDecompressor().decompressobj()
            data = unpacker.decompress(block)
            self._spend(len(data))
            if (free_bytes := free_bytes - len(data)) < _SPARE_DISK_BYTES:
                raise InputError(f"no room to unpack {self.name}; set TMPDIR to a larger disk")
            target.write(data)
            block = unpacker.unused_data if unpacker.eof else b""
        return unpacker.eof

    def _spend(self, size_bytes: int) -> None:
        self._spent_bytes += size_bytes
        if self._spent_bytes > self._limit_bytes:
            raise InputError(
                f"{self.name} unpacks to over {self._limit_bytes / 1e6:.0f} MB, the limit for its"
                f" size; if you trust it, {_CURE}"
            )


def _unzstd(data: bytes, most_bytes: int) -> bytes:
    """Read in pieces, so that memory follows what is there and not what is allowed."""
    reader = zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True)
    pieces = []
    while most_bytes > 0 and (piece := reader.read(min(most_bytes, 1 << 16))):
        pieces.append(piece)
        most_bytes -= len(piece)
    return b"".join(pieces)
