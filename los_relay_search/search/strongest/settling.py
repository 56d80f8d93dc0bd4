"""Verifies a candidate relay position by measuring the SNR around it and at it.

The best place often lies beside a sharp edge, where a gust would drop the link. So the aircraft
arrives by a level ring of the margin's radius, and then measures in a hover. A place is scored by
the ring's worse side; if the other is much better, a step that way is tried next.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.objective import Objective
from los_relay_search.link.radio_map.cells import SILENCE_PENALTY_DB
from los_relay_search.link.samples import Samples
from los_relay_search.search.parking import REGAIN_RADII_M, Parking, Spot, ring
from los_relay_search.search.strategy import Flown, Leg, Problem, Until
from los_relay_search.search.strongest.coverage import Coverage

# Tune with: docs/tuning.md, "constants".

_MAX_TRIALS = 4  # Each takes about 10 s.
_TRIAL_GAIN_DB = 1.5  # What another trial must offer,
_WAY_DB_S = 0.07  # and this more for each second of the way there.
# Of the drop from a ring's mean to its worst side; it keeps the aircraft off edges.
_GUST_PENALTY_SHARE = 0.7
_LEAST_HEARD_SHARE = 0.7  # Of a link's readings in a dwell.
_TOLERANCE_DB = 4.0  # A place that was known before is accepted this far under its old score.
_SPARE_DB = 1.0  # A place is tried for the needs only if it should be this far over them.
_MAX_NEED_STOPS = 12  # Trials, and legs cut short. After these it searches for the best place.


class _Trial(NamedTuple):
    """A place that was tried.

    Attributes:
        place_m: Where it is.
        spot: What the hover gave, if it heard every link.
        score_db: The score in gusts.
        faded_db: The score that three quarters of each link's readings in the hover reach.
        step: A place nearby that may score better, and what it may score.
    """

    place_m: Vec3
    spot: Spot | None = None
    score_db: float = -math.inf
    faded_db: float = -math.inf
    step: tuple[float, Vec3] | None = None


class Settler:
    """Tries places, and keeps what each gave.

    Attributes:
        here_m: Where the last leg ends. Whoever flies other legs keeps it up to date.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.here_m = problem, problem.start_m
        self._trials: list[_Trial] = []
        self._need_stops_left = _MAX_NEED_STOPS if problem.objective.needs_db else 0
        self._coverage: Coverage | None = None

    @property
    def stops_for_needs(self) -> bool:
        """Whether the search should still stop for a place that meets the needs."""
        return self._need_stops_left > 0

    def count_stop(self) -> None:
        """Note that the search has stopped for one."""
        self._need_stops_left -= 1

    def place_for_needs(self, coverage: Coverage) -> Vec3 | None:
        """Return the place that is quickest to try of those that should meet every need."""
        self._coverage = coverage
        if not (self.stops_for_needs and coverage.hears_all_links):
            return None
        enough = [option for option in self._untried(coverage) if option[0] >= _SPARE_DB]
        return max(enough, key=self._worth_db)[1] if enough else None

    def try_for_needs(self, place_m: Vec3) -> Parking:
        """End with a spot if the needs hold there in gusts and in fades."""
        self.count_stop()
        trial = yield from self._try(place_m)
        return trial.spot if min(trial.score_db, trial.faded_db) >= 0 else None

    def settle(self, refit: Callable[[], Coverage]) -> Parking:
        """Try the best places until no other is worth its time, and end at the best tried."""
        tried = self._trials
        for _ in range(_MAX_TRIALS):
            self._coverage = refit()
            option = max(self._untried(self._coverage), key=self._worth_db, default=None)
            best_db = max((trial.score_db for trial in tried), default=-math.inf)
            if option is None or self._worth_db(option) < best_db + _TRIAL_GAIN_DB:
                break
            yield from self._try(option[1])
        heard = [trial for trial in tried if trial.spot]
        heard.sort(key=lambda trial: -self._worth_db((trial.score_db, trial.place_m)))
        for trial in heard:
            if trial.place_m is self.here_m:
                return trial.spot
            if spot := (yield from self._dwell(trial.place_m, trial.score_db - _TOLERANCE_DB)):
                return spot
        # No place has kept its level, so accept whatever the best one gives now.
        return (yield from self._dwell(heard[0].place_m, -math.inf)) if heard else None

    def regain(self, lost_at_m: Vec3, lost_db: float) -> Parking:
        """Dwell twice in case the fade passes, and then look around."""
        had_needs = self._problem.objective.needs_db and lost_db >= 0
        least_db = min(lost_db, _SPARE_DB) if had_needs else lost_db - _TOLERANCE_DB
        return (
            (yield from self._dwell(lost_at_m, least_db))
            or (yield from self._dwell(lost_at_m, least_db))
            or (yield from self._look_around(lost_at_m, least_db, REGAIN_RADII_M))
        )

    def confirm(self, place_m: Vec3, expected_db: float) -> Parking:
        """Dwell at a place that was found before. Today's GPS may have it a few metres off."""
        least_db = _SPARE_DB if self._problem.objective.needs_db else expected_db - _TOLERANCE_DB
        spot = yield from self._dwell(place_m, least_db)
        return spot or (yield from self._look_around(place_m, least_db, REGAIN_RADII_M[:1]))

    def _look_around(self, centre_m: Vec3, least_db: float, radii_m: Sequence[float]) -> Parking:
        """Circle ever wider, and try the best of each circle."""
        for radius_m in radii_m:
            circle_m = ring(centre_m.at_height(centre_m.z + radius_m / 2), radius_m)
            spacing_m = radius_m / 4 * self._problem.slowness
            flown = yield Leg(circle_m, "look around", spacing_m=spacing_m)
            self.here_m, samples = flown.end_m, flown.samples
            levels_db = _scores_along_db(samples, self._problem.objective)
            if levels_db.max(initial=-math.inf) >= least_db:
                trial = yield from self._try(Vec3.of(samples.positions_m[levels_db.argmax()]))
                if trial.step and trial.step[0] > trial.score_db + _TRIAL_GAIN_DB:
                    trial = yield from self._try(trial.step[1])
                if trial.score_db >= least_db:
                    return trial.spot
        return None

    def _untried(self, coverage: Coverage) -> list[tuple[float, Vec3]]:
        """Return the expected score and the position of each untried place."""
        on_track = zip(coverage.best_db.tolist(), map(Vec3.of, coverage.best_m), strict=True)
        tried_m, apart_m = [trial.place_m for trial in self._trials], coverage.place_m / 2
        return [
            *(o for o in on_track if all(math.dist(o[1], at_m) > apart_m for at_m in tried_m)),
            *(t.step for t in self._trials if t.step and t.step[1] not in tried_m),
        ]

    def _worth_db(self, option: tuple[float, Vec3]) -> float:
        """Return a place's score, less the worth of the time that it takes to get there."""
        score_db, place_m = option
        way_s = self._problem.speeds.time_s(np.subtract(place_m, self.here_m))
        return score_db - _WAY_DB_S * float(way_s) / self._problem.slowness / self._problem.scale

    def _try(self, place_m: Vec3) -> Generator[Leg, Flown, _Trial]:
        margin_m, objective = self._problem.margin_m, self._problem.objective
        # The ring is entered on a tangent, with no stop. A slow radio needs more laps of it.
        side_rad = math.atan2(self.here_m.y - place_m.y, self.here_m.x - place_m.x) + math.pi / 2
        laps = min(round(self._problem.slowness / 1.5), 3) if margin_m else 0
        ring_m = np.tile(ring(place_m, margin_m, side_rad)[:-1], (laps, 1))[:-1]
        around = yield Leg(np.vstack([ring_m, place_m]), "probe")
        hover = yield Leg.to(place_m, "dwell", Until.DWELT)
        self.here_m, trial = place_m, _Trial(place_m)
        if spot := self._spot(hover):
            readings_db = (snr_db for _, snr_db in _by_link(hover.samples))
            faded_db = objective.score_db([np.sort(db)[len(db) // 4] for db in readings_db])
            trial = _Trial(place_m, spot, objective.score_db(spot.snrs_db), faded_db)
            if margin_m:
                trial = self._in_gusts(trial, Samples.join([around.samples, hover.samples]))
        self._trials.append(trial)
        return trial

    def _in_gusts(self, trial: _Trial, samples: Samples) -> _Trial:
        """Score a trial by a plane through each link's readings about its place."""
        problem, place_m = self._problem, trial.place_m
        is_near = np.linalg.norm(samples.positions_m - place_m, axis=1) < 2 * problem.margin_m
        # The aircraft leans into the ring, which would pass for a slope.
        samples = self._coverage.levelled(samples[is_near]) if self._coverage else samples[is_near]
        planes = np.array(
            [_fit_plane(*each, place_m, problem.margin_m) for each in _by_link(samples)]
        )
        means_db, rises_db = problem.objective.margins_db(planes[:, 0]), np.hypot(*planes[:, 1:].T)
        links_db = means_db - _GUST_PENALTY_SHARE * rises_db
        worst, *others = np.argsort(links_db, kind="stable")
        trial = trial._replace(score_db=float(links_db[worst]))
        if not rises_db[worst]:
            return trial
        # Two margins uphill clear an edge that crosses the ring. Past it the level flattens out.
        step_m = np.append(planes[worst, 1:] / rises_db[worst] * 2 * problem.margin_m, 0)
        hope_db = min([means_db[worst] + rises_db[worst] / 2, *links_db[others]])
        next_m = problem.airspace.clamp_point(place_m.moved(Vec3.of(step_m)))
        return trial._replace(step=(float(hope_db), next_m))

    def _dwell(self, place_m: Vec3, least_db: float) -> Parking:
        yield Leg.to(place_m, "to candidate")
        spot = self._spot((yield Leg.to(place_m, "dwell", Until.DWELT)))
        self.here_m = place_m
        return spot if spot and self._problem.objective.score_db(spot.snrs_db) >= least_db else None

    def _spot(self, hover: Flown) -> Spot | None:
        links_db = [snr_db for _, snr_db in _by_link(hover.samples)]
        if any(not len(db) or np.isfinite(db).mean() < _LEAST_HEARD_SHARE for db in links_db):
            return None
        snrs_db = tuple(float(np.median(db)) for db in links_db)
        return Spot(hover.end_m, self._problem.margin_m, snrs_db)


def _fit_plane(points_m: Floats, snr_db: Floats, centre_m: Vec3, radius_m: float) -> Floats:
    """Return a link's mean about a place, and its rise over one radius along x and along y."""
    if not np.isfinite(snr_db).any():
        return np.array([-math.inf, 0.0, 0.0])
    offsets = (points_m[:, :2] - centre_m[:2]) / radius_m
    terms = np.column_stack([np.ones(len(offsets)), offsets])
    # Ridge regression keeps a slope from being made up out of two or three readings.
    plane: Floats = np.linalg.solve(
        terms.T @ terms + np.diag([0, 1, 1]), terms.T @ _with_silence_filled_db(snr_db)
    )
    return plane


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
    return np.where(heard, snr_db, snr_db[heard].min() - 2 * SILENCE_PENALTY_DB)
