"""Judges one link's readings clear or blocked, by a cumulative-sum test.

Readings that disagree with the standing verdict wait. If their evidence adds up, the verdict
changes from the first of them, so an edge is placed where it was crossed and not where it was
confirmed. If it fades, they were a spike or a dropout, and they take the standing verdict.
"""

import math
from collections import deque
from typing import NamedTuple

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.levels import EVIDENCE_CAP, LearnedLevel, Level, Measurement, SetLevel
from los_relay_search.link.options import DetectorOptions
from los_relay_search.link.samples import Sight

_EVIDENCE_TO_CHANGE = 2.25 * EVIDENCE_CAP  # Three readings at the least.
_LONGEST_DOUBT = 15
_SURE_SHADOW = 12  # Readings; noise alone makes shorter ones.
_LONGEST_BACKLOG = 20_000


class Verdict(NamedTuple):
    """The final word on one reading. `threshold_db` is NaN where the level is not known."""

    time_s: float
    link: int
    sight: Sight
    position_enu_m: Vec3
    snr_db: float
    threshold_db: float


class Detector:
    """One link's verdicts, in the order of the readings. None is ever revised."""

    def __init__(self, link: int, options: DetectorOptions) -> None:
        is_learned = options.mode == "learned"
        self.level: Level = (
            LearnedLevel(options.weakest_clear_db) if is_learned else SetLevel(options)
        )
        self.sight = Sight.UNKNOWN
        self.has_seen_shadow = False
        self._blocked_in_a_row = 0
        self._link = link
        self._backlog: deque[Measurement] = deque(maxlen=_LONGEST_BACKLOG)
        self._in_doubt: list[Measurement] = []
        self._evidence = 0.0

    def feed(self, measurement: Measurement) -> list[Verdict]:
        """Take a reading and return the verdicts that are now final.

        Until the clear level is known there are none; then the whole backlog is judged.
        """
        if math.isfinite(measurement.snr_db):
            self.level.study(measurement)
        self._backlog.append(measurement)
        verdicts = []
        while self._backlog and self.level.is_known:
            verdicts += self._weigh(self._backlog.popleft())
        return verdicts

    def flush(self) -> list[Verdict]:
        """Call every reading that is still waiting unknown."""
        self._in_doubt += self._backlog
        self._backlog.clear()
        return self._settle(Sight.UNKNOWN)

    def _weigh(self, measurement: Measurement) -> list[Verdict]:
        self._in_doubt.append(measurement)
        snr_db = measurement.snr_db
        if math.isnan(snr_db):
            self.sight = Sight.UNKNOWN
            return self._settle(Sight.UNKNOWN)
        is_certain = math.isinf(snr_db)
        self._evidence += (
            math.copysign(EVIDENCE_CAP, snr_db) if is_certain else self.level.evidence(measurement)
        )
        if abs(self._evidence) >= _EVIDENCE_TO_CHANGE:
            self.sight = Sight.CLEAR if self._evidence > 0 else Sight.BLOCKED
            return self._settle(self.sight)
        if self.sight is not Sight.UNKNOWN and self._evidence * self.sight >= 0:
            return self._settle(self.sight)
        return self._settle(Sight.UNKNOWN) if len(self._in_doubt) >= _LONGEST_DOUBT else []

    def _settle(self, sight: Sight) -> list[Verdict]:
        verdicts = []
        for measurement in self._in_doubt:
            time_s, position_enu_m, snr_db, range_db, _ = measurement
            threshold_db = self.level.threshold_db(range_db) if self.level.is_known else math.nan
            verdicts.append(
                Verdict(time_s, self._link, sight, position_enu_m, snr_db, threshold_db)
            )
            if sight is not Sight.UNKNOWN and math.isfinite(snr_db):
                self.level.learn(measurement, sight)
        self._blocked_in_a_row = (self._blocked_in_a_row + len(verdicts)) * (sight is Sight.BLOCKED)
        self.has_seen_shadow |= self._blocked_in_a_row >= _SURE_SHADOW
        self._in_doubt.clear()
        self._evidence = 0.0
        return verdicts
