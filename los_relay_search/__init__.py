"""Find the best place to relay between ground terminals by measuring in flight.

The names in `__all__` are the public Python interface. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from los_relay_search.errors import InputError
    from los_relay_search.geometry.vector import Vec3
    from los_relay_search.link.samples import Samples, Sight
    from los_relay_search.mission.states import Outcome
    from los_relay_search.search.registry import register_strategy
    from los_relay_search.search.strategy import Flown, Leg, Problem, Strategy, Until
    from los_relay_search.search.strongest.snr_strategy import SnrStrategy
    from los_relay_search.settings.schema import Settings
    from los_relay_search.sim.flight import SortieResult, simulate
    from los_relay_search.world.load import load_city

__all__ = [
    "Flown",
    "InputError",
    "Leg",
    "Outcome",
    "Problem",
    "Samples",
    "Settings",
    "Sight",
    "SnrStrategy",
    "SortieResult",
    "Strategy",
    "Until",
    "Vec3",
    "load_city",
    "register_strategy",
    "simulate",
]

# Searched in this order, and only on first use: the aircraft lacks what the last two import.
_HOMES = (
    "errors",
    "search.strategy",
    "link.samples",
    "search.registry",
    "search.strongest.snr_strategy",
    "mission.states",
    "settings.schema",
    "sim.flight",
    "world.load",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            module = importlib.import_module(f"{__name__}.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
