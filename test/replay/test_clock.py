"""A survey's result does not depend on what the recorder's clock did, or else it says so."""

import math
import random

import pytest
from support import bags
from support.bags import FIX, FLOAT, SURVEY_OPTIONS, make, refusal, run_json

EPOCH_S = -1_700_000_000  # The time at which the log time is zero.
EVERY_TOPIC = ("/where", "/radio/a", "/radio/b")
SAMPLES = [(position_m, snrs_db) for _, position_m, snrs_db in bags.survey_samples()[::5]]
HOVERING = SAMPLES[:40] + SAMPLES[40:41] * 40 + SAMPLES[40:]  # From 20 s to 40 s.


def stepped(*steps):
    """Return a clock that steps by each size at each time."""
    return lambda time_s: time_s + sum(size_s for at_s, size_s in steps if time_s >= at_s)


def messages(log=float, stamp=None, topics=EVERY_TOPIC, samples=SAMPLES):
    """Return the survey at 2 Hz in the order of arrival. With no `stamp`, the stamps are zero."""
    rows = []
    for index, (position_m, snrs_db) in enumerate(samples):
        time_s, fix = index / 2, bags.position_message(FIX, position_m)
        if stamp:
            stamp_ns = round((stamp(time_s) - EPOCH_S) * 1e9)
            fix.header.stamp.sec, fix.header.stamp.nanosec = divmod(stamp_ns, 10**9)
        rows.append(("/where", time_s, fix))
        for topic, snr_db in zip(EVERY_TOPIC[1:], snrs_db, strict=True):
            rows.append((topic, time_s + 0.01, make(FLOAT, data=snr_db)))
    return [(topic, log(s) if topic in topics else s, message) for topic, s, message in rows]


@pytest.fixture
def replayed(tmp_path, capsys):
    def replay(rows, storage="mcap"):
        path = bags.write_bag(tmp_path / f"bag_{len(list(tmp_path.iterdir()))}", rows, storage)
        return run_json(capsys, "replay", path, *SURVEY_OPTIONS)[1]

    return replay


def assert_is_the_reference(result, time_s=37.5):
    assert bags.enu_of(result["best_sampled"]) == pytest.approx((22.02, 0, 30), abs=0.03)
    assert (result["path_m"], result["time_s"]) == pytest.approx((75, time_s), abs=0.02)
    assert result["losses"] == []


def said(result):
    return " ".join(result["notes"][2:])


def test_a_sound_clock_gets_no_note_despite_jitter(replayed):
    result = replayed(messages())
    assert_is_the_reference(result)
    draw = random.Random(1)
    rows = [(topic, s + draw.uniform(0, 0.06), m) for topic, s, m in messages(stamp=float)]
    assert said(result) == said(replayed(sorted(rows, key=lambda row: row[1]))) == ""


@pytest.mark.parametrize("stamps", ["zero", "steady", "stepped"])
@pytest.mark.parametrize(
    ("size_s", "words"),
    [(-10, "back 10 s"), (-0.3, "back 0.3 s"), (1, "forward 1 s"), (7200, "forward 2 h")],
)
def test_a_step_of_the_log_time_is_taken_out(replayed, size_s, words, stamps):
    clock = stepped((22.2, size_s))
    stamp = {"zero": None, "steady": float, "stepped": clock}[stamps]
    result = replayed(messages(clock, stamp), "sqlite3" if stamps == "zero" else "mcap")
    assert_is_the_reference(result)
    assert f"The clock steps {words} at 22 s" in said(result)


@pytest.mark.parametrize("topic", EVERY_TOPIC[:2])
@pytest.mark.parametrize("size_s", [-10, 0.3, 30])
def test_a_step_on_one_topic_is_taken_out(replayed, topic, size_s):
    result = replayed(messages(stepped((22.2, size_s)), topics=[topic]))
    assert_is_the_reference(result)
    assert f"{abs(size_s)} s at 22 s" in said(result)


def test_several_steps_are_each_named(replayed):
    clock = stepped((5.2, -20), (19.005, 3600), (24.2, -3600), (25.2, 4))
    result = replayed(messages(clock, clock))
    assert_is_the_reference(result)
    assert "back 20 s at 5 s, forward 60 min at 19 s, back 60 min at 24 s, forward 4 s" in said(
        result
    )


def test_a_step_between_the_files_of_a_split_bag(tmp_path, capsys):
    rows = messages(stepped((22.2, -15)))
    for number, part in enumerate((rows[:135], rows[135:])):
        written = bags.write_bag(tmp_path / str(number), part, "sqlite3")
        next(written.glob("*.db3")).rename(tmp_path / f"survey_{number}.db3")
    result = run_json(capsys, "replay", tmp_path, *SURVEY_OPTIONS)[1]
    assert_is_the_reference(result)
    assert "back 15 s" in said(result)


def test_a_step_of_the_stamps_alone_changes_nothing(replayed):
    result = replayed(messages(stamp=stepped((22.2, -10))))
    assert_is_the_reference(result)
    assert "own stamps step back 10 s at 22 s" in said(result)


@pytest.mark.parametrize(
    ("clock", "stamp"),
    [
        (lambda s: EPOCH_S if s < 3 else s, None),
        (lambda s: EPOCH_S if 20 < s < 23 else s, None),
        (lambda s: EPOCH_S + s if s < 10 else s, None),  # Counting from 1970 until NTP answers.
        (lambda s: 20 if 20 < s < 23 else s, None),
        (lambda _: EPOCH_S, float),
        (math.floor, float),
    ],
)
def test_a_clock_that_is_unset_or_stands_still(replayed, clock, stamp):
    result = replayed(messages(clock, stamp))
    assert_is_the_reference(result)
    assert "The clock" in said(result)


@pytest.mark.parametrize("clock", [lambda _: EPOCH_S, lambda s: s - 5000])
def test_a_link_on_a_clock_of_its_own_is_timed_by_the_positions(replayed, clock):
    result = replayed(messages(clock, topics=["/radio/a"]))
    assert_is_the_reference(result)
    assert "The clock of /radio/a is not the positions'" in said(result)


def test_a_bag_with_no_time_at_all_is_refused(tmp_path, capsys):
    bag = bags.write_bag(tmp_path / "bag", messages(lambda _: EPOCH_S))
    assert "the clock never advances" in refusal(capsys, "replay", bag, *SURVEY_OPTIONS)


def test_a_real_pause_keeps_its_length(replayed):
    result = replayed([row for row in messages(stamp=float) if not 4.2 < row[1] < 10])
    assert_is_the_reference(result)
    assert "No position was recorded for 6 s at 4 s" in said(result)


def test_in_a_hover_only_the_stamps_tell_a_step_from_a_pause(replayed):
    clock = stepped((30.2, 8))
    assert_is_the_reference(replayed(messages(clock, float, samples=HOVERING)), 57.5)
    paused = [row for row in messages(samples=HOVERING) if not 30.2 < row[1] < 38.2]
    for rows in (messages(clock, clock, samples=HOVERING), paused):
        (loss,) = replayed(rows)["losses"]
        assert loss.startswith("the clock steps forward 8 s at 30 s, or recording paused")


def test_a_step_back_within_a_pause_is_partial(replayed):
    rows = messages(stepped((7, -20)))
    (loss,) = replayed(rows[:27] + rows[60:])["losses"]
    assert "where positions are missing too" in loss


@pytest.mark.parametrize("size_s", [-10, -1.2])
def test_a_bag_sorted_by_time_after_a_step_back_is_partial(replayed, size_s):
    rows = sorted(messages(stepped((22.2, size_s))), key=lambda row: row[1])
    assert "two stretches of flight take turns" in replayed(rows)["losses"][0]


def test_a_bag_written_out_of_order_goes_by_its_times(replayed):
    rows = messages()
    by_topic = sorted(rows, key=lambda row: row[0])
    in_batches = sorted(rows, key=lambda row: (row[1] // 4, row[0]))
    for written in (by_topic, in_batches, random.Random(2).sample(rows, len(rows))):
        result = replayed(written)
        assert_is_the_reference(result)
        assert said(result) == ""


@pytest.mark.parametrize("topics", [EVERY_TOPIC, ["/radio/a"]])
def test_a_step_in_a_bag_written_topic_by_topic_is_partial(replayed, topics):
    rows = sorted(messages(stepped((22.2, -10)), topics=topics), key=lambda row: row[0])
    assert "does not show where /radio/a" in replayed(rows)["losses"][0]


def test_a_step_of_the_missions_own_clock_is_named(tmp_path):
    header, ticks = bags.flown()
    late = [t._replace(inputs=t.inputs._replace(time_s=t.inputs.time_s - 2)) for t in ticks[30:40]]
    review = bags.review_of(bags.write_sortie(tmp_path, header, [*ticks[:30], *late]))
    assert review.losses == [
        "the mission's clock steps back 1.9 s at 3 s, so the times after that are off"
    ]


@pytest.mark.parametrize("size", [3, 5])
def test_positions_that_come_in_bursts_are_no_clock_steps(replayed, size):
    def late(time_s):
        burst, place = divmod(round(time_s * 2), size)
        return (burst * size + size - 1) / 2 + place / 1000

    rows = messages(late, float, topics=["/where"])
    result = replayed(sorted(rows, key=lambda row: row[1]))
    assert result["duration_s"] == pytest.approx(37.5, abs=size / 2)
    assert "clock steps" not in said(result) + str(result["losses"])
