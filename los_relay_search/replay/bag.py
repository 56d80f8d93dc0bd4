"""Opens any rosbag2 without ROS: a folder or a bare file, whole or not, and decodes on request."""

import contextlib
import os
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.recording.storage import (
    McapStorage,
    SqliteStorage,
    Storage,
    Topic,
    log_of,
    torn_bytes,
)
from los_relay_search.recording.unpacking import ZSTD_MAGIC, UnpackingLimit, first_bytes
from los_relay_search.replay.bag_metadata import METADATA, promised_count
from los_relay_search.replay.decoding import Decoder, decoder_for
from los_relay_search.terminal_text import printable

_STORAGE_BY_MAGIC = {b"\x89MCA": McapStorage, b"SQLi": SqliteStorage}
_FILE_NAME = re.compile(r"(.*?)(?:_(\d+))?\.(?:mcap|db3)(?:\.zstd)?", re.IGNORECASE)
_VERSION_SUFFIX = re.compile(r"_v\d+$")  # PX4 1.16 and later add it when a type changes.
_MOST_LISTED = 200  # A bag of all that PX4 and MAVROS publish has about 150.
_MOST_MESSAGES = 3_000_000  # Three hours of positions at 100 Hz with eight links at 20 Hz.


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
        self._size_bytes = sum(file.stat().st_size for file in files)
        limit = UnpackingLimit(path.name, self._size_bytes)
        self._storages = {file.name: self._open(file, scratch, limit) for file in files}
        if not any(self._storages.values()):
            raise InputError(f"{path} is neither MCAP nor sqlite3; give a ROS 2 bag or its folder")
        self.counts: Counter[str] = Counter()
        self.kinds: dict[str, str] = {}
        for storage in filter(None, self._storages.values()):
            for topic, count in storage.counts().items():
                self.counts[topic.name] += count
                self.kinds[topic.name] = topic.kind
        self._undecoded: Counter[str] = Counter()
        self._decoders: dict[Topic, Decoder] = {}
        promised, self._notes = promised_count(path), []
        if promised is None and (path / METADATA).is_file():
            self._notes.append(f"{METADATA} is unreadable, so a missing last file would not show.")
        if (promised or 0) > (found := self.counts.total()):
            self._losses.append(f"{METADATA} lists {promised} messages, and {found} are there")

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

    @property
    def notes(self) -> list[str]:
        """What has been assumed so far, to read the messages."""
        return self._notes + [each.note for each in self._decoders.values() if each.note]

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
        """Return the topic that has messages and this name.

        A relative name may have a prefix, and a topic of PX4's may have its version as a suffix.
        """
        names = [topic for topic, count in self.counts.items() if count]
        found = [topic for topic in names if topic.lstrip("/") == name.lstrip("/")]
        found = found or [topic for topic in names if topic.endswith(f"/{name}")]
        found = found or [
            topic
            for topic in names
            if self.kinds[topic].startswith("px4_msgs") and _is_a_version(topic, name)
        ]
        if len(found) > 1:
            raise InputError(printable(f"{name} could be {' or '.join(found)}; name it in full"))
        return found[0] if found else None

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, int, Any]]:
        """Yield the topic, the log time in nanoseconds and the message, in the order of writing."""
        self._check_count(sum(self.counts[name] for name in names))
        limit = UnpackingLimit(self.path.name, self._size_bytes)
        storages = filter(None, self._storages.values())
        rows = (row for storage in storages for row in storage.messages(names))
        for count, (topic, time_ns, data) in enumerate(rows, 1):
            self._check_count(count)  # The summary that gave the counts may be wrong.
            try:
                message = self._decoded(topic, data, limit)
            except InputError:
                raise
            except Exception:  # noqa: BLE001 - on junk, the decoders raise almost anything.
                self._undecoded[topic.name] += 1
            else:
                yield topic.name, time_ns, message

    def _check_count(self, count: int) -> None:
        if count > _MOST_MESSAGES:
            raise InputError(
                f"{self.path} has over {_MOST_MESSAGES:,} messages on the topics that are needed;"
                " give one of its files, or cut it with `ros2 bag convert`"
            )

    def _decoded(self, topic: Topic, data: bytes, limit: UnpackingLimit) -> Any:  # noqa: ANN401
        if data[:4] == ZSTD_MAGIC:
            data = limit.unpack_message(topic.name, data)
        if topic not in self._decoders:
            self._decoders[topic] = decoder_for(topic, data)
        return self._decoders[topic].decode(data)

    def _open(self, given: Path, scratch: Path, limit: UnpackingLimit) -> Storage | None:
        file, copy = given, scratch / given.name
        if _magic(file) == ZSTD_MAGIC:
            if first_bytes(file, 4) not in _STORAGE_BY_MAGIC:
                return None
            if not limit.unpack_file(file, copy):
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
        return storage(file, given) if storage else None


@contextlib.contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Open a bag's folder, one of its files, or a folder that holds just one bag."""
    if not (path.is_dir() or path.is_file()):
        raise InputError(f"{path} does not exist; give a bag's folder, or its .mcap or .db3 file")
    path = path.parent if path.name == METADATA else path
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


def _is_a_version(topic: str, name: str) -> bool:
    plain, wanted = (_VERSION_SUFFIX.sub("", each) for each in (topic, name))
    return plain.lstrip("/") == wanted.lstrip("/") or plain.endswith(f"/{wanted}")


def _magic(file: Path) -> bytes:
    with file.open("rb") as stream:
        return stream.read(4)
