"""The stand-in's geofence and rally points, which it gives by the mission protocol."""

import struct
import zlib
from collections.abc import Sequence
from typing import Any

import shapely
from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.zones import Zone
from los_relay_search.sim.standin.commander import StandIn

_Item = tuple[int, float, int, int]
_NO_MISSION = 0xFFFF
_COMMANDS = {  # By whether the zone is a circle, and a keep-out.
    (False, False): mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION,
    (False, True): mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION,
    (True, False): mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION,
    (True, True): mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION,
}


class StoredLists:
    """What a ground station has uploaded.

    Attributes:
        items: Each fence point's command, param1, latitude and longitude in 1e-7 degrees.
        has_id: Whether MISSION_CURRENT tells of a change, as it does from PX4 1.15.
    """

    def __init__(self, px4: StandIn, frame: LocalFrame) -> None:
        self._px4, self._frame = px4, frame
        self.items: list[_Item] = []
        self.has_id = True

    def load(self, zones: Sequence[Zone]) -> None:
        """Replace the fence."""
        areas = [(zone.shape(self._frame), zone.is_keep_out) for zone in zones]
        self._px4.is_inside_fence = lambda at_m: all(
            shapely.contains_xy(area, at_m.x, at_m.y) != is_keep_out for area, is_keep_out in areas
        )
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
        """Make the message that has each list's id."""
        if not self.has_id:
            return _MissionCurrent(0, 0, 0, 0)
        lists = self._px4.mission_enu_m, self.items, self._px4.rally_enu_m
        ids = (zlib.crc32(repr(each).encode()) if each else 0 for each in lists)
        return _MissionCurrent(len(self._px4.mission_enu_m) or _NO_MISSION, *ids)

    def answer(self, request: Any) -> object | None:  # noqa: ANN401
        """Answer MISSION_REQUEST_LIST or MISSION_REQUEST_INT."""
        sender, answer = (request.get_srcSystem(), request.get_srcComponent()), None
        items = self._items_of(request.mission_type)
        if request.get_type() == "MISSION_REQUEST_LIST":
            answer = mavlink.MAVLink_mission_count_message(
                *sender, len(items), request.mission_type
            )
        elif request.seq < len(items):
            command, size, *place = items[request.seq]
            head = *sender, request.seq, mavlink.MAV_FRAME_GLOBAL_INT, command, 0, 1
            answer = mavlink.MAVLink_mission_item_int_message(
                *head, size, 0, 0, 0, *place, 0, request.mission_type
            )
        return answer

    def _items_of(self, mission_type: int) -> list[_Item]:
        if mission_type != mavlink.MAV_MISSION_TYPE_RALLY:
            return self.items if mission_type == mavlink.MAV_MISSION_TYPE_FENCE else []
        return [
            (mavlink.MAV_CMD_NAV_RALLY_POINT, 0, round(lat_deg * 1e7), round(lon_deg * 1e7))
            for lat_deg, lon_deg, _ in map(self._frame.to_geo, self._px4.rally_enu_m)
        ]


class _MissionCurrent(mavlink.MAVLink_mission_current_message):  # type: ignore[misc]
    """With the extension fields that pymavlink does not know."""

    def __init__(self, mission_length: int, *ids: int) -> None:
        super().__init__(0)
        self._payload_bytes = struct.pack("<HHBBIII", 0, mission_length, 0, 0, *ids)

    def pack(self, codec: object) -> object:
        return self._pack(codec, self.crc_extra, self._payload_bytes)
