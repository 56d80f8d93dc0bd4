"""OpenStreetMap XML, as the API, Overpass and JOSM write it.

Osmium's parser hides an editor's deletions and Overpass's remarks, and refuses `out geom`.
"""

from pathlib import Path
from xml.parsers import expat

from los_relay_search.errors import InputError
from los_relay_search.textfile import read_text
from los_relay_search.world.raw_city import MAX_FILE_BYTES, RawCity, ReadOptions, check_limit
from los_relay_search.world.readers.osm_elements import Element, Elements, Member, corner_at

MAX_XML_ELEMENTS = 10_000_000
MAX_XML_DEPTH = 100

_KINDS = {"node", "way", "relation"}
_CHANGES = "it holds only edits, not the city that they apply to"
_ENDS_EARLY = {
    expat.errors.codes[problem]
    for problem in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
    )
}


def read(path: Path, options: ReadOptions) -> RawCity:
    """Read the buildings, their parts, and whatever else stands up."""
    text = read_text(path, MAX_FILE_BYTES, "cp1252")  # A wrong guess garbles only names.
    check_limit(text.count("<") - text.count("</"), MAX_XML_ELEMENTS, "XML elements", path)
    parser = _Parser(path, options)
    try:
        parser.parse(text)
    except InputError:
        raise
    except (expat.ExpatError, ValueError) as error:
        if isinstance(error, expat.ExpatError) and error.code in _ENDS_EARLY:
            raise InputError(
                f"{path} is incomplete: it is cut short, and is not OpenStreetMap data past line"
                f" {error.lineno}; download it again"
            ) from error
        raise InputError(f"{path} is not OpenStreetMap data ({error}); fetch it again") from error
    del text
    return parser.elements.finish()


class _Parser:
    """Turns expat's events into elements."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.elements = Elements(path, options)
        self._path = path
        self._open: list[str] = []
        self._element = Element({})
        self._number: int | None = None
        self._remark: list[str] = []
        # The declaration may name the encoding that the text was in before we decoded it.
        self._expat = expat.ParserCreate("utf-8")
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.EntityDeclHandler = self._expat.AttlistDeclHandler = self._refuse_declaration

    def parse(self, text: str) -> None:
        """Read a whole document."""
        self._expat.Parse(text.lstrip(), True)  # noqa: FBT003

    def _start(self, name: str, fields: dict[str, str]) -> None:
        parent, element = self._open[-1] if self._open else "", self._element
        self._open.append(name)
        if name == "nd" and parent == "way":
            element.refs.append(int(fields["ref"]) if "ref" in fields else None)
            if "lat" in fields or element.corners:
                element.corners += [None] * (len(element.refs) - len(element.corners) - 1)
                element.corners.append(corner_at(fields.get("lon"), fields.get("lat")))
        elif name in _KINDS and parent not in _KINDS:
            self._begin(name, parent, fields)
        elif name == "tag" and parent in _KINDS:
            element.tags[fields.get("k", "")] = fields.get("v")
        elif name == "nd" and parent == "member" and element.members:
            element.members[-1].corners.append(corner_at(fields.get("lon"), fields.get("lat")))
        elif name == "member" and parent == "relation":
            place = corner_at(fields.get("lon"), fields.get("lat"))
            ref = int(fields["ref"]) if "ref" in fields else None
            kind, role = fields.get("type", "").lower(), fields.get("role", "").lower()
            element.members.append(Member(kind, ref, role, [place] if place else []))
        else:
            self._start_other(name, parent, fields)
        if len(self._open) > MAX_XML_DEPTH:
            check_limit(len(self._open), MAX_XML_DEPTH, "levels of nesting", self._path)

    def _begin(self, kind: str, parent: str, fields: dict[str, str]) -> None:
        is_deleted = (
            parent == "delete"
            or fields.get("action", "").lower() == "delete"
            or fields.get("visible", "").lower() == "false"
        )
        self._number = int(fields["id"]) if "id" in fields else None
        self._element = Element({}, int(fields.get("version") or 0), is_deleted)
        if kind == "node":
            self._element.corners.append(corner_at(fields.get("lon"), fields.get("lat")))

    def _start_other(self, name: str, parent: str, fields: dict[str, str]) -> None:
        incomplete = self.elements.raw.incomplete
        if not parent and not name.lower().startswith("osm"):
            raise ValueError(f"it begins with <{name[:40]}>")
        if name in {"osmChange", "action"} and _CHANGES not in incomplete:
            incomplete.append(_CHANGES)
        elif name in {"remark", "error"}:
            self._expat.CharacterDataHandler = self._remark.append
        elif name == "center" and parent in _KINDS and not self._element.corners:
            self._element.corners.append(corner_at(fields.get("lon"), fields.get("lat")))

    def _end(self, name: str) -> None:
        self._open.pop()
        if name in _KINDS:
            parent = self._open[-1]
            if parent == "old" or parent in _KINDS:  # A diff shows each element before its edit.
                return
            if name == "node":
                self.elements.add_node(self._number, self._element)
            else:
                self.elements.add(name, self._number, self._element)
        elif name in {"remark", "error"}:
            self._expat.CharacterDataHandler = None
            self.elements.raw.note_remark("".join(self._remark))
            self._remark.clear()

    def _refuse_declaration(self, *_: object) -> None:
        raise InputError(
            f"{self._path} declares XML entities or defaults, which can swell without limit;"
            " remove its DOCTYPE"
        )
