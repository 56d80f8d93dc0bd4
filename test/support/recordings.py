"""MAVLink recordings of real PX4 SITL."""

import struct

from pymavlink.dialects.v20 import common as mavlink

VERSIONS = ["v1.14.4", "main"]


def messages(reference_data, name):
    """Yield each message of a tlog, which is packets with an 8-byte time before each."""
    data, at = (reference_data / "px4" / f"{name}.tlog").read_bytes(), 0
    codec = mavlink.MAVLink(None)
    while at < len(data):
        magic, length = struct.unpack_from("BB", data, at + 8)
        size = length + (12 if magic == mavlink.PROTOCOL_MARKER_V2 else 8)
        yield codec.decode(bytearray(data[at + 8 : at + 8 + size]))
        at += 8 + size
