"""Where the aircraft may fly: between a floor and a ceiling, inside a fence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import ZERO, Bools, Floats, Vec3

_SLACK_M = 1e-6
_Coordinates = TypeVar("_Coordinates", float, Floats)


@dataclass(frozen=True)
class Airspace:
    """The allowed volume, in whichever local frame the fence was given.

    Ask it for the floor and the ceiling of a place. `floor_m` and `ceiling_m` count from the ground
    there, which is level at zero unless a subclass says otherwise.
    """

    floor_m: float
    ceiling_m: float = math.inf
    fence: Fence | None = None

    def ground_m(self, x_m: _Coordinates, y_m: _Coordinates) -> _Coordinates | float:  # noqa: ARG002
        """Return the height of the ground under one place, or under many."""
        return 0.0

    def floor_at(self, place_m: Vec3) -> float:
        """Return the least height that is allowed over a place."""
        return self.floor_m + self.ground_m(place_m.x, place_m.y)

    def ceiling_at(self, place_m: Vec3) -> float:
        """Return the greatest."""
        return self.ceiling_m + self.ground_m(place_m.x, place_m.y)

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

        fence = None if self.fence is None else self.fence.transformed(to_pair)
        return Airspace(self.floor_m, self.ceiling_m, fence)
