"""Defines and encodes the few standard messages that a recording holds, with no ROS library."""

import functools
import math
import struct
from collections.abc import Mapping
from typing import Any

_LITTLE_ENDIAN = b"\x00\x01\x00\x00"
_LARGEST_FLOAT32 = 3.4028234e38
_CODES = {
    "int8": "<b",
    "uint8": "<B",
    "uint16": "<H",
    "int32": "<i",
    "uint32": "<I",
    "float32": "<f",
    "float64": "<d",
}
_FIELDS = {
    "builtin_interfaces/Time": "int32 sec, uint32 nanosec",
    "geometry_msgs/Point": "float64 x, float64 y, float64 z",
    "geometry_msgs/Pose": "geometry_msgs/Point position, geometry_msgs/Quaternion orientation",
    "geometry_msgs/PoseStamped": "std_msgs/Header header, geometry_msgs/Pose pose",
    "geometry_msgs/Quaternion": "float64 x 0, float64 y 0, float64 z 0, float64 w 1",
    "rcl_interfaces/Log": "builtin_interfaces/Time stamp, uint8 level, string name, string msg,"
    " string file, string function, uint32 line",
    "sensor_msgs/NavSatFix": "std_msgs/Header header, sensor_msgs/NavSatStatus status,"
    " float64 latitude, float64 longitude, float64 altitude, float64[9] position_covariance,"
    " uint8 position_covariance_type",
    "sensor_msgs/NavSatStatus": "int8 status, uint16 service",
    "std_msgs/Float32": "float32 data",
    "std_msgs/Header": "builtin_interfaces/Time stamp, string frame_id",
    "std_msgs/Int8": "int8 data",
    "std_msgs/String": "string data",
}


def definition(kind: str) -> str:
    """Return a type's definition, followed by those of the types inside it, as MCAP keeps it."""
    names = [kind.replace("/msg/", "/")]
    for name in names:
        inner = [field.split()[0] for field in _FIELDS[name].split(", ")]
        names += [used for used in inner if used in _FIELDS and used not in names]
    first, *others = (_FIELDS[name].replace(", ", "\n") + "\n" for name in names)
    labelled = (f"MSG: {name}\n{text}" for name, text in zip(names[1:], others, strict=True))
    return ("=" * 80 + "\n").join([first, *labelled])


def encode(kind: str, fields: Mapping[str, Any]) -> bytes:
    """Return a message as CDR. Nested messages are dicts, and a field left out is zero."""
    body = bytearray()
    _append(body, kind.replace("/msg/", "/"), fields)
    return _LITTLE_ENDIAN + body


def _append(body: bytearray, kind: str, value: Any) -> None:  # noqa: ANN401
    if code := _CODES.get(kind):
        if kind == "float32" and value and abs(value) > _LARGEST_FLOAT32:
            value *= math.inf
        body += bytes(-len(body) % struct.calcsize(code)) + struct.pack(code, value or 0)
    elif kind == "string":
        text = (value or "").encode(errors="replace") + b"\0"
        _append(body, "uint32", len(text))
        body += text
    elif kind in _FIELDS:
        for inner, name in _members(kind):
            _append(body, inner, value.get(name) if value else None)
    else:
        inner, _, length = kind.removesuffix("]").partition("[")
        for item in value or [None] * int(length):
            _append(body, inner, item)


@functools.cache
def _members(kind: str) -> list[list[str]]:
    return [field.split()[:2] for field in _FIELDS[kind].split(", ")]
