"""`strongest` on fields that are given as formulas, flown exactly."""

import math
from dataclasses import replace

import numpy as np
import pytest

from los_relay_search.geometry.airspace import Airspace, Fence
from los_relay_search.geometry.paths import Polyline
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.objective import Objective
from los_relay_search.link.samples import Samples
from los_relay_search.search.belief import Belief
from los_relay_search.search.strategy import Flown, Problem, Until
from los_relay_search.search.strongest import StrongestSearch

AIRSPACE = Airspace(50, 110, Fence.circle(300))
PAIR = Problem(160, (0, 0), AIRSPACE, margin_m=1.5)


def free_space(problem, levels_db, whips=0):
    terminals_m = np.array([*problem.terminals_m, *problem.more_terminals_m])

    def field(points_m):
        rays_m = points_m[:, None] - terminals_m
        range_m = np.linalg.norm(rays_m, axis=2)
        cosine = np.linalg.norm(rays_m[..., :2], axis=2) / range_m
        return levels_db - 20 * np.log10(range_m / 100) + whips * 10 * np.log10(cosine**3 + 0.02)

    return field


def through_a_slot(points_m, outside_db=25.0):
    """Terminal 1 sees only along a street that runs 50 to 62 degrees right of terminal 2."""
    snr_db = free_space(PAIR, (35, 35), whips=1)(points_m)
    bearing_deg = np.degrees(np.arctan2(points_m[:, 0], points_m[:, 1] + 80))
    is_steep = points_m[:, 2] > 4 * np.hypot(points_m[:, 0], points_m[:, 1] + 80)
    snr_db[:, 0] -= outside_db * ~(is_steep | (abs(bearing_deg - 56) < 6))
    return snr_db


class Sortie:
    def __init__(self, problem, field, search_legs=math.inf):
        self.strategy, self.field = StrongestSearch(problem), field
        self.here_m, self.track_m = problem.start_m, []
        self._noise = np.random.default_rng(0)
        self.fly(self.strategy.search(), search_legs)
        self.spot = self.fly(self.strategy.park())

    def fly(self, legs, most=math.inf):
        flown = None
        try:
            while (most := most - 1) >= 0:
                leg = legs.send(flown)
                path = Polyline(np.vstack([self.here_m, leg.waypoints_m]))
                along_m = np.arange(0, path.length_m, min(leg.spacing_m, 2.0))
                resting_m = [path.length_m] * (14 if leg.until is Until.DWELT else 1)
                points_m = path.at(np.append(along_m, resting_m))
                snr_db = self.field(points_m)
                snr_db += self._noise.normal(0, 1, snr_db.shape)
                samples = Samples(points_m, np.zeros(snr_db.shape, np.int8), snr_db)
                self.strategy.observe(samples)
                self.here_m = Vec3.of(points_m[-1])
                self.track_m += points_m.tolist()
                flown = Flown(self.here_m, samples, is_moving=leg.flows_on)
        except StopIteration as finished:
            return finished.value

    @property
    def shortfall_db(self):
        side_m, heights_m = np.arange(-250.0, 250, 4), np.linspace(50, 110, 5)
        grid_m = np.stack(np.meshgrid(side_m, side_m, heights_m), -1).reshape(-1, 3)
        grid_m = grid_m[self.strategy.problem.airspace.contains(grid_m)]
        score = self.strategy.problem.objective.scores_db
        return score(self.field(grid_m).T).max() - score(self.field(np.array([self.here_m])).T)[0]


def test_unequal_radios_draw_it_towards_the_weaker_with_no_setting():
    sortie = Sortie(PAIR, free_space(PAIR, (40, 25)))
    assert sortie.shortfall_db < 1
    assert sortie.spot.position_m.y > 50  # Terminal 2 is at y = 80.
    assert min(sortie.spot.snrs_db) == pytest.approx(31, abs=1.5)


@pytest.mark.parametrize("margin_m", [0, 1.5])
@pytest.mark.parametrize(("needs_db", "side"), [((36, 44), 1), ((44, 36), -1), ((50, 58), 1)])
def test_needs_that_no_place_meets_draw_it_towards_the_needier_terminal(needs_db, side, margin_m):
    field = free_space(PAIR, (35, 35))
    assert abs(Sortie(PAIR, field).spot.position_m.y) < 15
    sortie = Sortie(replace(PAIR, objective=Objective(needs_db), margin_m=margin_m), field)
    assert side * sortie.spot.position_m.y > 35
    assert sortie.shortfall_db < 1.5
    assert sortie.strategy.best_snr_db == min(sortie.spot.snrs_db)


def test_needs_that_are_met_where_it_starts_keep_it_there():
    sortie = Sortie(replace(PAIR, objective=Objective((10, 18))), free_space(PAIR, (35, 35)))
    assert np.linalg.norm(np.subtract(sortie.track_m, PAIR.start_m), axis=1).max() < 3
    assert min(sortie.spot.snrs_db) > 18


def test_a_link_that_needs_little_must_still_be_heard():
    def field(points_m):
        snr_db = free_space(PAIR, (35, 35))(points_m)
        snr_db[points_m[:, 1] > 30, 0] = -np.inf
        return snr_db

    sortie = Sortie(replace(PAIR, objective=Objective((0, 60))), field)
    assert 15 < sortie.spot.position_m.y < 30
    assert len(sortie.track_m) < 1000  # It does not search on as if no place heard both.


@pytest.mark.parametrize(
    ("expected_db", "need_db", "is_confirmed"), [(50, 25, True), (10, 45, False)]
)
def test_with_needs_a_known_place_is_confirmed_by_those(expected_db, need_db, is_confirmed):
    belief = Belief(start_m=Vec3(0, 0, 50), expected_db=expected_db)
    problem = replace(PAIR, belief=belief, objective=Objective((10, need_db)))
    assert bool(Sortie(problem, free_space(PAIR, (35, 35))).spot) is is_confirmed


def test_with_whips_it_leaves_the_null_above_two_terminals_that_stand_together():
    problem = Problem(10, (0, 0), AIRSPACE, margin_m=1.5)
    sortie = Sortie(problem, free_space(problem, (40, 40), whips=2))
    assert sortie.shortfall_db < 1.5
    assert math.hypot(*sortie.here_m[:2]) > 50


@pytest.mark.parametrize("outside_db", [25, math.inf], ids=["shadow", "silence"])
def test_it_finds_a_street_and_parks_where_a_gust_does_not_leave_it(outside_db):
    def field(points_m):
        snr_db = through_a_slot(points_m, min(outside_db, 60))
        return np.where(snr_db < 0, -np.inf, snr_db)

    sortie = Sortie(PAIR, field)
    assert sortie.shortfall_db < 2.5
    gusts_m = np.array(sortie.here_m) + np.vstack([np.eye(3), -np.eye(3)])
    assert field(gusts_m).min() > min(sortie.spot.snrs_db) - 3


@pytest.mark.parametrize("offset_db", [-10, 40])
def test_it_needs_no_level(offset_db):
    assert Sortie(PAIR, lambda points_m: through_a_slot(points_m) + offset_db).shortfall_db < 2.5


@pytest.mark.parametrize("beam_deg", [15, 40, 65])
def test_it_finds_the_beam_of_an_antenna_that_is_like_neither_a_whip_nor_a_patch(beam_deg):
    def field(points_m):
        rays_m = points_m[:, None] - np.array(PAIR.terminals_m)
        elevation_deg = np.degrees(np.arcsin(rays_m[..., 2] / np.linalg.norm(rays_m, axis=2)))
        off_beam_db = np.minimum(((elevation_deg - beam_deg) / 5) ** 2, 30)
        return free_space(PAIR, (45, 45))(points_m) - off_beam_db

    assert Sortie(PAIR, field).shortfall_db < 2


def test_on_a_plateau_it_stops_within_a_minutes_flight():
    sortie = Sortie(PAIR, free_space(PAIR, (45, 45)))
    assert Polyline(np.array(sortie.track_m)).length_m < 450
    assert sortie.shortfall_db < 1


def test_it_serves_five_terminals():
    more_m = Vec3(150, 0, 0), Vec3(120, 90, 0), Vec3(60, -120, 10)
    problem = Problem(160, (0, 0), AIRSPACE, margin_m=1.5, more_terminals_m=more_m)
    sortie = Sortie(problem, free_space(problem, (40, 40, 40, 33, 40), whips=1))
    assert sortie.shortfall_db < 1.5
    assert sortie.here_m.x > 40


@pytest.mark.parametrize("legs", [1, 3])
def test_stopped_early_it_parks_at_about_the_best_that_it_flew_through(legs):
    sortie = Sortie(PAIR, field := free_space(PAIR, (40, 25)), search_legs=legs)
    flown_db = field(np.array(sortie.track_m)).min(axis=1).max()
    assert field(np.array([sortie.spot.position_m])).min() > flown_db - 1


def test_every_leg_is_inside_a_tight_airspace():
    airspace = Airspace(50, 54, Fence(np.array([(-20.0, -30), (60, -30), (60, 30), (-20, 30)])))
    sortie = Sortie(Problem(160, (0, 0), airspace, margin_m=0), free_space(PAIR, (40, 25)))
    assert airspace.contains(np.array(sortie.track_m)).all()
    assert sortie.shortfall_db < 1


def test_it_does_not_park_where_a_link_is_silent():
    sortie = Sortie(PAIR, free_space(PAIR, (40, -np.inf)), search_legs=5)
    assert sortie.spot is None
    assert list(sortie.strategy.candidates()) == []


@pytest.mark.parametrize("needs_db", [(), (20, 21)])
def test_a_level_lost_to_a_new_obstacle_is_regained_beside_it(needs_db):
    problem = replace(PAIR, objective=Objective(needs_db))
    sortie = Sortie(problem, field := free_space(PAIR, (30, 30)), search_legs=2)
    lost_m = sortie.here_m

    def behind_a_crane(points_m):
        is_behind = np.linalg.norm(points_m[:, :2] - lost_m[:2], axis=1) < 7
        return field(points_m) - 20 * is_behind[:, None]

    sortie.field = behind_a_crane
    spot = sortie.fly(sortie.strategy.regain(lost_m))
    assert 7 < math.dist(spot.position_m[:2], lost_m[:2]) < 16
    assert min(spot.snrs_db) > min(sortie.spot.snrs_db) - 3
