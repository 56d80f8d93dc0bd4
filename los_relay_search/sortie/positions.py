"""Picks the vehicle's position out of a pose, an odometry or a fix, live or from a bag."""

import math
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Vec3

PACKAGES = {"PoseStamped": "geometry_msgs", "Odometry": "nav_msgs", "NavSatFix": "sensor_msgs"}
LONGEST_GAP_S = 2.5  # Between positions. A plain GPS receiver gives one a second.
_FARTHEST_M = 1e6


def is_plausible(position_enu_m: Vec3 | None) -> bool:
    """Tell whether there is a position, finite and within reach of any aircraft."""
    return position_enu_m is not None and math.hypot(*position_enu_m) < _FARTHEST_M


def plausible_attitude(attitude: Attitude) -> Attitude:
    """Return the attitude, or level if it is not made of numbers."""
    return attitude if math.isfinite(sum(attitude)) else LEVEL


def has_fix(fix: Any) -> bool:  # noqa: ANN401
    """Tell whether a NavSatFix names a place. Receivers send 0, 0 while they have none."""
    is_on_earth = _is_on_earth(fix.latitude, fix.longitude)
    # Status -2 is the default in Jazzy, which many drivers leave as it is.
    return bool(fix.status.status != -1 and is_on_earth and (fix.latitude or fix.longitude))


class Locator:
    """Puts the messages of a position topic in the map frame.

    A pose or an odometry is taken to be east, north and up from the origin. For fixes, whatever
    the origin leaves out comes from the first fix, which must then have been taken on the ground.

    Attributes:
        kind: The message type's last name.
        frame: The map frame, once it is known.
    """

    def __init__(self, kind: str, origin: tuple[float, ...]) -> None:
        self.kind = kind.rpartition("/")[2]
        if self.kind not in PACKAGES:
            raise InputError(f"a position must be one of {', '.join(PACKAGES)}, and not {kind!r}")
        if origin and not (len(origin) in (2, 3) and _is_on_earth(*origin[:2])):
            raise InputError("position_origin must be latitude, longitude and perhaps altitude")
        self.frame = LocalFrame(origin[0], origin[1]) if origin else None
        self._ground_m = origin[2] if len(origin) == 3 else None

    @property
    def needs_origin(self) -> bool:
        """Whether nothing ties the positions to the Earth."""
        return self.frame is None and self.kind != "NavSatFix"

    def position_enu_m(self, message: Any) -> Vec3 | None:  # noqa: ANN401
        """Return a message's position, or None if it has none."""
        if self.kind == "NavSatFix":
            position_enu_m = self._of_fix(message)
        else:
            point = (message.pose.pose if self.kind == "Odometry" else message.pose).position
            position_enu_m = Vec3(float(point.x), float(point.y), float(point.z))
        return position_enu_m if is_plausible(position_enu_m) else None

    def _of_fix(self, fix: Any) -> Vec3 | None:  # noqa: ANN401
        if not (has_fix(fix) and math.isfinite(fix.altitude)):
            return None
        self.frame = self.frame or LocalFrame(fix.latitude, fix.longitude)
        if self._ground_m is None:
            self._ground_m = float(fix.altitude)
        height_m = fix.altitude - self._ground_m
        return self.frame.to_enu(GeoPoint(fix.latitude, fix.longitude, height_m))


def _is_on_earth(lat_deg: float, lon_deg: float) -> bool:
    return abs(lat_deg) <= 90 and abs(lon_deg) <= 180
