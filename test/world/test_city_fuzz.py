"""A damaged city file gives a city or an `InputError`, and nothing else."""

import json
import random
import zlib

import numpy as np
import pytest
import shapely
from support.cities import ELL, SLAB, feature, hamlet_features
from support.city_files import (
    box_faces,
    osm_element,
    osm_hamlet,
    osm_xml,
    recursed,
    tin_wkb,
)
from support.mutations import mutants, outcomes

from los_relay_search.errors import InputError
from los_relay_search.world.heights import MAX_HEIGHT_M, parse_length_m
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import Crop, ReadOptions
from los_relay_search.world.solids import shapes_from_wkb
from los_relay_search.world.tags import flattened

MAST = osm_element(8, SLAB.centroid, {"man_made": "mast", "height:hub": "80"}) | {"version": 2}
OSM = [[*osm_hamlet(), MAST], recursed(osm_hamlet())]
FACES = box_faces(24.94, 60.17, 24.941, 60.171, 5, 25)


def cityjson(code, scale, translate):
    solid = {
        "type": "Solid",
        "lod": "2",
        "boundaries": [[[[0, 1, 2]], [[3, 4, 5]], [[0, 1, 4, 3]]]],
    }
    copy = {"type": "GeometryInstance", "template": 0, "boundaries": [1]}
    copy["transformationMatrix"] = np.eye(4).ravel().tolist()
    line = {"type": "MultiLineString", "lod": "1", "boundaries": [[0, 3]]}
    vertices = [[x, y, z] for z in (0, 12) for x, y in ((0, 0), (20, 0), (0, 20))]
    return {
        "type": "CityJSON",
        "metadata": {"referenceSystem": f"EPSG:{code}"},
        "transform": {"scale": scale, "translate": translate},
        "geometry-templates": {"templates": [solid], "vertices-templates": vertices},
        "CityObjects": {
            "a": {"type": "Building", "children": ["b"], "attributes": {"name": "a"}},
            "b": {"type": "BuildingPart", "parents": ["a"], "geometry": [solid, line]},
            "c": {"type": "Bridge", "geometry": [copy]},
            "d": {"type": "Road", "geometry": [line]},
        },
        "vertices": vertices,
    }


def geojson():
    solid = {"type": "MultiPolygon", "coordinates": [[face] for face in FACES]}
    features = [
        *hamlet_features()[1:],
        feature(SLAB.centroid, other_tags='"height"=>"9"', layer=-1, status="built"),
        {"type": "Feature", "properties": {"building:part": "yes"}, "geometry": solid},
    ]
    crs = {"properties": {"name": "EPSG:4326"}}
    return {"features": features, "numberMatched": 9, "links": [{"rel": "next"}], "crs": crs}


def esri_json():
    shapes = [{"rings": feature(ELL)["geometry"]["coordinates"]}, {"x": 24.94, "y": 60.17}]
    features = [{"attributes": {"height": 9}, "geometry": shape} for shape in shapes]
    return {"spatialReference": {"wkid": 4326}, "features": features}


SAMPLES = {
    "overpass": [json.dumps({"elements": elements, "remark": "late"}) for elements in OSM],
    "osm_xml": [osm_xml(elements, "<remark>late</remark>") for elements in OSM],
    "cityjson": [
        json.dumps(cityjson(3067, [1, 1, 1], [385_000, 6_672_000, 0])),
        json.dumps(cityjson(4979, [1e-5, 1e-5, 1], [60.17, 24.94, 0])),
    ],
    "geojson": [json.dumps(geojson()), json.dumps(esri_json())],
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_gives_a_sound_city_or_one_line(tmp_path, caplog, name):
    caplog.set_level("ERROR")

    def load(text):
        data = text.encode(errors="replace")
        (tmp_path / "city").write_bytes(data)
        crop = None if zlib.crc32(data) % 4 else Crop(60.17, 24.94, 2000)
        city = load_city(tmp_path / "city", ReadOptions(crop))
        assert 0 < city.heights_m.min() <= city.max_height_m <= MAX_HEIGHT_M
        assert shapely.is_valid(city.footprints_enu_m).all()
        assert all(warning.isprintable() for warning in city.report.warnings)

    assert min(outcomes(load, mutants(SAMPLES[name], 150), InputError)) > 5


def test_any_text_is_a_height_in_range_or_none():
    samples = ["12,5 m", "ca. 40 ft", "7'4\"", "237;16", "10-12 metres", "1,250 ft", "1.2E+01"]
    found = {parse_length_m(text) for text in mutants(samples, 3000)} - {None}

    assert len(found) > 20
    assert 0 < min(found) <= max(found) <= MAX_HEIGHT_M


def test_any_text_is_some_tags_or_none():
    samples = ['"name"=>"a \\"b\\"", "ref"=>NULL,"height"=>"72"', '{"height": "72", "a": [1]}']
    found = ("height" in flattened({"other_tags": text}) for text in mutants(samples, 3000))
    assert set(found) == {True, False}


def test_damaged_wkb_is_a_shape_or_none():
    chance, found = random.Random(1), set()
    for _ in mutants(["only the count is of use"], 500):
        data = bytearray(tin_wkb(FACES[:2]))
        data[chance.randrange(len(data))] = chance.randrange(256)
        records = np.array([bytes(data[: chance.choice([None, None, 50])])], dtype=object)
        found.add(shapes_from_wkb(records)[0] is None)
    assert found == {True, False}
