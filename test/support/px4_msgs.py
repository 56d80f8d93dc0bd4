"""px4_msgs positions as each release of PX4 lays them out, and MAVROS's RadioStatus."""

import functools
import sqlite3

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.bags import GROUND_ALTITUDE_M, make
from support.town import FRAME

RELEASES = (13, 14, 15, 16, 17, 18)
# Each entry is a type and its fields. After an @ come the first and last release that have them.
_FIELDS = {
    "VehicleGlobalPosition": """uint64 timestamp timestamp_sample; float64 lat lon;
        float32 alt alt_ellipsoid; bool lat_lon_valid alt_valid @16-18; float32 delta_alt;
        float32 delta_terrain @16-18; uint8 lat_lon_reset_counter alt_reset_counter;
        uint8 terrain_reset_counter @16-18; float32 eph epv terrain_alt;
        bool terrain_alt_valid dead_reckoning""",
    "VehicleLocalPosition": """uint64 timestamp timestamp_sample;
        bool xy_valid z_valid v_xy_valid v_z_valid; float32 x y z; float32[2] delta_xy;
        uint8 xy_reset_counter; float32 delta_z; uint8 z_reset_counter; float32 vx vy vz z_deriv;
        float32[2] delta_vxy; uint8 vxy_reset_counter; float32 delta_vz; uint8 vz_reset_counter;
        float32 ax ay az heading; float32 heading_var unaided_heading @15-18; float32 delta_heading;
        uint8 heading_reset_counter; bool heading_good_for_control; float32 tilt_var @15-18;
        bool xy_global z_global; uint64 ref_timestamp; float64 ref_lat ref_lon; float32 ref_alt;
        float32 dist_bottom @13-15; bool dist_bottom_valid;
        float32 dist_bottom dist_bottom_var delta_dist_bottom @16-18;
        uint8 dist_bottom_reset_counter @16-18; uint8 dist_bottom_sensor_bitfield;
        float32 eph epv evh evv; bool dead_reckoning @14-18; float32 vxy_max vz_max hagl_min;
        float32 hagl_max @13-15; float32 hagl_max_z hagl_max_xy @16-18""",
    "VehicleOdometry": """uint64 timestamp timestamp_sample; uint8 local_frame @13-13;
        uint8 pose_frame @14-18; float32 x y z @13-13; float32[3] position @14-18; float32[4] q;
        float32[4] q_offset @13-13; float32[21] pose_covariance @13-13; uint8 velocity_frame;
        float32 vx vy vz rollspeed pitchspeed yawspeed @13-13;
        float32[21] velocity_covariance @13-13; float32[3] velocity angular_velocity
        position_variance orientation_variance velocity_variance @14-18; uint8 reset_counter;
        int8 quality @14-18""",
    "SensorGps": """uint64 timestamp; uint64 timestamp_sample @14-18; uint32 device_id;
        int32 lat lon alt alt_ellipsoid @13-14;
        float64 latitude_deg longitude_deg altitude_msl_m altitude_ellipsoid_m @15-18;
        float32 s_variance_m_s c_variance_rad; uint8 fix_type; float32 eph epv hdop vdop;
        int32 noise_per_ms; uint16 automatic_gain_control; uint8 jamming_state @14-18;
        int32 jamming_indicator; uint8 jamming_state @13-13; uint8 spoofing_state @14-18;
        uint8 authentication_state @17-18; float32 vel_m_s vel_n_m_s vel_e_m_s vel_d_m_s cog_rad;
        bool vel_ned_valid; int32 timestamp_time_relative; uint64 time_utc_usec;
        uint8 satellites_used; uint32 system_error @17-18;
        float32 heading heading_offset heading_accuracy; float32 rtcm_injection_rate @14-18;
        uint8 selected_rtcm_instance @14-18; bool rtcm_crc_failed @15-18;
        uint8 rtcm_msg_used @15-18;
        float32 antenna_offset_x antenna_offset_y antenna_offset_z @18-18""",
}
NAMES = tuple(_FIELDS)
RADIO_STATUS = "mavros_msgs/msg/RadioStatus"
_RADIO_STATUS = """std_msgs/Header header; uint8 rssi remrssi txbuf noise remnoise;
    uint16 rxerrors fixed; float32 rssi_dbm remrssi_dbm"""


def _lines(entries, release):
    for entry in entries.split(";"):
        fields, _, releases = entry.partition("@")
        first, last = map(int, (releases or "0-99").split("-"))
        kind, *names = fields.split()
        yield from (f"{kind} {name}" for name in names if first <= release <= last)


@functools.cache
def store_of(release):
    store, types = get_typestore(Stores.ROS2_JAZZY), {}
    kinds = {f"px4_msgs/msg/{name}": entries for name, entries in _FIELDS.items()}
    for kind, entries in (kinds | {RADIO_STATUS: _RADIO_STATUS}).items():
        types |= get_types_from_msg("\n".join(_lines(entries, release)), kind)
    store.register(types)
    return store


def px4_message(name, release, time_s, position_m, *, is_valid=True, **changes):
    """Make a position in any of the types. Fields that a release lacks are left out."""
    lat_deg, lon_deg, height_m = FRAME.to_geo(position_m)
    altitude_m, ned_m = GROUND_ALTITUDE_M + height_m, (position_m.y, position_m.x, -position_m.z)
    fields = {"timestamp": round((time_s + 60) * 1e6), "lat": lat_deg, "lon": lon_deg}
    fields |= {"alt": altitude_m, "lat_lon_valid": is_valid, "alt_valid": True}
    fields |= dict(zip("xyz", ned_m, strict=True)) | {"position": np.array(ned_m, np.float32)}
    fields |= {"xy_valid": is_valid, "z_valid": True, "xy_global": True, "z_global": True}
    fields |= {"ref_lat": FRAME.lat_deg, "ref_lon": FRAME.lon_deg, "ref_alt": GROUND_ALTITUDE_M}
    fields |= {"pose_frame": 1 if is_valid else 2, "local_frame": 0 if is_valid else 1}
    if name == "SensorGps":
        fields |= {"lat": round(lat_deg * 1e7), "lon": round(lon_deg * 1e7)}
        fields |= {"alt": round(altitude_m * 1e3), "altitude_msl_m": altitude_m}
        fields |= {"latitude_deg": lat_deg, "longitude_deg": lon_deg, "fix_type": 2 + is_valid}
    return make(f"px4_msgs/msg/{name}", store_of(release), **fields | changes)


def drop_definitions(bag):
    """Make an sqlite3 bag as Humble would have recorded it."""
    database = sqlite3.connect(next(bag.glob("*.db3")), isolation_level=None)
    database.execute("DROP TABLE message_definitions")
    database.close()
    return bag
