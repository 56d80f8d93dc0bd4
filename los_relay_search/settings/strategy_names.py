"""The names that the setting `strategy` may have. A built-in one is found as a plug-in is."""

import functools
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from los_relay_search.errors import InputError

ENTRY_POINT_GROUP = "los_relay_search.strategies"
DEFAULT_STRATEGY = "strongest"
BUILT_IN = {
    "plane": "los_relay_search.search.plane:PlaneSearch",
    "staged": "los_relay_search.search.staged:StagedSearch",
    "skyline": "los_relay_search.search.skyline:SkylineSearch",
    "strongest": "los_relay_search.search.strongest:StrongestSearch",
}
registered: dict[str, Callable[..., Any]] = {}


def factory_of(name: str) -> Callable[..., Any]:
    """Return what makes the strategy of exactly that name."""
    return registered[name] if name in registered else _installed(name)


def strategy_name(written: str) -> str:
    """Return the name of the strategy that is meant, in whatever case it is written."""
    try:
        factory_of(written)
    except InputError:
        if meant := next((name for name in _names() if name.lower() == written.lower()), ""):
            return meant
        raise
    return written


def is_for_any_team(name: str) -> bool:
    """Tell whether a strategy serves any number of terminals. The others are written for two."""
    return getattr(factory_of(name), "serves_any_team", False) is True


@functools.cache  # Looking takes longer than a tick may.
def _installed(name: str) -> Callable[..., Any]:
    if name in BUILT_IN:
        entry = EntryPoint(name, BUILT_IN[name], ENTRY_POINT_GROUP)
    elif name in (plugins := entry_points(group=ENTRY_POINT_GROUP)).names:
        entry = plugins[name]
    else:
        raise InputError(f"unknown strategy {name!r}; choose one of {', '.join(_names())}")
    factory: Callable[..., Any] = entry.load()
    return factory


def _names() -> list[str]:
    return sorted({*BUILT_IN, *registered, *entry_points(group=ENTRY_POINT_GROUP).names})
