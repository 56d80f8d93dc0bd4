"""The sortie as a short looping GIF, from above and from the side."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from PIL import Image

from los_relay_search.geometry.vector import Floats
from los_relay_search.mission.states import State
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.report import maps, sentences, style, track
from los_relay_search.terminal_text import printable

_SIZE_IN, _DPI = (8.0, 4.5), 100
_FRAME_COUNT, _FRAME_MS, _LAST_FRAME_MS = 100, 80, 2500
_LEVEL_SHADES, _ROOF_SHADES, _TINTS = 96, 24, 12  # A GIF has 256 colours.
_HEADLINE_SHARE = 0.095  # Of the height.
_IDLE_STATES = State.WAITING.name, State.RELAYING.name
_IDLE_PACE = 0.002  # So that an hour's hover does not crowd out the search.
_LONGEST_STATE = 24  # A bag may call a state anything.


def save_animation(review: Review, path: Path) -> None:
    """Save the flight up to where it last relayed, or all of it if it never did."""
    # With one palette and no dither, the file holds only what changes from frame to frame.
    palette, plain = _palette(), Image.Dither.NONE
    with style.applied():
        first, *rest = (each.quantize(palette=palette, dither=plain) for each in _frames(review))
    durations_ms = [*[_FRAME_MS] * len(rest), _LAST_FRAME_MS]
    first.save(path, "GIF", save_all=True, append_images=rest, duration=durations_ms, loop=0)


def frame_times_s(log: FlightLog) -> Floats:
    """Return the moment that each frame shows. Waiting and relaying pass quickly."""
    last = log.last_relaying
    end_s = last.from_s if last and last.state == State.RELAYING.name else log.answer_s
    changes_s = np.unique([log.began_s, *(interval.from_s for interval in log.states), end_s])
    changes_s = changes_s[changes_s <= end_s]
    paces = [_IDLE_PACE if _state(log, s) in _IDLE_STATES else 1.0 for s in changes_s[:-1]]
    shown_s = np.append(0.0, np.cumsum(np.diff(changes_s) * paces))
    times_s: Floats = np.interp(np.linspace(0, shown_s[-1], _FRAME_COUNT), shown_s, changes_s)
    return times_s


def headline(log: FlightLog, time_s: float, *, is_parked: bool = False) -> str:
    """Say the time, the state and, in a search by SNR, the weakest link's level."""
    words = [sentences.clock(time_s - log.began_s), printable(_state(log, time_s))[:_LONGEST_STATE]]
    if log.is_by_snr and (row := _row(log, time_s)) >= 0:
        level_db = log.weakest_db(log.relay_enu_m) if is_parked else log.track_weakest_db[row]
        if math.isfinite(level_db):
            words.append(f"weakest link {level_db:.0f} dB")
        elif level_db < 0:
            words.append("a link silent")
    return "   ".join(filter(None, words))


def _palette() -> Image.Image:
    """Return the style's colours. One fitted to a frame would lose those of the small marks."""
    inks = [style.INK, style.MUTED, style.TERMINAL, style.AIRCRAFT["color"], style.RULE]
    inks += [style.CLEAR, style.HALF, style.BLOCKED, style.UNKNOWN]
    low, tall = to_rgba_array(style.ROOFS)
    roofs = np.linspace(low, tall, _ROOF_SHADES)
    tints = np.linspace(to_rgba_array(inks), 1.0, _TINTS, endpoint=False).reshape(-1, 4)
    levels = colormaps[style.LEVELS](np.linspace(0, 1, _LEVEL_SHADES))
    # Pillow would take a very pale tint for the white background.
    rgba = np.vstack([np.ones(4), roofs, levels, tints[tints.min(axis=1) < 0.93]])
    palette = Image.new("P", (1, 1))
    palette.putpalette((255 * rgba[:, :3]).round().astype(np.uint8).tobytes())
    return palette


def _state(log: FlightLog, time_s: float) -> str:
    """A survey has none."""
    before = State.WAITING.name if log.states else ""
    return next((each.state for each in reversed(log.states) if each.from_s <= time_s), before)


def _row(log: FlightLog, time_s: float) -> int:
    """Return the newest row of the track, or -1 before the first."""
    return int(np.searchsorted(log.track[:, 0], time_s, "right")) - 1


def _frames(review: Review) -> Iterator[Image.Image]:
    """Draw the scene once, add to the track on it, and draw what moves on a copy."""
    log, figure = review.log, Figure(_SIZE_IN, _DPI, layout="constrained")
    canvas, views = FigureCanvasAgg(figure), _set_scene(figure, review)
    text = figure.text(0.012, 0.5 * _HEADLINE_SHARE, "", size=12, weight="bold", va="center")
    canvas.draw()  # type: ignore[no-untyped-call]
    times_s = frame_times_s(log)
    for index, time_s in enumerate(times_s, 1):
        for view in views:
            view.extend_track(time_s)
        scene = canvas.copy_from_bbox(figure.bbox)  # type: ignore[no-untyped-call]
        is_parked = index == len(times_s) and bool(log.last_relaying and log.relay_enu_m)
        for view in views:
            view.draw_ends(time_s, is_parked=is_parked)
        text.set_text(headline(log, time_s, is_parked=is_parked))
        figure.draw_artist(text)
        pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
        yield Image.fromarray(pixels).convert("RGB")
        canvas.restore_region(scene)  # type: ignore[no-untyped-call]


def _set_scene(figure: Figure, review: Review) -> list["_View"]:
    log = review.log
    figure.set_layout_engine("constrained", rect=(0.01, _HEADLINE_SHARE, 0.98, 1 - _HEADLINE_SHARE))
    above, side = figure.subplots(1, 2, width_ratios=(1.15, 1))
    views = [
        _View(above, log, maps.from_above(above, review)),
        _View(side, log, maps.from_the_side(side, review)),
    ]
    if log.is_by_snr:
        scale, label = track.level_scale(log.track_weakest_db), "weakest link's SNR (dB)"
        style.add_colourbar(figure, scale, [above, side], label, is_wide=True)
        if (log.track_weakest_db == -math.inf).any():
            above.plot([], [], color=style.BLOCKED, linewidth=2, label="a link silent")
    else:
        track.draw_by_verdict(above, log, np.full((2, len(log.track)), math.nan))  # Its key.
    key, columns = above.get_legend_handles_labels(), 3 if log.is_by_snr else 4
    figure.legend(*key, loc="lower right", ncols=columns, markerscale=0.8)
    if review.truth:
        style.add_credit(figure, review.truth.city.credit)
    return views


class _View:
    """What changes in one view. Its artists are empty until the scene has been drawn."""

    def __init__(self, axes: Axes, log: FlightLog, flat: maps.Flat) -> None:
        self._axes, self._log, self._flat = axes, log, flat
        self._rows, self._drawn_row = track.thinned_rows(log), 0
        self._colours, self._is_measured = track.colours(log)
        self._steps = LineCollection([], capstyle="round")
        axes.add_collection(self._steps, autolim=False)
        (self._rays,) = axes.plot([], [], color=style.TERMINAL, linewidth=0.9, linestyle=":")
        looks = {"aircraft": style.AIRCRAFT, "terminal": style.MARKS["terminal"]}
        if log.unserved.intervals:
            looks["not served"] = style.MARKS["not served"]
        if log.relay_enu_m:
            looks["relay"] = style.MARKS["relay"]
        self._marks = {
            label: axes.plot([], [], label=label, **look)[0] for label, look in looks.items()
        }
        self._number = axes.text(0, 0, "", color=style.TERMINAL, weight="bold", va="bottom")
        self._number.set_path_effects([withStroke(linewidth=3, foreground="white")])

    def extend_track(self, time_s: float) -> None:
        """Draw what has been flown since the last call."""
        first, last = self._drawn_row, _row(self._log, time_s)
        if last <= first:
            return
        rows = np.array([first, *self._rows[(self._rows > first) & (self._rows < last)], last])
        points_m = self._flat(self._log.track[rows, 1:]).T
        self._steps.set(
            segments=np.stack([points_m[:-1], points_m[1:]], axis=1),
            color=self._colours[rows[:-1]],
            linewidth=np.where(self._is_measured[rows[:-1]], 2.8, 1.0),
        )
        self._axes.draw_artist(self._steps)
        self._drawn_row = last

    def draw_ends(self, time_s: float, *, is_parked: bool) -> None:
        """Draw the terminals, the aircraft, and a ray to each terminal that it serves."""
        log, row = self._log, _row(self._log, time_s)
        ends_m = [trail.places_enu_m(np.array([time_s])) for trail in log.trails]
        served, aircraft_m = log.unserved.links_at(time_s), log.track[max(row, 0) : row + 1, 1:]
        if is_parked:
            aircraft_m = np.array([log.relay_enu_m])
        if len(aircraft_m) and served:
            gap = np.full((1, 3), math.nan)
            rays_m = np.vstack([m for link in served for m in (ends_m[link], aircraft_m, gap)])
            self._rays.set_data(*self._flat(rays_m))
            self._axes.draw_artist(self._rays)
        for link, end_m in enumerate(ends_m):
            if np.isfinite(end_m).all():
                self._mark("terminal" if link in served else "not served", end_m)
                self._number.set(position=self._flat(end_m)[:, 0], text=f"   {link + 1}")
                self._axes.draw_artist(self._number)
        self._mark("relay" if is_parked else "aircraft", aircraft_m)

    def _mark(self, label: str, points_enu_m: Floats) -> None:
        # A mark on the ground sits on the axis, where it would be cut in half.
        self._marks[label].set(data=self._flat(points_enu_m), clip_on=False)
        self._axes.draw_artist(self._marks[label])
