import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from support.cities import COURTYARD, assert_same_city, city_of, hamlet, in_degrees

from los_relay_search.errors import InputError
from los_relay_search.world.load import load_city
from los_relay_search.world.survey import Crop, ReadOptions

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
