"""Files are known by content, unpacked within limits, and named if we do not read them."""

import bz2
import gzip
import json
import lzma
import zipfile

import pytest
from support.cities import ELL, SLAB, assert_same_city, hamlet, hamlet_features
from support.city_files import osm_hamlet, osm_xml, write_tagged

from los_relay_search.errors import InputError
from los_relay_search.world import unpack
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import ReadOptions

GEOJSON = json.dumps({"type": "FeatureCollection", "features": hamlet_features()}).encode()
THINGS = [(one.footprint_enu_m, {"height": str(one.height_m)}) for one in hamlet().buildings]
CITYGML = '<?xml version="1.0"?><!-- <osm> --><core:CityModel xmlns:core="x"/>'


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


def shapefile(folder, name, things=THINGS):
    write_tagged(folder / f"{name}.shp", things)
    return {f"data/{path.name}": path.read_bytes() for path in folder.glob(f"{name}.*")}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("name", ["download", "city.csv.gz", "city.osm"])
@pytest.mark.parametrize("data", [GEOJSON, osm_xml(osm_hamlet()).encode()], ids=["json", "xml"])
def test_text_is_read_whatever_its_name_and_packing(tmp_path, pack, name, data):
    (tmp_path / name).write_bytes(pack(data))
    assert_same_city(load_city(tmp_path / name), hamlet())


@pytest.mark.parametrize("ending", [".gpkg", ".fgb", ".parquet"])
def test_binary_files_are_read_misnamed_or_zipped(tmp_path, ending):
    path = write_tagged(tmp_path / f"city{ending}", THINGS).rename(tmp_path / "city.json")

    assert_same_city(load_city(path), hamlet())
    assert_same_city(load_city(write_zip(tmp_path / "a.zip", {"b": path.read_bytes()})), hamlet())


def test_a_zipped_shapefile_is_read_among_its_notes(tmp_path):
    notes = {"README.txt": "Hello", "metadata.json": "{}", "data/talot.shp.xml": "<metadata/>"}
    notes["Licence.docx"] = write_zip(tmp_path / "b.zip", {"a.xml": "<a/>"}).read_bytes()
    members = shapefile(tmp_path, "talot") | notes | {"__MACOSX/data/._talot.shp": "x"}
    city = load_city(write_zip(tmp_path / "talot.shp.zip", members))

    assert_same_city(city, hamlet())
    assert (city.name, city.report.warnings) == ("talot", [])


def test_of_several_cities_in_a_zip_one_is_chosen_and_the_rest_are_named(tmp_path):
    members = shapefile(tmp_path, "parks", [(SLAB, {"height": "2"})])
    members |= shapefile(tmp_path, "masts", [(ELL, {"height": "99"})])
    with pytest.raises(InputError, match=r"masts\.shp, data/parks\.shp; choose one with --layer"):
        load_city(write_zip(tmp_path / "a.zip", members))
    assert load_city(tmp_path / "a.zip", ReadOptions(layer="Masts")).max_height_m == 99

    city = load_city(write_zip(tmp_path / "a.zip", members | shapefile(tmp_path, "buildings")))
    assert_same_city(city, hamlet())
    assert "also holds data/masts.shp, data/parks.shp" in city.report.warnings[0]


def test_an_error_inside_a_zip_names_the_users_files(tmp_path):
    members = shapefile(tmp_path, "talot")
    del members["data/talot.dbf"]
    with pytest.raises(InputError, match=r"a\.zip \(data/talot\.shp\) needs talot\.dbf"):
        load_city(write_zip(tmp_path / "a.zip", members))


def test_a_members_name_never_reaches_the_disk(tmp_path):
    path = write_zip(tmp_path / "a.zip", {f"../../..{tmp_path}/out.geojson": GEOJSON})

    assert_same_city(load_city(path), hamlet())
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.xml", CITYGML.encode(), "is CityGML; .*citygml-tools to-cityjson"),
        ("a.gml", CITYGML.encode("utf-16"), "is CityGML"),
        ("a.gml.gz", gzip.compress(CITYGML.encode()), r"a\.gml\.gz is CityGML"),
        ("a.xml", b"<wfs:FeatureCollection/>", "is GML; .*ogr2ogr"),
        ("a.xml", b"<kml/>", "is KML"),
        ("a", b"  0\r\nSECTION\r\n", "DXF.*-a_srs"),
        ("a", b"# mesh\nv 1.0 2.0 3.0\n", "OBJ"),
        ("a.json", b'{"asset": {}, "geometricError": 5}', "3D Tiles"),
        ("a.json", b'{"asset": {}, "meshes": []}', "glTF"),
        ("a.json", b'{"type": "Topology", "objects": {"coordinates": 1}}', "TopoJSON"),
        ("a", b"LASF\0\0", "point cloud"),
        ("a", b"II*\0", "GeoTIFF"),
        ("a", b"ISO-10303-21;", "IFC"),
        ("a.csv", b"height,geometry", "CSV table"),
        ("a.dbf", b"\x03", "give the .shp"),
        ("a.geojson", b"<!DOCTYPE html><html>", "a web page"),
        ("a.json", b'{"error": {"message": "Token required"}}', r"error \(Token required\)"),
        ("a.gz", gzip.compress(GEOJSON)[:-30], "incomplete or damaged gzip"),
        ("a.gz", gzip.compress(gzip.compress(gzip.compress(GEOJSON))), "more than 2 times"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_what_we_do_not_read_is_named_with_a_cure(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=message):
        load_city(tmp_path / name)


def test_a_kmz_is_named(tmp_path):
    with pytest.raises(InputError, match=r"KML or KMZ; .*ogr2ogr"):
        load_city(
            write_zip(tmp_path / "a.kmz", {"doc.kml": "<kml/>", "notes.json": "{}" + " " * 99})
        )


def test_a_file_that_swells_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(unpack, "MAX_FILE_BYTES", 2_000_000)
    data = GEOJSON + b" " * 2_000_000
    (tmp_path / "a.gz").write_bytes(gzip.compress(data))

    for path in (tmp_path / "a.gz", write_zip(tmp_path / "a.zip", {"a.json": data})):
        with pytest.raises(InputError, match="limit of 2 MB when unpacked"):
            load_city(path)
