"""Spoiled input gives a value or an InputError. LOS_RELAY_FUZZ_S=120 runs each for that long."""

import contextlib
import functools
import itertools
import json
import math
import os
import random
import time
from types import SimpleNamespace

import numpy as np
import pytest
from support import bags
from support.bags import FLOAT, make
from support.px4_msgs import px4_message
from support.town import FRAME, TERMINALS_M

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.radio_map.gain_table import BANDS, SECTORS, GainTable
from los_relay_search.link.readings.fields import FieldWatch, reading_in
from los_relay_search.mission import prior
from los_relay_search.recording.parsing import parse_header, parse_tick, usable_values
from los_relay_search.replay.bag import open_bag
from los_relay_search.replay.timeline import Timeline
from los_relay_search.search.belief import LinkPrior
from los_relay_search.settings.links import LinkOptions

JUNK = [
    *(None, True, 0, -1, 1, 2, 9, 0.5, 1e-320, 1e308, -1e11, 10**400, math.nan, math.inf),
    *("", "a", "7", "nan", "\0", "\ud800", [], [[]], [0], [1, 2], [1, 2, 3], [None] * 3),
    *({}, {"1": "a"}, {"a": []}, {"zones": [{}]}),
]
STEPS = ["data", "header", "stamp", "sec", "status", "values", "position", "x", "ranges", "q"]
STEPS += ["0", "7", "9" * 5000, "²", "-1", "", " ", "__class__", "__dict__", "real", "T", "\0"]


def spoiled(value, draw):
    """Return a copy with one part replaced or gone."""
    if not (isinstance(value, (dict, list)) and value) or draw.random() < 0.08:
        return draw.choice(JUNK)
    copy = value.copy()
    key = draw.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    if draw.random() < 0.1:
        del copy[key]
    else:
        copy[key] = spoiled(copy[key], draw)
    return copy


def spoiled_text(records, draw):
    record = draw.choice(records)
    for _ in range(draw.randint(1, 2)):
        record = spoiled(record, draw)
    text = json.dumps(record)
    cut = draw.randrange(len(text))
    return text if draw.random() < 0.9 else text[:cut] + draw.choice('[{",-e\\') + text[cut + 1 :]


@functools.cache
def sortie_records():
    header, ticks = bags.flown()
    header, records = bags.as_records(header, ticks[::40])
    zone = {"is_keep_out": True, "points_deg": [[47.0, 8.0], [47.1, 8.0], [47.0, 8.1]]}
    fence = {"zones": [zone | {"radius_m": None}, {**zone, "points_deg": [[47, 8]], "radius_m": 5}]}
    rare = {"geofence": fence, "resume": header["carryover"], "command": "start"}
    rare |= {"fixes": [{"terminal": 0, "lat_deg": 47.0, "lon_deg": 8.0}]}
    return header, [*records, *(record | rare for record in records)]


def a_tick(draw, _folder):
    parse_tick(spoiled_text(sortie_records()[1], draw), 2)


def a_header(draw, _folder):
    usable_values(parse_header(spoiled_text([sortie_records()[0]], draw)).settings)


@functools.cache
def prior_records():
    sums = np.array([[2.0, 20, 40, 60, 1, 2, 3, 1, 1], [1.0, 9, 9, 30, 0, 0, 0, 0, 0]])
    heard = [LinkPrior(end_m, sums, -5.0) for end_m in TERMINALS_M]
    mapped = [
        LinkPrior(TERMINALS_M[0], gain_table=GainTable((20, 60), np.zeros((2, SECTORS, BANDS))))
    ]
    texts = (prior.to_json(FRAME, each, Vec3(1, 2, 30), 9.0) for each in (heard, heard, mapped))
    return list(map(json.loads, texts))


def a_prior(draw, _folder):
    told = prior.parse(spoiled_text(prior_records(), draw))
    told.mismatch([FRAME.to_geo(end_m) for end_m in TERMINALS_M])
    told.belief_for(FRAME, TERMINALS_M)
    if link_priors := told.link_prior_for(FRAME, TERMINALS_M[0]):
        link_priors.add_to(CellGrid())


def a_field(draw, _folder):
    text = "".join(draw.choices("-+.e0199 ,dB\N{MINUS SIGN}٣", k=draw.randint(0, 8)))
    entry = make("diagnostic_msgs/msg/KeyValue", key="data", value=text)
    status = make("diagnostic_msgs/msg/DiagnosticStatus", values=[entry])
    message = draw.choice(
        [
            make(FLOAT),
            make("sensor_msgs/msg/LaserScan"),
            make("diagnostic_msgs/msg/DiagnosticArray", status=[status]),
            px4_message("VehicleOdometry", 16, 0, Vec3(1, 2, 3)),
            SimpleNamespace(data=draw.choice([10**400, text, b"\1", None, [status], True])),
        ]
    )
    steps = draw.choices(STEPS, [8, *[1] * (len(STEPS) - 1)], k=draw.randint(1, 3))
    options = LinkOptions(
        field="".join(draw.choice(["{}", ".{}", "[{}]"]).format(s) for s in steps)
    )
    reading = reading_in(message, options, 0, 0.0)
    assert reading is None or isinstance(reading.value, float)
    (watch := FieldWatch(options)).take(message)
    assert (watch.problem + watch.ambiguity).isprintable()


def a_clock(draw, _folder):
    timeline, log_ns = Timeline("/where"), draw.choice([0, 10**18])
    wild = draw.choice([0.02, 0.3])
    for index in range(draw.choice([1, 2, 3, 8, 60])):
        steps_ns = [0, -log_ns, *(sign * 10**n for sign in (1, -1) for n in (8, 9, 10, 17))]
        log_ns += draw.choice(steps_ns) if draw.random() < wild else 10**8
        topic = draw.choice(["/where", "/where", "/a", "/b"]) if index else "/where"
        timeline.add(topic, log_ns)
        if topic == "/where":
            stamped = SimpleNamespace(timestamp=draw.choice([0, index * 10**5, log_ns // 1000]))
            timeline.add_position(stamped, draw.choice([None, *[Vec3(index, 0, 0)] * 9]))
    assert np.isfinite(timeline.times_s()).all()


@functools.cache
def bag_files(folder):
    kinds = itertools.product(("mcap", "sqlite3"), ("none", "file", "message"))
    rows = bags.survey_messages()[:30]
    written = [bags.write_bag(folder / "-".join(kind), rows, *kind) for kind in kinds]
    written.append(bags.write_sortie(folder / "own", bags.flown()[0], bags.flown()[1][:9]))
    return [file for bag in written for file in sorted(bag.iterdir())]


def a_file(draw, folder):
    file = draw.choice(bag_files(folder))
    whole = file.read_bytes()
    data = bytearray(whole)
    for _ in range(draw.randint(1, 4)):
        data[draw.randrange(len(data))] = draw.choice([0, 255, draw.randrange(256)])
    file.write_bytes(data)
    try:
        with open_bag(file.parent) as bag:
            list(bag.messages(bag.counts))
    finally:
        file.write_bytes(whole)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("attempt", [a_tick, a_header, a_prior, a_field, a_clock, a_file])
def test_only_a_value_or_an_input_error(tmp_path, attempt):
    until_s, values = time.monotonic() + float(os.environ.get("LOS_RELAY_FUZZ_S", "0")), 0
    for seed in itertools.count():
        if seed >= 200 and time.monotonic() > until_s:
            break
        try:
            with contextlib.suppress(InputError):
                attempt(random.Random(seed), tmp_path)
                values += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}") from error
    print(f"{attempt.__name__}: {seed} inputs, {values} gave a value")  # noqa: T201
    assert 0 < values < seed
