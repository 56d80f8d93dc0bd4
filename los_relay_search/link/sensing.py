"""The whole way from raw readings and the vehicle's track to verdicts and samples."""

import math
from collections import deque
from collections.abc import Iterable

from los_relay_search.geometry.vector import Vec3
from los_relay_search.link.detector import Detector, Verdict
from los_relay_search.link.health import LinkHealth, Reading
from los_relay_search.link.levels import LearnedLevel, Level, Measurement
from los_relay_search.link.merge import Merger
from los_relay_search.link.options import DetectorOptions, LinkOptions
from los_relay_search.link.samples import Sight

_TRACK_S = 30.0
_OVERHEAD_RADIUS_M = 2.5


class Sensing:
    """Both links' health and detectors. Samples collect in `merger`."""

    def __init__(
        self,
        links: tuple[LinkOptions, LinkOptions],
        detector: DetectorOptions,
        terminals_enu_m: tuple[Vec3, Vec3],
    ) -> None:
        self.terminals_enu_m = terminals_enu_m
        self.health = [LinkHealth(options) for options in links]
        self.detectors = [Detector(link, detector) for link in range(2)]
        self.merger = Merger()
        self._track: deque[tuple[float, Vec3]] = deque()
        self._measured_until_s = [-math.inf, -math.inf]

    def update(
        self, time_s: float, position_enu_m: Vec3 | None, readings: Iterable[Reading]
    ) -> list[Verdict]:
        """Advance to a time. With no position to trust, readings count for health alone."""
        self._extend_track(time_s, position_enu_m)
        verdicts = []
        for reading in readings:
            health = self.health[reading.link]
            terminal_enu_m = self.terminals_enu_m[reading.link]
            distance_m = position_enu_m and math.dist(position_enu_m, terminal_enu_m)
            snr_db = health.take(reading, distance_m)
            if snr_db is not None:
                snr_db = math.inf if health.is_saturated(snr_db) else snr_db
                verdicts += self._measure(reading.link, reading.time_s, snr_db)
        for link, health in enumerate(self.health):
            if self._track and health.is_silent(time_s):
                verdicts += self._measure_silence(link, time_s)
        self.merger.add(verdicts)
        return verdicts

    def move_terminal(self, terminal: int, position_enu_m: Vec3) -> None:
        """Measure range from a new place."""
        first_m, second_m = self.terminals_enu_m
        self.terminals_enu_m = (first_m, position_enu_m) if terminal else (position_enu_m, second_m)

    def finish(self) -> list[Verdict]:
        """At the end of a recording, call whatever is still undecided unknown."""
        verdicts = [verdict for detector in self.detectors for verdict in detector.flush()]
        self.merger.add(verdicts)
        return verdicts

    @property
    def sights(self) -> tuple[Sight, Sight]:
        """The standing verdict on each link."""
        return self.detectors[0].sight, self.detectors[1].sight

    @property
    def levels_are_known(self) -> bool:
        """Whether both links can be judged."""
        return self.detectors[0].level.is_known and self.detectors[1].level.is_known

    def doubt(self) -> str:
        """Say why a link that reads as clear may not be, or nothing."""
        for link, detector in enumerate(self.detectors):
            level, other = detector.level, self.detectors[1 - link].level
            if not level.is_known:
                return f"link {link + 1} never showed a level that must be clear"
            if not detector.has_seen_shadow and _looks_shadowed(level, other):
                return (
                    f"link {link + 1} was so much weaker than the other everywhere"
                    " that it may never have been clear"
                )
        return ""

    def unknown(self, time_s: float, *, needs_verdicts: bool) -> str:
        """Say which link nothing can be said of now, or nothing."""
        for health, detector in zip(self.health, self.detectors, strict=True):
            if health.is_unknown(time_s):
                return health.complaint(time_s)
            if needs_verdicts and detector.sight is Sight.UNKNOWN:
                return f"{health.options.topic} gives too little to judge by"
        return ""

    def _extend_track(self, time_s: float, position_enu_m: Vec3 | None) -> None:
        if position_enu_m is None:
            self._track.clear()
            return
        self._track.append((time_s, position_enu_m))
        while self._track[0][0] < time_s - _TRACK_S:
            self._track.popleft()

    def _position_at(self, time_s: float) -> Vec3 | None:
        later_s, later_m = math.inf, None
        for earlier_s, earlier_m in reversed(self._track):
            if earlier_s <= time_s:
                fraction = (time_s - earlier_s) / (later_s - earlier_s)
                return earlier_m.toward(later_m or earlier_m, fraction)
            later_s, later_m = earlier_s, earlier_m
        return None

    def _measure(self, link: int, arrival_s: float, snr_db: float) -> list[Verdict]:
        self._measured_until_s[link] = arrival_s
        taken_s = arrival_s - self.health[link].options.delay_s
        position_enu_m = self._position_at(taken_s)
        if position_enu_m is None:
            return []
        terminal_enu_m = self.terminals_enu_m[link]
        range_db = 10 * math.log10(max(math.dist(position_enu_m, terminal_enu_m), 1.0) / 100)
        is_overhead = math.dist(position_enu_m[:2], terminal_enu_m[:2]) <= _OVERHEAD_RADIUS_M
        measurement = Measurement(taken_s, position_enu_m, snr_db, range_db, is_overhead)
        return self.detectors[link].feed(measurement)

    def _measure_silence(self, link: int, time_s: float) -> list[Verdict]:
        """Stand in for each reading that did not come, back to the last that did."""
        health = self.health[link]
        snr_db = -math.inf if health.options.silence_means == "blocked" else math.nan
        period_s = max(health.period_s, 0.05)
        verdicts = []
        due_s = max(self._measured_until_s[link], self._track[0][0]) + period_s
        while due_s <= time_s:
            verdicts += self._measure(link, due_s, snr_db)
            due_s += period_s
        return verdicts


def _looks_shadowed(level: Level, other: Level) -> bool:
    """Tell whether a level is far under the other link's, or well under it and far less steady."""
    if not (isinstance(level, LearnedLevel) and isinstance(other, LearnedLevel) and other.is_known):
        return False
    weaker_db = other.clear_at_100_m_db - level.clear_at_100_m_db
    return weaker_db > 14.0 or (weaker_db > 5.0 and level.clear_sd_db > 1.6 * other.clear_sd_db)
