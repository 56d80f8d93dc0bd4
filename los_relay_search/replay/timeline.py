"""Gives the messages of a bag their true times, whatever the recorder's clock did."""

import math
from array import array
from typing import Any

import numpy as np

from los_relay_search.errors import InputError
from los_relay_search.geometry.vector import Floats, Vec3
from los_relay_search.replay.cadence import LEAST_STEP_S, Cadence
from los_relay_search.replay.clock_findings import ClockFindings
from los_relay_search.replay.topic_clock import TopicClock, is_interleaved
from los_relay_search.replay.track_clock import TrackClock, overlap_at
from los_relay_search.terminal_text import printable

_NOWHERE = Vec3(math.nan, math.nan, math.nan)
_OVERLAP = (
    "from {} two stretches of flight take turns: the clock stepped back and the bag was then"
    " sorted by time, or the position topic has two publishers"
)


class Timeline:
    """Add every message in the order of writing, then ask for the times.

    Attributes:
        findings: What was wrong with the clock.
    """

    def __init__(self, position_topic: str) -> None:
        self.findings = ClockFindings()
        self._position_topic = position_topic
        self._log_ns: list[int] = []
        self._rows: dict[str, array[int]] = {}
        self._positions = array("d")

    def add(self, topic: str, log_ns: int) -> int:
        """Take in a message, and return its index in `times_s`."""
        self._rows.setdefault(topic, array("q")).append(len(self._log_ns))
        self._log_ns.append(log_ns)
        return len(self._log_ns) - 1

    def add_position(self, message: object, position_enu_m: Vec3 | None) -> None:
        """Take in what the position message that was just added holds."""
        self._positions.extend((_stamp_s(message), *(position_enu_m or _NOWHERE)))

    def times_s(self) -> Floats:
        """Return every message's time, from the earliest. There must have been a position."""
        middle_ns = sorted(self._log_ns)[len(self._log_ns) // 2]
        log_s = np.array([(ns - middle_ns) / 1e9 for ns in self._log_ns])
        is_unset = np.array([ns == 0 for ns in self._log_ns])
        rows = {topic: np.array(each) for topic, each in self._rows.items()}
        positions, own = np.array(self._positions).reshape(-1, 4), rows[self._position_topic]
        order = np.arange(len(log_s))
        if _is_shuffled(log_s[own], positions[:, 1:]):
            order[np.argsort(log_s, kind="stable")] = order.copy()
            positions = positions[np.argsort(order[own])]
            rows = {topic: each[np.argsort(order[each])] for topic, each in rows.items()}
        topics = {name: Cadence(log_s[r], is_unset[r], order[r]) for name, r in rows.items()}
        track = topics.pop(self._position_topic)
        clock = self._track_clock(track, positions, list(topics.values()))
        times_s = np.empty(len(log_s))
        times_s[rows[self._position_topic]] = clock.times_s
        for name, topic in topics.items():
            times_s[rows[name]] = TopicClock(name, topic, track, clock).times_s(self.findings)
        # Taking out a step of years leaves a rounding error, which must not reorder equal times.
        return np.round(times_s - times_s.min(), 6, out=times_s)

    def _track_clock(self, track: Cadence, positions: Floats, others: list[Cadence]) -> TrackClock:
        stamps_s, points_m = positions[:, 0], positions[:, 1:]
        if len(stamps_s) > 1 and not (track.period_s or (np.diff(stamps_s) > 0).any()):
            raise InputError(
                printable(
                    f"the clock never advances on {self._position_topic}, in log time or stamps;"
                    " record again, with --use-sim-time only if /clock is published"
                )
            )
        witnesses = [each for each in others if is_interleaved(each, track)]
        clock = TrackClock(track, stamps_s, points_m, witnesses, self.findings)
        if (row := overlap_at(track, points_m)) is not None:
            self.findings.lose(_OVERLAP, f"{clock.times_s[row]:.0f} s")
        return clock


def _is_shuffled(log_s: Floats, points_m: Floats) -> bool:
    """Tell whether the times are right and the order is not: sorting them shortens the path."""
    is_valid = np.isfinite(points_m[:, 0])
    if not (np.diff(log_s) < -LEAST_STEP_S / 100).any():
        return False
    log_s, points_m = log_s[is_valid], points_m[is_valid]
    if not (np.diff(log_s) < 0).any():
        return False
    written_m, sorted_m = (
        np.linalg.norm(np.diff(each, axis=0), axis=1).sum()
        for each in (points_m, points_m[np.argsort(log_s, kind="stable")])
    )
    has_same_rate = np.ptp(log_s) < 2 * len(log_s) * np.median(np.diff(np.sort(log_s)))
    return bool(sorted_m < written_m - 0.1 and has_same_rate)


def _stamp_s(message: Any) -> float:  # noqa: ANN401
    """Return a position's own stamp, or NaN. PX4's is in microseconds."""
    if hasattr(message, "header"):
        stamp_s = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
    else:
        stamp_s = getattr(message, "timestamp", 0) / 1e6
    return float(stamp_s) or math.nan
