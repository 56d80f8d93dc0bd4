"""Reads and writes Cursor-on-Target events."""

import math
import warnings
from datetime import datetime, timezone
from typing import NamedTuple
from xml.etree import ElementTree as ET

import takproto
from google.protobuf.message import DecodeError

from los_relay_search.errors import InputError

with warnings.catch_warnings():  # It warns of the extras that only its enrolment needs.
    warnings.simplefilter("ignore")
    import pytak

connect = pytak.protocol_factory

LONGEST_EVENT = 2**16
UNKNOWN = 9_999_999.0  # Any number of an event may be this.
PROTOBUF, _MESH_HEADER = b"\xbf", b"\xbf\x01\xbf"
_DECIMALS = 7


class Event(NamedTuple):
    """Where something says that it is. Times are seconds since 1970, by the sender's clock.

    Its height is left out: it counts from the ellipsoid, and a phone has it wrong by many metres.

    Attributes:
        kind: The CoT type, which begins with `a-` for a thing on the map.
        error_m: The stated accuracy, or `UNKNOWN`.
    """

    uid: str
    callsign: str
    kind: str
    lat_deg: float
    lon_deg: float
    error_m: float
    sent_s: float
    stale_s: float


def parse(packet: bytes) -> Event:
    """Read an event as XML, or as a mesh's protobuf."""
    try:
        return _from_protobuf(packet) if packet.startswith(PROTOBUF) else _from_xml(packet)
    except (DecodeError, ET.ParseError, LookupError, ValueError) as error:
        raise InputError("it is not Cursor-on-Target, or is damaged") from error


def from_stream(payload: bytes) -> bytes:
    """Frame a server's protobuf as a mesh's."""
    return _MESH_HEADER + payload


def _from_protobuf(packet: bytes) -> Event:
    if not packet.startswith(_MESH_HEADER):
        raise ValueError("another version of the protocol")
    event = takproto.parse_mesh(packet).cotEvent
    who = event.uid, event.detail.contact.callsign, event.type
    return Event(
        *who, event.lat, event.lon, event.ce, event.sendTime / 1000, event.staleTime / 1000
    )


def _from_xml(packet: bytes) -> Event:
    # takproto's own reading of XML refuses a whole event for a battery of 87.5 %.
    if b"<!DOCTYPE" in packet or b"\0" in packet:
        raise ValueError("entities could make it any size")
    event = ET.fromstring(packet.strip())  # noqa: S314
    point, contact = event.find("point"), event.find("detail/contact")
    place = {} if point is None else point.attrib
    return Event(
        event.attrib["uid"],
        "" if contact is None else contact.get("callsign", ""),
        event.attrib["type"],
        *(float(place.get(name, UNKNOWN)) for name in ("lat", "lon", "ce")),
        *(_seconds(event.attrib[name]) for name in ("time", "stale")),
    )


def _seconds(text: str) -> float:
    moment = datetime.fromisoformat(text.replace("Z", "+00:00"))  # Python 3.10 knows no Z.
    return moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()


class Marker(NamedTuple):
    """Something of ours on the team's map. What is not known is NaN."""

    callsign: str
    kind: str
    lat_deg: float
    lon_deg: float
    above_ellipsoid_m: float
    error_m: float
    remarks: str

    def as_xml(self, stale_after_s: int) -> bytes:
        """Write it."""
        height_m, error_m = (
            round(m, 1) if math.isfinite(m) else UNKNOWN
            for m in (self.above_ellipsoid_m, self.error_m)
        )
        detail = pytak.cot_detail(flow_tag=False)
        pytak.add_remarks(detail, [self.remarks])
        event = pytak.cot_event(
            uid=f"los-relay.{self.callsign}",
            stale=stale_after_s,
            cot_type=self.kind,
            point=pytak.cot_point(self.lat_deg, self.lon_deg, error_m, height_m, None, _DECIMALS),
            detail=detail,
            callsign=self.callsign,
        )
        return bytes(pytak.serialize_cot(event))
