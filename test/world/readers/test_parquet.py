import datetime as dt
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely
from support.cities import COURTYARD, ELL, SLAB, assert_same_city, city_of, hamlet, in_degrees
from support.city_files import wkb_of, write_parquet

from los_relay_search.errors import InputError
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import Crop, ReadOptions
from los_relay_search.world.readers import parquet

WKB, HEIGHTS = wkb_of(ELL, COURTYARD, SLAB), {"height": [30, 18.5, 12]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "part-0.zstd.parquet"


def test_overtures_columns_are_read_whole_or_cropped(path):
    columns = {
        "names": [{"primary": "Hall", "rules": [{"value": "x"}]}, None, None, None],
        "sources": [[{"dataset": "made up"}]] * 4,
        "bbox": [{"xmin": 0.0}] * 4,
        "updated": pa.array([dt.date(2025, 1, 1)] * 4),
        "height": [30, 18.5, None, 80],
        "num_floors": [None, 2, 4, None],
        "is_underground": [False, None, False, True],
    }
    city = load_city(write_parquet(path, [*WKB, WKB[0]], columns))

    assert_same_city(city, hamlet())
    assert (city.buildings[0].name, city.report.dropped) == ("Hall", {"underground": 1})
    cropped = load_city(path, ReadOptions(Crop(60.17, 24.94, 21)))
    assert_same_city(cropped, city_of((COURTYARD, 18.5)))


def test_overtures_parts_replace_their_building(path):
    columns = {"id": ["a", "b"], "has_parts": [True, None], "building_id": [None, "a"]}
    write_parquet(path, wkb_of(SLAB, SLAB), columns | {"height": [20, 25]})
    assert_same_city(load_city(path), city_of((SLAB, 25)))


def test_a_stated_reference_system_is_used(path):
    project = pyproj.Transformer.from_crs(4326, 3879, always_xy=True).transform
    shapes = shapely.transform(shapely.from_wkb(WKB), project, interleaved=False)
    write_parquet(path, shapely.to_wkb(shapes), HEIGHTS, crs=pyproj.CRS(3879).to_json_dict())
    assert_same_city(load_city(path), hamlet())


def test_geoarrow_polygons_are_read(path):
    polygons = [
        [[{"x": x, "y": y} for x, y in ring.coords] for ring in shapely.get_rings(shape)]
        for shape in in_degrees(hamlet().footprints_enu_m)
    ]
    assert_same_city(
        load_city(write_parquet(path, polygons, HEIGHTS, encoding="polygon")), hamlet()
    )


@pytest.mark.parametrize(
    "geometry", [WKB, shapely.to_wkt(shapely.from_wkb(WKB), -1)], ids=["wkb", "wkt"]
)
def test_plain_parquet_with_a_geometry_column_is_read(path, geometry):
    heights = [Decimal(text) for text in ("30", "18.5", "12")]
    pq.write_table(pa.table({"geom": geometry, "height": heights}), path)
    assert_same_city(load_city(path), hamlet())


def test_a_table_with_no_shapes_or_no_end_is_refused(path):
    pq.write_table(pa.table(HEIGHTS), path)
    with pytest.raises(InputError, match="no geometry column"):
        load_city(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="incomplete or damaged GeoParquet"):
        load_city(path)


def test_a_damaged_footer_never_aborts_the_process(path):
    data = write_parquet(path, WKB, HEIGHTS).read_bytes()
    # This makes a column required, which its chunk's statistics then contradict.
    path.write_bytes(data.replace(b"\x25\x02\x18\x06height", b"\x25\x00\x18\x06height"))
    with pytest.raises(InputError, match="damaged GeoParquet"):
        load_city(path)


def test_a_curved_shape_is_counted_and_costs_no_other(path):
    curve_polygon = b"\x01\x0a" + WKB[0][2:5] + bytes(4)
    city = load_city(write_parquet(path, [*WKB, curve_polygon], {"height": [30, 18.5, 12, 9]}))

    assert_same_city(city, hamlet())
    assert city.report.dropped == {"outline missing or unreadable": 1}


def test_repeated_values_count_at_their_unpacked_size(path, monkeypatch):
    write_parquet(path, WKB * 100, {"note": ["x" * 5000] * 300})
    monkeypatch.setattr(parquet, "MAX_TABLE_BYTES", 1_000_000)
    with pytest.raises(InputError, match="limit of 1 MB when unpacked"):
        load_city(path)
