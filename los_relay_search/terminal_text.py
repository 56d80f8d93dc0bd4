"""Keeps text from a file from steering the terminal that it is shown on."""

import re
from typing import Any, TextIO

_LONGEST_LINE = 500
# All control characters but tab and newline, lone surrogates, and those that reverse the writing.
_STEERING = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def escaped(text: str) -> str:
    r"""Write each character that a terminal would obey as an escape, such as `\u001b`."""
    return _STEERING.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


def printable(text: object) -> str:
    """Return somebody's text as one short line, with a space for all that cannot be printed."""
    line = str(text)[:_LONGEST_LINE]
    return line if line.isprintable() else "".join(c if c.isprintable() else " " for c in line)


class EscapingStream:
    """A stream through which text passes only escaped."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        """Write the text, escaped."""
        self.stream.write(escaped(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        return getattr(self.stream, name)
