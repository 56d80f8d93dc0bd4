"""The direct path, bent over the edge of the terminal's skyline that is nearest to it."""

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.sim.propagation.beams import RAY_STEP_RAD, RAYS, Hits, runs_along_walls
from los_relay_search.sim.propagation.concrete import Complexes
from los_relay_search.sim.propagation.knife_edge import edge_gain
from los_relay_search.world.horizon import Horizon

_LONGEST_DETOUR_M = 1e3  # For a terminal with no skyline, such as one on the highest roof.
_LEAST_CORNER_M = 0.1


class DirectPath:
    """Sight is the horizon's exact verdict; the skyline only says how near the edge is."""

    def __init__(self, horizon: Horizon, hits: Hits, wavelength_m: float) -> None:
        self._horizon, self._wavelength_m = horizon, wavelength_m
        starts_m, ends_m = np.concatenate([_roof_edges(hits), _corners(hits)], axis=1)
        self._lengths_m = np.linalg.norm(ends_m - starts_m, axis=1)
        axes = (ends_m - starts_m) / np.maximum(self._lengths_m, 1e-9)[:, None]
        self._axes, self._starts_m = axes.T.copy(), starts_m.T.copy()
        self._starts_m2 = (starts_m**2).sum(axis=1)
        # Where the terminal is along each edge, and how far from its line.
        self._along_m = -(starts_m * axes).sum(axis=1)
        self._across_m2 = np.maximum(self._starts_m2 - self._along_m**2, 1e-9)

    def gain(self, points_enu_m: Floats) -> Floats:
        """Return the share of the free-space power that reaches each point."""
        offsets_m = points_enu_m - np.array(self._horizon.terminal_enu_m)
        ranges_m2 = (offsets_m**2).sum(axis=1, keepdims=True)
        along_m = offsets_m @ self._axes + self._along_m
        across_m2 = ranges_m2 - 2 * offsets_m @ self._starts_m + self._starts_m2 - along_m**2
        across_m2 = np.maximum(across_m2, 0.0)
        # Unfolded about the edge, the shortest way over it is a straight line.
        share = 1 / (1 + np.sqrt(across_m2 / self._across_m2))
        bend_m = self._along_m + share * (along_m - self._along_m)
        bend_m = np.minimum(np.maximum(bend_m, 0.0), self._lengths_m)
        ways_m = np.sqrt(self._across_m2 + (bend_m - self._along_m) ** 2)
        ways_m += np.sqrt(across_m2 + (bend_m - along_m) ** 2)
        detours_m = (ways_m - np.sqrt(ranges_m2)).min(axis=1, initial=_LONGEST_DETOUR_M)
        return edge_gain(detours_m, ~self._horizon.sees(points_enu_m), self._wavelength_m)


def _roof_edges(hits: Hits) -> Floats:
    """Return the starts and the ends of the roof edges that stand against the sky."""
    runs = [(run[0], run[-1]) for run in runs_along_walls(hits, hits.is_last)]
    ends = np.array(runs, dtype=np.intp).reshape(-1, 2).T
    return _places_m(hits.heading[ends], *hits.roof.take(ends))


def _corners(hits: Hits) -> Floats:
    """Return the tops and the feet of the upright edges, where the skyline steps down."""
    (last,) = hits.is_last.nonzero()
    skyline_rad, wall = np.zeros(RAYS), np.full(RAYS, -1)
    skyline_rad[hits.ray[last]] = hits.roof.elevation_rad[last]
    wall[hits.ray[last]] = hits.wall[last]
    hit, side = np.tile(last, 2), np.repeat([-1, 1], len(last))
    beside = (hits.ray[hit] + side) % RAYS
    between = hits.heading[hit] * np.exp(0.5j * RAY_STEP_RAD * side)
    tops_m = _places_m(between, *hits.roof.take(hit))
    feet_m = _places_m(between, skyline_rad[beside], hits.roof.range_m[hit])
    is_corner = (wall[beside] != hits.wall[hit]) & (tops_m[:, 2] - feet_m[:, 2] > _LEAST_CORNER_M)
    return np.array([tops_m[is_corner], feet_m[is_corner]])


def _places_m(heading: Complexes, elevation_rad: Floats, range_m: Floats) -> Floats:
    """Return east, north and up from the terminal."""
    directions: Floats = np.stack([heading.real, heading.imag, np.tan(elevation_rad)], axis=-1)
    return directions * range_m[..., None]
