"""The links and the search against time, and the skylines that the samples measured."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Samples, Sight
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.replay.terminal_history import Move
from los_relay_search.replay.unserved import UnservedInterval
from los_relay_search.report import style
from los_relay_search.search.skyline import Skylines
from los_relay_search.status.naming import farthest_terminal

_SAMPLE_ERROR_M = 1.0
_FAR_M = 1e5
_LETTER_INCHES = 0.07
_MOST_STATES = 300
_STATE_COLOURS = {"RELAYING": "#bfe5db", "FOLLOWING": "#a5dbe6", "PAUSED": "#f9e7bd"}
_DOTS: dict[str, Any] = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 2.2,
    "markeredgewidth": 0,
}
_SIGHT_COLOURS = {Sight.CLEAR: style.CLEAR, Sight.BLOCKED: style.BLOCKED}


def links_figure(review: Review, *, is_wide: bool) -> Figure:
    """Draw each SNR under the states, with verdicts and thresholds if the search went by them."""
    count = len(review.log.links)
    row_inches = 2.1 if count <= 2 else 1.4
    height_inches = count * row_inches + (1.0 if is_wide else 1.2)
    figure = Figure((10.4 if is_wide else 4.1, height_inches), layout="constrained")
    ratios = (0.273 / row_inches, *[1] * count)
    states, *links = figure.subplots(count + 1, sharex=True, height_ratios=ratios)
    _draw_states(states, review.log, 0.88 * figure.get_figwidth())
    for link, axes in enumerate(links):
        _draw_link(axes, review, link)
    _set_time_axis(links[-1], review.log)
    style.add_legend(figure, links, 7 if is_wide else 3, markerscale=2.5)
    return figure


def progress_figure(review: Review, *, is_wide: bool) -> Figure:
    """Draw the best so far of what the search was after."""
    log = review.log
    figure = Figure((10.4, 2.9) if is_wide else (4.1, 3.2), layout="constrained")
    axes = figure.subplots()
    if log.is_by_snr:
        _draw_best_snr(axes, log)
    else:
        _draw_best_distance(axes, review)
    axes.grid(axis="y")
    _set_time_axis(axes, log)
    style.add_legend(figure, [axes], 4 if is_wide else 2)
    return figure


def _draw_best_snr(axes: Axes, log: FlightLog) -> None:
    times_s, now_db = log.track[:, 0] - log.began_s, log.track_weakest_db
    axes.plot(times_s, now_db, color=style.UNKNOWN, lw=0.7, label="where it was", rasterized=True)
    times_s, best_db = log.progress[:, 0] - log.began_s, log.progress[:, 3].copy()
    for from_s, until_s, state, _ in log.states:
        if state == "FOLLOWING":  # The search's best was for a place that a terminal has left.
            best_db[(log.progress[:, 0] >= from_s) & (log.progress[:, 0] <= until_s)] = math.nan
    axes.plot(times_s, best_db, color=style.INK, drawstyle="steps-post", label="best so far")
    if math.isfinite(start_db := log.weakest_db(log.start_enu_m)):
        axes.axhline(start_db, color=style.TERMINAL, lw=1, ls="--", label="at the start")
    if log.relay_enu_m:
        _mark_relay(axes, log, log.weakest_db(log.relay_enu_m))
    axes.set(ylabel="weakest link's SNR (dB)")


def _draw_best_distance(axes: Axes, review: Review) -> None:
    log = review.log
    times_s, best_m, least_m, _ = log.progress.T
    times_s, least_m = times_s - log.began_s, np.where(least_m > 0, least_m, np.nan)
    axes.plot(times_s, best_m, color=style.INK, drawstyle="steps-post", label="best so far")
    axes.plot(times_s, least_m, color=style.UNKNOWN, drawstyle="steps-post", label="lower bound")
    if review.truth and review.truth.optimum_enu_m:
        optimum_m = log.distance_m(review.truth.optimum_enu_m)
        axes.axhline(optimum_m, color=style.TERMINAL, lw=1, ls="--", label="true optimum")
    if log.relay_enu_m:
        _mark_relay(axes, log, log.distance_m(log.relay_enu_m))
    axes.set(ylabel=f"to {farthest_terminal(len(log.links))} (m)")


def _mark_relay(axes: Axes, log: FlightLog, value: float) -> None:
    interval = log.last_relaying
    is_parked = interval is not None and interval.state == "RELAYING"
    parked_s = (interval.from_s if interval and is_parked else log.answer_s) - log.began_s
    axes.plot(parked_s, value, label="relay", clip_on=False, **style.MARKS["relay"])


def skylines_figure(review: Review, *, is_wide: bool) -> Figure:
    """Draw what each terminal was measured to see, as if standing there and facing the other."""
    log = review.log
    pair = PairFrame(*log.terminals.enu_m)
    first_m, second_m = map(Vec3.of, pair.to_pair(np.array(log.terminals.enu_m)))
    skylines = Skylines((first_m, second_m), _SAMPLE_ERROR_M)
    skylines.add(Samples(pair.to_pair(log.samples.positions_m), log.samples.sight))
    bounds = skylines.bounds()
    lower_deg, upper_deg = bounds.elevations_deg()
    figure = Figure((10.4, 3.5) if is_wide else (4.1, 5.8), layout="constrained")
    views = list(figure.subplots(*((1, 2) if is_wide else (2, 1))))
    is_measured = ((lower_deg > 0) | (upper_deg < 90)).any(axis=0)
    for link, axes in enumerate(views):
        # The pair frame's +x is on the right of terminal 1, and on the left of terminal 2.
        right_deg = np.degrees(bounds.sectors.azimuths_rad[link]) * (1, -1)[link]
        for edge_deg, far_deg, colour, label in (
            (lower_deg[link], 0, style.BLOCKED, "measured blocked"),
            (upper_deg[link], 90, style.CLEAR, "measured clear"),
        ):
            look = {"step": "mid", "color": colour, "alpha": 0.45, "linewidth": 0, "label": label}
            axes.fill_between(right_deg, edge_deg, far_deg, **look)
        if review.truth:
            fine_deg = np.linspace(-180, 180, 1441)
            terminal_m = log.terminals.enu_m[link]
            far_m = np.array(terminal_m) + _FAR_M * _directions_enu(
                pair, np.radians(fine_deg), link
            )
            rise_m = review.truth.lowest_altitude_m(terminal_m, far_m) - terminal_m.z
            true_deg = np.degrees(np.arctan2(rise_m, _FAR_M))
            axes.plot(fine_deg, true_deg, color=style.INK, linewidth=0.9, label="true skyline")
        reach_deg = min(np.abs(right_deg[is_measured]).max(initial=30) + 10, 180)
        axes.set(title=f"From terminal {link + 1}", xlim=(-reach_deg, reach_deg), ylim=(0, 90))
        axes.set(xlabel=f"right of terminal {2 - link} (°)", ylabel="elevation (°)")
        axes.set_yticks(range(0, 91, 15))
    style.add_legend(figure, views, 3 if is_wide else 2)
    return figure


def _directions_enu(pair: PairFrame, right_rad: Floats, link: int) -> Floats:
    ahead = np.column_stack([np.sin(right_rad), np.cos(right_rad), np.zeros_like(right_rad)])
    directions: Floats = pair.to_enu(ahead * (1, -1)[link]) - np.array(pair.midpoint_enu_m)
    return directions


def _draw_states(axes: Axes, log: FlightLog, width_inches: float) -> None:
    axes.set_axis_off()
    for interval in log.states[:_MOST_STATES]:
        from_s, until_s = interval.from_s - log.began_s, interval.until_s - log.began_s
        colour = _STATE_COLOURS.get(interval.state, "#e6e9ee")
        axes.axvspan(from_s, until_s, facecolor=colour, edgecolor="white", linewidth=1.5)
        room_inches = width_inches * (until_s - from_s) / max(log.ended_s - log.began_s, 1.0)
        if room_inches > _LETTER_INCHES * len(interval.state):
            axes.text(
                (from_s + until_s) / 2, 0.45, interval.state, size=7, ha="center", va="center"
            )


def _draw_link(axes: Axes, review: Review, link: int) -> None:
    log, on_the_axis = review.log, axes.get_xaxis_transform()
    if log.is_by_snr:
        times_s, snr_db = log.snr(link).T
        look = {"color": style.TERMINAL, "rasterized": True, **_DOTS}
        axes.plot(times_s - log.began_s, snr_db, label="reading", **look)
    else:
        _draw_verdicts(axes, review, link)
    readings = log.readings.of(link)
    if len(silent_s := readings["time_s"][readings["snr_db"] == -math.inf] - log.began_s):
        look = {"color": style.BLOCKED, "markersize": 2.2, "rasterized": True, "label": "silent"}
        axes.plot(silent_s, np.full(len(silent_s), 0.02), "|", transform=on_the_axis, **look)
    _draw_terminal(axes, log, link)
    events_s = [interval.from_s - log.began_s for interval in log.states[:_MOST_STATES]]
    axes.vlines(events_s, 0, 1, style.RULE, lw=0.7, transform=on_the_axis, zorder=0)
    axes.set(ylabel=f"link {link + 1} SNR (dB)")
    axes.grid(axis="y")


def _draw_terminal(axes: Axes, log: FlightLog, link: int) -> None:
    """Show when a link's terminal was unserved or moving, and the level that outage goes by."""

    def spans_s(times_s: Iterable[UnservedInterval | Move]) -> list[tuple[float, float]]:
        return [(t.from_s - log.began_s, min(t.until_s, log.ended_s) - t.from_s) for t in times_s]

    on_the_axis = axes.get_xaxis_transform()
    if intervals := spans_s(
        interval for interval in log.unserved.intervals if interval.link == link
    ):
        axes.broken_barh(
            intervals, (0, 1), transform=on_the_axis, label="not served", **style.UNSERVED
        )
    if moves := spans_s(log.trails[link].moves):
        look: dict[str, Any] = {"color": style.MUTED, "linewidth": 0, "label": "terminal moving"}
        axes.broken_barh(moves, (1, 0.025), transform=on_the_axis, clip_on=False, **look)
    has_outage = log.last_relaying and any(trail.moves for trail in log.trails)
    if has_outage or log.settings.has_needs:
        least_db = log.settings.needs_db[link]
        label = "its need" if log.settings.has_needs else "outage under this"
        axes.axhline(least_db, color=style.BLOCKED, lw=0.8, ls="--", zorder=3, label=label)


def _draw_verdicts(axes: Axes, review: Review, link: int) -> None:
    log = review.log
    (times_s, snr_db), verdicts = log.snr(link).T, log.verdicts.of(link)
    # A verdict has its reading's time, give or take rounding.
    sights = log.verdicts.sights_at(times_s + 1e-6)[:, link]
    sights *= np.isin(times_s.round(4), verdicts["time_s"].round(4))
    for sight in (Sight.UNKNOWN, Sight.CLEAR, Sight.BLOCKED):
        axes.plot(
            times_s[sights == sight] - log.began_s,
            snr_db[sights == sight],
            color=_SIGHT_COLOURS.get(sight, style.UNKNOWN),
            label=sight.name.lower() if sight else "not judged",
            rasterized=True,
            **_DOTS,
        )
    judged_s = verdicts["time_s"] - log.began_s
    axes.plot(judged_s, verdicts["threshold_db"], color=style.INK, lw=1, label="threshold")
    if review.rejudged:
        other = review.rejudged.verdicts.of(link)
        other_s = other["time_s"] - log.began_s
        axes.plot(other_s, other["threshold_db"], color=style.OTHER, lw=1, label="other threshold")
        changes = [change for change in review.rejudged.changes if change.link == link]
        spans_s = [(c.from_s - log.began_s, c.until_s - c.from_s) for c in changes]
        axes.broken_barh(
            spans_s,
            (0, 0.04),
            color=style.OTHER,
            lw=1,
            transform=axes.get_xaxis_transform(),
            label="verdict changes",
        )


def _set_time_axis(axes: Axes, log: FlightLog) -> None:
    axes.set(xlabel="time (s)", xlim=(0, max(math.ceil(log.ended_s - log.began_s), 1)))
