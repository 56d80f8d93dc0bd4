"""Chooses the next short hop towards the place where an outage is least likely, or stays.

A search may fly through shadows to learn. The follower may not, because the links carry traffic.
So a place costs the outage risk on the path there plus the risk once there.
That risk allows for a terminal going straight on and for its turning a corner. The second case
keeps the aircraft high and close before a corner comes.
"""

import math
from collections.abc import Sequence

import numpy as np

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.link.terminal_track import TerminalState
from los_relay_search.search.following.predictor import LinkPredictor
from los_relay_search.settings.speeds import Speeds

# Tune with: docs/tuning.md, "following".

# Risk is the weighted sum of the probabilities that some link is under each level, relative to the
# SNR needed. The low levels rank places when all are bad, and the high ones when all are good. More
# weight on the high ones keeps more fade margin, but moves the aircraft more.
_LEVELS_DB = np.array([-12.0, -5.0, 1.0, 5.0, 10.0, 16.0])
_WEIGHTS = np.array([0.15, 0.25, 1.0, 0.3, 0.1, 0.03])
# The share of the risk that counts each link separately. More protects the other links when one is
# beyond help, but cares less that all are up at once.
_PER_LINK_SHARE = 0.15
_LOOKAHEAD_S = 16.0  # How far ahead a terminal's position is predicted.
_HORIZON_S = 40.0  # Risk is summed over this.
_LONGEST_HOP_S = 6.0  # Then it plans again.
_LEAST_RISK_SAVED_S = 1.0  # A hop that saves less would only chase forecast noise.
# Candidates near the aircraft, near the last goal, and between the terminals.
_NEAR_HERE, _NEAR_GOAL, _BETWEEN = 70, 30, 160
_SHORTLIST, _PATH_POINTS = 14, 4  # The best candidates have their paths checked at so many points.
_SPREAD_M = 35.0  # How widely candidates are scattered.
_LEAST_SPREAD_M = 4.0  # Likewise, for the nearest of those about the aircraft.
_SPREAD_SCALES = (1.0, 1.0, 0.4)  # Scales that scatter along x, y and z.
_GOAL_SPREAD_M = (10.0, 10.0, 5.0)  # Likewise, about the last goal.
_LEAST_RISE_M = 90.0  # Candidates reach at least this far above the floor.
_DIRICHLET_ALPHA = 0.7  # A larger one draws nearer the middle, and less near each terminal.
_HEIGHT_QUANTILES = (0.1, 0.7)  # Quantiles of height: those outside are on the floor or at the top.


class Follower:
    """Has a predictor for every link, served or not.

    A link is up at `least_snr_db`, which is one need for all or one for each. `scale` is as
    `Problem.scale`: among hills it looks farther, and only along the ceiling.
    """

    def __init__(
        self,
        predictors: Sequence[LinkPredictor],
        speeds: Speeds,
        least_snr_db: float | Sequence[float],
        scale: float = 1.0,
    ) -> None:
        self._predictors, self._speeds, self._scale = predictors, speeds, scale
        self._levels_db = np.broadcast_to(least_snr_db, len(predictors))[:, None] + _LEVELS_DB
        self._rng = np.random.RandomState(0)
        self._goal_m: Floats | None = None

    def observe(self, samples: Samples, terminals: Sequence[TerminalState]) -> None:
        """Take in readings, with where the terminals were."""
        for predictor, terminal in zip(self._predictors, terminals, strict=True):
            predictor.locate(terminal)
        for link, position_m, snr_db, tilt_rad in samples.readings():
            self._predictors[link].add(position_m, snr_db, tilt_rad)

    def next_hop(self, here_m: Vec3, links: Sequence[int], airspace: Airspace) -> Vec3 | None:
        """Return where to fly now, or nothing to stay."""
        predictors = [self._predictors[link] for link in links]
        if not all(predictors):
            return None
        for predictor in predictors:
            predictor.refit()
        start_m = np.array(here_m)
        allowed = airspace.at_ceiling if self._scale > 1 else airspace.clamp
        horizon_s, hop_s = _HORIZON_S * self._scale, _LONGEST_HOP_S * math.sqrt(self._scale)
        places_m = np.vstack([start_m, allowed(self._draw(predictors, start_m, airspace))])
        risks = self._risks(links, places_m, _LOOKAHEAD_S)
        if self._scale > 1:  # The next opening may be minutes away, so it must set off early.
            risks = (risks + self._risks(links, places_m, _LOOKAHEAD_S * self._scale)) / 2
        times_s = self._speeds.time_s(places_m - start_m)
        # A path's risk is first estimated from its ends, and then computed for the best few.
        estimated_s = _costs_s(times_s, (risks + risks[0]) / 2, risks, horizon_s)
        rows = np.argsort(estimated_s, kind="stable")[:_SHORTLIST]
        shares = (np.arange(_PATH_POINTS) + 0.5) / _PATH_POINTS
        paths_m = start_m + shares[:, None, None] * (places_m[rows] - start_m)
        paths_m = allowed(paths_m.reshape(-1, 3)) if airspace.ground else paths_m.reshape(-1, 3)
        path_risks = self._risks(links, paths_m, _LOOKAHEAD_S / 2).reshape(_PATH_POINTS, -1)
        costs_s = _costs_s(times_s[rows], path_risks.mean(axis=0), risks[rows], horizon_s)
        best = rows[costs_s.argmin()]
        self._goal_m = places_m[best]
        if costs_s.min() > risks[0] * horizon_s - _LEAST_RISK_SAVED_S * self._scale or best == 0:
            return None
        hop_m = here_m.toward(Vec3.of(places_m[best]), min(hop_s / times_s[best], 1.0))
        return Vec3.of(allowed(np.array([hop_m]))[0]) if airspace.ground else hop_m

    def _draw(self, predictors: list[LinkPredictor], here_m: Floats, airspace: Airspace) -> Floats:
        """Return places near here, near the last goal, and among the terminals."""
        rng, goal_m = self._rng, here_m if self._goal_m is None else self._goal_m
        terminals_m = np.array([each.place_m(_LOOKAHEAD_S) for each in predictors])
        between_m = (
            rng.dirichlet(np.full(len(predictors), _DIRICHLET_ALPHA), _BETWEEN) @ terminals_m
        )
        spread_m = float(np.ptp(terminals_m[:, :2], axis=0).max())
        top_m = min(airspace.floor_m + max(_LEAST_RISE_M, spread_m), airspace.ceiling_m)
        between_m[:, 2] = np.interp(
            rng.random_sample(_BETWEEN), _HEIGHT_QUANTILES, (airspace.floor_m, top_m)
        )
        between_m[:, 2] += airspace.ground_m(between_m[:, 0], between_m[:, 1])
        wide_m = _SPREAD_M * self._scale
        reaches_m = np.geomspace(_LEAST_SPREAD_M, wide_m, _NEAR_HERE)[:, None]
        return np.vstack(
            [
                goal_m,
                rng.normal(here_m, reaches_m * _SPREAD_SCALES),
                rng.normal(goal_m, np.multiply(_GOAL_SPREAD_M, self._scale), (_NEAR_GOAL, 3)),
                rng.normal(between_m, (wide_m, wide_m, 0.0)),
            ]
        )

    def _risks(self, links: Sequence[int], points_m: Floats, ahead_s: float) -> Floats:
        probabilities = np.array(
            [
                self._predictors[i].probability_above(self._levels_db[i], points_m, ahead_s)
                for i in links
            ]
        )
        p_up = (1 - _PER_LINK_SHARE) * probabilities.prod(
            axis=0
        ) + _PER_LINK_SHARE * probabilities.mean(axis=0)
        risks: Floats = _WEIGHTS @ (1 - p_up)
        return risks


def _costs_s(times_s: Floats, path_risks: Floats, goal_risks: Floats, horizon_s: float) -> Floats:
    """Return the risk summed over the horizon. Even a far place gets part of the horizon."""
    flying_s = horizon_s * (1 - np.exp(-times_s / horizon_s))
    costs_s: Floats = flying_s * path_risks + (horizon_s - flying_s) * goal_risks
    return costs_s
