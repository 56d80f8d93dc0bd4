"""CityJSON: each building or part becomes its outline from above, as tall as its highest point."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Floats
from los_relay_search.world.crs import height_unit_m
from los_relay_search.world.polygons import polygons_of
from los_relay_search.world.survey import ReadOptions, Survey, check_count

_KINDS = {"Building", "BuildingPart", "BuildingInstallation"}
_SURFACES = {"MultiSurface", "CompositeSurface", "Solid", "MultiSolid", "CompositeSolid"}

Surface = list[list[int]]  # Rings of indices into the vertices.


def survey_cityjson(records: list[Any], path: Path, options: ReadOptions) -> Survey:
    """Survey a CityJSON document and, if it heads a sequence, the features that follow it."""
    try:
        return _survey(records, path, options)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid CityJSON ({type(error).__name__}: {error}); export it again"
        ) from error


def _survey(records: list[Any], path: Path, options: ReadOptions) -> Survey:
    header = records[0]
    crs = options.crs or header.get("metadata", {}).get("referenceSystem")
    if not crs:
        raise InputError(f"{path} has no referenceSystem; name one, as in --crs EPSG:7415")
    survey, unit_m = Survey(crs=str(crs)), height_unit_m(str(crs), path)
    transform = header.get("transform", {"scale": 1, "translate": 0})
    scale, shift = (np.array(transform[key], dtype=float) for key in ("scale", "translate"))
    if not options.crop:
        objects = (item for record in records for item in record["CityObjects"].values())
        check_count(sum(item["type"] == "Building" for item in objects), path)
    for record in records:
        vertices = np.array(record["vertices"], dtype=float).reshape(-1, 3)
        vertices = (vertices * scale + shift) * (1, 1, unit_m)
        if not np.isfinite(vertices).all():
            raise ValueError("a vertex is not a number")
        for city_object in record["CityObjects"].values():
            if city_object["type"] == "Building":
                _add_building(city_object, record["CityObjects"], vertices, survey)
    return survey


def _add_building(
    building: dict[str, Any], objects: dict[str, Any], vertices: Floats, survey: Survey
) -> None:
    """Add a building and its parts, with heights from the lowest point of them all."""
    members = []
    for member in _family(building, objects):
        if surfaces := _finest_surfaces(member):
            levels_m = vertices[[index for surface in surfaces for index in surface[0]], 2]
            members.append((member, surfaces, levels_m.min(), levels_m.max()))
    # A flat footprint beside solids only repeats them, and may lie at any level.
    solids = [member for member in members if member[3] > member[2]]
    ground_m = min((low_m for _, _, low_m, _ in solids), default=0.0)
    for member, surfaces, _, top_m in solids or members:
        attributes = building.get("attributes", {}) | member.get("attributes", {})
        if solids:
            attributes["height"] = f"{top_m - ground_m:.3f} m"
        survey.add(_from_above(surfaces, vertices), attributes)
    if not members:
        survey.add(None, building.get("attributes", {}))


def _family(member: dict[str, Any], objects: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield member
    for name in member.get("children", []):
        if name in objects and objects[name]["type"] in _KINDS:
            yield from _family(objects[name], objects)


def _finest_surfaces(member: dict[str, Any]) -> list[Surface]:
    models = [model for model in member.get("geometry", []) if model["type"] in _SURFACES]
    if not models:
        return []
    nested = max(models, key=lambda model: float(model.get("lod", 0)))["boundaries"]
    while nested and isinstance(nested[0][0][0], list):  # Solids hold shells, which hold surfaces.
        nested = [inner for outer in nested for inner in outer]
    return [surface for surface in nested if len(surface[0]) >= 3]


def _from_above(surfaces: list[Surface], vertices: Floats) -> shapely.Geometry:
    """Join the surfaces' shadows. Most are walls, which cast none, or a floor like its roof."""
    east_north = vertices[[index for surface in surfaces for index in surface[0]], :2]
    places = iter(map(tuple, east_north.tolist()))
    distinct = {frozenset(islice(places, len(surface[0]))): surface for surface in surfaces}
    shadows = [
        shapely.Polygon(vertices[outline, :2], [vertices[hole, :2] for hole in holes])
        for corners, (outline, *holes) in distinct.items()
        if len(corners) >= 3
    ]
    if len(shadows) == 1:
        return shadows[0]
    return shapely.union_all(polygons_of(shapely.make_valid(np.array(shadows, dtype=object)), 0)[0])
