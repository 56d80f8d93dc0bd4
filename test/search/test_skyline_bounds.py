import math
import tracemalloc

import numpy as np
import pytest

from los_relay_search.geometry.airspace import Airspace
from los_relay_search.link.samples import Samples
from los_relay_search.search.skyline import Skylines
from los_relay_search.search.skyline.assessment import BINS
from los_relay_search.search.skyline.bounds import Sectors
from los_relay_search.search.skyline.columns import Columns
from los_relay_search.search.skyline.gap import Gap
from los_relay_search.search.skyline.posterior import Posterior
from los_relay_search.search.strategy import Problem

PROBLEM = Problem(100.0, (0.0, 0.0), Airspace(30.0))
BLOCKED, UNKNOWN, CLEAR = -1, 0, 1


def seen_from_first(azimuths_deg, elevations_deg, verdicts):
    """Make samples 80 m from terminal 1 that say nothing of terminal 2."""
    azimuth, elevation, verdict = np.broadcast_arrays(
        np.radians(np.atleast_1d(azimuths_deg)), np.radians(elevations_deg), verdicts
    )
    rays = np.column_stack([np.sin(azimuth), np.cos(azimuth), np.tan(elevation)])
    sight = np.column_stack([verdict, 0 * verdict]).astype(np.int8)
    return Samples(80 * rays + PROBLEM.terminals_m[0], sight)


def skylines_of(*batches, error_m=0.0):
    skylines = Skylines(PROBLEM.terminals_m, error_m)
    for batch in batches:
        skylines.add(batch)
    return skylines


def band_deg(skylines, azimuth_deg, link=0):
    lower, upper = skylines.bounds().elevations_deg()
    return pytest.approx([bound[link, math.floor(azimuth_deg) + 180] for bound in (lower, upper)])


def test_the_tightest_samples_bound_their_own_sector_only():
    verdicts = [BLOCKED, BLOCKED, UNKNOWN, CLEAR, CLEAR]
    skylines = skylines_of(seen_from_first(20.5, [30, 40, 45, 50, 60], verdicts))
    assert band_deg(skylines, 20.5) == [40, 50]
    assert band_deg(skylines, 21.5) == [0, 90]
    assert band_deg(skylines_of(), 20.5) == [0, 90]


def test_each_terminal_measures_from_its_own_height_and_faces_the_other():
    skylines = Skylines(Problem(100.0, (0.0, 10.0), Airspace(30.0)).terminals_m)
    skylines.add(Samples(np.array([[30.0, 10.0, 60.0]]), np.array([[BLOCKED, CLEAR]], np.int8)))
    assert band_deg(skylines, 26.6, link=0) == [math.degrees(math.atan(60 / 4500**0.5)), 90]
    assert band_deg(skylines, 36.9, link=1) == [0, 45]


def test_a_contradiction_gives_a_band_that_holds_both_stories():
    skylines = skylines_of(seen_from_first(0.5, [40, 50], [CLEAR, BLOCKED]))
    assert band_deg(skylines, 0.5) == [40, 50]


@pytest.mark.parametrize("batch_size", [1, 2, 9])
def test_with_noise_a_lone_verdict_is_ignored_however_the_samples_arrive(batch_size):
    verdicts = [BLOCKED, CLEAR, BLOCKED, BLOCKED, UNKNOWN, BLOCKED, CLEAR, CLEAR, CLEAR]
    samples = seen_from_first(0.5, np.arange(30, 39), verdicts)
    skylines = skylines_of(error_m=1.0)
    for first in range(0, 9, batch_size):
        skylines.add(samples[first : first + batch_size])
        skylines.bounds()
    assert band_deg(skylines, 0.5) == [33, 37]


def test_a_narrow_fan_may_straddle_the_back_of_a_terminal():
    fan = Sectors(2, (0.02, 0.02), (math.pi, 0.0))
    bounds = skylines_of(seen_from_first([179.5, -179.5, 170], [45, 60, 5], CLEAR)).bounds(fan)
    assert np.exp(bounds.clear[0]) == pytest.approx([1, math.sqrt(3)])


def test_endless_samples_take_no_more_memory_and_lose_no_bound():
    skylines = skylines_of(seen_from_first(0.5, [40, 50], [BLOCKED, CLEAR]))
    hover = seen_from_first(0.5, np.linspace(55, 60, 20), CLEAR)
    tracemalloc.start()
    for _ in range(20_000):
        skylines.add(hover)
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 1_000_000
    assert band_deg(skylines, 0.5) == [40, 50]


def test_the_posterior_bridges_a_short_gap_and_doubts_what_is_far_from_any_sample():
    sides_deg = np.r_[-10:-2, 2:10] + 0.5
    arcs = seen_from_first(sides_deg, 62, BLOCKED), seen_from_first(sides_deg, 66, CLEAR)
    posterior = Posterior(skylines_of(*arcs).bounds(), BINS, outlier_probability=0.003)
    low_deg, high_deg = (np.degrees(np.arctan(np.exp(posterior.skyline(p)[0]))) for p in (0.1, 0.9))
    assert 60 < low_deg[180] < high_deg[180] < 68
    assert high_deg[300] - low_deg[300] > 40


def least_with_opening_m(width_deg):
    """Return the bound when all round terminal 1 is blocked up to 60 degrees, but straight on."""
    azimuths_deg = np.arange(width_deg / 2, 360 - width_deg / 2, 0.1)
    skylines = skylines_of(seen_from_first(azimuths_deg, 60, BLOCKED))
    return Gap(Columns.within(PROBLEM, 120.0), skylines).least_m


def test_the_bound_allows_for_an_opening_as_wide_as_its_resolution_and_no_narrower():
    assert least_with_opening_m(1.2) == pytest.approx(math.hypot(50, 30), abs=1.5)
    # The nearest that the cone of 60 degrees comes to terminal 2.
    assert 85 < least_with_opening_m(0.5) <= 100 * math.sin(math.radians(60))
