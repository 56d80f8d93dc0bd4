import numpy as np
import pytest

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.geometry.frames import PairFrame
from los_relay_search.geometry.vector import Vec3
from los_relay_search.search.runner import Search
from los_relay_search.search.strategy import Leg, Problem, Strategy, Until
from los_relay_search.sim.exact import fly_exactly


class Scripted(Strategy):
    def __init__(self, legs):
        super().__init__(Problem(100.0, (0.0, 0.0), Airspace(50.0)))
        self.legs, self.flown = legs, []

    def search(self):
        for leg in self.legs:
            flown = yield leg
            self.flown.append(flown)


def fly(legs, clear_from_m=0.0, **options):
    """Fly with terminal 1 always in sight, and terminal 2 from some altitude up."""
    strategy = Scripted(legs)
    search = Search(strategy, PairFrame(Vec3(950, 0, 0), Vec3(1050, 0, 0)))
    sees = (lambda p: np.ones(len(p), dtype=bool), lambda p: p[:, 2] >= clear_from_m)
    return fly_exactly(search, sees, **options), strategy.flown


def test_it_samples_each_metre_and_the_end():
    _, (flown,) = fly([Leg(np.array([(2.0, 0, 50), (2, 0, 51.5)]), "corner")], clear_from_m=51)
    expected_m = [(1, 0, 50), (2, 0, 50), (2, 0, 51), (2, 0, 51.5)]
    assert flown.samples.positions_m[-4:] == pytest.approx(np.array(expected_m))
    assert flown.samples.sight[-4:].tolist() == [[1, -1], [1, -1], [1, 1], [1, 1]]


def test_path_and_time_include_the_flight_back():
    sortie, _ = fly([Leg.to(Vec3(0, 0, 80), "up"), Leg.to(Vec3(40, 0, 80), "across")])
    assert sortie.relay_enu_m == pytest.approx((1000, 0, 50))
    assert sortie.path_by_phase_m == pytest.approx(
        {"up": 30, "across": 40, "to candidate": 50, "dwell": 0}
    )
    assert sortie.time_s == pytest.approx(30 / 3 + 40 / 10 + 30 / 1.5)


@pytest.mark.parametrize("clear_from_m", [50.5, 82, 83, 777.2])
def test_a_leg_stops_at_the_first_sample_that_meets_its_condition(clear_from_m):
    sortie, _ = fly([Leg.to(Vec3(0, 0, 5000), "up", Until.BOTH_CLEAR)], clear_from_m)
    assert sortie.path_m == pytest.approx(np.ceil(clear_from_m) - 50)


def test_the_budget_cuts_a_leg_and_the_aircraft_parks_at_the_best_so_far():
    legs = [Leg.to(Vec3(0, 0, 500), "up"), Leg.to(Vec3(99, 0, 500), "across")]
    sortie, _ = fly(legs, clear_from_m=65, time_budget_s=10)
    assert [leg.phase for leg in sortie.legs] == ["up", "to candidate", "dwell"]
    assert sortie.progress[0] == pytest.approx((10, np.hypot(50, 65)))
    assert sortie.relay_enu_m.z == pytest.approx(65)


def test_nothing_clear_gives_no_relay():
    assert fly([Leg.to(Vec3(0, 0, 60), "up")], clear_from_m=99)[0].relay_enu_m is None
