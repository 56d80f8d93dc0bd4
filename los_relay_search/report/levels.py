"""Learned levels as fields of colour, and the map of the weakest link at the parking height."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from los_relay_search.geometry.vector import Floats
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.report import maps, style, track
from los_relay_search.report.summary import answer_enu_m

GUESSED_BEYOND = 0.7  # `Forecast.novelty` at which the nearest reading's correlation is a half.
_MAP_POINTS = 80
_BANDS = 24
_VEIL = (1.0, 1.0, 1.0, 0.68)
_HATCH: dict[str, Any] = {"edgecolor": "white", "linewidth": 0, "hatch": "////"}


def shown_height_m(log: FlightLog) -> float:
    """Return the height that levels are drawn for: the answer's, or else the floor."""
    answer_m = answer_enu_m(log)
    return log.airspace.height_of(answer_m) if answer_m else log.settings.min_altitude_m


def draw_field(
    axes: Axes,
    grid: tuple[Floats, Floats],
    level_db: Floats,
    novelty: Floats,
    scale: ScalarMappable,
) -> None:
    """Colour the level on a grid, and fade and hatch what is far from every reading."""
    bands_db = np.linspace(*scale.get_clim(), _BANDS + 1)
    field = axes.contourf(
        *grid, level_db, bands_db, norm=scale.norm, cmap=scale.cmap, extend="both"
    )
    field.set(zorder=0, rasterized=True, antialiased=False)
    if novelty.max() > GUESSED_BEYOND:
        veil = axes.contourf(*grid, novelty, [GUESSED_BEYOND, novelty.max() + 1], colors=[_VEIL])
        veil.set(zorder=0.1, rasterized=True, **_HATCH)
    axes.fill([], [], label="not measured: a guess", facecolor="#c3cfda", **_HATCH)


def _layout(keys: str, *, is_wide: bool) -> tuple[Figure, dict[str, Axes]]:
    """Put the large view, A, beside a small one for each key."""
    figure = Figure((10.4, 7.0) if is_wide else (4.1, 5.5), layout="constrained")
    if not keys:
        return figure, figure.subplot_mosaic("A")
    columns = 1 if len(keys) <= 3 else 2
    rows = math.ceil(len(keys) / columns)
    cells = keys.ljust(rows * columns, ".")
    mosaic = ";".join("A" + cells[row * columns : (row + 1) * columns] for row in range(rows))
    ratios = (1.075 * rows, *[1] * columns)
    return figure, figure.subplot_mosaic(mosaic, width_ratios=ratios, gridspec_kw={"hspace": 0.06})


def weakest_figure(review: Review, *, is_wide: bool) -> Figure:
    """Map the weakest served link; on a wide screen each one too, to show which limits it where."""
    log = review.log
    centre_m, half_m = maps.window_m(review)
    east_m, north_m = np.add.outer(centre_m, np.linspace(-half_m, half_m, _MAP_POINTS))
    points_m = np.stack(np.meshgrid(east_m, north_m, shown_height_m(log)), axis=-1).reshape(-1, 3)
    points_m[:, 2] += log.airspace.ground_m(points_m[:, 0], points_m[:, 1])
    forecasts = [log.learned.forecast(link, points_m) for link in log.served]
    levels_db = np.reshape([each.mean_db for each in forecasts], (len(forecasts), _MAP_POINTS, -1))
    novelty = np.reshape([each.novelty for each in forecasts], levels_db.shape)
    fields = {"A": ("The weakest link", levels_db.min(axis=0), novelty.max(axis=0))}
    keys = "BCDEFGHI"[: len(forecasts)] if is_wide and len(forecasts) > 1 else ""
    for column, key in enumerate(keys):
        fields[key] = f"Link {log.served[column] + 1}", levels_db[column], novelty[column]
    figure, views = _layout(keys, is_wide=is_wide)
    _, weakest_db, remoteness = fields["A"]
    scale = track.level_scale(weakest_db[remoteness <= max(GUESSED_BEYOND, remoteness.min())])
    track_m = log.track[track.thinned_rows(log), 1:3].T
    for key, (title, *field) in fields.items():
        axes = views[key]
        draw_field(axes, (east_m, north_m), field[0], field[1], scale)
        axes.set(title=title, xlim=east_m[[0, -1]], ylim=north_m[[0, -1]], aspect="equal")
        line = style.outlined(0.8 if key == "A" else 0.4)
        axes.plot(*track_m, color=style.INK, label="track", **line)
        only = None if key == "A" or len(keys) <= 2 else log.served[keys.index(key)]
        maps.draw_places(axes, review, lambda places_m: np.array(places_m)[:, :2].T, only)
        if key != "A":
            axes.set(xticks=[], yticks=[])
    views["A"].set(xlabel="east of take-off (m)", ylabel="north of take-off (m)")
    if log.ground:
        style.add_contours(views["A"], log.ground, east_m, north_m, style.INK)
    if review.truth:
        roofs = maps.roofs(review.truth, centre_m, half_m)
        roofs.set(facecolor="none", edgecolor=style.INK, alpha=0.3, zorder=0.2, rasterized=True)
        views["A"].add_collection(roofs, autolim=False)
    label = f"SNR at {shown_height_m(log):.0f} m{' over the ground' * bool(log.ground)} (dB)"
    style.add_colourbar(figure, scale, list(views.values()), label, is_wide=is_wide)
    style.add_legend(figure, [views["A"]], 8 if is_wide else 3)
    return figure
