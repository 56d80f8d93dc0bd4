import pytest
import shapely
from support.cities import city_of

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, ground_distance_m
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import Pair, draw_pairs, read_pairs

HEADER = "pair,lat1,lon1,lat2,lon2,min_altitude_m,note\n"
CLEAN = HEADER + "a,60.1,-24.9,60.2,-24.8,75.5,x\nb,-33.5,151.2,-33.6,151.3,40,\n"
PAIRS = [
    Pair("a", GeoPoint(60.1, -24.9), GeoPoint(60.2, -24.8), 75.5),
    Pair("b", GeoPoint(-33.5, 151.2), GeoPoint(-33.6, 151.3), 40),
]


@pytest.mark.parametrize(
    "data",
    [
        pytest.param(CLEAN.encode(), id="clean"),
        pytest.param(CLEAN.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(CLEAN.replace(",", "\t").encode("utf-16"), id="UTF-16 with tabs"),
        pytest.param(CLEAN.replace("\n", "\r\n").encode(), id="CRLF"),
        pytest.param(CLEAN.replace(",", ";").replace(".", ",").encode(), id="decimal commas"),
        pytest.param(CLEAN.replace(HEADER, HEADER.upper()).encode(), id="capitals"),
        pytest.param(CLEAN.replace("\n", "\n\n,,,,,,\n").encode(), id="blank rows"),
        pytest.param(f"Survey of May, second try\n\n{CLEAN}".encode(), id="title"),
        pytest.param(CLEAN.replace(",", " , ").encode(), id="spaces"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    (tmp_path / "pairs.csv").write_bytes(data)
    assert read_pairs(tmp_path / "pairs.csv") == PAIRS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no column pair, lat1"),
        (HEADER, "has no pairs"),
        (CLEAN.replace("lon2", "lng2"), "has no column lon2"),
        (CLEAN.replace("note", "lat1"), "two columns named lat1"),
        (CLEAN.replace("60.1", "north"), "line 2: lat1 is 'north'"),
        (CLEAN.replace("-33.5", "nan"), "line 3: lat1 is 'nan'"),
        (CLEAN.replace("-33.5,151.2", "151.2,-33.5"), "from -90 to 90"),
        (CLEAN.replace(".", ","), "more cells than columns"),
        (CLEAN.replace("75.5", '"1,200"'), "could be in thousands"),
        (CLEAN.replace("b,", "a,"), "'a' appears twice"),
        (HEADER + "a,1,2\n", "lat2 is ''"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "pairs.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_pairs(tmp_path / "pairs.csv")


def test_drawn_pairs_stand_in_the_streets_and_depend_only_on_the_seed():
    city = load_city("map_d")
    pairs = draw_pairs(city, 300, seed=4)

    assert [pair.name for pair in pairs] == list(map(str, range(300)))
    assert draw_pairs(city, 7, seed=4) == pairs[:7] != draw_pairs(city, 7, seed=5)
    for pair in pairs:
        assert 49.99 < ground_distance_m(pair.terminal_1, pair.terminal_2) < 250.01
        assert pair.min_altitude_m == 80
        for terminal in (pair.terminal_1, pair.terminal_2):
            place = shapely.Point(city.frame.to_enu(terminal))
            assert 1.99 < shapely.distance(place, city.footprints_enu_m).min() < 25.01


def test_a_city_too_small_for_pairs_says_so():
    with pytest.raises(InputError, match="no room for terminals"):
        draw_pairs(city_of((shapely.box(0, 0, 20, 20), 10.0)), 1, seed=0)
