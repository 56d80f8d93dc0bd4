"""Where Algorithm 2 flies: the cap, the first stage's passes, and the critical trajectories.

A pass is level and parallel to x: a row of y, z, least x and greatest x, in the pair frame.
"""

import math

import numpy as np
from scipy.special import lambertw

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.strategy import Problem

# Tune with: docs/tuning.md, "paper".

_SHORTEST_PASS_M = 0.5


def stage_count(top_m: float, step_m: float) -> int:
    """Return the M that gives the shortest search: W(H0 ln 2 / delta) / ln 2, rounded."""
    return max(round(float(lambertw(top_m * math.log(2) / step_m).real) / math.log(2)), 1)


def cap_top_m(problem: Problem, distance_m: float) -> float:
    """Return H0: how high the cap of places within a distance of both terminals reaches."""
    rise_m = math.sqrt(max(distance_m**2 - problem.separation_m**2 / 4, 0.0))
    return min(min(problem.heights_m) + rise_m, problem.airspace.ceiling_m)


def first_passes_m(problem: Problem, top_m: float, spacing_m: float) -> Floats:
    """Return step 3's endless passes: down the middle plane, then outwards over the floor."""
    heights_m = np.arange(top_m - spacing_m, min(problem.heights_m), -spacing_m)
    return _endless_m(np.vstack([_lines_m(problem, heights_m, link) for link in (0, 1)]))


def overhead_passes_m(problem: Problem, offset_m: float) -> Floats:
    """Return an endless pass over the floor on either side of each terminal.

    Lemma 3 calls for all of the floor inside the cap, but step 3 spaces its passes ever wider
    there, and so steps over the strip of sky above a street.
    """
    places_m = [end.y + side_m for end in problem.terminals_m for side_m in (-offset_m, offset_m)]
    return _endless_m(np.array([(y_m, problem.airspace.floor_m) for y_m in places_m]))


def passes_under_m(problem: Problem, stripes_m: Floats, link: int, spacing_m: float) -> Floats:
    """Return the critical trajectories: one spacing under each stripe, as its terminal sees it."""
    terminal_m, forward, half_m = problem.terminals_m[link], 1 - 2 * link, problem.separation_m / 2
    depths_m = forward * (stripes_m[:, 0] - terminal_m.y)
    heights_m = terminal_m.z + (stripes_m[:, 1] - terminal_m.z) * half_m / depths_m
    lines_m = _lines_m(problem, heights_m - spacing_m, link)
    # Short of the middle plane, heights on it grow without bound: step along the floor instead.
    is_near = depths_m < half_m
    lines_m[is_near] = stripes_m[is_near, :2]
    lines_m[is_near, 0] += forward * np.sign(depths_m[is_near]) * spacing_m
    scales = forward * (lines_m[:, 0] - terminal_m.y) / depths_m
    return np.hstack([lines_m, stripes_m[:, 2:] * scales[:, None]])


def inside_cap_m(problem: Problem, passes_m: Floats, distance_m: float) -> Floats:
    """Cut passes down to what is within a distance of both terminals."""
    y_m, z_m, from_x_m, to_x_m = passes_m.T
    first_m2, second_m2 = ((y_m - y) ** 2 + (z_m - z) ** 2 for _, y, z in problem.terminals_m)
    reach_m = np.sqrt(np.maximum(distance_m**2 - np.maximum(first_m2, second_m2), 0.0))
    cut_m = np.column_stack([y_m, z_m, np.maximum(from_x_m, -reach_m), np.minimum(to_x_m, reach_m)])
    return _long_enough_m(cut_m)


def inside_fence_m(airspace: Airspace, passes_m: Floats) -> Floats:
    """Cut passes down to what is inside the fence."""
    if airspace.fence is None:
        return passes_m
    cut_m, all_ends_m = passes_m.copy(), ends_m(passes_m)
    for row in np.flatnonzero(~airspace.contains(all_ends_m).all(axis=1)):
        start_m, end_m = map(Vec3.of, all_ends_m[row])
        span = airspace.span(start_m, end_m) or (0.0, 0.0)
        cut_m[row, 2:] = [start_m.toward(end_m, fraction).x for fraction in span]
    return _long_enough_m(cut_m)


def merged_m(passes_m: Floats) -> Floats:
    """Join the passes that overlap on one line, so that both terminals are served by one flight."""
    joined: list[list[float]] = []
    for row in sorted(passes_m.round(6).tolist()):
        if joined and joined[-1][:2] == row[:2] and row[2] <= joined[-1][3]:
            joined[-1][3] = max(joined[-1][3], row[3])
        else:
            joined.append(row)
    return np.array(joined).reshape(-1, 4)


def ends_m(passes_m: Floats) -> Floats:
    """Return both ends of each pass, as n x 2 x 3."""
    return passes_m[:, [[2, 0, 1], [3, 0, 1]]]


def _lines_m(problem: Problem, heights_m: Floats, link: int) -> Floats:
    """Return the y and z at which a terminal's view of heights on the middle plane is tested."""
    floor_m, ground_m = problem.airspace.floor_m, problem.heights_m[link]
    stretch = (floor_m - ground_m) / np.maximum(heights_m - ground_m, 1e-6)
    y_m = (1 - 2 * link) * np.maximum(stretch - 1, 0) * problem.separation_m / 2
    return np.column_stack([y_m, np.maximum(heights_m, floor_m)])


def _endless_m(lines_m: Floats) -> Floats:
    return np.hstack([lines_m, np.tile([-np.inf, np.inf], (len(lines_m), 1))])


def _long_enough_m(passes_m: Floats) -> Floats:
    long_m: Floats = passes_m[passes_m[:, 3] - passes_m[:, 2] > _SHORTEST_PASS_M]
    return long_m
