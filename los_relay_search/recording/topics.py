"""Turns ticks into the standard messages of a recording, on the live node's topic names."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from los_relay_search.geometry.frames import GeoPoint
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.health import LinkHealth
from los_relay_search.recording.format import NODE, Header, Tick
from los_relay_search.settings.declare import build
from los_relay_search.settings.schema import Settings

STRING, FLOAT, INT8 = "std_msgs/msg/String", "std_msgs/msg/Float32", "std_msgs/msg/Int8"
POSE, FIX = "geometry_msgs/msg/PoseStamped", "sensor_msgs/msg/NavSatFix"
LOG = "rcl_interfaces/msg/Log"
POSE_TOPIC, TERMINAL_TOPIC = f"{NODE}/pose", f"{NODE}/terminal_{{number}}/fix"

_FIX_PERIOD_NS = 10**9
_LOG_INFO = 20
_LEVEL = {"x": 0.0, "y": 0.0, "z": 0.0, "w": 1.0}
# The live node's latched topics, and the others that are written only on change.
_LATCHED = frozenset(
    {"sortie", "state", "phase", "outcome", "sight", "relay", "threshold_db"}
    | {"best_distance_m", "gap_m", "best_snr_db"}
)
_KEEP_LAST = _RELIABLE = _AUTOMATIC = _TRANSIENT_LOCAL = 1  # As rmw numbers its policies.
_VOLATILE = 2
_FOREVER = {"sec": 9223372036, "nsec": 854775807}


class Message(NamedTuple):
    """A message to write: its topic, its type, its fields as nested dicts, and its time."""

    topic: str
    kind: str
    fields: dict[str, Any]
    time_ns: int


def offered_qos(topic: str) -> str:
    """Return a topic's QoS as rosbag2 stores it. `ros2 bag play` publishes with the same."""
    is_latched = topic.rpartition("/")[2] in _LATCHED
    profile = {
        "history": _KEEP_LAST,
        "depth": 1 if is_latched else 10,
        "reliability": _RELIABLE,
        "durability": _TRANSIENT_LOCAL if is_latched else _VOLATILE,
        "deadline": dict(_FOREVER),
        "lifespan": dict(_FOREVER),
        "liveliness": _AUTOMATIC,
        "liveliness_lease_duration": dict(_FOREVER),
        "avoid_ros_namespace_conventions": False,
    }
    return yaml.safe_dump([profile], sort_keys=False)


class ViewerTopics:
    """The topics that are there for people and their tools. Replay needs none of them."""

    def __init__(self, header: Header) -> None:
        self._frame = header.frame
        self._health = [LinkHealth(link) for link in build(Settings, header.settings).links]
        self._said: dict[str, object] = {}
        self._fix_due_ns = 0

    def of(self, tick: Tick, time_ns: int, last_tick_ns: int) -> Iterator[Message]:
        """Yield a tick's messages in order of time: the readings came since the last tick."""
        for reading in tick.inputs.readings:
            snr_db = self._health[reading.link].take(reading)
            age_ns = round(max(tick.inputs.time_s - reading.time_s, 0.0) * 1e9)
            fields = {"data": math.nan if snr_db is None else snr_db}
            topic = f"/link_{reading.link + 1}/snr"
            yield Message(topic, FLOAT, fields, max(time_ns - age_ns, last_tick_ns))
        for terminal, lat_deg, lon_deg in tick.inputs.fixes:
            fields = _fix(_header(time_ns), GeoPoint(lat_deg, lon_deg))
            yield Message(TERMINAL_TOPIC.format(number=terminal + 1), FIX, fields, time_ns)
        for name, kind, fields in self._at_tick(tick, time_ns):
            yield Message(f"{NODE}/{name}", kind, fields, time_ns)

    def _at_tick(self, tick: Tick, time_ns: int) -> Iterator[tuple[str, str, dict[str, Any]]]:
        header = _header(time_ns)
        position_enu_m, standing = tick.inputs.vehicle.position_enu_m, tick.standing
        if position_enu_m and position_enu_m.is_finite():
            yield "pose", POSE, _pose(header, position_enu_m)
            if time_ns >= self._fix_due_ns:
                self._fix_due_ns = time_ns + _FIX_PERIOD_NS
                yield "fix", FIX, _fix(header, self._frame.to_geo(position_enu_m))
        if tick.setpoint:
            yield "setpoint", POSE, _pose(header, tick.setpoint.position_enu_m)
        if standing.relay_enu_m and self._is_news("relay", standing.relay_enu_m):
            yield "relay", FIX, _fix(header, self._frame.to_geo(standing.relay_enu_m))
        for event in tick.events:
            stamp, text = header["stamp"], f"{event.state}: {event.reason}"
            yield "events", LOG, {"stamp": stamp, "level": _LOG_INFO, "name": NODE[1:], "msg": text}
        for name, (kind, value) in _latched(tick).items():
            if self._is_news(name, value):
                yield name, kind, {"data": value}

    def _is_news(self, name: str, value: object) -> bool:
        before, self._said[name] = self._said.get(name), value
        return before != value


def _latched(tick: Tick) -> dict[str, tuple[str, object]]:
    """Return the type and the value of each topic that is written only on change."""
    standing = tick.standing
    values: dict[str, tuple[str, object]] = {
        "sight": (STRING, standing.sight),  # Before the state, as the node publishes it.
        "state": (STRING, standing.state),
        "phase": (STRING, standing.phase),
        "outcome": (STRING, standing.outcome),
        "best_distance_m": (FLOAT, standing.best_distance_m),
        "gap_m": (FLOAT, max(standing.best_distance_m - standing.least_distance_m, 0.0)),
    }
    if math.isfinite(standing.best_snr_db):
        values["best_snr_db"] = FLOAT, standing.best_snr_db
    if math.isfinite(standing.time_left_s):
        values["time_left_s"] = FLOAT, float(round(standing.time_left_s))
    for verdict in tick.verdicts:
        values[f"link_{verdict.link + 1}/sight"] = INT8, int(verdict.sight)
        if math.isfinite(threshold_db := verdict.threshold_db):
            values[f"link_{verdict.link + 1}/threshold_db"] = FLOAT, round(threshold_db, 1)
    return values


def _header(time_ns: int) -> dict[str, Any]:
    return {"stamp": {"sec": time_ns // 10**9, "nanosec": time_ns % 10**9}, "frame_id": "map"}


def _fix(header: dict[str, Any], place: GeoPoint) -> dict[str, Any]:
    fields = {"latitude": place.lat_deg, "longitude": place.lon_deg, "altitude": place.height_m}
    return {"header": header, "status": {"status": 0, "service": 1}, **fields}


def _pose(header: dict[str, Any], position_enu_m: Vec3) -> dict[str, Any]:
    return {"header": header, "pose": {"position": position_enu_m._asdict(), "orientation": _LEVEL}}
