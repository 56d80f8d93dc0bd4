"""The track as a line in any view, coloured by what the search went by: verdicts, or the SNR."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, to_rgba, to_rgba_array

from los_relay_search.geometry.vector import Bools, Floats
from los_relay_search.link.samples import Sight
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.report import style

_STEP_M, _MOST_STEPS = 1.5, 4000
_LEAST_SPAN_DB, _MOST_SPAN_DB = 6.0, 30.0
_KINDS = {1: ("blocked", "_never", "clear"), 2: ("both blocked", "one blocked", "both clear")}
_KIND_COLOURS = style.UNKNOWN, style.BLOCKED, style.HALF, style.CLEAR


def level_scale(levels_db: Floats) -> ScalarMappable:
    """Return colours for levels. The lowest few are left off the end, to show the high ones."""
    known_db = levels_db[np.isfinite(levels_db)]
    low_db, top_db = np.quantile(known_db, (0.03, 1.0)) if len(known_db) else (0.0, 0.0)
    span_db = min(max(top_db - low_db, _LEAST_SPAN_DB), _MOST_SPAN_DB)
    return ScalarMappable(Normalize(top_db - span_db, top_db), style.LEVELS)


def thinned_rows(log: FlightLog) -> np.ndarray:
    """Return the rows of the track that are worth drawing: an hour's hover needs only a few."""
    cubes = log.track[:, 1:] // _STEP_M
    rows = np.flatnonzero(np.diff(cubes, axis=0, prepend=np.nan).any(axis=1))
    if len(rows) > _MOST_STEPS:  # Wander crosses the same few borders again and again.
        rows = np.sort(np.unique(cubes, axis=0, return_index=True)[1])
    return np.append(rows, len(cubes) - 1) if len(cubes) else rows


def draw_by_level(axes: Axes, log: FlightLog, track_m: Floats) -> None:
    """Colour the track, given as a row of x and a row of y, by the weakest link's SNR."""
    rows = thinned_rows(log)
    points_m, levels_db = track_m[:, rows], log.track_weakest_db[rows[:-1]]
    _draw_steps(axes, points_m, np.isnan(levels_db), "not measured", style.UNKNOWN, 1)
    if (is_silent := levels_db == -np.inf).any():
        _draw_steps(axes, points_m, is_silent, "a link silent", style.BLOCKED, 1.2)
    is_heard, scale = np.isfinite(levels_db), level_scale(log.track_weakest_db)
    _draw_steps(axes, points_m, is_heard, "_edge", style.INK, 3.2)  # Yellow alone is lost on white.
    steps_m = np.stack([points_m.T[:-1], points_m.T[1:]], axis=1)[is_heard]
    steps = LineCollection(list(steps_m), norm=scale.norm, cmap=scale.cmap, capstyle="round")
    steps.set(array=levels_db[is_heard], linewidth=2.5, zorder=2.1, rasterized=True, label="_level")
    axes.add_collection(steps, autolim=False)


def draw_by_verdict(axes: Axes, log: FlightLog, track_m: Floats) -> None:
    """Colour the track, given as a row of x and a row of y, by how many links were clear."""
    kinds, count = _kinds(log), len(log.links)
    labels = "not judged", *_KINDS.get(count, ("all blocked", "some blocked", "all clear"))
    for kind, colour in enumerate(_KIND_COLOURS):
        _draw_steps(axes, track_m, kinds[:-1] == kind, labels[kind], colour, 2 if kind else 1)


def colours(log: FlightLog) -> tuple[Floats, Bools]:
    """Return the RGBA of each row of the track, and whether anything was measured there."""
    if not log.is_by_snr:
        kinds = _kinds(log)
        return to_rgba_array(_KIND_COLOURS)[kinds], kinds > 0
    levels_db = log.track_weakest_db
    rgba = level_scale(levels_db).to_rgba(levels_db)
    rgba[np.isnan(levels_db)] = to_rgba(style.UNKNOWN)
    rgba[levels_db == -np.inf] = to_rgba(style.BLOCKED)
    return rgba, ~np.isnan(levels_db)


def _kinds(log: FlightLog) -> np.ndarray:
    sights = log.track_sights
    is_judged, is_clear = (sights != Sight.UNKNOWN).all(axis=1), sights == Sight.CLEAR
    kinds: np.ndarray = is_judged * (1 + is_clear.any(axis=1) + is_clear.all(axis=1))
    return kinds


def _draw_steps(
    axes: Axes, points_m: Floats, is_drawn: np.ndarray, label: str, colour: str, width: float
) -> None:
    """Draw some of the steps from each point to the next, as one line with gaps."""
    starts = np.flatnonzero(is_drawn)
    runs = np.split(starts, np.flatnonzero(np.diff(starts) > 1) + 1) if len(starts) else []
    gap = np.full((2, 1), np.nan)
    parts = [part for run in runs for part in (points_m[:, run[0] : run[-1] + 2], gap)]
    axes.plot(*np.hstack([gap, *parts]), color=colour, linewidth=width, label=label)
