"""Each link's learned level over its terminal's sky, drawn like a GPS receiver's sky plot."""

import math
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.projections.polar import PolarAxes

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.radio_map.model import RadioMap
from los_relay_search.link.readings.measurement import FREE_SPACE_EXPONENT
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.report import levels, style, track
from los_relay_search.report.summary import answer_enu_m

_LOWEST_DEG = 10.0  # Lower down, the parking height is six times as far off as it is high.
_LEAST_RISE_M = 10.0  # A terminal on a tower may be as high as the aircraft.
_BEARINGS_RAD = np.radians(np.linspace(0, 360, 121))
_ZENITHS_DEG = np.linspace(0, 90 - _LOWEST_DEG, 33)
_FAR_M = 1e5
_HALO = [withStroke(linewidth=3, foreground="white")]


def skies_figure(review: Review, *, is_wide: bool) -> Figure:
    """Draw each sky, north up and the zenith in the middle. One at least must have readings."""
    log = review.log
    figure, views = _layout(len(log.links), is_wide=is_wide)
    scale = track.level_scale(
        np.concatenate(
            [_cells_db(log, sky) for sky in log.learned.skies if isinstance(sky, RadioMap)]
        )
    )
    for link, view in enumerate(views):
        axes = cast("PolarAxes", view)
        if isinstance(sky := log.learned.skies[link], RadioMap):
            _draw_learned(axes, log, link, sky.terminal_m, scale)
            _draw_cells(axes, log, sky, scale)
        if stay := log.stays[link]:
            _draw_marks(axes, review, link, stay.place_enu_m)
        axes.set(theta_offset=math.pi / 2, theta_direction=-1, ylim=(0, _ZENITHS_DEG[-1]))
        axes.set_title(_title(log, link))
        axes.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
        axes.set_yticks([30, 60], ["60°", "30°"], color=style.INK, size=8, path_effects=_HALO)
        axes.set_axisbelow(False)
        axes.grid(color="white", alpha=0.5, linewidth=0.5)
    label = f"SNR at {levels.shown_height_m(log):.0f} m (dB)"
    style.add_colourbar(figure, scale, list(views), label, is_wide=is_wide)
    style.add_legend(figure, list(views), 7 if is_wide else 2)
    return figure


def _layout(count: int, *, is_wide: bool) -> tuple[Figure, list[Axes]]:
    columns = (2 if count == 4 else min(count, 3)) if is_wide else 1
    rows = math.ceil(count / columns)
    row_inches = 3.3 if columns == 3 else 4.7 if is_wide else 4.0
    size = (10.4, rows * row_inches + 0.7) if is_wide else (4.1, rows * row_inches + 1.6)
    figure = Figure(size, layout="compressed" if count == 1 else "constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1, polar=True) for n in range(count)]


def _title(log: FlightLog, link: int) -> str:
    title, stay = f"From terminal {link + 1}", log.stays[link]
    if stay is None:
        return f"{title}: no position"
    if log.learned.skies[link] is None:
        return f"{title}: no readings" + (" at rest" if log.trails[link].moves else "")
    if log.is_moving(link):
        return f"{title}, until {stay.until_s - log.began_s:.0f} s"
    has_come = stay is not log.trails[link].stays[0]
    return f"{title}, since {stay.from_s - log.began_s:.0f} s" if has_come else title


def _rise_m(log: FlightLog, terminal_m: Vec3) -> float:
    return max(levels.shown_height_m(log) - terminal_m.z, _LEAST_RISE_M)


def _polar(terminal_m: Vec3, points_m: Floats) -> tuple[Floats, Floats]:
    """Return each point's bearing in radians, and its angle from the zenith in degrees."""
    east_m, north_m, up_m = (points_m - np.array(terminal_m)).T
    return np.arctan2(east_m, north_m), np.degrees(np.arctan2(np.hypot(east_m, north_m), up_m))


def _along(terminal_m: Vec3, bearings_rad: Floats, out_m: Floats | float, up_m: float) -> Floats:
    east_m, north_m = (out_m * np.sin(bearings_rad)).ravel(), (out_m * np.cos(bearings_rad)).ravel()
    points_m: Floats = np.column_stack([east_m, north_m, np.full(len(east_m), up_m)]) + terminal_m
    return points_m


def _cells_db(log: FlightLog, sky: RadioMap) -> Floats:
    """Move each cell's level along its ray to the height shown. Silence is minus infinity."""
    cells, terminal_m = sky.cells, sky.terminal_m
    rises_m = np.maximum(cells.positions_m[:, 2] - terminal_m.z, _LEAST_RISE_M)
    gain_db = 10 * FREE_SPACE_EXPONENT * np.log10(rises_m / _rise_m(log, terminal_m))
    return np.where(cells.heard_share > 0.5, cells.snr_db + gain_db, -math.inf)


def _draw_learned(
    axes: PolarAxes, log: FlightLog, link: int, terminal_m: Vec3, scale: ScalarMappable
) -> None:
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


def _draw_cells(axes: PolarAxes, log: FlightLog, sky: RadioMap, scale: ScalarMappable) -> None:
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


def _draw_marks(axes: PolarAxes, review: Review, link: int, terminal_m: Vec3) -> None:
    log = review.log
    if review.truth:
        bearings_rad = np.radians(np.linspace(0, 360, 1441))
        far_m = _along(terminal_m, bearings_rad, _FAR_M, 0.0)
        far_m[:, 2] = np.maximum(review.truth.lowest_altitude_m(terminal_m, far_m), terminal_m.z)
        zeniths_deg = _polar(terminal_m, far_m)[1]
        look = {"color": style.INK, "zorder": 3, **style.outlined(1)}
        axes.plot(bearings_rad, zeniths_deg, label="true skyline", **look)
    if (answer_m := answer_enu_m(log)) and not log.is_moving(link):
        label = "relay" if log.relay_enu_m else "best sample"
        axes.plot(*_polar(terminal_m, np.array([answer_m])), label=label, **style.MARKS[label])
    if others_m := [place_m for other, place_m in log.places_enu_m.items() if other != link]:
        towards = _polar(terminal_m, np.array(others_m))[0], [_ZENITHS_DEG[-1]] * len(others_m)
        label = "to the other terminal" + ("s" if len(log.links) > 2 else "")
        axes.plot(*towards, label=label, clip_on=False, **style.MARKS["terminal"])
