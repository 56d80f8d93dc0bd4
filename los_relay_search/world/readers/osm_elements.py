"""OpenStreetMap's nodes, ways and relations, from any of its formats, made into shapes.

Outlines are put together with shapely. Osmium's own assembler wants sorted files, which Overpass
does not write, and drops without a word the crossed outlines that we can repair.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import shapely

from los_relay_search.world import structures
from los_relay_search.world.heights import OSM_HEIGHT_KEYS
from los_relay_search.world.raw_city import (
    DELETED,
    MAX_FEATURES,
    NOT_A_BUILDING,
    OSM_CREDIT,
    RawCity,
    ReadOptions,
    check_count,
    check_limit,
)
from los_relay_search.world.tags import Attributes, flattened

MAX_MEMBER_CORNERS = 20_000_000
WANTED_KEYS = structures.KEYS_OF_WHAT_STANDS | OSM_HEIGHT_KEYS

Corner = tuple[float, float]
Line = list[Corner | None]  # None for a corner that the file lacks.


class Member(NamedTuple):
    """A node or a way of a relation. Overpass's `out geom` gives its corners in place."""

    kind: str
    ref: int | None
    role: str
    corners: Line


@dataclass(slots=True)
class Element:
    """A node, a way or a relation. A way has `refs` to its nodes, or `corners`, or both."""

    tags: Attributes
    version: int = 0
    is_deleted: bool = False
    refs: list[int | None] = field(default_factory=list)
    corners: Line = field(default_factory=list)
    members: list[Member] = field(default_factory=list)


class Elements:
    """Collects elements in any order, and keeps the newest version of each."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.raw = RawCity(credit=OSM_CREDIT)
        self._path, self._crop = path, options.crop
        self._box_deg = options.crop.box_deg if options.crop else None
        self._height_key = (options.height_key or "height").strip().lower()
        self._places: dict[int | None, Corner | None] = {}
        self._node_versions: dict[int | None, int] = {}
        self._found: dict[str, dict[object, Element]] = {"way": {}, "relation": {}, "node": {}}
        self._buildings = self._member_corners = 0

    def is_wanted(self, tags: Attributes) -> bool:
        """Tell whether something with these tags may stand up.

        The rest, such as streets, benches and most trees, is not even counted among the dropped.
        """
        return "building" in tags or self._has_height(tags) or structures.is_structure(tags)

    def is_near(self, line: Sequence[Corner | None]) -> bool:
        """Tell whether a line may reach into the crop."""
        if self._box_deg is None or not any(line):
            return True
        west, south, east, north = self._box_deg
        lons, lats = zip(*filter(None, line), strict=True)
        return bool(
            min(lons) <= east and max(lons) >= west and min(lats) <= north and max(lats) >= south
        )

    def add_node(self, number: int | None, node: Element) -> None:
        """Add a node. Of one that is only a corner, just the place is kept."""
        if node.version < self._node_versions.get(number, 0) and node.version:
            return
        if node.version > 1:
            self._node_versions[number] = node.version
        if number is not None and (node.is_deleted or node.corners[0]):
            self._places[number] = None if node.is_deleted else node.corners[0]
        if node.tags or number in self._found["node"]:
            self.add("node", number, node)

    def add(self, kind: str, number: int | None, element: Element) -> None:
        """Add a way or a relation."""
        found = self._found[kind]
        element.tags = flattened(element.tags)
        check_limit(len(found), MAX_FEATURES, "features", self._path)
        known = found.get(number)
        if known is None:
            found[object() if number is None else number] = element
            if kind == "way" and not self._crop and "building" in element.tags:
                self._buildings += 1
                check_count(self._buildings, self._path)
        elif element.version and element.version < known.version:
            return
        elif element.is_deleted:
            known.is_deleted, known.version = True, element.version
        elif element.version > known.version > 0:
            found[number] = element
        elif element.tags and element.refs and known.refs and element.refs != known.refs:
            found[object()] = element  # Files that were joined may use one id twice.
        else:  # Overpass repeats an element, bare, when it recurses.
            known.tags |= element.tags
            known.refs = known.refs or element.refs
            known.members = known.members or element.members
            if None not in element.corners and len(element.corners) >= len(known.corners):
                known.corners = element.corners

    def finish(self) -> RawCity:
        """Make a shape of everything that may stand up."""
        ways, relations, nodes = self._found.values()
        wanted = [relation for relation in relations.values() if self.is_wanted(relation.tags)]
        for relation in wanted:
            for member in relation.members:
                is_outline = member.role == "outline" and member.kind == "way"
                if is_outline and member.ref in ways and not relation.is_deleted:
                    ways[member.ref].tags = relation.tags | ways[member.ref].tags
        for way in ways.values():
            if self.is_wanted(way.tags):
                self._add(way, [self._line(way)], is_ring=True)
        for relation in wanted:
            self._add_relation(relation)
        for node in nodes.values():
            if self.is_wanted(node.tags):
                self._add(node, [node.corners], is_ring=False)
        return self.raw

    def _line(self, way: Element) -> Line:
        if not way.refs or (len(way.corners) > 1 and None not in way.corners):
            # One corner is the centre that Overpass's `out center` gives in place of them all.
            return way.corners if len(way.corners) > 1 else [*way.corners, None]
        line = list(map(self._places.get, way.refs))
        return [*line, *way.corners] if None in line else line

    def _member_line(self, member: Member) -> Line:
        if member.kind == "node":
            return member.corners or [self._places.get(member.ref)]
        way = self._found["way"].get(member.ref) if member.kind == "way" else None
        if way is not None and way.is_deleted:
            return []
        line = member.corners or ([None] if way is None else self._line(way))
        self._member_corners += len(line)  # Relations can use one long way over and over.
        check_limit(self._member_corners, MAX_MEMBER_CORNERS, "corners in relations", self._path)
        return line

    def _add_relation(self, relation: Element) -> None:
        members = [member for member in relation.members if member.kind != "relation"]
        ways = [member for member in members if member.kind == "way"]
        is_ring = relation.tags.get("type", "multipolygon") == "multipolygon"
        if not is_ring:  # It groups features that are read on their own, if the file has them.
            rings = [way for way in ways if way.role in {"outline", "outer", "inner"}]
            own = [self._found["way"].get(way.ref) for way in rings]
            is_ring = bool(rings) and not any(way and self.is_wanted(way.tags) for way in own)
            ways = rings if is_ring else members
        distinct = {id(way) if way.ref is None else (way.kind, way.ref): way for way in ways}
        lines = list(map(self._member_line, distinct.values()))
        if not relation.members:
            lines = [[*relation.corners, None]]
        self._add(relation, lines, is_ring=is_ring)

    def _add(self, element: Element, lines: list[Line], *, is_ring: bool) -> None:
        corners = [corner for line in lines for corner in line if corner]
        if not self.is_near(corners):
            return
        tags, raw = element.tags, self.raw
        is_building = structures.is_building(tags)
        is_whole = len(corners) == sum(map(len, lines))
        is_open = len(lines) == 1 and lines[0][:1] != lines[0][-1:] and not is_building
        if element.is_deleted:
            raw.add(shapely.MultiPoint(corners), tags, DELETED)
        elif not is_whole:
            raw.cut_off.append(len(raw.shapes))
            raw.add(shapely.MultiPoint(corners), tags)
        elif not is_ring or is_open:
            raw.add(shapely.multipoints(corners) if corners else None, tags)
        else:
            is_solid = is_building or structures.is_tall_kind(tags) or self._has_bulk(tags)
            raw.add(_area(lines), tags, "" if is_solid else NOT_A_BUILDING)

    def _has_height(self, tags: Attributes) -> bool:
        return self._height_key in tags or not OSM_HEIGHT_KEYS.isdisjoint(tags)

    def _has_bulk(self, tags: Attributes) -> bool:
        is_built = "barrier" not in tags and not structures.STRUCTURE_KEYS.isdisjoint(tags)
        return is_built and self._has_height(tags)


def corner_at(lon_deg: object, lat_deg: object) -> Corner | None:
    """Return a place on Earth, or None for anything else."""
    try:
        corner = float(lon_deg), float(lat_deg)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return corner if abs(corner[0]) <= 180 and abs(corner[1]) <= 90 else None


def _area(lines: list[Line]) -> shapely.Geometry:
    if len(lines) == 1 and len(lines[0]) >= 3:
        return shapely.polygons(lines[0])
    strings = [shapely.LineString(line) for line in lines if len(line) >= 2]
    joined = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(strings)))
    area = shapely.build_area(shapely.union_all(strings))
    # A ring with a gap encloses nothing, and would vanish beside the whole ones.
    gapped = [line for line in joined if not line.is_closed and len(line.coords) >= 3]
    closed = [shapely.Polygon(line.coords) for line in gapped if not line.intersects(area)]
    if closed:
        return shapely.GeometryCollection([area, *closed])
    return shapely.MultiLineString(strings) if area.is_empty else area
