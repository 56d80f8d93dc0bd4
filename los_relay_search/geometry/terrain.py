"""What the ground leaves of a fence: no voids, no cliffs, and no hill in the way of a Return."""

import math

import numpy as np
import scipy
import shapely

from los_relay_search.errors import InputError
from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.fence import Fence
from los_relay_search.geometry.ground import Ground, lattice_m
from los_relay_search.geometry.vector import ZERO, Floats
from los_relay_search.geometry.zones import MOST_CORNERS

HOME_WANDER_M = 10.0  # Home may be this far from the take-off point.
_SECTORS, _RAYS_PER_SECTOR = 120, 6  # More sectors close less, but each is a corner of the fence.
_STEP_M, _MOST_STEPS = 15.0, 700  # Across the fence.
# On a steeper slope the floor is too little sideways: at this one, 40 m up is 27 m from the face.
_CLIFF_SLOPE = 1.5
_CLIFF_BLOCK_STEPS = 4  # A cliff closes a square of this side, or more if there are many.


class Terrain:
    """The ground under one fence, in the map frame. Making it takes longer than a tick.

    A Return flies straight home and level. So from each direction, the first ground that is too
    high for it, or unknown, closes all that lies beyond.

    Attributes:
        lowest_m: The lowest ground inside the fence.
        highest_m: The highest.
        steepest: The greatest slope there, cliffs apart.
        summit_m: The highest known ground that a Return from inside the fence passes.
        has_gaps: Whether the model ends, or has a void, short of the fence.
        has_cliffs: Whether some ground inside it is too steep to follow.
    """

    def __init__(self, ground: Ground, fence: Fence) -> None:
        self.ground = ground
        self._reach_m = _reach_m(fence)
        self._step_m = max(_STEP_M, 2 * self._reach_m.max() / _MOST_STEPS)
        self._passed_m = self._highest_passed_m()
        is_inside = self._ranges_m < self._reach_m[:, None] + self._step_m
        passed_m = self._passed_m[is_inside]
        self.has_gaps = bool(np.isinf(passed_m).any())
        self.summit_m = float(passed_m[np.isfinite(passed_m)].max(initial=0.0))
        self._cliffs = self._survey(fence)
        self.has_cliffs = not self._cliffs.is_empty
        self._last: tuple[Fence, float, Fence] | None = None

    def open_part(self, fence: Fence, top_m: float) -> Fence | None:
        """Return the part from which a Return passes no ground over a height, if it has room."""
        if top_m >= self.summit_m and not (self.has_gaps or self.has_cliffs):
            return fence
        if not (self._last and self._last[:2] == (fence, top_m)):  # It is asked every second.
            steps = (self._passed_m <= top_m).sum(axis=1) - 1
            if steps.min() < 1:
                return None
            ranges_m = self._ranges_m[np.minimum(steps, np.roll(steps, 1))]
            angles_rad = np.linspace(0, math.tau, _SECTORS, endpoint=False)
            star = shapely.Polygon((ranges_m * [np.cos(angles_rad), np.sin(angles_rad)]).T)
            area = fence.area.intersection(star).difference(self._cliffs).buffer(0)
            if area.is_empty:
                return None
            self._last = fence, top_m, Fence(area)
        return self._last[2]

    def level_part(self, airspace: Airspace) -> Airspace:
        """Return the level layer that is inside an airspace everywhere. It may have no room."""
        floor_m, ceiling_m = airspace.floor_m + self.highest_m, airspace.ceiling_m + self.lowest_m
        return Airspace(floor_m, ceiling_m, airspace.fence)

    @property
    def _ranges_m(self) -> Floats:
        return np.arange(0, self._reach_m.max() + 3 * self._step_m, self._step_m, dtype=float)

    def _highest_passed_m(self) -> Floats:
        """Return the highest ground on the way home, by sector and range; infinity if unknown."""
        ground, ranges_m, rays = self.ground, self._ranges_m, _SECTORS * _RAYS_PER_SECTOR
        # Each cell takes the highest near it, so that no peak slips between two rays or steps.
        blur_m = HOME_WANDER_M + max(math.pi * ranges_m[-1] / rays, self._step_m / 2)
        size = 2 * np.ceil(blur_m / ground.cell_m).astype(int) + 1
        angles_rad = (np.arange(rays)[:, None] + 0.5) * (math.tau / rays)
        places_m = ranges_m * np.cos(angles_rad), ranges_m * np.sin(angles_rad)
        heights_m, voids = (
            ground.look_up(scipy.ndimage.maximum_filter(cells, size), *places_m, outside=1.0)
            for cells in (ground.heights_m, ground.is_void.astype(np.float32))
        )
        heights_m = np.where(voids > 0, math.inf, heights_m - ground.datum_m)
        by_sector_m = heights_m.reshape(_SECTORS, _RAYS_PER_SECTOR, -1).max(axis=1)
        return np.maximum.accumulate(by_sector_m, axis=1)

    def _survey(self, fence: Fence) -> shapely.Geometry:
        """Measure the relief and the slopes inside the fence, and return its cliffs."""
        half_m = self._reach_m.max()
        count = math.ceil(2 * half_m / self._step_m) + 1
        places_m = lattice_m((-half_m, -half_m, half_m, half_m), count)
        step_m, heights_m = 2 * half_m / (count - 1), self.ground.height_m(*places_m.T)
        slopes = np.hypot(*np.gradient(heights_m.reshape(count, count), step_m)).ravel()
        is_inside = shapely.contains_xy(fence.area.buffer(step_m), *places_m.T)
        self.lowest_m = float(heights_m[is_inside].min())
        self.highest_m = float(heights_m[is_inside].max())
        self.steepest = min(float(slopes[is_inside].max()), _CLIFF_SLOPE)
        cliffs_m, side_m = (
            places_m[is_inside & (slopes > _CLIFF_SLOPE)],
            _CLIFF_BLOCK_STEPS * step_m,
        )
        while True:
            corners_m = np.unique(cliffs_m // side_m, axis=0) * side_m
            blocks = shapely.box(*(corners_m - step_m).T, *(corners_m + side_m + step_m).T)
            cliffs = shapely.union_all(blocks).simplify(0.1)
            if shapely.get_num_coordinates(cliffs) <= MOST_CORNERS // 5:
                break
            side_m *= 1.5
        if cliffs.intersects(shapely.Point(ZERO)):
            raise InputError(
                "terrain.file has a cliff beside the take-off point; take off farther from it"
            )
        return cliffs


def _reach_m(fence: Fence) -> Floats:
    """Return how far the fence reaches from the take-off point in each sector."""
    hull = shapely.union(fence.area, shapely.Point(ZERO).buffer(_STEP_M)).convex_hull
    edges_rad = np.linspace(0, math.tau, _SECTORS + 1)
    far_m = 2 * np.abs(hull.bounds).max() * np.column_stack([np.cos(edges_rad), np.sin(edges_rad)])
    wedges = shapely.polygons(np.stack([0 * far_m[1:], far_m[:-1], far_m[1:]], axis=1))
    reach_m: Floats = shapely.hausdorff_distance(
        shapely.intersection(wedges, hull), shapely.Point(0, 0)
    )
    return reach_m
