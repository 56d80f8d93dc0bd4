"""The skyline search. docs/sites.md explains it; `strategy.py` is the place to start reading.

Each plan bounds the skylines by the samples (`bounds`), estimates the rest (`posterior`), weighs
the places that might be better (`assessment`, `columns`), and finds the least cost still possible
(`gap`). It then flies a sweep (`sweeps`), or closes in on one place (`probes`).
"""

from los_relay_search.search.skyline.bounds import Skylines
from los_relay_search.search.skyline.strategy import SkylineSearch

__all__ = ["SkylineSearch", "Skylines"]
