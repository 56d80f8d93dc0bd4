"""Picks the position out of a pose, an odometry, a fix or px4_msgs, live or from a bag."""

import math
from typing import Any

from los_relay_search.errors import InputError
from los_relay_search.geometry import px4_positions
from los_relay_search.geometry.attitude import LEVEL, Attitude
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Vec3

PACKAGES = {"PoseStamped": "geometry_msgs", "Odometry": "nav_msgs", "NavSatFix": "sensor_msgs"}
PACKAGES |= dict.fromkeys(px4_positions.GLOBAL_NAMES + px4_positions.LOCAL_NAMES, "px4_msgs")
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
    # Status -2 is the default in Jazzy, which many drivers leave as it is.
    return bool(fix.status.status != -1 and _is_a_place(fix.latitude, fix.longitude))


class Locator:
    """Puts the messages of a position topic in the map frame.

    A pose or an odometry is taken to be east, north and up from the origin. For fixes, whatever
    the origin leaves out comes from the first fix, which must then have been taken on the ground.
    PX4's local positions are north, east and down from its own origin, where it says where that is.

    Attributes:
        kind: The message type's last name.
        frame: The map frame, once it is known.
    """

    def __init__(self, kind: str, origin: tuple[float, ...]) -> None:
        self.kind = px4_positions.px4_name(kind) or kind.rpartition("/")[2]
        if self.kind not in PACKAGES:
            raise InputError(f"a position must be one of {', '.join(PACKAGES)}, and not {kind!r}")
        if origin and not (len(origin) in (2, 3) and _is_on_earth(*origin[:2])):
            raise InputError("position_origin must be latitude, longitude and perhaps altitude")
        is_px4_local = self.kind in px4_positions.LOCAL_NAMES
        self.frame = LocalFrame(origin[0], origin[1], is_px4_local) if origin else None
        self._ground_m = origin[2] if len(origin) == 3 else None

    @property
    def is_global(self) -> bool:
        """Whether the messages hold latitude, longitude and altitude."""
        return self.kind in ("NavSatFix", *px4_positions.GLOBAL_NAMES)

    @property
    def needs_origin(self) -> bool:
        """Whether nothing can tie the positions to the Earth."""
        return self.frame is None and not self.is_global and self.kind != "VehicleLocalPosition"

    def position_enu_m(self, message: Any) -> Vec3 | None:  # noqa: ANN401
        """Return a message's position, or None if it has none."""
        try:
            position_enu_m = self._position_enu_m(message)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f"this {self.kind} lacks the fields of any known release; name another topic"
            ) from error
        return position_enu_m if is_plausible(position_enu_m) else None

    def _position_enu_m(self, message: Any) -> Vec3 | None:  # noqa: ANN401
        if self.kind == "NavSatFix":
            place = GeoPoint(message.latitude, message.longitude, message.altitude)
            return self._of_place(place if has_fix(message) else None)
        if self.is_global:
            return self._of_place(px4_positions.place_of(self.kind, message))
        if self.kind in px4_positions.LOCAL_NAMES:
            return self._of_px4_local(message)
        point = (message.pose.pose if self.kind == "Odometry" else message.pose).position
        return Vec3(float(point.x), float(point.y), float(point.z))

    def _of_place(self, place: GeoPoint | None) -> Vec3 | None:
        if not (place and _is_a_place(*place[:2]) and math.isfinite(place.height_m)):
            return None
        self.frame = self.frame or LocalFrame(place.lat_deg, place.lon_deg)
        return self.frame.to_enu(place._replace(height_m=self._over_ground_m(place.height_m)))

    def _of_px4_local(self, message: Any) -> Vec3 | None:  # noqa: ANN401
        """PX4 can move its origin in flight, so each position goes by the one that it names."""
        position_m = px4_positions.local_enu_m(self.kind, message)
        if not (position_m and is_plausible(position_m)):
            return None
        if getattr(message, "z_global", False) and math.isfinite(message.ref_alt):
            position_m = position_m._replace(z=position_m.z + self._over_ground_m(message.ref_alt))
        if getattr(message, "xy_global", False) and _is_a_place(message.ref_lat, message.ref_lon):
            px4_frame = LocalFrame(message.ref_lat, message.ref_lon, on_px4_sphere=True)
            self.frame = self.frame or px4_frame
            if px4_frame != self.frame:
                return self.frame.to_enu(px4_frame.to_geo(position_m))
        return position_m

    def _over_ground_m(self, altitude_m: float) -> float:
        if self._ground_m is None:
            self._ground_m = float(altitude_m)
        return float(altitude_m) - self._ground_m


def _is_a_place(lat_deg: float, lon_deg: float) -> bool:
    return _is_on_earth(lat_deg, lon_deg) and bool(lat_deg or lon_deg)


def _is_on_earth(lat_deg: float, lon_deg: float) -> bool:
    return abs(lat_deg) <= 90 and abs(lon_deg) <= 180
