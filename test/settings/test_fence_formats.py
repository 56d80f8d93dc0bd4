"""Fences from Google Earth, from Mission Planner, and from a state's list of zones."""

import json
import zipfile

import numpy as np
import pytest
import shapely
from support import field_fences as make
from support.fences import collection, corners_deg, deg, feature, from_file
from support.field_fences import FIELD, FIELD_FENCES, SCHOOL, kml, placemark, polygon_kml
from support.town import FRAME, town_settings

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.settings.declare import flatten
from los_relay_search.settings.schema import Settings

# In the field; in the school; in the mast's circle; just outside that; beyond the field.
PROBES_M = np.array([(0.0, 0), (-50, -50), (50, -35.1), (50, -34), (500, 0)])
ALL, FIELD_ALONE = [True, False, False, True, False], [True, True, True, True, False]
KEEP_OUTS_ALONE = [True, False, False, True, True]
CORNERS_M = FIELD.exterior.coords[:]


def inside(settings, probes_m=PROBES_M):
    return settings.airspace(FRAME).fence.contains(np.array(probes_m, float)).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        pytest.param(FIELD_FENCES["KML"], ALL, id="KML"),
        pytest.param(
            kml(placemark("A", polygon_kml(FIELD - SCHOOL))),
            [True, False, True, True, False],
            id="a hole",
        ),
        pytest.param(FIELD_FENCES["waypoints"], ALL, id="waypoints"),
        pytest.param(FIELD_FENCES["poly"], FIELD_ALONE, id="poly"),
        pytest.param(FIELD_FENCES["poly"].replace(".", ","), FIELD_ALONE, id="decimal commas"),
        pytest.param(make.corner_list([(0, 0), *CORNERS_M]), FIELD_ALONE, id="a return point"),
        pytest.param(FIELD_FENCES["ED-269"], KEEP_OUTS_ALONE, id="ED-269"),
        pytest.param(json.dumps(make.zones(make.ed_269)), KEEP_OUTS_ALONE, id="a bare list"),
        pytest.param(FIELD_FENCES["ED-318"], KEEP_OUTS_ALONE, id="ED-318"),
    ],
)
def test_each_format_gives_its_fence(tmp_path, text, expected, encoding):
    assert inside(from_file(tmp_path, text, encoding)) == expected


def data_kml(value):
    return f'<ExtendedData><Data name="keep_out"><value>{value}</value></Data></ExtendedData>'


@pytest.mark.parametrize(
    "mark",
    ["<description>keepOut=true</description>", "<name>KEEP-OUT: yes</name>", data_kml("true")],
)
def test_a_folders_mark_holds_for_an_area_whose_own_cell_is_empty(tmp_path, mark):
    folder = f"<Folder>{mark}{placemark('A', data_kml('') + polygon_kml(SCHOOL))}</Folder>"
    assert inside(from_file(tmp_path, kml(folder)))[:2] == [True, False]


@pytest.mark.parametrize(
    ("message", "is_open"),
    [
        ("Unmanned aircraft are prohibited.", False),
        ([{"lang": "en", "text": "You need a permission from the harbour."}], False),
        ("A model airfield. No restrictions apply.", True),
    ],
)
def test_a_zone_with_no_restriction_is_closed_if_its_message_forbids(tmp_path, message, is_open):
    zone = make.ed_269(SCHOOL, "NO_RESTRICTION") | {"message": message}
    assert inside(from_file(tmp_path, [zone, make.zones(make.ed_269)[1]]))[1] == is_open


def kmz(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return {"fence.file": str(path)}


def test_a_kmz_reads_as_its_kml_in_the_encoding_that_it_declares(tmp_path):
    text = FIELD_FENCES["KML"].replace("?>", ' encoding="windows-1251"?>').replace("Camp", "Лагерь")
    values = kmz(tmp_path / "a.kmz", {"files/a.png": b"\x89", "doc.kml": text.encode("cp1251")})
    assert inside(town_settings(values)) == ALL


def test_a_kmz_may_link_to_its_own_layers(tmp_path):
    link = kml("<NetworkLink><Link><href>layers/a.kml</href></Link></NetworkLink>")
    values = kmz(tmp_path / "a.kmz", {"doc.kml": link, "layers/a.kml": FIELD_FENCES["KML"]})
    assert inside(town_settings(values)) == ALL


@pytest.mark.parametrize(
    ("name", "size", "cause"), [("a.shp", 1, "no KML in it"), ("a.kml", 51 * 10**6, "over 50 MB")]
)
def test_a_bad_archive_is_refused(tmp_path, name, size, cause):
    with pytest.raises(InputError, match=cause):
        town_settings(kmz(tmp_path / "a.kmz", {name: b" " * size}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (kml(placemark("No-fly zone", polygon_kml(FIELD))), "keep_out=true in its description"),
        (
            kml(f"<Folder><name>Restricted</name>{placemark('A', polygon_kml(FIELD))}</Folder>"),
            "Restricted",
        ),
        (
            kml(placemark("A", polygon_kml(FIELD)), placemark("Avoid", make.pin_kml((0, 0)))),
            "'Avoid' is no area",
        ),
        (kml(placemark("A", polygon_kml(FIELD)), "<NetworkLink/>"), "links to other KML"),
        (
            kml("<description>keep_out=false</description>", placemark("NFZ", polygon_kml(FIELD))),
            "NFZ",
        ),
        *(
            (kml(placemark("A", words + polygon_kml(FIELD))), cause)
            for words, cause in [
                ("<Snippet>No fly zone</Snippet>", "snippet"),
                ("<description>Lentokieltoalue</description>", "kielto"),
                ("<description>&lt;td>Prison</description>", "table"),
                ("<visibility>0</visibility>", "unticked"),
            ]
        ),
        (
            kml("<description>Do not enter</description>", placemark("A", polygon_kml(FIELD))),
            "Do not enter",
        ),
        (make.waypoints((5005, 300, (0, 0))), "circle about home"),
        (json.dumps([make.ed_318(SCHOOL) | {"geometry": None}]), "zone 'Z' has no geometry"),
        (
            json.dumps([make.ed_269(shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 8)]))]),
            f"crosses itself.*begins at {FRAME.lat_deg:.7g}",
        ),
        ("\n", "is empty"),
        (FIELD_FENCES["KML"][:-30], "is not KML"),
        ("<?xml version='1.0'?><!-- <kml> --><!DOCTYPE kml><kml/>", "DOCTYPE"),
        (make.waypoints((16, 0, (0, 0)), (22, 0, (0, 0))), "not the mission"),
        (make.waypoints(*((5002, 4, at) for at in CORNERS_M[:3])), "lacks some of its 4 corners"),
        (make.corner_list(CORNERS_M, "{} {} 30"), "is no latitude and longitude"),
        (json.dumps([make.ed_269(SCHOOL) | {"geometry": []}]), "has no geometry"),
        (json.dumps({"features": [make.ed_269(SCHOOL)], "numberMatched": 9}), "incomplete"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_what_is_in_doubt_gets_one_line_with_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        from_file(tmp_path, text)
    assert "\n" not in str(refusal.value)


def a_countrys_zones():
    far = [shapely.Point(x_m, 9000).buffer(300) for x_m in range(-200_000, 200_000, 4000)]
    crossed = shapely.Polygon([(9e4, 0), (9.1e4, 900), (9.1e4, 0), (9e4, 800)])
    # It begins far away, has too many corners for a fence, and reaches to 400 m west of the site.
    wide = shapely.Point(-60_400, 0).buffer(60_000, 400)
    return [*map(make.ed_269, [*far, crossed, wide]), *make.zones(make.ed_269)]


def test_of_a_countrys_zones_those_near_the_site_are_kept(tmp_path):
    settings = from_file(tmp_path, {"features": a_countrys_zones()})
    assert inside(settings) == KEEP_OUTS_ALONE
    assert inside(settings, [(-380, 0), (-420, 0)]) == [True, False]
    assert Settings.from_values(flatten(settings)) == settings


def test_a_keep_in_says_where_they_matter(tmp_path):
    keep_in = {"fence.polygon_deg": corners_deg(FIELD)}
    settings = from_file(tmp_path, {"features": a_countrys_zones()}, **keep_in)
    assert (inside(settings), len(settings.fence.keep_outs)) == (ALL, 2)


def test_it_cannot_take_off_where_zones_were_left_out(tmp_path):
    content = collection(
        *(feature(shapely.box(x, 0, x + 50, 50), keep_out=True) for x in (3500, 155e3))
    )
    elsewhere = LocalFrame(*deg([(3000, 0)])[0])
    with pytest.raises(InputError, match=r"widen fence\.crop_deg"):
        from_file(tmp_path, content).airspace(elsewhere)
    crop_deg = [number for at in deg([(-9000, -9000), (9000, 9000)]) for number in at]
    fence = from_file(tmp_path, content, **{"fence.crop_deg": crop_deg}).airspace(elsewhere).fence
    assert fence.contains(np.array([(0.0, 0), (525, 25)])).tolist() == [True, False]
