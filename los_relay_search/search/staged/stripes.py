"""Clear intervals of level passes: finding them in samples, and keeping only the lowest.

A stripe is written as a pass is: a row of y, z, least x and greatest x, in the pair frame.
"""

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.search.staged.closed_form import Wedges

# Tune with: docs/tuning.md, "paper".

RAY_WIDTH_M = 1e-4  # Added to either side, so that a single sample makes a stripe.

# Clear samples farther apart than this begin a new stripe. More tolerates lost readings, but may
# bridge a shadow.
_WIDEST_GAP_M = 6.0
_SLIVER_M = 1.0  # What a lower stripe leaves of a higher one is dropped if it is shorter than this.


def clear_stripes_m(samples: Samples, passes_m: Floats, tolerance_m: float) -> list[Floats]:
    """Return, for each terminal, the stretches of the passes' lines that were measured clear."""
    x_m, y_m, z_m = samples.positions_m.T
    misses_m2 = (y_m[:, None] - passes_m[:, 0]) ** 2 + (z_m[:, None] - passes_m[:, 1]) ** 2
    line = misses_m2.argmin(axis=1)
    on_line = misses_m2[np.arange(len(line)), line] <= tolerance_m**2
    found_m = []
    for sight in samples.sight.T:
        known = sight.nonzero()[0]
        clear, at_m, on = ((sight > 0) & on_line)[known], x_m[known], line[known]
        starts = clear.copy()
        starts[1:] &= (
            ~clear[:-1] | (on[1:] != on[:-1]) | (np.abs(at_m[1:] - at_m[:-1]) > _WIDEST_GAP_M)
        )
        at_m, firsts = at_m[clear], starts[clear].nonzero()[0]
        stripes_m = passes_m[on[starts]]
        stripes_m[:, 2] = np.minimum.reduceat(at_m, firsts)
        stripes_m[:, 3] = np.maximum.reduceat(at_m, firsts)
        found_m.append(widened_m(stripes_m, RAY_WIDTH_M))
    return found_m


def widened_m(stripes_m: Floats, amount_m: float) -> Floats:
    """Move both ends of each stripe outwards."""
    moves_m: Floats = np.array([0, 0, -amount_m, amount_m])
    return stripes_m + moves_m


def lowest_parts_m(stripes_m: Floats, terminal_m: Vec3) -> Floats:
    """Cut from each stripe what lies above another, as the terminal sees them."""
    if len(stripes_m) < 2:
        return stripes_m
    wedges = Wedges.of(stripes_m, terminal_m)
    # Azimuths, with those that face backwards set apart so that none wraps.
    left, right = np.arctan([wedges.left, wedges.right]) + 2 * wedges.facing
    edges = np.unique([left, right])
    covers = (left[:, None] <= edges[:-1]) & (edges[1:] <= right[:, None])
    lowest = np.where(covers, wedges.slope[:, None], np.inf).argmin(axis=0)
    owner = np.concatenate([[-1], np.where(covers.any(axis=0), lowest, -1), [-1]])
    changes = (owner[1:] != owner[:-1]).nonzero()[0]
    owner = owner[changes[:-1] + 1]
    bounds = np.column_stack([edges[changes[:-1]], edges[changes[1:]]])[owner >= 0]
    owner = owner[owner >= 0]
    parts_m: Floats = stripes_m[owner]
    is_whole = (bounds[:, 0] == left[owner]) & (bounds[:, 1] == right[owner])
    depths_m = np.abs(parts_m[:, :1] - terminal_m.y)
    parts_m[:, 2:] = np.tan(bounds - 2 * wedges.facing[owner, None]) * depths_m
    return parts_m.compress(is_whole | (parts_m[:, 3] - parts_m[:, 2] > _SLIVER_M), axis=0)
