import math

import pytest
from support.cities import SLAB, feature, write_features

from los_relay_search.errors import InputError
from los_relay_search.world.heights import parse_length_m
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import ReadOptions


@pytest.mark.parametrize(
    ("value", "metres"),
    [
        (12, 12),
        ("12 m", 12),
        (" 12.5M ", 12.5),
        ("12,5", 12.5),
        ("12\N{NO-BREAK SPACE}metres", 12),
        ("40 ft", 12.192),
        ("40'", 12.192),
        ("7'4\"", 2.2352),
        ("1,250 ft", 381),
        ("237;16", 237),
        ("16; 237", 237),
        ("10-12", 12),
        ("~15", 15),
        ("1.2E+01", 12),
    ],
)
def test_heights_are_read_as_people_write_them(value, metres):
    assert parse_length_m(value) == pytest.approx(metres)


@pytest.mark.parametrize(
    "value",
    [
        None,
        True,
        [3],
        0,
        1e-9,
        -9999,
        9999,
        10**400,
        math.nan,
        math.inf,
        "",
        "-5",
        "tall",
        "3 floors",
    ],
    ids=lambda value: repr(value)[:12],
)
def test_anything_else_is_no_height(value):
    assert parse_length_m(value) is None


@pytest.mark.parametrize(
    ("properties", "options", "metres"),
    [
        ({"HEIGHT": 21}, {}, 21),
        ({"Building:Height": "21"}, {}, 21),
        ({"measuredHeight": 21}, {}, 21),
        ({"HEIGHT_ROOF": 100}, {}, 30.48),
        ({"tags": {"height": "21"}}, {}, 21),
        ({"height": 21, "building:levels": 2}, {}, 21),
        ({"height": 0, "NUM_FLOORS": 4}, {}, 12),
        ({"building:levels": "4", "roof:levels": "1"}, {}, 15),
        ({"building:levels": "4", "roof:height": "2"}, {}, 14),
        ({"min_height": 40, "maxheight": 3}, {}, 10),
        ({"height_roo": 100}, {}, 30.48),
        ({"height_roo": 100}, {"height_key": "height_roof"}, 30.48),
        ({"MEASUREDHE": 21}, {}, 21),
        ({"building_l": 5}, {}, 15),
        ({"building_i": 5}, {}, 10),
        ({"top_ft": 100}, {"height_key": "top_ft"}, 30.48),
        ({"other_tags": r'"note"=>"\"height\"=>\"5\"","height"=>"33 m"'}, {}, 33),
        ({"other_tags": '"building:levels"=>"9","height"=>"3'}, {}, 27),
        ({"other_tags": '{"height": "33"}'}, {}, 33),
        ({}, {"default_height_m": 7}, 7),
        ({"height": 21, "H_Dach": 33}, {"height_key": "h_dach"}, 33),
        ({"top": 100}, {"height_key": "TOP", "heights_in_feet": True}, 30.48),
        ({"height": "21 m"}, {"heights_in_feet": True}, 21),
    ],
)
def test_a_height_is_found_by_key_then_storeys_then_default(tmp_path, properties, options, metres):
    path = write_features(tmp_path / "city.geojson", feature(SLAB, **properties))
    assert load_city(path, ReadOptions(**options)).max_height_m == pytest.approx(metres)


def test_a_misspelt_key_gets_a_suggestion(tmp_path):
    path = write_features(tmp_path / "city.geojson", feature(SLAB, roof_top=20, use="shop"))
    with pytest.raises(InputError, match=r"try roof_top$"):
        load_city(path, ReadOptions(height_key="rooftop"))
