"""The horizontal limit of flight: any area, concave or with holes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Bools, Floats, Vec3

_SLACK_M = 1e-4  # A point that was moved to the edge counts as inside.
_CIRCLE_CORNERS = 72
_ARC_STEPS = 4  # In a quarter turn round a corner. The chords keep 98 % of the margin.


class Fence:
    """An area in a local frame. Only x and y are read from the points that it is given.

    Attributes:
        area: One polygon or several, with the inset already taken off.
    """

    def __init__(self, area: shapely.Geometry | Floats, inset_m: float = 0.0) -> None:
        """Rows of corners stand for their convex hull."""
        if isinstance(area, np.ndarray):
            area = shapely.multipoints(area).convex_hull
        if not area.area > 0:
            raise InputError("the fence encloses no area; give three corners or more")
        self.area = area.buffer(-inset_m, quad_segs=_ARC_STEPS) if inset_m else area
        if self.area.is_empty:
            raise InputError(f"the fence is too narrow to keep {inset_m:g} m from; widen it")
        shapely.prepare(self.area)

    def __reduce__(self) -> tuple[type[Fence], tuple[shapely.Geometry]]:
        return Fence, (self.area,)

    @classmethod
    def circle(cls, radius_m: float) -> Fence:
        """Make the regular polygon just inside a circle about the origin."""
        angles_rad = np.linspace(0, math.tau, _CIRCLE_CORNERS, endpoint=False)
        return cls(radius_m * np.column_stack([np.cos(angles_rad), np.sin(angles_rad)]))

    @property
    def corners_m(self) -> Floats:
        """The corners of its convex hull, anticlockwise."""
        corners_m: Floats = shapely.get_coordinates(self.area.convex_hull)[:0:-1]
        return corners_m

    @cached_property
    def is_convex(self) -> bool:
        """Whether every straight line between two points inside stays inside."""
        return math.isclose(self.area.area, self.area.convex_hull.area, rel_tol=0, abs_tol=1e-3)

    def drawn_in(self, inset_m: float) -> Fence:
        """Return what is at least that far inside. It may fall into several parts."""
        return Fence(self.area, inset_m)

    def also_shifted(self, shift_m: Vec3) -> Fence:
        """Return what is inside whether or not the fence is moved by that much."""
        shifted = shapely.transform(self.area, lambda points_m: points_m + shift_m[:2])
        return Fence(self.area.intersection(shifted).buffer(0))

    def part_nearest(self, point_m: Vec3) -> Fence:
        """Return the one connected part that holds a point, or is nearest to it."""
        parts = shapely.get_parts(self.area)
        return Fence(parts[shapely.distance(parts, shapely.Point(point_m[:2])).argmin()])

    def transformed(self, convert: Callable[[Floats], Floats]) -> Fence:
        """Return the same fence in another frame. `convert` takes rows of x and y."""
        return Fence(shapely.transform(self.area, convert))

    def contains(self, points_m: Floats) -> Bools:
        """Tell which points are inside."""
        inside: Bools = shapely.intersects_xy(self._loose, points_m[..., 0], points_m[..., 1])
        return inside

    def holds(self, point_m: Vec3) -> bool:
        """Tell whether one point is inside."""
        return bool(shapely.intersects_xy(self._loose, point_m.x, point_m.y))

    def holds_path(self, points_m: Floats | Sequence[Vec3]) -> bool:
        """Tell whether the straight steps through two points or more stay inside."""
        return bool(self._loose.covers(shapely.linestrings(np.asarray(points_m)[:, :2])))

    def holds_steps(self, starts_m: Floats, ends_m: Floats) -> Bools:
        """Tell which straight steps stay inside. Either end may be one point for all."""
        steps_m = np.stack(np.broadcast_arrays(starts_m[..., :2], ends_m[..., :2]), axis=-2)
        inside: Bools = shapely.covers(self._loose, shapely.linestrings(steps_m))
        return inside

    def is_seen_whole_from(self, point_m: Vec3) -> bool:
        """Tell whether the line from a point to every other of its part stays inside."""
        part = shapely.normalize(self.part_nearest(point_m).area)  # Clockwise.
        x_m, y_m = (shapely.get_coordinates(part.exterior) - point_m[:2]).T
        return not part.interiors and bool((x_m[:-1] * y_m[1:] <= x_m[1:] * y_m[:-1] + 1e-6).all())

    def depth_m(self, points_m: Floats) -> Floats:
        """Return how far inside each point is; negative outside."""
        distance_m = shapely.distance(self._edge, shapely.points(points_m[..., :2]))
        depth_m: Floats = np.where(self.contains(points_m), distance_m, -distance_m)
        return depth_m

    def pull_in(self, points_m: Floats) -> Floats:
        """Move the rows that are outside to the nearest point of the edge."""
        pulled_m = points_m.copy()
        outside = ~shapely.intersects_xy(self.area, points_m[:, 0], points_m[:, 1])
        if outside.any():
            outside &= np.isfinite(points_m[:, :2]).all(axis=1)
            ways = shapely.shortest_line(self._edge, shapely.points(points_m[outside, :2]))
            pulled_m[outside, :2] = shapely.get_coordinates(ways)[::2]
        return pulled_m

    def span(self, start_m: Vec3, end_m: Vec3) -> tuple[float, float] | None:
        """Return the fractions of a segment at which it is first and last inside, if it ever is."""
        if self.holds(start_m) and self.holds(end_m):
            return 0.0, 1.0
        if not (length_m := math.dist(start_m[:2], end_m[:2])):
            return None
        inside = self.area.intersection(shapely.LineString([start_m[:2], end_m[:2]]))
        along = np.linalg.norm(shapely.get_coordinates(inside) - start_m[:2], axis=1) / length_m
        return (float(along.min()), float(along.max())) if len(along) else None

    @cached_property
    def _loose(self) -> shapely.Geometry:
        loose = self.area.buffer(_SLACK_M, quad_segs=1)
        shapely.prepare(loose)
        return loose

    @cached_property
    def _edge(self) -> shapely.Geometry:
        edge = self.area.boundary
        shapely.prepare(edge)
        return edge
