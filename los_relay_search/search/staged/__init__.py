"""Algorithm 2 of Zheng and Chen (arXiv 2209.15161): the best point in three dimensions."""

from los_relay_search.search.staged.search import StagedSearch

__all__ = ["StagedSearch"]
