"""Draws a plan: where the needs are met, and what each link's path passes over."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import AutoLocator

from los_relay_search.report import style
from los_relay_search.study.assessment import GO, MARGINAL, Assessment, LinkOutlook
from los_relay_search.terminal_text import printable

_RANGE_DB, _HILLS_RANGE_DB = 20.0, 40.0  # Either side of the need.
_VERDICT_COLOURS = {GO: style.CLEAR, MARGINAL: "#8a5c00"}
_LAUNCH: dict[str, Any] = style.MARKS["start"] | {"color": style.OTHER, "zorder": 4}
_TAKE_OFF: dict[str, Any] = style.MARKS["take-off"] | {"markersize": 8, "color": style.SKYLINE}
_FENCE: dict[str, Any] = {"colors": style.BLOCKED, "linestyles": "--", "linewidths": 1.3}
_HALO = [withStroke(linewidth=3, foreground="white")]


def draw_plan(plan: Assessment, subject: str, path: Path) -> None:
    """Write the figure, in the format that the path's suffix names."""
    count = len(plan.links)
    columns = 1 if count <= 4 else 2
    with style.applied():
        figure = Figure(figsize=(9.5 + 3.5 * columns, 7.6), layout="constrained")
        ratios = 7.5, 2 + 3.5 * columns
        left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=ratios)[0]
        _draw_map(above := left.subplots(), plan)
        above.set_title(printable(subject))
        left.legend(loc="outside lower center", ncols=3, markerscale=0.8)
        rows = max(math.ceil(count / columns), 2)
        for number, link in enumerate(plan.links, 1):
            _draw_profile(axes := right.add_subplot(rows, columns, number), plan, link)
        right.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        title = textwrap.fill(printable(f"{plan.verdict.upper()}: {plan.reason}"), 135, max_lines=3)
        colour = _VERDICT_COLOURS.get(plan.verdict, style.BLOCKED)
        figure.suptitle(title, x=0.01, ha="left", weight="bold", size=11, color=colour)
        credit = textwrap.shorten(printable(plan.forecast.city.credit), 200)
        figure.supxlabel(credit, x=0.99, ha="right", color=style.MUTED, size=7)
        figure.savefig(path, dpi=130)


def _draw_map(axes: Axes, plan: Assessment) -> None:
    forecast, city = plan.forecast, plan.forecast.city
    east_m, north_m = forecast.east_m, forecast.north_m
    range_db = _HILLS_RANGE_DB if forecast.is_far else _RANGE_DB
    scale = ScalarMappable(Normalize(-range_db, range_db), "BrBG")
    margin_db = np.fmax.reduce(forecast.least_margin_db)
    axes.pcolormesh(
        east_m,
        north_m,
        margin_db,
        clim=scale.get_clim(),
        cmap=scale.cmap,
        alpha=0.65,
        rasterized=True,
    )
    bar = axes.figure.colorbar(scale, ax=axes, shrink=0.7, aspect=32, extend="both", alpha=0.65)
    bar.set_label("least margin over need at the best height (dB)")
    bar.outline.set_visible(False)
    take_off_m = city.frame.to_enu(plan.launch.place)
    in_view_m = [(east_m[0], north_m[0]), (east_m[-1], north_m[-1]), take_off_m[:2]]
    in_view_m += [at_m[:2] for at_m in forecast.terminals_m]
    window = shapely.MultiPoint(in_view_m).envelope
    window = window.buffer(0.01 * window.length, join_style="mitre")
    footprints = city.footprints_enu_m[shapely.intersects(city.footprints_enu_m, window)]
    _outline(axes, footprints, colors=style.INK, linewidths=0.4, alpha=0.45)
    if city.ground:
        style.add_contours(axes, city.ground, east_m, north_m, style.MUTED)
    if not forecast.served_area.is_empty:
        _outline(
            axes, forecast.served_area, colors="#003c30", linewidths=1.3, label="every need is met"
        )
    _outline(axes, plan.fence, label="fence", **_FENCE)
    if not window.covers(plan.fence):
        _draw_whole_fence(axes.inset_axes((0.01, 0.01, 0.2, 0.2)), plan.fence, window)
    for number, (link, at_m) in enumerate(zip(plan.links, forecast.terminals_m, strict=True)):
        axes.plot(
            *zip(at_m[:2], forecast.best_m[:2], strict=True),
            color=_colour(link),
            **style.outlined(1),
        )
        axes.plot(*at_m[:2], label=None if number else "terminal", **style.MARKS["terminal"])
        _name(axes, printable(link.name), at_m[:2], 8, style.TERMINAL)
    for number, launch in enumerate(plan.launches, 1):
        at_m = city.frame.to_enu(launch.place)
        axes.plot(*at_m[:2], label="places to launch from" if number == 1 else None, **_LAUNCH)
        _name(axes, str(number), at_m[:2], -14, style.OTHER)
    axes.plot(*take_off_m[:2], label="take-off", **_TAKE_OFF)
    axes.plot(*forecast.best_m[:2], label="best place", **style.MARKS["relay"])
    west, south, east, north = window.bounds
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
    axes.set(xlabel="east of take-off (m)", ylabel="north of take-off (m)")
    for axis, origin_m in zip((axes.xaxis, axes.yaxis), take_off_m, strict=False):
        low_m, high_m = np.subtract(axis.get_view_interval(), origin_m)
        ticks_m = [m for m in AutoLocator().tick_values(low_m, high_m) if low_m <= m <= high_m]
        axis.set_ticks(np.add(ticks_m, origin_m), [f"{m + 0:g}" for m in ticks_m])


def _draw_whole_fence(axes: Axes, fence: shapely.Geometry, window: shapely.Polygon) -> None:
    """Show where the view lies in it."""
    _outline(axes, fence, **_FENCE)
    _outline(axes, window, colors=style.INK, linewidths=0.8)
    west, south, east, north = shapely.union(fence, window).buffer(0.02 * fence.length).bounds
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", xticks=[], yticks=[])
    axes.spines[:].set_visible(False)


def _outline(axes: Axes, areas: object, **look: Any) -> None:  # noqa: ANN401
    rings = shapely.get_rings(shapely.get_parts(areas))
    axes.add_collection(
        LineCollection(list(map(shapely.get_coordinates, rings)), **look), autolim=False
    )


def _name(axes: Axes, text: str, at_m: tuple[float, ...], rise_points: int, colour: str) -> None:
    look: dict[str, Any] = {
        "color": colour,
        "weight": "bold",
        "ha": "center",
        "path_effects": _HALO,
        "zorder": 6,
    }
    axes.annotate(
        text, (at_m[0], at_m[1]), (0, rise_points), textcoords="offset points", **look
    ).set_in_layout(False)


def _draw_profile(axes: Axes, plan: Assessment, link: LinkOutlook) -> None:
    path, zero_m = link.profile, plan.forecast.city.standing(plan.launch.place).z
    along_m, ray_m, ground_m = path.along_m, path.ray_m - zero_m, path.ground_m - zero_m
    bottom_m = ground_m.min() - 0.05 * (ray_m.max() - ground_m.min())
    axes.fill_between(along_m, ground_m, bottom_m, color="#d9cfba", linewidth=0)
    axes.fill_between(
        along_m, path.tops_m - zero_m, ground_m, color=style.ROOFS[1], linewidth=0, step="mid"
    )
    zone_m = ray_m - path.fresnel_m, ray_m + path.fresnel_m
    axes.fill_between(
        along_m, *zone_m, color=_colour(link), alpha=0.25, linewidth=0, label="first Fresnel zone"
    )
    axes.plot(along_m, ray_m, color=_colour(link), linewidth=1, label="straight path")
    axes.plot(0, ray_m[0], clip_on=False, **style.MARKS["terminal"])
    axes.plot(along_m[-1], ray_m[-1], clip_on=False, **style.MARKS["relay"])
    side = "over" if link.margin_db >= 0 else "under"
    how = ", round an obstacle" * (link.margin_db >= 0 and (path.tops_m > path.ray_m).any().item())
    axes.set_title(f"{printable(link.name)}: {int(abs(link.margin_db))} dB {side} its need{how}")
    axes.set(
        xlabel="from the terminal (m)", ylabel="over take-off (m)", xlim=(0, max(along_m[-1], 1.0))
    )
    axes.set_ylim(bottom=bottom_m)


def _colour(link: LinkOutlook) -> str:
    return style.CLEAR if link.margin_db >= 0 else style.BLOCKED
