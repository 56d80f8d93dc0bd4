"""What the skylines say of the airspace: the best places, the bound, and what is worth knowing."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

from los_relay_search.geometry.vector import Floats
from los_relay_search.search.skyline.belief import Belief
from los_relay_search.search.skyline.bounds import WHOLE_SKY, Bounds, Indices
from los_relay_search.search.skyline.columns import Columns

RESOLUTION_SECTORS = 3
_LONG_SHOT = 0.003
_LEVELS = 5
_OTHER_POWER = 1.0
_RIVAL = 0.0
_BLUR = 3
_SUM = 0.0
_LEVEL_POWER = 1.3


@dataclass(frozen=True)
class Prospects:
    """Points that may beat the best so far: `gain` is by what share, if both terminals see them."""

    columns: Columns
    z_m: Floats
    gain: Floats
    chances: Floats

    @property
    def expected_gain(self) -> Floats:
        """The gain, times the chance of it."""
        expected: Floats = self.gain * self.chances[0] * self.chances[1]
        return expected


def lowest_with_margin_m(columns: Columns, skyline: Floats) -> Floats:
    """Return the lowest height on each column at which a level ring of the margin is in sight."""
    problem = columns.problem
    if problem.margin_m == 0:
        return columns.lowest_m(skyline)
    reach = np.rint(problem.margin_m / columns.range_m / WHOLE_SKY.width_rad[0]).astype(np.intp)
    widest = 12
    widened = np.stack([maximum_filter1d(skyline, 2 * r + 1, mode="wrap") for r in range(widest)])
    slope = np.exp(widened).take(reach.clip(max=widest - 1) * skyline.size + columns.cell)
    rise_m = slope * (columns.range_m + problem.margin_m)
    z_m = np.maximum(rise_m[0] + problem.heights_m[0], rise_m[1] + problem.heights_m[1])
    airspace = problem.airspace
    return np.where(z_m > airspace.ceiling_m, np.inf, np.maximum(z_m, airspace.floor_m))


def lowest_possible(bounds: Bounds) -> Floats:
    """Return skylines that the true ones are not under, but for openings too narrow to resolve."""
    lower = np.minimum(bounds.blocked, bounds.clear)
    bridged = maximum_filter1d(lower, RESOLUTION_SECTORS, mode="wrap")
    # A sample says nothing of the far side of an edge in its own sector: hence one more each way.
    possible: Floats = minimum_filter1d(bridged, RESOLUTION_SECTORS + 2, mode="wrap")
    return np.minimum(possible, bounds.clear)


def find_prospects(columns: Columns, belief: Belief, to_beat_m: float, prize: float) -> Prospects:
    """Return a few points on each column that has any chance of beating a cost."""
    hope_m = columns.distance_m(columns.lowest_m(belief.skyline(_LONG_SHOT)))
    hopeful = np.flatnonzero(hope_m < to_beat_m)
    room = math.log(to_beat_m / hope_m[hopeful].min(initial=to_beat_m))
    gains = room * ((np.arange(_LEVELS) + 0.3) / _LEVELS) ** _LEVEL_POWER
    level, row = np.nonzero(hope_m[hopeful] < to_beat_m * np.exp(-gains)[:, None])
    some = columns.take(hopeful[row])
    z_m = some.highest_m(to_beat_m * np.exp(-gains)[level])
    gain = np.log(to_beat_m / some.distance_m(z_m)) + prize
    return Prospects(some, z_m, gain, some.chances(belief, z_m))


def worth_of_looking(prospects: Prospects, belief: Belief) -> Floats:
    """Return, by terminal, sector and rung, what a sample there would settle of the best prospect.

    A sample settles the squared correlation between its verdict and the prospect's. Within one
    sector that is the ratio of their odds, the lesser over the greater.
    """
    columns, chances, ladder = prospects.columns, prospects.chances, belief.ladder
    rung = ladder.position(columns.steepness(prospects.z_m)).astype(np.intp)
    stakes = np.zeros((2, WHOLE_SKY.count, ladder.rungs))
    at: Indices = columns.cell * ladder.rungs + rung
    stake = prospects.gain * chances[::-1] ** _OTHER_POWER * chances * (1 - chances)
    np.maximum.at(stakes.ravel(), at.ravel(), stake.ravel())
    chance = ((belief.below[..., 1:] + belief.below[..., :-1]) / 2).clip(1e-6, 1 - 1e-6)
    odds = chance / (1 - chance)
    from_under = np.maximum.accumulate(stakes * odds, axis=-1) / odds
    from_over = np.maximum.accumulate((stakes / odds)[..., ::-1], axis=-1)[..., ::-1] * odds
    worth = np.maximum(from_under, from_over)
    edges, bounds = ladder.edges[:, None], belief.bounds
    worth *= (edges[..., 1:] > bounds.blocked[..., None]) & (
        edges[..., :-1] < bounds.clear[..., None]
    )
    blurred: Floats = uniform_filter1d(worth, _BLUR, axis=1, mode="wrap").clip(0)
    return blurred
