"""Gazebo worlds that `los-relay world export` wrote."""

import re
from pathlib import Path
from xml.etree import ElementTree as ET

import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.textfile import parse_xml, read_text
from los_relay_search.world.gazebo.sdf import (
    CITY_MODEL,
    CREDIT_PREFIX,
    FOOTPRINTS_NAMESPACE,
    GROUND_MODEL,
)
from los_relay_search.world.raw_city import MAX_FILE_BYTES, RawCity, ReadOptions


def read(path: Path, _: ReadOptions) -> RawCity:
    """Read the city's collision shapes, in the world's own frame.

    A world does not say which heights were filled in, so all come back as stated.
    """
    text = read_text(path, MAX_FILE_BYTES)
    root = parse_xml(text, path, "SDF")
    model = root.find(f"world/model[@name='{CITY_MODEL}']")
    place = root.find("world/spherical_coordinates")
    if model is None or place is None:
        raise InputError(
            f"{path} is not a world from los-relay world export; give the city that it was made of"
        )
    if root.find(f"world/model[@name='{GROUND_MODEL}']") is not None and not model.findall(
        "link/*"
    ):
        raise InputError(f"{path} has only hills; give the elevation model that it was made of")
    try:
        raw = _raw_city(model, place)
    except (ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{path} has been altered ({error}); export it again") from error
    if credit := re.search(f"<!--{CREDIT_PREFIX}(.*?) -->", text):
        raw.credit = credit[1]
    return raw


def _raw_city(model: ET.Element, place: ET.Element) -> RawCity:
    moves = [*model.findall("pose"), *model.findall("link/pose"), *place.iter("heading_deg")]
    if any(any(_numbers(move)) for move in moves):
        raise ValueError("the city is moved or turned")
    lat_deg, lon_deg = (_number(place, tag) for tag in ("latitude_deg", "longitude_deg"))
    if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 180):
        raise ValueError("the origin is not on Earth")
    raw = RawCity(frame=LocalFrame(lat_deg, lon_deg))
    if (rows := model.findtext(f"link/{{{FOOTPRINTS_NAMESPACE}}}footprints")) is not None:
        if len(list(model.iter("collision"))) > 1 or model.findall("link/collision/pose"):
            raise ValueError("the mesh is moved, or has another shape beside it")
        for height_m, _, outline in (
            row.strip().partition(" ") for row in rows.strip().split("\n")
        ):
            if not outline.startswith(("POLYGON", "MULTIPOLYGON")):
                raise ValueError("a footprint is no polygon")
            raw.add(shapely.from_wkt(outline), {"height": float(height_m)})
    else:
        _add_polylines(raw, model)
    return raw


def _add_polylines(raw: RawCity, model: ET.Element) -> None:
    for collision in model.iter("collision"):
        polylines = collision.findall("geometry/polyline")
        rings = [list(map(_numbers, polyline.iter("point"))) for polyline in polylines]
        if not rings or any(len(corner) != 2 for ring in rings for corner in ring):
            raise ValueError(f"{collision.get('name')} is not a polyline of x and y")
        height_m = _number(polylines[0], "height")
        east_m, north_m, *rest = map(float, collision.findtext("pose", "0 0").split())
        if any(rest):
            raise ValueError(f"{collision.get('name')} is lifted or turned")
        outline, *courtyards = ([(x + east_m, y + north_m) for x, y in ring] for ring in rings)
        raw.add(shapely.Polygon(outline, courtyards), {"height": height_m})


def _number(parent: ET.Element, tag: str) -> float:
    return float(parent.findtext(tag, f"no {tag}"))


def _numbers(element: ET.Element) -> list[float]:
    return [float(word) for word in (element.text or "").split()]
