"""A review in plain numbers: what `--json` prints, and all that the text and the page quote."""

import math
from typing import Any

import numpy as np

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.mission.states import Outcome, State
from los_relay_search.sortie.log import Log, Verdicts
from los_relay_search.sortie.rejudge import Rejudged
from los_relay_search.sortie.review import Rerun, Review
from los_relay_search.sortie.truth import Truth

Summary = dict[str, Any]

_NEARBY_M = 2.0


def summarize(review: Review) -> Summary:
    """Return the summary. Times count from the first tick, and what is unknown is None."""
    log, standing = review.log, review.log.standing
    links = [_link(log, link) for link in (0, 1)]
    summary = {
        "outcome": standing.outcome or "unfinished",
        "reason": _reason(log),
        "partial": bool(review.losses),
        "relay": _place(log, log.relay_enu_m),
        "path_m": standing.path_m,
        "time_s": standing.time_s,
        "best_sampled": _place(log, log.best_sampled_enu_m),
        "distance_m": log.terminals.distance_m(answer_enu_m(log)),
        "links": links,
        "capacity_bit_s": _capacity_bit_s(log, links),
        "state": standing.state,
        "strategy": log.settings.strategy if review.is_recording else None,
        "duration_s": log.ended_s - log.began_s,
        "losses": review.losses,
        "notes": review.notes,
        "replay": review.rerun and _rerun(log, review.rerun),
        "other_settings": review.rejudged and _rejudged(review, review.rejudged),
        "truth": review.truth and _truth(log, review.truth),
        "events": [{**e._asdict(), "time_s": e.time_s - log.began_s} for e in log.events],
    }
    return {name: _as_json(value) for name, value in summary.items()}


def answer_enu_m(log: Log) -> Vec3 | None:
    """Return where the aircraft parked, or else the best place that it sampled."""
    return log.relay_enu_m or log.best_sampled_enu_m


def _reason(log: Log) -> str:
    """Give the outcome's reason. Stopping the node after it has parked does not replace that."""
    events = log.events if log.standing.outcome else []
    if log.standing.outcome == Outcome.RELAYING.value:
        events = [event for event in events if event.state == State.RELAYING.name]
    return events[-1].reason if events else ""


def _place(log: Log, position_enu_m: Vec3 | None) -> Summary | None:
    if position_enu_m is None:
        return None
    return dict(zip(("lat", "lon", "altitude_m"), log.frame.to_geo(position_enu_m), strict=True))


def _link(log: Log, link: int) -> Summary:
    """Give a link's median levels at the answer: since the aircraft came to rest, if it parked."""
    verdicts, place_m = log.verdicts.of(link), answer_enu_m(log)
    snr_db = threshold_db = math.nan
    if place_m:
        counts = np.linalg.norm(verdicts["position_enu_m"] - place_m, axis=1) <= _NEARBY_M
        parkings_s = [event.time_s for event in log.events if event.state == State.RELAYING.name]
        if log.relay_enu_m and parkings_s:
            counts &= verdicts["time_s"] >= parkings_s[-1] - log.settings.parking.dwell_s
        else:
            counts &= verdicts["sight"] == Sight.CLEAR
        snr_db, threshold_db = (_median(verdicts[counts][n]) for n in ("snr_db", "threshold_db"))
        if snr_db == math.inf:
            snr_db = log.settings.links[link].saturation_db or math.nan
    return {"snr_db": snr_db, "threshold_db": threshold_db, "margin_db": snr_db - threshold_db}


def _median(values: np.ndarray) -> float:
    known = np.sort(values[~np.isnan(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else math.nan


def _capacity_bit_s(log: Log, links: list[Summary]) -> float:
    weaker_db = np.min([link["snr_db"] for link in links])
    return float(log.settings.channel.bandwidth_hz * np.log2(1 + 10 ** (weaker_db / 10)))


def _rerun(log: Log, rerun: Rerun) -> Summary:
    first = rerun.difference
    return {
        "ticks": log.tick_count,
        "ticks_matched": rerun.tick_count,
        "first_difference": first and {**first._asdict(), "time_s": first.time_s - log.began_s},
        "obstacle": rerun.obstacle or None,
    }


def _rejudged(review: Review, rejudged: Rejudged) -> Summary:
    log = review.log
    changes = review.rerun.changes if review.rerun else {}
    return {
        "settings": {name: {"flown": old, "now": new} for name, (old, new) in changes.items()},
        "changed_verdicts": sum(change.readings for change in rejudged.changes),
        "changes": [
            {
                "link": change.link + 1,
                "from_s": change.from_s - log.began_s,
                "until_s": change.until_s - log.began_s,
                "readings": change.readings,
                "flown": change.flown.name.lower(),
                "now": change.now.name.lower(),
            }
            for change in rejudged.changes
        ],
        "best_sampled": _place(log, rejudged.best_enu_m),
        "distance_m": rejudged.best_distance_m,
        "links": review.truth and _mistakes(review.truth, rejudged.verdicts),
    }


def _truth(log: Log, truth: Truth) -> Summary:
    place_m, channel = answer_enu_m(log), log.settings.channel
    found_m, least_m = map(log.terminals.distance_m, (place_m, truth.optimum_enu_m))
    percent = math.nan
    if math.isfinite(found_m + least_m) and channel.capacity_bit_s(least_m):
        percent = 100 * channel.capacity_bit_s(found_m) / channel.capacity_bit_s(least_m)
    return {
        "world": truth.city.name,
        "optimum": _place(log, truth.optimum_enu_m),
        "optimum_distance_m": least_m,
        "gap_m": found_m - least_m,
        "percent_of_optimum": percent,
        "sees_both": place_m and all(truth.sees(link, np.array([place_m]))[0] for link in (0, 1)),
        "links": _mistakes(truth, log.verdicts),
    }


def _mistakes(truth: Truth, verdicts: Verdicts) -> list[Summary]:
    return [truth.mistakes(verdicts, link)._asdict() for link in (0, 1)]


def _as_json(value: object) -> object:
    """Replace NaN and the infinities, which JSON lacks, by None."""
    if isinstance(value, dict):
        return {name: _as_json(item) for name, item in value.items()}
    if isinstance(value, (list, tuple)):
        return list(map(_as_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
