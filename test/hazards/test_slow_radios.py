"""Radios that report only every few seconds, such as LoRa."""

import logging
import math

import numpy as np
import pytest
from support.town import FRAME, town, town_settings

from los_relay_search import Outcome, simulate
from los_relay_search.link.readings.health import LinkHealth, Reading
from los_relay_search.settings.links import LinkOptions
from los_relay_search.sim import placement
from los_relay_search.sim.flight import Conditions, fly, for_simulated_radios

STRONGEST = {"strategy": "strongest"}


def health_after(times_s, **options):
    health = LinkHealth(LinkOptions(silence_means="blocked", **options))
    for count, time_s in enumerate(times_s):
        health.take(Reading(time_s, 0, 20.0 + count % 3))
    return health


@pytest.mark.parametrize("period_s", [5, 30])
def test_the_gaps_of_a_slow_radio_are_not_taken_for_shadows(period_s):
    health = health_after([0, period_s])
    assert not health.is_silent(3 * period_s)
    assert health.is_silent(6 * period_s)


def test_a_doubled_message_does_not_make_a_radio_quick():
    assert health_after([0, 5, 10, 15, 20, 20.01, 25]).usual_gap_s == pytest.approx(5, abs=0.1)


def test_a_quick_radio_that_is_first_heard_in_snatches_is_soon_known_for_quick():
    health = health_after([0, 10, 10.2])
    assert health.period_s == pytest.approx(0.2)
    assert health.is_silent(12)


@pytest.mark.parametrize(
    ("period_s", "silence"), [(5, "blocked"), (30, "blocked"), (30, "unknown")]
)
def test_it_relays_near_the_best_place_with_no_setting_for_the_rate(period_s, silence):
    values = STRONGEST | {f"link_{number}.silence_means": silence for number in (1, 2)}
    settings, noise = town_settings(values), np.random.default_rng(0)
    terminals_m, due_s = placement.terminals_in(town(), settings), [1.0, 1 + period_s / 3]

    def snr_db(link, place_m):  # Terminal 2 is the weaker, so the best place is over it.
        return (60, 45)[link] - 20 * math.log10(math.dist(place_m, terminals_m[link]) / 100)

    def radio(time_s, place, _attitude):
        for link in (link for link in range(2) if time_s >= due_s[link]):
            due_s[link] += period_s
            yield link + 1, round(noise.normal(snr_db(link, FRAME.to_enu(place)), 1.0))

    result = fly(town(), settings, Conditions(radio, tick_s=0.1))
    assert result.outcome is Outcome.RELAYING
    best_m = terminals_m[1].at_height(settings.min_altitude_m)
    assert snr_db(1, FRAME.to_enu(result.true_position)) > snr_db(1, best_m) - 3


def test_the_shipped_lora_radio_relays():
    result = fly(town(), town_settings(STRONGEST), Conditions("lora_868", tick_s=0.1))
    assert result.outcome is Outcome.RELAYING


def test_a_named_radio_keeps_what_the_user_sets():
    given = {"offset_db": -6, "timeout_s": 9, "delay_s": 0.25, "saturation_db": 40}
    settings = town_settings({f"link_1.{name}": value for name, value in given.items()})
    told = for_simulated_radios(settings, "wifi_5g8")
    assert {name: getattr(told.link_1, name) for name in given} == given
    assert (told.link_1.silence_means, told.link_2.delay_s) == ("blocked", pytest.approx(0.8))


def test_an_offset_reaches_the_search_from_a_named_radio():
    values = STRONGEST | {"budget.search_s": 1}
    offsets = {f"link_{number}.offset_db": 30 for number in (1, 2)}
    plain, raised = (
        float(simulate(town(), town_settings(each), radio="mesh_2g4").reason.split()[5])
        for each in (values, values | offsets)
    )
    assert raised - plain == pytest.approx(30, abs=4)


def test_a_real_radios_conversion_gives_way_with_a_warning(caplog):
    given = {"link_2.scale": 0.526, "link_2.offset_db": -127, "link_2.timeout_s": 9}
    with caplog.at_level(logging.WARNING):
        told = for_simulated_radios(town_settings(given), "ideal").link_2
    assert (told.scale, told.offset_db, told.timeout_s) == (1, 0, 9)
    assert [message.split()[0] for message in caplog.messages] == ["link_2"]
