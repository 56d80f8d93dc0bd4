from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image, ImageSequence
from support.bags import (
    ORIGIN_OPTION,
    SURVEY_OPTIONS,
    flown,
    flown_by_snr,
    refusal,
    run_json,
    survey_messages,
    write_bag,
)
from support.town import town

from los_relay_search.cli.sorties import add_truth
from los_relay_search.recording.format import RecordedEvent
from los_relay_search.replay.flight_log import FlightLog
from los_relay_search.replay.review import Review
from los_relay_search.report import animation, style
from los_relay_search.settings.schema import Settings

MAP = np.s_[40:360, 60:380]  # The view from above, without the legend.
FORMULA = r"$\frac$"  # Matplotlib raises if it parses this.


@pytest.fixture
def few_frames(monkeypatch):
    monkeypatch.setattr(animation, "_FRAME_COUNT", 6)


def reviewed(header, ticks):
    log = FlightLog(Settings.from_values(header.settings), header.frame)
    for tick in ticks:
        log.add(tick)
    return Review("sortie", log)


def frames_of(path):
    with Image.open(path) as gif:
        return [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(gif)]


def drawn(review, tmp_path):
    animation.save_animation(review, tmp_path / "sortie.gif")
    return frames_of(tmp_path / "sortie.gif")


def area(frame, colour):
    """Count the pixels of about a colour in the view from above."""
    return int((np.abs(frame[MAP] - 255 * np.array(to_rgb(colour))).max(axis=2) < 20).sum())


def test_a_search_is_a_short_small_loop_that_ends_on_the_relay(tmp_path):
    review = reviewed(*flown_by_snr())
    add_truth(review, town())
    frames = drawn(review, tmp_path)
    with Image.open(tmp_path / "sortie.gif") as gif:
        assert (gif.width, gif.info["loop"]) == (800, 0)
        assert 8000 <= sum(f.info["duration"] for f in ImageSequence.Iterator(gif)) <= 12000
    assert (tmp_path / "sortie.gif").stat().st_size < 1.5e6
    assert len({frame[MAP].tobytes() for frame in frames}) > 50
    aircraft = [area(frame, style.AIRCRAFT["color"]) for frame in frames]
    assert 40 < min(aircraft[:-1]) <= max(aircraft) < 150  # One, with no trail of old ones.
    assert aircraft[-1] == 0
    assert area(frames[-1], style.INK) > area(frames[-2], style.INK) + 40  # The relay's star.
    assert area(frames[0], style.ROOFS[1]) > 500


@pytest.mark.usefixtures("few_frames")
def test_the_track_grows_in_the_colours_of_its_verdicts(tmp_path):
    frames = drawn(reviewed(*flown()), tmp_path)
    assert area(frames[0], style.CLEAR) + area(frames[0], style.HALF) == 0
    assert min(area(frames[-1], style.CLEAR), area(frames[-1], style.HALF)) > 10


@pytest.mark.usefixtures("few_frames")
def test_a_sortie_that_never_relays_ends_on_the_aircraft(tmp_path):
    header, ticks = flown_by_snr()
    review = reviewed(header, ticks[: len(ticks) // 2])
    assert area(drawn(review, tmp_path)[-1], style.AIRCRAFT["color"]) > 40
    last_s = animation.frame_times_s(review.log)[-1]
    assert last_s == review.log.ended_s
    assert "SEARCHING   weakest link" in animation.headline(review.log, last_s)


@pytest.mark.usefixtures("few_frames")
def test_a_record_of_one_tick_with_no_position_is_one_frame(tmp_path):
    header, (tick, *_) = flown()
    inputs = tick.inputs._replace(vehicle=tick.inputs.vehicle._replace(position_enu_m=None))
    (frame,) = drawn(reviewed(header, [tick._replace(inputs=inputs)]), tmp_path)
    assert area(frame, style.AIRCRAFT["color"]) == 0 < area(frame, style.TERMINAL)


def test_an_hour_of_relaying_does_not_crowd_out_the_searches():
    log = reviewed(*flown()).log
    parked_s = log.ended_s
    log.events += [
        RecordedEvent(parked_s + 3600, "REGAINING", ""),
        RecordedEvent(parked_s + 3620, "RELAYING", ""),
    ]
    log.ended_s += 7200
    times_s = animation.frame_times_s(log)
    assert ((times_s > parked_s) & (times_s < parked_s + 3600)).sum() < 15
    assert times_s[-1] == parked_s + 3620


@pytest.mark.usefixtures("few_frames")
def test_a_citys_credit_and_a_bags_states_stay_text(tmp_path):
    plain, marked = reviewed(*flown()), reviewed(*flown())
    marked.log.events[:] = [e._replace(state=f"{FORMULA}\x1b\ud800") for e in plain.log.events]
    add_truth(plain, town())
    add_truth(marked, replace(town(), credit=f"{FORMULA}\ud800 " * 500))
    assert FORMULA in animation.headline(marked.log, marked.log.ended_s)
    tops = [drawn(review, tmp_path)[0][:12, 600:] for review in (plain, marked)]
    assert tops[0].min() > 240 > tops[1].min()  # The credit.


@pytest.mark.usefixtures("few_frames")
def test_replay_animates_a_survey_whatever_the_files_ending(tmp_path, capsys):
    bag, out = write_bag(tmp_path / "bag", survey_messages()), tmp_path / "new" / "survey"
    status, result = run_json(
        capsys, "replay", bag, *SURVEY_OPTIONS, ORIGIN_OPTION, "--animation", out
    )
    assert (status, result["files"]) == (0, {"animation": str(out)})
    assert area(frames_of(out)[-1], style.CLEAR) > 10


@pytest.mark.parametrize("command", [["demo"], ["simulate", "--world=helsinki"]])
def test_a_folder_is_refused_before_anything_flies(tmp_path, capsys, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert "name a file, OUT.gif" in refusal(capsys, *command, "--animation", tmp_path)
    assert not any(tmp_path.iterdir())
