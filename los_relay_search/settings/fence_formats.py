"""Turns the field's fence formats into a plan or GeoJSON, so that one reader judges them all."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree as ET

from los_relay_search.errors import InputError
from los_relay_search.paging import signs_of_more
from los_relay_search.settings.fence_marks import forbids, kind_of_area, members_of, number
from los_relay_search.textfile import check_size, parse_xml, read_text

Json = dict[str, Any]

_SIZE_LIMIT_BYTES = 50_000_000  # A whole country's zones.
_MARK_IN_TEXT = re.compile(r"keep[-_ ]?out\s*[=:]\s*(\w+)", re.IGNORECASE)
_RESTRICTION = re.compile(r"PROHIBITED|REQ_AUTHORI[SZ]ATION|CONDITIONAL|USPACE|NO_RESTRICTION")
# MAVLink's commands, and whether each is of a keep-in.
_VERTEX, _CIRCLE = {5001: True, 5002: False}, {5003: True, 5004: False}
_HOME, _RETURN_POINT, _CIRCLE_ABOUT_HOME = 16, 5000, 5005


def as_plan_or_geojson(path: Path) -> Json:
    """Read a file by what it holds. A malformed one may raise any error of a wrong lookup."""
    check_size(path, _SIZE_LIMIT_BYTES)
    if zipfile.is_zipfile(path):
        return _of_kml(_unzipped(path))
    text = read_text(path, _SIZE_LIMIT_BYTES, "cp1252").strip()  # A wrong guess garbles only names.
    if not text:
        raise InputError(f"{path} is empty; save the fence again")
    if text.startswith("<"):
        return _of_kml({path.name: parse_xml(text, path, "KML")})
    if text.startswith("QGC WPL"):
        return _of_waypoints(_lines(text)[1:])
    if re.match(r"[-+#\d]", text):
        return _of_corner_list(_lines(text), has_return_point=path.suffix.lower() == ".fen")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, is not JSON, or is cut short; give a whole plan,"
            " GeoJSON, KML, KMZ, Mission Planner fence, or ED-269 or ED-318 file"
        ) from error
    return _with_geozones(document)


def _without_repeats(pairs: list[tuple[str, Any]]) -> Json:
    """JSON keeps the last of two like keys, and so could lose a mark or a list of keep-outs."""
    members = dict(pairs)
    for key, value in pairs:
        if value is not members[key] and value != members[key]:
            raise InputError(f"{key[:40]!r} is given twice in one object; keep one")
    return members


def _feature(properties: Json, kind: str, coordinates: object) -> Json:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


# Google Earth.


def _unzipped(path: Path) -> dict[str, ET.Element]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [
                each
                for each in archive.infolist()
                if each.filename.lower().endswith(".kml") and "__MACOSX" not in each.filename
            ]
            if not members:
                raise InputError("it is a zip archive with no KML in it; unpack it first")
            if len({each.filename for each in members}) < len(members):
                raise InputError("it has two files of one name; export it again")
            if sum(each.file_size for each in members) > _SIZE_LIMIT_BYTES:
                raise InputError(
                    f"unpacked, it is over {_SIZE_LIMIT_BYTES / 1e6:g} MB; cut it down"
                )
            return {
                each.filename: parse_xml(archive.open(each).read(each.file_size), path, "KML")
                for each in members
            }
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"it cannot be unpacked ({error}); export it again") from error


def _of_kml(files: dict[str, ET.Element]) -> Json:
    links = (link for root in files.values() for link in root.iterfind(".//{*}NetworkLink"))
    if any(link.findtext(".//{*}href", "").strip() not in files for link in links):
        raise InputError("it links to other KML, whose areas would be left out; give that file")
    features = [feature for root in files.values() for feature in _placemarks(root, {})]
    return {"type": "FeatureCollection", "features": features}


def _placemarks(element: ET.Element, inherited: Json) -> Iterator[Json]:
    """A folder's words and mark count for all that is in it."""
    tags = "name", "description", "Snippet", "snippet"
    texts = {tag.lower(): text for tag in tags if (text := element.findtext(f"{{*}}{tag}"))}
    data = {
        each.get("name", ""): value
        for tag in ("Data", "SimpleData")
        for each in element.iterfind(f"{{*}}ExtendedData//{{*}}{tag}")
        if (value := each.findtext("{*}value", each.text or "").strip())
    }
    mark = _MARK_IN_TEXT.search(" ".join(texts.values()))
    data = {"keep_out": mark[1]} | data if mark else data
    if element.tag.endswith("Placemark"):
        style = {"styleUrl": element.findtext("{*}styleUrl")}
        yield from _shapes(element, inherited | texts | style | data)
        return
    words = (_MARK_IN_TEXT.sub("", text) for text in texts.values())
    said = inherited | {"layer": [*inherited.get("layer", ()), *words]}
    # Only an area's own mark may settle a doubt about it.
    if kind_of_area(members_of({"properties": data}), [])[0]:
        said["keep_out"] = True
    for child in element:
        yield from _placemarks(child, said)


def _shapes(placemark: ET.Element, said: Json) -> list[Json]:
    # Either makes a doubt about an area that is not marked. ArcGIS puts attributes in a table.
    doubts = {
        "unticked": placemark.findtext("{*}visibility", "").strip() == "0" or None,
        "table": "<td" in said.get("description", "").lower() or None,
    }
    areas = [
        _points(each, "{*}outerBoundaryIs") + _points(each, "{*}innerBoundaryIs")
        for each in placemark.iterfind(".//{*}Polygon")
    ]
    lines = _points(placemark, ".//{*}LineString") + _points(placemark, "{*}LinearRing")
    if (areas or lines) and all(line[0][:2] == line[-1][:2] for line in lines):
        areas += ([line] for line in lines)  # A pin beside them is their label.
        return [_feature(doubts | said, "Polygon", rings) for rings in areas]
    if not lines and (pins := _points(placemark, ".//{*}Point")):
        if "radius" in str(said).lower():
            return [_feature(said, "Point", pin[0]) for pin in pins]
        if kind_of_area(members_of({"properties": said}), []) == (None, None):
            return []  # It marks a spot.
    raise InputError(
        f"the placemark {said.get('name', '')[:40]!r} is no area; remove it, close its path, or"
        " give its pin a radius_m"
    )


def _points(element: ET.Element, parent: str) -> list[list[list[str]]]:
    """Return each list of coordinates under a parent, as rows of longitude and latitude."""
    texts = (each.text or "" for each in element.iterfind(f"{parent}//{{*}}coordinates"))
    tidied = (" ".join(text.split()).replace(" ,", ",").replace(", ", ",") for text in texts)
    return [[point.split(",") for point in text.split()] for text in tidied]


# Mission Planner.


def _lines(text: str) -> list[str]:
    return [line for each in text.split("\n") if (line := each.partition("#")[0].strip())]


def _of_corner_list(lines: list[str], *, has_return_point: bool) -> Json:
    """Read a `.poly`, or a `.fen`, in which a return point comes before the closed polygon."""
    corners = []
    for line in lines:
        cells = line.replace(", ", " ").split()
        cells = cells[0].split(",") if len(cells) == 1 else cells
        if len(cells) != 2:
            raise InputError(
                f"{line[:40]!r} is no latitude and longitude, as Mission Planner's are"
            )
        corners.append([number(cell.replace(",", ".")) for cell in cells])
    has_return_point |= corners[0] != corners[1] == corners[-1]
    polygon = {"inclusion": True, "polygon": corners[has_return_point:]}
    return {"geoFence": {"polygons": [polygon]}}


def _of_waypoints(lines: list[str]) -> Json:
    """Read fence items. Each vertex tells how many its polygon has."""
    rows = [[number(cell) for cell in line.split()] for line in lines]
    items = [(int(row[3]), row[4], [row[8], row[9]]) for row in rows]
    if items and items[0][0] == _HOME:
        del items[0]
    polygons, circles = [], []
    while items:
        command, size, place = items[0]
        count = max(int(size), 1) if command in _VERTEX else 1
        taken, items = items[:count], items[count:]
        if command in _VERTEX:
            if len(taken) < count or any(item[:2] != (command, size) for item in taken):
                raise InputError(f"it is incomplete: a polygon lacks some of its {count} corners")
            polygons.append({"inclusion": _VERTEX[command], "polygon": [item[2] for item in taken]})
        elif command in _CIRCLE:
            circle = {"center": place, "radius": size}
            circles.append({"inclusion": _CIRCLE[command], "circle": circle})
        elif command == _CIRCLE_ABOUT_HOME:
            raise InputError("it has a circle about home; remove that, and set fence.radius_m")
        elif command != _RETURN_POINT:
            raise InputError(f"command {command} is no fence item; save the fence, not the mission")
    return {"geoFence": {"polygons": polygons, "circles": circles}}


# EUROCAE's ED-269 and ED-318, in which states publish where drones may not fly.


def _with_geozones(document: Any) -> Json:  # noqa: ANN401 - it is whatever the file holds.
    """Return the document, with any official zones as plain keep-outs."""
    if isinstance(document, list):
        document = {"features": document}
    elif _restriction(document):
        document = {"features": [document]}
    key = next((key for key in document if key.lower() in ("features", "uaszonelist")), None)
    if key is None or not any(map(_restriction, document[key])):
        return dict(document)
    zones = document.pop(key)
    features = [
        each for zone in zones for each in (_keep_outs(zone) if _restriction(zone) else [zone])
    ]
    # Its count of zones is not that of the areas, so it is checked here.
    if signs := signs_of_more(document, len(zones)):
        raise InputError(f"it is incomplete: {signs[0]}; download it again")
    return {"type": "FeatureCollection", "features": features, "crs": document.get("crs")}


def _restriction(zone: Json) -> str:
    """Return what an official zone forbids; or nothing, for any other area, or one that we mark."""
    said = zone.get("properties") or zone
    if (
        not isinstance(said, dict)
        or "keep_out" in said
        or not {"identifier", "country"} & set(said)
    ):
        return ""
    words = (str(said.get(key, "")).upper() for key in ("restriction", "type"))
    return next(filter(_RESTRICTION.fullmatch, words), "")


def _keep_outs(zone: Json) -> Iterator[Json]:
    """Its heights and hours are not read: it is closed at all of them."""
    said = zone.get("properties") or zone
    # Estonia gives most of its bans as NO_RESTRICTION, and tells of them only in the message.
    messages = (each for each in members_of(said) if "message" in str(each.path).lower())
    if _restriction(zone) == "NO_RESTRICTION" and not any(map(forbids, messages)):
        return
    given = zone.get("geometry") or []
    volumes = given if isinstance(given, list) else given.get("geometries", [given])
    if not volumes:
        name = str(said.get("identifier"))[:40]
        raise InputError(f"it is incomplete: zone {name!r} has no geometry; mend or remove it")
    for volume in volumes:
        shape = volume.get("horizontalProjection", volume)
        # ED-269 may mean feet. As metres, the circle is the larger.
        if (radius_m := (shape.get("extent") or shape).get("radius")) is None:
            yield _feature({"keep_out": True}, shape["type"], shape["coordinates"])
        else:
            centre = shape.get("center") or shape["coordinates"]
            yield _feature({"keep_out": True, "radius_m": radius_m}, "Point", centre)
