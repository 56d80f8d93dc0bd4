"""Rewrites the table of parameters in docs/interface.md from their declarations."""

import re
from dataclasses import MISSING
from pathlib import Path

from los_relay_search.settings.declare import Declaration, declarations
from los_relay_search.settings.schema import Settings, number_in

PAGE = Path(__file__).resolve().parents[1] / "docs" / "interface.md"
BETWEEN_MARKS = re.compile(r"(?<=<!-- make docs -->\n).*(?=<!-- end -->)", re.DOTALL)


def row(declared: Declaration) -> str:
    """Make one line of the table. It stands for both terminals, or both links."""
    default = declared.default
    if default is MISSING:
        shown = "required"
    elif default in (None, "", ()):
        shown = "unset"
    elif isinstance(default, str):
        shown = f"`{default}`"
    else:
        shown = str(default).lower() if isinstance(default, bool) else f"{default:g}"
    line = f"| `{declared.name}` | {shown} | {declared.allowed} | {declared.description} |\n"
    return re.sub(r"(terminal|link)_1", r"\1_N", line)


def current_page() -> str:
    """Return the page as it should be."""
    rows = [row(each) for each in declarations(Settings) if number_in(each.name) < 2]
    table = "".join(["| Name | Default | Values | Meaning |\n", "|---|---|---|---|\n", *rows])
    return BETWEEN_MARKS.sub(lambda _: table, PAGE.read_text("utf-8"))


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
