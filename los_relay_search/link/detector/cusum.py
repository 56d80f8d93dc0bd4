"""Judges one link's readings clear or blocked, by a cumulative-sum (CUSUM) test.

Readings that disagree with the current verdict wait. If their evidence adds up, the verdict
changes from the first of them, so an edge is placed where it was crossed and not where it was
confirmed. If it fades, they were a spike or a dropout, and they take the current verdict.
"""

import math
from collections import deque
from typing import NamedTuple

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.detector.graded import Gradation, GradedLevel
from los_relay_search.link.detector.levels import EVIDENCE_CAP, LearnedLevel, Level, SetLevel
from los_relay_search.link.readings.measurement import Measurement
from los_relay_search.link.samples import Sight
from los_relay_search.settings.links import DetectorOptions
from los_relay_search.settings.objectives import PAPERS_CHANNEL, Channel

# Tune with: docs/tuning.md, "detector".

# The fewest that change a verdict. More ignore longer spikes, but miss narrow shadows and openings.
_READINGS_TO_CHANGE = 3
_EVIDENCE_TO_CHANGE = (_READINGS_TO_CHANGE - 0.75) * EVIDENCE_CAP
_MAX_PENDING = 15  # Undecided readings become unknown after so many.
_SHADOW_READINGS = 12  # Blocked readings in a row that prove a shadow.
_LONGEST_BACKLOG = 20_000
_HALF_WINDOW = 4  # Readings on each side of one that is judged before the clear level is known.
# Taken off `weakest_clear_db`, so that noise does not rule out a weak clear link.
_NOISE_ALLOWANCE_DB = 2.0
# Once so many readings that may be clear are waiting, all wait for the clear level.
_RULE_OUT_BACKLOG = 24
_CATCH_UP_READINGS = 100  # Taken from the backlog for each new reading. It bounds a tick's time.
_UNDECIDED_READINGS = 80  # With no clear level after so many, it flies over the terminal.


class Verdict(NamedTuple):
    """The final verdict on one reading. `threshold_db` is NaN where the level is not known."""

    time_s: float
    link: int
    sight: Sight
    position_enu_m: Vec3
    snr_db: float
    threshold_db: float


class Detector:
    """One link's verdicts, in the order of the readings. None is ever revised.

    In learned mode it first assumes that the SNR has just two levels, clear and blocked. It
    changes to `GradedLevel` as soon as the readings show that the SNR varies gradually.

    Attributes:
        level: What the readings are weighed against.
        sight: The current verdict.
        has_seen_shadow: Whether the link has surely been blocked at some time.
    """

    def __init__(
        self, link: int, options: DetectorOptions, budget: Channel = PAPERS_CHANNEL
    ) -> None:
        self._is_learned = options.mode == "learned"
        self._too_weak_db = options.weakest_clear_db - _NOISE_ALLOWANCE_DB
        self._graded = GradedLevel(options.weakest_clear_db)
        self.level: Level = (
            LearnedLevel(options.weakest_clear_db, budget)
            if self._is_learned
            else SetLevel(options)
        )
        self.sight = Sight.UNKNOWN
        self.has_seen_shadow = False
        self._blocked_in_a_row = 0
        self._link = link
        self._backlog: deque[Measurement] = deque(maxlen=_LONGEST_BACKLOG)
        self._recent_db: deque[float] = deque(maxlen=2 * _HALF_WINDOW + 1)
        self._pending: list[Measurement] = []
        self._evidence = 0.0

    @property
    def gradation(self) -> Gradation:
        """What the flight has shown of whether the radio is graded."""
        return self._graded.gradation

    @property
    def is_judging(self) -> bool:
        """Whether verdicts are keeping up with the readings."""
        is_ruled_out = self.sight is Sight.BLOCKED and len(self._backlog) <= _HALF_WINDOW
        return self.level.is_known or is_ruled_out

    @property
    def is_presuming(self) -> bool:
        """Whether only the link budget says that its clear level is not a shadow's."""
        return isinstance(self.level, LearnedLevel) and self.level.is_presumed

    @property
    def needs_overflight(self) -> bool:
        """Whether it takes a flight over the terminal to learn the clear level."""
        if isinstance(self.level, LearnedLevel):
            is_undecided = not self.level.is_known and len(self._backlog) >= _UNDECIDED_READINGS
            return self.level.was_presumed_wrongly or is_undecided
        return self.level is self._graded

    def feed(self, measurement: Measurement) -> list[Verdict]:
        """Take a reading and return the verdicts that are now final.

        Until the clear level is known, only a level too weak for sight is judged. The rest wait.
        """
        self._graded.note_azimuth(measurement)
        if math.isfinite(measurement.snr_db):
            self._graded.observe(measurement)
            if self._is_learned and self.gradation.is_evident:
                self.level = self._graded
            elif self.level.is_known or measurement.is_overhead or not self.gradation.is_likely:
                self.level.observe(measurement)
        self._backlog.append(measurement)
        if self.level.is_known:
            return self._catch_up(_CATCH_UP_READINGS)
        return self._rule_out(measurement)

    def finish_calibration(self) -> None:
        """Judge a graded radio by what has been flown, even if not all round its terminal."""
        self._graded.finish_calibration()

    def flush(self) -> list[Verdict]:
        """Judge what can be judged of the readings that still wait, and call the rest unknown."""
        self.finish_calibration()
        verdicts = self._catch_up(len(self._backlog)) if self.level.is_known else []
        self._pending += self._backlog
        self._backlog.clear()
        return verdicts + self._decide_pending(Sight.UNKNOWN)

    def _catch_up(self, most: int) -> list[Verdict]:
        verdicts = []
        for _ in range(min(most, len(self._backlog))):
            verdicts += self._accumulate(self._backlog.popleft())
        return verdicts

    def _rule_out(self, measurement: Measurement) -> list[Verdict]:
        """Call a reading blocked if it is among others that are mostly too weak for sight."""
        recent_db, backlog = self._recent_db, self._backlog
        recent_db.append(measurement.at_100_m_db)
        weak = sum(level_db < self._too_weak_db for level_db in recent_db)
        if weak <= _HALF_WINDOW or not _HALF_WINDOW < len(backlog) < _RULE_OUT_BACKLOG:
            return []
        self._pending += [backlog.popleft() for _ in range(len(backlog) - _HALF_WINDOW - 1)]
        verdicts = self._decide_pending(Sight.UNKNOWN)
        self._pending.append(middle := backlog.popleft())
        self.sight = Sight.UNKNOWN if math.isnan(middle.snr_db) else Sight.BLOCKED
        return verdicts + self._decide_pending(self.sight)

    def _accumulate(self, measurement: Measurement) -> list[Verdict]:
        self._pending.append(measurement)
        snr_db = measurement.snr_db
        if math.isnan(snr_db):
            self.sight = Sight.UNKNOWN
            return self._decide_pending(Sight.UNKNOWN)
        is_certain = math.isinf(snr_db)
        evidence = (
            math.copysign(EVIDENCE_CAP, snr_db) if is_certain else self.level.evidence(measurement)
        )
        if evidence is None:
            if self.sight is not Sight.UNKNOWN and len(self._pending) < _READINGS_TO_CHANGE:
                return []
            self.sight = Sight.UNKNOWN
            return self._decide_pending(Sight.UNKNOWN)
        self._evidence += evidence
        if abs(self._evidence) >= _EVIDENCE_TO_CHANGE:
            self.sight = Sight.CLEAR if self._evidence > 0 else Sight.BLOCKED
            return self._decide_pending(self.sight)
        if self.sight is not Sight.UNKNOWN and self._evidence * self.sight >= 0:
            return self._decide_pending(self.sight)
        return self._decide_pending(Sight.UNKNOWN) if len(self._pending) >= _MAX_PENDING else []

    def _decide_pending(self, sight: Sight) -> list[Verdict]:
        if not self._pending:
            return []
        verdicts, level, is_known = [], self.level, self.level.is_known
        for measurement in self._pending:
            time_s, position_enu_m, snr_db = measurement[:3]
            threshold_db = level.threshold_db(measurement) if is_known else math.nan
            verdicts.append(
                Verdict(time_s, self._link, sight, position_enu_m, snr_db, threshold_db)
            )
            if is_known and sight is not Sight.UNKNOWN and math.isfinite(snr_db):
                level.learn(measurement, sight)
        self._blocked_in_a_row = (self._blocked_in_a_row + len(verdicts)) * (sight is Sight.BLOCKED)
        self.has_seen_shadow |= self._blocked_in_a_row >= _SHADOW_READINGS
        self._pending.clear()
        self._evidence = 0.0
        return verdicts
