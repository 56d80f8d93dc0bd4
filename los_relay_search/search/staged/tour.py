"""Joins passes into a short open tour: nearest first, then reversals while they help."""

import numpy as np

from los_relay_search.geometry.vector import Floats

_MOST_REVERSALS = 60  # Bounds the time taken; the first few give most of the gain.


def short_tour(here_m: Floats, ends_m: Floats) -> tuple[list[int], Floats]:
    """Order passes, given as n x 2 x 3 ends. Return the order and the ends as they are flown."""
    count = len(ends_m)
    points_m = np.vstack([ends_m.reshape(-1, 3), here_m])
    # One more point, at no distance from any other, lets the tour end anywhere.
    gaps_m = np.pad(np.linalg.norm(points_m[:, None] - points_m, axis=-1), (0, 1))
    stops = np.array([2 * count, *_nearest_first(gaps_m, count), 2 * count + 1])
    for _ in range(_MOST_REVERSALS):
        leaves, reaches = stops[::2], stops[1::2]
        transits_m = gaps_m[leaves, reaches]
        crossed_m = gaps_m[leaves[:, None], leaves] + gaps_m[reaches[:, None], reaches]
        gains_m = np.triu(transits_m[:, None] + transits_m - crossed_m, k=1)
        first, last = divmod(int(gains_m.argmax()), count + 1)
        if gains_m[first, last] < 1e-6:
            break
        stops[2 * first + 1 : 2 * last + 1] = stops[2 * last : 2 * first : -1]
    flown = stops[1:-1]
    return (flown[::2] // 2).tolist(), points_m[flown].reshape(-1, 2, 3)


def _nearest_first(gaps_m: Floats, count: int) -> list[int]:
    """List the ends in flying order; ends 2k and 2k + 1 belong to pass k."""
    open_m = gaps_m[:, : 2 * count].copy()
    stops = [2 * count]
    for _ in range(count):
        entry = int(open_m[stops[-1]].argmin())
        stops += [entry, entry ^ 1]
        open_m[:, entry] = open_m[:, entry ^ 1] = np.inf
    return stops[1:]
