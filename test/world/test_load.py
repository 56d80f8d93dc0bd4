import numpy as np
import pytest
from support.cities import hamlet_features, write_features

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import ground_distance_m
from los_relay_search.resources import shipped
from los_relay_search.settings.file import load_settings
from los_relay_search.sim.placement import terminals_in
from los_relay_search.world import raw_city
from los_relay_search.world.load import load_city, shipped_worlds
from los_relay_search.world.pairs import read_pairs


@pytest.mark.parametrize(
    ("name", "table_1"),
    [
        ("map_a", (0.19, 1.4, 22, 96)),
        ("map_b", (0.32, 1.8, 16, 87)),
        ("map_c", (0.22, 4.9, 65, 80)),
        ("map_d", (0.40, 8.8, 65, 80)),
    ],
)
def test_the_four_maps_match_the_papers_table(name, table_1):
    city = load_city(name)
    ratios = round(city.coverage, 2), round(city.floor_area_ratio, 1)
    assert (*ratios, round(city.heights_m.mean()), city.max_height_m) == table_1


def test_helsinki_keeps_its_credit_and_says_which_heights_are_filled_in():
    city = load_city("helsinki")
    assert "OpenStreetMap contributors, ODbL" in city.credit
    assert 0 < city.report.filled_in.total() < len(city.buildings)


@pytest.mark.parametrize("name", shipped_worlds())
def test_each_shipped_pair_is_blocked_at_the_floor_and_clear_under_the_ceiling(name):
    city, settings = load_city(name), load_settings(shipped("sim_worlds") / f"{name}.yaml")
    ends = terminals_in(city, settings)
    midpoint_m = np.mean(ends, axis=0)[:2]
    lowest_m = max(city.horizon(end).lowest_altitude_m(midpoint_m) for end in ends)

    assert 100 < ground_distance_m(settings.terminal_1.place, settings.terminal_2.place) < 200
    assert city.max_height_m <= settings.min_altitude_m < lowest_m < 110


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("helsinky", "shipped worlds: helsinki, map_a"),
        ("absent.geojson", "does not exist"),
        ("city.kml", "does not end in one of .geojson"),
        ("city.zip", "unpack it"),
    ],
)
def test_a_wrong_name_is_refused_with_its_cause(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    for other in ("city.kml", "city.zip"):
        (tmp_path / other).touch()
    with pytest.raises(InputError, match=message):
        load_city(name)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "planet.osm.pbf").open("wb") as file:
        file.truncate(raw_city.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 200 MB"):
        load_city(tmp_path / "planet.osm.pbf")


def test_too_many_buildings_are_refused_unless_cropped(tmp_path, monkeypatch):
    monkeypatch.setattr(raw_city, "MAX_SHAPES", 2)
    path = write_features(tmp_path / "city.geojson", *hamlet_features())

    with pytest.raises(InputError, match="over the limit of 2 buildings; crop it"):
        load_city(path)
    assert (
        len(load_city(path, raw_city.ReadOptions(raw_city.Crop(60.17, 24.94, 30))).buildings) == 2
    )


@pytest.mark.parametrize(
    ("name", "least", "tallest_m", "lat_lon"),
    [
        ("upper_east_overpass.geojson", 1239, 160, (40.77, -73.95)),
        ("manhattan_downtown.osm.pbf", 2200, 541, (40.71, -74.01)),
        ("nantes_island_epsg2154.geojson", 1543, 55.6, (47.2, -1.55)),
        ("village.shp", 2393, 21.3, (43.79, 3.74)),
    ],
)
def test_files_load_as_their_publishers_saved_them(reference_data, name, least, tallest_m, lat_lon):
    city = load_city(reference_data / "cities/as_published" / name)

    assert least <= len(city.buildings) < 1.02 * least
    assert city.max_height_m == tallest_m
    assert (city.frame.lat_deg, city.frame.lon_deg) == pytest.approx(lat_lon, abs=0.02)


@pytest.mark.parametrize(
    ("name", "heights_m", "warning"),
    [
        ("tall_a.osm", [12, 160], ""),
        ("cjother_a.city.json", [12, 95], ""),
        ("cut_a.osm", [12], "is incomplete"),
        ("cut_b.geojson", [12, 15], "is incomplete"),
        ("underground_a.geojson", [12], ""),
        ("deleted_a.osm", [12], ""),
        ("outgeom_a.osm", [24, 30], ""),
        ("tin_a.shp", [12, 35], ""),
        ("axis_a.city.json", [12, 40], ""),
        ("axis_c.city.json", [12, 40], "--axis-order"),
        ("shortname_a.shp", [15.24, 100], ""),
        ("othertags_a.geojson", [18, 72], ""),
    ],
)
def test_files_after_public_bug_reports_load(reference_data, name, heights_m, warning):
    if not (reference_data / "inputs").is_dir():
        pytest.skip("the files after public bug reports are not beside this checkout")
    city = load_city(reference_data / "inputs" / name)

    assert sorted(city.heights_m) == heights_m
    assert [warning in found for found in city.report.warnings] == [True] * bool(warning)


def test_the_reference_pairs_stand_outdoors(reference_data):
    city = load_city(reference_data / "cities/dense.geojson")
    pairs = read_pairs(reference_data / "cities/dense.pairs.csv")
    places_m = np.array([city.frame.to_enu(pair.terminal_1)[:2] for pair in pairs])

    assert len(pairs) == 200
    assert city.clearance_m(places_m, 30).min() > 1.95
