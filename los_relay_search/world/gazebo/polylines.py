"""Prepares footprints so that Gazebo can extrude them.

Gazebo, both Classic and Harmonic, leaves out a building that it fails to triangulate, and runs on.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from los_relay_search.geometry.vector import Floats
from los_relay_search.world.polygons import polygons_of

_NUDGES = 20


class Polylines(NamedTuple):
    """The open rings of one footprint, outline first, about an origin of their own."""

    building: int
    origin_m: Floats
    rings_m: list[Floats]


def polylines_of(footprints_m: np.ndarray) -> Iterator[Polylines]:
    """Round footprints to millimetres, with no corners that coincide or lie in a row."""
    rounded_mm = shapely.set_precision(shapely.transform(footprints_m, lambda m: m * 1000), 1.0)
    for footprint_mm, owner in zip(*polygons_of(shapely.simplify(rounded_mm, 1.0), 0), strict=True):
        rings_mm = [
            shapely.get_coordinates(r)[:-1] for r in shapely.get_rings(_nudged(footprint_mm))
        ]
        # Classic keeps six digits of a number, so corners far from their origin would move.
        origin_m = np.round(rings_mm[0].mean(axis=0) / 1000)
        yield Polylines(owner, origin_m, [(ring - origin_m * 1000) / 1000 for ring in rings_mm])


def _nudged(footprint_mm: shapely.Polygon) -> shapely.Polygon:
    """Move north, by a millimetre, each corner that is level with the centre of a triangle.

    Gazebo tells roof from courtyard by counting the walls east of that centre, and its count
    goes wrong at such a corner. Left alone, that loses about one real building in a thousand.
    """
    for _ in range(_NUDGES):
        corners_mm = shapely.get_coordinates(footprint_mm)
        level = np.isin(3 * corners_mm[:, 1], _triangle_sums_mm(footprint_mm))
        if not level.any():
            break
        corners_mm[(corners_mm == corners_mm[level.argmax()]).all(axis=1), 1] += 1
        moved_mm = shapely.set_coordinates(footprint_mm, corners_mm)
        if not moved_mm.is_valid:
            break
        footprint_mm = moved_mm
    return footprint_mm


def _triangle_sums_mm(footprint_mm: shapely.Polygon) -> Floats:
    """Return three times the north of the centre of each triangle that Gazebo may test."""
    rings = shapely.get_rings(footprint_mm)
    meshes = shapely.constrained_delaunay_triangles([footprint_mm, *shapely.polygons(rings[1:])])
    sums_mm = [shapely.get_coordinates(meshes)[:, 1].reshape(-1, 4)[:, :3].sum(axis=1)]
    for ring in rings:  # A rectangle can be cut either way.
        north_mm = shapely.get_coordinates(ring)[:-1, 1]
        sums_mm.append(north_mm + np.roll(north_mm, 1) + np.roll(north_mm, 2))
    return np.concatenate(sums_mm)
