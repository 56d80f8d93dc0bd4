import math

import pytest
from support.cities import city_of
from support.town import TERMINALS_M, town

from los_relay_search.geometry.vector import Vec3
from los_relay_search.sim.radios.physical import PhysicalRadio
from los_relay_search.sim.radios.spec import AntennaSpec, RadioSpec, ScatterSpec
from los_relay_search.study.bench import Result, RouteOutage, summarise
from los_relay_search.study.scene import Setup
from los_relay_search.study.shortfall import Score, WeakestLink, summarise_scores


def weakest_link(city, powers_dbm=(0, 0), terminals_m=TERMINALS_M):
    """Free space gives 19.95 dB at 100 m for 0 dBm. The floor is at 30 m."""
    plain = {
        "noise_figure_db": 4,
        "steered": True,
        "wall_loss_db": 100,
        "terminal_antenna": AntennaSpec("isotropic"),
        "aircraft_antenna": AntennaSpec("isotropic"),
        "scatter": ScatterSpec(0),
    }
    radios = [
        PhysicalRadio(city, terminal_m, RadioSpec(2.4e9, 1e7, power_dbm, **plain), "")
        for terminal_m, power_dbm in zip(terminals_m, powers_dbm, strict=True)
    ]
    return WeakestLink(radios, 30, 90)


def test_in_the_open_the_best_place_is_the_floor_over_the_midpoint():
    score = weakest_link(city_of()).score(Vec3(0, 40, 60), claims_sight=False)  # 100 m, not 50 m.
    assert score == pytest.approx((19.95, 25.97, 6.02, 0, True, False), abs=0.02)


def test_the_best_place_leans_towards_the_weaker_radio():
    weakest = weakest_link(city_of(), (0, 20))  # 30 m straight over terminal 1.
    assert (weakest.best_snr_db, weakest.midpoint_snr_db) == pytest.approx((30.41, 25.97), abs=0.03)


def test_a_claim_from_a_shadow_is_false_and_no_relay_is_the_worst():
    weakest = weakest_link(town())
    shaded = weakest.score(Vec3(0, 0, 30), claims_sight=True)
    assert (shaded.has_sight, shaded.claims_sight, shaded.shortfall_db > 15) == (False, True, True)
    assert weakest.score(None, claims_sight=False).cells()[:3:2] == ["", ""]


def test_the_summary_counts_failures_as_the_worst():
    scores = [
        Score(20, 22, 2, 9, has_sight=True, claims_sight=True),
        Score(20, 25, 5, 7, has_sight=False, claims_sight=True),
        Score(-math.inf, 20, math.inf, 1, has_sight=False, claims_sight=False),
    ]
    assert summarise_scores(scores) == {
        "median_shortfall_db": 5,
        "median_hover_shortfall_db": 7,
        "within_3_db": 1,
        "within_6_db": 2,
        "with_sight": 1,
        "sight_claims": 2,
        "false_sight_claims": 1,
    }
    assert summarise_scores(scores[1:])["median_shortfall_db"] is None


def test_one_terminal_is_best_served_from_the_floor_over_it():
    weakest = weakest_link(city_of(), [0], TERMINALS_M[:1])
    assert (weakest.best_snr_db, weakest.midpoint_snr_db) == pytest.approx((30.41, 30.41), abs=0.03)


def test_the_farthest_of_a_team_decides_however_many_stand_together():
    terminals_m = [*(Vec3(x_m, 0, 0) for x_m in range(4)), Vec3(800, 0, 0)]
    score = weakest_link(city_of(), [0] * 5, terminals_m).score(Vec3(0, 0, 30), claims_sight=True)
    assert score[:3] == pytest.approx((1.88, 7.88, 6), abs=0.03)  # 801 m, and 401 m from halfway.


def test_a_sortie_that_leaves_a_terminal_out_is_no_success():
    score = Score(20, 21, 1, 9, has_sight=False, claims_sight=False)
    whole = Result("a", "strongest", "relaying", None, 100, 0, 0, score, terminals=4)
    partial = whole._replace(outcome="partial", unserved=(2, 4))
    summary = summarise([whole, partial], Setup())
    assert [summary[key] for key in ("relaying", "partial", "within_6_db")] == [1, 1, 1]
    assert (partial.cells()["unserved"], partial.cells()["shortfall_db"]) == ("2 4", "1.00")


def test_the_rest_of_a_route_is_outage_once_the_sortie_has_ended():
    def percent(*outages):
        results = [Result("a", "plane", "", None, math.inf, 0, 0, outage=each) for each in outages]
        summary = summarise(results, Setup())
        return summary["outage_percent"], summary["worst_outage_percent"]

    assert percent(RouteOutage(600, 600, 60), RouteOutage(600, 0, 0)) == (55, 100)
    assert percent(RouteOutage(600, 300, 30)) == (55, 55)
    assert percent(RouteOutage(600, 800, 400)) == (50, 50)  # It searched on after the route's end.
