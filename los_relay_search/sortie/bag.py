"""Opens any rosbag2 without ROS: a folder or a bare file, whole or not, and decodes on request."""

import contextlib
import functools
import os
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import yaml
import zstandard
from mcap.records import Schema
from mcap_ros2.decoder import DecoderFactory
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from los_relay_search.errors import InputError
from los_relay_search.sortie.parsing import MALFORMED, printable
from los_relay_search.sortie.storage import (
    McapStorage,
    SqliteStorage,
    Storage,
    Topic,
    log_of,
    torn_bytes,
)
from los_relay_search.textfile import read_text

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_STORAGE_BY_MAGIC = {b"\x89MCA": McapStorage, b"SQLi": SqliteStorage}
_FILE_NAME = re.compile(r"(.*?)(?:_(\d+))?\.(?:mcap|db3)(?:\.zstd)?", re.IGNORECASE)
_METADATA = "metadata.yaml"
_METADATA_LIMIT_BYTES = 10_000_000
_MOST_LISTED = 40


class Bag:
    """A bag's topics and messages. Get one from `open_bag`.

    Attributes:
        counts: How many messages each topic has, by name.
        kinds: Each topic's message type, by name.
    """

    def __init__(self, path: Path, scratch: Path) -> None:
        self.path = path
        files = _files_in(path) if path.is_dir() else [path]
        self._losses = list(_gaps_in(files)) if path.is_dir() else []
        self._storages = {file.name: self._open(file, scratch) for file in files}
        if not any(self._storages.values()):
            raise InputError(f"{path} is neither MCAP nor sqlite3; give a ROS 2 bag or its folder")
        self.counts: Counter[str] = Counter()
        self.kinds: dict[str, str] = {}
        for storage in filter(None, self._storages.values()):
            for topic, count in storage.counts().items():
                self.counts[topic.name] += count
                self.kinds[topic.name] = topic.kind
        self._undecoded: Counter[str] = Counter()
        if (promised := _promised_count(path)) > (found := self.counts.total()):
            self._losses.append(f"{_METADATA} lists {promised} messages, and {found} are there")

    @property
    def losses(self) -> list[str]:
        """What has been found missing or damaged so far."""
        broken = [name for name, file in self._storages.items() if not file or file.is_broken]
        losses = [
            *(f"{name} is cut short or damaged" for name in broken),
            *self._losses,
            *(
                f"{name} has messages that do not decode: {n}"
                for name, n in self._undecoded.items()
            ),
        ]
        return list(map(printable, losses))

    def listing(self) -> str:
        """Name the topics, with their types and counts."""
        entries = [
            printable(f"{name} ({self.kinds[name] or 'no type'}, {count})")
            for name, count in sorted(self.counts.items())
        ]
        if len(entries) > _MOST_LISTED:
            entries[_MOST_LISTED:] = [f"and {len(entries) - _MOST_LISTED} more"]
        return ", ".join(entries) or "no topics"

    def find(self, name: str) -> str | None:
        """Return the topic that has messages and this name; a relative name may have a prefix."""
        names = [topic for topic, count in self.counts.items() if count]
        found = [topic for topic in names if topic.lstrip("/") == name.lstrip("/")]
        found = found or [topic for topic in names if topic.endswith(f"/{name}")]
        if len(found) > 1:
            raise InputError(printable(f"{name} could be {' or '.join(found)}; name it in full"))
        return found[0] if found else None

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, the time of arrival in nanoseconds and the message, for some topics."""
        for storage in filter(None, self._storages.values()):
            for topic, time_ns, data in storage.messages(names):
                decode = _decoder(topic)
                try:
                    message = decode(_unpacked(data) if data[:4] == _ZSTD_MAGIC else data)
                except Exception:  # noqa: BLE001 - on junk, the decoders raise almost anything.
                    self._undecoded[topic.name] += 1
                else:
                    yield topic.name, time_ns, message

    def _open(self, file: Path, scratch: Path) -> Storage | None:
        copy = scratch / file.name
        if _magic(file) == _ZSTD_MAGIC:
            if not _unpack_file(file, copy):
                self._losses.append(f"{file.name} does not unpack to its end")
            file = copy
        elif log_of(file).is_file() and log_of(file).stat().st_size:
            self._losses.append(f"{file.name} was never closed")
            shutil.copyfile(log_of(file), log_of(copy))  # Merging the log changes the file.
            file = shutil.copyfile(file, copy)
        storage = _STORAGE_BY_MAGIC.get(_magic(file))
        if storage is SqliteStorage and (excess_bytes := torn_bytes(file)):
            file = file if file == copy else shutil.copyfile(file, copy)
            os.truncate(file, file.stat().st_size - excess_bytes)
        return storage(file) if storage else None


@contextlib.contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Open a bag's folder, one of its files, or a folder that holds just one bag."""
    if not (path.is_dir() or path.is_file()):
        raise InputError(f"{path} does not exist; give a bag's folder, or its .mcap or .db3 file")
    path = path.parent if path.name == _METADATA else path
    if path.is_dir() and not _files_in(path):
        inner = [folder for folder in sorted(path.iterdir()) if _files_in(folder)]
        if not inner:
            raise InputError(f"{path} has no .mcap or .db3 file; give a ROS 2 bag or its folder")
        if len(inner) > 1:
            raise InputError(f"{path} holds {len(inner)} bags; name one, such as {inner[-1]}")
        path = inner[0]
    with tempfile.TemporaryDirectory(prefix="los_relay_bag_") as scratch:
        yield Bag(path, Path(scratch))


def _files_in(folder: Path) -> list[Path]:
    """List a bag's files in the order of their numbers, packed ones only where no other is."""
    files: dict[tuple[str, int], Path] = {}
    for file in sorted(folder.glob("*"), reverse=True):
        if file.is_file() and file.name[0] != "." and (name := _FILE_NAME.fullmatch(file.name)):
            files[name[1], int(name[2] or 0)] = file
    if len(stems := sorted({stem for stem, _ in files})) > 1:
        raise InputError(f"{folder} holds the files of {len(stems)} bags; name one file")
    return [files[key] for key in sorted(files)]


def _gaps_in(files: list[Path]) -> Iterator[str]:
    numbers = [int(name[2] or 0) for file in files if (name := _FILE_NAME.fullmatch(file.name))]
    if len(files) > 1 and (missing := numbers[-1] + 1 - len(files)):
        yield f"{missing} of its numbered files {'is' if missing == 1 else 'are'} missing"


def _promised_count(folder: Path) -> int:
    try:
        metadata = yaml.safe_load(read_text(folder / _METADATA, _METADATA_LIMIT_BYTES))
        return int(metadata["rosbag2_bagfile_information"]["message_count"])
    except (yaml.YAMLError, *MALFORMED):
        return 0


def _magic(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(4)


def _unpack_file(packed: Path, copy: Path) -> bool:
    """Unpack as much as there is, and tell whether that was all."""
    unpacker = zstandard.ZstdDecompressor().decompressobj()
    with packed.open("rb") as source, copy.open("wb") as target:
        with contextlib.suppress(zstandard.ZstdError):
            while not unpacker.eof and (block := source.read(4096)):
                target.write(unpacker.decompress(block))
        return unpacker.eof


def _unpacked(data: bytes) -> bytes:
    return zstandard.ZstdDecompressor().decompressobj().decompress(data)


@functools.cache
def _standard_types() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)


@functools.lru_cache(maxsize=64)
def _decoder(topic: Topic) -> Callable[[bytes], Any]:
    store = _standard_types()
    if topic.kind in store.types:
        return functools.partial(store.deserialize_cdr, typename=topic.kind)
    # rosbags would turn the bag's definition into Python and run it. This one only interprets it.
    schema = Schema(id=1, name=topic.kind, encoding="ros2msg", data=topic.definition)
    decode: Callable[[bytes], Any] | None = None
    with contextlib.suppress(Exception):
        decode = DecoderFactory().decoder_for("cdr", schema) if topic.definition else None
    if decode is None:
        raise InputError(
            printable(
                f"the bag has no usable .msg definition of {topic.kind or 'the type'} on"
                f" {topic.name}; convert it with `ros2 bag convert` where that type is installed"
            )
        )
    return decode
