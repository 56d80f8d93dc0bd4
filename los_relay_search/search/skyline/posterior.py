"""How likely each direction is to be in sight, between and beside the bounds.

Along the azimuth a skyline is modelled as a Markov chain over bins of steepness. Its steps have
a Cauchy spread, as the slopes of walls at random angles do, so it mostly drifts and now and then
jumps, and it looks the same at every zoom. One forward and one backward pass give the posterior.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import expm

from los_relay_search.geometry.vector import Bools, Floats
from los_relay_search.search.skyline.bounds import COARSE_SECTORS, Bounds, Indices

# Tune with: docs/tuning.md, "skyline".

_SPAN = 4.0  # The bins reach this far in steepness, a factor of 55, each way from the middle.
# The scale of the logistic prior on steepness. More expects more low openings, and so flies farther
# to look for them.
_PRIOR_SCALE = 0.8
_DRIFT_PER_RAD = 1.0  # How fast the skyline drifts with azimuth.
_JUMPS_PER_RAD = 2.0  # As at the corner of a building.
_WRAP_SECTORS = 24  # Each pass starts this far before the azimuth wraps round, behind the terminal.
_RESCALE_EVERY = 16


@dataclass(frozen=True)
class SteepnessBins:
    """Bins that are narrowest within `core` of the middle steepness, and widen beyond."""

    count: int
    core: float
    middle: tuple[float, float]

    @property
    def edges(self) -> Floats:
        """The steepnesses between the bins, with the two ends, for each terminal."""
        edges: Floats = np.array(self.middle)[:, None] + _edge_offsets(self.count, self.core)
        return edges

    def position(self, steep: Floats) -> Floats:
        """Return how many bins up each steepness is, with the fraction."""
        offset = steep - np.reshape(self.middle, (2,) + (1,) * (steep.ndim - 1))
        share = np.arcsinh(offset / self.core) / math.asinh(_SPAN / self.core)
        position: Floats = ((share + 1) * (self.count / 2)).clip(0, self.count - 1e-6)
        return position


class Posterior:
    """The posterior of both skylines.

    Attributes:
        bounds: What was measured.
        bins: The bins of steepness.
        cumulative: By terminal, sector and bin edge, the probability of a skyline under that edge.
    """

    def __init__(
        self, bounds: Bounds, bins: SteepnessBins, outlier_probability: float, blur: float = 0.0
    ) -> None:
        """`outlier_probability` is that of a wrong bound; `blur` is its error in steepness."""
        self.bounds, self.bins = bounds, bins
        edges = bins.edges[:, None]
        centres, widths = (edges[..., 1:] + edges[..., :-1]) / 2, np.diff(edges) + blur
        likelihood = ((bounds.clear[..., None] - centres) / widths + 0.5).clip(
            outlier_probability, 1
        )
        likelihood *= ((centres - bounds.blocked[..., None]) / widths + 0.5).clip(
            outlier_probability, 1
        )
        posterior = _forward_backward(likelihood, bounds, bins)
        self.cumulative: Floats = np.zeros((2, bounds.sectors.count, bins.count + 1))
        posterior.cumsum(axis=-1, out=self.cumulative[..., 1:])
        self.cumulative /= self.cumulative[..., -1:].copy()

    def probability(self, cell: Indices, steep: Floats) -> Floats:
        """Return each direction's probability of sight; zero at or under a blocked sample."""
        position = self.bins.position(steep)
        bin_index = position.astype(np.intp)
        at = cell * (self.bins.count + 1) + bin_index
        under, over = self.cumulative.take(at), self.cumulative.take(at + 1)
        probability: Floats = under + (over - under) * (position - bin_index)
        return probability * (steep > self.bounds.blocked.take(cell))

    def greatest_by_bin(self, cell: Indices, steep: Floats, values: Floats) -> Floats:
        """Return the greatest value in each terminal, sector and bin; zero where none is."""
        at = cell * self.bins.count + self.bins.position(steep).astype(np.intp)
        greatest = np.zeros((2, self.bounds.sectors.count, self.bins.count))
        np.maximum.at(greatest.ravel(), at.ravel(), values.ravel())
        return greatest

    def unmeasured(self) -> Bools:
        """Tell, by terminal, sector and bin, where the bounds leave the verdict open."""
        edges = self.bins.edges[:, None]
        over_blocked = edges[..., 1:] > self.bounds.blocked[..., None]
        return over_blocked & (edges[..., :-1] < self.bounds.clear[..., None])

    def skyline(self, probability: float) -> Floats:
        """Return, for each sector, the least steepness that is in sight with this probability."""
        bin_index = (self.cumulative >= probability).argmax(axis=-1) - 1
        at = np.arange(bin_index.size).reshape(bin_index.shape) * (self.bins.count + 1) + bin_index
        under, over = self.cumulative.take(at), self.cumulative.take(at + 1)
        position = bin_index + (probability - under) / (over - under)
        offsets = _edge_offsets(self.bins.count, self.bins.core)
        steep: Floats = np.interp(position, np.arange(len(offsets)), offsets)
        steep += np.array(self.bins.middle)[:, None]
        return np.maximum(steep, self.bounds.blocked + 0.01)


def _forward_backward(likelihood: Floats, bounds: Bounds, bins: SteepnessBins) -> Floats:
    """Return the unscaled posterior. The chain is reversible, so both passes share one loop."""
    sectors = bounds.sectors
    prior = _prior(bins.count, bins.core)
    steps = np.stack([_transition(bins.count, bins.core, w) for w in sectors.width_rad])
    lead = _WRAP_SECTORS if sectors == COARSE_SECTORS else 0
    order = np.arange(-lead, sectors.count)
    # The axes are step, terminal, direction and bin.
    evidence = likelihood.transpose(1, 0, 2)
    evidence = np.stack([evidence[order], evidence[-1 - order]], axis=2)
    predicted = np.empty((len(order) + 1, 2, 2, bins.count))
    predicted[0] = prior
    for step, filtered in enumerate(evidence):
        np.multiply(filtered, predicted[step], out=filtered)
        if step % _RESCALE_EVERY == 0:
            np.divide(filtered, filtered.sum(axis=-1, keepdims=True), out=filtered)
        np.matmul(filtered, steps, out=predicted[step + 1])
    posterior: Floats = evidence[lead:, :, 0] * predicted[lead:-1, :, 1][::-1] / prior
    return posterior.transpose(1, 0, 2)


@cache
def _edge_offsets(count: int, core: float) -> Floats:
    return core * np.sinh(np.linspace(-1, 1, count + 1) * math.asinh(_SPAN / core))


@cache
def _prior(count: int, core: float) -> Floats:
    mass = np.diff(np.tanh(_edge_offsets(count, core) / (2 * _PRIOR_SCALE)))
    prior: Floats = mass / mass.sum()
    return prior


@cache
def _transition(count: int, core: float, width_rad: float) -> Floats:
    """Return the probability of going from each bin to each other across one sector."""
    edges, prior = _edge_offsets(count, core), _prior(count, core)
    centres, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    density = prior / widths
    squares = (centres - centres[:, None]) ** 2 + np.eye(count)
    rates = _DRIFT_PER_RAD / math.pi * widths * np.sqrt(density / density[:, None]) / squares
    rates += _JUMPS_PER_RAD * prior
    rates -= np.diag(rates.sum(axis=1))
    transition: Floats = expm(rates * width_rad)
    return transition
