"""Where the aircraft may fly: between a floor and a ceiling, inside a fence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.ground import Coordinates, Ground
from los_relay_search.geometry.vector import ZERO, Bools, Floats, Vec3

_SLACK_M = 1e-6
_LOOK_EVERY_M = 4.0  # Along a path over the ground. A ridge rises under 1 m between two looks.
_CUT_M = 0.2  # A path may cut this far into the floor or the ceiling, which saves many corners.


@dataclass(frozen=True)
class Airspace:
    """The allowed volume, in whichever local frame the fence was given.

    Ask it for the floor and the ceiling of a place. `floor_m` and `ceiling_m` count from the ground
    there, which without `ground` is level at zero.
    """

    floor_m: float
    ceiling_m: float = math.inf
    fence: Fence | None = None
    ground: Ground | None = None

    def ground_m(self, x_m: Coordinates, y_m: Coordinates) -> Coordinates | float:
        """Return the height of the ground under one place, or under many."""
        return self.ground.height_m(x_m, y_m) if self.ground else 0.0

    def floor_at(self, place_m: Vec3) -> float:
        """Return the least height that is allowed over a place."""
        return self.floor_m + self.ground_m(place_m.x, place_m.y)

    def ceiling_at(self, place_m: Vec3) -> float:
        """Return the greatest."""
        return self.ceiling_m + self.ground_m(place_m.x, place_m.y)

    def height_of(self, place_m: Vec3) -> float:
        """Return how far a place is over the ground."""
        return place_m.z - self.ground_m(place_m.x, place_m.y)

    def is_above_floor(self, place_m: Vec3) -> bool:
        """Tell whether a place is at or above the floor."""
        return place_m.z >= self.floor_at(place_m)

    def contains(self, points_m: Floats) -> Bools:
        """Tell which rows are allowed."""
        heights_m = points_m[..., 2] - self.ground_m(points_m[..., 0], points_m[..., 1])
        inside = (heights_m >= self.floor_m - _SLACK_M) & (heights_m <= self.ceiling_m + _SLACK_M)
        if self.fence is not None:
            inside &= self.fence.contains(points_m)
        return inside

    def clamp(self, points_m: Floats) -> Floats:
        """Return the rows, with those that are not allowed moved to the boundary."""
        clamped_m = points_m.copy() if self.fence is None else self.fence.pull_in(points_m)
        ground_m = self.ground_m(clamped_m[:, 0], clamped_m[:, 1])
        raised_m = np.maximum(clamped_m[:, 2], self.floor_m + ground_m)
        clamped_m[:, 2] = np.minimum(raised_m, self.ceiling_m + ground_m)
        return clamped_m

    def clamp_point(self, point_m: Vec3) -> Vec3:
        """Return one point, moved to the boundary if it is not allowed."""
        return Vec3.of(self.clamp(np.array([point_m], dtype=float))[0])

    def at_ceiling(self, points_m: Floats) -> Floats:
        """Return the highest allowed place for each row of x and y."""
        return self.clamp(np.column_stack([points_m[:, :2], np.full(len(points_m), math.inf)]))

    def over_the_ground(self, points_m: Floats, cut_m: float = _CUT_M) -> Floats:
        """Return a path with the corners that keep it between the floor and the ceiling.

        It is a string pulled taut between the two, which climbs least and begins each climb
        early. All but the first point are moved up or down into the airspace too.
        """
        if self.ground is None or len(points_m) < 2:
            return points_m
        counts = np.ceil(np.hypot(*np.diff(points_m[:, :2], axis=0).T) / _LOOK_EVERY_M)
        given = np.r_[0, counts.clip(1).astype(int).cumsum()]
        rows = np.arange(given[-1] + 1)
        x_m, y_m, z_m = (np.interp(rows, given, axis_m) for axis_m in points_m.T)
        ground_m = self.ground.height_m(x_m, y_m)
        floors_m, ceilings_m = ground_m + self.floor_m, ground_m + self.ceiling_m
        z_m[1:] = z_m[1:].clip(floors_m[1:], ceilings_m[1:])
        is_corner = np.zeros(len(rows), bool)
        is_corner[given] = True
        while True:  # Each round pins every stretch where it is farthest out.
            corners = np.flatnonzero(is_corner)
            line_m = np.interp(rows, corners, z_m[corners])
            allowed_m = line_m.clip(floors_m, ceilings_m)
            out_m = np.abs(allowed_m - line_m) * ~is_corner
            farthest_m = np.maximum.reduceat(out_m, corners)[is_corner.cumsum() - 1]
            is_new = (out_m == farthest_m) & (out_m > cut_m)
            if not is_new.any():
                return np.column_stack([x_m, y_m, z_m])[corners]
            z_m[is_new] = allowed_m[is_new]
            is_corner |= is_new

    def holds_line(self, start_m: Vec3, end_m: Vec3) -> bool:
        """Tell whether no ground brings the floor or the ceiling across a line between its ends."""
        looks = math.ceil(math.dist(start_m[:2], end_m[:2])) if self.ground else 0  # Each metre.
        places_m = (start_m.toward(end_m, look / looks) for look in range(1, looks))
        return all(
            self.floor_at(at_m) - _CUT_M <= at_m.z <= self.ceiling_at(at_m) + _CUT_M
            for at_m in places_m
        )

    def span(self, start_m: Vec3, end_m: Vec3) -> tuple[float, float] | None:
        """Return the fractions of a segment at which it is first and last inside the fence."""
        return (0.0, 1.0) if self.fence is None else self.fence.span(start_m, end_m)

    def is_straight_way(self, points_m: Floats) -> bool:
        """Tell whether allowed points can be flown through with no detour."""
        return self.fence is None or self.fence.is_convex or self.fence.holds_path(points_m)

    def shrunk(self, vertical_m: float, horizontal_m: float, near_m: Vec3 = ZERO) -> Airspace:
        """Return the volume that keeps a margin from every limit; of several, the nearest."""
        fence = self.fence
        if fence is not None:
            fence = fence.drawn_in(horizontal_m).part_nearest(near_m)
        floor_m, ceiling_m = self.floor_m + vertical_m, self.ceiling_m - vertical_m
        return replace(self, floor_m=floor_m, ceiling_m=ceiling_m, fence=fence)

    def in_pair_frame(self, pair: PairFrame) -> Airspace:
        """Return the same volume, given in ENU, in a pair's frame."""

        def to_pair(rows_m: Floats) -> Floats:
            return pair.to_pair(np.pad(rows_m, ((0, 0), (0, 1))))[:, :2]

        def to_enu(rows_m: Floats) -> Floats:
            return pair.to_enu(np.pad(rows_m, ((0, 0), (0, 1))))[:, :2]

        fence = None if self.fence is None else self.fence.transformed(to_pair)
        ground = None if self.ground is None else self.ground.in_frame(to_enu)
        return Airspace(self.floor_m, self.ceiling_m, fence, ground)
