"""What the position messages of px4_msgs say, in any release's fields, units and frames."""

import re
from typing import Any

from los_relay_search.geometry.frames import GeoPoint, swap_enu_ned
from los_relay_search.geometry.vector import Vec3

GLOBAL_NAMES = ("VehicleGlobalPosition", "SensorGps")
LOCAL_NAMES = ("VehicleLocalPosition", "VehicleOdometry")
# PX4 keeps an older version of a type under its name with V0, V1 and so on.
_KIND = re.compile(rf"(?:px4_msgs\w*/(?:msg/)?)?({'|'.join(GLOBAL_NAMES + LOCAL_NAMES)})(?:V\d+)?")
_FIXES_IN_3D = range(3, 7)  # From a plain 3D fix to RTK. 8 is only extrapolated.
_POSE_FRAME_NED, _LOCAL_FRAME_NED = 1, 0  # The second is PX4 1.13's.


def px4_name(kind: str) -> str:
    """Return the plain name of a px4_msgs position type; nothing for any other type."""
    return found[1] if (found := _KIND.fullmatch(kind)) else ""


def place_of(name: str, message: Any) -> GeoPoint | None:  # noqa: ANN401
    """Return a global position, with its height above sea level, if it is valid."""
    if name == "VehicleGlobalPosition":  # Before 1.16 it had no flags, and came only when valid.
        is_valid = getattr(message, "lat_lon_valid", True) and getattr(message, "alt_valid", True)
        return GeoPoint(message.lat, message.lon, float(message.alt)) if is_valid else None
    if message.fix_type not in _FIXES_IN_3D:
        return None
    if hasattr(message, "latitude_deg"):
        return GeoPoint(message.latitude_deg, message.longitude_deg, message.altitude_msl_m)
    return GeoPoint(message.lat / 1e7, message.lon / 1e7, message.alt / 1e3)  # Before 1.15.


def local_enu_m(name: str, message: Any) -> Vec3 | None:  # noqa: ANN401
    """Return a local position, if it is valid and its x points north."""
    if name == "VehicleLocalPosition":
        is_valid = message.xy_valid and message.z_valid
    elif hasattr(message, "pose_frame"):
        is_valid = message.pose_frame == _POSE_FRAME_NED
    else:
        is_valid = message.local_frame == _LOCAL_FRAME_NED
    ned_m = message.position if hasattr(message, "position") else (message.x, message.y, message.z)
    return swap_enu_ned(Vec3(*map(float, ned_m))) if is_valid else None
