import re

import pytest
import shapely
from support.cities import city_of

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, ground_distance_m
from los_relay_search.world.load import load_city
from los_relay_search.world.pairs import (
    Group,
    Pair,
    draw_groups,
    draw_pairs,
    read_groups,
    read_pairs,
)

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


GROUPS = (
    "pair,min_altitude_m,lat1,lon1,lat2,lon2,lat3,lon3,lat4,lon4,latency1\n"
    "three,50,1.5,2,3,4,5,6,,,9\none,60,7,8\nfour,70,0,0,1,1,2,2,0,0,\n"
)


@pytest.mark.parametrize("text", [GROUPS, GROUPS.replace(",", ";").replace(".", ",").title()])
def test_a_smaller_group_leaves_its_cells_empty(tmp_path, text):
    (tmp_path / "groups.csv").write_text(text)
    three, one, four = read_groups(tmp_path / "groups.csv")
    assert three.terminals == (GeoPoint(1.5, 2), GeoPoint(3, 4), GeoPoint(5, 6))
    assert (one.terminals, one.min_altitude_m) == ((GeoPoint(7, 8),), 60)
    assert four.terminals[3] == GeoPoint(0, 0)


def test_pairs_are_groups_of_two_and_ignore_further_terminals(tmp_path):
    (tmp_path / "pairs.csv").write_text(CLEAN)
    assert [group.as_pair() for group in read_groups(tmp_path / "pairs.csv")] == PAIRS
    (tmp_path / "pairs.csv").write_text(CLEAN.replace("note", "lat3"))
    assert read_pairs(tmp_path / "pairs.csv") == PAIRS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("5,6,,", "5,,,", "line 2: lon3 is ''"),
        ("5,6,,", ",,5,6", "line 2: lat3 is ''"),
        ("60,7,8", "60", "line 3: lat1 is ''"),
        ("lon4", "lng4", "has lat4, but no column lon4"),
        ("lat4,lon4", "Latitude 4,Longitude 4", "has latitude 4, but no column lat4"),
        ("lat4,lon4", "lat5,lon5", "has lat5, but no column lat4"),
        ("latency1", "lat9", "8 terminals at most"),
        ("latency1", "lat3", "two columns named lat3"),
    ],
)
def test_no_terminal_of_a_group_is_lost_unnoticed(tmp_path, old, new, message):
    (tmp_path / "groups.csv").write_text(GROUPS.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_groups(tmp_path / "groups.csv")


def test_a_drawn_group_is_the_drawn_pair_and_more_terminals_near_it():
    city = load_city("map_d")
    groups = draw_groups(city, 20, seed=4, terminals=8)

    assert list(map(Group.as_pair, draw_groups(city, 20, 4, 2))) == draw_pairs(city, 20, seed=4)
    for count in (1, 2, 3):
        smaller = [group.terminals for group in draw_groups(city, 5, 4, count)]
        assert smaller == [group.terminals[:count] for group in groups[:5]]
    for group in groups:
        places = shapely.points([city.frame.to_enu(terminal) for terminal in group.terminals])
        walls_m = shapely.distance(places[:, None], city.footprints_enu_m).min(axis=1)
        assert len(set(group.terminals)) == 8
        assert shapely.distance(places[:, None], places).max() < 250.01
        assert 1.99 < walls_m.min() <= walls_m.max() < 25.01


def test_a_file_in_excels_windows_code_page_keeps_its_names(tmp_path):
    text = "pair;lat1;lon1;lat2;lon2;min_altitude_m\r\nTöölö;60,1;24,9;60,2;24,8;50\r\n"
    (path := tmp_path / "pairs.csv").write_bytes(text.encode("cp1252"))
    (pair,) = read_pairs(path)
    assert (pair.name, pair.terminal_2.lon_deg) == ("Töölö", 24.8)


@pytest.mark.parametrize("form", ["{} {} (°)", "{} {}", "{}_{}"])
def test_a_third_terminal_is_read_under_the_same_headings_as_the_others(tmp_path, form):
    header = [form.format(axis, number) for number in (1, 2, 3) for axis in ("Lat", "Lon")]
    text = f"Pair,{','.join(header)},Min altitude (m)\na,60.1,24.9,60.2,24.8,60.3,24.7,50\n"
    (path := tmp_path / "groups.csv").write_text(text, "utf-8")
    assert read_groups(path)[0].terminals[2][:2] == (60.3, 24.7)


@pytest.mark.parametrize("name", ["Latitude 3 (deg)", "T3 lat", "terminal_3.lon_deg", "Lat 9 (°)"])
def test_no_column_that_looks_like_a_further_terminals_is_dropped(tmp_path, name):
    text = f"pair,lat1,lon1,lat2,lon2,min_altitude_m,{name}\na,60.1,24.9,60.2,24.8,50,60.3\n"
    (path := tmp_path / "groups.csv").write_text(text, "utf-8")
    with pytest.raises(InputError, match=re.escape(name.lower())):
        read_groups(path)


@pytest.mark.parametrize("name", ["breite 3", "y3", "takeoff_lat_wgs84", ""])
def test_any_other_column_that_has_a_value_is_named(tmp_path, caplog, name):
    text = f"pair,lat1,lon1,lat2,lon2,min_altitude_m,{name},empty\na,60.1,24.9,60.2,24.8,50,60.3,\n"
    (path := tmp_path / "groups.csv").write_text(text, "utf-8")
    assert len(read_groups(path)[0].terminals) == 2
    assert caplog.messages == [f"warning: {path} has columns that are not read: {[name]}"]


def test_a_heading_or_a_note_may_have_two_lines_but_a_quote_must_be_closed(tmp_path):
    text = 'pair,lat1,lon1,lat2,lon2,"Min altitude\n(m)",note\n'
    text += 'a,1,2,3,4,50,"big\nmast"\nb,1,2,3,4,9,\n'
    (path := tmp_path / "groups.csv").write_text(text)
    assert [group.min_altitude_m for group in read_groups(path)] == [50, 9]
    path.write_text(text.replace('mast"', "mast"))
    with pytest.raises(InputError, match="never closed"):
        read_groups(path)


def test_headings_in_words_and_cells_with_their_unit_are_read(tmp_path):
    text = "Pair,Lat 1,Lon 1,Lat 2,Lon 2,Min altitude (m)\na,60.1°,24.9°,60.2,24.8,50 m\n"
    (path := tmp_path / "pairs.csv").write_text(text, "utf-8")
    (pair,) = read_pairs(path)
    assert (pair.terminal_1.lat_deg, pair.min_altitude_m) == (60.1, 50)
