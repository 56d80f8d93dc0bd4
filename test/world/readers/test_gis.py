import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from support.cities import COURTYARD, assert_same_city, city_of, hamlet, in_degrees
from support.city_files import box_faces, tin_wkb, wkb_of, write_layer

from los_relay_search.errors import InputError
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import Crop, ReadOptions

CRS = "EPSG:3067"


def write(path, layer=None, **options):
    project = pyproj.Transformer.from_crs(4326, CRS, always_xy=True).transform
    shapes = shapely.transform(in_degrees(hamlet().footprints_enu_m), project, interleaved=False)
    columns = {"HEIGHT": [30, 18.5, np.nan], "Floors": [1, 1, 4], "NAME": ["Töölö", None, None]}
    pyogrio.raw.write(
        path,
        shapely.to_wkb(shapely.force_3d(shapes, 55)),
        [np.array(column) for column in columns.values()],
        list(columns),
        layer=layer,
        geometry_type="Polygon Z",
        crs=CRS,
        **options,
    )
    return path


@pytest.mark.parametrize("name", ["city.shp", "city.gpkg"])
def test_a_projected_layer_loads_whole_or_cropped(tmp_path, name):
    path = write(tmp_path / name)

    assert_same_city(load_city(path), hamlet())
    cropped = load_city(path, ReadOptions(Crop(60.17, 24.94, 21)))
    assert_same_city(cropped, city_of((COURTYARD, 18.5)))


def test_a_wrong_code_page_costs_no_building(tmp_path):
    path = write(tmp_path / "city.shp", encoding="ISO-8859-1")
    path.with_suffix(".cpg").write_text("UTF-8")
    assert_same_city(load_city(path), hamlet())


def test_a_shapefile_without_its_projection_needs_one_named(tmp_path):
    path = write(tmp_path / "city.shp")
    path.with_suffix(".prj").unlink()

    with pytest.raises(InputError, match="--crs"):
        load_city(path)
    assert_same_city(load_city(path, ReadOptions(crs=CRS)), hamlet())


def test_a_shapefile_without_its_table_is_refused(tmp_path):
    write(tmp_path / "city.shp").with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"needs city\.dbf beside it"):
        load_city(tmp_path / "city.shp")


def test_of_several_layers_the_buildings_or_the_named_one_is_read(tmp_path):
    path = tmp_path / "city.gpkg"
    for layer in ("parks", "talot"):
        write(path, layer)

    with pytest.raises(InputError, match="parks, talot; choose one with --layer"):
        load_city(path)
    assert_same_city(load_city(path, ReadOptions(layer="Talot")), hamlet())
    assert_same_city(load_city(write(path, "Buildings")), hamlet())


@pytest.mark.parametrize("name", ["city.shp", "city.gpkg"])
@pytest.mark.parametrize(("length", "message"), [(2, "is not a"), (60, "is a damaged")])
def test_a_file_cut_short_is_refused(tmp_path, name, length, message):
    path = write(tmp_path / name)
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match=message):
        load_city(path)


@pytest.mark.parametrize("ending", [".shp", ".shx", ".dbf"])
def test_a_shapefile_that_lacks_its_last_rows_is_refused(tmp_path, ending):
    path = write(tmp_path / "city.shp")
    path.with_suffix(ending).write_bytes(path.with_suffix(ending).read_bytes()[:-8])
    with pytest.raises(InputError, match=f"its {ending} is incomplete"):
        load_city(path)


@pytest.mark.parametrize("name", ["city.shp", "city.gpkg"])
@pytest.mark.filterwarnings("ignore:Registering non-standard")
@pytest.mark.parametrize(("row", "height_m"), [({"use": 1}, 40), ({"height": 43.0}, 43)])
def test_a_triangulated_solid_is_seen_from_above(tmp_path, name, row, height_m):
    faces = box_faces(385_000, 6_672_000, 385_020, 6_672_010, 100, 140)
    (building,) = load_city(write_layer(tmp_path / name, [tin_wkb(faces)], [row], CRS)).buildings

    assert building.height_m == height_m
    assert building.footprint_enu_m.area == pytest.approx(200, abs=1)


def test_a_roof_alone_does_not_give_a_height(tmp_path):
    roof = [(385_000 + x, 6_672_000 + y, 50 + y / 4) for x, y in ((0, 0), (9, 0), (9, 8), (0, 8))]
    city = load_city(write_layer(tmp_path / "city.shp", [tin_wkb([roof])], [{"use": 1}], CRS))
    assert "no height for 1" in city.report.warnings[0]


def test_a_mast_in_another_layer_and_system_is_warned_of_if_it_is_near(tmp_path):
    path = write(tmp_path / "city.gpkg", "buildings")
    masts = wkb_of(shapely.Point(5, 5), shapely.Point(500, 5))
    write_layer(
        path, masts, [{"height": 80}, {"height": 200}], layer="masts", geometry_type="Point"
    )

    city = load_city(path, ReadOptions(Crop(60.17, 24.94, 100)))
    assert city.report.dropped == {"in the layer masts": 1}
    assert "something 80 m tall" in city.report.warnings[0]


def test_heights_with_no_unit_in_a_file_in_feet_are_doubted(tmp_path):
    shape = shapely.box(984_000, 200_000, 984_050, 200_050)
    path = write_layer(tmp_path / "city.shp", [shape.wkb], [{"height": 100.0}], "EPSG:2263")

    assert "give --feet" in load_city(path).report.warnings[0]
    assert not load_city(path, ReadOptions(heights_in_feet=True)).report.warnings
