"""Draws a forecast: the weakest link's SNR over the city, at two or three heights."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from los_relay_search.report import style
from los_relay_search.study.forecast import MapForecast

_RANGE_DB, _HILLS_RANGE_DB = 24.0, 50.0


def draw_coverage(forecast: MapForecast, title: str, path: Path) -> None:
    """Write the figure, in the format that the path's suffix names."""
    heights_m = forecast.heights_m
    best_m = np.array([forecast.best_m])
    best = int(np.abs(heights_m - (best_m[:, 2] - forecast.city.ground_m(best_m))).argmin())
    layers = sorted(
        {
            0,
            best,
            len(heights_m) // 2 if best in (0, len(heights_m) - 1) else best,
            len(heights_m) - 1,
        }
    )
    best_db = float(forecast.levels_db(best_m).min())
    range_db = _RANGE_DB if forecast.gain_tables else _HILLS_RANGE_DB
    scale = ScalarMappable(Normalize(best_db - range_db, best_db), style.LEVELS)
    with mpl.rc_context(style.RC):
        figure = Figure(figsize=(13, 5.2), layout="constrained")
        views = list(figure.subplots(1, len(layers), sharex=True, sharey=True, squeeze=False)[0])
        for axes, layer in zip(views, layers, strict=True):
            _draw_layer(axes, forecast, layer, scale)
        views[layers.index(best)].plot(
            *forecast.best_m[:2], label="where the search begins", **style.MARKS["relay"]
        )
        views[0].set_ylabel("north, m")
        figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
        if forecast.city.credit:
            figure.text(0.99, 0.01, forecast.city.credit, ha="right", color=style.MUTED, size=7)
        style.add_colourbar(figure, scale, views, "weakest link's SNR, dB", is_wide=True)
        style.add_legend(figure, views, columns=2)
        figure.savefig(path, dpi=130)


def _draw_layer(axes: Axes, forecast: MapForecast, layer: int, scale: ScalarMappable) -> None:
    east_m, north_m = forecast.east_m, forecast.north_m
    axes.pcolormesh(
        east_m,
        north_m,
        forecast.weakest_db[layer],
        clim=scale.get_clim(),
        cmap=scale.cmap,
        rasterized=True,
    )
    window, footprints = (
        shapely.box(east_m[0], north_m[0], east_m[-1], north_m[-1]),
        forecast.city.footprints_enu_m,
    )
    rings = shapely.get_rings(footprints[shapely.intersects(footprints, window)])
    walls = LineCollection(
        list(map(shapely.get_coordinates, rings)), colors="white", linewidths=0.4, alpha=0.5
    )
    axes.add_collection(walls, autolim=False)
    if ground := forecast.city.ground:
        style.add_contours(axes, ground, east_m, north_m, "white")
    for number, (x_m, y_m, _) in enumerate(forecast.terminals_m, 1):
        axes.plot(x_m, y_m, label="terminal", **style.MARKS["terminal"])
        axes.annotate(
            str(number),
            (x_m, y_m),
            (7, 3),
            textcoords="offset points",
            color="white",
            fontweight="bold",
        )
    title = f"At {forecast.heights_m[layer]:.0f} m" + " above the ground" * bool(ground)
    axes.set(title=title, xlabel="east, m", aspect="equal")
