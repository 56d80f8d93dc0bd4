"""The warnings about what a city lacks, each a sentence that follows the file's name."""

import numpy as np

from los_relay_search.geometry.vector import Floats
from los_relay_search.world import structures
from los_relay_search.world.raw_city import CUT_OFF, HARMLESS, RawCity
from los_relay_search.world.tags import Attributes, plain_name


def of_what_is_left_out(
    reasons: np.ndarray, heights_m: Floats, rows: list[Attributes], tallest_m: float
) -> list[str]:
    """Warn of dropped features that are, or may be, taller than the tallest roof."""
    lost, cautions = np.flatnonzero([reason not in HARMLESS for reason in reasons]), []
    taller = lost[heights_m[lost] > tallest_m]
    if len(taller):
        top = taller[heights_m[taller].argmax()]
        more = f", and {len(taller) - 1:,} more above that roof" if len(taller) > 1 else ""
        cautions.append(
            f"has something {heights_m[top]:g} m tall with no usable footprint ({reasons[top]}),"
            f" above the tallest roof{more}; any floor must clear it"
        )
    unknown = lost[np.isnan(heights_m[lost])]
    if count := sum(structures.is_tall_kind(rows[index]) for index in unknown):
        cautions.append(
            f"has no height and no footprint for {count:,} of its masts, towers, cranes, pylons"
            " or the like; they may be taller than the tallest roof, so check the floor before"
            " you fly"
        )
    return cautions


def of_incomplete_download(raw: RawCity, reasons: np.ndarray) -> list[str]:
    """Warn if the file says, or shows, that it is only part of what was asked for."""
    signs = list(dict.fromkeys(raw.incomplete))[:3]
    if count := int((reasons == CUT_OFF).sum()):
        signs.append(
            f"it lacks the nodes or members of {count:,} of its features, as happens at an"
            " extract's edge, or when an Overpass query does not end in 'out geom'"
        )
    if not signs:
        return []
    return [
        (
            f"is incomplete: {plain_name(', and '.join(signs))};"
            " what is missing may be the tallest,"
            " so download it again, in smaller pieces if need be"
        )
    ]
