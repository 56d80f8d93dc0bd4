"""Finds a strategy by name: the built-in ones, and those that other packages plug in."""

import functools
from collections.abc import Callable
from importlib.metadata import entry_points

from los_relay_search.errors import InputError
from los_relay_search.search.plane import PlaneSearch
from los_relay_search.search.skyline import SkylineSearch
from los_relay_search.search.snr_strategy import SnrStrategy
from los_relay_search.search.staged import StagedSearch
from los_relay_search.search.strategy import Problem, Strategy
from los_relay_search.search.strongest import StrongestSearch

ENTRY_POINT_GROUP = "los_relay_search.strategies"
DEFAULT_STRATEGY = "strongest"

StrategyFactory = Callable[[Problem], Strategy]
BUILT_IN: dict[str, StrategyFactory] = {
    "plane": PlaneSearch,
    "staged": StagedSearch,
    "skyline": SkylineSearch,
    "strongest": StrongestSearch,
}
_registered: dict[str, StrategyFactory] = {}


def register_strategy(name: str, factory: StrategyFactory) -> None:
    """Make a strategy available by name in this process."""
    # A program may have registered the newest built-in name before we used it; it still may.
    if name in BUILT_IN and name != "strongest":
        raise InputError(f"{name!r} is a built-in strategy; choose another name")
    _registered[name] = factory


def find_strategy(name: str) -> StrategyFactory:
    """Return the strategy of that name."""
    known = {**BUILT_IN, **_registered}
    return known[name] if name in known else _plugin(name)


def strategy_name(written: str) -> str:
    """Return the name of the strategy that is meant, in whatever case it is written."""
    try:
        find_strategy(written)
    except InputError:
        names = (*BUILT_IN, *_registered, *entry_points(group=ENTRY_POINT_GROUP).names)
        if meant := next((name for name in names if name.lower() == written.lower()), ""):
            return meant
        raise
    return written


@functools.cache  # Looking takes longer than a tick may.
def _plugin(name: str) -> StrategyFactory:
    plugins = entry_points(group=ENTRY_POINT_GROUP)
    if name not in plugins.names:
        names = ", ".join(sorted({*BUILT_IN, *_registered, *plugins.names}))
        raise InputError(f"unknown strategy {name!r}; choose one of {names}")
    factory: StrategyFactory = plugins[name].load()
    return factory


def is_for_any_team(name: str) -> bool:
    """Tell whether a strategy serves any number of terminals. The others are written for two."""
    factory = find_strategy(name)
    return isinstance(factory, type) and issubclass(factory, SnrStrategy)
