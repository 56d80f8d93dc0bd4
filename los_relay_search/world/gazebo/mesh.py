"""Turns buildings, or any triangles, into one triangle mesh, as binary STL."""

import numpy as np
import shapely

from los_relay_search.geometry.vector import Floats
from los_relay_search.world.polygons import polygons_of

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])
_HEADER = b"Buildings, in metres east, north and up".ljust(80)


def stl_of(footprints_m: np.ndarray, heights_m: Floats, feet_m: Floats | float = 0.0) -> bytes:
    """Return the walls and roofs. Each triangle's corners go anticlockwise, seen from outside."""
    polygons, owners = polygons_of(shapely.orient_polygons(footprints_m), 0)
    bottoms_m, tops_m = (0 * heights_m + feet_m)[owners], (heights_m + feet_m)[owners]
    return stl_of_triangles(
        np.vstack([_walls(polygons, bottoms_m, tops_m), _roofs(polygons, tops_m)])
    )


def stl_of_triangles(corners_m: np.ndarray) -> bytes:
    """Return any triangles, each three rows of east, north and up."""
    corners_m = corners_m.astype(np.float32)
    normals = np.cross(corners_m[:, 1] - corners_m[:, 0], corners_m[:, 2] - corners_m[:, 0])
    lengths = np.linalg.norm(normals, axis=1)
    has_area = lengths > 0
    facets = np.zeros(has_area.sum(), _FACET)
    facets["corners"] = corners_m[has_area]
    facets["normal"] = normals[has_area] / lengths[has_area, None]
    return _HEADER + len(facets).to_bytes(4, "little") + facets.tobytes()


def _walls(polygons: np.ndarray, bottoms_m: Floats, tops_m: Floats) -> Floats:
    rings, owners = shapely.get_rings(polygons, return_index=True)
    points_m, ring_of = shapely.get_coordinates(rings, return_index=True)
    is_edge = ring_of[:-1] == ring_of[1:]
    owner = owners[ring_of[:-1][is_edge]]
    (start, start_top), (end, end_top) = (
        [
            np.column_stack([ends_m[is_edge], level_m])
            for level_m in (bottoms_m[owner], tops_m[owner])
        ]
        for ends_m in (points_m[:-1], points_m[1:])
    )
    return np.vstack([np.stack([start, end, end_top], 1), np.stack([start, end_top, start_top], 1)])


def _roofs(polygons: np.ndarray, heights_m: Floats) -> Floats:
    triangles, owners = polygons_of(shapely.constrained_delaunay_triangles(polygons), 0)
    corners_m = shapely.get_coordinates(shapely.orient_polygons(triangles)).reshape(-1, 4, 2)[:, :3]
    return np.dstack([corners_m, np.repeat(heights_m[owners, None], 3, axis=1)])
