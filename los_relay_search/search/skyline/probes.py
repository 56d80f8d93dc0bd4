"""Closes in on one place, for an aircraft whose samples can be trusted to the decimetre.

The posterior is fitted again with finer sectors about the place. Each probe flies to the point
with the most expected gain per second. Beside a shadow's edge, that amounts to a bisection.
"""

from __future__ import annotations

import math

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.search.skyline.bounds import Sectors, Skylines, bearings, steepness
from los_relay_search.search.skyline.columns import Columns
from los_relay_search.search.skyline.posterior import Posterior, SteepnessBins
from los_relay_search.search.skyline.sweeps import effort_s
from los_relay_search.search.strategy import Problem

# Tune with: docs/tuning.md, "skyline".

_SECTORS = 96
_SECTOR_SHARE = 0.0025  # A sector's width at the place, as a share of the cost there.
_BIN_COUNT = 48
_CORE = 0.03  # As `SteepnessBins.core`.
_OUTLIER_PROBABILITY = 1e-3  # That a bound is wrong.
_RADIUS_SHARE = 0.1  # Of the cost: how far away it may probe.
_COLUMNS = 300  # Places considered.
_RADIUS_POWER = 1.5  # More packs them closer to the focus and thinner at the rim; 0.5 is even.
# The improvements that a probe may try for, as shares of the cost.
_GAINS = np.array([0.001, 0.002, 0.004, 0.008, 0.016, 0.03, 0.05, 0.08])
# Multiples of the focus's cost, until a place near it is clear: the most that a probe may cost, and
# what failure is taken to cost.
_MAX_COST_FACTOR, _FAILURE_COST_FACTOR = 1.04, 1.1
_PROBE_S = 0.2  # Added to each probe's time.


def _spiral() -> Floats:
    """Return points in the unit disc, thickest about its centre."""
    order = np.arange(_COLUMNS)
    angle_rad = order * math.pi * (3 - math.sqrt(5))
    radius: Floats = (order / _COLUMNS) ** _RADIUS_POWER
    return np.column_stack([radius * np.cos(angle_rad), radius * np.sin(angle_rad)])


def plan_probe(
    problem: Problem, skylines: Skylines, focus_m: Vec3, here_m: Vec3, to_beat_m: float
) -> tuple[Vec3, float]:
    """Return the best point to try near a focus, and its expected gain per second."""
    scale_m = float(problem.distance_m(focus_m))
    posterior = _zoom(problem, skylines, focus_m, scale_m)
    xy_m = np.array(focus_m[:2]) + _spiral() * (_RADIUS_SHARE * scale_m)
    ridge_y_m = _ridge_y_m(problem, focus_m.z)
    if abs(focus_m.y - ridge_y_m) < _RADIUS_SHARE * scale_m:
        xy_m = np.vstack([xy_m, xy_m[::5] * (1, 0) + (0, ridge_y_m)])
    columns = Columns(problem, xy_m, posterior.bounds.sectors)
    levels_m = min(to_beat_m, scale_m * _MAX_COST_FACTOR) * (1 - _GAINS)
    columns = columns.take(np.tile(np.arange(len(xy_m)), len(_GAINS)))
    z_m = columns.highest_m(levels_m.repeat(len(xy_m))).clip(problem.airspace.floor_m)
    gain = np.log(min(to_beat_m, scale_m * _FAILURE_COST_FACTOR) / columns.distance_m(z_m))
    points_m = columns.points_m(z_m)
    time_s = effort_s(problem, points_m - here_m) + _PROBE_S
    rates = gain * columns.probability_both_clear(posterior, z_m) / time_s
    best = rates.argmax()
    return Vec3.of(points_m[best]), float(rates[best])


def _ridge_y_m(problem: Problem, z_m: float) -> float:
    """Return where the terminals are equally far. The cost has a crease there, so optima do too."""
    first_m, second_m = (z_m - height_m for height_m in problem.heights_m)
    return (second_m**2 - first_m**2) / (2 * max(problem.separation_m, 1e-3))


def _zoom(problem: Problem, skylines: Skylines, focus_m: Vec3, scale_m: float) -> Posterior:
    x_m, y_m, z_m = np.array(focus_m)[:, None]
    azimuth_rad, range_m = bearings(problem.terminals_m, x_m, y_m)
    # Widths come in half octaves, so that the chain's matrices can be kept.
    octaves = np.rint(2 * np.log2(_SECTOR_SHARE * scale_m / range_m[:, 0])) / 2
    width_1, width_2 = np.minimum(2**octaves, math.tau / _SECTORS).tolist()
    sectors = Sectors(_SECTORS, (width_1, width_2), (azimuth_rad[0, 0], azimuth_rad[1, 0]))
    steep = steepness(problem.terminals_m, range_m, z_m)
    return Posterior(
        skylines.bounds(sectors),
        SteepnessBins(_BIN_COUNT, _CORE, (steep[0, 0], steep[1, 0])),
        _OUTLIER_PROBABILITY,
    )
