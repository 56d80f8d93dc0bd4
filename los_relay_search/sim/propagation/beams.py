"""Traces a terminal's rays from wall to wall, by the image method.

Walls are vertical, so a ray keeps its elevation through every bounce, and the tracing is done
once, from above. Each bearing carries the span of elevations that gets through: over every roof
on the way, and under the top of every wall that reflects it. Points and directions in the plan
are complex numbers, east + i north.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Bools, Floats, Vec3
from los_relay_search.sim.propagation.concrete import Complexes
from los_relay_search.world.horizon import Indices, Walls

RAYS = 2048  # In a full turn: 0.3 m apart at 100 m.
RAY_STEP_RAD = math.tau / RAYS
MAX_BOUNCES = 3  # Each costs about 8 dB.
_LOWEST_RAD = math.radians(3)  # Lower roofs are ignored: they hide no aircraft within 500 m.
_LEAST_SOLID_ANGLE_SR = 3e-4  # A beam under 2 m square at 100 m is not followed.
_NO_EDGE_M = 1e5
_SAME_WALL_M = 0.01


class Edges(NamedTuple):
    """A roof edge for each ray: its elevation, and its distance along the ground from the image."""

    elevation_rad: Floats
    range_m: Floats

    def take(self, rays: Indices) -> Edges:
        """Return those of some rays."""
        return Edges(self.elevation_rad[rays], self.range_m[rays])

    def replaced(self, where: Bools, others: Edges) -> Edges:
        """Return the edges, with the others' values where the mask is set."""
        return Edges(*np.where(where, others, self))


class Beam(NamedTuple):
    """Neighbouring rays, counterclockwise, that the same walls have reflected."""

    image_m: complex  # The terminal, mirrored in those walls.
    first_bearing_rad: float
    start_m: Floats  # From the image to the last wall.
    bottom: Edges
    top: Edges
    incidences_rad: Floats  # A row for each bounce.

    @property
    def solid_angle_sr(self) -> float:
        """How much of the sky it lights."""
        spans = np.sin(self.top.elevation_rad) - np.sin(self.bottom.elevation_rad)
        return float(np.maximum(spans, 0.0).sum() * RAY_STEP_RAD)


class Hits(NamedTuple):
    """The walls that a beam's rays light, in order of ray and then of range."""

    ray: Indices
    wall: Indices
    heading: Complexes
    roof: Edges

    @property
    def is_last(self) -> Bools:
        """Which of them have only sky behind."""
        return np.diff(self.ray, append=RAYS) > 0


class Tracer:
    """The walls about one terminal. `direct` is what its rays light before any bounce."""

    def __init__(self, terminal_enu_m: Vec3, walls: Walls) -> None:
        terminal_m = complex(*terminal_enu_m[:2])
        starts_m = walls.start_x_m + 1j * walls.start_y_m
        ends_m = walls.end_x_m + 1j * walls.end_y_m
        rises_m = walls.height_m - terminal_enu_m.z
        nearest_m = np.maximum(abs(starts_m - terminal_m) - abs(ends_m - starts_m), 0.0)
        matters = rises_m > nearest_m * math.tan(_LOWEST_RAD)
        self._starts_m, self._ends_m = starts_m[matters], ends_m[matters]
        self._rises_m, self._nearest_m = rises_m[matters], nearest_m[matters]
        self._along_m = self._ends_m - self._starts_m
        zeros, far_m = np.zeros(RAYS), np.full(RAYS, _NO_EDGE_M)
        horizon, zenith = Edges(zeros, far_m), Edges(zeros + math.pi / 2, far_m)
        self._sky = Beam(terminal_m, 0.0, zeros, horizon, zenith, np.empty((0, RAYS)))
        self.direct = self._cast(self._sky)

    def reflections(self) -> Iterator[Beam]:
        """Yield every reflected beam that reaches the sky, cut to the part of it that does."""
        waiting = list(self._bounce(self._sky, self.direct))
        while waiting:
            beam = waiting.pop()
            hits = self._cast(beam)
            if len(beam.incidences_rad) < MAX_BOUNCES:
                waiting += self._bounce(beam, hits)
            bottom, is_last = np.array(beam.bottom), hits.is_last
            bottom[:, hits.ray[is_last]] = np.array(hits.roof)[:, is_last]
            escaping = beam._replace(bottom=Edges(*bottom))
            if escaping.solid_angle_sr >= _LEAST_SOLID_ANGLE_SR:
                yield escaping

    def _cast(self, beam: Beam) -> Hits:
        ray, wall = self._crossings(beam)
        heading = np.exp(1j * (beam.first_bearing_rad + ray * RAY_STEP_RAD))
        along_m = self._along_m[wall]
        range_m = _cross(self._starts_m[wall] - beam.image_m, along_m) / _cross(heading, along_m)
        roof = Edges(np.arctan2(self._rises_m[wall], range_m), range_m)
        is_ahead = range_m > beam.start_m[ray] + _SAME_WALL_M
        (kept,) = (is_ahead & (roof.elevation_rad > beam.bottom.elevation_rad[ray])).nonzero()
        kept = kept[np.lexsort((range_m[kept], ray[kept]))]
        # A wall is lit if it stands above all before it. Adding pi a ray keeps the rays apart.
        ranks = roof.elevation_rad[kept] + math.pi * ray[kept]
        kept = kept[np.diff(np.maximum.accumulate(ranks), prepend=-1.0) > 0]
        return Hits(ray[kept], wall[kept], heading[kept], roof.take(kept))

    def _crossings(self, beam: Beam) -> tuple[Indices, Indices]:
        """Pair each wall that faces the image with the rays between its two ends."""
        lowest_rad = max(beam.bottom.elevation_rad.min(), _LOWEST_RAD)
        (wall,) = (self._rises_m > self._nearest_m * math.tan(lowest_rad)).nonzero()
        wall = wall[_cross(self._starts_m[wall] - beam.image_m, self._along_m[wall]) < 0]
        left_m, right_m = self._starts_m[wall] - beam.image_m, self._ends_m[wall] - beam.image_m
        right = (np.angle(right_m) - beam.first_bearing_rad) % math.tau / RAY_STEP_RAD
        first = np.ceil(right).astype(np.intp)
        stop = np.ceil(right + np.angle(left_m / right_m) / RAY_STEP_RAD).astype(np.intp)
        count = np.maximum(stop - first, 0) * ((first < len(beam.start_m)) | (stop > RAYS))
        ray = (np.arange(count.sum()) + (stop - count.cumsum()).repeat(count)) % RAYS
        is_in_beam = ray < len(beam.start_m)
        return ray[is_in_beam], wall.repeat(count)[is_in_beam]

    def _bounce(self, beam: Beam, hits: Hits) -> Iterator[Beam]:
        """Yield a beam for each stretch of wall that is lit."""
        follows_a_roof = np.diff(hits.ray, prepend=-1) == 0
        roof_before = hits.roof.take(np.arange(len(hits.ray)) - 1)
        bottom = beam.bottom.take(hits.ray).replaced(follows_a_roof, roof_before)
        top = beam.top.take(hits.ray)
        top = top.replaced(hits.roof.elevation_rad < top.elevation_rad, hits.roof)
        spans_sr = (np.sin(top.elevation_rad) - np.sin(bottom.elevation_rad)) * RAY_STEP_RAD
        for run in runs_along_walls(hits, spans_sr > 0):
            if spans_sr[run].sum() < _LEAST_SOLID_ANGLE_SR:
                continue
            run = run[::-1]  # noqa: PLW2901 - a mirror reverses the order of the rays.
            start_m, along_m = self._starts_m[hits.wall[run[0]]], self._along_m[hits.wall[run[0]]]
            mirror = along_m / along_m.conjugate()
            angles_rad = abs(np.angle(hits.heading[run] / (1j * along_m)))
            yield Beam(
                image_m=start_m + mirror * (beam.image_m - start_m).conjugate(),
                first_bearing_rad=float(np.angle(mirror / hits.heading[run[0]])),
                start_m=hits.roof.range_m[run],
                bottom=bottom.take(run),
                top=top.take(run),
                incidences_rad=np.vstack([beam.incidences_rad[:, hits.ray[run]], angles_rad]),
            )


def runs_along_walls(hits: Hits, is_chosen: Bools) -> Iterator[Indices]:
    """Split the chosen hits into runs of neighbouring rays on one wall, each counterclockwise."""
    (chosen,) = is_chosen.nonzero()
    ray, wall = hits.ray[chosen], hits.wall[chosen]
    # A wall across the first bearing is one stretch, though its rays are numbered in two.
    ray = ray + RAYS * (np.isin(wall, wall[ray == RAYS - 1]) & (ray < RAYS / 2))
    order = np.lexsort((ray, wall))
    breaks = (np.diff(wall[order]) != 0) | (np.diff(ray[order]) != 1)
    if len(chosen):
        yield from np.split(chosen[order], breaks.nonzero()[0] + 1)


def _cross(first: Complexes, second: Complexes) -> Floats:
    return first.real * second.imag - first.imag * second.real
