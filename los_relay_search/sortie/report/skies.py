"""Each link's learned level over its terminal's sky, drawn like a GPS receiver's sky plot."""

import math
from typing import cast

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.projections.polar import PolarAxes

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.measurement import FREE_SPACE_EXPONENT
from los_relay_search.link.sky.model import Sky
from los_relay_search.sortie.log import Log
from los_relay_search.sortie.report import levels, style, track
from los_relay_search.sortie.report.summary import answer_enu_m
from los_relay_search.sortie.review import Review

_LOWEST_DEG = 10.0  # Lower down, the parking height is six times as far off as it is high.
_LEAST_RISE_M = 10.0  # A terminal on a tower may be as high as the aircraft.
_BEARINGS_RAD = np.radians(np.linspace(0, 360, 121))
_ZENITHS_DEG = np.linspace(0, 90 - _LOWEST_DEG, 33)
_FAR_M = 1e5
_HALO = [withStroke(linewidth=3, foreground="white")]


def skies_figure(review: Review, *, is_wide: bool) -> Figure:
    """Draw both skies, north up and the zenith in the middle. One at least must have readings."""
    log = review.log
    figure = Figure((10.4, 5.4) if is_wide else (4.1, 9.6), layout="constrained")
    views = figure.subplots(*((1, 2) if is_wide else (2, 1)), subplot_kw={"projection": "polar"})
    scale = track.level_scale(
        np.concatenate([_cells_db(log, sky) for sky in log.learned.skies if sky])
    )
    for link, view in enumerate(views):
        axes = cast("PolarAxes", view)
        if sky := log.learned.skies[link]:
            _draw_learned(axes, log, link, scale)
            _draw_cells(axes, log, sky, scale)
        _draw_marks(axes, review, link)
        axes.set(theta_offset=math.pi / 2, theta_direction=-1, ylim=(0, _ZENITHS_DEG[-1]))
        axes.set_title(f"From terminal {link + 1}" + ("" if sky else ": no readings"))
        axes.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
        axes.set_yticks([30, 60], ["60°", "30°"], color=style.INK, size=8, path_effects=_HALO)
        axes.set_axisbelow(False)
        axes.grid(color="white", alpha=0.5, linewidth=0.5)
    label = f"SNR at {levels.shown_height_m(log):.0f} m (dB)"
    style.add_colourbar(figure, scale, list(views), label, is_wide=is_wide)
    style.add_legend(figure, list(views), 7 if is_wide else 2)
    return figure


def _rise_m(log: Log, terminal_m: Vec3) -> float:
    return max(levels.shown_height_m(log) - terminal_m.z, _LEAST_RISE_M)


def _polar(terminal_m: Vec3, points_m: Floats) -> tuple[Floats, Floats]:
    """Return each point's bearing in radians, and its angle from the zenith in degrees."""
    east_m, north_m, up_m = (points_m - np.array(terminal_m)).T
    return np.arctan2(east_m, north_m), np.degrees(np.arctan2(np.hypot(east_m, north_m), up_m))


def _along(terminal_m: Vec3, bearings_rad: Floats, out_m: Floats | float, up_m: float) -> Floats:
    east_m, north_m = (out_m * np.sin(bearings_rad)).ravel(), (out_m * np.cos(bearings_rad)).ravel()
    points_m: Floats = np.column_stack([east_m, north_m, np.full(len(east_m), up_m)]) + terminal_m
    return points_m


def _cells_db(log: Log, sky: Sky) -> Floats:
    """Move each cell's level along its ray to the height shown. Silence is minus infinity."""
    cells, terminal_m = sky.cells, sky.terminal_m
    rises_m = np.maximum(cells.positions_m[:, 2] - terminal_m.z, _LEAST_RISE_M)
    gain_db = 10 * FREE_SPACE_EXPONENT * np.log10(rises_m / _rise_m(log, terminal_m))
    return np.where(cells.heard_share > 0.5, cells.snr_db + gain_db, -math.inf)


def _draw_learned(axes: PolarAxes, log: Log, link: int, scale: ScalarMappable) -> None:
    terminal_m = log.terminals.enu_m[link]
    rise_m, grid = _rise_m(log, terminal_m), (_BEARINGS_RAD, _ZENITHS_DEG)
    out_m = rise_m * np.tan(np.radians(_ZENITHS_DEG))[:, None]
    forecast = log.learned.forecast(link, _along(terminal_m, _BEARINGS_RAD, out_m, rise_m))
    level_db, sight, novelty = (
        values.reshape(len(_ZENITHS_DEG), -1)
        for values in (forecast.mean_db, forecast.sight, forecast.novelty)
    )
    levels.draw_field(axes, grid, level_db, novelty, scale)
    known = np.ma.masked_where(novelty > levels.GUESSED_BEYOND, sight)
    if known.count() and known.min() < 0.5 < known.max():
        skyline = axes.contour(*grid, known, [0.5], colors=style.SKYLINE, linewidths=1.8, zorder=3)
        skyline.set_path_effects(list(_HALO))
    axes.plot([], [], color=style.SKYLINE, linewidth=1.8, label="learned skyline")


def _draw_cells(axes: PolarAxes, log: Log, sky: Sky, scale: ScalarMappable) -> None:
    bearings_rad, zeniths_deg = _polar(sky.terminal_m, sky.cells.positions_m)
    cells_db = _cells_db(log, sky)
    is_heard = np.isfinite(cells_db)
    dots = axes.scatter(bearings_rad[is_heard], zeniths_deg[is_heard], 13, cells_db[is_heard])
    dots.set(norm=scale.norm, cmap=scale.cmap, edgecolor="white", linewidth=0.4, zorder=2.6)
    dots.set_rasterized(True)
    axes.plot([], [], "o", color=style.MUTED, markersize=4, label="measured")
    if not is_heard.all():
        silent = bearings_rad[~is_heard], zeniths_deg[~is_heard]
        axes.plot(*silent, "x", color=style.BLOCKED, markersize=3.5, zorder=2.6, label="silent")


def _draw_marks(axes: PolarAxes, review: Review, link: int) -> None:
    log = review.log
    terminal_m, other_m = log.terminals.enu_m[link], log.terminals.enu_m[1 - link]
    if review.truth:
        bearings_rad = np.radians(np.linspace(0, 360, 1441))
        far_m = _along(terminal_m, bearings_rad, _FAR_M, 0.0)
        far_m[:, 2] = np.maximum(review.truth.lowest_altitude_m(link, far_m), terminal_m.z)
        zeniths_deg = _polar(terminal_m, far_m)[1]
        look = {"color": style.INK, "zorder": 3, **style.outlined(1)}
        axes.plot(bearings_rad, zeniths_deg, label="true skyline", **look)
    if answer_m := answer_enu_m(log):
        label = "relay" if log.relay_enu_m else "best sample"
        axes.plot(*_polar(terminal_m, np.array([answer_m])), label=label, **style.MARKS[label])
    towards = _polar(terminal_m, np.array([other_m]))[0], _ZENITHS_DEG[-1]
    axes.plot(*towards, label="to the other terminal", clip_on=False, **style.MARKS["terminal"])
