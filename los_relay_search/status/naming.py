"""Phrases that depend on how many terminals there are."""

from collections.abc import Iterable


def all_terminals(count: int) -> str:
    """Name them all."""
    return {1: "the terminal", 2: "both terminals"}.get(count, f"all {count} terminals")


def farthest_terminal(count: int) -> str:
    """Name the one that is farthest away."""
    return {1: "the terminal", 2: "the farther terminal"}.get(count, "the farthest terminal")


def how_often(count: int) -> str:
    """Say how often an option is to be given, once for each."""
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def numbered(noun: str, numbers: Iterable[int]) -> str:
    """Name one or more by their numbers, as in `links 1, 2 and 4`."""
    *others, last = map(str, numbers)
    return f"{noun}s {', '.join(others)} and {last}" if others else f"{noun} {last}"
