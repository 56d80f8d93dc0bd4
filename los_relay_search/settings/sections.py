"""Chooses the sections of a ROS parameter file that apply to the node.

ROS gives a node every section whose name matches its own, and the later section wins. It skips the
rest in silence, so a section that looks meant for this node and is skipped gets an error or a note.
"""

import difflib
import re
from collections.abc import Callable
from typing import NamedTuple

from los_relay_search.errors import InputError
from los_relay_search.settings.yaml_file import Entry

NODE_NAME = "relay_search"
WRAPPER = "ros__parameters"
WILDCARDS = ("*", "**")

_PART = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_OUR_OTHER_NODES = ("relay_replay",)
_LONGEST_NAMESPACE = 200


class Section(NamedTuple):
    """The entries under one `ros__parameters`, and the node name or pattern above it."""

    name: str
    entries: list[Entry]
    depth: int  # Keys before a parameter's name begins.

    @property
    def parts(self) -> tuple[str, ...]:
        """Its name's parts. To ROS, a name with no leading slash is absolute too."""
        return tuple(self.name.removeprefix("/").split("/"))

    @property
    def parameters(self) -> list[str]:
        """The dotted names that it sets."""
        return [".".join(entry.path[self.depth :]) for entry in self.entries]

    @property
    def is_valid(self) -> bool:
        """Whether ROS accepts its name."""
        return all(part in WILDCARDS or _PART.fullmatch(part) for part in self.parts)

    @property
    def names_the_node(self) -> bool:
        """Whether it is for a node of our name, in whichever namespace."""
        return self.parts[-1] == NODE_NAME

    def applies_in(self, namespace: tuple[str, ...], node: str = NODE_NAME) -> bool:
        """Tell whether it matches the node there. `*` stands for one part, and `**` for any."""
        wanted, matched = (*namespace, node), {0}
        for part in self.parts:
            if part == "**":
                matched = set(range(min(matched), len(wanted) + 1))
            else:
                matched = {n + 1 for n in matched if n < len(wanted) and part in ("*", wanted[n])}
            if not matched:
                return False
        return len(wanted) in matched


class Choice(NamedTuple):
    """The sections that apply, the weakest first, and what the user should know of the rest."""

    sections: list[Section]
    notes: list[str]


def namespace_parts(namespace: str) -> tuple[str, ...]:
    """Split a namespace, with or without its slashes at either end."""
    parts = tuple(namespace.strip("/").split("/")) if namespace.strip("/") else ()
    if len(namespace) > _LONGEST_NAMESPACE or not all(map(_PART.fullmatch, parts)):
        raise InputError(f"{namespace[:60]!r} is no namespace; write one such as /uav1")
    return parts


def refuse_misspelt_wrapper(entries: list[Entry]) -> None:
    """Name a key that was meant to be `ros__parameters`, rather than the settings under it."""
    for key in dict.fromkeys(key for entry in entries for key in entry.path[:-1]):
        if re.fullmatch(r"ros[ _-]{0,4}param[a-z]{0,8}", key, re.IGNORECASE):
            raise InputError(f"write {WRAPPER}, with two underscores, in place of {key}")


def sections_of(entries: list[Entry]) -> list[Section]:
    """Group a wrapped file's entries. As in ROS, a name that comes again keeps its first rank."""
    blocks: dict[str, dict[int, Section]] = {}
    for entry in entries:
        if WRAPPER not in entry.path:
            refuse_misspelt_wrapper([entry])
            raise InputError(f"{'.'.join(entry.path)} is outside {WRAPPER}; indent it")
        depth = entry.path.index(WRAPPER) + 1
        if depth == 1:
            raise InputError(f"{WRAPPER} has no node above it; put it under '{NODE_NAME}:'")
        name = "".join(key.removesuffix("/") + "/" for key in entry.path[: depth - 2])
        name += entry.path[depth - 2]
        block = blocks.setdefault(name, {}).setdefault(
            id(entry.keys[depth - 1]), Section(name, [], depth)
        )
        if len(entry.keys) > depth:
            block.entries.append(entry)
        elif not entry.is_blank:
            raise InputError(f"{WRAPPER} of {name} is no list of settings; write NAME: VALUE lines")
    return [block for same_name in blocks.values() for block in same_name.values()]


def choose(sections: list[Section], namespace: str, is_setting: Callable[[str], bool]) -> Choice:
    """Return what ROS gives the node in a namespace. An empty one means that none was given."""
    place, notes = namespace_parts(namespace), []
    if not any(each.names_the_node for each in _applying(sections, place)):
        meant = _meant_with(sections, place) if namespace else _meant_without(sections)
        if meant != place:
            notes.append(
                f"the file is written for {_full_name(meant)}, and ROS by itself would not give it"
                f" to {_full_name(place)}; the launch files do"
            )
        place = meant
    chosen = _applying(sections, place)
    is_named = any(each.names_the_node for each in chosen)
    for section in sections:
        if section.applies_in(place) or not any(map(is_setting, section.parameters)):
            continue
        # Beside the node's own section, a whole set of settings is a second node's.
        is_ours = (
            not is_named and _sets_limits(section) and all(map(is_setting, section.parameters))
        )
        if _is_near_miss(section, is_ours=is_ours) and not (is_named and _is_complete([section])):
            raise InputError(
                f"ROS takes no parameters for this node from the section {section.name};"
                f" name it {NODE_NAME}, or /NAMESPACE/{NODE_NAME}"
            )
        if section.names_the_node and (namespace and is_named):
            continue  # Another aircraft's, as expected.
        if section.names_the_node or _sets_limits(section):
            notes.append(f"the section {section.name} does not apply to {_full_name(place)}")
    return Choice(chosen, notes)


def _meant_with(sections: list[Section], place: tuple[str, ...]) -> tuple[str, ...]:
    """Take a file that knows no namespace for any aircraft's, as the launch files always have."""
    in_root = [each for each in _applying(sections, ()) if each.names_the_node]
    given = _applying(sections, place)
    is_own = any(each.parts[0] not in WILDCARDS and _sets_limits(each) for each in given)
    if in_root and not is_own:
        if _is_complete(given) or _namespaces(sections):
            raise InputError(
                f"the section {in_root[0].name} does not apply to {_full_name(place)}; name it"
                f" /**/{NODE_NAME} for all aircraft, or add a section {_full_name(place)}"
            )
        return ()
    if (others := _namespaces(sections)) and not _is_complete(given) and place not in others:
        raise InputError(f"no section is for {_full_name(place)}; it has {_listed(others)}")
    return place


def _meant_without(sections: list[Section]) -> tuple[str, ...]:
    """Take the one aircraft that a file describes, unless the file is whole without it."""
    namespaces = _namespaces(sections)
    if len(namespaces) > 1:
        raise InputError(
            f"it is for several aircraft: {_listed(namespaces)};"
            " choose one with --namespace, or with namespace:= in a launch"
        )
    if _is_complete(_applying(sections, ())):
        return ()
    patterns = [each.parts[:-1] for each in sections if each.names_the_node]
    return next(iter(namespaces or patterns), ())


def _namespaces(sections: list[Section]) -> list[tuple[str, ...]]:
    """List the namespaces, other than the root, that have an aircraft of their own."""
    aircraft = (
        each.parts[:-1]
        for each in sections
        if each.names_the_node or (each.parts[-1] in WILDCARDS and _sets_limits(each))
    )
    return [each for each in dict.fromkeys(aircraft) if each and not {*each} & {*WILDCARDS}]


def _applying(sections: list[Section], place: tuple[str, ...]) -> list[Section]:
    return [each for each in sections if each.applies_in(place)]


def _is_complete(sections: list[Section]) -> bool:
    """Tell whether they hold the settings that have no default."""
    names = {name.partition(".")[0] for each in sections for name in each.parameters}
    return {"min_altitude_m", "terminal_1"} <= names


def _sets_limits(section: Section) -> bool:
    """Tell whether it has names that another program's node is unlikely to share."""
    ours = ("terminal_1.", "min_altitude_m", "max_altitude_m", "fence.")
    return any(name.startswith(ours) for name in section.parameters)


def _is_near_miss(section: Section, *, is_ours: bool) -> bool:
    name = section.parts[-1][:60]
    if name in (*_OUR_OTHER_NODES, NODE_NAME, *WILDCARDS):
        return not section.is_valid
    # Not `area_search` or `mavlink_relay`, which may well have a `strategy` or a `system_id`.
    is_misspelt = difflib.SequenceMatcher(None, name.lower(), NODE_NAME).ratio() > 0.9
    is_extended = "relaysearch" in re.sub(r"[\W_]", "", name.lower())
    return is_misspelt or is_extended or is_ours or ("relay" in name and _sets_limits(section))


def _full_name(namespace: tuple[str, ...]) -> str:
    return "/".join(("", *namespace, NODE_NAME))


def _listed(namespaces: list[tuple[str, ...]]) -> str:
    return ", ".join(map(_full_name, namespaces[:8])) + (" and more" if namespaces[8:] else "")
