"""The verdict in words, the same on the terminal and on the page."""

import math
import textwrap
from collections.abc import Iterator

from los_relay_search.report import service
from los_relay_search.report.summary import Summary
from los_relay_search.status.naming import all_terminals, farthest_terminal, numbered
from los_relay_search.terminal_text import printable

_WIDTH = 100
_LABEL_WIDTH = 13
_MOST_SPANS = 3  # Of one terminal, in a line.


def verdict_text(summary: Summary) -> str:
    """Return the lines that `demo`, `simulate` and `replay` end with."""
    rows = [("PARTIAL", losses(summary))] if summary["partial"] else []
    if summary["simulated"]:
        rows += [("Simulated", "no aircraft flew this sortie")]
    rows += [
        *service.rows(summary),
        ("Outcome", ": ".join(filter(None, (summary["outcome"].upper(), reason(summary))))),
    ]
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


def sight(summary: Summary) -> str:
    """Say what the aircraft claimed where it parked; nothing if that is not known."""
    if summary["in_sight"] is None:
        return ""
    if summary["in_sight"]:
        return "in sight of every terminal, as far as the readings show"
    if "above_ground_m" in (summary["relay"] or ()):
        return "sight unproven: a link may bend over a ridge, or pass through trees"
    return "sight unproven: a link may rest on a reflection, or on a building's edge"


def is_refuted(summary: Summary) -> bool:
    """Tell whether sight was claimed, and the city says otherwise."""
    truth = summary["truth"]
    return bool(summary["in_sight"] and summary["relay"] and truth and not truth["sees_both"])


def gain(summary: Summary) -> tuple[str, str]:
    """Return the weakest link's gain over the start, and what that compares."""
    links = enumerate(summary["links"], 1)
    if silent := [number for number, link in links if link["silent_at_start"] and link["served"]]:
        who = f"{numbered('link', silent)} {'was' if len(silent) == 1 else 'were'}"
        is_heard = summary["weakest_snr_db"] is not None
        return "from silence" if is_heard else "unknown", f"{who} silent where the search began"
    if summary["gain_db"] is None:
        return "unknown", "a link has no reading here, or where the search began"
    start = number(summary["start_snr_db"], "dB")
    return f"{summary['gain_db']:+.1f} dB", f"the weakest link had {start} where the search began"


def no_position(summary: Summary) -> str:
    """Say why there is no place to offer."""
    verb = "heard" if summary["objective"] == "snr" else "saw"
    return f"no sample inside the limits {verb} {_served(summary)}"


def losses(summary: Summary) -> str:
    """Say why a result is partial."""
    return f"{'; '.join(summary['losses'])}. This covers the {clock(summary['duration_s'])} read."


def findings(summary: Summary) -> Iterator[tuple[str, str]]:
    """Answer the questions after a flight, each under a short label."""
    truth, is_by_snr = summary["truth"], summary["objective"] == "snr"
    for terminal, intervals in _by_terminal(summary["unserved"]):
        told = [f"{_during(interval)}: {interval['reason']}" for interval in intervals]
        yield "Unserved", f"Terminal {terminal}, {_abridged(told)}."
    yield from (("Located", _located(each)) for each in summary["located"])
    for terminal, moves in _by_terminal(summary["moves"]):
        told = [f"{move['path_m']:.0f} m {_during(move)}" for move in moves]
        yield "Moved", f"Terminal {terminal}, {_abridged(told)}."
    if summary["outage"]:
        yield "Outage", _outage(summary["outage"])
    if truth and not is_by_snr and len(summary["links"]) == 2:
        yield "Optimum", _optimum(summary, truth)
    elif truth and truth["sees_both"] is not None:
        yield "Truth", _true_sight(summary, truth)
    if truth and not is_by_snr:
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
        if not is_by_snr:
            yield "Verdicts", _changes(summary, other)
    if summary["replay"]:
        yield "Replay", _rerun(summary["replay"], has_changes=bool(other))


def _located(located: Summary) -> str:
    if located["radius_m"] is None:
        return f"Terminal {located['terminal']} has no position, and was never heard."
    return (
        f"Terminal {located['terminal']} is within {math.ceil(located['radius_m'])} m of"
        f" {located['lat']:.5f}, {located['lon']:.5f}, nine times in ten. That is from its signal"
        " alone, which reflections can mislead."
    )


def place(where: Summary) -> str:
    """Write a position to about a centimetre."""
    return f"{where['lat']:.7f}, {where['lon']:.7f} at {where['altitude_m']:.1f} m{over(where)}"


def over(where: Summary) -> str:
    """Add the height over the ground, where that is not the altitude."""
    return f", {where['above_ground_m']:.0f} m over the ground" if "above_ground_m" in where else ""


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


def at_the_start(link: Summary) -> str:
    """Say what a link gave where the search began."""
    level = "silent" if link["silent_at_start"] else number(link["start_snr_db"], "dB")
    return f"{level} at the start"


def left_out(summary: Summary) -> str:
    """Name the terminals that the result is not for, or nothing."""
    numbers = [number for number, link in enumerate(summary["links"], 1) if not link["served"]]
    return numbered("terminal", numbers) if numbers else ""


def farthest(summary: Summary) -> str:
    """Name the terminal that a distance is measured to."""
    return farthest_terminal(len(summary["links"]))


def weakest(summary: Summary) -> str:
    """Name the link that sets the capacity."""
    if left_out(summary):
        return "the weakest served link"
    return {1: "the link", 2: "the weaker link"}.get(len(summary["links"]), "the weakest link")


def _served(summary: Summary) -> str:
    return "every served terminal" if left_out(summary) else all_terminals(len(summary["links"]))


def _by_terminal(spans: list[Summary]) -> Iterator[tuple[int, list[Summary]]]:
    for terminal in sorted({span["terminal"] for span in spans}):
        yield terminal, [span for span in spans if span["terminal"] == terminal]


def _during(span: Summary) -> str:
    end = "the end" if span["until_s"] is None else f"{span['until_s']:.0f} s"
    return f"from {span['from_s']:.0f} s to {end}"


def _abridged(told: list[str]) -> str:
    """Keep the latest few."""
    earlier = f"; and {len(told) - _MOST_SPANS} more before" if len(told) > _MOST_SPANS else ""
    return "; ".join(told[-_MOST_SPANS:]) + earlier


def _outage(outage: Summary) -> str:
    if (lost_s := outage["outage_s"]) is None:
        return "Unknown: a radio reports less than once a second."
    least_db = outage["least_snr_db"]
    return (
        f"{lost_s:.0f} of the {outage['counted_s']} s from {outage['from_s']:.0f} s on"
        f" ({100 * lost_s / outage['counted_s']:.1f} %), in which a served link gave no reading"
        f" or was under {'its need' if least_db is None else f'{least_db:g} dB'}."
    )


def _figures(summary: Summary) -> Iterator[tuple[str, str]]:
    is_by_snr = summary["objective"] == "snr"
    if claim := sight(summary):
        yield "Sight", claim
    if where := summary["relay"] or summary["best_sampled"]:
        distance = "" if is_by_snr else f", {summary['distance_m']:.1f} m from {farthest(summary)}"
        yield "Position" if summary["relay"] else "Best sample", place(where) + distance
        for index, link in enumerate(summary["links"], 1):
            remark = "" if is_by_snr else f", {margin(link)}"
            remark = remark if link["served"] else ", not served"
            remark += f" ({link['name']})" * (link["name"] != f"Terminal {index}")
            yield f"Link {index}", f"SNR {number(link['snr_db'], 'dB')}{remark}"
        bound = f"{rate(summary['capacity_bit_s'])} on {weakest(summary)}"
        yield "Capacity", f"at most {bound} (Shannon's bound; a real radio carries less)"
        if summary["start"]:
            yield "Gain", "; ".join(gain(summary))
    else:
        yield "Position", f"none; {no_position(summary)}"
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
        f"{text} {ours} sees both, {truth['gap_m']:.1f} m farther, for {percent} of its capacity"
        " by the channel model."
    )


def _true_sight(summary: Summary, truth: Summary) -> str:
    ours = "the relay" if summary["relay"] else "the best sample"
    hidden = " or ".join(f"terminal {number}" for number in truth["hidden"])
    sees = f"does not see {hidden}" if hidden else f"sees {_served(summary)}"
    refuted = ", so the claim of sight is false" if is_refuted(summary) else ""
    return f"In {truth['world']} {ours} {sees}{refuted}."


def _mistakes(links: list[Summary]) -> str:
    return " ".join(
        f"Link {index}: {link['false_clear']} of {link['clear']} clears and"
        f" {link['false_blocked']} of {link['blocked']} blocks were false."
        for index, link in enumerate(links, 1)
    )


def _changes(summary: Summary, other: Summary) -> str:
    best = f"No flown sample sees {all_terminals(len(summary['links']))}."
    if where := other["best_sampled"]:
        distance = f"{other['distance_m']:.1f} m from {farthest(summary)}"
        best = f"The best flown sample is {place(where)}, {distance}."
    mistakes = f" {_mistakes(other['links'])}" if other["links"] else ""
    return f"With these settings {other['changed_verdicts']} verdicts change. {best}{mistakes}"


def _rerun(rerun: Summary, *, has_changes: bool) -> str:
    matched, first = rerun["ticks_matched"], rerun["first_difference"]
    if first and rerun["older_release"] and not has_changes:
        return (
            f"This release decides as the older one did for {matched} of {rerun['ticks']} ticks,"
            f" until the {first['decision']} at {first['time_s']:.2f} s."
        )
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
