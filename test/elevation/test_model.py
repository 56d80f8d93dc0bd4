import csv
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.warp
from support.hills import PLAIN_M, centres_of, hill_settings, ridge_m, write_model, write_raster
from support.town import FRAME

from los_relay_search import InputError, load_city
from los_relay_search.elevation import model
from los_relay_search.elevation.model import check_model, read_ground
from los_relay_search.elevation.site import TerrainReader, read_terrain
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.sim.propagation.paths import Propagation

BOX_M = (-1000, -1000, 1000, 1000)
PLACES_M = np.random.default_rng(0).uniform(-900, 900, (2, 500))


def error_m(path):
    heights_m = read_ground(path, FRAME, BOX_M).height_m(*PLACES_M)
    return np.abs(heights_m - PLAIN_M - ridge_m(*PLACES_M)).max()


def write_projected(path, crs, cell, per_m=1.0, **profile):
    (x,), (y,) = rasterio.warp.transform("EPSG:4326", crs, [FRAME.lon_deg], [FRAME.lat_deg])
    half = round(1200 / cell)
    corner = rasterio.Affine(cell, 0, x - half * cell, 0, -cell, y + half * cell)
    xs, ys = centres_of(corner, 2 * half, 2 * half)
    lons_deg, lats_deg = rasterio.warp.transform(crs, "EPSG:4326", xs.ravel(), ys.ravel())
    heights_m = PLAIN_M + ridge_m(*FRAME.to_east_north_m(np.c_[lats_deg, lons_deg]).T)
    cells = heights_m.reshape(xs.shape) * per_m
    return write_raster(path, cells, crs=crs, transform=corner, **profile)


def test_a_model_in_degrees_gives_its_ground(tmp_path):
    assert error_m(write_model(tmp_path / "a.tif")) < 0.5


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:32631", "EPSG:2056", "EPSG:3035"])
def test_so_does_one_whose_grid_is_turned_or_on_another_datum(tmp_path, crs):
    assert error_m(write_projected(tmp_path / "a.tif", crs, 20)) < 0.5


def test_an_ascii_grid_and_a_zip_read_the_same(tmp_path):
    assert error_m(write_projected(tmp_path / "a.asc", "EPSG:32632", 20, driver="AAIGrid")) < 0.5
    with zipfile.ZipFile(tmp_path / "download.ZIP", "w") as archive:
        archive.write(write_model(tmp_path / "a.tif"), "tile/a.TIF")
        archive.writestr("tile/metadata.xml", "<metadata/>")
    assert error_m(tmp_path / "download.ZIP") < 0.5
    assert load_city(tmp_path / "download.ZIP").ground


def test_heights_in_feet_or_with_a_scale_become_metres(tmp_path):
    feet = write_projected(tmp_path / "feet.tif", "EPSG:32632", 20, per_m=1 / 0.3048)
    scaled = write_projected(tmp_path / "dm.tif", "EPSG:32632", 20, per_m=10, dtype="int16")
    with rasterio.open(feet, "r+") as in_feet, rasterio.open(scaled, "r+") as in_dm:
        in_feet.units, in_dm.scales = ["US survey foot"], [0.1]
    assert max(error_m(feet), error_m(scaled)) < 0.5


def test_fine_cells_are_averaged(tmp_path):
    path = write_projected(tmp_path / "lidar.tif", "EPSG:32632", 4)
    assert 7 < read_ground(path, FRAME, BOX_M).cell_m.max() <= 10
    assert error_m(path) < 0.5


@pytest.mark.parametrize(("void", "nodata"), [(-9999, -9999), (-32768, None), (np.nan, None)])
def test_a_void_is_known_for_one_whether_or_not_it_is_declared(tmp_path, void, nodata):
    def holed_m(east_m, north_m):
        is_hole = np.hypot(east_m + 500, north_m) < 60
        return np.where(is_hole, void - PLAIN_M, ridge_m(east_m, north_m))

    ground = read_ground(write_model(tmp_path / "a.tif", holed_m, nodata=nodata), FRAME, BOX_M)
    assert (ground.is_known(-500, 0), ground.is_known(-500, 150)) == (False, True)
    assert ground.height_m(-500.0, 0.0) == PLAIN_M


def test_of_a_whole_tile_only_the_site_is_read(tmp_path):
    path = tmp_path / "N47E008.hgt"
    np.full((3601, 3601), 400, ">i2").tofile(path)
    terrain = read_terrain(hill_settings(path), FRAME)
    assert terrain.ground.datum_m == 400
    assert terrain.ground.heights_m.size < 20_000


def test_a_terminal_that_sends_fixes_may_turn_up_20_km_away(tmp_path):
    path = tmp_path / "N47E008.hgt"
    np.full((1201, 1201), 400, ">i2").tofile(path)
    ground = read_terrain(hill_settings(path, {"terminal_2.fix_topic": "fix"}), FRAME).ground
    assert ground.is_known(-19_900, 0)


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ({"dtype": "uint8"}, "is a picture"),
        ({"count": 3}, "3 bands"),
        ({"crs": None}, "where on Earth"),
    ],
)
def test_what_is_no_elevation_model_is_refused_by_its_header(tmp_path, profile, words):
    with pytest.raises(InputError, match=words):
        check_model(write_model(tmp_path / "a.tif", **profile))


@pytest.mark.parametrize("share", [0, 0.001, 0.3])
def test_a_download_that_was_cut_off_is_refused(tmp_path, share):
    data = write_model(path := tmp_path / "a.tif").read_bytes()
    path.write_bytes(data[: round(share * len(data))])
    with pytest.raises(InputError, match="cannot be read as an elevation model"):
        read_ground(path, FRAME, BOX_M)


def test_the_limits_are_stated(tmp_path, monkeypatch):
    path = write_model(tmp_path / "a.tif")
    with pytest.raises(InputError, match="does not cover 48"):
        read_ground(path, LocalFrame(48, 8), BOX_M)
    with pytest.raises(InputError, match="cells of 200 m, and the limit is 120 m"):
        read_ground(write_projected(tmp_path / "b.tif", "EPSG:32632", 200), FRAME, BOX_M)
    with pytest.raises(InputError, match="20 km at most"):
        read_terrain(hill_settings(path, {"fence.radius_m": 25_000}), FRAME)
    monkeypatch.setattr(model, "LARGEST_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        check_model(path)


def test_the_node_reads_in_a_thread_and_again_for_another_take_off_point(tmp_path):
    settings, reader = hill_settings(write_model(tmp_path / "a.tif")), TerrainReader()
    for east_m in (0, 450):
        frame = LocalFrame(*FRAME.to_geo(Vec3(east_m, 0, 0))[:2])
        while not (terrain := reader(settings, frame)):
            pass
        assert terrain.ground.datum_m == pytest.approx(PLAIN_M + ridge_m(east_m, 0), abs=1)


@pytest.mark.parametrize(
    ("published", "tidy", "offset_m"),
    [
        ("Rome-30m-DEM.tif", "rome_tiber", 0),
        ("missoula_valley.tif", "missoula", 0),
        ("los_angeles_dem_ellipsoid.tif", "puente_hills", -35),
        ("SainteHelens.dem", "st_helens", 0),
        ("bigtujunga.tif", "big_tujunga", 0),
    ],
)
def test_published_models_have_the_ground_of_their_tidied_copies(
    reference_data, published, tidy, offset_m
):
    folder = reference_data / "terrain"
    frame, places_m = load_city(folder / f"{tidy}.tif").frame, 3 * PLACES_M
    ours_m, theirs_m = (
        read_ground(path, frame, np.multiply(BOX_M, 3)).height_m(*places_m)
        for path in (folder / "as_published" / published, folder / f"{tidy}.tif")
    )
    assert (ours_m - theirs_m).mean() == pytest.approx(offset_m, abs=0.3)
    assert (ours_m - theirs_m).std() < 1.5  # The copies were resampled.


def test_a_zipped_tile_is_placed_by_its_name_and_a_picture_is_refused(reference_data):
    folder = reference_data / "terrain/as_published"
    world = load_city(folder / "S36E149.hgt.zip")
    assert (world.frame.lat_deg, world.frame.lon_deg) == pytest.approx((-35.5, 149.5))
    assert (world.ground.heights_m.min(), world.ground.heights_m.max()) == (9, 1600)
    with pytest.raises(InputError, match="not heights in metres"):
        load_city(folder / "poa_elevation.tif")


def test_the_simulated_loss_over_hills_is_that_of_p1812(reference_data):
    folder, worlds, errors_db = reference_data / "terrain", {}, []
    with (folder / "path_losses.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            name = row["dem"]
            world = worlds[name] = worlds.get(name) or load_city(folder / f"{name}.tif")
            terminal_m, aircraft_m = (
                world.standing(GeoPoint(*(float(row[key]) for key in keys)))
                for keys in (("lat1", "lon1", "h1_agl_m"), ("lat2", "lon2", "h2_agl_m"))
            )
            propagation = Propagation(world, terminal_m, float(row["f_mhz"]) * 1e6)
            loss_db = -10 * np.log10(propagation.paths(np.array([aircraft_m])).gain.sum())
            errors_db.append(abs(loss_db + float(row["free_space_db"]) - float(row["p1812_db"])))
    assert len(errors_db) == 160
    assert (np.median(errors_db) < 0.2, max(errors_db) < 3) == (True, True)
