"""What the soak does to a sortie. Each fault is a generator, which yields once a step.

None is here that a companion cannot see; docs/safety.md lists those.
"""

import cmath
import math
import random
from collections.abc import Callable, Iterator
from typing import NamedTuple

from los_relay_search.geometry.vector import ZERO, Vec3
from los_relay_search.link.health import Reading
from los_relay_search.mission.signals import Command, TerminalFix
from los_relay_search.study.soak.invariants import Invariants
from los_relay_search.study.soak.testbed import ACCURACY_M, Testbed

Steps = Iterator[None]


class Mischief(NamedTuple):
    """What a fault acts on, and whom it tells of what the node is not to blame for."""

    bed: Testbed
    judge: Invariants
    chance: random.Random

    def lasting(self, least_s: float, most_s: float) -> Iterator[float]:
        """Yield, at each step of a random time, the share of that time that the step took."""
        px4, span_s = self.bed.px4, self.chance.uniform(least_s, most_s)
        last_s, end_s = px4.time_s, px4.time_s + span_s
        while last_s < end_s:
            share, last_s = (min(px4.time_s, end_s) - last_s) / span_s, px4.time_s
            yield share

    def wait(self, least_s: float, most_s: float) -> Steps:
        """Let a random time pass."""
        return (None for _ in self.lasting(least_s, most_s))

    def level(self, least: float, most: float) -> Vec3:
        """Draw a horizontal vector."""
        drawn = cmath.rect(self.chance.uniform(least, most), self.chance.uniform(0, math.tau))
        return Vec3(drawn.real, drawn.imag, 0.0)


def radio_fails(m: Mischief) -> Steps:
    link, gauss = m.chance.randrange(len(m.bed.scenario.settings.links)), m.chance.gauss
    spoilers: list[Callable[[float], float | None]] = [
        *[lambda _: None] * 2,
        lambda _: math.nan,
        lambda _: 17.0,
        lambda db: db + gauss(0, 20),
        lambda db: db - 25,
    ]
    spoil = m.chance.choice(spoilers)

    def tamper(reading: Reading) -> Reading | None:
        value = spoil(reading.value) if reading.link == link else reading.value
        return None if value is None else reading._replace(value=value)

    m.bed.tamper = tamper
    yield from m.wait(1, 60)
    m.bed.tamper = None


def terminal_moves(m: Mischief) -> Steps:
    scenario = m.bed.scenario
    number = m.chance.randrange(len(scenario.settings.terminals))
    if place := scenario.settings.terminals[number].place:
        moved = scenario.frame.to_geo(scenario.frame.to_enu(place).moved(m.level(5, 80)))
        m.bed.fixes = (TerminalFix(number, moved.lat_deg, moved.lon_deg),)
    yield


def terminal_roams(m: Mischief) -> Steps:
    """Its fixes walk or drive off, turning now and then. The radio stays where it was."""
    frame, terminals = m.bed.scenario.frame, m.bed.scenario.settings.terminals
    number, speed_m_s = m.chance.randrange(len(terminals)), m.chance.choice((1.4, 8.0))
    place_m = frame.to_enu(terminals[number].place or frame.to_geo(ZERO))
    for _ in range(m.chance.randint(1, 4)):
        step_m = m.level(speed_m_s, speed_m_s)
        for _ in range(m.chance.randint(5, 25)):
            place_m = place_m.moved(step_m)
            m.bed.fixes = (TerminalFix(number, *frame.to_geo(place_m)[:2]),)
            yield from m.wait(1, 1)


def wind_changes(m: Mischief) -> Steps:
    change_m_s = m.level(0, 11).moved(m.bed.wind_enu_m_s, -1)
    for share in m.lasting(8, 30):
        m.bed.wind_enu_m_s = m.bed.wind_enu_m_s.moved(change_m_s, share)
        yield


def height_drifts_and_px4_corrects_home(m: Mischief) -> Steps:
    px4, drift_m = m.bed.px4, m.chance.uniform(-7, 7)
    if m.bed.home_was_moved == "wrongly":
        return  # Then neither home would be right, and nobody could know.
    m.bed.home_was_moved = "rightly"
    for share in m.lasting(20, 40):
        if m.judge.flown_s < 110:  # Later PX4 corrects nothing, and nobody could know.
            px4.height_drift_m += share * drift_m
        yield


def home_moves_for_no_reason(m: Mischief) -> Steps:
    px4 = m.bed.px4
    if not (px4.vehicle.is_on_ground or m.bed.home_was_moved == "rightly"):
        m.bed.home_was_moved = "wrongly"
        px4.home_enu_m = px4.home_enu_m.moved(Vec3(0, 0, m.chance.uniform(-3, 3)))
    yield


def estimate_gets_worse_and_px4_says_so(m: Mischief) -> Steps:
    bed, worse_m = m.bed, m.chance.uniform(0.5, 1.5)
    error_m = m.level(0, 2 * worse_m).at_height(m.chance.uniform(-2, 2) * worse_m)
    for share in m.lasting(10, 30):
        bed.px4.accuracy_m = min(bed.px4.accuracy_m + share * worse_m, 20 * ACCURACY_M)
        bed.bias_enu_m = bed.bias_enu_m.moved(error_m, share)
        yield


def estimate_jumps_sideways(m: Mischief) -> Steps:
    m.bed.bias_enu_m = m.bed.bias_enu_m.moved(m.level(5, 10))
    yield


def height_jumps(m: Mischief) -> Steps:
    jump_m = m.chance.choice((-1, 1)) * m.chance.uniform(3, 8)
    m.bed.bias_enu_m = m.bed.bias_enu_m.moved(Vec3(0, 0, jump_m))
    yield


def gps_is_lost(m: Mischief) -> Steps:
    m.bed.px4.gps_lost_s = min(m.bed.px4.gps_lost_s, m.bed.px4.time_s)
    for _ in m.lasting(0.5, 9):
        m.judge.note_trouble()
        yield
    m.bed.px4.gps_lost_s = math.inf


def first_of_two_gps_fails(m: Mischief) -> Steps:
    m.bed.server.equipment.gps_works = (False, m.chance.random() < 0.7)
    yield


def battery_misreads(m: Mischief) -> Steps:
    equipment = m.bed.server.equipment
    is_unknown = m.chance.random() < 0.5 and m.judge.flown_s > 45
    equipment.battery_error_percent = math.nan if is_unknown else m.chance.uniform(-90, -20)
    yield from m.wait(5, 200) if is_unknown else m.wait(0.3, 0.6)
    equipment.battery_error_percent = 0.0


def battery_ages(m: Mischief) -> Steps:
    m.bed.px4.endurance_s *= m.chance.uniform(0.75, 0.95)
    yield


def a_cell_fails(m: Mischief) -> Steps:
    if math.isnan(m.bed.server.equipment.battery_error_percent):
        return  # With no reading, nobody could know.
    m.bed.px4.battery_percent *= m.chance.uniform(0.4, 0.9)
    m.judge.note_lost_charge()
    yield


def packets_are_lost(m: Mischief) -> Steps:
    m.bed.uplink.loss = m.bed.downlink.loss = m.chance.uniform(0.02, 0.25)
    yield from m.wait(10, 200)
    m.bed.uplink.loss = m.bed.downlink.loss = 0.0


def wire_is_cut(m: Mischief) -> Steps:
    ends = m.chance.choice(([m.bed.uplink], [m.bed.downlink], [m.bed.uplink, m.bed.downlink]))
    for _ in m.lasting(0.2, m.chance.choice((2, 2, 10))):
        for end in ends:
            end.loss = 1.0
        m.judge.note_trouble()
        yield
    for end in ends:
        end.loss = 0.0


def port_blocks(m: Mischief) -> Steps:
    m.bed.uplink.is_blocked = True
    for _ in m.lasting(0.2, 2.5):
        m.judge.note_trouble()
        yield
    m.bed.uplink.is_blocked = False


def streams_are_thinned(m: Mischief) -> Steps:
    m.bed.server.rate_share = m.chance.uniform(0.05, 0.5)
    for _ in m.lasting(2, 40):
        m.judge.note_trouble()
        yield
    m.bed.server.rate_share = 1.0


def node_stalls(m: Mischief) -> Steps:
    m.bed.stalled_until_s = m.bed.px4.time_s + m.chance.uniform(0.2, 1.6)
    m.judge.note_trouble()
    yield


def ticks_are_slow(m: Mischief) -> Steps:
    m.bed.slow_ticks_s = [m.chance.uniform(0.1, 0.85) for _ in range(m.chance.randint(1, 4))]
    while m.bed.slow_ticks_s:
        m.judge.note_trouble()
        yield


def node_restarts(m: Mischief) -> Steps:
    m.bed.restart_node()
    m.bed.stalled_until_s = m.bed.px4.time_s + m.chance.uniform(0.2, 3)
    m.judge.note_restart()
    yield


def clock_steps_back(m: Mischief) -> Steps:
    m.bed.clock_offset_s -= m.chance.uniform(0.5, 50)
    yield


def planner_is_slow(m: Mischief) -> Steps:
    m.bed.job_s = max(m.bed.job_s, m.chance.uniform(0.1, 2.5))
    yield


def planner_hangs(m: Mischief) -> Steps:
    m.bed.job_s = math.inf
    yield


def px4_ignores_hold(m: Mischief) -> Steps:
    m.bed.px4.ignored_modes.add("HOLD")
    yield


def px4_warns(m: Mischief) -> Steps:
    m.bed.px4.is_warning = m.bed.px4.mode == "OFFBOARD"
    yield


def operator_aborts(m: Mischief) -> Steps:
    m.bed.command = Command.ABORT
    yield


def pilot_takes_over(m: Mischief) -> Steps:
    px4 = m.bed.px4
    mode = m.chance.choice([each for each in ("HOLD", "POSCTL", "RTL", "LAND") if each != px4.mode])
    if px4.is_armed and px4.set_mode(mode) and px4.mode == mode:
        m.judge.note_takeover()
    yield


def pilot_pauses_and_starts_again(m: Mischief) -> Steps:
    px4 = m.bed.px4
    if px4.mode != "OFFBOARD" or px4.vehicle.is_on_ground:
        return
    px4.set_mode("POSCTL")
    m.judge.note_takeover()
    yield from m.wait(4, 7)
    m.bed.command = Command.START
    m.judge.note_start()


# Each fault, and how often it is drawn. Those that end a sortie are rarer, or few would relay.
FAULTS: dict[Callable[[Mischief], Steps], int] = {
    radio_fails: 8,
    terminal_moves: 2,
    wind_changes: 5,
    height_drifts_and_px4_corrects_home: 8,
    home_moves_for_no_reason: 2,
    estimate_gets_worse_and_px4_says_so: 3,
    estimate_jumps_sideways: 3,
    height_jumps: 1,
    gps_is_lost: 2,
    first_of_two_gps_fails: 2,
    battery_misreads: 4,
    battery_ages: 3,
    a_cell_fails: 2,
    packets_are_lost: 5,
    wire_is_cut: 2,
    port_blocks: 1,
    streams_are_thinned: 2,
    node_stalls: 2,
    ticks_are_slow: 2,
    node_restarts: 1,
    clock_steps_back: 1,
    planner_is_slow: 5,
    planner_hangs: 1,
    px4_ignores_hold: 1,
    px4_warns: 1,
    operator_aborts: 2,
    pilot_takes_over: 3,
    pilot_pauses_and_starts_again: 2,
}
TEAM_FAULTS = (terminal_roams, radio_fails)  # Every team has these, besides those that it draws.
