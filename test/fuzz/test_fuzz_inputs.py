"""Whatever is in a file or a radio's answer, the result is a value or our own error."""

import contextlib
import json
import math
import zlib

import pytest
from pymavlink.dialects.v20 import common as mavlink
from support.devices import MACS, OpenWrt
from support.field_fences import FIELD_FENCES
from support.mutations import mutants, outcomes
from support.town import FRAME, TERMINALS_M, town_settings

from los_relay_search.errors import InputError
from los_relay_search.radios.catalog import new_driver
from los_relay_search.radios.driver import RadioError
from los_relay_search.recording.priors import load_prior
from los_relay_search.resources import shipped
from los_relay_search.ros.startup import check_startable
from los_relay_search.settings.fence import FenceOptions
from los_relay_search.settings.file import load_settings
from los_relay_search.settings.links import LinkOptions
from los_relay_search.sim.radios.radio_file import read_radio
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import read_groups
from los_relay_search.world.routes import read_gpx

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SETTINGS = """\
/**:
  ros__parameters: {use_sim_time: false, max_altitude_m: 110}
/uav1/relay_search:
  ros__parameters:
    terminal_1: {lat_deg: 47.1, lon_deg: 8.1, height_m: 2}
    terminal_2: {lat_deg: 47.101, lon_deg: 8.1, fix_topic: "rover/fix"}
    min_altitude_m: 80
    strategy: "plane"
    mavlink_url: "udpin:127.0.0.1:14540"
    prior_file: ""
    link_1: &a {type: "std_msgs/msg/Float32", field: "data", unknown_values: [0, 255]}
    link_2: {driver: "sik", address: "/dev/ttyUSB0,57600"}
    fence:
      polygon_deg: [[47.09, 8.09], [47.09, 8.11], [47.11, 8.11], [47.11, 8.09]]
      keep_out_circles: [47.105, 8.095, 30]
      file: ""
"""
RING = [[8.09, 47.09], [8.11, 47.09], [8.11, 47.11], [8.09, 47.11], [8.09, 47.09]]
PLAN = {
    "geoFence": {
        "polygons": [{"inclusion": True, "polygon": [corner[::-1] for corner in RING]}],
        "circles": [{"inclusion": False, "circle": {"center": [47.1, 8.1], "radius": 20}}],
    }
}
AREAS = [
    ({"keep_out": False}, {"type": "MultiPolygon", "coordinates": [[RING]]}),
    ({"keep_out": True, "radius_m": 20}, {"type": "Point", "coordinates": [8.1, 47.1]}),
]
GEOJSON = {
    "type": "FeatureCollection",
    "features": [{"type": "Feature", "properties": p, "geometry": g} for p, g in AREAS],
}
GROUPS = """\
pair,lat1,lon1,lat2,lon2,lat3,lon3,min_altitude_m
"a",47.1,8.1,47.101,8.1,47.1,8.101,60
"b",47.1,8.1,47.102,8.1,,,61.5
"""
GPX = """\
<gpx version="1.1"><trk><trkseg>
<trkpt lat="60.1679" lon="24.9412"><ele>3</ele><time>2026-05-01T10:00:00Z</time></trkpt>
<trkpt lat="60.1680" lon="24.9413"><time>2026-05-01T12:00:09+02:00</time></trkpt>
<trkpt lat="60.1681" lon="24.9413"/></trkseg></trk></gpx>
"""


@pytest.fixture
def fuzz(tmp_path):
    def run(read, texts, count=300):
        def parse(text):
            (path := tmp_path / "input").write_text(text, "utf-8")
            read(path)

        for text in texts:
            parse(text)
        return outcomes(parse, mutants(texts, count), InputError)

    return run


def test_settings(fuzz):
    assert all(fuzz(lambda path: check_startable(load_settings(path)), [SETTINGS], 150))


def test_radio_files(fuzz):
    files = sorted((shipped("config") / "radios").iterdir())
    lines = ([line.partition("#")[0] for line in p.read_text().split("\n")] for p in files)
    assert all(fuzz(read_radio, list(map("\n".join, lines)), 150))


def test_fence_files(fuzz):
    texts = [json.dumps(PLAN), json.dumps(GEOJSON), *FIELD_FENCES.values()]
    assert all(fuzz(lambda path: FenceOptions(file=str(path)).checked(None), texts))
    cropping = {"crop_deg": (47.0, 8.0, 48.0, 9.0)}
    assert all(fuzz(lambda p: FenceOptions(file=str(p), **cropping).checked(None), texts, 100))


def test_pair_files(fuzz):
    assert all(fuzz(read_groups, [GROUPS, GROUPS.replace(",", ";")], 1000))


def test_tracks(fuzz):
    city = load_city("helsinki")
    assert all(fuzz(lambda path: read_gpx(path, city, 0.0), [GPX]))


@pytest.mark.parametrize("version", [1, 2])
def test_priors(fuzz, version):
    def use(path):
        known = load_prior(town_settings({"prior_file": str(path), "strategy": "strongest"}))
        known.belief_for(FRAME, TERMINALS_M)
        known.mismatch([FRAME.to_geo(place_m) for place_m in TERMINALS_M])
        known.link_prior_for(FRAME, TERMINALS_M[0])

    heard = {"sensitivity_db": 3, "cells": [[4, 40, 80, 120, 60, 3, 900, 2, 1]]}
    record = {
        "prior_version": version,
        "frame": {"lat_deg": FRAME.lat_deg, "lon_deg": FRAME.lon_deg},
        "place_enu_m": [10, 20, 30],
        "expected_db": 15,
        "terminals": [{"place_enu_m": place_m, **heard} for place_m in TERMINALS_M],
    }
    assert all(fuzz(use, [json.dumps(record)]))


def test_an_openwrt_radios_answers(tmp_path):
    row = {"mac": MACS[0], "signal": -60, "noise": -95, "inactive": 10, "rx": {"packets": 7}}
    answer = json.dumps({"result": [0, {"ubus_rpc_session": "s", "results": [row]}]})
    with contextlib.closing(OpenWrt(tmp_path)) as radio:
        driver = new_driver(LinkOptions(**radio.link(poll_hz=1e9)), "link_1")

        def read(text):
            radio.reply = 200, text.encode()
            assert not math.isinf(driver.read())

        with contextlib.closing(driver):
            assert all(outcomes(read, mutants([answer], 100), RadioError))


@pytest.mark.parametrize(("kind", "sender"), [("sik", (51, 68)), ("wfb_ng", (3, 68))])
def test_radio_status_reports(kind, sender):
    driver = new_driver(LinkOptions(driver=kind, address="/dev/never_opened"), "link_1")
    clock_s = iter(range(10**9))

    def read(text):
        *numbers, other = (zlib.crc32(text.encode() + bytes([n])) % 256 for n in range(8))
        report = mavlink.MAVLink_radio_status_message(*numbers)
        report.pack(
            mavlink.MAVLink(None, *(sender if other > 20 else [(51, 68), (3, 68)][other % 2]))
        )
        assert not abs(driver._snr_in(report, next(clock_s) / 2)) > 200  # noqa: SLF001

    assert all(outcomes(read, mutants(["1 2 3 4 5 6 7"], 500), RadioError))
