"""Where the aircraft may fly: between a floor and a ceiling, inside a convex fence.

Convexity is what keeps every straight leg between two allowed points allowed.
"""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from los_relay_search.errors import InputError
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Bools, Floats, Vec3

_SLACK_M = 1e-6
_CIRCLE_CORNERS = 72


class Fence:
    """A convex polygon in the horizontal plane, optionally drawn in by an inset."""

    def __init__(self, corners_m: Floats, inset_m: float = 0.0) -> None:
        try:
            hull = ConvexHull(corners_m)
        except (QhullError, ValueError) as error:
            raise InputError("the fence encloses no area; give three corners or more") from error
        self.corners_m: Floats = corners_m[hull.vertices]
        self._normals: Floats = hull.equations[:, :2]
        self._edge_offsets_m: Floats = hull.equations[:, 2]
        self._centre_m: Floats = self.corners_m.mean(axis=0)
        self._set_inset(inset_m)

    @classmethod
    def circle(cls, radius_m: float) -> Fence:
        """Make the regular polygon just inside a circle about the origin."""
        angles_rad = np.linspace(0, math.tau, _CIRCLE_CORNERS, endpoint=False)
        return cls(radius_m * np.column_stack([np.cos(angles_rad), np.sin(angles_rad)]))

    def drawn_in(self, more_m: float) -> Fence:
        """Return the same fence with a larger inset."""
        fence = copy.copy(self)
        fence._set_inset(self.inset_m + more_m)  # noqa: SLF001
        return fence

    def depth_m(self, points_m: Floats) -> Floats:
        """Return how far inside each point is; negative outside."""
        depth_m: Floats = self._depths_m(points_m).min(axis=-1)
        return depth_m

    def holds(self, point_m: Vec3) -> bool:
        """Tell whether one point is inside; quick for those far from the edge."""
        centre_m, radius_m = self._inner_circle
        if math.dist(point_m[:2], centre_m) < radius_m:
            return True
        return bool(self.depth_m(np.array(point_m)) >= -_SLACK_M)

    def pull_in(self, points_m: Floats) -> Floats:
        """Move the rows that are outside towards the centre, as far as the edge."""
        reach = (1 - self._depths_m(points_m) / self._centre_depths_m).max(axis=-1)
        outside = reach > 1
        pulled_m = points_m.copy()
        offsets_m = points_m[outside, :2] - self._centre_m
        pulled_m[outside, :2] = self._centre_m + offsets_m / reach[outside, None]
        return pulled_m

    def span(self, start_m: Vec3, end_m: Vec3) -> tuple[float, float] | None:
        """Return the fractions of a segment between which it is inside, if it ever is."""
        at_start_m, at_end_m = self._depths_m(np.array([start_m, end_m]))
        entering, leaving = at_start_m < 0, at_end_m < 0
        if (entering & leaving).any():
            return None
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = at_start_m / (at_start_m - at_end_m)
        first = float(crossings[entering].max(initial=0.0))
        last = float(crossings[leaving].min(initial=1.0))
        return (first, last) if first <= last else None

    def _set_inset(self, inset_m: float) -> None:
        self.inset_m = inset_m
        self._offsets_m: Floats = self._edge_offsets_m + inset_m
        self._centre_depths_m = self._depths_m(self._centre_m)
        if self._centre_depths_m.min() <= 0:
            raise InputError(f"the fence is too narrow to keep {inset_m:g} m from; widen it")
        self._inner_circle = (self._centre_m.tolist(), float(self._centre_depths_m.min()))

    def _depths_m(self, points_m: Floats) -> Floats:
        return -(points_m[..., :2] @ self._normals.T + self._offsets_m)


@dataclass(frozen=True)
class Airspace:
    """The allowed volume, in whichever local frame the fence was given."""

    floor_m: float
    ceiling_m: float = math.inf
    fence: Fence | None = None

    def contains(self, points_m: Floats) -> Bools:
        """Tell which rows are allowed."""
        heights_m = points_m[..., 2]
        inside = (heights_m >= self.floor_m - _SLACK_M) & (heights_m <= self.ceiling_m + _SLACK_M)
        if self.fence is not None:
            inside &= self.fence.depth_m(points_m) >= -_SLACK_M
        return inside

    def clamp(self, points_m: Floats) -> Floats:
        """Return the rows, with those that are not allowed moved to the boundary."""
        clamped_m = points_m.copy() if self.fence is None else self.fence.pull_in(points_m)
        clamped_m[:, 2] = np.minimum(np.maximum(clamped_m[:, 2], self.floor_m), self.ceiling_m)
        return clamped_m

    def clamp_point(self, point_m: Vec3) -> Vec3:
        """Return one point, moved to the boundary if it is not allowed."""
        return Vec3.of(self.clamp(np.array([point_m], dtype=float))[0])

    def span(self, start_m: Vec3, end_m: Vec3) -> tuple[float, float] | None:
        """Return the fractions of a segment between which it is inside the fence."""
        return (0.0, 1.0) if self.fence is None else self.fence.span(start_m, end_m)

    def shrunk(self, vertical_m: float, horizontal_m: float) -> Airspace:
        """Return the volume that keeps a margin from every limit."""
        fence = self.fence and self.fence.drawn_in(horizontal_m)
        return Airspace(self.floor_m + vertical_m, self.ceiling_m - vertical_m, fence)

    def in_pair_frame(self, pair: PairFrame) -> Airspace:
        """Return the same volume, given in ENU, in a pair's frame."""
        if self.fence is None:
            return self
        corners_m = pair.to_pair(np.pad(self.fence.corners_m, ((0, 0), (0, 1))))[:, :2]
        return Airspace(self.floor_m, self.ceiling_m, Fence(corners_m, self.fence.inset_m))
