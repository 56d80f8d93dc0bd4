"""Reads a fence from a QGroundControl plan or from GeoJSON."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import LocalFrame
from los_relay_search.geometry.zones import Zone, check_zones
from los_relay_search.textfile import read_text

_SIZE_LIMIT_BYTES = 20_000_000  # A plan holds its mission too.
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_OVERLAP_M2 = 1.0  # Neighbours that were drawn by hand overlap by a sliver.
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)


class FenceFile(NamedTuple):
    """A file's zones, and whether one keep-in suffices. In a plan the aircraft must be in all."""

    zones: list[Zone]
    is_any_enough: bool


def read_fence(path: Path) -> FenceFile:
    """Read either format, by what the file holds."""
    text = read_text(path, _SIZE_LIMIT_BYTES)
    try:
        document = json.loads(text)
        is_plan = "geoFence" in document or document.get("fileType") == "Plan"
        found = list(_of_plan(document) if is_plan else _of_geojson(document))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, is not JSON; give a QGroundControl plan or GeoJSON"
        ) from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except _MALFORMED as error:
        raise InputError(
            f"{path} is no QGroundControl plan or GeoJSON, or a part of it is missing;"
            " export it again"
        ) from error
    if not (zones := [zone for zone, _ in found]):
        raise InputError(f"{path} holds no fence; draw one, and save it again")
    check_zones(zones, str(path))
    _check_unmarked(path, found)
    return FenceFile(zones, is_any_enough=not is_plan)


_Found = tuple[Zone, bool]  # A zone, and whether the file says which kind it is.


def _of_plan(plan: dict[str, Any]) -> Iterator[_Found]:
    fence = plan.get("geoFence", {})
    if corners := fence.get("polygon"):  # Version 1 had a single keep-in.
        yield _polygon(corners, is_keep_out=False), True
    for each in fence.get("polygons", ()):
        yield _polygon(each["polygon"], is_keep_out=not _truth(each["inclusion"])), True
    for each in fence.get("circles", ()):
        centre, radius_m = _point(each["circle"]["center"]), _number(each["circle"]["radius"])
        yield Zone(not _truth(each["inclusion"]), (centre,), radius_m), True


def _of_geojson(item: dict[str, Any], properties: dict[str, Any] | None = None) -> Iterator[_Found]:
    kind, properties = item["type"].lower(), properties or {}
    if kind in ("featurecollection", "geometrycollection"):
        for each in item["features" if kind == "featurecollection" else "geometries"]:
            yield from _of_geojson(each, properties)
    elif kind == "feature":
        named = (item.get("properties") or {}).items()
        given = {key.strip().lower(): value for key, value in named if value not in (None, "")}
        yield from _of_geojson(item["geometry"], given)
    else:
        yield from _of_geometry(kind, item["coordinates"], properties)


def _of_geometry(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> Iterator[_Found]:
    is_marked = "keep_out" in properties or "inclusion" in properties
    is_keep_out = _truth(properties.get("keep_out", False))
    is_keep_out |= not _truth(properties.get("inclusion", True))
    radius_m = properties.get("radius_m", properties.get("radius"))
    if kind == "point" and radius_m is not None:
        yield Zone(is_keep_out, (_point(coordinates[1::-1]),), _number(radius_m)), is_marked
    elif kind in ("polygon", "multipolygon"):
        for outline, *holes in [coordinates] if kind == "polygon" else coordinates:
            yield _polygon([xy[1::-1] for xy in outline], is_keep_out=is_keep_out), is_marked
            for hole in [] if is_keep_out else holes:
                yield _polygon([xy[1::-1] for xy in hole], is_keep_out=True), True
    else:
        raise InputError(
            f"a {kind[:20]!r} is no area; keep only polygons, and points with radius_m"
        )


def _check_unmarked(path: Path, found: list[_Found]) -> None:
    """Refuse what is most likely a keep-out that is marked in a way that we do not know."""
    frame = LocalFrame(*found[0][0].points_deg[0])
    keep_ins = [
        (number, shapely.make_valid(zone.shape(frame)), is_marked)
        for number, (zone, is_marked) in enumerate(found, 1)
        if not zone.is_keep_out
    ]
    for first, second in itertools.combinations(keep_ins, 2):
        if not (first[2] and second[2]) and first[1].intersection(second[1]).area > _OVERLAP_M2:
            raise InputError(
                f"{path}: areas {first[0]} and {second[0]} overlap; give each the property"
                " keep_out, as true or false"
            )


def _polygon(corners: list[Any], *, is_keep_out: bool) -> Zone:
    points_deg = tuple(map(_point, corners))
    is_closed = len(points_deg) > 1 and points_deg[0] == points_deg[-1]
    return Zone(is_keep_out, points_deg[:-1] if is_closed else points_deg)


def _point(lat_lon: list[Any]) -> tuple[float, float]:
    lat_deg, lon_deg, *_ = lat_lon if isinstance(lat_lon, list) else ()
    return _number(lat_deg), _number(lon_deg)


def _number(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise InputError(f"{str(value)[:20]!r} is no number such as 12.5") from None


def _truth(value: object) -> bool:
    if (truth := _TRUTHS.get(str(value).strip().lower())) is None:
        raise InputError(f"keep_out and inclusion are true or false, not {str(value)[:20]!r}")
    return truth
