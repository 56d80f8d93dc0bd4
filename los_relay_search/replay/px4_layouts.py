"""Decodes px4_msgs positions that come with no definition, by the layouts of PX4's releases.

Fields move between releases under one type name. Every message has a fixed size, though, and no
two layouts that differ in the fields needed here share one, so the size tells the layout.
"""

import struct
from types import SimpleNamespace
from typing import NamedTuple

_HEADER_BYTES = 4


class Layout(NamedTuple):
    """The releases that have it, and each needed field's offset and `struct` code."""

    releases: str
    fields: dict[str, tuple[int, str]]

    def decode(self, data: bytes) -> SimpleNamespace:
        """Return the needed fields, or raise ValueError if the flags show another layout."""
        order, message = "<" if data[1] & 1 else ">", SimpleNamespace()
        for name, (offset, code) in {"timestamp": (0, "Q"), **self.fields}.items():
            if code == "?" and data[_HEADER_BYTES + offset] > 1:
                raise ValueError(f"{name} is neither true nor false")
            values = struct.unpack_from(order + code, data, _HEADER_BYTES + offset)
            setattr(message, name, values if len(values) > 1 else values[0])
        return message


def _run(offset: int, code: str, *names: str) -> dict[str, tuple[int, str]]:
    return {name: (offset + n * struct.calcsize(code), code) for n, name in enumerate(names)}


def _local(releases: str, flags_offset: int, reference_offset: int) -> Layout:
    return Layout(
        releases,
        _run(16, "?", "xy_valid", "z_valid")
        | _run(20, "f", "x", "y", "z")
        | _run(flags_offset, "?", "xy_global", "z_global")
        | _run(reference_offset, "d", "ref_lat", "ref_lon")
        | _run(reference_offset + 16, "f", "ref_alt"),
    )


def _gps_in_integers(releases: str, offset: int) -> Layout:
    fields = _run(offset, "i", "lat", "lon", "alt") | _run(offset + 24, "B", "fix_type")
    return Layout(releases, fields)


_GLOBAL = _run(16, "d", "lat", "lon") | _run(32, "f", "alt")
_GPS = _run(24, "d", "latitude_deg", "longitude_deg", "altitude_msl_m") | _run(64, "B", "fix_type")
# By type and by size in bytes, without the CDR header.
_LAYOUTS = {
    "VehicleGlobalPosition": {
        62: Layout("1.13 to 1.15", _GLOBAL),
        70: Layout("1.16 to 1.18", _GLOBAL | _run(40, "?", "lat_lon_valid", "alt_valid")),
    },
    "VehicleLocalPosition": {
        180: _local("1.13", 110, 120),
        184: _local("1.14", 110, 120),
        200: _local("1.15", 124, 136),
        216: _local("1.16 to 1.18", 124, 136),
    },
    "VehicleOdometry": {
        261: Layout("1.13", _run(16, "B", "local_frame") | _run(20, "f", "x", "y", "z")),
        114: Layout("1.14 to 1.18", _run(16, "B", "pose_frame") | _run(20, "3f", "position")),
    },
    "SensorGps": {
        128: _gps_in_integers("1.13", 12),
        141: _gps_in_integers("1.14", 20),
        159: Layout("1.15 and 1.16", _GPS),
        163: Layout("1.17", _GPS),
        176: Layout("1.18", _GPS),
    },
}


def layout_of(name: str, size_bytes: int) -> Layout | None:
    """Return the layout of a message of this size. DDS may have padded it to a multiple of four."""
    for body_bytes, layout in _LAYOUTS[name].items():
        if size_bytes - _HEADER_BYTES in (body_bytes, body_bytes + -body_bytes % 4):
            return layout
    return None
