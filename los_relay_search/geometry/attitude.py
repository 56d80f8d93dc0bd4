"""How the aircraft is turned, in PX4's signs."""

from __future__ import annotations

import math
from typing import NamedTuple

from transforms3d.euler import euler2quat

from los_relay_search.geometry.vector import Vec3


class Attitude(NamedTuple):
    """Roll is positive right side down, pitch nose up, and yaw clockwise from north."""

    roll_deg: float = 0.0
    pitch_deg: float = 0.0
    yaw_deg: float = 0.0

    @classmethod
    def along_thrust(cls, thrust_enu: Vec3, yaw_deg: float) -> Attitude:
        """Return the attitude of a multicopter with this heading whose rotors push that way."""
        sine, cosine = math.sin(math.radians(yaw_deg)), math.cos(math.radians(yaw_deg))
        ahead = thrust_enu.x * sine + thrust_enu.y * cosine
        right = thrust_enu.x * cosine - thrust_enu.y * sine
        roll_rad = math.atan2(right, math.hypot(ahead, thrust_enu.z))
        return cls(math.degrees(roll_rad), math.degrees(math.atan2(-ahead, thrust_enu.z)), yaw_deg)

    @property
    def up_enu(self) -> Vec3:
        """The unit vector along the rotors' axis."""
        roll_rad, pitch_rad, yaw_rad = map(math.radians, self)
        ahead, right = -math.sin(pitch_rad) * math.cos(roll_rad), math.sin(roll_rad)
        sine, cosine = math.sin(yaw_rad), math.cos(yaw_rad)
        up = math.cos(pitch_rad) * math.cos(roll_rad)
        return Vec3(ahead * sine + right * cosine, ahead * cosine - right * sine, up)

    @property
    def quaternion_enu(self) -> tuple[float, ...]:
        """W, x, y and z of the turn from ENU to ROS's body frame: forward, left and up."""
        angles_rad = map(math.radians, (self.roll_deg, -self.pitch_deg, 90 - self.yaw_deg))
        return tuple(euler2quat(*angles_rad).tolist())


LEVEL = Attitude()
