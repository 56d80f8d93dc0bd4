"""Downloads the fence that is loaded in PX4, and again whenever it may have changed."""

import math
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from los_relay_search.autopilot.port import payload
from los_relay_search.errors import InputError
from los_relay_search.geometry.zones import MOST_CORNERS, Zone, check_zones
from los_relay_search.mission.signals import Geofence

READING = "PX4's geofence is still being read"
PARAMETERS = ("GF_MAX_HOR_DIST", "GF_MAX_VER_DIST")

_UNREAD = "PX4 does not give its geofence, so the node cannot keep inside it; check it by hand"
_FENCE = mavlink.MAV_MISSION_TYPE_FENCE
_FENCE_ID = slice(10, 14)  # In MISSION_CURRENT, from PX4 1.15. pymavlink does not know the field.
_RETRY_S, _TRIES = 0.5, 8
_REREAD_S = 10.0  # For a PX4 that gives no id to tell a change by.
_POLYGONS = {
    mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION: False,
    mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION: True,
}
_CIRCLES = {
    mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION: False,
    mavlink.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION: True,
}

_Item = tuple[int, float, tuple[float, float]]  # The command, its param1 and its place.


class GeofenceDownload:
    """Our side of the mission protocol. Pass it PX4's messages, and send what `to_send` returns.

    Attributes:
        warning: Why the fence may be out of date, or nothing.
    """

    def __init__(self, system_id: int) -> None:
        self.warning = ""
        self._target = system_id, mavlink.MAV_COMP_ID_AUTOPILOT1
        self._geofence = Geofence(problem=READING)
        self._fence_id, self._read_id, self._asked_id = 0, 0, 0
        self._items: list[_Item] = []
        self._parsed_items: list[_Item] | None = None
        self._count: int | None = None
        self._tries, self._sent_s, self._has_failed = 0, -math.inf, False
        self._read_s: float | None = None  # None while a download is under way.

    def geofence(self, parameters: dict[str, float]) -> Geofence:
        """Return the fence as last read whole, with the limits that PX4's parameters add."""
        range_m, height_m = (max(round(parameters.get(name, 0.0), 2), 0.0) for name in PARAMETERS)
        if (range_m, height_m) != self._geofence[1:3]:
            self._geofence = self._geofence._replace(range_m=range_m, height_m=height_m)
        return self._geofence

    def take(self, message: Any) -> None:  # noqa: ANN401
        """Take MISSION_CURRENT, MISSION_COUNT or MISSION_ITEM_INT."""
        kind = message.get_type()
        if kind == "MISSION_CURRENT":
            self._fence_id = int.from_bytes(payload(message)[_FENCE_ID], "little")
            return
        is_ours = message.target_component == mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
        if not is_ours or message.mission_type != _FENCE or self._read_s is not None:
            return
        if kind == "MISSION_COUNT" and self._count is None:
            self._count = message.count
        elif kind == "MISSION_ITEM_INT" and len(self._items) == message.seq < (self._count or 0):
            self._items.append(
                (message.command, message.param1, (message.x / 1e7, message.y / 1e7))
            )
        else:
            return
        self._tries, self._sent_s = 0, -math.inf

    def to_send(self, time_s: float) -> object | None:
        """Return the next request, if one is due. Ask each tick while PX4 is there."""
        if self._read_s is not None:
            if not self._is_outdated(abs(time_s - self._read_s)):
                return None
            self._items, self._count, self._read_s, self._tries = [], None, None, 0
        if abs(time_s - self._sent_s) < _RETRY_S:
            return None
        if self._tries == _TRIES:
            self._give_up(time_s)
            return None
        self._tries, self._sent_s = self._tries + 1, time_s
        request: object
        if self._count is None:
            self._asked_id = self._fence_id
            request = mavlink.MAVLink_mission_request_list_message(*self._target, _FENCE)
        elif len(self._items) < self._count <= MOST_CORNERS:
            number = len(self._items)
            request = mavlink.MAVLink_mission_request_int_message(*self._target, number, _FENCE)
        else:
            self._finish(time_s, self._count)
            accepted = mavlink.MAV_MISSION_ACCEPTED
            request = mavlink.MAVLink_mission_ack_message(*self._target, accepted, _FENCE)
        return request

    def _is_outdated(self, age_s: float) -> bool:
        if self._has_failed:
            return age_s > _REREAD_S
        return self._fence_id != self._read_id or (not self._fence_id and age_s > _REREAD_S)

    def _give_up(self, time_s: float) -> None:
        self._read_s, self._has_failed, self.warning = time_s, True, _UNREAD
        if self._geofence.problem == READING:
            self._geofence = Geofence()

    def _finish(self, time_s: float, count: int) -> None:
        self._read_s, self._read_id = time_s, self._asked_id
        self._has_failed, self.warning, self._sent_s = False, "", -math.inf
        if count > MOST_CORNERS:
            problem = f"PX4's geofence has {count} points, and the limit is {MOST_CORNERS}"
            self._geofence, self._parsed_items = Geofence(problem=problem), None
        elif self._items != self._parsed_items:
            self._parsed_items = self._items
            try:
                self._geofence = Geofence(_zones(self._items))
            except InputError as error:
                self._geofence = Geofence(problem=str(error))


def _zones(items: list[_Item]) -> tuple[Zone, ...]:
    zones, at = [], 0
    while at < len(items):
        command, size, place_deg = items[at]
        if command in _POLYGONS:
            corners = items[at : at + int(size)] if 0 < size <= len(items) else []
            if not corners or [item[:2] for item in corners] != [(command, size)] * int(size):
                raise InputError(f"PX4's geofence has a broken polygon at point {at + 1}")
            zones.append(Zone(_POLYGONS[command], tuple(item[2] for item in corners)))
            at += len(corners)
            continue
        if command in _CIRCLES:
            zones.append(Zone(_CIRCLES[command], (place_deg,), size))
        at += 1  # Anything else is a return point, which limits nothing.
    check_zones(zones, "PX4's geofence")
    return tuple(zones)
