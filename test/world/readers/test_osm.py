import osmium
import pytest
from support.cities import COURTYARD, ELL, SLAB, assert_same_city, city_of, hamlet, in_degrees

from los_relay_search.errors import InputError
from los_relay_search.world.load import load_city
from los_relay_search.world.raw_city import Crop, ReadOptions

MULTIPOLYGON = (
    '<relation id="1"><member type="way" ref="3" role="outer"/>'
    '<member type="way" ref="4" role="outer"/><member type="way" ref="5" role="inner"/>'
    '<tag k="type" v="multipolygon"/><tag k="building" v="yes"/><tag k="height" v="18,5"/>'
    "</relation>"
)


def elements(sign=1):
    """The hamlet's nodes and ways. The ring about the courtyard comes in two halves."""
    outer, inner = (ring.coords for ring in in_degrees(COURTYARD).boundary.geoms)
    lines = [
        (in_degrees(ELL).exterior.coords, {"building": "yes", "height": "30 m", "name": "Töölö"}),
        (in_degrees(SLAB).exterior.coords, {"building": "house", "building:levels": "4"}),
        (outer[:3], {}),
        (outer[2:], {}),
        (inner, {}),
        (inner, {"leisure": "garden"}),
    ]
    ids, ways = {}, []
    for number, (corners, tags) in enumerate(lines, 1):
        refs = [f'<nd ref="{ids.setdefault(xy, sign * (len(ids) + 1))}"/>' for xy in corners]
        pairs = [f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()]
        ways.append(f'<way id="{number}">{"".join(refs + pairs)}</way>')
    return [f'<node id="{n}" lon="{x:.7f}" lat="{y:.7f}"/>' for (x, y), n in ids.items()], ways


def write(path, *parts, encoding="utf-8"):
    lines = [
        f'<?xml version="1.0" encoding="{encoding}"?>',
        '<osm version="0.6">',
        *parts,
        "</osm>",
    ]
    path.write_text("\r\n".join(lines), encoding)
    return path


NODES, WAYS = elements()


@pytest.mark.parametrize(
    ("parts", "encoding"),
    [
        pytest.param([*NODES, *WAYS, MULTIPOLYGON], "utf-8", id="sorted"),
        pytest.param([MULTIPOLYGON, *WAYS, *NODES[::-1]], "utf-8", id="as Overpass orders it"),
        pytest.param([*elements(-1)[0], *elements(-1)[1], MULTIPOLYGON], "utf-8", id="new ids"),
        pytest.param([*NODES, *WAYS, MULTIPOLYGON], "utf-16", id="UTF-16"),
    ],
)
def test_xml_gives_ways_and_multipolygons(tmp_path, parts, encoding):
    city = load_city(write(tmp_path / "city.osm", *parts, encoding=encoding))

    assert_same_city(city, hamlet())
    assert city.buildings[0].name == "Töölö"
    assert "OpenStreetMap contributors" in city.credit


def test_pbf_gives_the_same_and_can_be_cropped(tmp_path):
    xml, pbf = write(tmp_path / "c.osm", *NODES, *WAYS, MULTIPOLYGON), tmp_path / "c.osm.pbf"
    with osmium.SimpleWriter(pbf) as writer:
        for element in osmium.FileProcessor(xml):
            writer.add(element)

    assert_same_city(load_city(pbf), hamlet())
    cropped = load_city(pbf, ReadOptions(Crop(60.17, 24.94, 21)))
    assert_same_city(cropped, city_of((COURTYARD, 18.5)))


def test_buildings_cut_off_by_the_extract_are_counted_and_a_tall_one_is_warned_of(tmp_path):
    city = load_city(write(tmp_path / "c.osm", *NODES[1:], *WAYS[:3], MULTIPOLYGON))

    assert_same_city(city, city_of((SLAB, 12)))
    assert city.report.dropped == {"cut off by the edge of the extract": 2}
    assert "something 30 m tall" in city.report.warnings[0]


def test_a_mast_mapped_as_a_point_is_warned_of(tmp_path):
    tags = '<tag k="man_made" v="mast"/><tag k="height" v="110"/>'
    mast = f'<node id="99" lon="24.94" lat="60.17">{tags}</node>'
    city = load_city(write(tmp_path / "c.osm", *NODES, mast, *WAYS))
    assert "something 110 m tall" in city.report.warnings[0]


@pytest.mark.parametrize("name", ["city.osm", "city.osm.pbf"])
@pytest.mark.parametrize("text", ["<html>Too many requests</html>", '<osm version="0.6"><node'])
def test_a_failed_download_is_refused(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match="not OpenStreetMap data"):
        load_city(tmp_path / name)
