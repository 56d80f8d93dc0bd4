"""The look that all the charts share. The colours stay apart for colour-blind readers."""

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Floats
from los_relay_search.terminal_text import printable

INK, MUTED, RULE = "#1c2430", "#66707e", "#dfe3e8"
CLEAR, HALF, BLOCKED, UNKNOWN = "#00896b", "#e9a820", "#c8372d", "#9aa3af"
TERMINAL, OTHER = "#1f62c4", "#8a3ffc"
LEVELS, SKYLINE = "viridis", "#d6208f"
ROOFS = ("#eceef1", "#a9b1bc")
UNSERVED: dict[str, Any] = {"color": HALF, "alpha": 0.22, "linewidth": 0, "zorder": 0}

_CREDIT_COLUMNS_PER_INCH, _MOST_CREDIT_LINES = 16.4, 6
_MARK = {"linestyle": "none", "markeredgecolor": "white", "markeredgewidth": 0.9, "zorder": 5}
MARKS: dict[str, dict[str, Any]] = {
    "terminal": {**_MARK, "marker": "^", "markersize": 10, "color": TERMINAL},
    "not served": {**_MARK, "marker": "^", "markersize": 10, "color": BLOCKED},
    "set off from": {
        **_MARK,
        "marker": "^",
        "markersize": 8,
        "color": "white",
        "markeredgecolor": TERMINAL,
        "zorder": 4.9,
    },
    "take-off": {**_MARK, "marker": "s", "markersize": 6, "color": MUTED},
    "start": {**_MARK, "marker": "o", "markersize": 7, "color": INK},
    "relay": {**_MARK, "marker": "*", "markersize": 16, "color": INK},
    "best sample": {**_MARK, "marker": "D", "markersize": 8, "color": INK},
    "best with other settings": {**_MARK, "marker": "D", "markersize": 8, "color": OTHER},
    "true optimum": {
        **_MARK,
        "marker": "o",
        "markersize": 11,
        "fillstyle": "none",
        "zorder": 6,
        "markeredgecolor": TERMINAL,
        "markeredgewidth": 1.5,
    },
}
AIRCRAFT: dict[str, Any] = {**_MARK, "marker": "X", "markersize": 11, "color": SKYLINE}
FENCE: dict[str, Any] = {"fill": False, "hatch": "////", "color": BLOCKED, "alpha": 0.45, "lw": 0.8}

RC: dict[Any, Any] = {
    "font.size": 9,
    "text.color": INK,
    "text.parse_math": False,  # A dollar sign in somebody's text is a dollar sign.
    "text.usetex": False,
    "axes.edgecolor": RULE,
    "axes.labelcolor": MUTED,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#eef0f3",
    "xtick.color": RULE,
    "ytick.color": RULE,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.5,
    "lines.solid_capstyle": "round",
    "svg.hashsalt": "los_relay_search",
}


@contextmanager
def applied() -> Iterator[None]:
    """Draw in this style."""
    with mpl.rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def add_credit(figure: Figure, credit: str) -> None:
    """Put the credit for a city's data, if it has one, above a figure."""
    if credit:
        # Matplotlib's own wrapping takes dollar signs for a formula, whatever the style says.
        columns = int(_CREDIT_COLUMNS_PER_INCH * figure.get_figwidth())
        lines = textwrap.fill(printable(credit), columns, max_lines=_MOST_CREDIT_LINES)
        figure.suptitle(lines, x=0.995, ha="right", size=6.5, color=MUTED)


def outlined(width: float) -> dict[str, Any]:
    """Return the look of a line that must show on dark colours too."""
    outline = withStroke(linewidth=width + 1, foreground="white", alpha=0.7)
    return {"linewidth": width, "path_effects": [outline]}


def add_legend(figure: Figure, views: list[Axes], columns: int, markerscale: float = 0.8) -> None:
    """Put one legend under a figure, with each label of its views once."""
    handles = {
        label: handle
        for axes in views
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=columns,
        markerscale=markerscale,
    )


def add_colourbar(
    figure: Figure, scale: ScalarMappable, views: list[Axes], label: str, *, is_wide: bool
) -> None:
    """Put a scale beside the views, or on a phone above them."""
    side = "right" if is_wide else "top"
    bar = figure.colorbar(
        scale, ax=views, location=side, label=label, shrink=0.75, aspect=32, pad=0.02, extend="both"
    )
    bar.outline.set_visible(False)


def add_contours(axes: Axes, ground: Ground, east_m: Floats, north_m: Floats, colour: str) -> None:
    """Draw the ground's contours over a grid, labelled with the model's own heights."""
    heights_m = ground.height_m(*np.meshgrid(east_m, north_m)) + ground.datum_m
    if np.ptp(heights_m) >= 1:
        lines = axes.contour(
            east_m, north_m, heights_m, 8, colors=colour, linewidths=0.4, alpha=0.6
        )
        lines.set_zorder(1.1)
        axes.clabel(lines, list(lines.levels)[::2], fontsize=6, fmt="%d")
