"""Keeps text from a file from steering the terminal that it is shown on."""

import re
from typing import Any, TextIO

# All control characters but tab and newline, lone surrogates, and those that reverse the writing.
_STEERING = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


def escaped(text: str) -> str:
    r"""Write each character that a terminal would obey as an escape, such as `\u001b`."""
    return _STEERING.sub(lambda found: f"\\u{ord(found[0]):04x}", text)


class EscapingStream:
    """A stream through which only printable text passes."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        """Write the text, made printable."""
        self.stream.write(escaped(text))
        return len(text)

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        return getattr(self.stream, name)
