"""Turns what a reader found into a city: placed, cropped, repaired, and with every height."""

import math
from collections import Counter
from pathlib import Path

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.geometry.vector import Bools, Floats
from los_relay_search.world.city import Building, City, HeightFrom
from los_relay_search.world.crs import shapes_from_crs
from los_relay_search.world.heights import HeightReader
from los_relay_search.world.polygons import polygons_of, repaired
from los_relay_search.world.projection import shapes_to_enu
from los_relay_search.world.survey import (
    CROP_ADVICE,
    MAX_SPAN_M,
    Attributes,
    Crop,
    LoadReport,
    ReadOptions,
    Survey,
    check_count,
)

_LEAST_AREA_M2 = 0.01
_COVERED_BY_PARTS = 0.9
_BUILDING_KEYS = {"building", "building:part", "man_made"}
_MAX_NAME_LENGTH = 300
_CUT_OFF = "cut off by the edge of the extract"
_UNTAGGED, _UNDERGROUND = "not tagged as a building", "underground"
_REPLACED = "an outline replaced by its parts"
_FILLED_IN = {
    HeightFrom.STOREYS: "from storeys, at 3 m each",
    HeightFrom.OUTLINE: "from the outline that the part belongs to",
    HeightFrom.DEFAULT: "by default, in an earlier export",
}


def assemble(survey: Survey, options: ReadOptions, path: Path) -> City:
    """Make a city of a survey, counting all that is dropped, repaired or filled in."""
    features = _Features(survey, HeightReader(survey.attributes, options, path))
    features.drop_non_buildings()
    frame = features.place(survey, options, path)
    check_count(int(features.kept.sum()), path)
    features.repair()
    features.resolve_parts()
    buildings = features.buildings(options.default_height_m)
    if not buildings:
        raise _nothing_left(features.dropped(), options.crop, path)
    features.report.dropped = features.dropped()
    features.warn(path, options.default_height_m)
    name = _printable(path.stem.removesuffix(".osm").removesuffix(".city"))
    return City(name, frame, buildings, _printable(survey.credit), features.report)


class _Features:
    """Every feature of a survey, as columns, and which of them are still wanted."""

    def __init__(self, survey: Survey, heights: HeightReader) -> None:
        self.report = LoadReport()
        self.kept: Bools = np.ones(len(survey.shapes), dtype=bool)
        self._shapes = np.array(survey.shapes, dtype=object)
        self._attributes = survey.attributes
        self._reader = heights
        found = [heights.read(attributes) for attributes in survey.attributes]
        self._heights_m: Floats = np.array([height_m for height_m, _ in found])
        self._sources = [source for _, source in found]
        self._why_dropped = np.full(len(survey.shapes), "", dtype=object)
        self._why_dropped[survey.cut_off] = _CUT_OFF
        self.kept[survey.cut_off] = False
        self._defaults = 0

    def drop_non_buildings(self) -> None:
        """Drop what has no area, and what OpenStreetMap's tags say is no building."""
        rows = self._attributes
        is_tagged = np.array([not _BUILDING_KEYS.isdisjoint(row) for row in rows], dtype=bool)
        if is_tagged.any():
            self._drop(~is_tagged & np.isnan(self._heights_m), _UNTAGGED)
        self._drop(np.array(list(map(_is_denied, rows)), dtype=bool), _UNTAGGED)
        underground = [row.get("location") == "underground" for row in rows]
        self._drop(np.array(underground, dtype=bool), _UNDERGROUND)
        broken = shapely.is_missing(self._shapes) | _has_corner(self._shapes, beyond=(1e9, 1e9))
        self._shapes[broken] = None
        self._drop(broken, "outline missing or unreadable")
        self._drop(shapely.get_dimensions(self._shapes) < 2, "a point or a line")

    def place(self, survey: Survey, options: ReadOptions, path: Path) -> LocalFrame:
        """Bring the shapes into a frame about the city's centre, and crop them."""
        crop, frame = options.crop, survey.frame
        if not self.kept.any():
            raise _nothing_left(self.dropped(), crop, path)
        if frame is None:
            if crs := options.crs or survey.crs:
                self._shapes = shapes_from_crs(self._shapes, crs, path)
            off_earth = _has_corner(self._shapes, beyond=(360, 90))
            if (off_earth | ~self.kept).all():
                expected = crs[:60] if crs else "longitude and latitude"
                raise InputError(
                    f"the coordinates in {path} are not {expected}; name their reference system,"
                    " as in --crs EPSG:2154"
                )
            self._drop(off_earth, "not on Earth")
            self._shapes[off_earth] = None
            if crop:  # The far side of the Earth would fold onto the near side.
                self._crop(~shapely.intersects(self._shapes, shapely.box(*crop.box_deg)))
            frame = LocalFrame(crop.lat_deg, crop.lon_deg) if crop else self._centre(path)
            self._shapes = shapes_to_enu(self._shapes, frame)
        if crop:
            centre = shapely.Point(frame.to_enu(GeoPoint(crop.lat_deg, crop.lon_deg))[:2])
            self._crop(shapely.distance(self._shapes, centre) > crop.radius_m)
        return frame

    def repair(self) -> None:
        """Make every shape valid, keeping all the ground that it encloses."""
        for index in np.flatnonzero(self.kept & ~shapely.is_valid(self._shapes)):
            reason = shapely.is_valid_reason(self._shapes[index]).partition("[")[0].lower()
            self._shapes[index] = repaired(self._shapes[index])
            if self._shapes[index].area >= _LEAST_AREA_M2:
                self.report.repaired[reason] += 1
        self._drop(~(shapely.area(self._shapes) >= _LEAST_AREA_M2), "no area")

    def resolve_parts(self) -> None:
        """Let parts stand in for an outline where they cover it and are as tall."""
        is_part = np.array([_is_part(row) for row in self._attributes], dtype=bool)
        parts, outlines = np.flatnonzero(self.kept & is_part), np.flatnonzero(self.kept & ~is_part)
        tree = shapely.STRtree(self._shapes[outlines])
        part, owner = tree.query(shapely.point_on_surface(self._shapes[parts]), predicate="within")
        families: dict[int, list[int]] = {}
        for member, outline in zip(parts[part], outlines[owner], strict=True):
            families.setdefault(outline, []).append(member)
        replaced = np.zeros_like(self.kept)
        for outline, members in families.items():
            shape, height_m = self._shapes[outline], self._heights_m[outline]
            for member in members:
                if np.isnan(self._heights_m[member]) and not np.isnan(height_m):
                    self._heights_m[member], self._sources[member] = height_m, HeightFrom.OUTLINE
            covered_m2 = shape.intersection(shapely.union_all(self._shapes[members])).area
            is_taller = height_m > self._heights_m[members].max()
            replaced[outline] = covered_m2 >= _COVERED_BY_PARTS * shape.area and not is_taller
        self._drop(replaced, _REPLACED)

    def buildings(self, default_height_m: float) -> tuple[Building, ...]:
        """Return one building for each polygon that is left."""
        (kept,) = self.kept.nonzero()
        footprints, owners = polygons_of(self._shapes[kept], _LEAST_AREA_M2)
        buildings = []
        for footprint, index in zip(footprints, kept[owners], strict=True):
            attributes, source = self._attributes[index], self._sources[index]
            height_m, reason = float(self._heights_m[index]), _FILLED_IN.get(source)
            if np.isnan(height_m):
                height_m = default_height_m
                reason = (
                    f"{default_height_m:g} m by default: {self._reader.why_missing(attributes)}"
                )
                self._defaults += 1
            if reason:
                self.report.filled_in[reason] += 1
            name = _printable(str(attributes.get("name", "")))
            buildings.append(Building(footprint, height_m, name, source))
        return tuple(buildings)

    def warn(self, path: Path, default_height_m: float) -> None:
        """Note what could stand higher than the tallest roof that we know."""
        heights_m = np.nan_to_num(self._heights_m)
        if self._defaults:
            advice = "" if heights_m.any() else " (--height-key names the attribute with heights)"
            self.report.warnings.append(
                f"{path} has no height for {self._defaults:,} of its buildings, now"
                f" {default_height_m:g} m each{advice}; the real ones may be taller than the"
                " tallest roof, so check the floor before you fly"
            )
        harmless = np.isin(self._why_dropped, ["", _UNTAGGED, _UNDERGROUND, _REPLACED])
        lost_m = heights_m[~harmless].max(initial=0)
        if lost_m > heights_m[self.kept].max():
            self.report.warnings.append(
                f"{path} has something {lost_m:g} m tall with no usable footprint, above the"
                " tallest roof; set the floor to clear it"
            )

    def dropped(self) -> Counter[str]:
        """Count the dropped features by reason."""
        return Counter(filter(None, self._why_dropped))

    def _drop(self, unwanted: Bools, reason: str) -> None:
        self._why_dropped[unwanted & self.kept] = reason
        self.kept &= ~unwanted

    def _crop(self, outside: Bools) -> None:
        """Leave out shapes uncounted: some readers never even pass on the distant ones."""
        outside &= shapely.get_num_coordinates(self._shapes) > 0
        self._why_dropped[outside] = ""
        self.kept &= ~outside

    def _centre(self, path: Path) -> LocalFrame:
        lon_deg, lat_deg = shapely.get_coordinates(self._shapes[self.kept]).T
        if not len(lon_deg):
            raise _nothing_left(Counter({"no area": int(self.kept.sum())}), None, path)
        if np.ptp(lon_deg) > 180:  # The city lies across the date line.
            lon_deg = lon_deg % 360
        south_west = GeoPoint(lat_deg.min(), lon_deg.min())
        span_m = ground_distance_m(south_west, GeoPoint(lat_deg.max(), lon_deg.max()))
        if span_m > MAX_SPAN_M or np.ptp(lon_deg) > 180:
            raise InputError(
                f"{path} spans {span_m / 1000:,.0f} km, over the limit of {MAX_SPAN_M / 1000:.0f};"
                f" {CROP_ADVICE}, or give --crs if it is not in degrees"
            )
        middle_deg = float(lon_deg.min() + lon_deg.max()) / 2
        return LocalFrame(float(lat_deg.min() + lat_deg.max()) / 2, math.remainder(middle_deg, 360))


def _nothing_left(dropped: Counter[str], crop: Crop | None, path: Path) -> InputError:
    if crop:
        return InputError(
            f"{path} has no buildings within {crop.radius_m:g} m of {crop.lat_deg},{crop.lon_deg};"
            " give the latitude first, or a larger radius"
        )
    reasons = ", ".join(f"{count} {reason}" for reason, count in dropped.items())
    found = f" (dropped: {reasons})" if reasons else ""
    return InputError(f"{path} has no buildings{found}; give a file with their footprints")


def _has_corner(shapes: np.ndarray, beyond: tuple[float, float]) -> Bools:
    """Tell which shapes have a coordinate that is too large, or is not a number."""
    corners, owner = shapely.get_coordinates(shapes, return_index=True)
    found = np.zeros(len(shapes), dtype=bool)
    found[owner[~(np.abs(corners) <= beyond).all(axis=1)]] = True
    return found


def _is_denied(attributes: Attributes) -> bool:
    return {str(attributes[key]) for key in _BUILDING_KEYS & attributes.keys()} == {"no"}


def _is_part(attributes: Attributes) -> bool:
    return bool(attributes.get("building:part", "no") != "no")


def _printable(text: str) -> str:
    """Keep names on one line, and free of what XML cannot hold or a terminal would act on."""
    if not text.isprintable():
        text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text.strip()[:_MAX_NAME_LENGTH]
