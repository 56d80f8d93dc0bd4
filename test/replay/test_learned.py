"""What is learned from readings alone, on a made-up flight whose answers are known.

It flies east along the middle of the town at 30 m and 2 m/s, from the midpoint. Link 2 gives 30 dB
throughout. Link 1 gives `shadow_db` up to 20 m east, and 24 dB from there on.
"""

import math

import numpy as np
import pytest
from matplotlib.path import Path
from support.bags import flown_by_snr
from support.town import FRAME, TERMINALS_M, town, town_settings

from los_relay_search.cli.sorties import add_truth
from los_relay_search.geometry.attitude import Attitude
from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.readings.health import Reading
from los_relay_search.mission.mission import Mission
from los_relay_search.mission.signals import Inputs, TerminalFix, Vehicle
from los_relay_search.recording.format import RecordedEvent, Standing, Tick
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.report import charts, levels, maps, sentences, skies, track
from los_relay_search.report.summary import summarize
from los_relay_search.settings.declare import build
from los_relay_search.settings.schema import Settings
from los_relay_search.status.placed_readings import PlacedReadings

END_M = Vec3(60.0, 0.0, 30.0)
SETTINGS = town_settings({"link_1.silence_means": "blocked"})


def made_up(shadow_db=6.0, *, parks=True, seconds=40):
    for step in range(10 * seconds):
        time_s, dither_db = step / 10, (step % 3 - 1) / 100  # A steady reading would be frozen.
        position_m = END_M._replace(x=min(2 * time_s, END_M.x))
        levels_db = enumerate((shadow_db if position_m.x < 20 else 24.0, 30.0))
        readings = tuple(Reading(time_s, link, db + dither_db) for link, db in levels_db if db)
        events = () if step else (RecordedEvent(time_s, "SEARCHING", ""),)
        standing = Standing(is_by_snr=True, best_snr_db=float(step // 100))
        if parks and position_m == END_M:
            standing = standing._replace(outcome="relaying", relay_enu_m=END_M)
        inputs = Inputs(time_s, Vehicle(position_enu_m=position_m), readings)
        yield Tick(inputs, None, "", events, (), standing)


def reviewed(ticks):
    log = FlightLog(SETTINGS, FRAME)
    for tick in ticks:
        log.add(tick)
    return Review("made up", log)


@pytest.fixture(scope="module")
def review():
    review = reviewed(made_up())
    add_truth(review, town())
    return review


def test_readings_are_placed_as_the_mission_placed_them():
    header, ticks = flown_by_snr()
    mission = Mission(build(Settings, header.settings), header.frame)
    log = FlightLog(mission.settings, mission.frame)
    for tick in ticks[:500]:
        mission.step(tick.inputs)
        log.add(tick)
    for grid, sky in zip(mission.sensing.snr_history.grids, log.learned.skies, strict=True):
        assert np.abs(sky.cells.tilt_rad).max() > 0.02
        for name in ("positions_m", "snr_db", "tilt_rad", "readings"):
            assert getattr(sky.cells, name) == pytest.approx(getattr(grid.cells(), name))


def test_the_gain_is_the_weakest_link_at_the_relay_over_that_at_the_start(review):
    summary = summarize(review)
    figures = [summary[name] for name in ("start_snr_db", "weakest_snr_db", "gain_db")]
    assert figures == pytest.approx([6, 24, 18], abs=0.02)
    assert summary["capacity_bit_s"] == pytest.approx(1e9 * math.log2(1 + 10**2.4), rel=1e-3)
    assert "Gain         +18.0 dB; the weakest link had 6.0 dB" in sentences.verdict_text(summary)


def test_silence_at_the_start_is_said_and_not_made_into_a_number():
    summary = summarize(reviewed(made_up(shadow_db=None)))
    assert (summary["gain_db"], summary["start_snr_db"]) == (None, None)
    assert [link["silent_at_start"] for link in summary["links"]] == [True, False]
    assert sentences.gain(summary) == ("from silence", "link 1 was silent where the search began")


def test_a_search_by_snr_that_never_parked_offers_a_place_that_heard_both():
    summary = summarize(reviewed(made_up(shadow_db=None, parks=False)))
    assert summary["weakest_snr_db"] == pytest.approx(24, abs=0.02)
    summary = summarize(reviewed(made_up(shadow_db=None, parks=False, seconds=9)))
    assert "no sample inside the limits heard both terminals" in sentences.verdict_text(summary)


def test_a_moved_terminal_outdates_its_own_sky_and_the_start():
    ticks = list(made_up())
    fix = TerminalFix(1, *FRAME.to_geo(Vec3(0.0, 80.0, 0.0))[:2])
    ticks[200] = ticks[200]._replace(inputs=ticks[200].inputs._replace(fixes=(fix,)))
    log = reviewed(ticks).log
    assert log.start_enu_m is None
    still, moved = log.learned.skies
    assert still.cells.positions_m[:, 0].min() < 2
    assert moved.cells.positions_m[:, 0].min() >= 40
    assert moved.terminal_m == pytest.approx((0, 80, 0), abs=1e-3)


def test_a_long_hover_takes_bounded_memory_in_flight_and_few_points_to_draw():
    ticks, bounded = list(made_up(seconds=300)), PlacedReadings(SETTINGS, keep=200)
    for tick in ticks:
        bounded.add(tick.inputs, TERMINALS_M)
    log = reviewed(ticks).log
    assert len(bounded.of(0)) < 400 < len(log.readings.of(0))
    assert bounded.levels_db(END_M).tolist() == log.readings.levels_db(END_M).tolist()
    assert len(track.thinned_rows(log)) < 50


def test_an_attitude_that_is_no_number_counts_as_level():
    vehicle = Vehicle(position_enu_m=END_M, attitude=Attitude(math.inf, math.nan, 0.0))
    readings = PlacedReadings(SETTINGS)
    readings.add(Inputs(0.0, vehicle, (Reading(0.0, 1, 20.0),)), TERMINALS_M)
    assert readings.of(1)["tilt_rad"] == pytest.approx([0])


def test_the_track_is_coloured_by_the_weakest_link(review):
    above = maps.track_figure(review, is_wide=True).axes[0]
    (steps,) = (each for each in above.collections if each.get_label() == "_level")
    east_m = np.array([step[0, 0] for step in steps.get_segments()])
    assert steps.get_array().tolist() == pytest.approx(np.where(east_m < 20, 6, 24), abs=0.02)


def test_the_progress_of_a_search_by_snr_is_its_best_snr(review):
    (axes,) = charts.progress_figure(review, is_wide=True).axes
    lines = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert sorted(set(lines["best so far"])) == [0, 1, 2, 3]
    assert (lines["at the start"][0], lines["relay"][0]) == pytest.approx((6, 24), abs=0.02)


def test_the_sky_is_north_up_and_has_both_skylines(review):
    first = skies.skies_figure(review, is_wide=True).axes[0]
    lines = {line.get_label(): line.get_xydata() for line in first.lines}
    # From terminal 1 the relay is 60 m east, 40 m north and 30 m up.
    expected = math.atan2(60, 40), math.degrees(math.atan2(math.hypot(60, 40), 30))
    assert lines["relay"][0] == pytest.approx(expected, abs=0.01)
    assert (first.transData.transform(lines["relay"][0]) > first.transData.transform((0, 0))).all()
    assert lines["true skyline"][0] == pytest.approx((0, math.degrees(math.atan2(15, 20))), abs=0.3)
    (learned,) = (each for each in first.collections if each.get_zorder() == 3)
    bearings_rad, zeniths_deg = learned.get_paths()[0].vertices.T
    on_the_track = np.abs(zeniths_deg - math.degrees(math.atan2(math.hypot(20, 40), 30))) < 3
    assert np.abs(bearings_rad[on_the_track] - math.atan2(20, 40)).min() < 0.15


def test_the_map_has_the_weakest_level_where_it_flew_and_hatches_the_rest(review):
    field, veil = levels.weakest_figure(review, is_wide=False).axes[0].collections[:2]

    def covers(area, point):
        return sum(Path(ring).contains_point(point) for ring in area.to_polygons()) % 2 == 1

    def band_db(east_m):
        bands = zip(field.layers, field.get_paths(), strict=True)
        return next(level_db for level_db, area in bands if covers(area, (east_m, 0)))

    assert band_db(45) == pytest.approx(24, abs=1.5)
    assert band_db(14) < 12
    (guessed,) = veil.get_paths()
    assert [covers(guessed, point) for point in ((45, 0), (-20, -55))] == [False, True]
