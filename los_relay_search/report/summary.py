"""A review in plain numbers: what `--json` prints, and all that the text and the page quote."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.samples import Sight
from los_relay_search.mission.states import Outcome, State
from los_relay_search.recording.format import IN_SIGHT, SIGHT_UNPROVEN
from los_relay_search.replay.flight_log import FlightLog, Verdicts
from los_relay_search.replay.outage import outage_of
from los_relay_search.replay.rejudge import Rejudged
from los_relay_search.replay.review import Rerun, Review
from los_relay_search.replay.service import service_of
from los_relay_search.replay.truth import Truth
from los_relay_search.status.placed_readings import NEARBY_M, median

Summary = dict[str, Any]


def summarize(review: Review) -> Summary:
    """Return the summary. Times count from the first tick, and what is unknown is None."""
    log, standing = review.log, review.log.standing
    links = [_link(log, link) for link in log.links]
    weakest_db, start_db = (
        float(np.min([links[link][name] for link in log.served]))
        for name in ("snr_db", "start_snr_db")
    )
    summary = {
        "outcome": standing.outcome or "unfinished",
        "reason": _reason(log),
        "partial": bool(review.losses),
        "simulated": review.is_simulated,
        "service": _service(log),
        "landing": _landing(log),
        "relay": _place(log, log.relay_enu_m),
        "in_sight": {IN_SIGHT: True, SIGHT_UNPROVEN: False}.get(log.sight),
        "path_m": standing.path_m,
        "time_s": standing.time_s,
        "best_sampled": _place(log, log.best_sampled_enu_m),
        "distance_m": log.distance_m(answer_enu_m(log)),
        "links": links,
        "weakest_snr_db": weakest_db,
        "capacity_bit_s": log.settings.channel.shannon_bit_s(weakest_db),
        "start": _place(log, log.start_enu_m),
        "start_snr_db": start_db,
        "gain_db": weakest_db - start_db,
        "unserved": _unserved(log),
        "located": _located(log),
        "moves": _moves(log),
        "outage": _outage(log),
        "objective": "snr" if log.is_by_snr else "distance",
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


def answer_enu_m(log: FlightLog) -> Vec3 | None:
    """Return where the aircraft parked, or else the best place that it sampled."""
    return log.relay_enu_m or log.best_sampled_enu_m


def _reason(log: FlightLog) -> str:
    """Give the outcome's reason. Stopping the node after it has parked does not replace that."""
    if log.standing.outcome == Outcome.RELAYING.value:
        return log.last_relaying.reason if log.last_relaying else ""
    return log.events[-1].reason if log.events and log.standing.outcome else ""


def _service(log: FlightLog) -> Summary | None:
    if (service := service_of(log)) is None:
        return None
    return {
        "began_s": service.began_s - log.began_s,
        "duration_s": service.duration_s,
        "all_served_s": service.all_served_s,
        "terminals": [
            {"served_s": served_s, "share": served_s / (service.duration_s or math.nan)}
            for served_s in service.served_s
        ],
    }


def _landing(log: FlightLog) -> Summary | None:
    if math.isnan(log.landed_s) or not len(log.track):
        return None
    return {
        "time_s": log.landed_s - log.began_s,
        "battery_percent": float(log.battery[-1, 1]) if len(log.battery) else math.nan,
        "from_take_off_m": math.hypot(*log.track[-1, 1:3]),
    }


def _unserved(log: FlightLog) -> list[Summary]:
    return [
        {"terminal": link + 1, **_span(log, from_s, until_s), "reason": reason}
        for link, from_s, until_s, reason in log.unserved.intervals
    ]


def _located(log: FlightLog) -> list[Summary]:
    """Give each terminal that had no position. One that was never heard has none now either."""
    rows = []
    for link in sorted(log.terminals.sought):
        located = log.terminals.located.get(link)
        lat, lon = log.frame.to_geo(located.place_m)[:2] if located else (math.nan, math.nan)
        radius_m = located.radius_m if located else math.nan
        rows.append({"terminal": link + 1, "lat": lat, "lon": lon, "radius_m": radius_m})
    return rows


def _moves(log: FlightLog) -> list[Summary]:
    return [
        {"terminal": number, **_span(log, move.from_s, move.until_s), "path_m": move.length_m}
        for number, trail in enumerate(log.trails, 1)
        for move in trail.moves
    ]


def _span(log: FlightLog, from_s: float, until_s: float) -> Summary:
    return {"from_s": from_s - log.began_s, "until_s": until_s - log.began_s}


def _outage(log: FlightLog) -> Summary | None:
    if (outage := outage_of(log)) is None:
        return None
    from_s, settings = outage.from_s - log.began_s, log.settings
    least_snr_db = None if settings.has_needs else settings.follow.least_snr_db
    return {**outage._asdict(), "from_s": from_s, "least_snr_db": least_snr_db}


def _place(log: FlightLog, position_enu_m: Vec3 | None) -> Summary | None:
    if position_enu_m is None:
        return None
    place = dict(zip(("lat", "lon", "altitude_m"), log.frame.to_geo(position_enu_m), strict=True))
    return place | (
        {"above_ground_m": log.airspace.height_of(position_enu_m)} if log.ground else {}
    )


def _link(log: FlightLog, link: int) -> Summary:
    """Give a link's median levels at the answer, and where the search began."""
    place_m = answer_enu_m(log)
    snr_db, start_db = log.level_db(link, place_m), log.level_db(link, log.start_enu_m)
    threshold_db = math.nan
    if place_m and not log.is_by_snr:
        verdicts = _verdicts_at(log, link, place_m)
        threshold_db = median(verdicts["threshold_db"])
        if log.relay_enu_m is None:  # A best sample lies on an edge: only its clear side counts.
            snr_db = median(verdicts["snr_db"])
        if snr_db == math.inf:
            snr_db = log.settings.links[link].saturation_db or math.nan
    return {
        "snr_db": snr_db,
        "threshold_db": threshold_db,
        "margin_db": snr_db - threshold_db,
        "start_snr_db": start_db,
        "silent_at_start": start_db == -math.inf,
        "served": link in log.served,
        "name": log.settings.names[link],
        "needed_snr_db": log.settings.service_needs_db[link],
    }


def _verdicts_at(log: FlightLog, link: int, place_m: Vec3) -> NDArray[np.void]:
    """Return those near the answer: since the aircraft came to rest, or else the clear ones."""
    verdicts = log.verdicts.of(link)
    counts = np.linalg.norm(verdicts["position_enu_m"] - place_m, axis=1) <= NEARBY_M
    parkings_s = [
        interval.from_s for interval in log.states if interval.state == State.RELAYING.name
    ]
    if log.relay_enu_m and parkings_s:
        counts &= verdicts["time_s"] >= parkings_s[-1] - log.settings.parking.dwell_s
    else:
        counts &= verdicts["sight"] == Sight.CLEAR
    near: NDArray[np.void] = verdicts[counts]
    return near


def _rerun(log: FlightLog, rerun: Rerun) -> Summary:
    first = rerun.difference
    return {
        "ticks": log.tick_count,
        "ticks_matched": rerun.tick_count,
        "first_difference": first and {**first._asdict(), "time_s": first.time_s - log.began_s},
        "obstacle": rerun.obstacle or None,
        "older_release": rerun.is_of_older_release,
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


def _truth(log: FlightLog, truth: Truth) -> Summary:
    place_m, channel = answer_enu_m(log), log.settings.channel
    found_m, least_m = map(log.distance_m, (place_m, truth.optimum_enu_m))
    percent = math.nan
    if math.isfinite(found_m + least_m) and channel.capacity_bit_s(least_m):
        percent = 100 * channel.capacity_bit_s(found_m) / channel.capacity_bit_s(least_m)
    hidden = [link + 1 for link in log.served if place_m and not truth.sees(link, place_m)]
    return {
        "world": truth.city.name,
        "optimum": _place(log, truth.optimum_enu_m),
        "optimum_distance_m": least_m,
        "gap_m": found_m - least_m,
        "percent_of_optimum": percent,
        "sees_both": None if place_m is None else not hidden,
        "hidden": hidden,
        "links": _mistakes(truth, log.verdicts),
    }


def _mistakes(truth: Truth, verdicts: Verdicts) -> list[Summary]:
    return [truth.mistakes(verdicts, link)._asdict() for link in verdicts.links]


def _as_json(value: object) -> object:
    """Replace NaN and the infinities, which JSON lacks, by None."""
    if isinstance(value, dict):
        return {name: _as_json(item) for name, item in value.items()}
    if isinstance(value, (list, tuple)):
        return list(map(_as_json, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
