"""Turns candidates into a verified place to relay from, whichever strategy found them.

The optimum lies on the very edge of a shadow, where a gust drops the link. So the aircraft flies a
level ring of the margin's radius, moves away from any shadow on it, and parks a little above the
centre of a ring that was clear all round.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

import numpy as np

from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.link.samples import Samples
from los_relay_search.search.strategy import Flown, Leg, Problem, Strategy, Until

# Tune with: docs/tuning.md, "parking".

_ATTEMPTS = 16  # Rings flown.
_ATTEMPTS_WITHOUT_MARGIN = 8  # Places tried with no margin.
_DWELLS_WITHOUT_MARGIN = 8  # Repeated dwells let the aircraft drift into any shadow close by.
REGAIN_RADII_M = (5.0, 12.0)  # Circles flown after a link is lost.
_REGAIN_ATTEMPTS = 2  # Rings for each circle.
_UP = Vec3(0.0, 0.0, 1.0)
# The last round skips candidates this near a failed one, since one long slot can hold all the best.
_WIDE_EXCLUSION_M = 40.0
_RING_CHORDS = 12
_RING_SAMPLES = 30  # The ring is flown slowly enough to get these.
_EXCLUSION_GROWTH = 1.4  # Each failure widens the excluded circles by this factor.
# A straight shadow over a share s of the ring reaches 1 - cos(pi * s) margins into it. The sidestep
# has this in place of the 1, so it clears the shadow by 0.4 margins.
_SIDESTEP_IN_MARGINS = 1.4
# Of the margin. If the airspace allows only a shorter step, the place is given up.
_LEAST_STEP_SHARE = 0.1


@dataclass(frozen=True)
class Spot:
    """A verified place in the pair frame, and the margin that was shown to hold about it.

    A search by SNR also gives each link's SNR there.
    """

    position_m: Vec3
    margin_m: float
    snrs_db: tuple[float, ...] = ()


@dataclass(frozen=True)
class _Trial:
    centre_m: Vec3
    retries: int = 0


Parking = Generator[Leg, Flown, Spot | None]


def park(strategy: Strategy) -> Parking:
    """Verify the best candidates; failing that, a narrow slot; failing that, a place far off."""
    problem = strategy.problem
    return (
        (yield from _with_margin(problem, strategy.candidates, max(problem.margin_m, 0.02)))
        or (yield from _without_margin(strategy))
        or (yield from _with_margin(problem, strategy.measured_candidates, _WIDE_EXCLUSION_M, 1.0))
    )


def _with_margin(
    problem: Problem,
    candidates: Callable[[], Iterator[Vec3]],
    exclusion_m: float,
    growth: float = _EXCLUSION_GROWTH,
) -> Parking:
    failed_m: list[Vec3] = []
    retries: list[_Trial] = []
    for _ in range(_ATTEMPTS):
        fresh_m = _first_untried(candidates(), failed_m, exclusion_m * growth ** len(failed_m))
        trials = retries if fresh_m is None else [*retries, _Trial(fresh_m)]
        if not trials:
            break
        trial = min(trials, key=lambda item: _likely_cost_m(problem, item))
        result = yield from _attempt(problem, trial)
        if isinstance(result, Spot):
            return result
        failed_m.append(trial.centre_m)
        retries = [item for item in (*retries, result) if item is not None and item is not trial]
    return None


def _without_margin(strategy: Strategy) -> Parking:
    failed_m: list[Vec3] = []
    for _ in range(_ATTEMPTS_WITHOUT_MARGIN):
        exclusion_m = _EXCLUSION_GROWTH ** len(failed_m)
        measured_m = _first_untried(strategy.measured_candidates(), failed_m, exclusion_m)
        if measured_m is None:
            break
        spot = yield from _dwell(measured_m, 0.0, _DWELLS_WITHOUT_MARGIN)
        if spot:
            return spot
        failed_m.append(measured_m)
    return None


def regain(problem: Problem, lost_at_m: Vec3) -> Parking:
    """Circle ever wider and higher about where a link was lost; try each one's longest opening."""
    for radius_m in REGAIN_RADII_M:
        flown = yield Leg(ring(lost_at_m.moved(_UP, radius_m / 2), radius_m), "look around")
        opening_m = _middle_of_longest_opening(flown.samples)
        trial: _Trial | Spot | None = None if opening_m is None else _Trial(opening_m)
        for _ in range(_REGAIN_ATTEMPTS):
            if isinstance(trial, _Trial):
                trial = yield from _attempt(problem, trial)
        if isinstance(trial, Spot):
            return trial
    return None


def _middle_of_longest_opening(samples: Samples) -> Vec3 | None:
    clear = samples.both_clear
    if not clear.any():
        return None
    opening = np.cumsum(samples.any_blocked)[clear]
    longest_m = samples.positions_m[clear][opening == np.bincount(opening).argmax()]
    return Vec3.of(longest_m[len(longest_m) // 2])


def ring(
    centre_m: Vec3, radius_m: float, first_rad: float = 0.0, chords: int = _RING_CHORDS
) -> Floats:
    """Return the waypoints of a level circle, the first and last the same."""
    angles_rad = first_rad + np.linspace(0, math.tau, chords + 1)
    circle = np.column_stack([np.cos(angles_rad), np.sin(angles_rad), np.zeros_like(angles_rad)])
    ring_m: Floats = np.array(centre_m) + radius_m * circle
    return ring_m


def _likely_cost_m(problem: Problem, trial: _Trial) -> float:
    # A fresh candidate is on an edge, and will have to move about one margin away from it.
    return float(problem.distance_m(trial.centre_m)) + (0 if trial.retries else problem.margin_m)


def _first_untried(
    candidates: Iterator[Vec3], failed_m: list[Vec3], exclusion_m: float
) -> Vec3 | None:
    untried = (
        c for c in candidates if all(math.dist(c, place) > exclusion_m for place in failed_m)
    )
    return next(untried, None)


def _attempt(problem: Problem, trial: _Trial) -> Generator[Leg, Flown, Spot | _Trial | None]:
    """Test one place. Return it verified, or a likelier place nearby, or nothing."""
    margin_m = problem.margin_m
    if margin_m == 0:
        return (yield from _dwell(trial.centre_m, 0.0))
    centre_m = problem.airspace.clamp_point(trial.centre_m)
    ring_m = ring(centre_m, margin_m)
    yield Leg(ring_m[:1], "to candidate")
    flown = yield Leg(ring_m[1:], "probe", spacing_m=math.tau * margin_m / _RING_SAMPLES)
    if not flown.samples.any_blocked.any():
        spot = yield from _dwell(centre_m.moved(_UP, _rise_m(problem, centre_m)), margin_m)
        if spot:
            return spot
    moved_m = _away_from_shadow(centre_m, flown.samples, margin_m, trial.retries)
    moved_m = problem.airspace.clamp_point(moved_m)
    is_stuck = math.dist(moved_m, centre_m) < _LEAST_STEP_SHARE * margin_m
    return None if is_stuck else _Trial(moved_m, trial.retries + 1)


def _rise_m(problem: Problem, centre_m: Vec3) -> float:
    """Return how far above a clear ring the margin holds in every direction.

    The edge of a shadow contains the line of sight, at elevation e. The ring keeps margin * sin(e)
    from the edge of a roof, and each metre of rise adds cos(e).
    """
    elevation_rad = min(
        math.atan2(centre_m.z - terminal_m.z, math.dist(centre_m[:2], terminal_m[:2]))
        for terminal_m in problem.terminals_m
    )
    return problem.margin_m * math.tan(math.pi / 4 - elevation_rad / 2)


def _away_from_shadow(centre_m: Vec3, probe: Samples, margin_m: float, retries: int) -> Vec3:
    """Step sideways out of the shadow on the ring, and climb more with each retry."""
    rise_m = margin_m * (2.0**retries - 1) / 2
    blocked, clear = probe.any_blocked, probe.both_clear
    if not (blocked.any() and clear.any()):
        return centre_m.at_height(centre_m.z + rise_m + margin_m)
    away = probe.positions_m[clear, :2].mean(axis=0) - probe.positions_m[blocked, :2].mean(axis=0)
    blocked_share = blocked.sum() / (blocked.sum() + clear.sum())
    step_m = margin_m * (_SIDESTEP_IN_MARGINS - math.cos(math.pi * blocked_share))
    # A slot between two shadows gives a short `away`, and so hardly a step.
    x_m, y_m = (away * step_m / max(float(np.linalg.norm(away)), margin_m)).tolist()
    return centre_m.moved(Vec3(x_m, y_m, rise_m))


def _dwell(place_m: Vec3, margin_m: float, times: int = 1) -> Parking:
    yield Leg.to(place_m, "to candidate")
    for _ in range(times):
        flown = yield Leg.to(place_m, "dwell", Until.DWELT)
        if not flown.ends_clear or flown.samples.any_blocked.any():
            return None
    return Spot(flown.end_m, margin_m)
