"""No doubt about a fence file ends as a keep-in, or as a smaller keep-out."""

import json

import numpy as np
import pytest
import shapely
from support.fences import collection, feature, from_file, plan
from support.town import FRAME

from los_relay_search.errors import InputError
from los_relay_search.settings.declare import flatten
from los_relay_search.settings.schema import Settings

FIELD, MAST = shapely.box(-100, -100, 100, 100), shapely.Point(0, 0)
AREA, KEEP_OUT = feature(FIELD), feature(FIELD, keep_out=True)


def fence(tmp_path, content):
    return from_file(tmp_path, content).airspace(FRAME).fence


def allows(tmp_path, content, *points_m):
    return fence(tmp_path, content).contains(np.array(points_m, float)).tolist()


def refusal(tmp_path, content):
    with pytest.raises(InputError) as raised:
        from_file(tmp_path, content)
    assert "\n" not in str(raised.value)
    return str(raised.value).rpartition("fence.json")[2]


def everywhere(members, area=AREA):
    """The same members in each place where a file may put them."""
    properties = area["properties"] or {}
    yield collection(area | {"properties": properties | members})
    yield collection(area) | {"properties": members}
    if "type" not in members:
        yield collection(area | members)
        yield collection(area) | members
        yield collection(area | {"geometry": area["geometry"] | members})


@pytest.mark.parametrize(
    "mark",
    [
        {"type": "PROHIBITED"},
        {"restriction": "REQ_AUTHORISATION"},
        {"exclusion": True},
        {"no_fly": 1},
        {"isNoFlyZone": "yes"},
        {"keep_in": False},
        {"allowed": "no"},
        {"class": "R"},
        {"mode": "out"},
        {"max_altitude": 0},
        {"fenceType": 1},
        {"lentokielto": True},
        {"禁止": True},
        {"name": "No-fly zone\n3"},
        {"layer": "NFZ_2027"},
        {"styleUrl": "#keepOut"},
        {"tags": ["red"]},
        {"metadata": {"keep_out": True}},
    ],
    ids=str,
)
def test_an_area_with_a_mark_that_we_do_not_know_is_refused_by_its_name(tmp_path, mark):
    for content in everywhere(mark):
        said = refusal(tmp_path, content)
        assert json.dumps(next(iter(mark)))[:-1] in said
        assert "keep_out, as true or false" in said


@pytest.mark.parametrize(
    "mark", [{"keep_out": True}, {"keepOut": "yes"}, {"KEEP-OUT": 1}, {"Inclusion": False}], ids=str
)
def test_our_own_mark_counts_in_any_spelling_and_any_place(tmp_path, mark):
    for content in everywhere(mark):
        assert allows(tmp_path, content, (0, 0), (200, 0)) == [False, True]


def test_only_an_areas_own_mark_settles_a_doubt_about_it(tmp_path):
    permitted = collection(feature(FIELD, type="PROHIBITED", keep_out=False)) | {"keep_out": True}
    assert allows(tmp_path, permitted, (0, 0), (200, 0)) == [True, False]
    assert "no_fly" in refusal(tmp_path, collection(feature(FIELD, no_fly=1)) | {"keep_out": False})


@pytest.mark.parametrize(
    "members",
    [
        {"name": "Flying area", "description": "Agreed with the town", "id": 7},
        {"stroke": "#f00", "stroke-width": 2, "fill": "#f00", "fill-opacity": 0.5},
        {"OBJECTID": 1, "Shape__Area": 4e4, "Shape_Leng": 800, "created_at": "2026-05-01"},
        {"Name": "Field", "altitudeMode": "clampToGround", "tessellate": -1, "begin": None},
        {"keep_out": None, "no_fly": False, "keep_in": True, "shape": "Rectangle"},
        {"type": "inclusion"},
        {"bbox": [8, 47, 9, 48], "remark": "Drawn on site"},
    ],
    ids=str,
)
def test_harmless_properties_leave_a_keep_in(tmp_path, members):
    for content in everywhere(members):
        assert allows(tmp_path, content, (0, 0), (200, 0)) == [True, False]


@pytest.mark.parametrize(
    "unit",
    [
        {"units": "kilometers"},
        {"Unit": "NM"},
        {"radiusUnits": "ft"},
        {"uomDimensions": "FT"},
        {"radius_uom": "furlong"},
        {"einheit": "km"},
        {"options": {"units": "miles"}},
        {"radius_km": 2},
    ],
    ids=str,
)
def test_a_radius_in_another_unit_is_refused_by_its_name(tmp_path, unit):
    in_a_plan = plan(circles=[((0, 0, 2), False)])
    in_a_plan["geoFence"]["circles"][0]["circle"] |= unit
    for content in (*everywhere(unit, feature(MAST, keep_out=True, radius=2)), in_a_plan):
        assert next(iter(unit)) in refusal(tmp_path, content)


@pytest.mark.parametrize(
    ("size", "cause"),
    [
        ({"radius": 0.05}, "hardly metres"),
        ({"radius_m": 2, "units": "km"}, '"km"'),
        ({"radiusKm": 2}, "radiusKm"),
        ({"radius": {"value": 2, "unit": "km"}}, "radius.value"),
        ({"radius": [2, "km"]}, '"km"'),
    ],
    ids=str,
)
def test_a_radius_that_may_not_be_in_metres_is_refused(tmp_path, size, cause):
    assert cause in refusal(tmp_path, feature(MAST, keep_out=True, **size))


@pytest.mark.parametrize(
    "size",
    [
        {"radius": 50, "units": "Meters"},
        {"radius": "50", "altitude_unit": "ft", "layer": {"upper": 400, "uom": "ft"}},
        {"radius_m": 50, "radius": 0.05, "units": "km"},
        {"radius": 50, "subType": "Circle", "community": "Kallio", "lang": "mi"},
    ],
    ids=str,
)
def test_a_radius_in_metres_is_still_read(tmp_path, size):
    content = feature(MAST, keep_out=True, **size)
    assert allows(tmp_path, content, (49, 0), (52, 0)) == [False, True]


@pytest.mark.parametrize(
    "sign",
    [
        {"exceededTransferLimit": True},
        {"properties": {"exceededTransferLimit": "true"}},
        {"numberMatched": 2},
        {"totalFeatures": "40"},
        {"numberReturned": 2},
        {"metadata": {"total_count": 9}},
        {"links": [{"rel": "next", "href": "page2"}]},
        {"links": [{"rel": "prev", "href": "page1"}]},
        {"links": {"next": "page2"}},
        {"@odata.nextLink": "page2"},
        {"has_more": True},
        {"remark": "runtime error: Query timed out"},
        {"error": {"code": 500}},
        {"features": [feature(FIELD, keep_out=True, tainted=True)]},
        {"features": [KEEP_OUT, KEEP_OUT | {"geometry": None}]},
        {"features": [AREA, KEEP_OUT | {"geometry": {"type": "MultiPolygon", "coordinates": []}}]},
    ],
    ids=lambda sign: str(sign)[:50],
)
def test_a_file_that_was_cut_short_is_refused_as_incomplete(tmp_path, sign):
    assert "it is incomplete" in refusal(tmp_path, collection(KEEP_OUT) | sign)


def test_a_servers_whole_answer_is_read(tmp_path):
    header = {
        "numberMatched": 1,
        "numberReturned": 1,
        "timeStamp": "2026-05-01T10:00:00Z",
        "links": [{"rel": "next", "href": "empty"}],
        "properties": {"exceededTransferLimit": False},
        "crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}},
    }
    assert allows(tmp_path, collection(AREA) | header, (0, 0), (200, 0)) == [True, False]


def test_no_area_of_a_plan_is_left_out_or_turned_round_in_silence(tmp_path):
    content = plan((FIELD, True))
    (area,) = content["geoFence"]["polygons"]
    assert "cut short" in refusal(tmp_path, json.dumps(content)[:-30])
    twice = json.dumps(content).replace('"polygons"', '"circles": [1], "polygons"')
    assert "'circles' is given twice" in refusal(tmp_path, twice)
    assert "'exclusions'" in refusal(
        tmp_path, {"geoFence": {"polygons": [area], "exclusions": [1]}}
    )
    assert "'holes'" in refusal(tmp_path, {"geoFence": {"polygons": [area | {"holes": [[1]]}]}})
    assert "no_fly" in refusal(tmp_path, {"geoFence": {"polygon": area["polygon"], "no_fly": True}})
    area["keep_out"] = True
    assert allows(tmp_path, content, (0, 0), (200, 0)) == [False, True]


def test_areas_beside_the_list_of_features_are_not_left_out_in_silence(tmp_path):
    content = collection(feature(FIELD, keep_out=False)) | {"zones": [KEEP_OUT]}
    assert "areas in 'zones'" in refusal(tmp_path, content)


def test_another_datum_is_refused_by_its_name(tmp_path):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::4230"}}
    assert "4230" in refusal(tmp_path, collection(KEEP_OUT) | {"crs": crs})


BIG = shapely.box(-9000, -7000, 8000, 9500)
HOLES = FIELD | shapely.box(-50, 200, 50, 300) | shapely.Point(400, 30).buffer(60, 4)
SHED = shapely.box(20, 20, 40, 40)


@pytest.mark.parametrize(
    ("keep_out", "allowed"),
    [(BIG - FIELD, FIELD), (BIG - HOLES, HOLES), ((BIG - FIELD) | SHED, FIELD - SHED)],
    ids=["one", "several", "with an island"],
)
def test_a_keep_outs_hole_may_be_flown_in_and_nothing_else_of_it(tmp_path, keep_out, allowed):
    settings = from_file(tmp_path, feature(keep_out, keep_out=True), **{"fence.margin_m": 0})
    area = settings.fence.build(FRAME).area
    assert shapely.hausdorff_distance(area, allowed) < 0.01
    assert area.area == pytest.approx(allowed.area, abs=1)
    assert Settings.from_values(flatten(settings)) == settings


def test_a_hole_does_not_open_another_keep_out(tmp_path):
    both = collection(feature(BIG - FIELD, keep_out=True), feature(SHED, keep_out=True))
    assert allows(tmp_path, both, (-30, -30), (30, 30), (200, 0)) == [True, False, False]


def test_an_island_in_a_keep_ins_hole_may_be_flown_in(tmp_path):
    content = feature((BIG - FIELD.buffer(100)) | FIELD, keep_out=False)
    assert allows(tmp_path, content, (0, 0), (150, 0), (300, 0)) == [True, False, True]


@pytest.mark.parametrize("ring", [shapely.box(200, 0, 300, 90), shapely.box(50, 0, 300, 90), BIG])
def test_a_keep_outs_second_ring_that_is_no_hole_is_refused(tmp_path, ring):
    content = feature(shapely.Polygon(FIELD.exterior, [ring.exterior]), keep_out=True)
    assert "a hole that is not inside" in refusal(tmp_path, content)
