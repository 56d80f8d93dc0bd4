"""Which terminals are served, with no sortie."""

import pytest
from support.town import FRAME, TEAM_M, TERMINALS_M, town_settings

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.health import Reading
from los_relay_search.link.sensing import Sensing
from los_relay_search.link.terminals import Terminals
from los_relay_search.mission.relay.roster import Cause, Roster
from los_relay_search.mission.states import Severity


class Team:
    def __init__(self, overrides=None, terminals_m=TEAM_M):
        settings = town_settings({"strategy": "strongest", **(overrides or {})}, terminals_m)
        self.sensing = Sensing(settings, Terminals(settings, FRAME))
        self.roster, self.ticks = Roster(self.sensing), 0

    def run(self, seconds, silent=(), is_enough=None):
        for _ in range(round(seconds * 10)):
            self.ticks += 1
            time_s, links = self.ticks / 10, range(len(self.sensing.health))
            heard = [Reading(time_s, n, 20 + self.ticks % 3) for n in links if n not in silent]
            self.sensing.update(time_s, Vec3(0, 0, 30), heard)
            self.roster.step(time_s, is_on_station=True, is_enough=is_enough)
        return self.sensing.served


def test_an_unknown_link_is_set_aside_after_a_while_and_taken_back_after_another():
    team = Team()
    team.run(2)
    assert team.run(4, silent=[2]) == (0, 1, 2)
    assert team.run(3, silent=[2]) == (0, 1)
    assert team.roster.unserved == {3: "link_3/snr is silent"}
    assert (team.run(2), team.run(2)) == ((0, 1), (0, 1, 2))
    assert team.roster.take_news() == [
        ("terminal 3 is not served: link_3/snr is silent", Severity.WARNING),
        ("terminal 3 is served again", None),
    ]


@pytest.mark.parametrize(("terminals_m", "silent"), [(TERMINALS_M, [1]), (TEAM_M, [1, 2])])
def test_two_are_always_left(terminals_m, silent):
    team = Team(terminals_m=terminals_m)
    team.run(2)
    assert len(team.run(20, silent)) == 2
    assert not team.roster.set_aside(0, Cause.SILENT, "to see")


def test_a_link_that_fails_again_soon_must_be_back_for_longer():
    team = Team()
    for back_s in (4, 10):
        team.run(8, silent=[2])
        served = team.run(back_s)
    assert (served, team.run(3)) == ((0, 1), (0, 1, 2))


def test_a_terminal_with_no_fix_is_served_once_it_has_one():
    team = Team({"terminal_3.fix_topic": "rover/fix"}, TERMINALS_M)
    assert (team.run(10), team.roster.unserved) == ((0, 1), {3: "it has no position yet"})
    team.sensing.take_fixes([(2, *FRAME.to_geo(TEAM_M[2])[:2])])
    assert team.run(4) == (0, 1, 2)


def test_one_out_of_reach_comes_back_only_where_it_is_strong_enough_or_once_it_moves():
    teams = Team(), Team()
    for team in teams:
        team.roster.set_aside(2, Cause.OUT_OF_REACH, "too weak")
        assert team.run(10, is_enough=lambda _: False) == (0, 1)
    assert teams[0].run(4, is_enough=lambda _: True) == (0, 1, 2)
    teams[1].sensing.take_fixes([(2, *FRAME.to_geo(Vec3(0, 0, 0))[:2])])
    assert teams[1].run(4) == (0, 1, 2)


def test_a_shadow_that_lasts_makes_a_link_overdue():
    team = Team({"link_3.silence_means": "blocked"})
    team.run(2)
    assert (team.run(40, silent=[2]), team.roster.overdue_link()) == ((0, 1, 2), None)
    team.run(6, silent=[2])
    assert team.roster.overdue_link() == 2
