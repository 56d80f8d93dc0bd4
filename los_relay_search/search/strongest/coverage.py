"""Predicts the objective's score anywhere, from one fitted `RadioMap` for each terminal."""

import math
from collections.abc import Sequence
from itertools import starmap, zip_longest
from typing import NamedTuple

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.objective import Objective
from los_relay_search.link.radio_map.cells import CellGrid
from los_relay_search.link.radio_map.gain_table import BLUR_SIGMAS, GainTable
from los_relay_search.link.radio_map.guided import GuidedRadioMap
from los_relay_search.link.radio_map.hills import HillRadioMap, fit_hill_maps
from los_relay_search.link.radio_map.model import RadioMap
from los_relay_search.link.radio_map.view import squared_distances
from los_relay_search.link.samples import Samples

# Tune with: docs/tuning.md, "constants".

PLACE_M = 6.0  # Points this near one another count as one place.
_SHORTLIST = 60  # Places on the track that the model ranks.
# The expected improvement is integrated over these steps. Less than the first is taken for noise.
_GAIN_STEPS_DB = np.array([0.7, 1.7, 3.2, 5.7, 9.7, 15.7])


class Candidates(NamedTuple):
    """Places that may beat the best so far. The last two have a column for each link.

    Attributes:
        points_m: Where they are.
        expected_improvement_db: The expected improvement of the score.
        risk_share: Each link's share of the risk that there is no improvement.
        novelty: The kernel distance to each link's nearest reading.
    """

    points_m: Floats
    expected_improvement_db: Floats
    risk_share: Floats
    novelty: Floats

    def take(self, rows: np.ndarray) -> "Candidates":
        """Return some of them."""
        return Candidates(*(array[rows] for array in self))


class Coverage:
    """The links' models at one moment.

    Attributes:
        maps: One for each terminal.
        place_m: Points this near one another count as one place.
        best_m: The best places on the track, best first.
        best_db: The score at each.
        weakest_db: The weakest link's SNR at the first.
        hears_all_links: Whether some place on the track is above every radio's sensitivity.
    """

    def __init__(
        self,
        terminals_m: Sequence[Vec3],
        grids: Sequence[CellGrid],
        airspace: Airspace,
        objective: Objective,
        gain_tables: Sequence[GainTable | None] = (),
        scale: float = 1.0,
    ) -> None:
        """With a `scale` over 1, the maps are those of hills."""
        self.maps: Sequence[RadioMap | GuidedRadioMap | HillRadioMap]
        if airspace.ground and scale > 1:
            self.maps = fit_hill_maps(airspace.ground, terminals_m, [g.cells(scale) for g in grids])
        else:
            self.maps = list(starmap(_fit_map, zip_longest(terminals_m, grids, gain_tables)))
        self.place_m = PLACE_M * scale
        cells = [each.cells for each in self.maps]
        self._objective = objective
        self._sensitivity_db = max(
            (each.sensitivity_db for each in cells if each.heard_share.min() < 1), default=-math.inf
        )
        self._track_m = track_m = cells[0].positions_m
        measured_db = self._scores_db(
            [each.snr_db[squared_distances(track_m, each.positions_m).argmin(1)] for each in cells]
        )
        places_m = airspace.clamp(track_m[np.argsort(-measured_db, kind="stable")[:_SHORTLIST]])
        if scale > 1:  # Among hills, higher is better.
            places_m = airspace.at_ceiling(places_m)
        # Rank by the model, because a raw reading includes the aircraft's tilt and fading.
        snrs_db = [each.forecast(places_m).mean_db for each in self.maps]
        scores_db = self._scores_db(snrs_db)
        order = np.argsort(-scores_db, kind="stable")
        self.best_m, self.best_db = places_m[order], scores_db[order]
        self.weakest_db = min(float(each_db[order[0]]) for each_db in snrs_db)
        self.hears_all_links = bool(
            self.best_db[0] >= objective.score_db([self._sensitivity_db] * len(cells))
        )

    @property
    def map_confidence(self) -> float:
        """From 1 if every link's gain table fits sharply, to 0 if none fits at all."""
        blurs = [
            each.blur if isinstance(each, GuidedRadioMap) else len(BLUR_SIGMAS) - 1
            for each in self.maps
        ]
        return 1 - sum(blurs) / len(blurs) / (len(BLUR_SIGMAS) - 1)

    def evaluate(self, points_m: Floats) -> Candidates:
        """Score places. A place beats the best only if every link is strong enough there."""
        forecasts = [each.forecast(points_m) for each in self.maps]
        gains_db = (_GAIN_STEPS_DB[1:] + _GAIN_STEPS_DB[:-1]) / 2
        probabilities = np.array(
            [
                each.probability_above(self._to_beat_db(i) + gains_db)
                for i, each in enumerate(forecasts)
            ]
        )
        from_track_m2 = squared_distances(points_m, self._track_m).min(axis=1)
        expected_improvement_db = np.diff(_GAIN_STEPS_DB) @ probabilities.prod(axis=0)
        expected_improvement_db *= 1 - np.exp(-from_track_m2 / self.place_m**2)  # Measured.
        risk = 1.02 - probabilities[:, 1].T  # Never zero, so that the shares exist.
        novelty = np.column_stack([each.novelty for each in forecasts])
        return Candidates(
            points_m, expected_improvement_db, risk / risk.sum(axis=1, keepdims=True), novelty
        )

    def levelled(self, samples: Samples) -> Samples:
        """Return the same as a level aircraft would have measured them."""
        points_m, tilts_rad = samples.positions_m, samples.tilt_rad.T
        tilted_db = [
            each.unobstructed_db(points_m, tilt_rad) - each.unobstructed_db(points_m)
            for each, tilt_rad in zip(self.maps, tilts_rad, strict=True)
        ]
        return Samples(points_m, samples.sight, samples.snr_db - np.transpose(tilted_db))

    def _to_beat_db(self, link: int) -> float:
        """Return the SNR that a link needs to match the best score, and to be heard."""
        return max(float(self.best_db[0]) + self._objective.need_db(link), self._sensitivity_db)

    def _scores_db(self, snrs_db: list[Floats]) -> Floats:
        """Score places (columns). One that hears every link outranks any that does not."""
        weakest_db = np.min(snrs_db, axis=0)
        # A link under the sensitivity is down however little it needs, so it stands for them all.
        return self._objective.scores_db(
            np.where(weakest_db < self._sensitivity_db, weakest_db, snrs_db)
        )


def _fit_map(
    terminal_m: Vec3, grid: CellGrid, gain_table: GainTable | None
) -> RadioMap | GuidedRadioMap:
    cells = grid.cells()
    guided = None if gain_table is None else GuidedRadioMap.best_fit(terminal_m, cells, gain_table)
    return guided or RadioMap(terminal_m, cells)
