import json

import pyproj
import pytest
import shapely
from support.cities import ELL, SLAB, assert_same_city, city_of, hamlet, in_degrees

from los_relay_search.cli.main import main
from los_relay_search.errors import InputError
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import ReadOptions

PROJECT = pyproj.Transformer.from_crs(4326, 3879, always_xy=True).transform
GROUND_M = 41.0


class Document(dict):
    def __init__(self):
        super().__init__(
            type="CityJSON",
            version="2.0",
            metadata={"referenceSystem": "https://www.opengis.net/def/crs/EPSG/0/3879"},
            transform={"scale": [0.001] * 3, "translate": [25e6, 6e6, 0]},
            CityObjects={},
            vertices=[],
        )

    def surface(self, shape, level_m):
        rings = []
        for ring in shapely.get_rings(in_degrees(shape)):
            first = len(self["vertices"])
            for x, y in (PROJECT(*corner) for corner in ring.coords[:-1]):
                self["vertices"].append([round(m * 1000) for m in (x - 25e6, y - 6e6, level_m)])
            rings.append(list(range(first, len(self["vertices"]))))
        return rings

    def solid(self, shape, top_m, base_m=0.0, lod="1.2"):
        floor, roof = (self.surface(shape, GROUND_M + level_m) for level_m in (base_m, top_m))
        walls = [
            [[low[i - 1], low[i], high[i], high[i - 1]]]
            for low, high in zip(floor, roof, strict=True)
            for i in range(len(low))
        ]
        return {"type": "Solid", "lod": lod, "boundaries": [[floor, roof, *walls]]}

    def flat(self, shape):
        return {"type": "MultiSurface", "lod": "0", "boundaries": [self.surface(shape, 0)]}

    def add(self, name, *geometry, kind="Building", **members):
        self["CityObjects"][name] = {"type": kind, "geometry": geometry, **members}

    def load(self, folder, **options):
        (folder / "town.city.json").write_text(json.dumps(self))
        return load_city(folder / "town.city.json", ReadOptions(**options))


@pytest.fixture
def document():
    document = Document()
    for number, building in enumerate(hamlet().buildings):
        document.add(str(number), document.solid(building.footprint_enu_m, building.height_m))
    return document


def test_solids_become_footprints_with_heights_above_their_own_ground(document, tmp_path):
    document.add("lake", document.solid(SLAB, 2), kind="WaterBody")
    assert_same_city(document.load(tmp_path), hamlet())


def test_parts_stand_on_the_buildings_ground_at_their_finest_detail(tmp_path):
    document, tower = Document(), SLAB.buffer(-3)
    document.add("house", document.flat(SLAB), children=["base", "tower"])
    document.add(
        "base", document.solid(SLAB, 9, lod="2"), document.solid(SLAB, 7), kind="BuildingPart"
    )
    document.add("tower", document.solid(tower, 25, base_m=9), kind="BuildingPart")

    assert_same_city(document.load(tmp_path), city_of((SLAB, 9), (tower, 25)))


def test_roof_planes_join_into_one_footprint_as_tall_as_the_highest(tmp_path):
    document = Document()
    halves = [shapely.box(0, -60, 25, -45), shapely.box(25, -60, 50, -45)]
    solids = [
        document.solid(half, top)["boundaries"] for half, top in zip(halves, (8, 11), strict=True)
    ]
    document.add("house", {"type": "MultiSolid", "lod": "2", "boundaries": solids})

    assert_same_city(document.load(tmp_path), city_of((SLAB, 11)))


def test_a_flat_footprint_takes_its_height_from_the_attributes(tmp_path):
    document = Document()
    document.add("a", document.flat(ELL), attributes={"measuredHeight": 17})
    document.add("b", document.flat(SLAB), attributes={"storeysAboveGround": 2})

    assert_same_city(document.load(tmp_path), city_of((ELL, 17), (SLAB, 6)))


def test_a_sequence_is_read_like_a_document(document, tmp_path):
    body = {key: document[key] for key in ("CityObjects", "vertices")}
    lines = [document | {"CityObjects": {}, "vertices": []}, {"type": "CityJSONFeature", **body}]
    (tmp_path / "town.city.jsonl").write_text("\n".join(map(json.dumps, lines)))

    assert_same_city(load_city(tmp_path / "town.city.jsonl"), hamlet())


def test_a_missing_reference_system_can_be_named(document, tmp_path):
    del document["metadata"]
    with pytest.raises(InputError, match=r"no referenceSystem.*--crs"):
        document.load(tmp_path)
    assert_same_city(document.load(tmp_path, crs="EPSG:3879"), hamlet())


@pytest.mark.parametrize("last", [[], [[float("nan"), 0, 0]]])
def test_missing_vertices_are_refused(document, tmp_path, last):
    document["vertices"][-1:] = last
    with pytest.raises(InputError, match="not valid CityJSON"):
        document.load(tmp_path)


@pytest.mark.parametrize(
    "kind", ["OtherConstruction", "Bridge", "BuildingPart", "CityFurniture", "+WindTurbine"]
)
def test_every_kind_of_construction_stands(document, tmp_path, kind):
    document.add("tall", document.solid(SLAB.buffer(-3), 95), kind=kind, parents=["absent"])
    assert document.load(tmp_path).max_height_m == 95


def test_a_bridges_deck_is_measured_from_the_ground_of_the_nearest_building(document, tmp_path):
    document.add("deck", document.solid(SLAB.buffer(-3), 52, base_m=50), kind="Bridge")
    assert document.load(tmp_path).max_height_m == 52


def test_a_part_may_name_its_parent_and_links_may_loop(document, tmp_path):
    spire = document.solid(SLAB.buffer(-3), 70, base_m=12)
    document.add("spire", spire, kind="BuildingPart", parents=["2"], children=["2"])
    assert document.load(tmp_path).max_height_m == 70


def test_a_copy_of_a_template_is_scaled_and_placed(document, tmp_path):
    corners = [[x, y, z] for z in (0, 10) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    template = {"type": "MultiSurface", "lod": "1", "boundaries": [[[0, 1, 2, 3]], [[4, 5, 6, 7]]]}
    document["geometry-templates"] = {"templates": [template], "vertices-templates": corners}
    copy = {"type": "GeometryInstance", "template": 0, "boundaries": [0]}
    copy["transformationMatrix"] = [2, 0, 0, 0, 0, 3, 0, 0, 0, 0, 8, 0, 0, 0, 0, 1]
    document.add("mast", copy, kind="OtherConstruction")

    mast = document.load(tmp_path).buildings[-1]
    assert (mast.height_m, mast.footprint_enu_m.area) == pytest.approx((80, 6), abs=0.01)


def test_the_rest_is_counted_and_a_tall_tree_and_a_missing_part_are_warned_of(document, tmp_path):
    for kind, top_m in (("Tunnel", 60), ("TINRelief", 70), ("SolitaryVegetationObject", 35)):
        document.add(kind, document.solid(SLAB, top_m), kind=kind)
    document["CityObjects"]["0"]["children"] = ["absent"]
    city = document.load(tmp_path)

    assert_same_city(city, hamlet())
    assert city.report.dropped.total() == 3
    assert "something 35 m tall" in city.report.warnings[0]
    assert "incomplete: it lacks 1 of the parts" in city.report.warnings[1]


def test_whole_numbers_may_be_written_with_a_point(document, tmp_path):
    document.update(json.loads(json.dumps(document), parse_int=float))
    assert_same_city(document.load(tmp_path), hamlet())


def one_box(code, first, second):
    document = Document()
    document["metadata"]["referenceSystem"] = f"https://www.opengis.net/def/crs/EPSG/0/{code}"
    step = 1 if first > 1000 else 1e-6
    document["transform"] = {"scale": [step, step, 1], "translate": [first, second, 0]}
    document["vertices"] = [[x, y, z] for z in (0, 9) for x, y in ((0, 0), (9, 0), (0, 9))]
    document.add("a", {"type": "MultiSurface", "boundaries": [[[0, 1, 2]], [[3, 4, 5]]]})
    return document


@pytest.mark.parametrize(
    ("code", "first", "second", "lat_lon"),
    [
        (6697, 34.7, 135.5, (34.7, 135.5)),
        (6697, 135.5, 34.7, (34.7, 135.5)),
        (4258, 60.2, -5.0, (60.2, -5.0)),
        (3879, 6_673_000, 25_500_000, (60.17, 25.0)),
    ],
)
def test_the_only_possible_axis_order_is_taken(tmp_path, code, first, second, lat_lon):
    city = one_box(code, first, second).load(tmp_path)

    assert (city.frame.lat_deg, city.frame.lon_deg) == pytest.approx(lat_lon, abs=0.01)
    assert not city.report.warnings


def test_a_doubtful_axis_order_follows_the_system_and_can_be_settled(tmp_path, capsys):
    city = one_box(4979, 52.5, 13.4).load(tmp_path)
    assert city.frame.lat_deg == pytest.approx(52.5)
    assert "at 13.4000,52.5000; settle it with --axis-order" in city.report.warnings[0]

    for order, lat_deg in (("lat-lon", 52.5), ("lon-lat", 13.4)):
        main(["world", "info", str(tmp_path / "town.city.json"), "--json", "--axis-order", order])
        report = json.loads(capsys.readouterr().out)
        assert (round(report["centre"]["lat"], 3), report["warnings"]) == (lat_deg, [])


@pytest.mark.parametrize("case", ["only roofs", "roofs over a block", "empty over a block"])
def test_a_model_with_no_walls_does_not_shrink_its_building(tmp_path, case):
    document = Document()
    roofs = [document.surface(ELL, GROUND_M + level_m) for level_m in (78, 80)]
    finest = {"type": "MultiSurface", "lod": "2", "boundaries": [] if "empty" in case else roofs}
    if "block" in case:
        document.add("tower", finest, document.solid(ELL, 80))
    else:
        document.add("tower", finest, attributes={"measuredHeight": 80})
    assert list(document.load(tmp_path).heights_m) == [80]


def test_an_object_with_empty_geometry_is_counted_and_warned_of(document, tmp_path):
    empty = {"type": "Solid", "lod": "1", "boundaries": []}
    document.add("tower", empty, attributes={"measuredHeight": 80})
    report = document.load(tmp_path).report
    assert sum(report.dropped.values()) == 1
    assert "80 m tall" in report.warnings[0]
