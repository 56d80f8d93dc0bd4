"""Writes a finished study: a plot and a CSV for each figure, and the tables."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from los_relay_search.study.escaping import as_text, markdown
from los_relay_search.study.figures import Figure, Findings
from los_relay_search.study.plots import draw
from los_relay_search.study.statistical import SightModel

_TABLES = {
    "capacity_gbit_s": ("Mean relay capacity in Gbit/s (Figure 7)", 3),
    "capacity_percent_of_grid": ("Capacity, % of the exhaustive 3D search on the 5 m grid", 2),
    "capacity_percent_of_optimum": ("Capacity, % of the true optimum", 2),
    "harvested_percent_of_grid": ("Harvested power, % of the exhaustive 3D search (Figure 11)", 2),
    "path_km": ("Mean path in km (Table II)", 3),
    "search_path_km": ("Mean path in km, without the first climb and the transits", 3),
}


def write_report(findings: Findings, models: Mapping[str, SightModel], folder: Path) -> str:
    """Write every file but the rows, and return the tables as Markdown."""
    for figure in findings.figures():
        draw(figure, folder / f"{figure.name}.png")
        _write_csv(folder / f"{figure.name}.csv", _figure_rows(figure))
    worlds, schemes = findings.worlds, findings.schemes
    summaries = {(w, scheme): findings.summary(w, scheme) for w in worlds for scheme in schemes}
    names = summaries[worlds[0], schemes[0]]
    header = ["world", "scheme", *(name + end for name in names for end in ("", "_ci95"))]
    rows: list[list[str | float]] = [
        [*case, *(number for estimate in summary.values() for number in estimate)]
        for case, summary in summaries.items()
    ]
    _write_csv(folder / "summary.csv", [header, *rows])

    sections = ["Each ± is a 95 % confidence interval."]
    for name, (title, decimals) in _TABLES.items():
        cells = [[s, *(summaries[w, s][name].text(decimals) for w in worlds)] for s in schemes]
        sections += [f"## {title}", markdown([["scheme", *worlds], *cells])]
    fits = [[name, *(f"{getattr(models[w], name):.4g}" for w in worlds)] for name in "ab"]
    sections += ["## The statistical method's fit", markdown([["", *worlds], *fits])]
    text = "\n\n".join(sections)
    (folder / "tables.md").write_text(text + "\n", encoding="utf-8")
    return text


def _figure_rows(figure: Figure) -> list[list[str | float]]:
    columns = [
        axis[0] + end for axis in (figure.x_axis, figure.y_axis) if axis for end in ("", "_ci95")
    ]
    return [
        ["world", "scheme", *columns, "note"],
        *([p.world, p.scheme, *(p.x or ()), *p.y, p.note] for p in figure.points),
    ]


def _write_csv(path: Path, rows: Iterable[Sequence[str | float]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows(map(_cell, row) for row in rows)


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return as_text(value)
    return "" if math.isnan(value) else f"{value:.6g}"
