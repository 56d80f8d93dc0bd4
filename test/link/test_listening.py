import pytest

from los_relay_search.link.readings.health import Reading
from los_relay_search.link.readings.listening import summarize_reception
from los_relay_search.settings.links import LinkOptions


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        ([20, 22, 21, 19, 21], {}, "2.0 Hz, 21.0 dB (19.0 to 22.0), neither stuck nor saturated"),
        ([20] * 40, {}, "2.0 Hz, 20.0 dB (20.0 to 20.0), stuck;"),
        ([20] * 3, {}, "neither stuck"),
        ([12] * 9, {"saturation_db": 12}, "saturated;"),
        ([12, 12, 9, 12, 12, 11, 12, 12, 10, 12], {}, "saturated;"),
        ([-15, -14, -16], {"noise_floor_dbm": -95}, "saturated;"),
        ([-61, -63, -60], {}, "looks like dBm"),
        ([255] * 4, {"unknown_values": (255,)}, "only values that mean unknown"),
        ([], {"topic": "snr"}, "snr is silent"),
    ],
)
def test_a_link_is_summed_up_in_one_line(values, options, words):
    readings = [Reading(step / 2, 0, value) for step, value in enumerate(values)]
    assert words in str(summarize_reception(LinkOptions(**options), readings))
