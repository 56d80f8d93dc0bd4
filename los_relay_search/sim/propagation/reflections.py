"""The paths off walls: which traced beams light a point, and how strongly."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.sim.propagation.beams import MAX_BOUNCES, RAY_STEP_RAD, Beam
from los_relay_search.sim.propagation.concrete import Complexes, wall_reflectance
from los_relay_search.sim.propagation.knife_edge import edge_gain
from los_relay_search.world.horizon import Indices

_FRINGE_NU = 4.0  # Beside a beam, the fringe is followed to this diffraction parameter: -25 dB.
_WIDEST_FRINGE_RAD = 0.5
_DEGREES = np.radians(np.arange(91.0))
_NO_BOUNCE = len(_DEGREES)


class Paths(NamedTuple):
    """Paths to many points, each unfolded into a straight line from an image of the terminal."""

    point: Indices
    ground_m: Complexes  # From the image to the point: east + i north.
    rise_m: Floats
    gain: Floats  # The share of the free-space power that is left.


class Reflections:
    """One terminal's reflected beams, as flat arrays. Each beam has four soft edges."""

    def __init__(
        self, beams: Sequence[Beam], wavelength_m: float, frequency_hz: float, wall_loss_db: float
    ) -> None:
        self._wavelength_m = wavelength_m
        reflectances = wall_reflectance(_DEGREES[:, None], _DEGREES, frequency_hz)
        reflectances *= 10 ** (-wall_loss_db / 10)
        # By incidence and elevation in whole degrees, with a last row for no bounce.
        self._reflectances = np.vstack([reflectances, np.ones(len(_DEGREES))])

        counts = np.array([len(beam.start_m) for beam in beams], dtype=np.intp)
        self._images_m = np.array([beam.image_m for beam in beams], dtype=complex)
        self._half_widths_rad = counts * RAY_STEP_RAD / 2
        firsts_rad = np.array([beam.first_bearing_rad for beam in beams])
        self._to_middle = np.exp(-1j * (firsts_rad + self._half_widths_rad - RAY_STEP_RAD / 2))
        self._first_ray, self._last_offset = counts.cumsum() - counts, counts - 1
        nearest_m = np.array([beam.start_m.min() for beam in beams])
        fringes_rad = _FRINGE_NU * np.sqrt(wavelength_m / (2 * nearest_m))
        reaches_rad = self._half_widths_rad + np.minimum(fringes_rad, _WIDEST_FRINGE_RAD)
        self._least_cosines = np.cos(reaches_rad)

        self._edges = np.empty((6, counts.sum()))
        self._incidences_deg = np.full((MAX_BOUNCES, counts.sum()), _NO_BOUNCE)
        for first, count, beam in zip(self._first_ray, counts, beams, strict=True):
            rays, bounces = slice(first, first + count), len(beam.incidences_rad)
            self._incidences_deg[:bounces, rays] = np.rint(np.degrees(beam.incidences_rad))
            self._edges[:2, rays] = beam.bottom.elevation_rad, beam.top.elevation_rad
            self._edges[2:4, rays] = beam.bottom.range_m, beam.top.range_m
            self._edges[4:, rays] = beam.start_m

    def paths(self, ground_m: Complexes, rise_m: Floats) -> Paths:
        """Return the paths to points, given by their place in the plan and over the terminal."""
        offsets_m = ground_m[:, None] - self._images_m
        turned_m, ranges_m = offsets_m * self._to_middle, abs(offsets_m)
        is_near = turned_m.real > ranges_m * self._least_cosines
        point, beam = is_near.nonzero()
        range_m, rise_m = ranges_m[is_near], rise_m[point]
        aside_rad, half_width_rad = np.angle(turned_m[is_near]), self._half_widths_rad[beam]
        offset = ((aside_rad + half_width_rad) / RAY_STEP_RAD).astype(np.intp)
        ray = self._first_ray[beam] + np.minimum(np.maximum(offset, 0), self._last_offset[beam])
        edges = self._edges.take(ray, axis=1)

        elevation_rad, slant_m = np.arctan2(rise_m, range_m), np.hypot(rise_m, range_m)
        cosine = range_m / slant_m
        # How far the point is behind the beam's bottom, top, left and right edges.
        hidden_rad = np.array(
            [
                edges[0] - elevation_rad,
                elevation_rad - edges[1],
                (aside_rad - half_width_rad) * cosine,
                (-aside_rad - half_width_rad) * cosine,
            ]
        )
        to_edge_m = edges[2:] / np.array([*np.cos(edges[:2]), cosine, cosine])
        beyond_m2 = (slant_m - to_edge_m) ** 2 + slant_m * to_edge_m * hidden_rad**2
        detours_m = to_edge_m + np.sqrt(beyond_m2) - slant_m
        gain = edge_gain(detours_m, hidden_rad > 0, self._wavelength_m).prod(axis=0)

        elevation_deg = np.rint(abs(elevation_rad) * (180 / math.pi)).astype(np.intp)
        gain *= self._reflectances[self._incidences_deg[:, ray], elevation_deg].prod(axis=0)
        gain *= range_m > edges[4]  # Nothing is reflected to the back of a wall.
        return Paths(point, offsets_m[is_near], rise_m, gain)
