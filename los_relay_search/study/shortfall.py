"""Scores a parking place, for physical radios: its weakest link against that of the best place."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.sim.radios.physical import PhysicalRadio

_RADIUS_M = 200.0  # About the place that is least far from its farthest terminal.
_HOVER_M = 1.5  # A hovering aircraft wanders this far, so a narrower peak is of no use to it.
_GRID_M = 6.0  # Under the width of a street, as seen from above the roofs.
_LEVEL_STEP_M, _MOST_LEVELS = 10.0, 12
_STARTS, _START_CELL_M = (
    24,
    18.0,
)  # Climbs start from the best grid point in each of this many cells.
_CLIMB_STEPS_M = (4.0, 4.0, 2.0, 2.0, 1.0, 1.0, 0.5)
_STAR = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


class Score(NamedTuple):
    """One sortie's figures. With no relay, the SNR is minus infinity and the shortfall infinite."""

    weakest_snr_db: float
    best_snr_db: float
    shortfall_db: float
    hover_shortfall_db: float
    has_sight: bool
    claims_sight: bool

    def cells(self) -> list[str]:
        """Return the fields for a CSV row."""
        levels = [f"{level_db:.2f}" if math.isfinite(level_db) else "" for level_db in self[:4]]
        return [*levels, str(int(self.has_sight)), str(int(self.claims_sight))]


class WeakestLink:
    """The weakest link's mean SNR over an airspace. Positions are in the city's frame."""

    def __init__(self, radios: Sequence[PhysicalRadio], floor_m: float, ceiling_m: float) -> None:
        self._radios, self._floor_m, self._ceiling_m = radios, floor_m, ceiling_m
        terminals_m = [radio.terminal_enu_m[:2] for radio in radios]
        self._centre_m = middle_m = np.mean(terminals_m, axis=0)
        if len(set(terminals_m)) > 2:  # A cluster draws the mean away from the best place.
            circle = shapely.minimum_bounding_circle(shapely.multipoints(terminals_m))
            self._centre_m = shapely.get_coordinates(circle.centroid)[0]
        heights_m = np.linspace(floor_m, ceiling_m, math.ceil(ceiling_m - floor_m) + 1)
        column_m = np.column_stack([np.tile(middle_m, (len(heights_m), 1)), heights_m])
        column_db = self.hovering_snr_db(column_m)
        self.midpoint_snr_db = float(column_db.max())
        starts_m = np.vstack([self._promising_places_m(), column_m[column_db.argmax()]])
        self.best_snr_db = float(self.hovering_snr_db(self._climb(starts_m)).max())

    def hovering_snr_db(self, points_m: Floats) -> Floats:
        """Average each link over a hover about each point, and return the least."""
        stars_m = (points_m[:, None] + _HOVER_M * _STAR).reshape(-1, 3)
        snrs_db = self._snrs_db(stars_m).reshape(len(self._radios), len(points_m), len(_STAR))
        weakest_db: Floats = snrs_db.mean(axis=2).min(axis=0)
        return weakest_db

    def score(self, parked_m: Vec3 | None, *, claims_sight: bool) -> Score:
        """Score where the vehicle truly parked, if it did."""
        snr_db, has_sight = -math.inf, False
        if parked_m is not None:
            snr_db = float(self.hovering_snr_db(np.array([parked_m]))[0])
            has_sight = all(radio.horizon.sees_point(parked_m) for radio in self._radios)
        best_db = self.best_snr_db
        hover_db = best_db - self.midpoint_snr_db
        return Score(snr_db, best_db, best_db - snr_db, hover_db, has_sight, claims_sight)

    def _snrs_db(self, points_m: Floats) -> Floats:
        return np.array([radio.mean_snr_db(points_m) for radio in self._radios])

    def _promising_places_m(self) -> Floats:
        offsets_m = np.arange(-_RADIUS_M, _RADIUS_M, _GRID_M)
        levels = min(math.ceil((self._ceiling_m - self._floor_m) / _LEVEL_STEP_M) + 1, _MOST_LEVELS)
        heights_m = np.geomspace(self._floor_m, self._ceiling_m, levels)
        grid_m = np.stack(np.meshgrid(offsets_m, offsets_m, heights_m), axis=-1).reshape(-1, 3)
        grid_m = grid_m[np.hypot(grid_m[:, 0], grid_m[:, 1]) <= _RADIUS_M]
        grid_m[:, :2] += self._centre_m
        ranked_m = grid_m[np.argsort(-self._snrs_db(grid_m).min(axis=0))]
        _, best_in_cell = np.unique(ranked_m // _START_CELL_M, axis=0, return_index=True)
        places_m: Floats = ranked_m[np.sort(best_in_cell)[:_STARTS]]
        return places_m

    def _climb(self, places_m: Floats) -> Floats:
        """Move each place uphill by pattern search, inside the airspace."""
        for step_m in _CLIMB_STEPS_M:
            tries_m = places_m[:, None] + step_m * _STAR
            tries_m[..., 2] = tries_m[..., 2].clip(self._floor_m, self._ceiling_m)
            snrs_db = self.hovering_snr_db(tries_m.reshape(-1, 3)).reshape(tries_m.shape[:2])
            away_m = np.linalg.norm(tries_m[..., :2] - self._centre_m, axis=-1)
            snrs_db[away_m > _RADIUS_M] = -math.inf
            places_m = tries_m[np.arange(len(places_m)), snrs_db.argmax(axis=1)]
        return places_m


def summarise_scores(scores: Sequence[Score]) -> dict[str, float | None]:
    """Return medians and counts. There is no median shortfall unless over half relayed."""
    median_db = float(np.median([score.shortfall_db for score in scores]))
    hover_db = float(np.median([score.hover_shortfall_db for score in scores]))
    return {
        "median_shortfall_db": median_db if math.isfinite(median_db) else None,
        "median_hover_shortfall_db": hover_db,
        "within_3_db": sum(score.shortfall_db <= 3 for score in scores),
        "within_6_db": sum(score.shortfall_db <= 6 for score in scores),
        "with_sight": sum(score.has_sight for score in scores),
        "sight_claims": sum(score.claims_sight for score in scores),
        "false_sight_claims": sum(score.claims_sight and not score.has_sight for score in scores),
    }
