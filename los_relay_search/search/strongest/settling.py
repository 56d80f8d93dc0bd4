"""Verifies a candidate relay position by measuring the SNR at it and around it.

The best place often lies beside a sharp edge, where a gust would drop the link. So the aircraft
flies a level ring of the margin's radius, and scores a place by the ring's worse side.
It steps away from that side if that is much worse, and ends by measuring in a hover.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.objective import Objective
from los_relay_search.link.samples import Samples
from los_relay_search.search.parking import REGAIN_RADII_M, Parking, Spot, ring
from los_relay_search.search.strategy import Flown, Leg, Problem, Until
from los_relay_search.search.strongest.coverage import Coverage

# Tune with: docs/tuning.md, "strongest".

_MAX_TRIALS = 4  # Each takes about 10 s.
_RING_READINGS = 14  # The ring is flown slowly enough to get these.
_LEAST_TRIAL_GAIN_DB = 1.5  # The gain that another trial must offer.
# Of the drop from a ring's mean to its worst side; it keeps the aircraft off edges.
_GUST_PENALTY_SHARE = 0.7
_STEP_IN_MARGINS = 1.7  # The step away from an edge.
_SAME_PLACE_M = 5.0  # Places this near a trial are skipped.
# Silence counts as this far under the link's weakest reading on the leg. More avoids dropouts, but
# lets one lost packet reject a good place.
_SILENCE_PENALTY_DB = 15.0
_LEAST_HEARD_SHARE = 0.7  # Of a link's readings in a dwell.
_TOLERANCE_DB = 5.0  # A score this far under the expected one is accepted.
_CONFIRM_TOLERANCE_DB = 4.0  # Likewise for a place from a prior, or from following.
_REGAIN_DWELLS = 2  # After a loss, to wait out a fade.
_SPARE_DB = 1.0  # A place is tried, and kept, only if it is this far over every need.
_FADED_PERCENT = 25  # So many of a link's readings may be under its need, as it fades.
_MAX_NEED_STOPS = 12  # Trials, and legs cut short. After these it searches for the best place.


class _Trial(NamedTuple):
    """A place, its score in gusts, and a nearby place that may score better."""

    place_m: Vec3
    score_db: float
    next_m: Vec3 | None = None
    next_score_db: float = -math.inf


_TrialLegs = Generator[Leg, Flown, _Trial]


class NeedsTest:
    """Tries the places that seem to meet every need, while the search is still on."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._trials: list[_Trial] = []
        self._stops_left = _MAX_NEED_STOPS if problem.objective.needs_db else 0

    @property
    def is_open(self) -> bool:
        """Whether the search should still stop for a place that meets the needs."""
        return self._stops_left > 0

    def count_stop(self) -> None:
        """Note that the search has stopped for one."""
        self._stops_left -= 1

    def promising_place(self, coverage: Coverage) -> Vec3 | None:
        """Return the best place not yet tried, if it should meet every need."""
        if not self.is_open:
            return None
        score_db, place_m = max(_untried_places(coverage, self._trials), default=(-math.inf, None))
        return place_m if score_db >= _SPARE_DB and coverage.hears_all_links else None

    def fly(self, place_m: Vec3) -> Parking:
        """End with a spot if the needs hold in gusts, by a ring, and in fades, by a dwell."""
        self.count_stop()
        self._trials.append(trial := (yield from _fly_trial(self._problem, place_m)))
        if trial.score_db < _SPARE_DB:
            return None
        return (yield from _dwell(self._problem, place_m, 0.0, _FADED_PERCENT))


def stay(spot: Spot) -> Parking:
    """Park where a `NeedsTest` has just ended."""
    yield Leg.to(spot.position_m, "to candidate")
    return spot


def settle(problem: Problem, refit: Callable[[], Coverage]) -> Parking:
    """Try the best places until none is expected to beat the best tried, and dwell there."""
    trials: list[_Trial] = []
    for _ in range(_MAX_TRIALS):
        best_db = max((trial.score_db for trial in trials), default=-math.inf)
        options = _untried_places(refit(), trials)
        if not options or max(options)[0] < best_db + _LEAST_TRIAL_GAIN_DB:
            break
        trials.append((yield from _fly_trial(problem, max(options)[1])))
    heard = sorted((t for t in trials if t.score_db > -math.inf), key=lambda t: -t.score_db)
    for trial in heard:
        if spot := (yield from _dwell(problem, trial.place_m, trial.score_db - _TOLERANCE_DB)):
            return spot
    # No place has kept its level, so accept whatever the best one gives now.
    return (yield from _dwell(problem, heard[0].place_m)) if heard else None


def regain(problem: Problem, lost_at_m: Vec3, lost_db: float) -> Parking:
    """Dwell in case the fade passes, and then look around."""
    had_needs = problem.objective.needs_db and lost_db >= 0
    least_db = min(lost_db, _SPARE_DB) if had_needs else lost_db - _TOLERANCE_DB
    for _ in range(_REGAIN_DWELLS):
        if spot := (yield from _dwell(problem, lost_at_m, least_db)):
            return spot
    return (yield from _look_around(problem, lost_at_m, least_db, REGAIN_RADII_M))


def confirm(problem: Problem, place_m: Vec3, expected_db: float) -> Parking:
    """Dwell at a place that was found before. Today's GPS may have it a few metres off."""
    least_db = _SPARE_DB if problem.objective.needs_db else expected_db - _CONFIRM_TOLERANCE_DB
    spot = yield from _dwell(problem, place_m, least_db)
    return spot or (yield from _look_around(problem, place_m, least_db, REGAIN_RADII_M[:1]))


def _look_around(
    problem: Problem, centre_m: Vec3, least_db: float, radii_m: Sequence[float]
) -> Parking:
    """Circle ever wider, and try the best of each circle."""
    for radius_m in radii_m:
        circle_m = ring(centre_m.at_height(centre_m.z + radius_m / 2), radius_m)
        samples = (yield Leg(circle_m, "look around", spacing_m=radius_m / 4)).samples
        levels_db = _scores_along_db(samples, problem.objective)
        if levels_db.max(initial=-math.inf) >= least_db:
            trial = yield from _fly_trial(problem, Vec3.of(samples.positions_m[levels_db.argmax()]))
            if trial.next_m and trial.next_score_db > trial.score_db + _LEAST_TRIAL_GAIN_DB:
                trial = yield from _fly_trial(problem, trial.next_m)
            if trial.score_db >= least_db and (
                spot := (yield from _dwell(problem, trial.place_m, least_db))
            ):
                return spot
    return None


def _untried_places(coverage: Coverage, trials: list[_Trial]) -> list[tuple[float, Vec3]]:
    """Return the expected score and the position of each untried place."""
    on_track = zip(coverage.best_db.tolist(), map(Vec3.of, coverage.best_m), strict=True)
    tried_m = [trial.place_m for trial in trials]
    return [
        *(o for o in on_track if all(math.dist(o[1], at_m) > _SAME_PLACE_M for at_m in tried_m)),
        *((t.next_score_db, t.next_m) for t in trials if t.next_m and t.next_m not in tried_m),
    ]


def _fly_trial(problem: Problem, place_m: Vec3) -> _TrialLegs:
    margin_m, objective = problem.margin_m, problem.objective
    if margin_m == 0:
        spot = yield from _dwell(problem, place_m)
        return _Trial(place_m, objective.score_db(spot.snrs_db) if spot else -math.inf)
    ring_m = ring(place_m, margin_m)
    yield Leg(ring_m[:1], "to candidate")
    flown = yield Leg(ring_m[1:], "probe", spacing_m=math.tau * margin_m / _RING_READINGS)
    planes = [_fit_plane(*each, place_m, margin_m) for each in _by_link(flown.samples)]
    for link, plane in enumerate(planes):
        plane[0] -= objective.need_db(link)  # From here on, each level is that link's own score.
    links_db = [
        mean_db - _GUST_PENALTY_SHARE * math.hypot(*slope_db) for mean_db, *slope_db in planes
    ]
    mean_db, *slope_db = planes[int(np.argmin(links_db))]
    if not (rise_db := math.hypot(*slope_db)):
        return _Trial(place_m, min(links_db))
    uphill = Vec3(slope_db[0] / rise_db, slope_db[1] / rise_db, 0.0)
    next_m = problem.airspace.clamp_point(place_m.moved(uphill, _STEP_IN_MARGINS * margin_m))
    # Past an edge the level flattens out, so the ring's better side is the most to expect.
    others_db = sorted(links_db)[1:]
    return _Trial(place_m, min(links_db), next_m, min([mean_db + rise_db / 2, *others_db]))


def _fit_plane(points_m: Floats, snr_db: Floats, centre_m: Vec3, radius_m: float) -> list[float]:
    """Return a link's mean on a ring, and its rise over one radius along x and along y."""
    if not np.isfinite(snr_db).any():
        return [-math.inf, 0.0, 0.0]
    offsets = (points_m[:, :2] - centre_m[:2]) / radius_m
    terms = np.column_stack([np.ones(len(offsets)), offsets])
    # Ridge regression keeps a slope from being made up out of two or three readings.
    fitted = np.linalg.solve(
        terms.T @ terms + np.diag([0, 1, 1]), terms.T @ _with_silence_filled_db(snr_db)
    )
    plane: list[float] = fitted.tolist()
    return plane


def _dwell(
    problem: Problem, place_m: Vec3, least_db: float = -math.inf, faded_percent: float = 0
) -> Parking:
    yield Leg.to(place_m, "to candidate")
    flown = yield Leg.to(place_m, "dwell", Until.DWELT)
    readings_db = [snr_db for _, snr_db in _by_link(flown.samples)]
    if any(not len(each) or np.isfinite(each).mean() < _LEAST_HEARD_SHARE for each in readings_db):
        return None
    snrs_db = tuple(float(np.median(each)) for each in readings_db)
    faded_db = [float(np.percentile(each, faded_percent, method="lower")) for each in readings_db]
    is_enough = problem.objective.score_db(faded_db if faded_percent else snrs_db) >= least_db
    return Spot(flown.end_m, problem.margin_m, snrs_db) if is_enough else None


def _scores_along_db(samples: Samples, objective: Objective) -> Floats:
    """Return the score at each sample, taking each link's SNR as the least of three in a row."""
    rows, snrs_db = np.arange(len(samples)), []
    for snr_db in samples.snr_db.T:
        read = ~np.isnan(snr_db)
        if not np.isfinite(snr_db).any():
            return np.empty(0)
        level_db = np.pad(_with_silence_filled_db(snr_db[read]), 1, "edge")
        level_db = np.min([level_db[:-2], level_db[1:-1], level_db[2:]], axis=0)
        snrs_db.append(np.interp(rows, rows[read], level_db))
    return objective.scores_db(snrs_db)


def _by_link(samples: Samples) -> list[tuple[Floats, Floats]]:
    return [(samples.positions_m[~np.isnan(db)], db[~np.isnan(db)]) for db in samples.snr_db.T]


def _with_silence_filled_db(snr_db: Floats) -> Floats:
    heard = np.isfinite(snr_db)
    return np.where(heard, snr_db, snr_db[heard].min() - _SILENCE_PENALTY_DB)
