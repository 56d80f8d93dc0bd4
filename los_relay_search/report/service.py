"""The service in plain words, for a reader who is no radio engineer."""

from collections.abc import Iterator
from typing import NamedTuple

from los_relay_search.report.summary import Summary

_LEAST_S = 5  # A record that has less ends where the relay begins.
_GOOD_SHARE, _FAIR_SHARE = 0.95, 0.75
_AT_HOME_M = 10.0
_ENDINGS = {
    "relaying": "The aircraft was still relaying when the record ended.",
    "finished": "It stopped at the time that was set.",
    "low_battery": "It turned home with enough battery for the way, as planned.",
    "aborted": "The operator stopped it.",
    "taken_over": "The pilot or the autopilot took over.",
}


class TerminalService(NamedTuple):
    """One terminal's line. `grade` is good, fair or bad; `share` is None if nothing was counted."""

    name: str
    figure: str
    detail: str
    grade: str
    share: float | None


def duration(time_s: float) -> str:
    """Write a time as people say it."""
    minutes, seconds = divmod(round(time_s), 60)
    return " ".join([f"{minutes} min"] * bool(minutes) + [f"{seconds} s"] * bool(seconds)) or "0 s"


def headline(summary: Summary) -> str:
    """Say in a few words what the sortie gave."""
    if not (service := summary["service"]):
        titles = {"survey": "Survey", "unfinished": "Unfinished"}
        return titles.get(summary["outcome"], "No relay was set up")
    if _was_counted(summary):
        return f"Relayed for {duration(service['duration_s'])}"
    return f"Relaying after {duration(service['began_s'])}"


def grade(summary: Summary) -> str:
    """Rank the sortie by its worst-served terminal."""
    if not summary["service"]:
        return "open" if summary["outcome"] in ("survey", "unfinished") else "bad"
    return max((each.grade for each in terminals(summary)), key=("good", "fair", "bad").index)


def story(summary: Summary) -> Iterator[str]:
    """Say how soon the service began, how good it was, and how it ended."""
    if service := summary["service"]:
        yield f"The relay began {duration(service['began_s'])} after the start."
    if _was_counted(summary):
        all_s, good = service["all_served_s"], "good enough" if _has_needs(summary) else "heard"
        if len(service["terminals"]) > 1:
            share = _percent(all_s / service["duration_s"])
            yield f"All links were {good} at once for {duration(all_s)}, {share} of the time."
        yield _ENDINGS.get(summary["outcome"], "It ended early, on a fault.")
    elif service:
        yield "The record ends there, so it does not show how long the service would last."
    if landing := summary["landing"]:
        away_m, percent = landing["from_take_off_m"], landing["battery_percent"]
        where = "at home" if away_m < _AT_HOME_M else f"{away_m:.0f} m from the take-off point"
        charge = "" if percent is None else f", with {percent:.0f} % of its battery left"
        yield f"It landed {where} after {duration(landing['time_s'])}{charge}."


def terminals(summary: Summary) -> Iterator[TerminalService]:
    """Tell each one's time at its need; or if there was none to count, how its link began."""
    service = summary["service"] or {"terminals": []}
    for link, counted in zip(summary["links"], service["terminals"], strict=False):
        name, need_db, snr_db = link["name"], link["needed_snr_db"], link["snr_db"]
        if _was_counted(summary):
            share, time = counted["share"], duration(counted["served_s"])
            what = "its radio was heard" if need_db is None else "its link was good enough"
            rank = "good" if share >= _GOOD_SHARE else "fair" if share >= _FAIR_SHARE else "bad"
            yield TerminalService(name, time, f"{what} {_percent(share)} of the time", rank, share)
        elif snr_db is None or not link["served"]:
            yield TerminalService(name, "Not served", "left out, or not heard", "bad", None)
        elif need_db is None:
            yield TerminalService(name, "Connected", "its radio is heard", "good", None)
        elif snr_db >= need_db:
            yield TerminalService(name, "Connected", "its link is good enough", "good", None)
        else:
            yield TerminalService(name, "Too weak", "heard, but under its need", "bad", None)


def rows(summary: Summary) -> Iterator[tuple[str, str]]:
    """Yield the same as labelled lines, for a terminal."""
    if _was_counted(summary):
        yield "Service", " ".join([f"{headline(summary)}.", *story(summary)])
        for number, each in enumerate(terminals(summary), 1):
            label = f"Terminal {number}"
            yield label, f"{each.name}: " * (each.name != label) + f"{each.figure}; {each.detail}"


def _was_counted(summary: Summary) -> bool:
    return bool(summary["service"] and summary["service"]["duration_s"] >= _LEAST_S)


def _has_needs(summary: Summary) -> bool:
    return summary["links"][0]["needed_snr_db"] is not None


def _percent(share: float) -> str:
    """Round down, so that 100 % means no break at all."""
    return f"{int(100 * share + 1e-9)} %"
