"""Reads a fence from a plan or from GeoJSON, and refuses what is in doubt."""

import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.zones import MOST_CORNERS, Box, Zone, check_zones, cut_at_holes
from los_relay_search.paging import signs_of_more
from los_relay_search.settings.fence_formats import as_plan_or_geojson
from los_relay_search.settings.fence_marks import (
    Member,
    check_metres,
    kind_of_area,
    members_of,
    number,
)

_OVERLAP_M2 = 1.0  # Neighbours that were drawn by hand overlap by a sliver.
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)
_PARTS = {
    "featurecollection": "features",
    "geometrycollection": "geometries",
    "feature": "geometry",
}
_PLAN_PARTS = ("polygon", "polygons", "circle", "circles", "center", "breachReturn", "parameters")
_GAVE_UP = re.compile(r"runtime|error|timed? ?out|memory|truncat|incomplete|exceed", re.IGNORECASE)
# WGS 84, and the national datums that are within 2 m of it: ETRS89, NAD83, GDA, JGD and so on.
_WGS_84 = re.compile(
    r"(crs:?8[34]h?|wgs[ _]?84|\b(4326|4979|4258|4937|4269|6318|4617|4283|7844|4167|4612|6668|4674"
    r"|4490|4171|4619))$",
    re.IGNORECASE,
)


class FenceFile(NamedTuple):
    """A file's zones, and whether one keep-in suffices. In a plan the aircraft must be in all."""

    zones: list[Zone]
    is_any_enough: bool
    crop: Box | None  # Keep-outs beyond it were left out.


class _Found(NamedTuple):
    """A zone, whether the file says which kind it is, and what may say so in another way."""

    zone: Zone
    is_marked: bool
    doubt: Member | None = None
    holes: tuple[Zone, ...] = ()  # Only a keep-out has any.


def read_fence(path: Path, crop: Callable[[list[Zone]], Box | None]) -> FenceFile:
    """Read any format, by what the file holds. `crop` says where its keep-outs matter."""
    try:
        document = as_plan_or_geojson(path)
        is_plan = "geoFence" in document or document.get("fileType") == "Plan"
        found = list(_of_plan(document) if is_plan else _of_geojson(document, [], []))
    except InputError as error:
        raise InputError(f"{path}: {error}" if str(path) not in str(error) else error) from error
    except _MALFORMED as error:
        raise InputError(
            f"{path} is no QGroundControl plan or GeoJSON, or other fence that can be read, or a"
            " part of it is missing; export it again"
        ) from error
    if not found:
        raise InputError(f"{path} holds no fence; draw one, and save it again")
    if box := crop([zone for each in found for zone in (each.zone, *each.holes)]):
        found = [part for each in found for part in _cropped(each, box)]
    cure = "simplify it, or mark its keep-outs and narrow them down with fence.crop_deg"
    check_zones([zone for each in found for zone in (each.zone, *each.holes)], str(path), cure)
    _check_unmarked(path, found)
    zones = [zone for each in found for zone in cut_at_holes(each.zone, each.holes, str(path))]
    return FenceFile(zones, is_any_enough=not is_plan, crop=box)


def _cropped(found: _Found, box: Box) -> list[_Found]:
    """Cut a keep-out down to a box. An unsound one that is near stays whole, to be refused."""
    zone = found.zone
    if not zone.is_keep_out or not zone.is_on_earth:
        return [found]
    if not shapely.box(*box).intersects(shapely.box(*Box.about([zone]))):
        return []
    if zone.radius_m is not None or any(len(each.points_deg) < 3 for each in (zone, *found.holes)):
        return [found]
    whole = shapely.Polygon(zone.points_deg, [hole.points_deg for hole in found.holes])
    if not whole.is_valid:
        return [found]
    pieces = [each for each in shapely.get_parts(whole & shapely.box(*box)) if each.area > 1e-10]
    rings = (
        [
            _polygon(list(map(list, ring.coords)), is_keep_out=True)
            for ring in shapely.get_rings(each)
        ]
        for each in pieces
    )
    return [_Found(outline, is_marked=True, holes=tuple(holes)) for outline, *holes in rings]


def _of_plan(plan: dict[str, Any]) -> Iterator[_Found]:
    fence = plan.get("geoFence", {})
    polygons, circles = fence.get("polygons", ()), fence.get("circles", ())
    _check_whole(plan, len(polygons) + len(circles))
    _check_whole(fence, len(polygons) + len(circles))
    shared = _of_plan_part(fence)
    if corners := fence.get("polygon"):  # Version 1 had a single keep-in.
        is_keep_out, doubt = kind_of_area(shared, [])
        yield _Found(_polygon(corners, is_keep_out=bool(is_keep_out)), is_marked=True, doubt=doubt)
    for each in polygons:
        zone = _polygon(each["polygon"], is_keep_out=_is_excluded(_of_plan_part(each)))
        yield _Found(zone, is_marked=True)
    shared += members_of(plan, but=("geoFence", "mission", "rallyPoints"))
    for each in circles:
        circle = each["circle"]
        own = _of_plan_part(each) + _of_plan_part(circle)
        check_metres(Member(("radius",), circle["radius"]), own + shared)
        zone = Zone(_is_excluded(own), (_point(circle["center"]),), number(circle["radius"]))
        yield _Found(zone, is_marked=True)


def _of_plan_part(part: dict[str, Any]) -> list[Member]:
    for key, value in part.items():
        if key not in _PLAN_PARTS and isinstance(value, list | dict) and value:
            raise InputError(
                f"its geoFence has {key[:40]!r}, which may hold areas that would be left out;"
                " draw them in QGroundControl, or remove it"
            )
    return members_of(part, but=_PLAN_PARTS)


def _is_excluded(members: list[Member]) -> bool:
    if (is_keep_out := kind_of_area(members, [])[0]) is None:
        raise InputError("an area of its geoFence lacks inclusion; give it, as true or false")
    return is_keep_out


def _of_geojson(item: dict[str, Any], own: list[Member], shared: list[Member]) -> Iterator[_Found]:
    kind = item["type"].strip().lower()
    if kind not in (*_PARTS, "point", "polygon", "multipolygon"):
        raise _no_area(f"a {kind[:20]!r}")
    parts = item[key := _PARTS.get(kind, "coordinates")]
    _check_whole(item, len(parts) if kind == "featurecollection" else None)
    _check_datum(item.get("crs"))
    said = members_of(item, but=("type", key, "crs", "links"))
    if kind == "featurecollection":
        _check_no_strays(said)
        for each in parts:
            yield from _of_geojson(each, own, shared + said)
    elif not parts:
        raise InputError(f"it is incomplete: a {kind[:20]!r} has no {key}; mend or remove that one")
    elif kind in _PARTS:
        for each in [parts] if kind == "feature" else parts:
            yield from _of_geojson(each, own + said, shared)
    else:
        yield from _of_geometry(kind, parts, own + said, shared)


def _of_geometry(
    kind: str, coordinates: list[Any], own: list[Member], shared: list[Member]
) -> Iterator[_Found]:
    mark, doubt = kind_of_area(own, shared)
    is_keep_out, is_marked = bool(mark), mark is not None
    if kind == "point":
        zone = Zone(is_keep_out, (_point(coordinates[1::-1]),), _radius_m(own, shared))
        yield _Found(zone, is_marked, doubt)
        return
    polygons = [
        [_polygon([xy[1::-1] for xy in ring], is_keep_out=True) for ring in rings]
        for rings in ([coordinates] if kind == "polygon" else coordinates)
    ]
    for outline, *holes in polygons:
        if is_keep_out:
            yield _Found(outline, is_marked, holes=tuple(holes))
            continue
        yield _Found(outline._replace(is_keep_out=False), is_marked, doubt)
        for hole in holes:
            yield _Found(hole, is_marked=True, holes=_islands(hole, polygons))


def _islands(hole: Zone, polygons: list[list[Zone]]) -> tuple[Zone, ...]:
    """Return the outlines that lie in a hole. Unsound ones are for `check_zones` to refuse."""
    if len(polygons) > MOST_CORNERS or hole.problem():
        return ()
    gap, outlines = shapely.Polygon(hole.points_deg), (rings[0] for rings in polygons)
    return tuple(each for each in outlines if shapely.contains_xy(gap, each.points_deg).all())


def _radius_m(own: list[Member], shared: list[Member]) -> float:
    for key in ("radiusm", "radius"):
        for each in own:
            if each.key == key and len(each.path) == 1:
                check_metres(each, own + shared)
                return number(each.value)
    sizes = [each for each in own if "radius" in str(each.path).lower()]
    raise _no_area(f"a 'point' with {sizes[0]}" if sizes else "a 'point'")


def _no_area(what: str) -> InputError:
    return InputError(f"{what} is no area; keep only polygons, and points with radius_m")


def _check_whole(item: dict[str, Any], count: int | None) -> None:
    """`count` is how many areas it holds, if it is a whole answer and not one area."""
    signs = [] if count is None else signs_of_more(item, count)
    for each in members_of(item, but=(*_PARTS.values(), "coordinates", "geoFence", "mission")):
        is_error = each.path[0].lower() in ("error", "errors") and each.value
        has_given_up = is_error or (each.key == "remark" and _GAVE_UP.search(str(each.value)))
        if (has_given_up and count is not None) or (each.key == "tainted" and each.value is True):
            signs.append(f"it says {each}")
    if signs:
        raise InputError(
            f"it is incomplete: {signs[0]}; download it again, for a smaller area if need be"
        )


def _check_no_strays(members: list[Member]) -> None:
    for each in members:
        if each.key == "type" and each.word == "feature":
            raise InputError(f"it has areas in {each.path[0][:40]!r}; move them into features")


def _check_datum(crs: object) -> None:
    given = crs.get("properties", {}) if isinstance(crs, dict) else {"name": crs}
    name = str(given.get("name") or given.get("code") or given.get("urn") or crs).strip()
    if crs and not _WGS_84.search(name):
        raise InputError(f"its crs is {name[:60]!r}; export it in WGS 84 (EPSG:4326)")


def _check_unmarked(path: Path, found: list[_Found]) -> None:
    """Refuse what may be a keep-out that is marked in a way that we do not know."""
    if not found:  # A crop may leave nothing.
        return
    frame = LocalFrame(*found[0].zone.points_deg[0])
    keep_ins = [
        (count, shapely.make_valid(each.zone.shape(frame)), each.is_marked)
        for count, each in enumerate(found, 1)
        if not each.zone.is_keep_out
    ]
    for first, second in itertools.combinations(keep_ins, 2):
        if not (first[2] and second[2]) and first[1].intersection(second[1]).area > _OVERLAP_M2:
            raise InputError(
                f"{path}: areas {first[0]} and {second[0]} overlap; give each the property"
                " keep_out, as true or false"
            )
    for count, each in enumerate(found, 1):
        if each.doubt:
            raise InputError(
                f"{path}: {each.doubt} may mark area {count} as one to stay out of; give the area"
                " the property keep_out, as true or false (in KML, write keep_out=true in its"
                " description)"
            )


def _polygon(corners: list[Any], *, is_keep_out: bool) -> Zone:
    points_deg = tuple(map(_point, corners))
    is_closed = len(points_deg) > 1 and points_deg[0] == points_deg[-1]
    return Zone(is_keep_out, points_deg[:-1] if is_closed else points_deg)


def _point(lat_lon: list[Any]) -> tuple[float, float]:
    lat_deg, lon_deg, *_ = lat_lon if isinstance(lat_lon, list) else ()
    return number(lat_deg), number(lon_deg)
