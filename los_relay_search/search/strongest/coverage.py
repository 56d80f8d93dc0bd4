"""Predicts the objective's score anywhere, from one fitted `Sky` for each terminal."""

import math
from collections.abc import Sequence
from itertools import starmap, zip_longest
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.objective import Objective
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.radio_map.chart import BLURS, Chart
from los_relay_search.link.radio_map.charted import ChartedSky
from los_relay_search.link.radio_map.model import Sky
from los_relay_search.link.radio_map.view import squared_distances

# Tune with: docs/tuning.md, "strongest".

_SHORTLIST = 60  # Places on the track that the model ranks. More miss fewer, but plan more slowly.
# Smaller improvements count for nothing. More chases less measurement noise, but stops farther from
# the best.
_LEAST_GAIN_DB = 0.7
# The expected improvement is integrated over these steps.
_GAIN_STEPS_DB = _LEAST_GAIN_DB + np.array([0.0, 1.0, 2.5, 5.0, 9.0, 15.0])
_GAINS_DB = (_GAIN_STEPS_DB[1:] + _GAIN_STEPS_DB[:-1]) / 2
# Places this near the track are discounted. More repeats less flying, but overlooks a better place
# just beside it.
_FLOWN_M = 6.0
_BASE_RISK = 1.02  # Just over 1, so that no link's risk is zero and the shares exist.


class Prospects(NamedTuple):
    """Places that may beat the best so far. The last two have a column for each link.

    Attributes:
        points_m: Where they are.
        promise_db: The expected improvement of the score.
        blame: Each link's share of the risk that there is no improvement.
        novelty: How far each link's nearest reading is, in `View.streaks`.
    """

    points_m: Floats
    promise_db: Floats
    blame: Floats
    novelty: Floats

    def take(self, rows: np.ndarray) -> "Prospects":
        """Return some of them."""
        return Prospects(*(array[rows] for array in self))


class Coverage:
    """The links' models at one moment.

    Attributes:
        skies: One for each terminal.
        best_m: The best places on the track, best first.
        best_db: The score at each.
        hears_all: Whether some place on the track is above every radio's sensitivity.
    """

    def __init__(
        self,
        terminals_m: Sequence[Vec3],
        grids: Sequence[CellGrid],
        airspace: Airspace,
        objective: Objective,
        charts: Sequence[Chart | None] = (),
    ) -> None:
        self.skies = list(starmap(_sky, zip_longest(terminals_m, grids, charts)))
        cells = [sky.cells for sky in self.skies]
        self._objective = objective
        self._floor_db = max(
            (each.sensitivity_db for each in cells if each.heard_share.min() < 1), default=-math.inf
        )
        self._track_m = track_m = cells[0].positions_m
        measured_db = self._scores_db(
            [each.snr_db[squared_distances(track_m, each.positions_m).argmin(1)] for each in cells]
        )
        places_m = airspace.clamp(track_m[np.argsort(-measured_db, kind="stable")[:_SHORTLIST]])
        # Rank by the model, because a raw reading includes the aircraft's tilt and fading.
        scores_db = self._scores_db([sky.forecast(places_m).mean_db for sky in self.skies])
        order = np.argsort(-scores_db, kind="stable")
        self.best_m, self.best_db = places_m[order], scores_db[order]
        self.hears_all = bool(self.best_db[0] >= objective.score_db([self._floor_db] * len(cells)))

    @property
    def trust_in_map(self) -> float:
        """From 1 if every link has a chart that fits sharply, to 0 if none has one that fits."""
        blurs = [sky.blur if isinstance(sky, ChartedSky) else len(BLURS) - 1 for sky in self.skies]
        return 1 - sum(blurs) / len(blurs) / (len(BLURS) - 1)

    def appraise(self, points_m: Floats) -> Prospects:
        """Score places. A place beats the best only if every link is strong enough there."""
        forecasts = [sky.forecast(points_m) for sky in self.skies]
        chances = np.array(
            [each.chance_above(self._to_beat_db(i) + _GAINS_DB) for i, each in enumerate(forecasts)]
        )
        from_track_m2 = squared_distances(points_m, self._track_m).min(axis=1)
        promise_db = np.diff(_GAIN_STEPS_DB) @ chances.prod(axis=0)
        promise_db *= 1 - np.exp(-from_track_m2 / _FLOWN_M**2)
        risk = _BASE_RISK - chances[:, 1].T
        novelty = np.column_stack([each.novelty for each in forecasts])
        return Prospects(points_m, promise_db, risk / risk.sum(axis=1, keepdims=True), novelty)

    def _to_beat_db(self, link: int) -> float:
        """Return the SNR that a link needs to match the best score, and to be heard."""
        return max(float(self.best_db[0]) + self._objective.need_db(link), self._floor_db)

    def _scores_db(self, snrs_db: list[Floats]) -> Floats:
        """Score places (columns). One that hears every link outranks any that does not."""
        weakest_db = np.min(snrs_db, axis=0)
        # A link under the sensitivity is down however little it needs, so it stands for them all.
        return self._objective.scores_db(np.where(weakest_db < self._floor_db, weakest_db, snrs_db))


def _sky(terminal_m: Vec3, grid: CellGrid, chart: Chart | None) -> Sky | ChartedSky:
    cells = grid.cells()
    charted = None if chart is None else ChartedSky.likeliest(terminal_m, cells, chart)
    return charted or Sky(terminal_m, cells)
