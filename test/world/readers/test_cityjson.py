import json

import pyproj
import pytest
import shapely
from support.cities import ELL, SLAB, assert_same_city, city_of, hamlet, in_degrees

from los_relay_search.errors import InputError
from los_relay_search.world.load import load_city
from los_relay_search.world.survey import ReadOptions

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
