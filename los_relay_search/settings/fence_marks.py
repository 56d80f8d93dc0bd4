"""What a fence file says about an area besides its shape: its kind, and its radius's unit.

There is no end to the ways of writing "do not fly here". So this lists what is harmless, and
doubts all the rest.
"""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from los_relay_search.errors import InputError

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_MEANS_KEEP_OUT = {"keepout": True, "inclusion": False}
# A key is harmless if it has no other words: those of labels, bookkeeping, sizes and styles.
_HARMLESS = re.compile(
    r"name|title|label|desc|description|comments?|notes?|remarks?|text|snippet|lang|en"
    r"|(object|global|feature|[fgou]|[gu]u)?id|ogc|osm|index|number|no|version|path|layer|url"
    r"|created?|creation|creator|updated?|modified|edit(ed|or)?|last|drawn|surveyed|at|by|on|user"
    r"|date|time|timestamp|year|author|owner|operator|pilot|contact|phone|email|organi[sz]ation"
    r"|site|project|mission|field|location|address|city|country|source|generator|meta(data)?"
    r"|attribution|copyright|licen[cs]e|features|total|count|matched|returned|stamp|links"
    r"|exceeded|transfer|limit|gx|media|folder|bbox|crs|xy|coordinate|resolution|precision"
    r"|shape|st|area|perimeter|leng(th)?|radius|cent(er|re)|lat|lon|lng|units?|uom|k?m|ha|sq|acres"
    r"|max|min|alt|altitude|height|elevation|agl|amsl|ft"
    r"|stroke|fill|colou?r|opacity|width|weight|marker|size|symbol|icon|style|hash|map|line|dash"
    r"|array|umap|options|leaflet|tessellate|extrude|visibility|visible|draw|order"
)
_NO_FLY = re.compile(
    r"\b(no ?(fly|flight|go|drone|entry|uas|uav)|(not|don ?t) (fly|enter)|(keep|stay) ?(out|away)"
    r"|off ?limits|nfz|frz|tfr|ctr|control zone|geo ?zone|exclu[ds]|prohib|restrict|forbid|banned"
    r"|not (allowed|permitted)|disallow|den(y|ied)|closed|blocked|red zone|drone free|ban\b|danger"
    r"|hazard|avoid|obstacle|authori[sz]ation|interdit|vietat|proib|zakaz)|nofly|keepout"
    r"|verbo[td]|sperr|kielto|f[oö]rbud|keel[ud]"
)
_KEEP_IN = re.compile(
    r"(is)?(keepin|inclu(sion|ded?)|allowed|permitted|fly(ing)?|flight|operating)(area|zone)?"
    r"|(geo)?fence|boundary|norestriction"
)
_SHAPES = ("polygon", "rectangle", "circle", "shape")  # Drawing tools note which was used.
_OF_A_CEILING = re.compile(r"max|limit$")
_METRES = re.compile(r"m|met(er|re)s?")
_OTHER_UNITS = re.compile(
    r"km|kilomet(er|re)s?|ft|feet|foot|yd|yards?|mi|nmi?|(nautical|statute)?miles?|deg(rees?)?"
    r"|radians?"
)
_OF_A_UNIT = re.compile(r"units?\b|uom|measure")
_OF_A_SIZE = re.compile(r"radius|diameter")
_NOT_OF_A_RADIUS = re.compile(
    r"\b(alt|height|elev|upper|lower|ceiling|floor|vertical|layer|speed|area|marker|point radius"
    r"|lang|state|country)"
)
_LEAST_BARE_RADIUS_M = 1.0  # Less is surely in kilometres, as Turf takes it, or in degrees.


class Member(NamedTuple):
    """A value of the file that is no list and no object, with the keys that lead to it."""

    path: tuple[str, ...]
    value: Any

    @property
    def key(self) -> str:
        """Its own key, whatever the case and the punctuation."""
        return _words(self.path[-1]).replace(" ", "")

    @property
    def word(self) -> str:
        """Its value, likewise."""
        return _words(self.value).replace(" ", "")

    def __str__(self) -> str:
        return f"{json.dumps('.'.join(self.path)[:40])}: {json.dumps(self.value)[:40]}"


def members_of(item: dict[str, Any], *, but: Sequence[str] = ()) -> list[Member]:
    """Return all that an object and its `properties` say, apart from some keys."""
    rest = {key: value for key, value in item.items() if key not in (*but, "properties")}
    properties = item.get("properties")
    path = () if isinstance(properties, dict) else ("properties",)
    return [*_leaves(properties, path), *_leaves(rest, ())]


def kind_of_area(own: list[Member], shared: list[Member]) -> tuple[bool | None, Member | None]:
    """Return whether an area is marked as a keep-out, if at all, and what may be another mark.

    `shared` is what its collection says, which the area's own mark outranks.
    """
    if marks := _marks(own):
        return any(marks), None
    if any(marks := _marks(shared)):
        return True, None
    doubts = (each for each in (own if marks else own + shared) if not _is_harmless(each))
    # What plainly says "no fly" is the most use to name.
    return False if marks else None, max(doubts, key=_says_no_fly, default=None)


def forbids(message: Member) -> bool:
    """Tell whether a text speaks of a ban, or of needing a permission."""
    words = re.sub(
        r"\b(no|without) (restriction|authori[sz]ation|permission)", "", _words(message.value)
    )
    return bool(_NO_FLY.search(words)) or "permission" in words


def check_metres(radius: Member, members: list[Member]) -> None:
    """Refuse a radius that may not be in metres. A unit is not applied: it may be a height's."""
    is_bare = radius.key == "radius"
    others = [
        each
        for each in members
        if each != radius and not _NOT_OF_A_RADIUS.search(_words(each.path))
    ]
    if not is_bare and any(each.key == "radius" for each in others):
        return  # Any unit is that one's.
    for each in others:
        keys = _words(each.path)
        is_unit = _OF_A_UNIT.search(keys) or _OTHER_UNITS.fullmatch(each.word)
        if _METRES.fullmatch(each.word):
            is_bare = False
        elif is_unit or (radius.key == "radius" and _is_other_size(each, radius)):
            raise InputError(
                f"a circle has {each}; give its size in metres alone, and no other unit"
            )
    if is_bare and 0 < number(radius.value) < _LEAST_BARE_RADIUS_M:
        raise InputError(f"a circle has {radius}, which is hardly metres; give it in metres")


def number(value: object) -> float:
    """Read a number, which may be in quotes."""
    try:
        return float(str(value))
    except ValueError:
        raise InputError(f"{str(value)[:20]!r} is no number such as 12.5") from None


def _is_other_size(member: Member, radius: Member) -> bool:
    is_the_same = member.key == radius.key and member.value == radius.value
    return bool(_OF_A_SIZE.search(_words(member.path))) and not is_the_same


def _leaves(value: object, path: tuple[str, ...]) -> Iterator[Member]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, (*path, key))
    elif isinstance(value, list):
        for item in value:
            yield from _leaves(item, path)
    elif value not in (None, ""):  # A table's empty cell says nothing.
        yield Member(path, value)


def _marks(members: list[Member]) -> list[bool]:
    marks = [each for each in members if len(each.path) == 1 and each.key in _MEANS_KEEP_OUT]
    for each in marks:
        if _truth(each) is None:
            raise InputError(
                f"keep_out and inclusion are true or false, not {str(each.value)[:20]!r}"
            )
    return [_truth(each) == _MEANS_KEEP_OUT[each.key] for each in marks]


def _is_harmless(member: Member) -> bool:
    if _KEEP_IN.fullmatch(member.key) and (truth := _truth(member)) is not None:
        return truth
    if _NO_FLY.search(_words(member.path)):
        return member.word in ("false", "no", "none", "norestriction")
    if _OF_A_CEILING.search(member.key) and re.fullmatch(r"0(\.0*)?\D*", str(member.value)):
        return False  # That is how a map of ceilings says "no fly".
    if _KEEP_IN.fullmatch(member.word) or member.word in _SHAPES:
        return True
    words = _words(member.path).replace("altitude mode", "altitude").split()  # That is KML's.
    has_plain_keys = bool(words) and all(map(_HARMLESS.fullmatch, words))
    return has_plain_keys and not _says_no_fly(member)


def _says_no_fly(member: Member) -> bool:
    return bool(_NO_FLY.search(_words((*member.path, member.value))))


def _truth(member: Member) -> bool | None:
    return _TRUTHS.get(str(member.value).strip().lower())


def _words(value: object) -> str:
    """Part camelCase, snake_case and the like into lower-case words, with no digits."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", str(value))
    return " ".join(re.findall(r"[^\W\d_]+", parted.lower()))
