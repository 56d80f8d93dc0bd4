import math

import pytest
import shapely
from support.cities import (
    COURTYARD,
    ELL,
    FRAME,
    SLAB,
    assert_same_city,
    city_of,
    feature,
    hamlet_features,
    write_features,
)

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Vec3
from los_relay_search.world import assemble
from los_relay_search.world.geojson import write_geojson
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import Crop, ReadOptions


@pytest.fixture
def load(tmp_path):
    def load_features(*features, **options):
        return load_city(write_features(tmp_path / "c.geojson", *features), ReadOptions(**options))

    return load_features


def raw(rings, **properties):
    geometry = {"type": "Polygon", "coordinates": rings}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def square(lon_deg, lat_deg, side=2e-4):
    corners = shapely.box(lon_deg, lat_deg, lon_deg + side, lat_deg + side).exterior.coords
    return raw([list(corners)], height=10)


def test_a_clean_city_has_nothing_to_report(load, caplog):
    report = load(*hamlet_features()).report
    assert report.filled_in == report.repaired == report.dropped == {}
    assert not caplog.text


def test_filled_in_heights_are_counted_warned_of_and_kept_in_an_export(load, caplog, tmp_path):
    city = load(feature(ELL, levels=4), feature(COURTYARD, height="?"), feature(SLAB, height=None))
    write_geojson(city, tmp_path / "again.geojson")

    assert city.report.filled_in == {
        "from storeys, at 3 m each": 1,
        "10 m by default: height zero, out of range or unreadable": 1,
        "10 m by default: no height": 1,
    }
    assert "no height for 2 of its buildings" in caplog.text
    assert "check the floor" in caplog.text
    assert load_city(tmp_path / "again.geojson").report.filled_in.total() == 3


def test_what_is_no_building_is_dropped_and_counted(load):
    city = load(
        feature(ELL, building="yes", height=30),
        feature(SLAB, leisure="park"),
        feature(SLAB, building="no", height=3),
        feature(SLAB, building="yes", location="underground"),
        feature(shapely.LineString([(0, 0), (9, 9)]), building="yes"),
        raw([[[24.94, 60.17]] * 4], height=5),
        raw([[[24.94, 60.17], [24.95, math.nan], [24.95, 60.18]]], height=5),
        raw("nonsense", height=5),
        square(24.94, 95.0),
    )

    assert len(city.buildings) == 1
    assert city.report.dropped == {
        "not tagged as a building": 2,
        "underground": 1,
        "a point or a line": 1,
        "no area": 1,
        "outline missing or unreadable": 2,
        "not on Earth": 1,
    }


def test_a_dropped_mast_above_the_tallest_roof_is_warned_of(load):
    city = load(feature(ELL, height=30), feature(shapely.Point(0, 0), height=95))
    assert "something 95 m tall" in city.report.warnings[0]


@pytest.mark.parametrize(
    ("broken", "area_m2"),
    [
        pytest.param(shapely.Polygon([(0, 0), (20, 20), (20, 0), (0, 20)]), 200, id="bow tie"),
        pytest.param(shapely.Polygon([*SLAB.exterior.coords] * 2), 750, id="traced twice"),
        pytest.param(shapely.MultiPolygon([SLAB, SLAB.buffer(-2)]), 750, id="nested"),
        pytest.param(shapely.Polygon(SLAB.exterior, [ELL.exterior]), 1725, id="hole outside"),
    ],
)
def test_invalid_polygons_are_repaired_and_lose_no_ground(load, broken, area_m2):
    city = load(feature(broken, height=10))

    assert shapely.is_valid(city.footprints_enu_m).all()
    assert shapely.area(city.footprints_enu_m).sum() == pytest.approx(area_m2, abs=0.1)
    assert city.report.repaired.total() == 1


def test_parts_stand_in_for_an_outline_that_they_cover(load):
    tower, podium = shapely.box(0, -60, 10, -45), shapely.box(10, -60, 50, -45)
    city = load(
        feature(SLAB, building="yes", height=90),
        feature(tower, **{"building:part": "yes"}),
        feature(podium, height=8, **{"building:part": "yes"}),
    )

    assert_same_city(city, city_of((tower, 90), (podium, 8)))
    assert city.report.dropped == {"an outline replaced by its parts": 1}


@pytest.mark.parametrize(("part", "height_m"), [(SLAB.buffer(-5), 40), (SLAB, 8)])
def test_an_outline_stays_if_its_parts_are_too_small_or_too_low(load, part, height_m):
    city = load(
        feature(SLAB, building="yes", height=20),
        feature(part, height=height_m, **{"building:part": "yes"}),
    )
    assert_same_city(city, city_of((SLAB, 20), (part, height_m)))


def test_cropping_keeps_whole_the_buildings_that_reach_into_the_circle(load):
    centre = FRAME.to_geo(Vec3(10, 10, 0))
    antipode = square(centre.lon_deg - 180, -centre.lat_deg)
    mast = feature(shapely.Point(300, 0), height=200)

    city = load(*hamlet_features(), antipode, mast, crop=Crop(*centre[:2], 31))

    assert_same_city(city, city_of((ELL, 30), (COURTYARD, 18.5)))
    assert (city.frame.lat_deg, city.frame.lon_deg) == centre[:2]
    assert not city.report.dropped
    assert not city.report.warnings


def test_a_city_may_lie_across_the_date_line(load):
    west_m, _, east_m, _ = load(square(179.999, -16.8), square(-179.999, -16.8)).bounds_m
    assert east_m - west_m == pytest.approx(234.5, abs=1)


@pytest.mark.parametrize(
    ("features", "options", "message"),
    [
        ([], {}, "has no buildings"),
        ([feature(shapely.Point(0, 0))], {}, r"dropped: 1 a point or a line"),
        ([square(24.9, 60.1), square(0, 0)], {}, "over the limit of 40; crop it"),
        ([square(385_000, 6_672_000, 20)], {}, "not longitude and latitude.*--crs"),
        ([square(24.9, 60.1)], {"crs": "EPSG:0"}, "not a known map reference system"),
        ([square(24.9, 60.1)], {"crop": Crop(24.9, 60.1, 500)}, "latitude first"),
    ],
)
def test_what_cannot_be_a_city_is_refused_with_its_cause(load, features, options, message):
    with pytest.raises(InputError, match=message):
        load(*features, **options)


def test_a_scribble_keeps_its_ground_without_being_untangled(load):
    turns = [2.4 * turn for turn in range(3001)]
    scribble = shapely.Polygon([(10 * math.cos(turn), 10 * math.sin(turn)) for turn in turns])
    (building,) = load(feature(scribble, height=9)).buildings
    assert building.footprint_enu_m.area == pytest.approx(100 * math.pi, rel=0.01)


@pytest.mark.parametrize(
    ("limit", "things"), [("MAX_OVERLAPS", "overlaps"), ("MAX_CORNERS", "corners")]
)
def test_too_much_detail_is_refused(load, monkeypatch, limit, things):
    monkeypatch.setattr(assemble, limit, 20)
    assert len(load(*[square(24.9, 60.1)] * 4).buildings) == 4
    with pytest.raises(InputError, match=f"limit of 20 {things}"):
        load(*[square(24.9, 60.1)] * 5)
