"""What Overpass, the API and JOSM write, as XML and as JSON."""

import json

import osmium
import pytest
from support.cities import COURTYARD, ELL, SLAB, assert_same_city, city_of, hamlet
from support.city_files import osm_element, osm_hamlet, osm_lines, osm_xml, recursed

from los_relay_search.errors import InputError
from los_relay_search.world.load import load_city

TOWER = osm_element(9, SLAB.buffer(-3), {"building": "yes", "height": "90"})


@pytest.fixture
def load_text(tmp_path):
    def load(text):
        (tmp_path / "interpreter").write_text(text, "utf-8")
        return load_city(tmp_path / "interpreter")

    return load


@pytest.fixture(params=["xml", "json"])
def load(request, load_text):
    def load_elements(elements, remark=""):
        if request.param == "xml":
            return load_text(osm_xml(elements, f"<remark>{remark}</remark>"))
        return load_text(json.dumps({"version": 0.6, "elements": elements, "remark": remark}))

    return load_elements


@pytest.mark.parametrize("form", [list, recursed], ids=["out geom", "out body"])
def test_ways_and_relations_are_read_in_either_form(load, form):
    city = load(form(osm_hamlet()))

    assert_same_city(city, hamlet())
    assert (city.report.dropped, city.report.warnings) == ({}, [])
    assert "OpenStreetMap contributors" in city.credit


def test_the_servers_remark_is_passed_on(load):
    (warning,) = load(osm_hamlet(), "runtime error: out of memory").report.warnings
    assert "is incomplete: the server says 'runtime error: out of memory'" in warning
    with pytest.raises(InputError, match=r"no buildings, and is incomplete.*timed out"):
        load([], "timed out")


def test_missing_nodes_are_named(load):
    assert (
        "is incomplete: it lacks the nodes" in load(recursed(osm_hamlet())[:-1]).report.warnings[0]
    )
    with pytest.raises(InputError, match="out geom"):
        load(recursed(osm_hamlet())[:3])


@pytest.mark.parametrize("mark", [{"action": "delete"}, {"visible": False}])
@pytest.mark.parametrize("shape", [SLAB.buffer(-3), COURTYARD, SLAB.centroid], ids=["w", "r", "n"])
def test_a_deleted_element_neither_stands_nor_warns(load, mark, shape):
    city = load([*osm_hamlet(), osm_element(9, shape, TOWER["tags"]) | mark])

    assert_same_city(city, hamlet())
    assert (city.report.dropped, city.report.warnings) == ({"deleted": 1}, [])


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_newest_version_counts(load, order):
    lowered = TOWER | {"version": 2, "tags": {"building": "yes", "height": "40"}}
    history = [TOWER | {"version": 1}, lowered]
    deletion = {"type": "way", "id": 9, "version": 3, "visible": False}

    assert load([*osm_hamlet(), *history[::order]]).max_height_m == 40
    assert load([*osm_hamlet(), *[*history, deletion][::order]]).max_height_m == 30


def test_a_change_file_is_applied_and_called_incomplete(load_text):
    edits = f"<create>{osm_lines(osm_hamlet())}</create><delete>{osm_lines([TOWER])}</delete>"
    city = load_text(osm_xml([], edits, "osmChange"))

    assert_same_city(city, hamlet())
    assert "only edits" in city.report.warnings[0]


def test_a_history_pbf_is_refused_with_the_cure(tmp_path):
    with osmium.SimpleWriter(tmp_path / "city.osh.pbf") as writer:
        writer.add(osmium.osm.mutable.Node(id=1, location=(1, 1)))
    with pytest.raises(InputError, match="osmium time-filter"):
        load_city(tmp_path / "city.osh.pbf")


def test_a_building_relation_gives_its_height_to_its_outline(load):
    outline = {"type": "way", "ref": 1, "role": "outline"}
    tags = {"type": "building", "building": "yes", "height": "44"}
    group = {"type": "relation", "id": 1, "members": [outline], "tags": tags}
    assert_same_city(load([osm_element(1, ELL, {"building": "yes"}), group]), city_of((ELL, 44)))


def test_a_ring_with_a_gap_does_not_vanish_from_a_relation(load):
    relation = osm_hamlet()[1]
    gapped = osm_element(5, SLAB, {})["geometry"][:-1]
    relation["members"].append({"type": "way", "ref": 7, "role": "outer", "geometry": gapped})
    assert len(load([relation]).buildings) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (osm_xml(osm_hamlet())[:-200], "is incomplete: it is cut short"),
        (json.dumps({"elements": osm_hamlet()})[:-200], "is incomplete, cut short"),
        ('<!DOCTYPE osm [<!ENTITY a "aa">]><osm>&a;</osm>', "XML entities"),
        ("<osm>" + "<a>" * 200, "limit of 100 levels"),
        ('{"elements": [{"type": "way", "nodes": 3}]}', "Overpass JSON at element 1"),
    ],
    ids=lambda value: value[:16],
)
def test_a_broken_answer_is_refused_with_its_cause(load_text, text, message):
    with pytest.raises(InputError, match=message):
        load_text(text)
