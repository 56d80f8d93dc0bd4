import json

import pyproj
import pytest
import shapely
from support.cities import (
    ELL,
    SLAB,
    assert_same_city,
    city_of,
    feature,
    hamlet,
    hamlet_features,
    write_features,
)
from support.city_files import box_faces

from los_relay_search.errors import InputError
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import ReadOptions

CLEAN = json.dumps({"type": "FeatureCollection", "features": hamlet_features()}, indent=1)


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(CLEAN.encode(), id="clean"),
        pytest.param(CLEAN.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(CLEAN.encode("utf-16"), id="UTF-16"),
        pytest.param(CLEAN.replace("\n", "\r\n\r\n").encode(), id="CRLF and blank lines"),
        pytest.param(CLEAN.upper().encode(), id="capitals"),
        pytest.param(CLEAN.replace(": 18.5", ': "18,5"').encode(), id="decimal comma"),
        pytest.param("\n".join(map(json.dumps, hamlet_features())).encode(), id="one a line"),
    ],
)
def test_geojson_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "CITY.GeoJSON").write_bytes(data)
    assert_same_city(load_city(tmp_path / "CITY.GeoJSON"), hamlet())


@pytest.mark.parametrize("is_declared", [True, False])
def test_projected_coordinates_with_an_altitude(tmp_path, is_declared):
    project = pyproj.Transformer.from_crs(4326, 3879, always_xy=True).transform
    features = hamlet_features()
    for geometry in (one["geometry"] for one in features):
        rings = geometry["coordinates"]
        geometry["coordinates"] = [[(*project(*xy), 99.0) for xy in ring] for ring in rings]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3879"}}
    path = write_features(tmp_path / "city.json", *features, crs=crs if is_declared else None)

    city = load_city(path, ReadOptions(crs=None if is_declared else "EPSG:3879"))

    assert_same_city(city, hamlet())


@pytest.mark.parametrize("kind", [shapely.MultiPolygon, shapely.GeometryCollection])
def test_each_polygon_of_a_feature_is_a_building(tmp_path, kind):
    path = write_features(tmp_path / "city.geojson", feature(kind([ELL, SLAB]), height=9))
    assert_same_city(load_city(path), city_of((ELL, 9), (SLAB, 9)))


def test_an_open_ring_is_closed(tmp_path):
    slab = feature(SLAB, height=9)
    slab["geometry"]["coordinates"] = [slab["geometry"]["coordinates"][0][:-1]]
    assert_same_city(load_city(write_features(tmp_path / "c.json", slab)), city_of((SLAB, 9)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(f"My town\n{CLEAN}", "not valid JSON at line 1", id="title"),
        pytest.param(CLEAN[:500], "not valid JSON at line", id="cut short"),
        pytest.param("[" * 100_000, "not GeoJSON", id="deep"),
        ("", "has no buildings"),
        ("12", "no list of features"),
        ('{"features": [1, null]}', "2 outline missing or unreadable"),
        ('{"elements": []}', "Overpass JSON"),
    ],
)
def test_other_text_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "city.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_city(tmp_path / "city.json")


@pytest.mark.parametrize(
    ("members", "sign"),
    [
        ({"exceededTransferLimit": True}, "transfer limit"),
        ({"properties": {"exceededTransferLimit": True}}, "transfer limit"),
        ({"numberMatched": 1200, "numberReturned": 3}, "3 of the 1,200"),
        ({"totalFeatures": "7"}, "3 of the 7"),
        ({"links": [{"rel": "self"}, {"rel": "next"}]}, "a next page"),
        ({"remark": "timed out"}, "timed out"),
    ],
)
def test_a_download_that_the_server_cut_is_warned_of(tmp_path, members, sign):
    path = write_features(tmp_path / "city.json", *hamlet_features(), **members)
    (warning,) = load_city(path).report.warnings
    assert "is incomplete" in warning
    assert sign in warning


def test_pages_that_add_up_are_complete(tmp_path):
    features, whole = hamlet_features(), {"numberMatched": 3, "totalFeatures": "unknown"}
    pages = [
        {"features": features[:2], "exceededTransferLimit": True, **whole},
        {"features": features[2:], "exceededTransferLimit": False, **whole},
    ]
    (tmp_path / "city.json").write_text("\n".join(map(json.dumps, pages)))
    assert not load_city(tmp_path / "city.json").report.warnings


def test_esri_json_has_its_courtyards_and_masts(tmp_path):
    features = [
        {"attributes": one["properties"], "geometry": {"rings": one["geometry"]["coordinates"]}}
        for one in hamlet_features()
    ]
    mast = {"attributes": {"HEIGHT": 77}, "geometry": {"x": 24.94, "y": 60.17}}
    path = write_features(tmp_path / "query", *features, mast, spatialReference={"wkid": 4326})
    city = load_city(path)

    assert_same_city(city, hamlet())
    assert "something 77 m tall" in city.report.warnings[0]


def test_faces_with_walls_are_a_solid(tmp_path):
    faces = [[face] for face in box_faces(24.94, 60.17, 24.941, 60.171, 20, 65)]
    solid = {"type": "Feature", "geometry": {"type": "MultiPolygon", "coordinates": faces}}
    assert load_city(write_features(tmp_path / "c.json", solid)).heights_m.tolist() == [45]


def test_latitude_first_is_named_and_can_be_read(tmp_path):
    shape = shapely.geometry.mapping(shapely.box(35.6, 139.7, 35.601, 139.701))
    path = write_features(tmp_path / "c.json", {"type": "Feature", "geometry": shape})

    with pytest.raises(InputError, match="--axis-order lat-lon"):
        load_city(path)
    assert load_city(path, ReadOptions(north_first=True)).frame.lat_deg == pytest.approx(35.6005)


def test_json_that_would_swell_in_memory_is_refused_unparsed(tmp_path):
    (tmp_path / "city.json").write_text("[" + "{}," * 6_000_001)
    with pytest.raises(InputError, match="limit of 6,000,000 JSON objects"):
        load_city(tmp_path / "city.json")
