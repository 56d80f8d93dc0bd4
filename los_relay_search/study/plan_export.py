"""A plan as GeoJSON and as KML, for a GIS, Google Earth or ATAK."""

import json
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree as ET

import numpy as np
import shapely

from los_relay_search.study.assessment import Assessment
from los_relay_search.terminal_text import printable

# KML's colours are alpha, blue, green and red.
_COLOURS = {"fence": "ff2d37c8", "served_area": "ff6b8900", "link": "ffc4621f"}
_Feature = tuple[shapely.Geometry, dict[str, Any]]


def plan_geojson(plan: Assessment) -> str:
    """Return it with every feature's `kind` and `name`. Heights are properties, not coordinates."""
    features = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(shape), "properties": properties}
        for shape, properties in _features(plan)
    ]
    told = {
        "verdict": plan.verdict,
        "reason": plan.reason,
        "attribution": plan.forecast.city.credit,
    }
    return json.dumps({"type": "FeatureCollection", **told, "features": features}) + "\n"


def plan_kml(plan: Assessment) -> str:
    """Return the same features, on the ground."""
    root = ET.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document")
    _add(document, "name", f"Relay plan: {plan.verdict}")
    _add_data(document, {"attribution": plan.forecast.city.credit})
    for shape, properties in _features(plan):
        mark = _add(document, "Placemark")
        _add(mark, "name", properties["name"])
        look, colour = _add(mark, "Style"), _COLOURS.get(properties["kind"], "ffffffff")
        _add(line := _add(look, "LineStyle"), "color", colour)
        _add(line, "width", 2)
        _add(
            _add(look, "PolyStyle"),
            "color",
            ("00" if properties["kind"] == "fence" else "50") + colour[2:],
        )
        # A balloon is HTML, so it shows the figures and never a user's name.
        figures = (f"{k}: {v}" for k, v in properties.items() if k != "name")
        _add(_add(look, "BalloonStyle"), "text", ", ".join(figures))
        _add_data(mark, {k: v for k, v in properties.items() if k != "name"})
        parent = _add(mark, "MultiGeometry") if shape.geom_type.startswith("Multi") else mark
        for part in shapely.get_parts(shape):
            _add_shape(parent, part)
    ET.indent(root)
    return ET.tostring(root, "unicode", xml_declaration=True) + "\n"


def _features(plan: Assessment) -> Iterator[_Feature]:
    forecast, city = plan.forecast, plan.forecast.city

    def on_earth(shape_m: shapely.Geometry) -> shapely.Geometry:
        shape = shapely.transform(
            shape_m, lambda m: city.frame.to_lats_lons_deg(m)[:, ::-1].round(7)
        )
        return shapely.orient_polygons(shape)

    best_m = forecast.best_m
    height_m = round(best_m.z - city.ground_m(np.array([best_m])).item(), 1)
    yield on_earth(plan.fence), {"kind": "fence", "name": "Fence"}
    if not forecast.served_area.is_empty:
        yield on_earth(forecast.served_area), {"kind": "served_area", "name": "Every need is met"}
    best = {"kind": "best_place", "name": "Best place", "above_ground_m": height_m}
    yield on_earth(shapely.Point(best_m[:2])), best
    for link, at_m in zip(plan.links, forecast.terminals_m, strict=True):
        told = {
            "name": link.name,
            "snr_db": round(link.snr_db, 1),
            "margin_db": round(link.margin_db, 1),
        }
        yield on_earth(shapely.Point(at_m[:2])), {"kind": "terminal", **told}
        yield (
            on_earth(shapely.LineString([at_m[:2], best_m[:2]])),
            {"kind": "link", **told, "name": f"Link to {link.name}"},
        )
    for number, launch in enumerate([plan.launch, *plan.launches]):
        told = {"kind": "launch", "name": f"Launch {number}: {launch.label}"}
        told = told if number else {"kind": "take_off", "name": "Take-off"}
        if not np.isnan(launch.stay_s):
            told["on_station_min"] = round(launch.stay_s / 60, 1)
        yield shapely.Point(launch.place.lon_deg, launch.place.lat_deg), told


def _add(parent: ET.Element, tag: str, text: object = None) -> ET.Element:
    child = ET.SubElement(parent, tag)
    child.text = None if text is None else printable(text)
    return child


def _add_data(parent: ET.Element, values: dict[str, Any]) -> None:
    data = _add(parent, "ExtendedData")
    for name, value in values.items():
        _add(ET.SubElement(data, "Data", name=name), "value", value)


def _add_shape(parent: ET.Element, shape: shapely.Geometry) -> None:
    element = _add(parent, shape.geom_type)
    if isinstance(shape, shapely.Polygon):
        for number, ring in enumerate(shapely.get_rings(shape)):
            _add_shape(_add(element, "innerBoundaryIs" if number else "outerBoundaryIs"), ring)
        return
    if shape.geom_type == "LineString":
        _add(element, "tessellate", 1)
    _add(element, "coordinates").text = " ".join(f"{x:.7f},{y:.7f}" for x, y in shape.coords)
