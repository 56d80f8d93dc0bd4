"""ArduPilot's parameters, whatever the version calls them, and what they say of its RTL and fence.

Version 4.7 renamed many, and went from centimetres to metres. The code uses the new names.
"""

import math
from collections.abc import Mapping

from los_relay_search.autopilot.parameters import Parameters
from los_relay_search.mission.signals import ReturnProfile

# Each one's name before 4.7, and how many of its old units make a new one.
_FORMERLY = {
    "ATC_ANGLE_MAX": ("ANGLE_MAX", 100),
    "LAND_ALT_LOW_M": ("LAND_ALT_LOW", 100),
    "LAND_SPD_HIGH_MS": ("LAND_SPEED_HIGH", 100),
    "LAND_SPD_MS": ("LAND_SPEED", 100),
    "MAV_GCS_SYSID": ("SYSID_MYGCS", 1),
    "RTL_ALT_FINAL_M": ("RTL_ALT_FINAL", 100),
    "RTL_ALT_M": ("RTL_ALT", 100),
    "RTL_CLIMB_MIN_M": ("RTL_CLIMB_MIN", 100),
    "RTL_SPEED_MS": ("RTL_SPEED", 100),
    "WP_ACC": ("WPNAV_ACCEL", 100),
    "WP_ACC_Z": ("WPNAV_ACCEL_Z", 100),
    "WP_SPD": ("WPNAV_SPEED", 100),
    "WP_SPD_DN": ("WPNAV_SPEED_DN", 100),
    "WP_SPD_UP": ("WPNAV_SPEED_UP", 100),
}
_OTHER_NAME = {
    name: other for new, (old, _) in _FORMERLY.items() for name, other in ((new, old), (old, new))
}
_NEEDED = (
    *_OTHER_NAME,
    *("FS_GCS_ENABLE", "FS_GCS_TIMEOUT", "FS_OPTIONS", "FS_THR_ENABLE", "FLTMODE_CH"),
    *("GUID_OPTIONS", "GUID_TIMEOUT", "RTL_ALT_TYPE", "RTL_CONE_SLOPE", "RTL_LOIT_TIME"),
    *("FENCE_ACTION", "FENCE_ALT_MAX", "FENCE_ENABLE", "FENCE_MARGIN", "FENCE_RADIUS"),
    *("FENCE_TYPE", "BATT_MONITOR", "MOT_BAT_VOLT_MAX"),
)
_OPTIONAL = (  # The battery's are hidden while it has no monitor.
    *("BATT_CAPACITY", "BATT_LOW_MAH", "BATT_CRT_MAH", "BATT_FS_LOW_ACT", "BATT_FS_CRT_ACT"),
    *("SYSID_ENFORCE", "MAV_OPTIONS"),  # Before 4.7, and from it.
    *("BATT_LOW_VOLT", "FENCE_AUTOENABLE", "FENCE_ALT_MAX_TP", "RALLY_TOTAL", "MAV_GCS_SYSID_HI"),
)
_JERKS = ("PSC_JERK_XY", "PSC_JERK_NE", "PSC_NE_JERK")  # Each has been its name.
# At the default jerk, the aircraft keeps within 2 m of a path that is flown with this acceleration.
# With 2 m/s² it swings 7 m wide.
_DEFAULT_JERK_M_S3, _FOLLOWED_M_S2 = 5.0, 1.2
_MOST_PER_S = 18  # ArduPilot queues 20 requests, and drops the rest.
_LEAST_CONE_SLOPE = 0.5  # A lesser one counts as none.
_SLOWEST_M_S, _CLIMB_STOPS_IN_M = 0.1, 2.0


class ArduPilotParameters(Parameters):
    """Gives each by its new name and in its new unit."""

    def __init__(self) -> None:
        super().__init__(_NEEDED, _OPTIONAL + _JERKS, _OTHER_NAME, _MOST_PER_S)

    def name(self, new_name: str) -> str:
        """Return what this aircraft calls a parameter."""
        old_name = _OTHER_NAME.get(new_name, "")
        return old_name if old_name in self.values else new_name

    def scale(self, new_name: str) -> int:
        """Return how many of this aircraft's units make a new one."""
        return 1 if self.name(new_name) == new_name else _FORMERLY[new_name][1]

    def get(self, new_name: str, default: float = math.nan) -> float:
        """Return a value. They are 32-bit floats, so ArduPilot's 1.2 is a hair off ours."""
        value = self.values.get(self.name(new_name))
        return default if value is None else round(value / self.scale(new_name), 4)

    def unknown(self) -> list[str]:
        """List what has not come, by the new names."""
        former_names = {old for old, _ in _FORMERLY.values()}
        return [name for name in self.missing() if name not in former_names]

    @property
    def most_acceleration_m_s2(self) -> float:
        """What it follows closely. A higher jerk is not counted on: the airframe limits it."""
        jerk_m_s3 = min(_DEFAULT_JERK_M_S3, *(self.get(name, math.inf) for name in _JERKS))
        by_jerk_m_s2 = _FOLLOWED_M_S2 * math.sqrt(max(jerk_m_s3, 0.0) / _DEFAULT_JERK_M_S3)
        return max(min(by_jerk_m_s2, self.get("WP_ACC", math.inf) / 2), 0.1)

    @property
    def vertical_m_s2(self) -> float:
        """The acceleration with which it ends a climb."""
        return max(self.get("WP_ACC_Z", 1.0), 0.1)

    @property
    def most_climb_m_s(self) -> float:
        """A rate that it allows, and can stop from inside the ceiling's margin."""
        stoppable_m_s = math.sqrt(2 * self.vertical_m_s2 * _CLIMB_STOPS_IN_M)
        return max(min(self.get("WP_SPD_UP", 2.5), stoppable_m_s), _SLOWEST_M_S)

    def return_profile(self, ceiling_m: float) -> ReturnProfile:
        """Say how RTL flies under the fence's ceiling, which is zero for none."""
        get = self.get
        altitude_m, slope = get("RTL_ALT_M", 15.0), get("RTL_CONE_SLOPE", 3.0)
        if ceiling_m:
            altitude_m = min(altitude_m, ceiling_m - get("FENCE_MARGIN", 0.0))
        level_m_s, descent_m_s = get("WP_SPD", 10.0), get("WP_SPD_DN", 1.5)
        speeds_m_s: Mapping[str, float] = {
            # The node's own commands are flown at the waypoint speed.
            "cruise_m_s": min(get("RTL_SPEED_MS", 0.0) or level_m_s, level_m_s),
            "climb_m_s": self.most_climb_m_s,
            "descent_m_s": min(get("LAND_SPD_HIGH_MS", 0.0) or descent_m_s, descent_m_s),
            "landing_m_s": get("LAND_SPD_MS", 0.5),
        }
        low_percent, critical_percent = (
            100 * get(level, 0.0) / max(get("BATT_CAPACITY", 1.0), 1.0)
            for level in ("BATT_LOW_MAH", "BATT_CRT_MAH")
        )
        return ReturnProfile(
            max(altitude_m, 0.0),
            wait_s=max(get("RTL_LOIT_TIME", 5000.0), 0.0) / 1000,
            slow_under_m=max(get("LAND_ALT_LOW_M", 10.0), 0.0),
            tilt_deg=max(get("ATC_ANGLE_MAX", 30.0), 1.0),
            critical_percent=max(low_percent, critical_percent),  # Either is a failsafe.
            low_within_m=altitude_m / slope if slope >= _LEAST_CONE_SLOPE else 0.0,
        )._replace(**{name: max(m_s, _SLOWEST_M_S) for name, m_s in speeds_m_s.items()})  # type: ignore[arg-type]

    def return_diversion(self, rally_points: int | None) -> str:
        """Say why RTL may not fly straight home at its altitude and land there, or nothing."""
        for name in ("RTL_ALT_TYPE", "RTL_ALT_FINAL_M", "RTL_CLIMB_MIN_M"):
            if rally_points is None or math.isnan(self.get(name)):
                return "where ArduPilot's Return goes is unknown"
            if self.get(name):
                return f"{self.name(name)} is not 0"
        # The total is broadcast as it changes, long before the list is read again.
        return "ArduPilot has a rally point" * bool(rally_points or self.get("RALLY_TOTAL", 0))
