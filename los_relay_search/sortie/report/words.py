"""The verdict in words, the same on the terminal and on the page."""

import textwrap
from collections.abc import Iterator

from los_relay_search.sortie.parsing import printable
from los_relay_search.sortie.report.summary import Summary

_WIDTH = 100
_LABEL_WIDTH = 13


def verdict_text(summary: Summary) -> str:
    """Return the lines that `demo`, `simulate` and `replay` end with."""
    rows = [("PARTIAL", losses(summary))] if summary["partial"] else []
    rows += [("Outcome", ": ".join(filter(None, (summary["outcome"].upper(), reason(summary)))))]
    rows += [*_figures(summary), *findings(summary), *(("Note", n) for n in summary["notes"])]
    return "\n".join(row(label, text) for label, text in rows)


def row(label: str, text: str) -> str:
    """Set a text beside its label. A path or a number is never split."""
    return textwrap.fill(
        "".join(map(printable, text)),
        _WIDTH,
        initial_indent=label.ljust(_LABEL_WIDTH),
        subsequent_indent=" " * _LABEL_WIDTH,
        break_long_words=False,
        break_on_hyphens=False,
    )


def reason(summary: Summary) -> str:
    """Say why the sortie stands as it does."""
    if summary["outcome"] == "unfinished":
        state = summary["state"]
        return f"the record ends in {state}" if state else "the record ends before any outcome"
    if summary["outcome"] == "survey":
        return "no mission flew; the links were judged along the track"
    return str(summary["reason"]).removesuffix(f" (outcome: {summary['outcome']})")


def losses(summary: Summary) -> str:
    """Say why a result is partial."""
    return f"{'; '.join(summary['losses'])}. This covers the {clock(summary['duration_s'])} read."


def findings(summary: Summary) -> Iterator[tuple[str, str]]:
    """Answer the questions after a flight, each under a short label."""
    if truth := summary["truth"]:
        yield "Optimum", _optimum(summary, truth)
        yield "Detector", _mistakes(truth["links"])
    other = summary["other_settings"]
    if other:
        yield (
            "Changed",
            "; ".join(
                f"{name} from {_value(values['flown'])} to {_value(values['now'])}"
                for name, values in other["settings"].items()
            ),
        )
        yield "Verdicts", _changes(other)
    if summary["replay"]:
        yield "Replay", _rerun(summary["replay"], has_changes=bool(other))


def place(where: Summary) -> str:
    """Write a position to about a centimetre."""
    return f"{where['lat']:.7f}, {where['lon']:.7f} at {where['altitude_m']:.1f} m"


def number(value: float | None, unit: str, form: str = ".1f") -> str:
    """Write a quantity that may be unknown."""
    return "unknown" if value is None else f"{value:{form}} {unit}"


def clock(time_s: float | None) -> str:
    """Write a duration."""
    if time_s is None or time_s < 600:
        return number(time_s, "s", ".0f")
    return "{} min {} s".format(*divmod(round(time_s), 60))


def rate(bit_s: float | None) -> str:
    """Write a capacity."""
    if bit_s is None:
        return "unknown"
    scale, unit = (1e9, "Gbit/s") if bit_s >= 1e9 else (1e6, "Mbit/s")
    return f"{bit_s / scale:.3g} {unit}"


def margin(link: Summary) -> str:
    """Say how far a link is from its threshold."""
    if (margin_db := link["margin_db"]) is None:
        return "no threshold is known"
    return f"{abs(margin_db):.1f} dB {'under' if margin_db < 0 else 'over'} its threshold"


def _figures(summary: Summary) -> Iterator[tuple[str, str]]:
    if where := summary["relay"] or summary["best_sampled"]:
        distance = f"{summary['distance_m']:.1f} m from the farther terminal"
        yield "Position" if summary["relay"] else "Best sample", f"{place(where)}, {distance}"
        for index, link in enumerate(summary["links"], 1):
            yield f"Link {index}", f"SNR {number(link['snr_db'], 'dB')}, {margin(link)}"
        yield "Capacity", f"{rate(summary['capacity_bit_s'])} on the weaker link"
    else:
        yield "Position", "none; no sample inside the limits saw both terminals"
    yield "Path", number(summary["path_m"], "m", ".0f")
    yield "Time", clock(summary["time_s"])


def _optimum(summary: Summary, truth: Summary) -> str:
    if not truth["optimum"]:
        return f"In {truth['world']} no place sees both terminals; one of them is indoors."
    text = (
        f"The best place in {truth['world']} is {place(truth['optimum'])},"
        f" {truth['optimum_distance_m']:.1f} m from the farther terminal."
    )
    ours = "The relay" if summary["relay"] else "The best sample"
    if truth["sees_both"] is None:
        return text
    if not truth["sees_both"]:
        return f"{text} {ours} does not see both terminals in that world."
    percent = number(truth["percent_of_optimum"], "%")
    return (
        f"{text} {ours} sees both, {truth['gap_m']:.1f} m farther, for {percent} of its capacity."
    )


def _mistakes(links: list[Summary]) -> str:
    return " ".join(
        f"Link {index}: {link['false_clear']} of {link['clear']} clears and"
        f" {link['false_blocked']} of {link['blocked']} blocks were false."
        for index, link in enumerate(links, 1)
    )


def _changes(other: Summary) -> str:
    best = "No flown sample sees both terminals."
    if where := other["best_sampled"]:
        distance = f"{other['distance_m']:.1f} m from the farther terminal"
        best = f"The best flown sample is {place(where)}, {distance}."
    mistakes = f" {_mistakes(other['links'])}" if other["links"] else ""
    return f"With these settings {other['changed_verdicts']} verdicts change. {best}{mistakes}"


def _rerun(rerun: Summary, *, has_changes: bool) -> str:
    matched, first = rerun["ticks_matched"], rerun["first_difference"]
    if first:
        beyond = " What another path would have seen is not known." if has_changes else ""
        return (
            f"First difference at {first['time_s']:.2f} s, in the {first['decision']}:"
            f" flown {first['flown']}; replayed {first['replayed']}.{beyond}"
        )
    if rerun["obstacle"]:
        done = f"No difference in the first {matched} ticks, but" if matched else "Not run:"
        return f"{done} {rerun['obstacle']}"
    return f"No difference: all {matched} ticks give the decisions that were flown."


def _value(value: object) -> str:
    if value in (None, "", []):
        return "unset"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
