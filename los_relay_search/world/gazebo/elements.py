"""The small pieces that a Gazebo world is put together from."""

import re
import unicodedata
from collections.abc import Sequence
from xml.etree import ElementTree as ET

from los_relay_search.geometry.vector import ZERO, Floats, Vec3


def add(parent: ET.Element, tag: str, **attributes: str) -> ET.Element:
    """Add an element."""
    return ET.SubElement(parent, tag, attributes)


def fill(parent: ET.Element, **values: object) -> None:
    """Add an element with text for each value."""
    for tag, value in values.items():
        ET.SubElement(parent, tag).text = str(value)


def add_static_link(world: ET.Element, name: str, place_m: Vec3 = ZERO) -> ET.Element:
    """Add a model that never moves, and return its one link."""
    model = add(world, "model", name=name)
    fill(model, static="true", pose=" ".join(f"{round(m, 3)}" for m in place_m) + " 0 0 0")
    return add(model, "link", name="link")


def add_visual(link: ET.Element, name: str, colour: str) -> ET.Element:
    """Add a visual that has no shape yet. The colour is red, green, blue and alpha."""
    visual = add(link, "visual", name=name)
    fill(add(visual, "material"), ambient=colour, diffuse=colour)
    return visual


def prism(rings_m: Sequence[Floats], height_m: float) -> ET.Element:
    """Return the geometry of an extruded outline. Rings after the first are holes."""
    geometry = ET.Element("geometry")
    for ring_m in rings_m:
        polyline = add(geometry, "polyline")
        for east_m, north_m in ring_m.tolist():
            fill(polyline, point=f"{east_m} {north_m}")
        fill(polyline, height=round(height_m, 3))
    return geometry


def slug(text: str) -> str:
    """Keep only ASCII letters and digits: Gazebo writes names out again without escaping them."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return "_".join(re.findall("[a-z0-9]+", plain.lower()))[:40].rstrip("_")
