"""Bags to test with: sorties over the town, and a survey of it that rosbags writes.

The survey climbs at the origin to 30 m, flies 40 m east and comes down to 24 m, at 2 m/s. Terminal
2 is always in sight, and terminal 1 from 21.3 m east on. So with the floor at 22 m, the best place
on the track is (21.3, 0, 30), 54.4 m from both.
"""

import functools
import itertools
import json
import math

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from support.rig import Rig
from support.town import FLOOR_M, FRAME, TERMINALS_M, town, town_settings

from los_relay_search.cli.main import main
from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.mission.signals import TerminalFix
from los_relay_search.recording.format import Header, Tick
from los_relay_search.recording.writer import BagWriter
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.rerun import replay
from los_relay_search.settings.objectives import Channel
from los_relay_search.sim.flight import Conditions, fly

STORE = get_typestore(Stores.ROS2_JAZZY)
POSE, ODOMETRY = "geometry_msgs/msg/PoseStamped", "nav_msgs/msg/Odometry"
FIX, FLOAT, STRING = "sensor_msgs/msg/NavSatFix", "std_msgs/msg/Float32", "std_msgs/msg/String"
GROUND_ALTITUDE_M = 488.0
SURVEY_BEST_M = Vec3(21.3, 0.0, 30.0)
TEAM_M = (*TERMINALS_M, Vec3(40.0, 0.0, 0.0))
THRESHOLD = {"detector.mode": "threshold"}
SURVEY_OPTIONS = [
    *("--position-topic", "/where", "--link-topic", "/radio/a", "--link-topic", "/radio/b"),
    *("--min-altitude", FLOOR_M, "--set", "detector.mode=threshold"),
    *(f"--terminal={place.lat_deg},{place.lon_deg}" for place in map(FRAME.to_geo, TERMINALS_M)),
]
ORIGIN_OPTION = f"--origin={FRAME.lat_deg},{FRAME.lon_deg}"
_SURVEY_CORNERS_M = (ZERO, Vec3(0.0, 0.0, 30.0), Vec3(40.0, 0.0, 30.0), Vec3(40.0, 0.0, 24.0))
_BEGAN_NS = 1_700_000_000 * 10**9


@functools.cache
def flown(strategy="plane", mode="threshold", radio="mmwave"):
    """Return the header and the ticks of a noisy sortie over the town."""
    headers, ticks = [], []

    def keep(mission, inputs, outputs):
        if not headers:
            headers.append(Header.of(mission))
        ticks.append(Tick.of(mission, inputs, outputs))

    settings = town_settings({"strategy": strategy, "detector.mode": mode})
    fly(town(), settings, Conditions(radio, 3, rough_air=True, tick_s=0.1), keep)
    return headers[0], tuple(ticks)


def flown_by_snr():
    return flown("strongest", "learned", "mesh_2g4")


@functools.cache
def flown_for_a_team():
    """Terminal 3 gets its first fix in the climb. Once parked, its radio is off for a while."""
    values, ticks = {"strategy": "strongest", "auto_start": True, "budget.search_s": 30}, []
    rig = Rig(settings=town_settings(values, TEAM_M))
    rig.settings = town_settings(values | {"terminal_3.fix_topic": "rover/fix"})
    rig.restart_node()
    rig.after_node = lambda: (
        rig.mission and ticks.append(Tick.of(rig.mission, rig.inputs, rig.sent[-1]))
    )
    rig.until("CLIMBING")
    rig.tick(fixes=(TerminalFix(2, *FRAME.to_geo(TEAM_M[2])[:2]),))
    rig.until("RELAYING")
    rig.tamper = lambda link, snr_db: None if link == 2 else snr_db
    rig.until(lambda: rig.mission.roster.unserved)
    rig.run(3)
    rig.tamper = lambda _link, snr_db: snr_db
    rig.until(lambda: rig.state == "RELAYING" and not rig.mission.roster.unserved)
    rig.run(1)
    return Header.of(rig.mission), tuple(ticks)


def write_sortie(path, header, ticks):
    writer = BagWriter(path, header)
    for tick in ticks:
        writer.write(tick)
    writer.finish()
    return path


def write_records(path, header, ticks, compression="none"):
    """Write a recording from JSON objects, as another release or a forger might."""
    records = [("sortie", header), *(("tick", t) for t in ticks), ("end", {"ticks": len(ticks)})]
    messages = [
        (f"/relay_search/{name}", index / 10, make(STRING, data=json.dumps(record)))
        for index, (name, record) in enumerate(records)
    ]
    return write_bag(path, messages, compression=compression)


def as_records(header, ticks):
    records = [json.loads(tick.to_json(number)) for number, tick in enumerate(ticks)]
    return json.loads(header.to_json()), records


def review_of(path, overrides=None):
    with open_bag(path) as bag:
        return replay(bag, overrides or {})


def run_json(capsys, *arguments):
    """Run the command, and return its exit status and the strict JSON that it printed."""
    status = main([*map(str, arguments), "--json"])
    printed = capsys.readouterr()
    assert printed.out, printed.err
    return status, json.loads(printed.out, parse_constant=_refuse)


def refusal(capsys, *arguments):
    """Run a command that must be refused, and return its one line."""
    status = main(list(map(str, arguments)))
    printed = capsys.readouterr()
    assert (status, printed.out, printed.err.count("\n")) == (2, "", 1), printed
    return printed.err


def enu_of(place):
    return FRAME.to_enu(FRAME.to_geo(ZERO)._make(place.values()))


def make(kind, store=STORE, **fields):
    """Make a message with zeros in the fields that are not given. Dicts fill nested messages."""
    values = {}
    for name, (node, detail) in store.fielddefs[kind][1]:
        given = fields.get(name)
        if node.name == "NAME":
            values[name] = make(detail, store, **(given or {}))
        elif given is not None:
            values[name] = given
        elif node.name == "BASE":
            values[name] = "" if detail[0] == "string" else 0
        else:
            (inner, inner_detail), length = detail
            values[name] = np.zeros(length, inner_detail[0]) if inner.name == "BASE" else []
    return store.types[kind](**values)


def position_message(kind, position_m):
    pose = {"position": position_m._asdict()}
    if kind != FIX:
        return make(kind, pose={"pose": pose} if kind == ODOMETRY else pose)
    lat_deg, lon_deg, height_m = FRAME.to_geo(position_m)
    return make(FIX, latitude=lat_deg, longitude=lon_deg, altitude=GROUND_ALTITUDE_M + height_m)


@functools.cache
def survey_samples():
    """Return rows of time, position and both SNRs, ten a second."""
    points_m = [
        start_m.toward(end_m, step / steps)
        for start_m, end_m in itertools.pairwise(_SURVEY_CORNERS_M)
        for steps in [round(math.dist(start_m, end_m) * 5)]
        for step in range(steps)
    ]
    horizons = [town().horizon(end_m) for end_m in TERMINALS_M]

    def snr_db(horizon, point_m):
        distance_m = math.dist(point_m, horizon.terminal_enu_m)
        return Channel().snr_db(distance_m, horizon.sees_point(point_m))

    return [
        (index / 10, point_m, [snr_db(horizon, point_m) for horizon in horizons])
        for index, point_m in enumerate(points_m)
    ]


def survey_messages(kind=POSE):
    messages = []
    for time_s, position_m, snrs_db in survey_samples():
        for topic, snr_db in zip(("/radio/a", "/radio/b"), snrs_db, strict=True):
            messages.append((topic, time_s, make(FLOAT, data=snr_db)))
        messages.append(("/where", time_s, position_message(kind, position_m)))
    return messages


def write_bag(path, messages, storage="mcap", compression="none", store=STORE):
    """Write rows of topic, time and message. In place of a message: its type and its bytes."""
    writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, time_s, message in messages:
            if not isinstance(message, tuple):
                kind = message.__msgtype__
                message = kind, store.serialize_cdr(message, kind)  # noqa: PLW2901
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message[0], typestore=store)
            writer.write(connections[topic], _BEGAN_NS + round(time_s * 1e9), message[1])
    return path


def cut(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: round(len(data) * share)])


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")
