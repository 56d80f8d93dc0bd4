"""A CityJSON object's geometry, seen from above."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import shapely

from los_relay_search.geometry.vector import Floats
from los_relay_search.world.solids import shadow_of

_POINTS_AND_LINES = {"MultiPoint", "MultiLineString"}

Surface = list[list[int]]  # Rings of indices into the vertices.


class Extent(NamedTuple):
    """What an object covers, and its lowest and highest levels in the file's unit of height."""

    shape: shapely.Geometry
    low: float
    top: float


class Geometries:
    """Reads the geometry of a document's objects, which may be copies of its templates."""

    def __init__(self, header: dict[str, Any], *, is_in_degrees: bool) -> None:
        templates = header.get("geometry-templates") or {}
        self._templates = templates.get("templates", [])
        vertices = vertices_of(templates.get("vertices-templates", []))
        self._extents = [_extent(template, vertices) for template in self._templates]
        self._is_in_degrees = is_in_degrees

    def extent(self, city_object: dict[str, Any], vertices: Floats) -> Extent | None:
        """Return the extent of an object's finest model, or None if it has no geometry."""
        models = city_object.get("geometry") or []
        areas = [model for model in models if model["type"] not in _POINTS_AND_LINES]
        # A spire may be a line beside the surfaces, at any level of detail.
        lines = [model for model in models if model["type"] in _POINTS_AND_LINES]
        extents = [*self._finest(areas, vertices), *self._extents_of(lines, vertices)]
        if len(extents) <= 1:
            return next(iter(extents), None)
        shapes, lows, tops = zip(*extents, strict=True)
        return Extent(shapely.union_all(shapely.make_valid(shapes)), min(lows), max(tops))

    def _finest(self, areas: list[dict[str, Any]], vertices: Floats) -> list[Extent]:
        """Add a coarser solid to a finest model that is empty, or has only the roofs."""
        extents: list[Extent] = []
        for detail in sorted(set(map(self._detail, areas)), reverse=True):
            models = [model for model in areas if self._detail(model) == detail]
            solids = [model for model in models if "Solid" in model["type"]]
            found = self._extents_of(solids if extents else models, vertices)
            if not extents or _rise(found) > 2 * _rise(extents):
                extents += found
            if extents and solids:
                break
        return extents

    def _extents_of(self, models: list[dict[str, Any]], vertices: Floats) -> list[Extent]:
        return [found for model in models if (found := self._model(model, vertices))]

    def _detail(self, model: dict[str, Any]) -> float:
        if model["type"] == "GeometryInstance":
            model = self._templates[int(model["template"])]
        return float(model.get("lod", 0))

    def _model(self, model: dict[str, Any], vertices: Floats) -> Extent | None:
        if model["type"] != "GeometryInstance":
            return _extent(model, vertices)
        template = self._extents[int(model["template"])]
        if template is None:
            return None
        matrix = np.array(model["transformationMatrix"], dtype=float).reshape(4, 4)[:3]
        (anchor,) = _corners(model["boundaries"][:1], vertices)
        if self._is_in_degrees:  # The template is in metres, so only its height is of use.
            matrix[:2] = 0

        def placed(corners_xy: Floats, level: float) -> Floats:
            offset = level * matrix[:, 2] + matrix[:, 3] + anchor
            return vertices_of(corners_xy @ matrix[:, :2].T + offset)

        outline = shapely.get_coordinates(template.shape)
        prism = np.vstack([placed(outline, level) for level in (template.low, template.top)])
        if matrix[:2, 2].any() or self._is_in_degrees:  # A tilted copy casts a wider shadow.
            shape = shapely.multipoints(prism[:, :2]).convex_hull
        else:
            shape = shapely.transform(template.shape, lambda xy: placed(xy, 0)[:, :2])
        return Extent(shape, float(prism[:, 2].min()), float(prism[:, 2].max()))


def _rise(extents: list[Extent]) -> float:
    return max(one.top for one in extents) - min(one.low for one in extents) if extents else 0.0


def vertices_of(rows: object) -> Floats:
    """Return rows of three finite numbers as an array."""
    vertices = np.array(rows, dtype=float)
    if vertices.size and vertices.shape[1:] != (3,):
        raise ValueError("a vertex does not have three numbers")
    if not (np.abs(vertices) < 1e15).all():
        raise ValueError("a vertex is not a number")
    return vertices.reshape(-1, 3)


def _extent(model: dict[str, Any], vertices: Floats) -> Extent | None:
    nested = model["boundaries"]
    if model["type"] in _POINTS_AND_LINES:
        surfaces = []
        indices = nested if model["type"] == "MultiPoint" else [i for line in nested for i in line]
    else:
        while nested and isinstance(nested[0][0][0], list):  # Solids hold shells of surfaces.
            nested = [inner for outer in nested for inner in outer]
        surfaces = [surface for surface in nested if surface and len(surface[0]) >= 3]
        indices = [index for surface in surfaces for index in surface[0]]
    if not indices:
        return None
    corners = _corners(indices, vertices)
    shape = _from_above(surfaces, corners[:, :2], vertices)
    return Extent(shape, float(corners[:, 2].min()), float(corners[:, 2].max()))


def _corners(indices: list[int], vertices: Floats) -> Floats:
    numbers = np.array(indices)
    if numbers.dtype.kind == "f" and (numbers % 1 == 0).all():  # Some tools write 3 as 3.0.
        numbers = numbers.astype(int)
    if numbers.dtype.kind != "i" or numbers.ndim != 1 or numbers.min() < 0:
        raise ValueError("a boundary has something other than the number of a vertex")
    return np.asarray(vertices[numbers])


def _from_above(surfaces: list[Surface], corners: Floats, vertices: Floats) -> shapely.Geometry:
    """Join the surfaces' shadows. Most are walls, which cast none, or a floor like its roof."""
    places = iter(map(tuple, corners.tolist()))
    distinct = {frozenset(islice(places, len(surface[0]))): surface for surface in surfaces}
    shadows = [
        shapely.Polygon(
            _corners(outline, vertices)[:, :2],
            [_corners(h, vertices)[:, :2] for h in holes if len(h) >= 3],
        )
        for distinct_corners, (outline, *holes) in distinct.items()
        if len(distinct_corners) >= 3
    ]
    if len(shadows) > 1:
        return shadow_of(np.array(shadows, dtype=object))
    return shadows[0] if shadows else shapely.multipoints(corners)
