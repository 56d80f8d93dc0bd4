"""Draws a study's figures. Every error bar is a 95 % confidence interval."""

import math
from pathlib import Path

import matplotlib as mpl
import matplotlib.figure
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from los_relay_search.study.figures import Figure, Point

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_STYLES = {
    "plane": ("#0072B2", "o", "-"),
    "staged": ("#D55E00", "s", "-"),
    "staged as printed": ("#332288", "D", "--"),
    "skyline": ("#009E73", "^", "-"),
    "exhaustive 3D": ("#777777", "x", "--"),
    "exhaustive horizontal": ("#CC79A7", "v", "--"),
    "exhaustive vertical": ("#56B4E9", "+", "--"),
    "statistical": ("#E69F00", "*", "--"),
    "true optimum": ("#000000", "", ":"),
}
_SPARE_COLOURS = ("#882255", "#999933", "#44AA99")
_PANELS_IN_A_ROW = 4


def draw(figure: Figure, path: Path) -> None:
    """Save a figure: grouped bars, or a panel of curves for each world."""
    worlds = list(dict.fromkeys(point.world for point in figure.points))
    schemes = list(dict.fromkeys(point.scheme for point in figure.points))
    styles = {
        scheme: _STYLES.get(scheme, (_SPARE_COLOURS[number % len(_SPARE_COLOURS)], "P", "-"))
        for number, scheme in enumerate(schemes)
    }
    rows = math.ceil(len(worlds) / _PANELS_IN_A_ROW) if figure.x_axis else 1
    with mpl.rc_context({"text.parse_math": False, "axes.axisbelow": True, "grid.alpha": 0.3}):
        canvas = matplotlib.figure.Figure((11, 1 + 3.2 * rows), layout="constrained")
        if figure.x_axis is None:
            _draw_bars(canvas.add_subplot(), figure.points, worlds, styles)
        for number, world in enumerate(worlds if figure.x_axis else []):
            axes = canvas.add_subplot(rows, min(len(worlds), _PANELS_IN_A_ROW), number + 1)
            _draw_curves(axes, figure, world, styles)
        for axes in canvas.axes[::_PANELS_IN_A_ROW]:
            axes.set_ylabel(figure.y_axis[1])
        handles, _ = canvas.axes[0].get_legend_handles_labels()
        canvas.legend(handles, schemes, loc="outside lower center", ncols=4, frameon=False)
        canvas.suptitle(figure.title)
        canvas.savefig(path, dpi=100, metadata={"Software": None})


def _draw_bars(
    axes: Axes, points: list[Point], worlds: list[str], styles: dict[str, tuple[str, str, str]]
) -> None:
    width = 0.85 / len(styles)
    for number, (scheme, (colour, _, _)) in enumerate(styles.items()):
        values, errors = np.array([point.y for point in points if point.scheme == scheme]).T
        places = np.arange(len(worlds)) + (number - (len(styles) - 1) / 2) * width
        axes.bar(places, values, 0.92 * width, yerr=errors, color=colour, label=str(number))
    axes.set_xticks(range(len(worlds)), worlds)
    axes.grid(axis="y")


def _draw_curves(
    axes: Axes, figure: Figure, world: str, styles: dict[str, tuple[str, str, str]]
) -> None:
    for number, (scheme, (colour, marker, line)) in enumerate(styles.items()):
        points = [p for p in figure.points if (p.world, p.scheme) == (world, scheme)]
        (x, x_error), (y, y_error) = np.array([(p.x, p.y) for p in points]).transpose(1, 2, 0)
        axes.errorbar(x, y, y_error, x_error, fmt="none", ecolor=colour, elinewidth=0.7, alpha=0.6)
        axes.plot(x, y, color=colour, marker=marker, ms=4, ls=line, lw=1.3, label=str(number))
        for point, *place in zip(points, x, y, strict=True):
            axes.annotate(point.note, tuple(place), (3, 3), textcoords="offset points", fontsize=7)
    if figure.is_log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.set(title=world, xlabel=figure.x_axis and figure.x_axis[1])
    axes.grid()
