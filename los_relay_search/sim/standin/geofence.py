"""The stand-in's geofence, which it gives by the mission protocol. It does not enforce it."""

import struct
import zlib
from collections.abc import Sequence
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.geometry.zones import Zone

_FENCE = mavlink.MAV_MISSION_TYPE_FENCE
_COMMANDS = {  # By whether the zone is a circle, and a keep-out.
    (False, False): mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION,
    (False, True): mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION,
    (True, False): mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION,
    (True, True): mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION,
}


class StoredFence:
    """What a ground station has uploaded.

    Attributes:
        items: Each point's command, its param1, and its latitude and longitude in 1e-7 degrees.
        has_id: Whether MISSION_CURRENT tells of a change, as it does from PX4 1.15.
    """

    def __init__(self) -> None:
        self.items: list[tuple[int, float, int, int]] = []
        self.has_id = True

    def load(self, zones: Sequence[Zone]) -> None:
        """Replace the fence."""
        self.items = [
            (
                _COMMANDS[zone.radius_m is not None, zone.is_keep_out],
                len(zone.points_deg) if zone.radius_m is None else zone.radius_m,
                round(lat_deg * 1e7),
                round(lon_deg * 1e7),
            )
            for zone in zones
            for lat_deg, lon_deg in zone.points_deg
        ]

    def mission_current(self) -> object:
        """Make the message that has the fence's id."""
        has_id = self.has_id and self.items
        return _MissionCurrent(zlib.crc32(repr(self.items).encode()) if has_id else 0)

    def answer(self, request: Any) -> object | None:  # noqa: ANN401
        """Answer MISSION_REQUEST_LIST or MISSION_REQUEST_INT."""
        sender, answer = (request.get_srcSystem(), request.get_srcComponent()), None
        items = self.items if request.mission_type == _FENCE else []
        if request.get_type() == "MISSION_REQUEST_LIST":
            answer = mavlink.MAVLink_mission_count_message(
                *sender, len(items), request.mission_type
            )
        elif request.seq < len(items):
            command, size, *place = items[request.seq]
            head = *sender, request.seq, mavlink.MAV_FRAME_GLOBAL_INT, command, 0, 1
            answer = mavlink.MAVLink_mission_item_int_message(
                *head, size, 0, 0, 0, *place, 0, _FENCE
            )
        return answer


class _MissionCurrent(mavlink.MAVLink_mission_current_message):  # type: ignore[misc]
    """With the extension fields that pymavlink does not know."""

    def __init__(self, fence_id: int) -> None:
        super().__init__(0)
        self._payload_bytes = struct.pack("<HHBBIII", 0, 0xFFFF, 0, 0, 0, fence_id, 0)

    def pack(self, codec: object) -> object:
        return self._pack(codec, self.crc_extra, self._payload_bytes)
