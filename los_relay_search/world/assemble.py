"""Turns what a reader found into a city: placed, cropped, repaired, and with every height."""

import re
from pathlib import Path

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame
from los_relay_search.geometry.vector import Bools
from los_relay_search.world import cautions, structures
from los_relay_search.world.city import Building, City, HeightFrom
from los_relay_search.world.features import Features, has_corner
from los_relay_search.world.placing import frame_about, off_earth_error, shapes_in_degrees
from los_relay_search.world.polygons import polygons_of, repaired
from los_relay_search.world.projection import shapes_to_enu
from los_relay_search.world.raw_city import (
    MAX_CORNERS,
    REPLACED,
    LoadReport,
    RawCity,
    ReadOptions,
    check_count,
    check_limit,
)
from los_relay_search.world.tags import plain_name

MAX_OVERLAPS = 10_000_000

_LEAST_AREA_M2 = 0.01
_COVERED_BY_PARTS = 0.9
_ENDINGS = re.compile(r"(?:\.(?:osm|city|geojson|json|shp|gpkg))+$", re.IGNORECASE)
_FILLED_IN = {
    HeightFrom.STOREYS: "from storeys, at 3 m each",
    HeightFrom.OUTLINE: "from the outline that the part belongs to",
    HeightFrom.DEFAULT: "by default, in an earlier export",
}


def assemble(raw: RawCity, options: ReadOptions, path: Path) -> City:
    """Make a city of what was read, counting all that is dropped, repaired or filled in."""
    features = _Assembly(raw, options, path)
    features.drop_non_buildings()
    frame = features.place()
    features.repair()
    features.resolve_parts()
    buildings = features.buildings(options.default_height_m)
    if not buildings:
        raise features.nothing_left()
    features.report.dropped = features.dropped()
    features.warn(max(building.height_m for building in buildings))
    name = plain_name(_ENDINGS.sub("", path.stem))
    return City(name, frame, buildings, plain_name(raw.credit), features.report)


class _Assembly(Features):
    """Takes the features that stand through each step to buildings."""

    def __init__(self, raw: RawCity, options: ReadOptions, path: Path) -> None:
        super().__init__(raw, options, path)
        self.report = LoadReport()
        self._defaults, self._axis_doubt = 0, ""

    def place(self) -> LocalFrame:
        """Bring the shapes into a frame about the city's centre, and crop them."""
        crop, frame, path = self._options.crop, self._raw.frame, self._path
        if not self.kept.any():
            raise self.nothing_left()
        if frame is None:
            as_found = self._shapes
            self._shapes, self._axis_doubt = shapes_in_degrees(
                as_found, self._raw, self._options, path
            )
            off_earth = has_corner(self._shapes, beyond=(360, 90))
            if (off_earth | ~self.kept).all():
                raise off_earth_error(as_found[self.kept], self._crs, path)
            self._drop(off_earth, "not on Earth")
            self._shapes[off_earth] = None
            if crop:  # The far side of the Earth would fold onto the near side.
                boxes = shapely.envelope(self._shapes)
                self._crop(~shapely.intersects(boxes, shapely.box(*crop.box_deg)))
            frame = LocalFrame(crop.lat_deg, crop.lon_deg) if crop else self._centre()
            self._shapes = shapes_to_enu(self._shapes, frame)
        if crop:
            centre = shapely.Point(frame.to_enu(GeoPoint(crop.lat_deg, crop.lon_deg))[:2])
            self._crop(shapely.distance(self._shapes, centre) > crop.radius_m)
        _check_size(self._shapes[self.kept], path)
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
        is_part = self._where(structures.is_part)
        # Overture's parts name their building.
        wholes = {str(row.get("id")) for row in self._attributes if row.get("has_parts") is True}
        if wholes:
            is_part |= self._where(lambda row: str(row.get("building_id", "")) in wholes)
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
        self._drop(replaced, REPLACED)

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
            name = plain_name(str(attributes.get("name", "")))
            foot_m = None if np.isnan(self._elevations_m[index]) else self._elevations_m.item(index)
            buildings.append(Building(footprint, height_m, name, source, foot_m))
        return tuple(buildings)

    def warn(self, tallest_m: float) -> None:
        """Note what could stand higher than the tallest roof, or in another place."""
        warnings, options = [], self._options
        if self._defaults:
            has_none = np.isnan(self._heights_m).all()
            advice = " (--height-key names the attribute with heights)" if has_none else ""
            warnings.append(
                f"has no height for {self._defaults:,} of its buildings, now"
                f" {options.default_height_m:g} m each{advice}; the real ones may be taller than"
                " the tallest roof, so check the floor before you fly"
            )
        reasons = self._why_dropped
        self.report.cautions = [
            *cautions.of_what_is_left_out(reasons, self._heights_m, self._attributes, tallest_m),
            *cautions.of_incomplete_download(self._raw, reasons),
            *self._raw.cautions,
        ]
        warnings += [*self.report.cautions, self._axis_doubt]
        if self._unit_m() < 1 and any(map(self._reader.has_bare_metres, self._attributes)):
            warnings.append(
                "is in feet, but its heights are read as metres; if need be, give --feet"
            )
        self.report.warnings = [f"{self._path} {warning}" for warning in warnings if warning]

    def nothing_left(self) -> InputError:
        """Say why no building is left."""
        path, crop = self._path, self._options.crop
        if incomplete := cautions.of_incomplete_download(self._raw, self._why_dropped):
            return InputError(f"{path} has no buildings, and {incomplete[0]}")
        if crop:
            return InputError(
                f"{path} has no buildings within {crop.radius_m:g} m of"
                f" {crop.lat_deg},{crop.lon_deg}; give the latitude first, or a larger radius"
                + (f". It also {self._axis_doubt}" if self._axis_doubt else "")
            )
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.dropped().items())
        found = f" (dropped: {reasons})" if reasons else ""
        return InputError(f"{path} has no buildings{found}; give a file with their footprints")

    def _crop(self, outside: Bools) -> None:
        """Leave out shapes uncounted: some readers never even pass on the distant ones."""
        outside &= shapely.get_num_coordinates(self._shapes) > 0
        self._why_dropped[outside] = ""
        self.kept &= ~outside

    def _centre(self) -> LocalFrame:
        corners = shapely.get_coordinates(self._shapes[self.kept])
        if not len(corners):
            self._drop(self.kept.copy(), "no area")
            raise self.nothing_left()
        return frame_about(corners, self._path)


def _check_size(shapes: np.ndarray, path: Path) -> None:
    """Refuse more than the later steps can work through."""
    check_count(len(shapes), path)
    check_limit(int(shapely.get_num_coordinates(shapes).sum()), MAX_CORNERS, "corners", path)
    pieces = polygons_of(shapes, -np.inf)[0]
    check_count(len(pieces), path)
    tree, overlaps = shapely.STRtree(pieces), 0
    for start in range(0, len(pieces), 32):  # A few at a time, since each may meet all the rest.
        overlaps += tree.query(pieces[start : start + 32]).shape[1]
        check_limit(overlaps, MAX_OVERLAPS, "overlaps between footprints", path)
