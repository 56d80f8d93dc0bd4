"""CityJSON: each construction or part becomes its outline from above, as tall as its top."""

from pathlib import Path
from typing import Any

import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Floats
from los_relay_search.world import structures
from los_relay_search.world.crs import height_unit_m, is_in_degrees
from los_relay_search.world.heights import parse_length_m
from los_relay_search.world.raw_city import (
    GROUND,
    NOT_A_BUILDING,
    UNDERGROUND,
    RawCity,
    ReadOptions,
    check_count,
)
from los_relay_search.world.readers.cityjson_shapes import Extent, Geometries, vertices_of
from los_relay_search.world.tags import flattened

_GROUND = {
    *("TINRelief", "LandUse", "WaterBody", "Waterway"),
    *("Road", "Railway", "TransportSquare"),
}
_NOT_SOLID = {"SolitaryVegetationObject", "PlantCover"}
_INTERIOR = ("Room", "Storey", "Unit", "BuildingFurniture", "BridgeFurniture")
_GROUP = "CityObjectGroup"
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)

CityObject = dict[str, Any]


def read_cityjson(records: list[Any], path: Path, options: ReadOptions) -> RawCity:
    """RawCity a CityJSON document and, if it heads a sequence, the features that follow it."""
    try:
        return _raw_city(records, path, options)
    except InputError:
        raise
    except (*_MALFORMED, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"{path} is not valid CityJSON ({type(error).__name__}: {str(error)[:80]});"
            " export it again"
        ) from error


def _raw_city(records: list[Any], path: Path, options: ReadOptions) -> RawCity:
    header = records[0]
    crs = options.crs or header.get("metadata", {}).get("referenceSystem")
    if not crs:
        raise InputError(f"{path} has no referenceSystem; name one, as in --crs EPSG:7415")
    if not options.crop:
        objects = (item for record in records for item in record["CityObjects"].values())
        check_count(sum(item["type"] == "Building" for item in objects), path)
    reader, missing = _Reader(header, str(crs), path), 0
    for record in records:
        if record.get("type") == "CityJSON":  # Tiles joined in one file each have their own.
            reader.start(record)
        objects = record["CityObjects"]
        transform = reader.transform
        vertices = vertices_of(
            vertices_of(record["vertices"]) * transform["scale"] + transform["translate"]
        )
        for family in _families(objects):
            reader.add(family, vertices)
        children = (name for item in objects.values() for name in item.get("children") or [])
        missing += sum(name not in objects for name in children)
    if missing:
        reader.raw.incomplete.append(f"it lacks {missing:,} of the parts that its objects list")
    return reader.finish()


def _families(objects: dict[str, CityObject]) -> list[list[CityObject]]:
    """Group each object with its parts, the whole first. Either side may state the link."""
    parents = {
        child: name
        for name, item in objects.items()
        if item["type"] != _GROUP
        for child in item.get("children") or []
    }
    for name, item in objects.items():
        for parent in item.get("parents") or []:
            if parent in objects and objects[parent]["type"] != _GROUP:
                parents.setdefault(name, parent)
    roots: dict[str, str] = {}
    families: dict[str, list[CityObject]] = {}
    for name, item in objects.items():
        root, chain = name, {name}
        while root not in roots and parents.get(root, name) not in chain:  # Links may loop.
            root = parents[root]
            chain.add(root)
        root = roots.get(root, root)
        roots |= dict.fromkeys(chain, root)
        family = families.setdefault(root, [objects[root]])
        if name != root:
            family.append(item)
    return list(families.values())


class _Reader:
    """Adds families of objects to a raw city."""

    def __init__(self, header: dict[str, Any], crs: str, path: Path) -> None:
        self.raw = RawCity(crs=crs, follows_crs_axes=True)
        self._unit_m, self._is_in_degrees = height_unit_m(crs, path), is_in_degrees(crs, path)
        self._grounds: dict[int, float] = {}  # Each by its index in the raw city.
        self._raised: dict[int, tuple[float, float]] = {}
        self.start(header)

    def start(self, header: dict[str, Any]) -> None:
        """Take the transform and the templates of a document."""
        self.transform = header.get("transform") or {"scale": 1, "translate": 0}
        self._geometries = Geometries(header, is_in_degrees=self._is_in_degrees)

    def add(self, family: list[CityObject], vertices: Floats) -> None:
        """Add an object and its parts, with heights from the lowest point of them all."""
        whole = family[0]
        if whole["type"] == _GROUP:
            return
        shells = [member for member in family if not member["type"].endswith(_INTERIOR)]
        members = []
        for member in shells if any(one.get("geometry") for one in shells) else family:
            attributes = (whole.get("attributes") or {}) | (member.get("attributes") or {})
            if reason := _why_not_standing(member, attributes):
                self.raw.add(_first_corner(member, vertices), attributes, reason)
            elif extent := self._geometries.extent(member, vertices):
                members.append((member, attributes, extent))
            elif member.get("geometry"):
                self.raw.add(None, attributes)
        if not any(member.get("geometry") for member in family):
            self.raw.add(None, whole.get("attributes") or {})
        ground = min((one.low for _, _, one in members if one.top > one.low), default=None)
        # A footprint on a slope, or roofs with no walls, rise far less than the building does.
        if ground is not None and _stated(whole) > 2 * (max(m[2].top for m in members) - ground):
            ground = None
        for member, attributes, extent in members:
            # A whole's flat footprint only repeats its solids, and may lie at any level.
            if ground is None or extent.top > extent.low or member is not whole:
                self._add_member(member["type"], attributes, extent, ground)

    def finish(self) -> RawCity:
        """Measure bridges from the ground of the nearest building, since a deck has none."""
        if self._raised and self._grounds:
            shapes, grounds = self.raw.shapes, list(self._grounds.values())
            tree = shapely.STRtree([shapes[index] for index in self._grounds])
            for index, (low, top) in self._raised.items():
                self._set_height(index, top - min(low, grounds[tree.nearest(shapes[index])]))
        self.raw.feet_m = {index: foot * self._unit_m for index, foot in self._grounds.items()}
        return self.raw

    def _add_member(
        self, kind: str, attributes: dict[str, Any], extent: Extent, ground: float | None
    ) -> None:
        index = len(self.raw.shapes)
        self.raw.add(extent.shape, attributes, NOT_A_BUILDING if kind in _NOT_SOLID else "")
        if ground is not None:
            self._set_height(index, extent.top - ground)
        if kind.startswith("Bridge"):
            self._raised[index] = (extent.low if ground is None else ground, extent.top)
        elif ground is not None and kind.startswith("Building"):
            self._grounds[index] = ground

    def _set_height(self, index: int, height: float) -> None:
        if height > 0:
            self.raw.attributes[index]["height"] = f"{height * self._unit_m:.3f} m"


def _stated(whole: CityObject) -> float:
    attributes = flattened(whole.get("attributes") or {})
    return max(parse_length_m(attributes.get(key)) or 0.0 for key in ("measuredheight", "height"))


def _why_not_standing(member: CityObject, attributes: dict[str, Any]) -> str:
    kind = member["type"]
    if kind.startswith("Tunnel") or structures.is_underground(flattened(attributes)):
        return UNDERGROUND if member.get("geometry") else ""
    # Grass is laid over the terrain, so its rise is the hill's. A wood is a solid.
    is_draped = all("Surface" in model["type"] for model in member.get("geometry") or [])
    is_ground = kind in _GROUND or (kind == "PlantCover" and is_draped)
    return GROUND if is_ground and member.get("geometry") else ""


def _first_corner(member: CityObject, vertices: Floats) -> shapely.Point | None:
    """Place an object well enough for a crop, without the cost of its outline."""
    nested = member["geometry"][0]["boundaries"]
    while nested and isinstance(nested, list):
        nested = nested[0]
    return shapely.Point(vertices[int(nested), :2]) if isinstance(nested, int | float) else None
