"""Writes a city as GeoJSON: WGS84 polygons with a height in metres."""

import json
from pathlib import Path

import shapely

from los_relay_search.world.city import City, HeightFrom
from los_relay_search.world.projection import shapes_to_lon_lat

_DECIMALS = 8  # About a millimetre.


def write_geojson(city: City, path: Path) -> None:
    """Write one building a line, so that the file compares well."""
    lines = []
    shapes = shapes_to_lon_lat(city.footprints_enu_m, city.frame)
    for building, shape in zip(city.buildings, shapes, strict=True):
        rings = shapely.get_rings(shapely.geometry.polygon.orient(shape))
        corners = [shapely.get_coordinates(ring).round(_DECIMALS).tolist() for ring in rings]
        properties: dict[str, object] = {"height": building.height_m}
        if building.height_from is not HeightFrom.DATA:
            properties["height_from"] = building.height_from.value
        if building.name:
            properties["name"] = building.name
        feature = {
            "type": "Feature",
            "properties": properties,
            "geometry": {"type": "Polygon", "coordinates": corners},
        }
        lines.append(json.dumps(feature, separators=(",", ":"), ensure_ascii=False))
    header = f'"attribution":{json.dumps(city.credit, ensure_ascii=False)},' if city.credit else ""
    if city.report.cautions:  # What was left out is still out there.
        header += f'"cautions":{json.dumps(city.report.cautions, ensure_ascii=False)},'
    features = ",\n".join(lines)
    text = f'{{"type":"FeatureCollection",{header}"features":[\n{features}\n]}}\n'
    path.write_text(text, encoding="utf-8")
