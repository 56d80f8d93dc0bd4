"""Puts names that came from users into CSV and Markdown, where they must stay text."""

import re
from collections.abc import Sequence


def as_text(name: str) -> str:
    """Keep a spreadsheet from running a name as a formula. A plain number is harmless."""
    is_formula = re.match(r"[=+\-@\t\r]", name) and not re.fullmatch(r"-[\d.]+", name)
    return f"'{name}" if is_formula else name


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table, header first, that also reads well in a terminal."""
    rows = [[re.sub(r"([\\|<>\[\]`*])", r"\\\1", cell) for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = [
        [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]
        for row in (rows[0], rule, *rows[1:])
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
