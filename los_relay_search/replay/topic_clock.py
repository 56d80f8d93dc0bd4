"""Times another topic's messages by the two positions between which each was written."""

import numpy as np
from numpy.typing import NDArray

from los_relay_search.geometry.position_messages import LONGEST_GAP_S
from los_relay_search.geometry.vector import Floats
from los_relay_search.replay.cadence import LEAST_STEP_S, Cadence
from los_relay_search.replay.clock_findings import ClockFindings, step
from los_relay_search.replay.track_clock import TrackClock

_FARTHEST_S = 3600.0  # Before the first position, or after the last.
_CLOCKWORK_S = 0.05
_APART = (
    "The clock of {} is not the positions'; its messages are timed by the positions around them."
)
_UNPLACED = "the clock steps, and the order of writing does not show where {} belongs"


def is_interleaved(topic: Cadence, track: Cadence) -> bool:
    """Tell whether a topic was written as it came, so that the order bounds each message's time."""
    runs = np.unique(np.searchsorted(track.order, topic.order), return_counts=True)[1]
    is_frequent = len(runs) >= 3 and topic.period_s <= 2 * LONGEST_GAP_S
    batch_s = (np.median(runs) - 1) * topic.period_s
    return bool(is_frequent and (batch_s <= 1.5 * track.period_s or not track.period_s))


class TopicClock:
    """Mends one topic's times, given the positions'."""

    def __init__(self, name: str, topic: Cadence, track: Cadence, clock: TrackClock) -> None:
        self._name, self._topic, self._clock = name, topic, clock
        self._is_interleaved = is_interleaved(topic, track)
        following: NDArray[np.int64] = np.searchsorted(track.order, topic.order)
        ends_s = np.array([-_FARTHEST_S, *clock.times_s, clock.times_s[-1] + _FARTHEST_S])
        self._earliest_s, self._latest_s = ends_s[following], ends_s[following + 1]
        shifts_s = np.pad(clock.shifts_s, 1, "edge")
        self._shifts_s = np.column_stack([shifts_s[following], shifts_s[following + 1]])

    def times_s(self, findings: ClockFindings) -> Floats:
        """Return each message's true time."""
        candidates_s = self._topic.log_s[:, None] + self._shifts_s
        misfits_s = candidates_s - candidates_s.clip(
            self._earliest_s[:, None], self._latest_s[:, None]
        )
        best = np.arange(len(misfits_s)), np.abs(misfits_s).argmin(axis=1)
        if self._is_interleaved:
            return self._followed_s(misfits_s[best], findings)
        return self._checked_s(candidates_s[best], misfits_s[best], findings)

    def _checked_s(self, times_s: Floats, misfits_s: Floats, findings: ClockFindings) -> Floats:
        """A rare topic, or one written in batches, keeps its times unless they are wild."""
        topic, end_s = self._topic, self._clock.times_s[-1]
        is_frequent = len(times_s) > 5 and topic.period_s <= LONGEST_GAP_S
        outside_s = np.abs(times_s - times_s.clip(0, end_s))
        if np.ptp(self._clock.shifts_s):
            is_lost = np.abs(misfits_s).max() > LONGEST_GAP_S
        else:
            has_gap = (topic.intervals_s > LONGEST_GAP_S).any()
            is_lost = is_frequent and (
                (topic.intervals_s < -LEAST_STEP_S).any()
                or outside_s.min() > 0
                or (has_gap and outside_s.max() > LONGEST_GAP_S)
            )
        is_wild = outside_s > _FARTHEST_S
        if is_lost:
            findings.lose(_UNPLACED, self._name)
        elif is_wild.any():
            findings.note(_APART, self._name)
        return np.where(is_wild, self._earliest_s.clip(0), times_s)

    def _followed_s(self, misfits_s: Floats, findings: ClockFindings) -> Floats:
        """Keep one shift for as long as it fits, so that a sound clock keeps every interval."""
        topic, times_s = self._topic, np.zeros(len(misfits_s))
        lag_s = float(np.median(misfits_s[:9]))  # A topic may always be written a little late.
        lag_s *= abs(lag_s) <= LONGEST_GAP_S
        scatter_s = float(np.percentile(np.abs(np.diff(misfits_s)), 75)) if topic.period_s else 0.0
        slack_s = min(max(3 * scatter_s, LEAST_STEP_S), LONGEST_GAP_S)
        is_ticking = topic.period_s > 0 and not topic.is_coarse
        period_s = topic.period_s if is_ticking else self._clock.times_s[-1] / len(times_s)
        is_usual = [False, *(topic.is_usual & is_ticking).tolist()]
        has_slipped, shift_s = self._slips(), float(self._shifts_s[0, 0])
        for row, log_s in enumerate(topic.log_s.tolist()):
            low_s, high_s = self._earliest_s[row] + lag_s, self._latest_s[row] + lag_s
            due_s = times_s[row - 1] + period_s if row else max(low_s, 0.0)
            shifts_s = self._shifts_s[row].tolist()
            is_near_step = len({*shifts_s, *self._shifts_s[max(row - 1, 0)].tolist()}) > 1
            # A busy recorder writes out of turn, so a usual interval outweighs a small misfit.
            room_s = LONGEST_GAP_S if is_usual[row] and not is_near_step else slack_s
            is_due = has_slipped[row] and low_s - _CLOCKWORK_S <= due_s <= high_s + _CLOCKWORK_S
            if is_near_step or is_due or not low_s - room_s <= log_s + shift_s <= high_s + room_s:
                fitting_s = [
                    each
                    for each in (*shifts_s, shift_s)
                    if low_s - slack_s <= log_s + each <= high_s + slack_s
                    and not (is_due and abs(log_s + each - due_s) > LEAST_STEP_S)
                ]
                if fitting_s:
                    shift_s = min((abs(log_s + each - due_s), each) for each in fitting_s)[1]
                else:
                    before_s, shift_s = shift_s, min(max(due_s, low_s), high_s) - log_s
                    self._tell(row, before_s - shift_s, times_s[row - 1], findings)
            times_s[row] = log_s + shift_s
        return times_s

    def _slips(self) -> list[bool]:
        """Mark where a topic that runs back, or ticks like clockwork and shifts for good."""
        topic = self._topic
        off_s = np.abs(topic.intervals_s - topic.period_s)
        is_exact = np.pad(off_s < _CLOCKWORK_S, 1, constant_values=True)
        is_slip = (off_s > LEAST_STEP_S) & (topic.intervals_s < 2 * topic.period_s - _CLOCKWORK_S)
        is_slip &= is_exact[:-2] & is_exact[2:] & (is_exact.mean() > 0.9)
        return [False, *(is_slip | (topic.intervals_s < -LEAST_STEP_S / 2)).tolist()]

    def _tell(self, row: int, size_s: float, at_s: float, findings: ClockFindings) -> None:
        if row and not self._topic.is_unset[row] and self._topic.intervals_s[row - 1]:
            findings.note(
                f"The clock steps {{}} on {self._name}; its messages are timed by their order.",
                step(size_s, at_s),
            )
        elif not np.ptp(self._shifts_s[row]):  # Or else the positions' own note covers it.
            findings.note(_APART, self._name)
