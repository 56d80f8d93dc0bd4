"""Finds a strategy by name: the built-in ones, and those that other packages plug in."""

from collections.abc import Callable

from los_relay_search.errors import InputError
from los_relay_search.search.strategy import Problem, Strategy
from los_relay_search.settings import strategy_names

StrategyFactory = Callable[[Problem], Strategy]


def register_strategy(name: str, factory: StrategyFactory) -> None:
    """Make a strategy available by name in this process."""
    # A program may have registered the newest built-in name before we used it; it still may.
    if name in BUILT_IN and name != "strongest":
        raise InputError(f"{name!r} is a built-in strategy; choose another name")
    strategy_names.registered[name] = factory


def find_strategy(name: str) -> StrategyFactory:
    """Return the strategy of that name."""
    return strategy_names.factory_of(name)


# Loaded now, so that no sortie's first plan waits for an import.
BUILT_IN = {name: find_strategy(name) for name in strategy_names.BUILT_IN}
