"""Our default search: it parks where the weakest link is strongest. See docs/algorithms.md.

Each plan ranks the track (`coverage`), draws places that may beat it (`sampling`), asks whether to
stop (`strategy`), and chooses a leg (`routes`). `settling` then verifies the best place.
"""

from los_relay_search.search.strongest.strategy import StrongestSearch

__all__ = ["StrongestSearch"]
