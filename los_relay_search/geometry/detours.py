"""Shortest ways round a fence's keep-outs and inward corners.

A shortest way is a taut string: it bends only at corners that jut into the area, and only grazes
them. So A* runs over those corners, and finds which see each other as it goes.
"""

import heapq
import math

import numpy as np
import shapely

from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Bools, Floats

_GRAZING = 1e-4  # Rounding must not hide the way along an edge.


def route(fence: Fence, waypoints_m: Floats) -> Floats:
    """Return waypoints that are inside a connected fence, with detours wherever a step is not.

    On a detour the height changes evenly.
    """
    corners, rows_m = _Corners(fence), [waypoints_m[:1]]
    are_straight = fence.holds_steps(waypoints_m[:-1], waypoints_m[1:])
    for start_m, end_m, is_straight in zip(
        waypoints_m[:-1], waypoints_m[1:], are_straight, strict=True
    ):
        if not is_straight:
            way_m = np.pad(corners.shortest_way(start_m[:2], end_m[:2]), ((0, 0), (0, 1)))
            along_m = Polyline(way_m).along_m
            way_m[:, 2] = np.interp(along_m, (0, along_m[-1]), (start_m[2], end_m[2]))
            rows_m.append(way_m[1:-1])
        rows_m.append(end_m[None])
    return np.vstack(rows_m)


class _Corners:
    """The corners that jut in, each with the directions of its two edges."""

    def __init__(self, fence: Fence) -> None:
        self._fence = fence
        area = shapely.normalize(shapely.remove_repeated_points(fence.area))  # Inside on the right.
        rings = shapely.get_rings(shapely.get_parts(area))
        rings_m = [shapely.get_coordinates(ring)[:-1] for ring in rings]
        points_m = np.vstack(rings_m)
        back, onward = (
            _unit(np.vstack([np.roll(ring_m, shift, axis=0) for ring_m in rings_m]) - points_m)
            for shift in (1, -1)
        )
        juts = _cross(back, onward) < 0
        self._points_m, self._back, self._onward = points_m[juts], back[juts], onward[juts]

    def shortest_way(self, start_m: Floats, end_m: Floats) -> Floats:
        """Return the ends, with the corners to pass between them."""
        points_m = self._points_m
        left_m = np.linalg.norm(points_m - end_m, axis=1)
        flown_m, previous = np.full(len(points_m), math.inf), np.full(len(points_m), -1)
        queue = [(0.0, 0.0, -1)]  # The least total, the way so far, and the corner; -1: the start.
        while queue:
            _, so_far_m, corner = heapq.heappop(queue)
            if corner >= 0 and so_far_m > flown_m[corner]:
                continue
            here_m = points_m[corner] if corner >= 0 else start_m
            if self._fence.holds_steps(here_m, end_m):
                way_m = [end_m]
                while corner >= 0:
                    way_m.append(points_m[corner])
                    corner = previous[corner]
                return np.array([start_m, *reversed(way_m)])
            via_here_m = so_far_m + np.linalg.norm(points_m - here_m, axis=1)
            nexts = np.flatnonzero((via_here_m < flown_m) & self._are_grazed(here_m, corner))
            nexts = nexts[self._fence.holds_steps(here_m, points_m[nexts])]
            flown_m[nexts], previous[nexts] = via_here_m[nexts], corner
            for each in nexts.tolist():
                heapq.heappush(queue, (flown_m[each] + left_m[each], flown_m[each], each))
        raise ValueError("no way inside the fence leads to the next waypoint")

    def _are_grazed(self, here_m: Floats, corner: int) -> Bools:
        """Tell for each corner whether the line to it has each end's edges on one side."""
        ways = _unit(self._points_m - here_m)
        grazed: Bools = _cross(ways, self._back) * _cross(ways, self._onward) >= -_GRAZING
        if corner >= 0:
            sides = _cross(ways, self._back[corner]) * _cross(ways, self._onward[corner])
            grazed &= sides >= -_GRAZING
        return grazed


def _unit(vectors: Floats) -> Floats:
    units: Floats = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-6)
    return units


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
