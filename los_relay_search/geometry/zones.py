"""The polygons and circles that a fence is drawn with, in latitude and longitude."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import GeoPoint, LocalFrame, ground_distance_m
from los_relay_search.geometry.vector import Vec3

MOST_CORNERS = (
    1000  # Drawing a fence in must fit in a tick; `benchmarks/operating.py fence` times it.
)
FARTHEST_M = 100_000.0
_LEAST_M_PER_DEG = 110_000.0  # Of latitude.
_CIRCLE_ERROR_M, _CIRCLE_SIDES = 0.5, (12, 72)


class Zone(NamedTuple):
    """A polygon; or with a radius, a circle about its one point."""

    is_keep_out: bool
    points_deg: tuple[tuple[float, float], ...]  # Latitude, then longitude.
    radius_m: float | None = None

    @classmethod
    def within(cls, ring: shapely.LinearRing, frame: LocalFrame) -> "Zone":
        """Make a keep-out of a ring in a local frame."""
        places = (frame.to_geo(Vec3(east_m, north_m, 0.0)) for east_m, north_m in ring.coords[:-1])
        return cls(is_keep_out=True, points_deg=tuple(place[:2] for place in places))

    @property
    def place(self) -> GeoPoint:
        """Its first point."""
        return GeoPoint(*self.points_deg[0])

    @property
    def is_on_earth(self) -> bool:
        """Whether it has points, and each is a latitude and longitude."""
        are_sound = (abs(lat) <= 90 and abs(lon) <= 180 for lat, lon in self.points_deg)
        return bool(self.points_deg) and all(are_sound)

    @property
    def corner_count(self) -> int:
        """How many corners its shape has."""
        if self.radius_m is None:
            return len(self.points_deg)
        sides = math.ceil(math.pi * math.sqrt(self.radius_m / (2 * _CIRCLE_ERROR_M)))
        return min(max(sides, _CIRCLE_SIDES[0]), _CIRCLE_SIDES[1])

    def is_far_from(self, place: GeoPoint) -> bool:
        """Tell whether it is too far away to be meant for a flight there."""
        return ground_distance_m(place, self.place) > FARTHEST_M + (self.radius_m or 0.0)

    def problem(self) -> str:
        """Say why it is no zone, in words that follow its name; or nothing."""
        if self.points_deg and not self.is_on_earth:
            return "has a point that is no latitude and longitude"
        if self.radius_m is not None:
            is_sound = 0 < self.radius_m <= FARTHEST_M
            return "" if is_sound else f"needs a radius above 0 and up to {FARTHEST_M:.0f} m"
        if len(set(self.points_deg)) < 3:
            return "encloses no area; give three corners or more"
        frame = LocalFrame(*self.points_deg[0])
        if not (shape := self.shape(frame)).is_valid:
            return "crosses itself or encloses no area; give its corners in order round it"
        return "" if shape.area > 0.01 else "encloses no area; give three corners or more"

    def shape(self, frame: LocalFrame) -> shapely.Polygon:
        """Return it in a local frame. A circle becomes a polygon that errs on the safe side."""
        points_m = frame.to_east_north_m(np.array(self.points_deg))
        if self.radius_m is None:
            return shapely.Polygon(points_m)
        sides = self.corner_count
        radius_m = self.radius_m / math.cos(math.pi / sides) if self.is_keep_out else self.radius_m
        angles_rad = np.linspace(0, math.tau, sides, endpoint=False)
        return shapely.Polygon(points_m + radius_m * np.c_[np.cos(angles_rad), np.sin(angles_rad)])


class Box(NamedTuple):
    """A range of latitudes and longitudes."""

    south_deg: float
    west_deg: float
    north_deg: float
    east_deg: float

    @classmethod
    def about(cls, zones: Sequence[Zone], margin_m: float = 0.0) -> "Box":
        """Make one that holds the zones, with a little to spare."""
        points_deg = np.concatenate([zone.points_deg for zone in zones])
        radii_m = (zone.radius_m for zone in zones if zone.radius_m and zone.radius_m > 0)
        reach_deg = min(max(radii_m, default=0.0) + margin_m, 1e7) / _LEAST_M_PER_DEG
        poleward_deg = min(abs(points_deg[:, 0]).max() + reach_deg, 89.0)
        pad_deg = np.array([reach_deg, reach_deg / math.cos(math.radians(poleward_deg))])
        corners_deg = np.r_[points_deg.min(axis=0) - pad_deg, points_deg.max(axis=0) + pad_deg]
        return cls(*corners_deg.tolist())


def check_zones(zones: Sequence[Zone], whose: str, cure: str = "simplify it") -> None:
    """Refuse the first zone that is unsound, or too many corners."""
    is_small = (count := sum(len(zone.points_deg) for zone in zones)) <= MOST_CORNERS
    for number, zone in enumerate(zones, 1):
        if (is_small or not zone.is_on_earth) and (problem := zone.problem()):
            kind = "polygon" if zone.radius_m is None else "circle"
            # After a crop, its number is not the file's.
            start = "".join(f" (it begins at {a:.7g}, {b:.7g})" for a, b in zone.points_deg[:1])
            raise InputError(f"{whose}: {kind} {number} {problem}{start}")
    if not is_small or (count := sum(zone.corner_count for zone in zones)) > MOST_CORNERS:
        raise InputError(f"{whose} has {count} corners, and the limit is {MOST_CORNERS}; {cure}")


def cut_at_holes(outline: Zone, holes: Sequence[Zone], whose: str) -> list[Zone]:
    """Return pieces with no holes that cover a keep-out, since a zone can have none."""
    if not holes:
        return [outline]
    frame = LocalFrame(*holes[0].points_deg[0])
    gaps = [hole.shape(frame) for hole in holes]
    whole = shapely.Polygon(outline.shape(frame).exterior, [gap.exterior for gap in gaps])
    if not whole.is_valid:
        raise InputError(
            f"{whose}: a polygon has a hole that is not inside its first ring, or that meets"
            " another; give each area as a polygon of its own"
        )
    _, south_m, _, north_m = whole.bounds
    cuts = [
        shapely.LineString([(east_m, south_m - 1), (east_m, north_m + 1)])
        for east_m in shapely.get_x(shapely.point_on_surface(gaps)).round(3)
    ]
    # All at once, so that neighbours share their corners exactly and leave no slit between them.
    faces = shapely.polygonize(shapely.get_parts(shapely.union_all([whole.boundary, *cuts]))).geoms
    pieces = [face for face in faces if whole.contains(face.point_on_surface())]
    return [Zone.within(piece.exterior, frame) for piece in pieces]


def obeying(area: shapely.Geometry, zones: Sequence[Zone], frame: LocalFrame) -> shapely.Geometry:
    """Return the part of an area that is in every keep-in and in no keep-out, as PX4 has it."""
    here, keep_outs = GeoPoint(frame.lat_deg, frame.lon_deg), []
    for zone in zones:
        shape = (
            shapely.Polygon() if zone.is_far_from(here) else shapely.make_valid(zone.shape(frame))
        )
        if zone.is_keep_out:
            keep_outs.append(shape)
        else:
            area = area.intersection(shape)
    if keep_outs:
        area = area.difference(shapely.union_all(keep_outs))
    # Shapes that touch leave lines and points as well.
    return shapely.MultiPolygon([part for part in shapely.get_parts(area) if part.area > 0])
