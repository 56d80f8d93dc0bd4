"""Gets plain, valid polygons out of any shape."""

import numpy as np
import shapely

# The crossings of an outline grow as the square of its length. No real one is this long.
_TANGLED_LENGTH = 15  # In perimeters of its convex hull.


def polygons_of(shapes: np.ndarray, least_area_m2: float) -> tuple[np.ndarray, np.ndarray]:
    """Return every polygon inside some shapes, and the index of the shape that each is from."""
    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, outer = shapely.get_parts(shapes, return_index=True)
        owners = owners[outer]
    wanted = shapely.area(shapes) > least_area_m2
    return shapes[wanted], owners[wanted]


def repaired(shape: shapely.Geometry) -> shapely.Geometry:
    """Return all that a shape's outlines enclose, less their courtyards.

    Shapely's `make_valid` would turn ground that is enclosed twice into a courtyard.
    """
    if _has_tangled_ring(shape):
        return shape.convex_hull
    pieces = []
    for polygon in polygons_of(np.array([shape]), -np.inf)[0]:
        if rings := [_enclosed(ring) for ring in shapely.get_rings(polygon)]:
            outline, *holes = rings
            # A "courtyard" that does not lie in the outline is another outline, wrongly filed.
            inside = [hole for hole in holes if hole.intersection(outline).area > 0]
            courtyards = [hole for hole in inside if not hole.covers(outline)]
            pieces += [outline.difference(shapely.union_all(courtyards))]
            pieces += [hole.difference(outline) for hole in holes if hole not in courtyards]
    return shapely.union_all(pieces)


def _has_tangled_ring(shape: shapely.Geometry) -> bool:
    rings = shapely.get_rings(polygons_of(np.array([shape]), -np.inf)[0])
    hulls = shapely.length(shapely.convex_hull(rings))
    return bool(
        ((shapely.length(rings) > _TANGLED_LENGTH * hulls) & ~shapely.is_simple(rings)).any()
    )


def _enclosed(ring: shapely.LinearRing) -> shapely.Geometry:
    lines = shapely.get_parts(shapely.union_all(shapely.LineString(ring.coords)))
    return shapely.union_all(shapely.get_parts(shapely.polygonize(lines)))
