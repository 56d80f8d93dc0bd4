"""Chooses how to decode a topic: as a standard type, by the bag's definition, or by one of ours."""

import contextlib
import functools
import io
from collections.abc import Callable
from typing import Any, NamedTuple

from mcap.records import Schema
from mcap_ros2.decoder import DecoderFactory
from rosbags.typesys import Stores, get_typestore
from rosbags.typesys.store import Typestore

from los_relay_search.errors import InputError
from los_relay_search.geometry.px4_positions import px4_name
from los_relay_search.recording import cdr
from los_relay_search.recording.storage import Topic
from los_relay_search.replay import px4_layouts
from los_relay_search.terminal_text import printable

Decode = Callable[[bytes], Any]

_RADIO_STATUS = "mavros_msgs/msg/RadioStatus"
_RADIO_STATUS_TEXT = "\n".join(
    [
        "std_msgs/Header header",
        *(f"uint8 {name}" for name in ("rssi", "remrssi", "txbuf", "noise", "remnoise")),
        *("uint16 rxerrors", "uint16 fixed", "float32 rssi_dbm", "float32 remrssi_dbm"),
        *("=" * 80, "MSG: std_msgs/Header", cdr.definition("std_msgs/msg/Header")),
    ]
)
_LARGEST_DEFINITION_BYTES = 1_000_000


class Decoder(NamedTuple):
    """A topic's decoder, and what the reader should know of how it was chosen."""

    decode: Decode
    note: str = ""


def decoder_for(topic: Topic, sample: bytes) -> Decoder:
    """Choose the decoder for a topic, given one of its messages."""
    store = _standard_types()
    if topic.kind in store.types:
        return Decoder(functools.partial(store.deserialize_cdr, typename=topic.kind))
    decode = _interpreter(topic.kind, topic.definition)
    if name := px4_name(topic.kind):
        return _px4_decoder(topic, name, decode, sample)
    if decode is None and topic.kind == _RADIO_STATUS:
        ours = _interpreter(topic.kind, _RADIO_STATUS_TEXT.encode())
        decode = ours if ours and _fits(ours, sample) else None
    if decode is None:
        raise _undefined(topic, "")
    return Decoder(decode)


def _px4_decoder(topic: Topic, name: str, decode: Decode | None, sample: bytes) -> Decoder:
    """The recorder stores the definition that it has, which need not be the autopilot's."""
    if decode and _fits(decode, sample):
        return Decoder(decode)
    layout = px4_layouts.layout_of(name, len(sample))
    if layout is None:
        raise _undefined(topic, f", and no PX4 from 1.13 to 1.18 sends it in {len(sample)} bytes")

    def by_layout(data: bytes) -> Any:  # noqa: ANN401
        if len(data) != len(sample):
            raise ValueError("the message has another layout")
        return layout.decode(data)

    lack = "does not fit the bag's definition" if decode else "has no definition in the bag"
    note = f"{topic.name} {lack}; by its size, it is read as from PX4 {layout.releases}."
    return Decoder(by_layout, printable(note))


def _fits(decode: Decode, data: bytes) -> bool:
    """Tell whether a definition uses up a message, but for up to three bytes of padding."""

    def decodes(part: bytes) -> bool:
        with contextlib.suppress(Exception):
            decode(part)
            return True
        return False

    return decodes(data) and not decodes(data[:-4])


def _undefined(topic: Topic, detail: str) -> InputError:
    return InputError(
        printable(
            f"the bag has no usable .msg definition of {topic.kind or 'the type'} on {topic.name}"
            f"{detail}; convert it with `ros2 bag convert` where that type is installed"
        )
    )


@functools.cache
def _standard_types() -> Typestore:
    return get_typestore(Stores.ROS2_JAZZY)


def _interpreter(kind: str, text: bytes) -> Decode | None:
    """Interpret a definition. The other library would turn it into Python and run that."""
    decode: Decode | None = None
    if 0 < len(text) <= _LARGEST_DEFINITION_BYTES:
        # Its parser prints what it dislikes, and our refusal is one line.
        with contextlib.suppress(Exception), contextlib.redirect_stderr(io.StringIO()):
            schema = Schema(id=1, name=kind, encoding="ros2msg", data=text)
            decode = DecoderFactory().decoder_for("cdr", schema)
    return decode
