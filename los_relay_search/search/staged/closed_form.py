"""The double-ray and double-stripe solutions, derived anew: the paper's (5) and (14) are wrong.

A level stripe that sees a terminal proves a wedge of space clear: all that is on or above the rays
from the terminal through the stripe. Two wedges meet in a convex region. At each y its best point
is the lowest, as near x = 0 as may be, so the squared cost is a convex, piecewise quadratic
function of y alone. Its minimum is at an end, at a kink, or at the vertex of one piece.
"""

import math
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.strategy import Problem

_FAR_M = 1e6
_SLACK_M = 1e-9  # Lets two single rays meet in spite of rounding.


class Wedges(NamedTuple):
    """Stripes as their terminal sees them, per metre of depth along y.

    `facing` is +1 towards +y and -1 towards -y. At depth u the wedge holds x from `left * u` to
    `right * u`, and all that is `slope * u` or more above the terminal.
    """

    facing: Floats
    left: Floats
    right: Floats
    slope: Floats

    @classmethod
    def of(cls, stripes_m: Floats, terminal_m: Vec3) -> "Wedges":
        """Project rows of y, z, least x and greatest x towards a terminal.

        These are the paper's maps T1 and T2, onto the plane at a depth of 1 instead of L / 2.
        So they also serve behind a terminal, and for terminals on one spot.
        """
        y_m, z_m, from_x_m, to_x_m = stripes_m.T
        depth_m = np.abs(y_m - terminal_m.y)
        rise_m = z_m - terminal_m.z
        return cls(
            np.sign(y_m - terminal_m.y), from_x_m / depth_m, to_x_m / depth_m, rise_m / depth_m
        )


class Solutions(NamedTuple):
    """The best point of each pair of wedges that meet, and which two they are."""

    points_m: Floats
    distances_m: Floats
    first: np.ndarray
    second: np.ndarray


def double_stripe(problem: Problem, first: Wedges, second: Wedges) -> Solutions:
    """Solve every wedge of terminal 1 with every wedge of terminal 2, overlapping or not."""
    rows, columns = Wedges(*(field[:, None] for field in first)), second
    low_m, high_m = _shared_y_m(problem, rows, columns)
    i, j = (low_m <= high_m + _SLACK_M).nonzero()
    one, two = Wedges(*np.array(first)[:, i]), Wedges(*np.array(second)[:, j])
    (_, y1_m, z1_m), (_, y2_m, z2_m) = problem.terminals_m

    # Each of these is a line in y, as (gradient, value at y = 0), for every pair at once.
    edges = [np.minimum(np.maximum(wedge.left, 0), wedge.right) for wedge in (one, two)]
    asides = np.array(
        [_line(np.abs(edges[0]) * one.facing, y1_m), _line(np.abs(edges[1]) * two.facing, y2_m)]
    )
    heights = np.array(
        [
            _line(one.slope * one.facing, y1_m, z1_m),
            _line(two.slope * two.facing, y2_m, z2_m),
            _line(np.zeros(len(i)), 0.0, problem.airspace.floor_m),
        ]
    )
    y_m = np.fmin(np.fmax(_turning_y_m(problem, asides, heights), low_m[i, j]), high_m[i, j])
    aside_m = (asides[:, :1] * y_m + asides[:, 1:]).max(axis=0)
    z_m = (heights[:, :1] * y_m + heights[:, 1:]).max(axis=0)
    squares_m2 = aside_m**2 + np.maximum(
        (y_m - y1_m) ** 2 + (z_m - z1_m) ** 2, (y_m - y2_m) ** 2 + (z_m - z2_m) ** 2
    )
    best = squares_m2.argmin(axis=0), np.arange(len(i))
    x_m = np.copysign(aside_m[best], edges[0] + edges[1])
    return Solutions(np.column_stack([x_m, y_m[best], z_m[best]]), np.sqrt(squares_m2[best]), i, j)


def _line(gradient: Floats, through_y_m: float, value_m: float = 0.0) -> tuple[Floats, Floats]:
    return gradient, value_m - gradient * through_y_m


def _shared_y_m(problem: Problem, one: Wedges, two: Wedges) -> tuple[Floats, Floats]:
    """Return the range of y over which two wedges overlap under the ceiling.

    It ends where the left edge of one crosses the right edge of the other: a double-ray solution.
    """
    spans_m = []
    for wedge, terminal_m in zip((one, two), problem.terminals_m, strict=True):
        depth_m = np.minimum((problem.airspace.ceiling_m - terminal_m.z) / wedge.slope, _FAR_M)
        far_m = terminal_m.y + wedge.facing * depth_m
        spans_m.append((np.minimum(far_m, terminal_m.y), np.maximum(far_m, terminal_m.y)))
    low_m, high_m = (
        np.maximum(spans_m[0][0], spans_m[1][0]),
        np.minimum(spans_m[0][1], spans_m[1][1]),
    )
    for sign, edge_1, edge_2 in ((1, one.left, two.right), (-1, one.right, two.left)):
        # The edges are the right way round where closing * y + apart <= 0.
        rate_1, rate_2 = sign * edge_1 * one.facing, sign * edge_2 * two.facing
        closing, apart_m = rate_1 - rate_2, (rate_1 + rate_2) * problem.separation_m / 2
        crossing_m = -apart_m / np.where(closing == 0, 1.0, closing)
        high_m = np.where(closing > 0, np.minimum(high_m, crossing_m), high_m)
        low_m = np.where(closing < 0, np.maximum(low_m, crossing_m), low_m)
        low_m[(closing == 0) & (apart_m > _SLACK_M)] = math.inf
    return low_m, high_m


def _turning_y_m(problem: Problem, asides: Floats, heights: Floats) -> Floats:
    """List every y where the cost may turn. Parallel lines give NaN or infinity: an end."""
    (_, y1_m, z1_m), (_, y2_m, z2_m) = problem.terminals_m
    (aside_rate, aside_m), (rate, height_m) = asides.swapaxes(0, 1), heights.swapaxes(0, 1)
    changes = np.concatenate([asides[:1] - asides[1:], heights - heights[[1, 2, 0]]])
    with np.errstate(divide="ignore", invalid="ignore"):
        kinks_m = -changes[:, 1] / changes[:, 0]
        step_m = z2_m - z1_m
        equidistant_m = step_m * ((z1_m + z2_m) / 2 - height_m) / (y2_m - y1_m + step_m * rate)
    curvature = 1 + aside_rate[:, None] ** 2 + rate**2
    pull_m = (aside_rate * aside_m)[:, None] + rate * height_m
    vertices_m = [(y_m + rate * z_m - pull_m) / curvature for _, y_m, z_m in problem.terminals_m]
    return np.concatenate([kinks_m, equidistant_m, *vertices_m[0], *vertices_m[1]])
