"""Scores a parking place, for physical radios: its weakest link against that of the best place."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.ground import Ground
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.sim.radios.physical import PhysicalRadio

_RADIUS_M = 200.0  # About the place that is least far from its farthest terminal.
_HOVER_M = 1.5  # A hovering aircraft wanders this far, so a narrower peak is of no use to it.
_GRID_M = 6.0  # Under the width of a street, as seen from above the roofs.
_FAR_STEPS = 80  # From the centre of a fence among hills to its edge.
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

    def __init__(
        self,
        radios: Sequence[PhysicalRadio],
        floor_m: float,
        ceiling_m: float,
        ground: Ground | None = None,
        fence_m: tuple[Vec3, float] | None = None,
    ) -> None:
        """With a fence's centre and radius it looks all over that, on the ceiling alone."""
        self._radios, self._airspace = radios, Airspace(floor_m, ceiling_m, ground=ground)
        self._radius_m = _RADIUS_M
        terminals_m = [radio.terminal_enu_m[:2] for radio in radios]
        self._centre_m = middle_m = np.mean(terminals_m, axis=0)
        if len(set(terminals_m)) > 2:  # A cluster draws the mean away from the best place.
            circle = shapely.minimum_bounding_circle(shapely.multipoints(terminals_m))
            self._centre_m = shapely.get_coordinates(circle.centroid)[0]
        if fence_m:
            self._centre_m, self._radius_m = np.array(fence_m[0][:2]), fence_m[1]
        heights_m = np.linspace(floor_m, ceiling_m, math.ceil(ceiling_m - floor_m) + 1)
        heights_m += self._airspace.ground_m(*middle_m)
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
        airspace, radius_m = self._airspace, self._radius_m
        room_m = airspace.ceiling_m - airspace.floor_m
        levels = min(math.ceil(room_m / _LEVEL_STEP_M) + 1, _MOST_LEVELS)
        step_m, heights_m = _GRID_M, np.geomspace(airspace.floor_m, airspace.ceiling_m, levels)
        if radius_m > _RADIUS_M:
            step_m, heights_m = radius_m / _FAR_STEPS, heights_m[-1:]
        offsets_m = np.arange(-radius_m, radius_m, step_m)
        grid_m = np.stack(np.meshgrid(offsets_m, offsets_m, heights_m), axis=-1).reshape(-1, 3)
        grid_m = grid_m[np.hypot(grid_m[:, 0], grid_m[:, 1]) <= radius_m]
        grid_m[:, :2] += self._centre_m
        grid_m[:, 2] += airspace.ground_m(grid_m[:, 0], grid_m[:, 1])
        ranked_m = grid_m[np.argsort(-self._snrs_db(grid_m).min(axis=0))]
        _, best_in_cell = np.unique(ranked_m // _START_CELL_M, axis=0, return_index=True)
        places_m: Floats = ranked_m[np.sort(best_in_cell)[:_STARTS]]
        return places_m

    def _climb(self, places_m: Floats) -> Floats:
        """Move each place uphill by pattern search, inside the airspace."""
        for step_m in _CLIMB_STEPS_M:
            tries_m = places_m[:, None] + step_m * _STAR
            tries_m = self._airspace.clamp(tries_m.reshape(-1, 3)).reshape(tries_m.shape)
            snrs_db = self.hovering_snr_db(tries_m.reshape(-1, 3)).reshape(tries_m.shape[:2])
            away_m = np.linalg.norm(tries_m[..., :2] - self._centre_m, axis=-1)
            snrs_db[away_m > self._radius_m] = -math.inf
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
