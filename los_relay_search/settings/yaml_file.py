"""Reads YAML as a flat list of entries, and types each value as ROS's own parser does.

PyYAML only finds the structure. Its types are YAML 1.1's, in which `1:30` is 90 and aliases can
swell without limit.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from los_relay_search.errors import InputError
from los_relay_search.textfile import read_text

LARGEST_FILE_BYTES = 1_000_000
MOST_VALUES = 20_000  # Counted with each alias written out.
DEEPEST = 32

_TOO_MANY = f"holds over {MOST_VALUES:,} values, counting aliases; keep only the settings"
_STANDARD_TAG = "tag:yaml.org,2002:"
_MERGE_TAG, _TEXT_TAG = f"{_STANDARD_TAG}merge", f"{_STANDARD_TAG}str"
_TRUE = ("y", "Y", "yes", "Yes", "YES", "true", "True", "TRUE", "on", "On", "ON")
_FALSE = ("n", "N", "no", "No", "NO", "false", "False", "FALSE", "off", "Off", "OFF")
_NULL = ("null", "Null", "NULL", "~")
# ROS takes a tab between words, and PyYAML does not. Quoted text is matched too, to be left alone.
_SEPARATING_TAB = re.compile(r"""'[^'\n]*'|"[^"\n]*"|(?<=\S)[ \t]+""")
_OCTAL = re.compile(r"[-+]?0[0-7]+")
_INTEGER = re.compile(r"[-+]?(?:[1-9][0-9]{0,17}|0[0-7]{0,17}|0[xX][0-9a-fA-F]{1,15})")
_DOTTED_FLOAT = re.compile(r"[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN)")


class Entry(NamedTuple):
    """A scalar or a list, and the keys that lead to it."""

    keys: tuple[yaml.ScalarNode, ...]
    node: yaml.Node

    @property
    def path(self) -> tuple[str, ...]:
        """The keys as text."""
        return tuple(key.value for key in self.keys)

    @property
    def line(self) -> int:
        """The line of its last key, from 1."""
        return int(self.keys[-1].start_mark.line) + 1

    @property
    def is_blank(self) -> bool:
        """Whether nothing at all follows the key."""
        return _is_plain(self.node) and not self.node.value


class Document(NamedTuple):
    """A file's entries in the order written."""

    entries: list[Entry]
    has_aliases: bool


class _Composer(yaml.SafeLoader):
    """Leaves a plain scalar untagged, so that `!!str 5` can be told from `5`."""

    has_aliases = False
    count = 0

    def resolve(self, kind: type, value: str | None, implicit: Any) -> str:  # noqa: ANN401
        if kind is yaml.ScalarNode and implicit[0]:
            return _MERGE_TAG if value == "<<" else ""
        return str(super().resolve(kind, value, implicit))  # type: ignore[no-untyped-call]

    def compose_node(self, parent: yaml.Node | None, index: yaml.Node | int | None) -> yaml.Node:
        self.has_aliases |= self.check_event(yaml.AliasEvent)
        self.count += 1
        if self.count > 2 * MOST_VALUES:  # With their keys.
            raise InputError(_TOO_MANY)
        return super().compose_node(parent, index)


def read_document(path: Path) -> Document:
    """Read a file of `key: value` lines. One that holds anything else has no entries."""
    roots, has_aliases = _compose(read_text(path, LARGEST_FILE_BYTES), str(path))
    mappings = (root for root in roots if isinstance(root, yaml.MappingNode))
    try:
        return Document([entry for root in mappings for entry in _entries(root, ())], has_aliases)
    except InputError as error:
        raise InputError(f"{path}, {error}") from error


def parse_value(name: str, text: str) -> Any:  # noqa: ANN401
    """Return the value of a setting that is given as text, as on a command line."""
    roots, _ = _compose(text, name)
    return value_of(name, roots[0]) if roots else None


def values_by_name(path: Path, entries: list[Entry], skip: int = 0) -> dict[str, Any]:
    """Return values by dotted name, without the first `skip` keys. `null` becomes None."""
    values = {}
    for entry in entries:
        name, place = ".".join(entry.path[skip:]), f"{path}, line {entry.line}"
        if name in values:
            raise InputError(f"{place}: {name} is given twice; keep one")
        if entry.is_blank:
            raise InputError(f"{place}: {name} has no value; give one, or remove the line")
        try:
            values[name] = value_of(name, entry.node)
        except InputError as error:
            raise InputError(f"{place}: {error}") from error
    return values


def value_of(name: str, node: yaml.Node) -> Any:  # noqa: ANN401
    """Return what ROS makes of a value, or refuse one that ROS would silently misread."""
    if node.tag and not node.tag.startswith(_STANDARD_TAG):
        raise InputError(f"{name} has the tag {node.tag[:40]}, which ROS ignores; give a value")
    if isinstance(node, yaml.SequenceNode):
        return [value_of(name, item) for item in node.value]
    if not isinstance(node, yaml.ScalarNode):
        raise InputError(f"{name} holds keys where a value belongs; give numbers in brackets")
    if not _is_plain(node):
        return node.value
    check_not_octal(name, node.value)
    return _plain_value(node.value)


def check_not_octal(name: str, text: str) -> None:
    """Refuse a number whose leading zero changes its value."""
    if _OCTAL.fullmatch(text) and len(text) < 20 and int(text, 8) != int(text):
        raise InputError(
            f"{name} is {text}, which ROS reads as octal: {int(text, 8)}; write {int(text)}"
        )


def _plain_value(text: str) -> object:
    if text in _TRUE + _FALSE:
        return text in _TRUE
    if text in _NULL:
        return None
    if _INTEGER.fullmatch(text):
        return int(text, 16 if "x" in text.lower() else 10)
    if text.isascii() and "_" not in text:  # Python's float takes more than C's does.
        with contextlib.suppress(ValueError):
            return float(text.replace(".", "") if _DOTTED_FLOAT.fullmatch(text) else text)
    return text


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style and node.tag != _TEXT_TAG


def _compose(text: str, place: str) -> tuple[list[yaml.Node], bool]:
    try:
        composer, roots = _Composer(_SEPARATING_TAB.sub(_spaced, text)), []
        while composer.check_node():
            roots.append(composer.get_node())
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{place}{line}: {error.problem}; mend the YAML there") from error
    except InputError as error:
        raise InputError(f"{place} {error}") from error
    except RecursionError as error:
        raise InputError(f"{place} is nested over {DEEPEST} deep; flatten it") from error
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise InputError(f"{place} is not YAML: {error}") from error
    nodes = [root for root in roots if root is not None]
    _check_size(nodes, place)
    return nodes, composer.has_aliases


def _spaced(found: re.Match[str]) -> str:
    return found[0] if found[0][0] in "'\"" else found[0].replace("\t", " ")


def _check_size(roots: list[yaml.Node], place: str) -> None:
    """Count level by level, so that the refusal comes before the aliases are written out."""
    level, count = roots, 0
    for _ in range(DEEPEST):
        below: list[yaml.Node] = []
        for node in level:
            if isinstance(node, yaml.CollectionNode):
                is_list = isinstance(node, yaml.SequenceNode)
                below += node.value if is_list else (value for _, value in node.value)
            if count + len(below) > MOST_VALUES:
                raise InputError(f"{place} {_TOO_MANY}")
        if not below:
            return
        level, count = below, count + len(below)
    raise InputError(f"{place} is nested over {DEEPEST} deep, or an alias holds itself; flatten it")


def _entries(mapping: yaml.MappingNode, above: tuple[yaml.ScalarNode, ...]) -> Iterator[Entry]:
    for key, node in _pairs(mapping):
        if isinstance(node, yaml.MappingNode):
            yield from _entries(node, (*above, key))
        else:
            yield Entry((*above, key), node)


def _pairs(mapping: yaml.MappingNode) -> list[tuple[yaml.ScalarNode, yaml.Node]]:
    """Return a mapping's keys and values, with those that `<<` brings in and it does not set."""
    pairs, merged = [], []
    for key, node in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"line {key.start_mark.line + 1}: a key must be a name; mend it")
        if key.tag != _MERGE_TAG:
            pairs.append((key, node))
            continue
        for source in node.value if isinstance(node, yaml.SequenceNode) else [node]:
            if not isinstance(source, yaml.MappingNode):
                raise InputError(f"line {key.start_mark.line + 1}: << takes keys; mend it")
            merged += _pairs(source)
    taken = {key.value for key, _ in pairs}
    for key, node in merged:
        if key.value not in taken:
            taken.add(key.value)
            pairs.append((key, node))
    return pairs
