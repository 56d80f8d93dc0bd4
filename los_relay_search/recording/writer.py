"""Writes one sortie as an MCAP rosbag2, in chunks so short that a killed process loses little."""

import contextlib
import itertools
import os
import time
from collections import Counter
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer

from los_relay_search.recording.cdr import definition, encode
from los_relay_search.recording.format import (
    END_TOPIC,
    HEADER_TOPIC,
    TICK_TOPIC,
    Header,
    Tick,
    end_json,
)
from los_relay_search.recording.topics import STRING, Message, ViewerTopics, offered_qos

FLUSH_PERIOD_S = 0.5
_FILE_SPAN_NS = 3600 * 10**9  # A file's index is held in memory until the file is closed.
_LONGEST_STEP_S = 60.0


def new_folder(parent: Path, prefix: str) -> Path:
    """Make a folder named after the time in UTC. It is never one that was there before."""
    parent.mkdir(parents=True, exist_ok=True)
    name = time.strftime(f"{prefix}_%Y-%m-%d_%H-%M-%S", time.gmtime())
    names = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    while True:
        with contextlib.suppress(FileExistsError):
            folder = parent / next(names)
            folder.mkdir()
            return folder


class BagWriter:
    """Writes a bag into a new or empty folder; or, if the path ends in .mcap, as that one file.

    Its methods wait for the disk and raise OSError. In flight, use `Recorder`.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self._path, self._header, self._viewer_topics = path, header, ViewerTopics(header)
        self._is_bare = path.suffix == ".mcap"
        self._time_ns = self._flushed_ns = time.time_ns()
        self._time_s: float | None = None
        self._tick_count = 0
        self._counts: Counter[tuple[str, str]] = Counter()
        self._closed_files: list[dict[str, Any]] = []
        (path.parent if self._is_bare else path).mkdir(parents=True, exist_ok=True)
        self._open()

    def write(self, tick: Tick) -> None:
        """Add a tick. Bag time follows the mission's clock, but never backwards or in leaps."""
        last_tick_ns, time_s = self._time_ns, tick.inputs.time_s
        if self._time_s is not None:
            self._time_ns += round(min(max(time_s - self._time_s, 0.0), _LONGEST_STEP_S) * 1e9)
        self._time_s = time_s
        for message in self._viewer_topics.of(tick, self._time_ns, last_tick_ns):
            self._add(message)
        record = tick.to_json(self._tick_count)
        self._add(Message(TICK_TOPIC, STRING, {"data": record}, self._time_ns))
        self._tick_count += 1
        if self._time_ns - self._file.began_ns >= _FILE_SPAN_NS and not self._is_bare:
            self._closed_files.append(self._file.finish(self._time_ns))
            self._open()
        elif self._tick_count == 1 or self._time_ns - self._flushed_ns >= FLUSH_PERIOD_S * 1e9:
            self._flushed_ns = self._time_ns
            self._file.writer.flush()

    def sync(self) -> None:
        """Put all that has been written on the disk itself, in case the power goes."""
        self._file.writer.flush()
        os.fsync(self._file.stream.fileno())

    def finish(self) -> None:
        """Mark the recording as whole, and close it."""
        self._add(Message(END_TOPIC, STRING, {"data": end_json(self._tick_count)}, self._time_ns))
        self._closed_files.append(self._file.finish(self._time_ns))
        if not self._is_bare:
            text = yaml.safe_dump({"rosbag2_bagfile_information": self._metadata()})
            (self._path / "metadata.yaml").write_text(text, "utf-8")

    def reopen(self) -> None:
        """Go on after `finish`, in another file. Only a folder can."""
        (self._path / "metadata.yaml").unlink()  # It would hide that file if the power went.
        self._open()

    def abandon(self) -> None:
        """Keep what can be kept of a recording that is not whole. This never raises."""
        with contextlib.suppress(OSError, ValueError), self._file.stream:
            self._file.writer.flush()

    def _open(self) -> None:
        name = f"{self._path.name}_{len(self._closed_files)}.mcap"
        self._file = _File(self._path if self._is_bare else self._path / name, self._time_ns)
        self._add(Message(HEADER_TOPIC, STRING, {"data": self._header.to_json()}, self._time_ns))

    def _add(self, message: Message) -> None:
        self._counts[message.topic, message.kind] += 1
        self._file.add(message)

    def _metadata(self) -> dict[str, Any]:
        began_ns = self._closed_files[0]["starting_time"]["nanoseconds_since_epoch"]
        return {
            "version": 5,  # The newest that Humble reads; every later release reads it too.
            "storage_identifier": "mcap",
            **_span(began_ns, self._time_ns, self._counts.total()),
            "topics_with_message_count": [
                {"topic_metadata": _topic_metadata(topic, kind), "message_count": count}
                for (topic, kind), count in sorted(self._counts.items())
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [entry["path"] for entry in self._closed_files],
            "files": self._closed_files,
        }


class _File:
    def __init__(self, path: Path, began_ns: int) -> None:
        self.began_ns, self._name, self._count = began_ns, path.name, 0
        self.stream = path.open("xb")
        self.writer: Any = Writer(self.stream)  # Only some of its methods are typed.
        self.writer.start(profile="ros2")
        self._schemas: dict[str, int] = {}
        self._channels: dict[str, int] = {}

    def add(self, message: Message) -> None:
        topic, kind, fields, time_ns = message
        if kind not in self._schemas:
            text = definition(kind).encode()
            self._schemas[kind] = self.writer.register_schema(kind, "ros2msg", text)
        if topic not in self._channels:
            self._channels[topic] = self.writer.register_channel(
                topic, "cdr", self._schemas[kind], {"offered_qos_profiles": offered_qos(topic)}
            )
        self.writer.add_message(self._channels[topic], time_ns, encode(kind, fields), time_ns)
        self._count += 1

    def finish(self, ended_ns: int) -> dict[str, Any]:
        """Close the file, and return its entry in the metadata."""
        with self.stream:
            self.writer.finish()
        return {"path": self._name, **_span(self.began_ns, ended_ns, self._count)}


def _topic_metadata(topic: str, kind: str) -> dict[str, str]:
    return {
        "name": topic,
        "type": kind,
        "serialization_format": "cdr",
        "offered_qos_profiles": offered_qos(topic),
    }


def _span(began_ns: int, ended_ns: int, message_count: int) -> dict[str, Any]:
    return {
        "starting_time": {"nanoseconds_since_epoch": began_ns},
        "duration": {"nanoseconds": ended_ns - began_ns},
        "message_count": message_count,
    }
